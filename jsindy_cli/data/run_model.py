"""Solve a model from each stop to the next, and through its delays by the method of steps."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.types.constants import lags
from jsindy_cli.core.types.events import EventTable, Jumps, time_tolerance
from jsindy_cli.core.types.inputs import Inputs
from jsindy_cli.core.types.switches import switch_arguments
from jsindy_cli.core.types.trajectory import Trajectory
from jsindy_cli.data.integrate import Flow, IntegratorSettings, Solution, integrate
from jsindy_cli.equations.model import ModelSpec

# A delayed state is a spline through this many points of each stretch at first. They are doubled
# until half of them would do, to this share of the state's size.
_POINTS, _MOST_POINTS, _SPLINE_ERROR = 33, 4097, 1e-6
_MOST_STRETCHES = 5000  # a shorter delay than this allows reads the latest state in its place
_STRETCH_STEPS = 200  # what a stretch counts for against `max_steps`, by the time that it takes


@dataclass(frozen=True, eq=False)
class Conditions:
    """What drives one run. Before it starts, the state follows `history`, or else stands still."""

    inputs: Inputs | None = None
    run: int = 0
    records: Inputs | None = None
    history: Trajectory | None = None
    origin: float | None = None  # when the run began, if that was before the solution does


def run_model(
    flow: Flow,
    start: Floats,
    time: Floats,
    settings: IntegratorSettings,
    conditions: Conditions,
    scale: Floats | None = None,
    after_events: bool = False,
) -> Solution:
    """As `integrate`. A value at an event's time is that after it, and so may `start` be."""
    spec = flow.spec
    if spec is None or not (
        spec.structure.events or spec.structure.delays or switch_arguments(spec)
    ):
        return integrate(flow, start, time, settings, conditions.inputs, conditions.run, scale)
    return _Stretches(flow, spec, start, time, conditions, scale).solve(settings, after_events)


def jumps_in(
    spec: ModelSpec,
    parameters: Floats,
    state: Floats,
    conditions: Conditions,
    span: tuple[float, float],
) -> Jumps:
    """The events of one run, up to the end of `span` at least."""
    return _event_table(spec, conditions, span).of_run(0, parameters, state)


def _event_table(spec: ModelSpec, conditions: Conditions, span: tuple[float, float]) -> EventTable:
    records, inputs = (
        table and table.of_runs(np.array([conditions.run]))
        for table in (conditions.records, conditions.inputs)
    )
    first = span[0] if conditions.origin is None else conditions.origin
    return EventTable(spec, records, np.array([[first, span[1]]]), inputs)


class _Stretches:
    def __init__(
        self,
        flow: Flow,
        spec: ModelSpec,
        start: Floats,
        time: Floats,
        conditions: Conditions,
        scale: Floats | None,
    ) -> None:
        self.flow, self.spec, self.start, self.time, self.conditions = (
            flow,
            spec,
            start,
            time,
            conditions,
        )
        events = _event_table(spec, conditions, (time[0], time[-1]))
        self.jumps = events.of_run(0, flow.parameters, start)
        _, stops = events.stops(np.zeros(1, int), flow.parameters[:, None], start[:, None])
        self.stops = stops[:, 0]
        sizes = np.maximum(np.abs(start), np.abs(self.jumps.add).max(axis=0, initial=0.0))
        self.scale = sizes if scale is None else scale
        self.tiny = float(time_tolerance(time[:1], time[-1:])[0])
        self.delays = list(zip(spec.structure.delays, lags(spec, flow.parameters), strict=True))
        self.state_lags = [lag for delay, lag in self.delays if delay.variable < len(start)]
        self.inputs = conditions.inputs and conditions.inputs.of_runs(np.array([conditions.run]))
        self.begins: list[float] = []
        self.splines: list[Any] = []

    def solve(self, settings: IntegratorSettings, after_events: bool) -> Solution:
        time, jumps, tiny = self.time, self.jumps, self.tiny
        values, state, now = np.empty((len(time), len(self.start))), self.start, float(time[0])
        done = int(np.searchsorted(jumps.time, now + (tiny if after_events else -tiny)))
        solution = Solution(time[:1], state[None], "tsit5")
        for _ in range(settings.max_steps // _STRETCH_STEPS + 1):
            while done < len(jumps.time) and jumps.time[done] <= now + tiny:
                state, done = jumps.keep[done] * state + jumps.add[done], done + 1
            values[np.abs(time - now) <= tiny] = state
            if now >= time[-1] - tiny:
                return Solution(time, values, solution.method)
            end = self._next_stop(now)
            wanted = (time > now + tiny) & (time < end - tiny)
            solution = self._stretch(state, np.r_[now, time[wanted], end], settings)
            reached = wanted & (time <= solution.time[-1])
            values[reached] = solution.values[np.searchsorted(solution.time, time[reached])]
            if solution.stopped_at is not None:
                kept = time <= max(solution.time[-1], now + tiny)
                return replace(solution, time=time[kept], values=values[kept])
            if solution.method == "kvaerno5":
                settings = replace(settings, method="kvaerno5")
            state, now = solution.values[-1], end
        kept = time < now - tiny
        return Solution(time[kept], values[kept], solution.method, now, out_of_steps=True)

    def _next_stop(self, now: float) -> float:
        """Or where a delayed state is not known yet."""
        first, last = self.time[[0, -1]]
        known = now + max(min(self.state_lags, default=np.inf), (last - first) / _MOST_STRETCHES)
        return float(
            min(self.stops[self.stops.searchsorted(now + self.tiny, "right")], known, last)
        )

    def _stretch(self, state: Floats, time: Floats, settings: IntegratorSettings) -> Solution:
        if not self.state_lags:
            return integrate(
                self.flow, state, time, settings, self._drive(time, state), 0, self.scale
            )
        from scipy.interpolate import make_interp_spline

        count = max(_POINTS, len(self.splines[-1].c) // 2 + 1 if self.splines else 0)
        while True:
            even = np.linspace(time[0], time[-1], count)
            solution = integrate(
                self.flow,
                state,
                np.union1d(time, even),
                settings,
                self._drive(even, state),
                0,
                self.scale,
            )
            if solution.stopped_at is not None:
                return solution
            values = solution.values[np.searchsorted(solution.time, even)]
            errors = np.abs(make_interp_spline(even[::2], values[::2], 5)(even) - values)
            if (
                count >= _MOST_POINTS
                or (errors <= _SPLINE_ERROR * np.abs(values).max(axis=0) + 1e-300).all()
            ):
                self.begins.append(time[0])
                self.splines.append(make_interp_spline(even, values, 5))
                return solution
            count = 2 * count - 1

    def _drive(self, time: Floats, state: Floats) -> Inputs | None:
        """The measured inputs and the delayed variables, over a stretch that begins at `state`."""
        inputs = self.inputs
        if not self.delays:
            return inputs
        series = [inputs.shifted(j) for j in range(len(inputs.names))] if inputs else []
        inside = np.clip(time, time[0] + 2 * self.tiny, time[-1] - 2 * self.tiny)
        for delay, lag in self.delays:
            if delay.variable < len(state):
                past = self._past(delay.variable, inside - lag, time[0], state)
                series.append((np.zeros(len(time), int), time, past, "smooth"))
            elif inputs is not None:
                series.append(inputs.shifted(delay.variable - len(state), lag))
        return Inputs.of_series(self.spec.inputs, series)

    def _past(self, index: int, time: Floats, now: float, state: Floats) -> Floats:
        values, history = np.full(len(time), self.start[index]), self.conditions.history
        stretch = np.searchsorted(self.begins, time, "right") - 1
        if history is not None:
            early = time < self.time[0]
            values[early] = history.past(
                index, time[early], np.full(early.sum(), self.conditions.run)
            )
        for k in np.unique(stretch[stretch >= 0]).tolist():
            values[stretch == k] = self.splines[k](time[stretch == k])[:, index]
        return np.where(time >= now, state[index], values)
