"""Intervals by profile likelihood, where a standard error misleads."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.core.shooting.problem import Unknowns
from jsindy_cli.core.shooting.solution import ShootingSolution
from jsindy_cli.core.shooting.solver import ShootingSolver
from jsindy_cli.core.types.constraints import Ranges
from jsindy_cli.core.types.fit import Fit, Profile
from jsindy_cli.core.types.signs import sign_cost

# With a standard error under this share of the value, and no bound near, the loss is a parabola.
_LINEAR_UNDER, _NEAR_BOUND = 0.1, 3.0
_MISLEADING = 0.25  # an end that differs by this share of its distance is worth reporting
_CARRIED = 2.0  # times its usual interval, that another parameter's profile may move one
_UNBOUNDED = 1e4  # times the value: a profile that is still flat there never rises
_GROWTH, _SHRINKAGE, _MOST_STRIDES = 2.5, 0.03, 50  # the most that one stride differs from the last
_CROSSED = 0.97, 1.15  # heights between which the end is near enough to interpolate
_PRECISION = 3e-3  # of the value, or the way to it: a leap within a shorter stride is the end
# An interval under this share of both the value and the usual interval shows a failed refit.
_COLLAPSED = 0.01
_STEPS, _NATS = 12, 0.02  # of each solve, which starts from its neighbour's minimum
_MOST_WORK = 5.0  # for all parameters together


def with_profiles(fit: Fit, solution: ShootingSolution, solver: ShootingSolver) -> Fit:
    """With 95 % intervals, where the standard errors do not tell the same.

    An end that the data do not bound is the parameter's own bound, or infinite. A profile
    that runs out of work, or cannot be followed, is listed with no values.
    """
    spec, errors = solution.simulator.spec, fit.parameter_errors
    freedom = max(len(solution.leverage) - solution.leverage.sum(), 1.0)
    reach = float(stdtrit(freedom, 0.975))
    is_spent = solution.shooting.deadline.allowing(_MOST_WORK)
    named, values = len(errors), solution.numbers[: len(errors)]
    white = np.sqrt(solution.covariance.diagonal()[:named]) * solution.point.number_units[0, :named]
    # Correlated noise widens the standard error, and the interval by as much.
    heights = reach * np.maximum(errors / white, 1.0)
    lower, upper, *_ = Ranges.stated(spec, spec.parameters)
    is_near = np.minimum(values - lower, upper - values) <= _NEAR_BOUND * errors
    # The error of a level of noise is wide, and says all that anyone asks of it.
    is_wanted = (errors > 0) & ~np.isin(
        range(named), list(getattr(solution.simulator.likelihood, "levels", ()))
    )
    doubted = np.flatnonzero(is_wanted & (is_near | (errors >= _LINEAR_UNDER * np.abs(values))))
    intervals = np.full((named, 2), np.nan)
    profiles = []
    waiting = doubted[~_is_parabola(solution, doubted, heights[doubted])].tolist()
    for j in waiting:
        walk = _Walk(solution, j, solver, heights[j], lambda: is_spent() or solver.is_spent())
        expected = reach * errors[j]
        ends = np.array([walk.crossing(expected, bound) for bound in (lower[j], upper[j])])
        # What went far beyond its own error on the way is in doubt too.
        carried = np.flatnonzero((errors > 0) & (walk.moves[:named] > _CARRIED * reach * errors))
        waiting += [k for k in carried.tolist() if k not in waiting]
        if not ends[1] - ends[0] > _COLLAPSED * min(expected, abs(values[j])):
            profiles.append(Profile(j, np.zeros(0), np.zeros(0)))
            continue
        profiles.append(Profile(j, *np.transpose(sorted(walk.heights.items()))))
        if (np.abs(np.abs(ends - values[j]) / expected - 1) > _MISLEADING).any():
            intervals[j] = ends
    return replace(fit, intervals=intervals, profiles=tuple(profiles))


def _is_parabola(solution: ShootingSolution, index: Indices, heights: Floats) -> Mask:
    """Whether the loss rises as its quadratic model says, at both ends of each one's interval."""
    if not len(index):
        return np.zeros(0, bool)
    shooting, covariance = solution.shooting, solution.covariance[index]
    steps = covariance * (heights / np.sqrt(solution.covariance.diagonal()[index]))[:, None]
    steps = np.concatenate([steps, -steps])
    follows = -(solution.reduced.gain[..., :-1] @ steps[:, None, :, None])[..., 0]
    points = solution.point[np.zeros(len(steps), int)].moved(solution.columns, steps, follows)
    points = shooting.bounded(points)
    rises = np.sqrt(shooting.loss(points, solution.noise.weights) - _weighted_squares(solution))
    return np.asarray((np.abs(rises.reshape(2, -1) / heights - 1) < _MISLEADING).all(axis=0))


class _Walk:
    """Along the root of the loss's rise, as one number is held and the others are fitted.

    A refit that fails looks like a rise. So a high point only shortens the stride, and the profile
    ends where it passes the `threshold` gradually. `heights` are shares of that, by value.
    """

    def __init__(
        self,
        solution: ShootingSolution,
        index: int,
        solver: ShootingSolver,
        threshold: float,
        is_spent: Callable[[], bool],
    ) -> None:
        self.best, self.index, self.solver, self.threshold = solution, index, solver, threshold
        self.value, self.is_spent = float(solution.numbers[index]), is_spent
        self.free = solution.free & (np.arange(len(solution.free)) != index)
        self.least, self.heights = _weighted_squares(solution), {self.value: 0.0}
        self.moves = np.zeros(len(self.free))  # how far each number went within the interval

    def crossing(self, expected: float, bound: float) -> float:
        """On the way to `bound`, or NaN. A parabola would cross at the distance `expected`."""
        inner, inner_height, near, behind = self.value, 0.0, self.best.point, self._behind()
        direction, size = np.sign(bound - self.value), abs(self.value) or expected
        stride, least = min(expected, size) / 2, size / _UNBOUNDED**2
        for _ in range(_MOST_STRIDES):
            if inner == bound or abs(inner) > _UNBOUNDED * size:
                return bound
            if self.is_spent():
                break
            outer = inner + direction * stride
            outer = bound if direction * (outer - bound) > 0 else outer
            # It nears zero by factors: what the data bound may be a ratio, or many decades down.
            nears_zero = abs(inner) > least and outer / inner < _SHRINKAGE
            outer, planned = _SHRINKAGE * inner if nears_zero else outer, stride
            height, found = self._at(outer, near, behind)
            # How far the crossing is, in this stride's lengths.
            stride, ahead = (
                abs(outer - inner),
                (1 - inner_height) / max(height - inner_height, 1e-9),
            )
            fine = _PRECISION * min(abs(inner - self.value), abs(inner) + least)
            is_leap = height > 1 and stride < fine
            if is_leap or (_CROSSED[0] < height < _CROSSED[1] and (height > 1 or ahead < 2)):
                self.heights[outer] = height
                end = inner + direction * stride * ahead
                return float(bound if direction * (end - bound) > 0 else end)
            if height < 1:
                self.heights[outer] = height
                self.moves = np.maximum(self.moves, np.abs(found.numbers[0] - self.best.numbers))
                inner, inner_height, near, behind = outer, height, found, near
                stride = min(
                    1.05 * (ahead - 1) * stride, planned if nears_zero else _GROWTH * stride
                )
            else:
                stride *= np.clip(ahead, _SHRINKAGE if inner == self.value else 0.3, 0.95)
        return np.nan

    def _behind(self) -> Unknowns:
        """A point near the minimum, along the profile's tangent."""
        best, place = self.best, int(np.searchsorted(self.best.columns, self.index))
        step = best.covariance[place] / np.abs(best.covariance[place]).max() * _PRECISION
        follows = -best.reduced.gain[..., :-1] @ step
        return best.point.moved(best.columns, step[None], follows[None])

    def _at(self, value: float, near: Unknowns, behind: Unknowns) -> tuple[float, Unknowns]:
        """Numbers trade off against each other by factors or by differences, so the path from
        `behind` is carried on in both ways, and the refit begins with the better."""
        shooting, noise = self.best.shooting, self.best.noise
        points = near[np.zeros(3, int)]
        last, before = near.numbers[0, self.index], behind.numbers[0, self.index]
        power = np.log(value / last) / np.log(last / before)
        for name in "numbers", "starts":
            here, there = getattr(near, name)[0], getattr(behind, name)[0]
            even = here + (here - there) * (value - last) / (last - before)
            guesses = np.array([here * (here / there) ** power, even])
            getattr(points, name)[1:] = np.where(np.isfinite(guesses), guesses, here)
        points.numbers[:, self.index] = value
        points = shooting.bounded(points)
        squares = shooting.loss(points, noise.weights)
        point, height = points[np.argmin(squares, keepdims=True)], np.inf
        named = np.arange(len(self.free)) < self.best.simulator.field.parameters
        for by_factors in named, False:
            floors = np.where(by_factors & (point.numbers != 0), 0.0, np.inf)
            point = replace(point, number_floors=floors)
            found = self.solver.solve(shooting, point, self.free, noise, _STEPS, _NATS)
            rise = max(_weighted_squares(found) - self.least, 0.0)
            point, height = found.point, float(np.sqrt(rise) / self.threshold)
            if height < _CROSSED[0]:
                break
        return height, point


def _weighted_squares(solution: ShootingSolution) -> float:
    """Twice minus the log posterior, with the noise held."""
    return float(2 * (solution.loss - sign_cost(solution.simulator.spec, solution.numbers)))
