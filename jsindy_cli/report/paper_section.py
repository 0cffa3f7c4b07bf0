"""The paper's table: our results for its experiments, beside the published ones."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jsindy_cli.report import published
from jsindy_cli.report.section import Picture, Section
from jsindy_cli.report.sources import Source
from jsindy_cli.report.study import (
    MEASURES,
    Series,
    departures,
    failures,
    figures,
    mean,
    method_label,
    split,
)
from jsindy_cli.report.style import Plot, Sheet
from jsindy_cli.report.sweep_plots import PUBLISHED, finish_dots, series_looks
from jsindy_cli.report.sweep_section import (
    equation_tables,
    sweep_facts,
    sweep_settings,
    sweep_warnings,
)
from jsindy_cli.report.table import Cell, Column, Table
from jsindy_cli.report.text import shortened
from jsindy_cli.store.fit_file import StoredFit
from jsindy_cli.store.settings import flat_settings
from jsindy_cli.store.sweep_file import StoredSweep
from jsindy_cli.store.sweep_folder import Row

_TITLE = "The paper's table"
_ERRORS = ("state_error", "coef_error")
_NAMES = ("exact", "state error", "coef. error")

ByExperiment = dict[str, list[Row]]


def is_paper_table(sweep: StoredSweep) -> bool:
    names = sweep.manifest.varied.get("experiment", ())
    return bool(names) and all(isinstance(n, str) and n in published.PAPER_TABLE for n in names)


def paper_experiment(stored: StoredFit) -> str:
    """The row of the paper's table that a fit ran, if any."""
    name = str(flat_settings(stored.config).get("experiment"))
    return name if name in published.PAPER_TABLE and stored.metrics else ""


def paper_section(name: str, sweeps: Sequence[Source[StoredSweep]]) -> Section:
    series = split(sweeps, ["experiment"])
    planned = {name for sweep in sweeps for name in sweep.stored.manifest.varied["experiment"]}
    names = [name for name in published.PAPER_TABLE if name in planned]
    remarks = departures(sweeps, [])
    if any("seed" in sweep.stored.manifest.varied for sweep in sweeps):
        remarks.append("Ours are means over the sweep's seeds; the paper's are from one seed each.")
    return Section(
        name=name,
        title=_TITLE,
        facts=sweep_facts(sweeps),
        warnings=sweep_warnings(sweeps),
        tables=_tables(series, names, remarks),
        pictures=_error_pictures(series, names),
        details=equation_tables(sweeps),
        settings=sweep_settings(sweeps),
    )


def paper_section_of_fits(name: str, fits: Sequence[Source[StoredFit]]) -> Section:
    """A method is a series, unless it ran an experiment twice: then each of its fits is one."""
    methods = [method_label(fit.stored.config) for fit in fits]
    experiments = [paper_experiment(fit.stored) for fit in fits]
    pairs = Counter(zip(methods, experiments, strict=True))
    repeated = {method for (method, _), count in pairs.items() if count > 1}
    rows = defaultdict(list)
    for fit, method, experiment in zip(fits, methods, experiments, strict=True):
        stored = fit.stored
        scores: dict[str, Any] = {measure: stored.metrics.get(measure) for measure in MEASURES}
        values = {"experiment": experiment}
        row = Row(values, stored.seed, stored.fit.status, metrics=stored.metrics, **scores)
        rows[fit.label if method in repeated else method].append(row)
    series = [Series(label, found) for label, found in rows.items()]
    names = [name for name in published.PAPER_TABLE if name in experiments]
    remark = "They compare with ours only if the experiment's data, library and seed are unchanged."
    return Section(name, _TITLE, tables=_tables(series, names, [remark]))


def _tables(series: Sequence[Series], names: list[str], remarks: list[str]) -> list[Table]:
    """Each row of a series names its experiment under the key `experiment`."""
    ours = [_by_experiment(one) for one in series]
    columns = [Column("experiment")]
    columns += [Column(name, one.label) for one in series for name in _NAMES]
    columns += [Column(name, source=published.PAPER) for name in _NAMES]
    rows = []
    for name in names:
        theirs = published.PAPER_TABLE[name]
        cells = [cell for found in ours for cell in _cells(found[name])]
        rows.append([name, *cells, theirs.exact, theirs.state_error, theirs.coef_error])
    erratum = [published.LOTKA_VOLTERRA_ERRATUM] if "lotka_volterra" in names else []
    table = Table("table", "Errors against the truth", columns, rows, [*remarks, *erratum])
    return [table, *_derivative_table(series, ours)]


def _by_experiment(series: Series) -> ByExperiment:
    found = defaultdict(list)
    for row in series.rows:
        found[row.values["experiment"]].append(row)
    return found


def _cells(rows: list[Row]) -> list[Cell]:
    if failures(rows) == len(rows):
        return ["failed" if rows else "not run", None, None]
    exact = figures(rows, "exact_support")
    verdict: Cell = bool(exact[0]) if len(exact) == 1 else f"{sum(exact):.0f} of {len(exact)}"
    applies = any(row.exact_support is not None for row in rows)
    return [verdict if applies else None, *(mean(rows, name) for name in _ERRORS)]


def _derivative_table(series: Sequence[Series], ours: list[ByExperiment]) -> list[Table]:
    rows: list[list[Cell]] = [
        [order, *(mean(found["duffing"], f"derivative_error_{order}") for found in ours), error]
        for order, error in published.DUFFING_DERIVATIVES.items()
    ]
    if all(cell is None for row in rows for cell in row[1:-1]):
        return []
    columns = [Column("order"), *(Column("error", one.label) for one in series)]
    columns.append(Column("error", source=published.PAPER))
    title = "Derivatives of duffing: relative mean squared error"
    return [Table("derivatives", title, columns, rows)]


def _error_pictures(series: Sequence[Series], names: list[str]) -> Iterator[Picture]:
    sheet = Sheet(2, 2, (3.3, 0.32 * len(names) + 0.3), gap=(0.4, 0), left=1.6, top=0.65)
    lines = np.arange(len(names))
    for axes, measure in zip(sheet.axes, _ERRORS, strict=True):
        sheet.title(axes, MEASURES[measure].capitalize())
        # Apart, since two methods often come within a marker's width of each other.
        offsets = np.linspace(-0.4, 0.4, len(series) + 2)[1:-1]
        for one, look, offset in zip(series, series_looks(), offsets, strict=False):
            found = _by_experiment(one)
            means = np.array([mean(found[name], measure) for name in names], dtype=float)
            label = f" {shortened(one.label, 40)}"
            axes.plot(means, lines + offset, linestyle="", label=label, zorder=3, **look)
        theirs = np.array([getattr(published.PAPER_TABLE[name], measure) for name in names], float)
        look = PUBLISHED | {"marker": "D", "markersize": 7}
        axes.plot(theirs, lines, linestyle="", label="published", **look)
        finish_dots(axes, measure, names, labelled=axes is sheet.axes[0])
    sheet.legend()
    sheet.note(f"Published figures: {published.PAPER}")
    yield Plot("errors", "Our errors, and the published ones in outline.", sheet.figure).picture()
