"""The phase portrait of the model, beside that of the true system where it is known."""

import numpy as np
from matplotlib.axes import Axes

from jsindy_cli.common.arrays import Floats
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.model import Model, variable
from jsindy_cli.report import marks
from jsindy_cli.report.scene import Scene, Trace, measured_states
from jsindy_cli.report.style import PALE, SKY, Look, Plot, Sheet
from jsindy_cli.report.text import derivative_name
from jsindy_cli.report.timeline import joined
from jsindy_cli.store.records import Curve

Coordinate = tuple[int, int]  # a state, and the order of its derivative
Path = tuple[Floats, Floats]

_ARROWS = 15  # along each side
_FLOW: Look = {"color": PALE, "pivot": "mid", "width": 0.003, "headwidth": 4.5, "zorder": 0}
_ORBIT = {"label": "other starts", "color": SKY, "linewidth": 0.7, "zorder": 1}


def phase_plot(scene: Scene) -> Plot:
    stored = scene.stored
    plane = _plane(scene)
    count, runs = len(scene.states), len(scene.timeline.spans)
    estimate = _path(plane, [scene.estimate(order) for _, order in plane])
    forecast = _path(plane, [scene.forecast(order) for _, order in plane])
    truth = _path(plane, [scene.truth(order, scene.horizon) for _, order in plane])
    data = _data(scene, plane)
    model_orbits = true_orbits = _nothing()
    width = len(stored.truth.model.spec.states) if stored.truth else 0
    columns = [k * count + i for i, k in plane]
    true_columns = [k * width + scene.true_index[i] for i, k in plane]
    if stored.portrait is not None:
        model_orbits = _orbits(stored.portrait.model, columns)
        if not len(scene.rescaled):
            true_orbits = _orbits(stored.portrait.truth, true_columns)
    limits = [
        marks.frame(
            [estimate[j], truth[j], data[j]], [forecast[j], model_orbits[j], true_orbits[j]], 0.25
        )
        for j in (0, 1)
    ]

    def draw(axes: Axes, path: Path, style: Look) -> None:
        x, y = (marks.near(path[j], limits[j]) for j in (0, 1))
        marks.draw_curve(axes, x, y, style, runs)

    known = bool(np.isfinite(truth[0] + truth[1]).any())
    sheet = Sheet(2, 2, (3.8, 3.6)) if known else Sheet(1, 1, (5.2, 4.4))
    if known:
        sheet.title(sheet.axes[0], "True system")
        draw(sheet.axes[0], true_orbits, _ORBIT)
        draw(
            sheet.axes[0], truth, marks.TRUTH | {"color": "#6e7781", "linewidth": 1.3, "zorder": 3}
        )
        if stored.truth is not None and not len(scene.rescaled):
            _draw_flow(sheet.axes[0], stored.truth.model, true_columns, limits)
    sheet.title(sheet.axes[-1], "Fitted model")
    _draw_flow(sheet.axes[-1], stored.fit.model, columns, limits)
    draw(sheet.axes[-1], model_orbits, _ORBIT)
    draw(sheet.axes[-1], forecast, marks.FORECAST | {"linewidth": 1.0})
    draw(sheet.axes[-1], estimate, marks.ESTIMATE)
    for axes in sheet.axes:
        marks.draw_data(axes, *data)
        axes.set(xlim=limits[0], ylim=limits[1])
        sheet.label(axes, *(derivative_name(scene.states[i], k) for i, k in plane))
    sheet.legend()
    return Plot("phase", "The phase portrait. Any arrows show the direction of flow.", sheet.figure)


def _draw_flow(
    axes: Axes, model: Model, columns: list[int], limits: list[tuple[float, float]]
) -> None:
    """Arrows of one length, where a point of the plane is all that sets the direction."""
    field = Field.of(model.spec)
    if (
        field.states * field.order != 2
        or field.inputs
        or model.spec.per_run
        or sorted(columns) != [0, 1]
    ):
        return
    if any(side.has(variable(2)) for side in model.expressions()):  # time
        return
    grid = np.meshgrid(*(np.linspace(*ends, 2 * _ARROWS + 1)[1::2] for ends in limits))
    points = np.zeros((_ARROWS, _ARROWS, field.variables))
    points[..., columns] = np.stack(grid, axis=-1)
    highest = field.rates(points, model.coefficients, model.parameters)
    rates = np.concatenate([points[..., field.states : 2], highest], axis=-1)[..., columns]
    spans = np.ptp(limits, axis=1)
    lengths = np.linalg.norm(rates / spans, axis=-1, keepdims=True)
    across, up = np.moveaxis(np.ma.masked_invalid(0.55 / _ARROWS * rates / lengths), -1, 0)
    axes.quiver(*grid, across, up, angles="xy", scale_units="xy", scale=1, **_FLOW)


def _plane(scene: Scene) -> tuple[Coordinate, Coordinate]:
    """Measured states come first, since a hidden one has no scale of its own."""
    hidden = scene.stored.observations.hidden[: len(scene.states)]
    seen = np.flatnonzero(~hidden | hidden.all()).tolist()
    if scene.model.spec.orders[seen[0]] > 1 or len(hidden) == 1:
        return (seen[0], 0), (seen[0], 1)
    others = seen[1:3] or np.flatnonzero(hidden)[:1].tolist()
    return (seen[0], 0), (others[-1], 0)


def _nothing() -> Path:
    return np.empty(0), np.empty(0)


def _path(plane: tuple[Coordinate, Coordinate], traces: list[Trace | None]) -> Path:
    across, up = traces
    if across is None or up is None:
        return _nothing()
    return across.values[:, plane[0][0]], up.values[:, plane[1][0]]


def _orbits(curves: tuple[Curve, ...], columns: list[int]) -> Path:
    parts = [curve.values[:, columns] for curve in curves if curve.values.shape[1] > max(columns)]
    if not parts:
        return _nothing()
    points = joined(parts)
    return points[:, 0], points[:, 1]


def _data(scene: Scene, plane: tuple[Coordinate, Coordinate]) -> Path:
    """The moments at which both coordinates were measured."""
    rows = scene.stored.observations
    if plane[1][1]:
        return _nothing()
    moment = np.cumsum(np.r_[False, (np.diff(rows.time) != 0) | (np.diff(rows.run) != 0)])
    state = np.where(
        scene.timeline.shows(rows.time, rows.run), measured_states(rows)[rows.channel], -1
    )
    state[scene.stored.fit.discounted] = -1
    points = np.full((2, moment[-1] + 1), np.nan)
    for point, (index, _) in zip(points, plane, strict=True):
        point[moment[state == index]] = rows.value[state == index]
    points = points[:, ~np.isnan(points).any(axis=0)]
    return points[0], points[1]
