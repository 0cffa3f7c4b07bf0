"""The figures of a population: its subjects, its predictions, and its random effects."""

import math
from collections.abc import Iterator

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.types.sensors import outputs
from jsindy_cli.report.style import (
    BLUE,
    COLOURS,
    INK,
    MUTED,
    SKY,
    VERMILLION,
    Look,
    Plot,
    Sheet,
    log_axis,
)
from jsindy_cli.store.fit_file import StoredFit
from jsindy_cli.store.records import Study

_COLUMNS, _ON_A_PAGE = 5, 30
_MOST_CHANNELS, _MOST_COVARIATES, _MOST_EFFECTS = len(COLOURS), 5, 8
_POINT: Look = {"linestyle": "none", "marker": "o", "markersize": 3.2, "markeredgewidth": 0}
_GUIDE: Look = {"color": MUTED, "linewidth": 0.8, "zorder": 1}
_DECADES = 100.0  # readings that span this factor get a logarithmic axis


def population_plots(stored: StoredFit) -> Iterator[Plot]:
    if (study := stored.study) is not None:
        yield from (
            _subject_plot(stored, study, page)
            for page in range(math.ceil(len(study.curves) / _ON_A_PAGE))
        )
        yield _prediction_plot(stored, study)
        yield _predictive_check(stored, study)
        yield _effect_plot(stored, study)


def _is_logged(stored: StoredFit, values: Floats) -> bool:
    spans = values.max() > _DECADES * values.min() or bool(stored.observations.logarithmic)
    return bool(values.min() > 0 and spans)


def _readings(stored: StoredFit, time: Floats, states: Floats, run: int) -> Floats:
    """(times, channels)"""
    rows, model = stored.observations, stored.fit.model
    found = states[:, : len(rows.states)] @ rows.matrix.T
    sensed = outputs(model, time, states, rows.inputs, run)[:, len(model.spec.declared) :]
    for (name, _), column in zip(model.spec.structure.sensors, sensed.T, strict=True):
        found[:, rows.channels.index(name)] = column
    return np.asarray(found)


def _subject_plot(stored: StoredFit, study: Study, page: int) -> Plot:
    rows, curves = stored.observations, study.curves[page * _ON_A_PAGE :][:_ON_A_PAGE]
    columns = _COLUMNS if len(curves) > 12 else min(len(curves), _COLUMNS - 1)
    sheet = Sheet(len(curves), columns, (2.1, 1.35), gap=(0.5, 0.55))
    is_logged, names = _is_logged(stored, rows.value), rows.channels[:_MOST_CHANNELS]
    low, high = rows.value.min(), rows.value.max()
    for place, (axes, curve) in enumerate(zip(sheet.axes, curves, strict=True)):
        own = _readings(
            stored, curve.time, stored.fit.trajectory(curve.time, 0, curve.run), curve.run
        )
        typical = _readings(stored, curve.time, curve.values, curve.run)
        for c, (name, colour) in enumerate(zip(names, COLOURS, strict=False)):
            read, ink = (
                (rows.run == curve.run) & (rows.channel == c),
                colour if len(names) > 1 else INK,
            )
            axes.plot(
                rows.time[read], rows.value[read], color=ink, label=f" {name}", zorder=3, **_POINT
            )
            axes.plot(curve.time, own[:, c], color=colour, label="the subject's own fit")
            axes.plot(
                curve.time,
                typical[:, c],
                "--",
                color=colour,
                linewidth=0.9,
                alpha=0.7,
                label="typical subject",
            )
        if is_logged:
            log_axis(axes, limits=(low / 1.5, 1.5 * high))
        if axes.get_yscale() == "linear":
            axes.set_ylim(low - 0.06 * (high - low), high + 0.12 * (high - low) or 1.0)
        sheet.title(axes, rows.runs[curve.run])
        sheet.label(axes, stored.time_axis.name * (place + columns >= len(curves)))
    sheet.legend()
    first = page * _ON_A_PAGE
    extent = f"subjects {first + 1} to {first + len(curves)} of {len(rows.runs):,}"
    sheet.note(extent)
    name = f"subjects_{page + 1}" if page else "subjects"
    return Plot(name, f"The readings and the fits of {extent}.", sheet.figure)


def _prediction_plot(stored: StoredFit, study: Study) -> Plot:
    rows, names = stored.observations, stored.observations.channels[:_MOST_CHANNELS]
    sheet = Sheet(2 * len(names), 2, (3.2, 3.2), gap=(0.9, 0.8), top=0.45)
    kinds = {
        "typical subject": study.typical,
        "subject's own fit": rows.value - stored.fit.residuals,
    }
    panels = iter(sheet.axes)
    for c, name in enumerate(names):
        read = (rows.channel == c) & (rows.sides == 0)
        every = np.concatenate([each[read] for each in (rows.value, *kinds.values())])
        every = every[np.isfinite(every)]
        is_logged, margin = _is_logged(stored, every), 0.04 * np.ptp(every) or 1.0
        ends = (
            (every.min() / 1.3, 1.3 * every.max())
            if is_logged
            else (every.min() - margin, every.max() + margin)
        )
        for (kind, predicted), axes in zip(kinds.items(), panels, strict=False):
            axes.plot(predicted[read], rows.value[read], color=BLUE, alpha=0.6, **_POINT)
            axes.plot(ends, ends, **_GUIDE)
            axes.set(xlim=ends, ylim=ends)
            for which in "xy" * is_logged:
                log_axis(axes, which, ends)
            sheet.title(axes, name)
            sheet.label(axes, f"predicted by the {kind}", "observed")
    caption = "Readings against their predictions. A sound model scatters evenly about the line."
    return Plot("predictions", caption, sheet.figure)


def _predictive_check(stored: StoredFit, study: Study) -> Plot:
    rows, names = stored.observations, stored.observations.channels[:_MOST_CHANNELS]
    sheet = Sheet(len(names), 1, (7.4, 3.4), gap=(0.0, 0.8))
    is_shifted = bool(np.ptp(rows.spans[:, 0]))
    time = rows.time - rows.spans[rows.run, 0] * is_shifted
    low, _, high = Study.PERCENTILES
    for c, (axes, name) in enumerate(zip(sheet.axes, names, strict=True)):
        read, bins = rows.channel == c, study.bin_channel == c
        axes.plot(time[read], rows.value[read], color=MUTED, alpha=0.45, label="readings", **_POINT)
        for k, (observed, lower, upper) in enumerate(study.percentiles[bins].transpose(2, 1, 0)):
            which = "median" if k == 1 else f"{low}th and {high}th percentiles"
            colour, style = (VERMILLION, "-") if k == 1 else (BLUE, "--")
            shade: Look = {"color": colour if k == 1 else SKY, "alpha": 0.28, "linewidth": 0}
            axes.fill_between(
                study.bin_time[bins], lower, upper, label=f"simulated {which}", **shade
            )
            axes.plot(
                study.bin_time[bins],
                observed,
                style,
                marker=".",
                color=colour,
                label=f"observed {which}",
            )
        if _is_logged(stored, values := rows.value[read]):
            log_axis(axes, limits=(values.min() / 1.5, 1.5 * values.max()))
        sheet.title(axes, name)
        sheet.label(axes, stored.time_axis.name + " since each subject's start" * is_shifted)
    sheet.legend()
    caption = (
        "A visual predictive check. Each shade holds 95 % of the studies that the model simulates, "
        "so the observed line should lie mostly within it."
    )
    return Plot("predictive_check", caption, sheet.figure)


def _effect_plot(stored: StoredFit, study: Study) -> Plot:
    fit, spec = stored.fit, stored.fit.model.spec
    assert fit.population is not None
    firsts = fit.trajectory.run.searchsorted(np.arange(len(stored.observations.runs)))
    effects = fit.trajectory.coefficients[firsts, 0][:, spec.effects].T[:_MOST_EFFECTS]
    covariates = list(zip(study.covariates, study.covariate_values, strict=True))[:_MOST_COVARIATES]
    columns = 1 + len(covariates)
    sheet = Sheet(
        len(effects) * columns, columns, (2.9 if covariates else 5.0, 1.7), gap=(0.7, 0.75)
    )
    for k, (values, (name, _)) in enumerate(zip(effects, spec.structure.population, strict=False)):
        axes, *others = sheet.axes[k * columns : (k + 1) * columns]
        spread = fit.population.spreads[k]
        grid = np.linspace(-1, 1, 101) * max(3 * spread, 1.1 * np.abs(values).max())
        counts = np.histogram(values, edges := grid[:: 10 if len(values) < 60 else 5])[0]
        axes.stairs(counts, edges, fill=True, color=SKY, label="subjects")
        expected = len(values) * (edges[1] - edges[0]) / (spread * np.sqrt(2 * np.pi))
        axes.plot(
            grid, expected * np.exp(-((grid / spread) ** 2) / 2), color=INK, label="the population"
        )
        sheet.title(axes, f"{name}: shrinkage {100 * fit.population.shrinkage[k]:.0f} %")
        sheet.label(axes, f"random effect on {name}", "subjects")
        for axes, (covariate, known) in zip(others, covariates, strict=True):
            x, y = known[~np.isnan(known)], values[~np.isnan(known)]
            axes.plot(x, y, color=BLUE, **_POINT)
            axes.axhline(0, **_GUIDE)
            line = np.polynomial.Polynomial.fit(x, y, 1)
            axes.plot(*line.linspace(2), color=VERMILLION, label="trend")
            sheet.title(axes, f"correlation {np.corrcoef(x, y)[0, 1]:.2f}")
            sheet.label(axes, covariate, f"effect on {name}")
    sheet.legend()
    caption = (
        "The random effects, and those against each covariate. A trend suggests a covariate that "
        "the model lacks. With shrinkage above 30 % these plots say little."
    )
    return Plot("effects", caption, sheet.figure)
