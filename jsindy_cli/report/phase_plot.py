"""The phase portrait of the model, beside that of the true system where it is known."""

import numpy as np
from matplotlib.axes import Axes

from jsindy_cli.arrays import Floats
from jsindy_cli.report import marks
from jsindy_cli.report.scene import Scene, Trace, measured_states
from jsindy_cli.report.style import SKY, Look, Plot, Sheet
from jsindy_cli.report.text import derivative_name
from jsindy_cli.report.timeline import joined
from jsindy_cli.store.records import Curve

Coordinate = tuple[int, int]  # a state, and the order of its derivative
Path = tuple[Floats, Floats]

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
    if stored.portrait is not None:
        model_orbits = _orbits(stored.portrait.model, [k * count + i for i, k in plane])
        if stored.truth is not None and not any(i in scene.rescaled for i, _ in plane):
            width = len(stored.truth.model.library.states)
            columns = [k * width + scene.true_index[i] for i, k in plane]
            true_orbits = _orbits(stored.portrait.truth, columns)
    limits = [
        marks.frame(
            [estimate[j], truth[j], data[j]], [forecast[j], model_orbits[j], true_orbits[j]]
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
    sheet.title(sheet.axes[-1], "Fitted model")
    draw(sheet.axes[-1], model_orbits, _ORBIT)
    draw(sheet.axes[-1], forecast, marks.FORECAST | {"linewidth": 1.0})
    draw(sheet.axes[-1], estimate, marks.ESTIMATE)
    for axes in sheet.axes:
        marks.draw_data(axes, *data)
        axes.set(xlim=limits[0], ylim=limits[1])
        sheet.label(axes, *(derivative_name(scene.states[i], k) for i, k in plane))
    sheet.legend()
    return Plot("phase", "The phase portrait.", sheet.figure)


def _plane(scene: Scene) -> tuple[Coordinate, Coordinate]:
    """Measured states come first, since a hidden one has no scale of its own."""
    hidden = scene.stored.observations.hidden
    seen = np.flatnonzero(~hidden).tolist()
    if scene.stored.fit.model.library.order > 1 or len(hidden) == 1:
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
