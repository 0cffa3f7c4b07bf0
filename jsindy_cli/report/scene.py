"""A stored result as the curves that its figures draw."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices
from jsindy_cli.core.types.inputs import Inputs
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.sensors import outputs
from jsindy_cli.data.run_model import Conditions, jumps_in
from jsindy_cli.equations.model import Model, ModelSpec
from jsindy_cli.report.timeline import Timeline, joined
from jsindy_cli.store.fit_file import StoredFit
from jsindy_cli.store.records import Curve

Z_95 = 1.959964
_SAME = 0.01  # of their range: curves that differ by less are one to the eye


@dataclass(frozen=True, eq=False)
class Trace:
    """Drawn times and (times, states) values, with NaN between runs, and a band around them."""

    time: Floats
    values: Floats
    lower: Floats | None = None
    upper: Floats | None = None

    def runs(self, most: int) -> list["Trace"]:
        """The first `most` runs one by one, and then any others together."""
        gaps = np.flatnonzero(np.isnan(self.time))[:most]
        parts = (self.time, self.values, self.lower, self.upper)
        pieces = (np.split(part, gaps) for part in parts if part is not None)
        return [Trace(*run) for run in zip(*pieces, strict=True)]


def trace(timeline: Timeline, curves: Iterable[Curve], beyond: float = np.inf) -> Trace | None:
    """What the timeline shows of `curves`, going `beyond` its end."""
    parts: list[list[Floats]] = []
    curves = [curve for curve in curves if curve.run < len(timeline.spans)]
    has_band = any(curve.lower is not None for curve in curves)
    for curve in curves:
        end = timeline.spans[curve.run, 1] + beyond
        shown = timeline.shows(curve.time, curve.run) & (curve.time <= end)
        hidden = timeline.hides(curve.time[shown], curve.run)[:, None]
        band = [np.nan * curve.values if e is None else e for e in (curve.lower, curve.upper)]
        lines = (np.where(hidden, np.nan, line[shown]) for line in (curve.values, *band * has_band))
        parts.append([timeline.drawn(curve.time[shown], curve.run), *lines])
    return Trace(*map(joined, zip(*parts, strict=True))) if parts else None


def output_curves(
    model: Model, curves: Iterable[Curve], inputs: Inputs | None, derivative: int = 0
) -> list[Curve]:
    """With a column for each output. Curves that lack the `derivative` are left out."""
    spec, found = model.spec, []
    for curve in curves:
        first = derivative * len(spec.states)
        if not derivative:
            found.append(
                replace(curve, values=outputs(model, curve.time, curve.values, inputs, curve.run))
            )
        elif curve.values.shape[1] > first:
            found.append(Curve(curve.time, _as_outputs(spec, curve.values[:, first:]), curve.run))
    return found


def _as_outputs(spec: ModelSpec, values: Floats) -> Floats:
    sensors = (0, 0), (0, len(spec.structure.sensors))
    return np.pad(values[:, : len(spec.declared)], sensors, constant_values=np.nan)


def event_times(
    timeline: Timeline, model: Model, curves: Iterable[Curve], records: Inputs | None
) -> Floats:
    """The drawn times of the events within `curves`, in any run."""
    found: list[Floats] = [np.empty(0)]
    for curve in curves if model.spec.structure.events else ():
        if curve.run < len(timeline.spans) and len(curve.time):
            conditions = Conditions(
                run=curve.run, records=records, origin=timeline.spans[curve.run, 0]
            )
            time = jumps_in(
                model.spec,
                model.parameters,
                curve.values[0],
                conditions,
                (curve.time[0], curve.time[-1]),
            ).time
            found.append(
                timeline.drawn(time[(time >= curve.time[0]) & (time <= curve.time[-1])], curve.run)
            )
    return np.unique(np.concatenate(found))


def measured_states(rows: Observations) -> Indices:
    """For each channel, the state that it reads directly, or -1 for any other measurement."""
    direct = (np.count_nonzero(rows.matrix, axis=1) == 1) & (rows.matrix.sum(axis=1) == 1)
    return np.where(direct, rows.matrix.argmax(axis=1), -1)


class Scene:
    def __init__(self, stored: StoredFit) -> None:
        self.stored = stored
        self.model, self.inputs = stored.fit.model, stored.observations.inputs
        self.states = self.model.spec.declared
        self.timeline = Timeline.of_fit(stored)
        self._grids = list(enumerate(self.timeline.grids()))
        self._time = joined(self.timeline.drawn(grid, run) for run, grid in self._grids)

    def estimate(self, derivative: int = 0) -> Trace:
        trajectory = self.stored.fit.trajectory
        if derivative or not self.model.spec.structure.sensors:
            values = joined(trajectory(grid, derivative, run) for run, grid in self._grids)
            values = _as_outputs(self.model.spec, values)
        else:
            values = joined(
                curve.values for curve in output_curves(self.model, self._curves, self.inputs)
            )
        values[self.timeline.gaps.hide(self._time)] = np.nan
        return Trace(self._time, values)

    @cached_property
    def _curves(self) -> list[Curve]:
        trajectory, orders = self.stored.fit.trajectory, range(self.model.spec.order)
        return [
            Curve(grid, np.hstack([trajectory(grid, k, run) for k in orders]), run)
            for run, grid in self._grids
        ]

    def readings(self, values: Floats, channels: tuple[str, ...]) -> Floats:
        """From (times, outputs) to what those `channels` read."""
        rows, count = self.stored.observations, len(self.states)
        sensed = {name: count + k for k, (name, _) in enumerate(self.model.spec.structure.sensors)}
        columns = []
        for name in channels:
            weights = rows.matrix[rows.channels.index(name), :count]
            used = np.flatnonzero(weights)
            columns.append(
                values[:, sensed[name]] if name in sensed else values[:, used] @ weights[used]
            )
        return np.transpose(columns)

    def events(self) -> Floats:
        forecast, records = self.stored.forecast, self.stored.observations.records
        if not self.model.spec.structure.events:
            return np.empty(0)
        return event_times(
            self.timeline,
            self.model,
            [*self._curves, *([forecast] if forecast else [])],
            records,
        )

    def banded_estimate(self) -> Trace:
        values = self.estimate().values
        reach = Z_95 * joined(self.stored.fit.trajectory.std(g, run) for run, g in self._grids)
        reach = _as_outputs(self.model.spec, reach)
        below, above = reach.copy(), reach.copy()
        # A sensor takes the free run's band, and so does a state if that run is the estimate.
        runs = joined(np.full(len(grid), run) for run, grid in self._grids)
        time = joined(grid for _, grid in self._grids)
        for curve in output_curves(self.model, self.stored.free_run, self.inputs):
            if curve.lower is None or curve.upper is None:
                continue
            own = (runs == curve.run) & (time >= curve.time[0]) & (time <= curve.time[-1])
            for j, middle in enumerate(curve.values.T):
                apart = np.abs(np.interp(time[own], curve.time, middle) - values[own, j])
                if j >= len(self.states) or not (apart > _SAME * np.ptp(middle)).any():
                    below[own, j] = np.interp(time[own], curve.time, middle - curve.lower[:, j])
                    above[own, j] = np.interp(time[own], curve.time, curve.upper[:, j] - middle)
        return Trace(self._time, values, values - below, values + above)

    @cached_property
    def horizon(self) -> float:
        """How far past the data the figures go: not so far that the data are squeezed."""
        forecast = self.stored.forecast
        if forecast is None or forecast.run >= len(self.timeline.spans):
            return 0.0
        curve, most = forecast, (0.5 if self.timeline.gaps else 3) * self.timeline.length
        end = curve.time.max(initial=-np.inf) if curve.diverged_at is None else curve.diverged_at
        return float(np.clip(end - self.timeline.spans[curve.run, 1], 0, most))

    def forecast(self, derivative: int = 0) -> Trace | None:
        curve = self.stored.forecast
        if curve is None or not self.horizon or not len(curve.time):
            return None
        curves = output_curves(self.model, [curve], self.inputs, derivative)
        return trace(self.timeline, curves, self.horizon * (1 + 1e-9))

    def truth(self, derivative: int = 0, beyond: float = 0.0) -> Trace | None:
        """In the fit's states, NaN for one that the true system lacks."""
        found = self._truth(derivative, beyond)
        if found is None:
            return None
        scale, offset = self._alignment
        return Trace(found.time, found.values * scale + (0.0 if derivative else offset))

    @cached_property
    def rescaled(self) -> Indices:
        """The hidden states whose scale is arbitrary, so that their truth is drawn to match."""
        count = len(self.states)
        arbitrary = any(notice.code == "hidden_scale" for notice in self.stored.fit.warnings)
        return np.flatnonzero(
            self.stored.observations.hidden[:count] & arbitrary & (self.true_index[:count] >= 0)
        )

    @cached_property
    def true_index(self) -> Indices:
        """Each output's place among the true system's, by name or else by position; or -1."""
        if self.stored.truth is None:
            return np.full(len(self.model.spec.outputs), -1)
        true, own = self.stored.truth.model.spec, self.model.spec.outputs
        spare = iter(j for j, name in enumerate(true.declared) if name not in own)
        places = [
            true.outputs.index(name)
            if name in true.outputs
            else next(spare, -1)
            if name in self.states
            else -1
            for name in own
        ]
        return np.array(places)

    def _truth(self, derivative: int, beyond: float) -> Trace | None:
        truth = self.stored.truth
        if truth is None:
            return None
        found = trace(
            self.timeline, output_curves(truth.model, truth.curves, self.inputs, derivative), beyond
        )
        if found is None:
            return None
        values = np.where(self.true_index >= 0, found.values[:, self.true_index], np.nan)
        return Trace(found.time, values)

    @cached_property
    def _alignment(self) -> tuple[Floats, Floats]:
        scale, offset = np.ones(len(self.true_index)), np.zeros(len(self.true_index))
        for state in self.rescaled:
            assert self.stored.truth is not None
            curve = self.stored.truth.curves[0]
            first, last = self.stored.observations.spans[curve.run]
            inside = (curve.time >= first) & (curve.time <= last)
            values = output_curves(self.stored.truth.model, [curve], self.inputs)[0].values
            true = values[inside, self.true_index[state]]
            estimate = self.stored.fit.trajectory(curve.time[inside], 0, curve.run)[:, state]
            design = np.column_stack([true, np.ones_like(true)])
            scale[state], offset[state] = np.linalg.lstsq(design, estimate)[0]
        return scale, offset
