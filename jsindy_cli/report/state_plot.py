"""The states over time: data, estimate, free run, truth and forecast."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.colors import to_rgb

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.sensors import in_states_of
from jsindy_cli.equations.model import Model
from jsindy_cli.report import marks
from jsindy_cli.report.scene import Scene, Trace, event_times, output_curves, trace
from jsindy_cli.report.state_panels import Layer, state_sheet
from jsindy_cli.report.style import COLOURS, MUTED, PALE, PURPLE, VERMILLION, Look, Plot, Sheet
from jsindy_cli.report.text import shortened
from jsindy_cli.report.timeline import Timeline, cycles
from jsindy_cli.store.data_file import StoredData
from jsindy_cli.store.records import Curve

# Vermillion is the forecast's. The last three are Tol's wine, olive and indigo.
_RUN_COLOURS = (*(c for c in COLOURS if c != VERMILLION), "#882255", "#999933", "#332288")
_BACKGROUND: Look = {"label": "other runs", "color": PALE, "linewidth": 0.6, "zorder": 1.5}
_POINT: Look = {"linestyle": "none", "markersize": 4.5, "zorder": 4.2}
_RESTART = _POINT | {"label": "restart", "marker": "D", "markerfacecolor": "white"}
# More marks than this would hide the curve that they are on.
_MOST_RESTARTS = 60
_TESTED: Look = marks.ESTIMATE | {"label": "prediction", "color": PURPLE}
_HALF = 5.2  # inches, of a panel that has the test record beside it


def state_plot(scene: Scene) -> Plot:
    stored, runs = scene.stored, len(scene.timeline.spans)
    titles = [
        f"{name} (hidden; the truth is rescaled to match)" if i in scene.rescaled else name
        for i, name in enumerate(scene.states)
    ]
    colours = _RUN_COLOURS[:runs] if runs > 1 else ()
    layers = [
        Layer(scene.truth(beyond=scene.horizon), marks.TRUTH),
        *_estimate_layers(scene, colours),
        *_free_run_layers(scene, colours),
        Layer(scene.forecast(), marks.FORECAST, sure=False),
    ]
    rows, odd = stored.observations, stored.fit.discounted
    sheet = state_sheet(
        scene.timeline,
        titles,
        layers,
        rows,
        odd,
        scene.horizon,
        colours,
        _sensors(scene.model),
        partial(Sheet.stacked, width=_HALF if stored.test else None),
    )
    _mark_events(sheet, scene.events())
    if stored.test is not None:
        _draw_test(sheet, stored.test, rows)
    _finish(sheet, scene)
    model = "free run (dashed) and forecast" if stored.free_run else "forecast"
    caption = f"The data, the estimated states and the model's {model}. Bands are 95 % intervals."
    caption += " On the right is the free run on the test record." * (stored.test is not None)
    return Plot("states", caption, sheet.figure)


def _draw_test(sheet: Sheet, test: StoredData, fitted: Observations) -> None:
    """Beside the fit's panels, each of which it matches."""
    rows = test.observations
    assert rows is not None
    # It may lack a column of the fit's, and may measure a state that was hidden there.
    places = {name: c for c, name in enumerate(fitted.channels)}
    channel = np.array([places.get(name, -1) for name in rows.channels])[rows.channel]
    rows = replace(
        rows,
        channels=fitted.channels,
        matrix=fitted.matrix,
        channel=np.maximum(channel, 0),
        value=np.where(channel >= 0, rows.value, np.nan),
    )
    side = _data_sheet(replace(test, observations=rows), _TESTED, lambda _: sheet.beside(1, _HALF))
    for axes in side.axes:
        side.title(axes, f"test record: {axes.get_title('left')}")


def _estimate_layers(scene: Scene, colours: tuple[str, ...]) -> list[Layer]:
    """Runs beyond the `colours` are a grey background, with no band."""
    estimate = scene.banded_estimate()
    if not colours:
        return [Layer(estimate, marks.ESTIMATE)]
    runs, labels = estimate.runs(len(colours)), scene.stored.observations.runs
    layers = [
        Layer(run, marks.ESTIMATE | {"color": colour, "label": _run_label(label)})
        for run, colour, label in zip(runs, colours, labels, strict=False)
    ]
    return layers + [Layer(Trace(r.time, r.values), _BACKGROUND) for r in runs[len(colours) :]]


def _free_run_layers(scene: Scene, colours: tuple[str, ...]) -> list[Layer]:
    """In a darker shade of each run's colour, so that it shows where it lies on the estimate."""
    # Their bands are drawn as the estimate's.
    bare = (replace(curve, lower=None, upper=None) for curve in scene.stored.free_run)
    curves = output_curves(scene.model, bare, scene.inputs)

    def layer(own: list[Curve], style: Look) -> Layer:
        return Layer(trace(scene.timeline, own), style, sure=False)

    if not curves:
        return []
    if colours:
        style = marks.FREE_RUN | {"linewidth": 1.1}
        layers = [
            layer([c for c in curves if c.run == run], style | {"color": _darker(colour)})
            for run, colour in enumerate(colours)
        ]
        others = [curve for curve in curves if curve.run >= len(colours)]
        layers.append(layer(others, style | _BACKGROUND | {"label": "_other free runs"}))
    else:
        layers = [layer(list(curves), marks.FREE_RUN)]
    restarts = [
        Curve(curve.time[:1], curve.values[:1], curve.run)
        for curve in curves
        if scene.timeline.spans[curve.run, 0] < curve.time[0] and curve.run < max(len(colours), 1)
    ]
    if len(restarts) <= _MOST_RESTARTS:
        colour = MUTED if colours else marks.FREE_RUN["color"]
        layers.append(layer(restarts, _RESTART | {"color": colour}))
    return layers


def _darker(colour: str) -> tuple[float, ...]:
    return tuple(0.5 * part for part in to_rgb(colour))


def _run_label(label: str) -> str:
    return f"run {label}" if label.isdigit() else f" {shortened(label, 18)}"


def overlay_plot(name: str, scenes: Mapping[str, Scene]) -> Plot:
    """Fits of the same data, by their labels. Those with unlike states show what was measured."""
    longest = max(scenes.values(), key=lambda scene: scene.horizon)
    rows, titles, sensors = longest.stored.observations, longest.states, _sensors(longest.model)
    is_alike = len({scene.model.spec.outputs for scene in scenes.values()}) == 1

    def shown(scene: Scene, found: Trace | None) -> Trace | None:
        if found is None or is_alike:
            return found and Trace(found.time, found.values)
        return Trace(found.time, scene.readings(found.values, rows.channels))

    if not is_alike:
        titles, sensors = rows.channels, ()
        rows = replace(rows, states=rows.channels, matrix=np.eye(len(rows.channels)))
    layers = [Layer(shown(longest, longest.truth(beyond=longest.horizon)), marks.TRUTH)]
    for (label, scene), colour in zip(scenes.items(), COLOURS, strict=False):
        style = marks.ESTIMATE | {"label": f" {shortened(label, 36)}", "color": colour}
        layers.append(Layer(shown(scene, scene.estimate()), style))
        layers.append(Layer(shown(scene, scene.forecast()), style | {"linestyle": "--"}, False))
    sheet = state_sheet(
        longest.timeline, list(titles), layers, rows, horizon=longest.horizon, sensors=sensors
    )
    _finish(sheet, longest)
    caption = "Each fit's estimated states and, dashed, its forecast."
    left_out = f" The first {len(COLOURS)} fits are shown." * (len(scenes) > len(COLOURS))
    return Plot(name, caption + left_out, sheet.figure)


def _finish(sheet: Sheet, scene: Scene) -> None:
    """The time axis through the forecast, and the legend."""
    timeline, forecast = scene.timeline, scene.stored.forecast
    first, last = timeline.limits
    if forecast is not None and scene.horizon:
        curve = forecast
        start = timeline.spans[curve.run, 1] - timeline.shifts[curve.run]
        last = max(last, start + scene.horizon)
        if len(timeline.spans) == 1:
            for axes in sheet.axes:
                axes.axvline(start, color=MUTED, linewidth=0.7, linestyle=(0, (2, 3)))
        if curve.diverged_at is not None:
            moment = curve.diverged_at - timeline.shifts[curve.run]
            last = _mark_divergence(sheet, moment, last - timeline.length - scene.horizon, last)
    sheet.share_time(timeline, (first, last))
    sheet.legend()


def data_plot(stored: StoredData) -> Plot:
    style = marks.ESTIMATE | {"label": "model" if stored.prediction else "truth"}
    sheet = _data_sheet(stored, style, Sheet.stacked)
    sheet.legend()
    return Plot("data", "The simulated states, and any measurements of them.", sheet.figure)


def _data_sheet(stored: StoredData, style: Look, sheet_for: Callable[[int], Sheet]) -> Sheet:
    simulation, rows = stored.prediction or stored.truth, stored.observations
    if simulation is not None:
        states = simulation.model.spec.declared
        if rows is not None and simulation.model.spec.structure:
            rows = in_states_of(simulation.model.spec, rows)
    else:
        assert rows is not None, "there is nothing to draw"
        states = rows.states
    solved = [curve for curve in simulation.curves if len(curve.time)] if simulation else []
    spans = np.zeros((1, 2)) if rows is None else rows.spans
    if rows is None and solved:
        spans = np.array([curve.time[[0, -1]] for curve in solved])
    swings = max((cycles(curve.values[:, : len(states)]) for curve in solved), default=0.0)
    timeline = Timeline.of(spans, stored.time_axis, swings)
    if rows is not None and not timeline.note:
        timeline = replace(timeline, log_from=Timeline.of_rows(rows, stored.time_axis).log_from)
    sure = all(curve.diverged_at is None for curve in solved)
    curves = output_curves(simulation.model, solved, stored.drive) if simulation else []
    sensors = _sensors(simulation.model) if simulation else ()
    layers = [Layer(trace(timeline, curves), style, sure)]
    sheet = state_sheet(timeline, list(states), layers, rows, sensors=sensors, sheet_for=sheet_for)
    if simulation is not None:
        _mark_events(sheet, event_times(timeline, simulation.model, solved, stored.records))
    first, last = timeline.limits
    for curve in solved[: len(timeline.spans)]:
        last = max(last, float(timeline.drawn(curve.time, curve.run)[-1]))
        if curve.diverged_at is not None:
            moment = curve.diverged_at - timeline.shifts[curve.run]
            last = _mark_divergence(sheet, moment, first, last)
    sheet.share_time(timeline, (first, last))
    return sheet


def _sensors(model: Model) -> tuple[str, ...]:
    return tuple(name for name, _ in model.spec.structure.sensors)


def _mark_events(sheet: Sheet, time: Floats) -> None:
    for axes in sheet.axes if len(time) else ():
        foot = axes.get_xaxis_transform()
        axes.plot(time, np.zeros(len(time)), transform=foot, **marks.EVENT)


def _mark_divergence(sheet: Sheet, moment: float, first: float, last: float) -> float:
    """Returns the end of a time axis that has room for the mark."""
    if moment > last + 0.01 * (last - first):
        return last
    for axes in sheet.axes:
        axes.axvline(moment, color=VERMILLION, linestyle=":", label="diverges")
    return max(last, moment + 0.03 * (moment - first))
