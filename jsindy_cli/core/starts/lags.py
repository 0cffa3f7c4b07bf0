"""First values for unknown delays, by matching the derivatives of the smoothed data.

The loss has many minima in a delay, so it is drawn widely. A search of the library is scored at its
best set of terms: on an orbit, a long polynomial fits at almost any delay.
"""

from dataclasses import replace
from itertools import compress

import numpy as np
import scipy  # which loads `optimize` on first use, and most fits have none
import sympy

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.collocation.problem import CollocationProblem
from jsindy_cli.core.collocation.smoothing import Smoothing
from jsindy_cli.core.selection.prior import support_prior
from jsindy_cli.core.selection.quadratic import Quadratic
from jsindy_cli.core.selection.search import Search
from jsindy_cli.core.starts.hidden_states import through_sensors
from jsindy_cli.core.starts.parameters import MATCHED_POINTS, Matching, sized_draws
from jsindy_cli.core.types.coefficient_sizes import usual_coefficients
from jsindy_cli.core.types.constants import held_by, lags, value_names
from jsindy_cli.core.types.constraints import Ranges
from jsindy_cli.core.types.deadline import Deadline
from jsindy_cli.core.types.path import SampledPath, whole_drive
from jsindy_cli.core.types.sensors import at_its_own_time, sensed_states
from jsindy_cli.equations.model import ModelSpec, parameter, variable

_MOST_DRAWS, _POLISHED, _EVALUATIONS = 400, 3, 120  # half a second or so
_FEWEST_DRAWS, _DRAWS_PER_LENGTH = 30, 4  # of one delay alone, by the length scales in a run
_LONGEST = 1 / 3  # of a run. A longer delay would leave too little of it to judge by
_PER_LENGTH = 3.0  # independent values of a smoothed derivative, in a length scale
_NEXT_VALLEY = 3.0  # nats by which the score must fall again: less is a ripple
_NAMED_WIDTH = 300.0  # of a parameter's prior, in its own effect: it only keeps it finite


def scanned_values(spec: ModelSpec, smoothing: Smoothing, deadline: Deadline) -> dict[str, float]:
    """Of the delays' parameters, and of all that were matched with them."""
    score, random = _LagEvidence(spec, smoothing), np.random.default_rng(0)
    rows, spec, ranges = score.rows, score.spec, score.ranges
    delays = spec.structure.delays
    names = value_names(spec)
    span = rows.longest
    moving = held_by(spec, *(delay.lag for delay in delays)) | score.match.inner
    count = (_FEWEST_DRAWS + _DRAWS_PER_LENGTH * span / smoothing.length) * moving.sum() ** 2
    draws = sized_draws(rows, spec, int(min(count, _MOST_DRAWS)))[0]
    draws[:, ~moving] = draws[0, ~moving]
    for column, name in enumerate(spec.parameters):
        own = [k for k, delay in enumerate(delays) if delay.lag == parameter(column)]
        if name in dict(spec.guess) or not own:
            continue
        low, high = max(ranges.lower[column], 0.0), ranges.upper[column]
        high = high if high < span else max(_LONGEST * span, 2 * low)
        if any(_feeds_back(spec, k) for k in own):
            low = min(max(low, score.shortest_lag(draws[0], column)), (low + high) / 2)
            ranges.lower[column], ranges.upper[column] = low, high
        shares = random.permutation(np.linspace(0, 1, len(draws) + 1)[1:] ** 2)
        draws[:, column] = low + shares * (high - low)

    def polished(values: Floats) -> tuple[float, Floats]:
        def at(logs: Floats) -> tuple[float, Floats]:
            return score(values * np.exp(logs @ np.eye(len(values))[moving]))

        simplex = 0.05 * np.eye(moving.sum() + 1, moving.sum(), -1)
        options = {"maxfev": _EVALUATIONS, "initial_simplex": simplex, "xatol": 1e-3, "fatol": 0.02}
        found = scipy.optimize.minimize(
            lambda logs: at(logs)[0], simplex[0], method="Nelder-Mead", options=options
        )
        return at(found.x)

    tried = [score(values) for k, values in enumerate(draws) if not (k and deadline.passed())]
    tried.sort(key=lambda pair: pair[0])
    tried += [polished(values) for _, values in tried[:_POLISHED] if not deadline.passed()]
    best = min(tried, key=lambda pair: pair[0])[1]
    return {names[j]: float(best[j]) for j in np.flatnonzero(moving | score.match.linear)}


def _holds(spec: ModelSpec, delay: int, *expressions: sympy.Expr) -> bool:
    place = len(spec.variables) - 1 - len(spec.structure.delays) + delay
    return bool(sympy.Tuple(*expressions).has(variable(place)))


def _feeds_back(spec: ModelSpec, delay: int) -> bool:
    """Whether an equation may hold its own state both delayed and not."""
    order, state = divmod(spec.structure.delays[delay].variable, len(spec.states))
    offered = [term.expression for term in compress(spec.terms, spec.searched[state])]
    is_prompt = bool(offered) or spec.known[state].has(variable(order * len(spec.states) + state))
    return order < spec.order and is_prompt and _holds(spec, delay, spec.known[state], *offered)


def without_feedback(spec: ModelSpec) -> ModelSpec:
    """A delay that only other equations state is not offered to that of its own state.

    Read from a smoothing, it would there draw the estimate to the data, and gain by their noise.
    """
    searched = spec.candidates
    for k, delay in enumerate(spec.structure.delays):
        state = delay.variable % len(spec.states)
        is_elsewhere = _holds(spec, k, *spec.known) > _holds(spec, k, spec.known[state])
        if is_elsewhere and _feeds_back(spec, k):
            searched[state] &= [not _holds(spec, k, term.expression) for term in spec.terms]
    return spec.searching(searched)


class _LagEvidence:
    """Minus the log evidence for given values of the parameters that are not linear."""

    def __init__(self, spec: ModelSpec, smoothing: Smoothing) -> None:
        self.rows = rows = smoothing.problem.observations
        # A state that only a delayed sensor sees is smoothed as if that were prompt, and shifted.
        sensors = {name: at_its_own_time(spec, each) for name, each in spec.structure.sensors}
        self.shifted = {
            j: delay
            for j in np.flatnonzero(sensed_states(rows, spec)).tolist()
            for sensor, delay in sensors.values()
            if delay is not None and sensor.has(variable(j))
        }
        prompt = tuple((name, sensor) for name, (sensor, _) in sensors.items())
        # A stated term shows its delay best alone. Others with it could mimic a wrong one.
        is_open = spec.offered_delays | ~spec.delayed_terms
        spec = replace(spec, structure=replace(spec.structure, sensors=prompt))
        self.spec = spec = spec.searching(spec.candidates & is_open)
        problem = CollocationProblem(rows, spec, smoothing.problem.basis)
        smoothing = through_sensors(replace(smoothing, problem=problem))
        problem, self.length = problem.about(smoothing.state), smoothing.length
        self.history = pieces = problem.basis.trajectory(smoothing.state)
        self.ranges = Ranges.stated(spec, value_names(spec))
        # Evenly spaced, since the mesh may be too coarse to place a delayed step by.
        time = np.linspace(0, pieces.width.sum(), 2 * MATCHED_POINTS + 1)[1::2]
        piece = np.searchsorted(np.cumsum(pieces.width), time)
        time += (pieces.start + pieces.width - np.cumsum(pieces.width))[piece]
        self.run = run = pieces.run[piece]
        *lower, highest = (pieces(time, k, run) for k in range(spec.order + 1))
        self.path = SampledPath(
            np.hstack([*lower, problem.drive(time, run)]), highest, np.full(len(run), 1 / len(run))
        )
        rate = self.path.rms(self.path.highest) + 1e-300
        rate[spec.inflows.start :] = np.inf
        self.match = Matching(rows, spec, rate)
        usual = usual_coefficients(spec, self.path, np.ones(len(rate)))[0]
        self.usual = usual.reshape(spec.candidates.shape)
        independent = min(_PER_LENGTH * self.history.width.sum() / self.length, rows.samples)
        self.count = independent * spec.inflows.start
        # The mean square that noise leaves in a derivative whose band holds so many values. Without
        # it, a long polynomial on a short record would seem to leave nothing.
        band, noise = np.pi * independent / pieces.width.sum(), smoothing.noise
        gains = (self.path.spread(lower[0]) * band**spec.order / rate)[: spec.inflows.start]
        share = np.mean((noise.level / noise.unit) ** 2) * independent / rows.samples
        self.least = share * np.mean(gains**2) / (2 * spec.order + 1) + 1e-12
        self.prior = support_prior(replace(spec, parameters=tuple(value_names(spec))), False)

    def shortest_lag(self, values: Floats, column: int) -> float:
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
        spec, match, values = self.spec, self.match, self.ranges.clipped(values)
        shared, time = values[: len(spec.parameters)], self.path.variables[:, -1]
        (first, last), own = self.rows.spans[self.run].T, lags(spec, shared)
        variables, highest, weight = self.path
        kept = time - np.delete(own, list(self.shifted.values())).max(initial=0.0) >= first
        for j, delay in self.shifted.items():
            kept &= time + own[delay] <= last
            later = np.minimum(time + own[delay], last)
            *lower, highest[:, j] = (
                self.history(later, k, self.run)[:, j] for k in range(spec.order + 1)
            )
            variables[:, j : spec.size : len(spec.states)] = np.transpose(lower)
        if kept.mean() < _LONGEST:
            return np.inf, values
        variables[:, spec.size :] = whole_drive(
            spec, shared, self.history, self.rows, time, self.run
        )
        weight = weight / (kept.mean() * spec.inflows.start)
        system = match.system(SampledPath(variables, highest, weight), values)
        features = match.field.features(variables, np, shared) * np.sqrt(weight)[:, None]
        equation, term = np.nonzero(spec.candidates)
        usual = (np.arange(len(spec.states))[:, None] == equation) * self.usual[equation, term]
        design = np.concatenate([system[..., :-1], features[:, None, term] * usual], axis=2)
        early = design[~kept], system[~kept, :, -1]
        design, target = design[kept].reshape(-1, design.shape[2]), system[kept, :, -1].ravel()
        if not (np.isfinite(design).all() and np.isfinite(target @ target)):
            return np.inf, values
        fixed = np.arange(design.shape[1]) < match.linear.sum()
        units = _NAMED_WIDTH / (np.linalg.norm(design[:, fixed], axis=0) + 1e-100)
        design[:, fixed] *= units
        left = np.square(target - design @ np.linalg.lstsq(design, target, 1e-9)[0]).sum()
        scale, zeros = self.count / (left + self.least), np.zeros(len(fixed))
        hessian = scale * design.T @ design + np.eye(len(fixed))
        prior = self.prior.over(np.flatnonzero(np.append(match.linear, spec.candidates)), zeros)
        search = Search(Quadratic(hessian, -scale * design.T @ target, zeros, fixed, prior))
        paths = (
            [] if fixed.all() else [search.from_above(np.ones_like(fixed)), search.descend(fixed)]
        )
        best = min((path[-1] for path in paths), key=lambda n: n.score, default=search.node(fixed))
        numbers = best.numbers * best.support
        # The score takes its level of noise from the terms that were chosen.
        left = np.square(target - design @ numbers).sum()
        occam, left = best.score + scale * (target @ target - left) / 2, left + self.least
        values[match.linear] = numbers[fixed] = numbers[fixed] * units
        # A long delay must not gain by the rows that it leaves out, which are often the hardest.
        missed = np.square(early[1] - early[0] @ numbers).sum() * kept.sum() / max((~kept).sum(), 1)
        excess = (~kept).mean() * np.log(
            np.clip(np.nan_to_num(missed, nan=1.0), left, max(left, 1.0)) / left
        )
        score = self.count / 2 * (np.log(left) + excess) + occam
        return float(score) if np.isfinite(score) else np.inf, self.ranges.clipped(values)
