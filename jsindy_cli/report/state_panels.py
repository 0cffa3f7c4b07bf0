"""A panel for each state and each input, with curves laid over the data."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.core.types.observations import Inputs, Observations
from jsindy_cli.report import marks
from jsindy_cli.report.scene import Trace, measured_states
from jsindy_cli.report.style import GREEN, PALE, Look, Sheet, log_axis
from jsindy_cli.report.timeline import Timeline, joined

MOST_PANELS = 48
# Bands that would shade more of a panel's height than this are drawn as outlines.
_FLOOD = 0.5
# Data get a logarithmic axis if a tenth of them lie under this share of the largest.
_DECADES = 1 / 200
_SHADE: Look = {"label": "95 % band", "alpha": 0.2, "linewidth": 0, "zorder": 2}
_OUTLINE: Look = {"label": "edge of a wide band", "linestyle": ":", "linewidth": 0.9, "zorder": 2}


@dataclass(frozen=True, eq=False)
class Layer:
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


@dataclass(frozen=True, eq=False)
class _Band:
    time: Floats
    lower: Floats
    upper: Floats
    layer: Layer

    def cover(self, limits: tuple[float, float]) -> float:
        """The mean share of a panel's height that it would shade."""
        heights = self.upper.clip(*limits) - self.lower.clip(*limits)
        heights = heights[np.isfinite(heights)]
        return float(heights.mean() / (limits[1] - limits[0])) if len(heights) else 0.0


def state_sheet(
    timeline: Timeline,
    titles: list[str],
    layers: list[Layer],
    rows: Observations | None,
    discounted: Indices | tuple[()] = (),
    horizon: float = 0.0,
    colours: tuple[str, ...] = (),
    sensors: tuple[str, ...] = (),
    sheet_for: Callable[[int], Sheet] = Sheet.stacked,
) -> Sheet:
    """Inputs are drawn `horizon` past the last run. `colours` are those of the first runs.

    The layers have a column for each of `titles`, and then one for each of the `sensors`.
    """
    panels = _panels(titles, rows, sensors)
    inputs = None if rows is None else rows.inputs
    drawn = inputs.changing if inputs else []
    total = len(panels) + len(drawn)
    sheet = sheet_for(min(total, MOST_PANELS))
    for axes, panel in zip(sheet.axes, panels, strict=False):
        time, values, run, odd, sides = _readings(timeline, panel, rows, discounted)
        for index, colour in enumerate([*colours, PALE if colours else ""]):
            kept = ~odd & (np.minimum(run, len(colours)) == index)
            marks.draw_data(
                axes, time[kept & (sides == 0)], values[kept & (sides == 0)], colour=colour
            )
            marks.draw_limits(axes, time[kept], values[kept], sides[kept], colour)
        remark = _draw_layers(
            axes, panel, layers, values[~odd], 1 if colours else len(timeline.spans)
        )
        marks.draw_discounted(axes, time[odd], values[odd])
        sheet.title(axes, panel.title + remark)
    for column, axes in zip(drawn, sheet.axes[len(panels) :], strict=False):
        assert inputs is not None
        sheet.title(axes, f"{inputs.names[column]} (input)")
        _draw_input(axes, timeline, inputs, column, horizon, colours)
    left_out = f"first {MOST_PANELS} of {total} panels" if total > MOST_PANELS else ""
    sheet.note(", ".join(filter(None, [timeline.note, left_out])))
    return sheet


def _panels(titles: list[str], rows: Observations | None, sensors: tuple[str, ...]) -> list[_Panel]:
    count, identity = len(titles), np.eye(len(titles) + len(sensors))
    channels = np.array(() if rows is None else rows.channels, dtype=object)
    sensed = [
        _Panel(f"{name} (measured)", identity[k], np.flatnonzero(channels == name))
        for k, name in enumerate(sensors, count)
    ]
    if rows is None:
        return sensed + [
            _Panel(title, identity[i], np.empty(0, int)) for i, title in enumerate(titles)
        ]
    plain = ~np.isin(channels, sensors)
    direct = np.where(plain, measured_states(rows), -1)
    # A state that a sensor reads is not hidden, though no column holds it.
    states = [
        _Panel(
            f"{title} (hidden)" if hidden and title == name and not sensors else title,
            identity[i],
            np.flatnonzero(direct == i),
        )
        for i, (title, name, hidden) in enumerate(
            zip(titles, rows.states, rows.hidden, strict=False)
        )
    ]
    mixed = [
        _Panel(f"{rows.channels[c]} (measured)", rows.matrix[c, :count], np.array([c]))
        for c in np.flatnonzero(plain & (direct < 0))
    ]
    return sensed + mixed + states


def _readings(
    timeline: Timeline, panel: _Panel, rows: Observations | None, discounted: Indices | tuple[()]
) -> tuple[Floats, Floats, Indices, Mask, Indices]:
    """Of each point: its drawn time, value and run, if it was discounted, and if censored."""
    if rows is None:
        return (
            np.empty(0),
            np.empty(0),
            np.empty(0, dtype=int),
            np.empty(0, dtype=bool),
            np.empty(0, dtype=int),
        )
    own = np.flatnonzero(np.isin(rows.channel, panel.channels))
    own = own[timeline.shows(rows.time[own], rows.run[own])]
    time = timeline.drawn(rows.time[own], rows.run[own])
    sides = 0 * own if rows.censored is None else rows.censored[own]
    return time, rows.value[own], rows.run[own], np.isin(own, discounted), sides


def _draw_layers(axes: Axes, panel: _Panel, layers: list[Layer], data: Floats, runs: int) -> str:
    """Returns what the title must add about a band that cannot be seen."""
    curves = [(layer, layer.trace) for layer in layers if layer.trace is not None]
    sure = [data, *(panel.of(found.values) for layer, found in curves if layer.sure)]
    unsure = [panel.of(found.values) for layer, found in curves if not layer.sure]
    # A band of a mixture would need the covariance between states, which is not stored.
    bands = [
        _Band(found.time, panel.of(found.lower), panel.of(found.upper), layer)
        for layer, found in curves
        if found.lower is not None and found.upper is not None
        if np.count_nonzero(panel.weights) == 1
    ]
    if _spans_decades(data):
        _draw_logarithmic(axes, panel, curves, bands, data, runs)
        return ""
    limits = marks.frame(sure, unsure + [e for band in bands for e in (band.lower, band.upper)])
    # The estimates of all runs lie over each other, and the forecast lies beside them.
    covers = [sum(b.cover(limits) for b in bands if b.layer.sure == s) for s in (True, False)]
    floods = not len(panel.channels) and max(covers) > _FLOOD
    is_beyond = floods and all(band.cover(limits) > 0.99 for band in bands)
    if is_beyond:
        bands, limits = [], marks.frame(sure, unsure)
    axes.set_ylim(limits)
    for layer, found in curves:
        values = marks.near(panel.of(found.values), limits)
        marks.draw_curve(axes, found.time, values, layer.style, runs)
    for band in bands:
        lower, upper = marks.near(band.lower, limits), marks.near(band.upper, limits)
        colour = band.layer.style["color"]
        if floods:
            axes.plot(joined([band.time] * 2), joined([lower, upper]), color=colour, **_OUTLINE)
        else:
            axes.fill_between(band.time, lower, upper, color=colour, **_SHADE)
    return "; its band is wider than the panel" * is_beyond


def _spans_decades(data: Floats) -> bool:
    """Noise of a constant size would put some small values below zero. A few zeros may be exact."""
    if len(data) < 5 or data.min() < 0 or np.mean(data == 0) > 0.2:
        return False
    return bool(np.quantile(data[data > 0], 0.1) < _DECADES * data.max())


def _draw_logarithmic(
    axes: Axes,
    panel: _Panel,
    curves: list[tuple[Layer, Trace]],
    bands: list[_Band],
    data: Floats,
    runs: int,
) -> None:
    """What is zero or less lies below the frame."""
    lines = [panel.of(found.values) for _, found in curves]
    low, high = np.exp(marks.frame([np.log(data)], [np.log(line) for line in lines], 0.15))
    for (layer, found), values in zip(curves, lines, strict=True):
        marks.draw_curve(axes, found.time, values.clip(low / 10, high * 10), layer.style, runs)
    for band in bands:
        lower, upper = (edge.clip(low / 10, high * 10) for edge in (band.lower, band.upper))
        axes.fill_between(band.time, lower, upper, color=band.layer.style["color"], **_SHADE)
    log_axis(axes, limits=(low, high))


def _draw_input(
    axes: Axes,
    timeline: Timeline,
    inputs: Inputs,
    column: int,
    horizon: float,
    colours: tuple[str, ...],
) -> None:
    """As the fit read it between its samples."""
    kind, times, values = inputs.kinds[column], [], []
    for run, grid in enumerate(timeline.grids()):
        first, last = grid[0], grid[-1] + (horizon if run == len(timeline.spans) - 1 else 0.0)
        known = inputs.series(run, column)[0]
        time = np.r_[first, known[(known > first) & (known < last)], last]
        if kind == "smooth":
            time = np.union1d(time, grid)
        times.append(timeline.drawn(time, run))
        values.append(inputs.at(time, run)[:, column])
    style: Look = {"drawstyle": "steps-post" if kind == "hold" else "default"}
    for time, value, colour in zip(times, values, colours, strict=False):
        axes.plot(time, value, color=colour, **style)
    if others := times[len(colours) :]:
        style |= {"color": PALE, "linewidth": 0.6, "zorder": 1.5} if colours else {"color": GREEN}
        axes.plot(joined(others), joined(values[len(colours) :]), **style)
