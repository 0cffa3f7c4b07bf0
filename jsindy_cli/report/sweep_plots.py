"""The figure that fits a sweep: dots without a numeric key, curves with one, heat maps with two."""

from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from jsindy_cli.report import published
from jsindy_cli.report.heat_plot import heat_plots
from jsindy_cli.report.study import MEASURES, Series, Study, figures, mean, settings_text
from jsindy_cli.report.style import BLUE, COLOURS, INK, MARKERS, MUTED, Look, Plot, Sheet, log_axis
from jsindy_cli.report.text import shortened
from jsindy_cli.store.sweep_folder import Row

_MOST_CURVES = 12
_MOST_BANDS = 3
_FEWEST_FOR_QUARTILES = 4
_MOST_DOT_ROWS = 60
PUBLISHED: Look = {"color": MUTED, "markerfacecolor": "white", "markersize": 5}

DotRow = tuple[str, dict[str, list[float]], bool]  # a label, its figures, and whether published


def sweep_plots(study: Study) -> Iterator[Plot]:
    if not study.measures:
        return
    if not study.axes:
        rows = [
            (s.label, {m: figures(s.rows, m) for m in study.measures}, False) for s in study.series
        ]
        caption = "Each pale dot is a fit, and the dark one is their mean."
        yield _dot_plot("errors", caption, rows, study.measures)
        return
    curves = study.series
    if len(study.axes) == 2:
        yield from heat_plots(study)
        curves = [
            Series(", ".join(filter(None, [origin, settings_text(rows[0], study.axes[1:])])), rows)
            for series in study.series
            for origin in [series.label if len(study.series) > 1 else ""]
            for rows in series.cells(study.axes[1:]).values()
        ]
    if len(study.axes) == 1 or len(curves) <= _MOST_CURVES:
        yield _curve_plot(study, curves)
    if study.is_published and study.experiment == "lorenz_heatmap":
        yield _beside_published_means(study)


def _curve_plot(study: Study, curves: list[Series]) -> Plot:
    key, measures = study.axes[0], sorted(study.measures, key="exact_support".__eq__)
    beside = study.is_published and study.experiment == "oscillator_noise"
    shown = curves[:_MOST_CURVES]
    labels = [shortened(series.label, 60) for series in shown]
    sheet = Sheet(len(measures), len(measures), (3.1, 2.8), top=0.65)
    banded = False
    for axes, measure in zip(sheet.axes, measures, strict=True):
        sheet.title(axes, _title(measure))
        sheet.label(axes, key)
        for series, label, look in zip(shown, labels, series_looks(), strict=False):
            cells = series.cells([key])
            means = np.array([mean(rows, measure) for rows in cells.values()], dtype=float)
            # The space keeps Matplotlib from dropping a label that starts with an underscore.
            axes.plot([x for (x,) in cells], means, label=f" {label}", zorder=3, **look)
            if len(shown) <= _MOST_BANDS and measure != "exact_support":
                banded |= _draw_quartiles(axes, cells, measure, look["color"])
        if beside:
            _draw_published_curves(axes, measure)
        _scale_measure(axes, measure, "y")
        _scale_key(axes, study.ticks(key))
    sheet.legend()
    notes = [f"first {len(shown)} of {len(curves)} series"] if shown != curves else []
    if beside:
        notes += [_source_note(published.PAPER, study), "their state error is scaled differently"]
    sheet.note("; ".join(notes))
    caption = (
        f"Means over seeds, against {key}." + " Bands hold the middle half of the fits." * banded
    )
    remarks = [published.OSCILLATOR_REMARK, *study.cautions] if beside else []
    return Plot("errors", " ".join([caption, *remarks]), sheet.figure)


def _draw_quartiles(
    axes: Axes, cells: dict[tuple[Any, ...], list[Row]], measure: str, colour: str
) -> bool:
    """Returns whether there were fits enough to draw a band."""
    found = {x: figures(rows, measure) for (x,), rows in cells.items()}
    edges = {
        x: np.quantile(values, [0.25, 0.75])
        for x, values in found.items()
        if len(values) >= _FEWEST_FOR_QUARTILES
    }
    if len(edges) > 1:
        lower, upper = np.transpose(list(edges.values()))
        axes.fill_between(list(edges), lower, upper, color=colour, alpha=0.15, linewidth=0)
    return len(edges) > 1


def _draw_published_curves(axes: Axes, measure: str) -> None:
    looks = {"JSINDy": ("v", ":"), "JSINDy ensemble": ("D", "-."), "ODR-BINDy": ("^", "--")}
    for method, values in published.OSCILLATOR.get(measure, {}).items():
        marker, dashes = looks[method]
        style: Look = PUBLISHED | {"marker": marker, "linestyle": dashes, "linewidth": 1.0}
        axes.plot(published.OSCILLATOR_SIGMAS, values, label=f"{method}, published", **style)


def _beside_published_means(study: Study) -> Plot:
    measures = [name for name in study.measures if name != "state_error"] or study.measures
    rows: list[DotRow] = [
        (
            series.label,
            {m: [x] for m in measures if (x := series.mean_of_cells(study.axes, m)) is not None},
            False,
        )
        for series in study.series
    ]
    rows += [
        (f"{method}, published", {name: [value] for name, value in values.items()}, True)
        for method, values in published.HEATMAP.items()
    ]
    caption = " ".join(["Means over all cells.", published.HEATMAP_REMARK, *study.cautions])
    return _dot_plot(
        "means", caption, rows, measures, _source_note(published.HEATMAP_SOURCE, study)
    )


def _source_note(source: str, study: Study) -> str:
    """A figure is often shown without its caption, so a caution goes into it too."""
    return f"Published figures{', for other problems than ours' * bool(study.cautions)}: {source}"


def _dot_plot(
    name: str, caption: str, rows: Sequence[DotRow], measures: Sequence[str], note: str = ""
) -> Plot:
    """A line of dots for each row, and a panel for each measure."""
    shown = rows[:_MOST_DOT_ROWS]
    labels = [shortened(label, 56) for label, _, _ in shown]
    panel = (2.7, 0.3 * len(shown) + 0.3)
    left = 0.35 + 0.075 * max(map(len, labels))
    sheet = Sheet(len(measures), len(measures), panel, gap=(0.4, 0), top=0.4, left=left)
    for axes, measure in zip(sheet.axes, measures, strict=True):
        sheet.title(axes, _title(measure))
        for line, (_, found, is_published) in enumerate(shown):
            values = found.get(measure, [])
            if len(values) > 1 and measure != "exact_support":
                spread = line + np.linspace(-0.2, 0.2, len(values))
                pale: Look = {"alpha": 0.35, "markersize": 3.5, "markeredgewidth": 0}
                axes.plot(values, spread, "o", color=BLUE, rasterized=len(values) > 3000, **pale)
            if values:
                middle = float(np.mean(values))
                look = PUBLISHED | {"marker": "D"} if is_published else {"color": BLUE}
                axes.plot(middle, line, clip_on=middle <= 0, **({"marker": "o"} | look))
                place: Look = {"xytext": (0, 5), "textcoords": "offset points", "ha": "center"}
                axes.annotate(f"{middle:.3g}", (middle, line), size=7, color=MUTED, **place)
        finish_dots(axes, measure, labels, labelled=axes is sheet.axes[0])
    notes = [f"first {len(shown)} of {len(rows)} rows"] if len(shown) < len(rows) else []
    sheet.note("; ".join(notes + [note] * bool(note)))
    return Plot(name, caption, sheet.figure)


def finish_dots(axes: Axes, measure: str, labels: list[str], labelled: bool) -> None:
    axes.margins(x=0.12)
    _scale_measure(axes, measure, "x")
    axes.set_yticks(range(len(labels)), labels if labelled else [""] * len(labels))
    axes.set_ylim(len(labels) - 0.4, -0.8)
    axes.tick_params(axis="y", length=0, labelcolor=INK)
    axes.grid(axis="y", color="#e6e8eb")


def series_looks() -> Iterator[Look]:
    """Series differ in their marker as well as in their colour."""
    for colour, marker in zip(cycle((*COLOURS, INK)), cycle(MARKERS)):
        yield {"color": colour, "marker": marker, "markersize": 4.5}


def _title(measure: str) -> str:
    if measure == "exact_support":
        return "Share of fits with the exact terms"
    return MEASURES.get(measure, "seconds a fit").capitalize()


def _scale_measure(axes: Axes, measure: str, which: str) -> None:
    if measure == "exact_support":
        axes.set(**{f"{which}lim": (-0.06, 1.06)})
    else:
        log_axis(axes, which)


def _scale_key(axes: Axes, ticks: list[float]) -> None:
    """Logarithmic where the values are spaced more evenly that way."""
    if len(ticks) > 2 and ticks[0] > 0:
        gaps, ratios = np.diff(ticks), np.diff(np.log(ticks))
        if ratios.max() / ratios.min() < gaps.max() / gaps.min():
            log_axis(axes, "x")
    if len(ticks) <= 7:
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.xaxis.set_minor_locator(NullLocator())
