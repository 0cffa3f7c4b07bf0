"""From stored results to a report's sections and files."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from jsindy_cli.report.comparison import comparison_section
from jsindy_cli.report.fit_section import fit_section, simulation_section
from jsindy_cli.report.page import to_html
from jsindy_cli.report.paper_section import (
    is_paper_table,
    paper_experiment,
    paper_section,
    paper_section_of_fits,
)
from jsindy_cli.report.section import Section
from jsindy_cli.report.sources import PAGE_FILE, Source, Sources
from jsindy_cli.report.study import settings_text, studies
from jsindy_cli.report.style import styled
from jsindy_cli.report.sweep_section import study_section
from jsindy_cli.report.table import table_files
from jsindy_cli.store.files import encoded, refuse_existing, write_bytes
from jsindy_cli.store.fit_file import read_fit
from jsindy_cli.store.sweep_file import StoredSweep

_MOST_KEPT_FITS = 20  # a sweep: the paper's table by two methods


def build_sections(
    sources: Sources, plots: bool = True, progress: Callable[[str], None] = lambda title: None
) -> list[Section]:
    sections = []
    with styled():
        for section in _sections(sources):
            progress(section.title)
            sections.append(replace(section, pictures=list(section.pictures) if plots else []))
    return sections


def write_report(folder: Path, sections: Sequence[Section], overwrite: bool = False) -> list[Path]:
    """The page comes last, so that a folder with a page has the whole report."""
    files: dict[str, bytes] = {}
    for section in sections:
        for table in [] if section.detail else [*section.tables, *section.details]:
            for suffix, text in table_files(table).items():
                files[f"{section.name}_{table.name}{suffix}"] = encoded(text)
        for picture in section.pictures:
            files[f"{section.name}_{picture.name}.png"] = picture.png
            files[f"{section.name}_{picture.name}.pdf"] = picture.pdf
    files[PAGE_FILE] = encoded(to_html(sections))
    if not overwrite:
        refuse_existing(*(folder / name for name in files))
    return [write_bytes(folder / name, content, overwrite) for name, content in files.items()]


def _sections(sources: Sources) -> Iterator[Section]:
    used: Counter[str] = Counter()

    def name(stem: str) -> str:
        used[stem] += 1
        return stem if used[stem] == 1 else f"{stem}-{used[stem]}"

    tables = [sweep for sweep in sources.sweeps if is_paper_table(sweep.stored)]
    if tables:
        yield paper_section(name("paper"), tables)
    if rows := [fit for fit in sources.fits if paper_experiment(fit.stored)]:
        yield paper_section_of_fits(name("paper"), rows)
    for study in studies([sweep for sweep in sources.sweeps if sweep not in tables]):
        yield study_section(name("sweep"), study)
    if len(sources.fits) > 1:
        yield comparison_section(name("comparison"), sources.fits)
    for fit in sources.fits:
        yield fit_section(name("fit"), fit)
    for simulation in sources.simulations:
        yield simulation_section(name("simulation"), simulation)
    keeping = [s for s in sources.sweeps if any(row.fit_file for row in s.stored.rows)]
    for sweep in keeping:
        for stem, label, path in _kept_fits(sweep, len(keeping) > 1, sweep in tables):
            yield fit_section(name(stem), Source(path, label, read_fit(path)), detail=True)


def _kept_fits(
    sweep: Source[StoredSweep], several: bool, is_table: bool
) -> list[tuple[str, str, Path]]:
    """The first kept fit of each setting, seeds aside: its files' stem, its label and its path."""
    stored = sweep.stored
    keys = [key for key in stored.manifest.varied if key != "seed"]
    found: dict[str, tuple[str, str, Path]] = {}
    for row in stored.rows:
        setting = settings_text(row, keys)
        if row.fit_file and setting not in found and (path := stored.fit_path(row)):
            label = settings_text(row, stored.manifest.varied).removeprefix("experiment=")
            label += f" ({sweep.label})" * several
            found[setting] = row.values["experiment"] if is_table else "fit", label, path
    return list(found.values())[:_MOST_KEPT_FITS]
