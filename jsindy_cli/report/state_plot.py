"""The states over time: data, estimate, truth and forecast."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jsindy_cli.arrays import Floats, Indices, Mask
from jsindy_cli.core.observations import Inputs, Observations
from jsindy_cli.report import marks
from jsindy_cli.report.scene import Scene, Trace, measured_states, trace
from jsindy_cli.report.style import GREEN, MUTED, VERMILLION, Plot, Sheet
from jsindy_cli.report.timeline import Timeline, cycles, joined
from jsindy_cli.store.data_file import StoredData

MOST_PANELS = 48

Layer = tuple[Trace | None, dict[str, Any]]


@dataclass(frozen=True, eq=False)
class _Panel:
    """One state, or a measurement that mixes states: `weights @ state`."""

    title: str
    weights: Floats
    channels: Indices

    def of(self, values: Floats) -> Floats:
        used = np.flatnonzero(self.weights)
        return values[:, used] @ self.weights[used]


def state_plot(scene: Scene) -> Plot:
    stored, timeline = scene.stored, scene.timeline
    titles = [
        f"{name}  (hidden; the truth is rescaled to match)" if i in scene.rescaled else name
        for i, name in enumerate(scene.states)
    ]
    layers = [
        (scene.truth(beyond=scene.horizon), marks.TRUTH),
        (scene.banded_estimate(), marks.ESTIMATE),
        (scene.forecast(), marks.FORECAST),
    ]
    sheet = _sheet(timeline, titles, layers, stored.observations, stored.fit.discounted)
    first, last = timeline.limits
    if stored.forecast is not None and scene.horizon:
        curve = stored.forecast.curve
        start = timeline.spans[curve.run, 1] - timeline.shifts[curve.run]
        last = max(last, start + scene.horizon)
        if len(timeline.spans) == 1:
            for axes in sheet.axes:
                axes.axvline(start, color=MUTED, linewidth=0.7, linestyle=(0, (2, 3)))
        if curve.diverged_at is not None:
            moment = curve.diverged_at - timeline.shifts[curve.run]
            last = _mark_divergence(sheet, moment, first, last)
    sheet.share_x(timeline.label, (first, last))
    sheet.legend()
    caption = "The data, the estimated states and the model's forecast. Bands are 95 % intervals."
    return Plot("states", caption, sheet.figure)


def data_plot(stored: StoredData) -> Plot:
    simulation, rows = stored.prediction or stored.truth, stored.observations
    if simulation is None:
        assert rows is not None, "there is nothing to draw"
        states, curves = rows.states, ()
    else:
        states, curves = simulation.model.library.states, simulation.curves
    solved = [curve for curve in curves if len(curve.time)]
    spans = np.zeros((1, 2)) if rows is None else rows.spans
    if rows is None and solved:
        spans = np.array([curve.time[[0, -1]] for curve in solved])
    swings = max((cycles(curve.values[:, : len(states)]) for curve in solved), default=0.0)
    timeline = Timeline.of(spans, stored.time_axis, swings)
    style = marks.FORECAST | {"label": "model"} if stored.prediction else marks.ESTIMATE
    style = style if stored.prediction else style | {"label": "truth"}
    layers = [(trace(timeline, solved, len(states)), style)]
    sheet = _sheet(timeline, list(states), layers, rows, np.empty(0, dtype=int))
    first, last = timeline.limits
    for curve in solved[: len(timeline.spans)]:
        last = max(last, float(timeline.drawn(curve.time, curve.run)[-1]))
        if curve.diverged_at is not None:
            moment = curve.diverged_at - timeline.shifts[curve.run]
            last = _mark_divergence(sheet, moment, first, last)
    sheet.share_x(timeline.label, (first, last))
    sheet.legend()
    return Plot("data", "The simulated states, and any measurements of them.", sheet.figure)


def _mark_divergence(sheet: Sheet, moment: float, first: float, last: float) -> float:
    """Returns the end of a time axis that has room for the mark."""
    if moment > last + 0.01 * (last - first):
        return last
    for axes in sheet.axes:
        axes.axvline(moment, color=VERMILLION, linestyle=":", label="diverges")
    return max(last, moment + 0.03 * (moment - first))


def _panels(titles: list[str], rows: Observations | None) -> list[_Panel]:
    identity = np.eye(len(titles))
    if rows is None:
        return [_Panel(title, identity[i], np.empty(0, int)) for i, title in enumerate(titles)]
    direct = measured_states(rows)
    states = [
        _Panel(
            f"{title}  (hidden)" if hidden and title == name else title,
            identity[i],
            np.flatnonzero(direct == i),
        )
        for i, (title, name, hidden) in enumerate(
            zip(titles, rows.states, rows.hidden, strict=True)
        )
    ]
    mixed = [
        _Panel(f"{rows.channels[c]}  (measured)", rows.matrix[c], np.array([c]))
        for c in np.flatnonzero(direct < 0)
    ]
    return mixed + states


def _sheet(
    timeline: Timeline,
    titles: list[str],
    layers: list[Layer],
    rows: Observations | None,
    discounted: Indices,
) -> Sheet:
    panels = _panels(titles, rows)
    inputs = None if rows is None else rows.inputs
    total = len(panels) + (len(inputs.names) if inputs else 0)
    sheet = Sheet.stacked(min(total, MOST_PANELS))
    for axes, panel in zip(sheet.axes, panels, strict=False):
        sheet.title(axes, panel.title)
        values = np.empty(0)
        if rows is not None:
            shown: Mask = np.isin(rows.channel, panel.channels)
            shown &= timeline.shows(rows.time, rows.run)
            odd = discounted[shown[discounted]]
            shown[odd] = False
            time = timeline.drawn(rows.time, rows.run)
            values = rows.value[shown]
            marks.draw_data(axes, time[shown], values)
            marks.draw_discounted(axes, time[odd], rows.value[odd])
        _draw_layers(axes, panel, layers, values, len(timeline.spans))
    for column, axes in enumerate(sheet.axes[len(panels) :]):
        assert inputs is not None
        sheet.title(axes, f"{inputs.names[column]}  (input)")
        _draw_input(axes, timeline, inputs, column)
    left_out = f"first {MOST_PANELS} of {total} panels" if total > MOST_PANELS else ""
    sheet.note(", ".join(filter(None, [timeline.note, left_out])))
    return sheet


def _draw_layers(axes: Axes, panel: _Panel, layers: list[Layer], data: Floats, runs: int) -> None:
    # A band of a mixture would need the covariance between states, which is not stored.
    single = np.count_nonzero(panel.weights) == 1
    drawn = [
        (
            found,
            style,
            [panel.of(e) for e in (found.lower, found.upper) if e is not None and single],
        )
        for found, style in layers
        if found is not None
    ]
    sure, unsure = [data], []
    for found, style, band in drawn:
        (unsure if style["color"] == VERMILLION else sure).append(panel.of(found.values))
        unsure += band
    limits = marks.frame(sure, unsure)
    axes.set_ylim(limits)
    for found, style, band in drawn:
        marks.draw_curve(axes, found.time, marks.near(panel.of(found.values), limits), style, runs)
        if band:
            edges = [marks.near(edge, limits) for edge in band]
            shade = {"color": style["color"], "alpha": 0.2, "linewidth": 0, "zorder": 2}
            axes.fill_between(found.time, *edges, label="95 % band", **shade)


def _draw_input(axes: Axes, timeline: Timeline, inputs: Inputs, column: int) -> None:
    times, values = [], []
    for run, (first, last) in enumerate(timeline.spans):
        known = inputs.series(run, column)[0]
        time = np.r_[first, known[(known > first) & (known < last)], last]
        times.append(timeline.drawn(time, run))
        values.append(inputs.at(time, run)[:, column])
    steps = "steps-post" if inputs.between == "hold" else "default"
    axes.plot(joined(times), joined(values), color=GREEN, drawstyle=steps)
