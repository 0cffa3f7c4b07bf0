"""The states over time: data, estimate, truth and forecast."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from jsindy_cli.arrays import Floats, Indices, Mask
from jsindy_cli.core.observations import Inputs, Observations
from jsindy_cli.report import marks
from jsindy_cli.report.scene import Scene, Trace, measured_states, trace
from jsindy_cli.report.style import COLOURS, GREEN, MUTED, VERMILLION, Look, Plot, Sheet
from jsindy_cli.report.text import shortened
from jsindy_cli.report.timeline import Timeline, cycles, joined
from jsindy_cli.store.data_file import StoredData

MOST_PANELS = 48
_RUN_COLOURS = tuple(colour for colour in COLOURS if colour != VERMILLION)


@dataclass(frozen=True, eq=False)
class _Layer:
    """A curve that is not `sure` may leave the frame, where it would dwarf the others."""

    trace: Trace | None
    style: Look
    sure: bool = True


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
    stored = scene.stored
    titles = [
        f"{name} (hidden; the truth is rescaled to match)" if i in scene.rescaled else name
        for i, name in enumerate(scene.states)
    ]
    estimate, labels = scene.banded_estimate(), stored.observations.runs
    colours = _RUN_COLOURS[: len(labels)] if 1 < len(labels) <= len(_RUN_COLOURS) else ()
    runs = [
        _Layer(run, marks.ESTIMATE | {"color": colour, "label": _run_label(label)})
        for run, colour, label in zip(estimate.runs(), colours, labels, strict=False)
    ]
    layers = [
        _Layer(scene.truth(beyond=scene.horizon), marks.TRUTH),
        *(runs or [_Layer(estimate, marks.ESTIMATE)]),
        _Layer(scene.forecast(), marks.FORECAST, sure=False),
    ]
    rows, odd = stored.observations, stored.fit.discounted
    sheet = _sheet(scene.timeline, titles, layers, rows, odd, scene.horizon, colours)
    _finish(sheet, scene)
    caption = "The data, the estimated states and the model's forecast. Bands are 95 % intervals."
    return Plot("states", caption, sheet.figure)


def overlay_plot(name: str, scenes: Mapping[str, Scene]) -> Plot:
    """Fits of the same data, by their labels."""
    longest = max(scenes.values(), key=lambda scene: scene.horizon)
    layers = [_Layer(longest.truth(beyond=longest.horizon), marks.TRUTH)]
    for (label, scene), colour in zip(scenes.items(), COLOURS, strict=False):
        style = marks.ESTIMATE | {"label": f" {shortened(label, 36)}", "color": colour}
        layers.append(_Layer(scene.estimate(), style))
        if ahead := scene.forecast():
            line = Trace(ahead.time, ahead.values)
            layers.append(_Layer(line, style | {"linestyle": "--"}, sure=False))
    rows = longest.stored.observations
    sheet = _sheet(longest.timeline, list(longest.states), layers, rows, horizon=longest.horizon)
    _finish(sheet, longest)
    caption = "Each fit's estimated states and, dashed, its forecast."
    left_out = f" The first {len(COLOURS)} fits are shown." * (len(scenes) > len(COLOURS))
    return Plot(name, caption + left_out, sheet.figure)


def _run_label(label: str) -> str:
    return f"run {label}" if label.isdigit() else f" {shortened(label, 18)}"


def _finish(sheet: Sheet, scene: Scene) -> None:
    """The time axis through the forecast, and the legend."""
    timeline, forecast = scene.timeline, scene.stored.forecast
    first, last = timeline.limits
    if forecast is not None and scene.horizon:
        curve = forecast.curve
        start = timeline.spans[curve.run, 1] - timeline.shifts[curve.run]
        last = max(last, start + scene.horizon)
        if len(timeline.spans) == 1:
            for axes in sheet.axes:
                axes.axvline(start, color=MUTED, linewidth=0.7, linestyle=(0, (2, 3)))
        if curve.diverged_at is not None:
            moment = curve.diverged_at - timeline.shifts[curve.run]
            last = _mark_divergence(sheet, moment, first, last)
    sheet.share_time(timeline, (first, last))
    sheet.legend()


def data_plot(stored: StoredData) -> Plot:
    simulation, rows = stored.prediction or stored.truth, stored.observations
    named = simulation.model.library if simulation else rows
    assert named is not None, "there is nothing to draw"
    states = named.states
    solved = [curve for curve in simulation.curves if len(curve.time)] if simulation else []
    spans = np.zeros((1, 2)) if rows is None else rows.spans
    if rows is None and solved:
        spans = np.array([curve.time[[0, -1]] for curve in solved])
    swings = max((cycles(curve.values[:, : len(states)]) for curve in solved), default=0.0)
    timeline = Timeline.of(spans, stored.time_axis, swings)
    style = marks.ESTIMATE | {"label": "model" if stored.prediction else "truth"}
    sure = all(curve.diverged_at is None for curve in solved)
    layers = [_Layer(trace(timeline, solved, len(states)), style, sure)]
    sheet = _sheet(timeline, list(states), layers, rows)
    first, last = timeline.limits
    for curve in solved[: len(timeline.spans)]:
        last = max(last, float(timeline.drawn(curve.time, curve.run)[-1]))
        if curve.diverged_at is not None:
            moment = curve.diverged_at - timeline.shifts[curve.run]
            last = _mark_divergence(sheet, moment, first, last)
    sheet.share_time(timeline, (first, last))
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
            f"{title} (hidden)" if hidden and title == name else title,
            identity[i],
            np.flatnonzero(direct == i),
        )
        for i, (title, name, hidden) in enumerate(
            zip(titles, rows.states, rows.hidden, strict=True)
        )
    ]
    mixed = [
        _Panel(f"{rows.channels[c]} (measured)", rows.matrix[c], np.array([c]))
        for c in np.flatnonzero(direct < 0)
    ]
    return mixed + states


def _sheet(
    timeline: Timeline,
    titles: list[str],
    layers: list[_Layer],
    rows: Observations | None,
    discounted: Indices | tuple[()] = (),
    horizon: float = 0.0,
    colours: tuple[str, ...] = (),
) -> Sheet:
    """Inputs are drawn `horizon` past the last run. `colours`, if given, has one for each run."""
    panels = _panels(titles, rows)
    inputs = None if rows is None else rows.inputs
    total = len(panels) + (len(inputs.names) if inputs else 0)
    sheet = Sheet.stacked(min(total, MOST_PANELS))
    for axes, panel in zip(sheet.axes, panels, strict=False):
        sheet.title(axes, panel.title)
        time, values, run, odd = _readings(timeline, panel, rows, discounted)
        for index, colour in enumerate(colours or [""]):
            kept = ~odd & (run == index) if colours else ~odd
            marks.draw_data(axes, time[kept], values[kept], colour=colour)
        _draw_layers(axes, panel, layers, values[~odd], len(timeline.spans))
        marks.draw_discounted(axes, time[odd], values[odd])
    for column, axes in enumerate(sheet.axes[len(panels) :]):
        assert inputs is not None
        sheet.title(axes, f"{inputs.names[column]} (input)")
        _draw_input(axes, timeline, inputs, column, horizon, colours)
    left_out = f"first {MOST_PANELS} of {total} panels" if total > MOST_PANELS else ""
    sheet.note(", ".join(filter(None, [timeline.note, left_out])))
    return sheet


def _readings(
    timeline: Timeline, panel: _Panel, rows: Observations | None, discounted: Indices | tuple[()]
) -> tuple[Floats, Floats, Indices, Mask]:
    """Of each point in the panel: its drawn time, value and run, and whether it was discounted."""
    if rows is None:
        return np.empty(0), np.empty(0), np.empty(0, dtype=int), np.empty(0, dtype=bool)
    own = np.flatnonzero(np.isin(rows.channel, panel.channels))
    own = own[timeline.shows(rows.time[own], rows.run[own])]
    time = timeline.drawn(rows.time[own], rows.run[own])
    return time, rows.value[own], rows.run[own], np.isin(own, discounted)


def _draw_layers(axes: Axes, panel: _Panel, layers: list[_Layer], data: Floats, runs: int) -> None:
    # A band of a mixture would need the covariance between states, which is not stored.
    single = np.count_nonzero(panel.weights) == 1
    unsure: list[Floats] = []
    sure, drawn = [data], []
    for layer in layers:
        if (found := layer.trace) is not None:
            values = panel.of(found.values)
            band = [panel.of(e) for e in (found.lower, found.upper) if e is not None and single]
            (sure if layer.sure else unsure).append(values)
            unsure += band
            drawn.append((found.time, values, band, layer.style))
    limits = marks.frame(sure, unsure)
    axes.set_ylim(limits)
    for time, values, band, style in drawn:
        marks.draw_curve(axes, time, marks.near(values, limits), style, runs)
        if band:
            lower, upper = (marks.near(edge, limits) for edge in band)
            shade: Look = {"color": style["color"], "alpha": 0.2, "linewidth": 0}
            axes.fill_between(time, lower, upper, label="95 % band", zorder=2, **shade)


def _draw_input(
    axes: Axes,
    timeline: Timeline,
    inputs: Inputs,
    column: int,
    horizon: float,
    colours: tuple[str, ...],
) -> None:
    times, values = [], []
    for run, (first, last) in enumerate(timeline.spans):
        last += horizon if run == len(timeline.spans) - 1 else 0.0
        known = inputs.series(run, column)[0]
        time = np.r_[first, known[(known > first) & (known < last)], last]
        times.append(timeline.drawn(time, run))
        values.append(inputs.at(time, run)[:, column])
    steps = "steps-post" if inputs.between == "hold" else "default"
    lines = zip(times, values, colours, strict=False)
    for time, value, colour in lines if colours else [(joined(times), joined(values), GREEN)]:
        axes.plot(time, value, color=colour, drawstyle=steps)
