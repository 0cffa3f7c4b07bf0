"""First values for delays and for the times of switches and events, which have many minima.

Delays and switches are drawn widely, and judged by the derivatives of the smoothed data. A search
of the library is scored at its best set of terms: on an orbit, a long polynomial fits at almost any
delay. An event is put where the readings step.
"""

from dataclasses import replace

import numpy as np
import scipy  # which loads `optimize` on first use, and most fits have none
import sympy

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.common.errors import NumericalError
from jsindy_cli.common.text import listed
from jsindy_cli.core.bases.matern import gauss_points
from jsindy_cli.core.bases.splines import DEGREE, sample_points
from jsindy_cli.core.collocation.problem import CollocationProblem
from jsindy_cli.core.collocation.smoothing import Smoothing, fitted_smoothing
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.selection.prior import support_prior
from jsindy_cli.core.selection.quadratic import Quadratic
from jsindy_cli.core.selection.search import Search
from jsindy_cli.core.starts.hidden_states import completions
from jsindy_cli.core.starts.other_solver import Guess
from jsindy_cli.core.starts.parameters import (
    MATCHED_POINTS,
    Matching,
    held_by,
    sized_draws,
    value_names,
)
from jsindy_cli.core.types.coefficient_sizes import usual_coefficients
from jsindy_cli.core.types.constants import guessed, guessing, lags
from jsindy_cli.core.types.constraints import Ranges, timing_names
from jsindy_cli.core.types.deadline import Deadline
from jsindy_cli.core.types.events import EventTable
from jsindy_cli.core.types.path import SampledPath, delayed_values
from jsindy_cli.core.types.sensors import unseen_states
from jsindy_cli.core.types.switches import switch_arguments
from jsindy_cli.core.types.task import Task
from jsindy_cli.equations.library import Library, parameter
from jsindy_cli.equations.structure import Event

_DRAWS, _POLISHED, _EVALUATIONS = 400, 3, 120  # half a second or so
_LONGEST = 1 / 3  # of a run. A longer delay would leave too little of it to judge by
_PER_LENGTH = 3.0  # independent values of a smoothed derivative, in a length scale
_NEXT_VALLEY = 3.0  # nats by which the score must fall again: less is a ripple
_NAMED_WIDTH = 300.0  # of a parameter's prior, in its own effect: it only keeps it finite
_EXPLAINS = 1.5  # times a smoother's noise: a model that leaves no more has the times right


def with_timing(task: Task, guess: Guess | None = None) -> Library:
    """The library, with a guess for each of its `timing_names`. A history settles the delays."""
    rows, library = task.observations, task.library
    if not (timing := timing_names(library)):
        return library
    names, structure = np.array(value_names(library)), library.structure
    of_events = held_by(library, *(time for event in structure.events for time in _times(event)))
    smoothing = _smoothing(task, library, of_events)

    def taken(values: Floats, chosen: Mask) -> Library:
        return guessing(
            library, dict(zip(names[chosen].tolist(), values[chosen].tolist(), strict=True))
        )

    is_seen = not unseen_states(rows, library).any()
    if guess is not None:
        own = np.median(guess.trajectory.coefficients[:, 0, library.per_run], axis=0)
        found = taken(np.append(guess.model.parameters, own), np.ones(len(names), bool))
        if not is_seen or np.mean(guess.noise.sd / smoothing.noise.sd) < _EXPLAINS:
            return found
    if is_seen and of_events.any():
        library = taken(_event_times(smoothing, library, of_events, task.deadline), of_events)
        smoothing = _smoothing(task, library, np.zeros_like(of_events))
    scanned = held_by(library, *switch_arguments(library))
    if rows.history is None:
        scanned |= held_by(library, *(delay.lag for delay in structure.delays))
    if is_seen and (scanned := scanned & ~of_events).any():
        problem = CollocationProblem(rows, library, smoothing.problem.basis)
        scan = _Scan(
            next(completions(replace(smoothing, problem=problem)))[0], scanned, task.deadline
        )
        library = taken(scan.best(), scanned | scan.match.linear | scan.match.inner)
    if missing := [name for name in timing if name not in dict(library.guess)]:
        raise NumericalError(f"The smoothed data do not show {listed(missing)}. Give a `guess`.")
    return library


def _times(event: Event) -> list[sympy.Expr]:
    return [each for each in (event.at, event.every) if each is not None]


def _smoothing(task: Task, library: Library, unknown: Mask) -> Smoothing:
    """With knots only at events whose times are known. One in the wrong place would mislead."""
    placed = tuple(
        event
        for event in library.structure.events
        if not (held_by(library, *_times(event)) & unknown).any()
    )
    structure = replace(library.structure, events=placed, delays=())
    bare = replace(
        library, known=(), terms=(), searched=((),) * len(library.states), structure=structure
    )
    return fitted_smoothing(bare, Noise.initial(task.observations, task.settings.noise), None)[1]


def _spread(library: Library, column: int, low: float, high: float) -> tuple[float, float]:
    """A value's bounds, where they are within those given."""
    stated = library.structure.range_of(value_names(library)[column])
    return max(stated.lower, min(low, stated.upper)), min(stated.upper, max(high, 2 * stated.lower))


def _event_times(
    smoothing: Smoothing, library: Library, moving: Mask, deadline: Deadline
) -> Floats:
    """The values that put events where a smoothing's residuals step most."""
    rows, random = smoothing.problem.observations, np.random.default_rng(0)
    scaled = smoothing.noise.standardised(smoothing.residuals)
    first = np.flatnonzero(rows.first_rows)
    steps, sample = np.zeros(len(first) + 1), np.cumsum(rows.first_rows) - 1
    for own in (np.flatnonzero(rows.channel == c) for c in range(len(rows.channels))):
        # A step counts for every gap between the channel's two readings.
        squares = np.diff(scaled[own]) ** 2 * (np.diff(rows.run[own]) == 0)
        steps[sample[own[0]] + 1 : sample[own[-1]] + 1] += np.repeat(squares, np.diff(sample[own]))
    keys, count = (
        rows.run[first] + 1j * rows.time[first],
        max(_DRAWS, min(2 * len(first), 10 * _DRAWS)),
    )
    draws = np.tile(guessed(library, value_names(library)), (count, 1))
    for column in np.flatnonzero(moving).tolist():
        low, high = _spread(library, column, min(rows.spans.min(), 0.0), rows.spans.max())
        draws[1:, column] = random.permutation(np.linspace(low, high, count)[1:])
    table, named = EventTable(library, rows.records, rows.spans), len(library.parameters)
    state, scores = np.zeros(len(library.states) * library.order), np.full(count, -1.0)
    for k, values in enumerate(draws):
        state[library.per_run] = values[named:]
        times = [
            run + 1j * table.of_run(run, values[:named], state).time
            for run in range(len(rows.runs))
        ]
        scores[k] = steps[np.unique(np.searchsorted(keys, np.concatenate(times)))].sum()
        if deadline.passed():
            break
    # All times between two samples score alike, and the middle errs least.
    return (
        draws[0] if scores[0] == scores.max() else np.median(draws[scores == scores.max()], axis=0)
    )


class _Scan:
    """Minus the log evidence for given values of the `scanned` parameters, and of inner ones."""

    def __init__(self, smoothing: Smoothing, scanned: Mask, deadline: Deadline) -> None:
        problem, self.length = smoothing.problem, smoothing.length
        self.rows, self.library = rows, library = problem.observations, problem.library
        assert smoothing.values is not None
        self.first, self.scanned, self.deadline = smoothing.values, scanned, deadline
        self.history = history = problem.basis.trajectory(smoothing.state)
        self.ranges = Ranges.of([library.structure.range_of(n) for n in value_names(library)])
        time, run = sample_points(problem.basis)
        some = np.sort(np.random.default_rng(0).permutation(len(time))[:MATCHED_POINTS])
        self.time, self.run = time[some], run[some]
        *lower, highest = (history(self.time, k, self.run) for k in range(library.order + 1))
        drive = problem.changed(state=smoothing.state).drive(self.time, self.run)
        weight = np.outer(history.width, gauss_points(DEGREE + 1)[1]).ravel()[some]
        self.path = SampledPath(np.hstack([*lower, drive]), highest, weight / weight.sum())
        rate = self.path.rms(self.path.highest) + 1e-300
        rate[library.per_run] = np.inf
        self.match = Matching(rows, library, rate)
        usual = usual_coefficients(library, self.path, np.ones(len(rate)))[0]
        self.usual = usual.reshape(library.candidates.shape)
        independent = min(_PER_LENGTH * history.width.sum() / self.length, rows.samples)
        self.count = independent * library.per_run.start
        # The prior numbers the values as it does parameters.
        self.prior = support_prior(replace(library, parameters=tuple(value_names(library))), False)

    def best(self) -> Floats:
        library, random, spans = self.library, np.random.default_rng(0), self.rows.spans
        moving, names = self.scanned | self.match.inner, value_names(library)
        draws = np.where(moving, sized_draws(self.rows, library, _DRAWS)[0], self.first)
        size, longest = len(library.states) * library.order, np.ptp(spans, axis=1).max()
        for column in np.flatnonzero(self.scanned).tolist():
            shares = random.permutation(np.linspace(0, 1, _DRAWS + 1)[1:])
            delays = [d for d in library.structure.delays if d.lag == parameter(column)]
            if names[column] in dict(library.guess):
                continue
            if not delays:
                # It may be a time, or else a rate or a duration, for which the units' draws stand.
                low, high = _spread(library, column, spans.min(), spans.max())
                draws[::2, column] = (low + shares * (high - low))[::2]
                continue
            stated = self.ranges.upper[column]
            low, high = _spread(
                library, column, 0.0, stated if stated < longest else _LONGEST * longest
            )
            if library.candidates.any() and any(delay.variable < size for delay in delays):
                low = min(max(low, self._shortest_lag(draws[0], column)), (low + high) / 2)
                self.ranges.lower[column] = low
            draws[:, column] = low + shares**2 * (high - low)
        tried = [self(draws[0])]
        tried += [self(values) for values in draws[1:] if not self.deadline.passed()]
        tried.sort(key=lambda pair: pair[0])
        polished = [
            self._polished(v, moving) for _, v in tried[:_POLISHED] if not self.deadline.passed()
        ]
        return min([*polished, tried[0]], key=lambda pair: pair[0])[1]

    def _polished(self, values: Floats, moving: Mask) -> tuple[float, Floats]:
        def at(logs: Floats) -> Floats:
            moved = values.copy()
            moved[moving] *= np.exp(logs)
            return moved

        simplex = 0.05 * np.eye(moving.sum() + 1, moving.sum(), -1)
        options = {"maxfev": _EVALUATIONS, "initial_simplex": simplex, "xatol": 1e-3, "fatol": 0.02}
        found = scipy.optimize.minimize(
            lambda logs: self(at(logs))[0], simplex[0], method="Nelder-Mead", options=options
        )
        return self(at(found.x))

    def _shortest_lag(self, values: Floats, column: int) -> float:
        """Where the valley of short lags ends, or 0 if there is none.

        In it, (x(t) - x(t - lag)) / lag is the derivative of any smooth curve, and so no law.
        """
        grid = self.length * np.geomspace(0.02, 2, 30)
        is_lag = np.arange(len(values)) == column
        scores = np.array([self(np.where(is_lag, lag, values))[0] for lag in grid])
        short = grid < self.length / _PER_LENGTH
        bottom = int(scores[short].argmin())
        if not short[bottom + 1]:
            return 0.0
        climb = scores[bottom:]
        falls = np.flatnonzero(climb < np.maximum.accumulate(climb) - _NEXT_VALLEY)
        return float(grid[bottom + climb[: min(falls, default=len(climb))].argmax()])

    def __call__(self, values: Floats) -> tuple[float, Floats]:
        library, match, values = self.library, self.match, self.ranges.clipped(values)
        shared = values[: len(library.parameters)]
        kept = self.time - lags(library, shared).max(initial=0.0) >= self.rows.spans[self.run, 0]
        if kept.mean() < _LONGEST:
            return np.inf, values
        variables, highest, weight = (part[kept] for part in self.path)
        past = delayed_values(
            library, shared, self.history, self.rows, self.time[kept], self.run[kept]
        )
        variables[:, -1 - past.shape[1] : -1] = past
        weight /= weight.sum() * library.per_run.start
        system = match.system(SampledPath(variables, highest, weight), values)
        features = match.field.features(variables, np, shared) * np.sqrt(weight)[:, None]
        equation, term = np.nonzero(library.candidates)
        usual = (np.arange(len(library.states))[:, None] == equation) * self.usual[equation, term]
        design = np.concatenate([system[..., :-1], features[:, None, term] * usual], axis=2)
        design, target = design.reshape(highest.size, -1), system[..., -1].ravel()
        if not (np.isfinite(design).all() and np.isfinite(target @ target)):
            return np.inf, values
        fixed = np.arange(design.shape[1]) < match.linear.sum()
        units = _NAMED_WIDTH / (np.linalg.norm(design[:, fixed], axis=0) + 1e-100)
        design[:, fixed] *= units
        left = np.square(target - design @ np.linalg.lstsq(design, target, 1e-9)[0]).sum() + 1e-12
        places = np.flatnonzero(np.append(match.linear, library.candidates))
        scale, zeros = self.count / left, np.zeros(len(fixed))
        hessian = scale * design.T @ design + np.eye(len(fixed))
        prior = self.prior.over(places, zeros)
        quadratic = Quadratic(hessian, -scale * design.T @ target, zeros, fixed, prior)
        everything = np.ones(len(fixed), bool)
        best = (
            quadratic.node(everything)
            if fixed.all()
            else Search(quadratic).from_above(everything)[-1]
        )
        values[match.linear] = best.numbers[fixed] * units
        score = self.count / 2 * np.log(left) + scale * (target @ target) / 2 + best.score
        return float(score) if np.isfinite(score) else np.inf, self.ranges.clipped(values)
