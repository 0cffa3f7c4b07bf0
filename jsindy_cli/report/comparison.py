"""Several fits side by side."""

from collections import defaultdict

from jsindy_cli.equations.printing import equation_terms
from jsindy_cli.report.fit_section import true_terms
from jsindy_cli.report.ranking import Fits, by_data, ranking_table
from jsindy_cli.report.scene import Scene
from jsindy_cli.report.section import Picture, Section
from jsindy_cli.report.sources import short_labels
from jsindy_cli.report.state_plot import overlay_plot
from jsindy_cli.report.study import MEASURES
from jsindy_cli.report.table import Cell, Column, Table, coefficient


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
    sets = by_data(fits)
    repeated = [group for group in sets if len(group) > 1]
    names = [f"_{index}" * (len(repeated) > 1) for index in range(1, len(repeated) + 1)]
    rankings = [ranking_table(f"ranking{n}", g) for n, g in zip(names, repeated, strict=True)]
    differ = (
        f"These fits are of {len(sets)} different sets of measurements. Likelihoods and errors "
        "rank only fits of the same data."
    )
    return Section(
        name,
        "The fits compared",
        facts=[("Data", differ)] * (len(sets) > 1),
        tables=[_overview(fits), *tables, *(table for table in rankings if table.rows)],
        pictures=(_overlay(f"states{n}", g) for n, g in zip(names, repeated, strict=True)),
    )


def _overlay(name: str, fits: Fits) -> Picture:
    labelled = zip(short_labels(fits), fits, strict=True)
    return overlay_plot(name, {label: Scene(source.stored) for label, source in labelled}).picture()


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
