"""Several fits side by side."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from jsindy_cli.equations.printing import equation_terms
from jsindy_cli.report.fit_section import true_terms
from jsindy_cli.report.scene import Scene
from jsindy_cli.report.section import Picture, Section
from jsindy_cli.report.sources import Source, short_labels
from jsindy_cli.report.state_plot import overlay_plot
from jsindy_cli.report.study import MEASURES
from jsindy_cli.report.table import Cell, Column, Table, coefficient
from jsindy_cli.store.fit_file import StoredFit

Fits = Sequence[Source[StoredFit]]


def comparison_section(name: str, fits: Fits) -> Section:
    alike = defaultdict(list)
    for source in fits:
        spec = source.stored.fit.model.spec
        alike[spec.outputs, spec.orders].append(source)
    groups = [group for group in alike.values() if len(group) > 1]
    tables = [
        _coefficient_table(f"terms_{index}" if len(groups) > 1 else "terms", group)
        for index, group in enumerate(groups, 1)
    ]
    return Section(
        name, "The fits compared", tables=[_overview(fits), *tables], pictures=_overlays(fits)
    )


def _overlays(fits: Fits) -> Iterator[Picture]:
    """A figure for each data set that was fitted more than once."""
    by_data = defaultdict(list)
    for source in fits:
        rows = source.stored.observations
        by_data[rows.states, rows.time.tobytes(), rows.value.tobytes()].append(source)
    groups = [group for group in by_data.values() if len(group) > 1]
    for index, group in enumerate(groups, 1):
        scenes = {
            label: Scene(s.stored) for label, s in zip(short_labels(group), group, strict=True)
        }
        yield overlay_plot(f"states_{index}" if len(groups) > 1 else "states", scenes).picture()


def _overview(fits: Fits) -> Table:
    rows = [
        [
            source.label,
            source.stored.fit.status,
            sum(map(len, equation_terms(source.stored.fit)[0].values())),
            *(source.stored.metrics.get(measure) for measure in MEASURES),
            source.stored.fit.solve_seconds,
            " ".join(notice.code for notice in source.stored.fit.warnings) or None,
            source.stored.fit.check.verdict if source.stored.fit.check else None,
        ]
        for source in fits
    ]
    names = ["fit", "status", "terms", *MEASURES.values(), "seconds", "warnings", "verdict"]
    return Table(
        "summary", "Results", [Column(name) for name in names], rows
    ).without_empty_columns()


def _coefficient_table(name: str, fits: Fits) -> Table:
    spec = fits[0].stored.fit.model.spec
    models = [equation_terms(source.stored.fit)[0] for source in fits]
    labels = short_labels(fits)
    truth, *others = (true_terms(source.stored) for source in fits)
    if truth is not None and all(other == truth for other in others):
        models, labels = [*models, truth], [*labels, "truth"]
    rows: list[list[Cell]] = [
        [state + "'" * order, term, *(coefficient(m[state].get(term)) for m in models)]
        for state, order in zip(spec.declared, spec.orders, strict=True)
        for term in dict.fromkeys(term for model in models for term in model[state])
    ]
    return Table(name, "Coefficients", [Column(c) for c in ["equation", "term", *labels]], rows)
