"""Solve a model from each stop to the next, and through its delays by the method of steps."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.common.errors import NumericalError
from jsindy_cli.core.types.constants import evaluated, first_columns, lags, with_initial
from jsindy_cli.core.types.events import EventTable, Jumps, jumped, time_tolerance
from jsindy_cli.core.types.inputs import Inputs
from jsindy_cli.core.types.path import undelayed
from jsindy_cli.core.types.switches import switch_arguments
from jsindy_cli.core.types.trajectory import Trajectory
from jsindy_cli.data.integrate import Flow, IntegratorSettings, Solution, integrate
from jsindy_cli.data.rest import first_rest, last_rest
from jsindy_cli.equations.conditions import margin
from jsindy_cli.equations.model import Model, ModelSpec

# A delayed state is a spline through this many points of each stretch at first. They are doubled
# until half of them would do, to this share of the state's size.
_POINTS, _MOST_POINTS, _SPLINE_ERROR = 33, 4097, 1e-6
_MOST_STRETCHES = 5000  # a shorter delay than this allows reads the latest state in its place
# A condition is looked at so often in a run, and beside that at each time that is asked for.
_LOOKS = 1000
_STRETCH_STEPS = 200  # what a stretch counts for against `max_steps`, by the time that it takes


@dataclass(frozen=True, eq=False)
class Conditions:
    """What drives one run. Before it starts, the state follows `history`, or else stands still."""

    inputs: Inputs | None = None
    run: int = 0
    records: Inputs | None = None
    history: Trajectory | None = None
    origin: float | None = None  # when the run began, if that was before the solution does
    rests: float | None = None  # the time that stands for infinity

    def drive(self, time: float) -> Floats:
        """The inputs, and then time itself."""
        return np.append(
            [] if self.inputs is None else self.inputs.at(np.array([time]), self.run), time
        )

    @property
    def columns(self) -> Floats:
        """As initial values and timed events read them."""
        return first_columns(self.records and self.records.of_runs(np.array([self.run])), 1)[:, 0]


def opened(
    model: Model, state: Floats, conditions: Conditions, span: tuple[float, float]
) -> Floats:
    """`state`, with what the model gives of a run's start."""
    state = with_initial(model.spec, model.parameters, state, conditions.columns)
    if model.spec.structure.steady:
        length = span[1] - span[0] or 1.0
        state = first_rest(model, state, conditions.drive(span[0]), conditions.columns, length)
        if np.isnan(state).any():
            raise NumericalError("The model does not come to rest, so it has no steady start.")
    return state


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
    if conditions.rests is not None and time[-1] >= conditions.rests:
        found = run_model(
            flow, start, time, settings, replace(conditions, rests=None), scale, after_events
        )
        if found.stopped_at is None:
            drive, length = conditions.drive(time[-1]), time[-1] - time[0]
            found.values[time >= conditions.rests] = last_rest(
                flow.model, found.values[-1], drive, length
            )
        return found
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
        self.stops, self.tiny = stops[:, 0], float(time_tolerance(time[:1], time[-1:])[0])
        self.inputs = conditions.inputs and conditions.inputs.of_runs(np.array([conditions.run]))
        sizes = np.abs(start)
        for done in np.unique(self.jumps.event, return_index=True)[1]:
            sizes = np.fmax(sizes, np.abs(self._jumped(done, start, time[0])))
        waiting = [(k, e.when) for k, e in enumerate(spec.structure.events) if e.when is not None]
        self.triggers, self.margins = [k for k, _ in waiting], [margin(when) for _, when in waiting]
        self.scale = sizes if scale is None else scale
        self.delays = list(zip(spec.structure.delays, lags(spec, flow.parameters), strict=True))
        self.state_lags = [lag for delay, lag in self.delays if delay.variable < len(start)]
        self.begins: list[float] = []
        self.splines: list[Any] = []

    def solve(self, settings: IntegratorSettings, after_events: bool) -> Solution:
        time, jumps, tiny = self.time, self.jumps, self.tiny
        values, state, now = np.empty((len(time), len(self.start))), self.start, float(time[0])
        done = int(np.searchsorted(jumps.time, now + (tiny if after_events else -tiny)))
        solution = Solution(time[:1], state[None], "tsit5")
        holds = self._holding(time[:1], state[None])[0]
        for _ in range(settings.max_steps // _STRETCH_STEPS + 1):
            while done < len(jumps.time) and jumps.time[done] <= now + tiny:
                state, done = self._jumped(done, state, now), done + 1
            for _ in self.triggers:
                # One event may make another's condition true.
                due, holds = (
                    (found := self._holding(np.array([now]), state[None])[0]) & ~holds,
                    found,
                )
                for event in np.array(self.triggers)[due]:
                    state = self._changed(event, self.conditions.columns, state, now)
            values[np.abs(time - now) <= tiny] = state
            if now >= time[-1] - tiny:
                return Solution(time, values, solution.method)
            end = self._next_stop(now)
            wanted = (time > now + tiny) & (time < end - tiny)
            solution = self._stretch(
                state, np.r_[now, time[wanted], self._looks(now, end), end], settings
            )
            if self.triggers:
                solution, holds = self._until_triggered(solution, holds, settings)
                end = end if solution.stopped_at is not None else float(solution.time[-1])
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

    def _variables(self, time: Floats, states: Floats) -> Floats:
        drive = [] if self.inputs is None else [self.inputs.at(time + self.tiny)]
        return undelayed(self.spec, np.column_stack([states, *drive, time]))

    def _changed(self, event: int, columns: Floats, state: Floats, now: float) -> Floats:
        variables = self._variables(np.array([now]), state[None])[0]
        return jumped(self.spec, event, self.flow.parameters, variables, columns)

    def _jumped(self, index: int, state: Floats, now: float) -> Floats:
        return self._changed(self.jumps.event[index], self.jumps.columns[index], state, now)

    def _holding(self, time: Floats, states: Floats) -> Mask:
        """(times, conditions)"""
        variables, columns = self._variables(time, states), self.conditions.columns
        return evaluated(self.spec, self.margins, self.flow.parameters, variables, columns) > 0

    def _looks(self, now: float, end: float) -> Floats:
        """They are closest just after `now`, when a ball that bounces ever lower is in the air."""
        if not self.triggers:
            return np.zeros(0)
        step = np.ptp(self.time) / _LOOKS
        looks = now + step * np.append(2.0 ** np.arange(-16, 0), np.arange(1, _LOOKS))
        return looks[looks < end]

    def _until_triggered(
        self, solution: Solution, holds: Mask, settings: IntegratorSettings
    ) -> tuple[Solution, Mask]:
        """Up to the moment when a condition has just become true, and those that held before."""
        holding = np.vstack([holds, self._holding(solution.time, solution.values)[1:]])
        if not len(found := np.flatnonzero((holding[1:] & ~holding[:-1]).any(axis=1))):
            return solution, holding[-2:][0] & holding[-1]
        last, holds = found[0], holding[found[0]]
        time, states = solution.time[last : last + 2], solution.values[last : last + 2]
        while time[1] - time[0] > self.tiny / 100 + 100 * np.spacing(time[1]):
            fine = np.linspace(time[0], time[1], _POINTS)
            drive = self._drive(fine, states[0])
            values = integrate(self.flow, states[0], fine, settings, drive, 0, self.scale).values
            is_late = (self._holding(fine[: len(values)], values) & ~holds).any(axis=1)
            if not (late := int(is_late.argmax())):
                break
            time, states = fine[late - 1 : late + 1], values[late - 1 : late + 1]
        kept = slice(last + 1)
        whole = (
            np.append(solution.time[kept], time[1]),
            np.vstack([solution.values[kept], states[1]]),
        )
        return Solution(*whole, solution.method), holds

    def _next_stop(self, now: float) -> float:
        """Or where a delayed state is not known yet."""
        first, last = self.time[[0, -1]]
        known = now + max(min(self.state_lags, default=np.inf), (last - first) / _MOST_STRETCHES)
        return float(
            min(self.stops[self.stops.searchsorted(now + self.tiny, "right")], known, last)
        )

    def _stretch(self, state: Floats, time: Floats, settings: IntegratorSettings) -> Solution:
        time = np.unique(time)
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
