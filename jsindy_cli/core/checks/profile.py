"""Intervals by profile likelihood, where a standard error misleads."""

from dataclasses import replace

import numpy as np
import scipy  # which loads `optimize` on first use, and most fits have none
from scipy.special import stdtrit

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.core.shooting.solution import ShootingSolution
from jsindy_cli.core.shooting.solver import ShootingSolver
from jsindy_cli.core.types.constraints import Ranges
from jsindy_cli.core.types.fit import Fit

# With a standard error under this share of the value, and no bound near, the loss is a parabola.
_LINEAR_UNDER, _NEAR_BOUND = 0.1, 3.0
_MISLEADING = 0.25  # an end that differs by this share of its distance is worth reporting
_UNBOUNDED = 1e4  # times the value: a profile that is still flat there never rises
_GROWTH, _MOST_STRIDES = 2.5, 14  # ever longer strides, which reach that far
_PRECISION = 3e-3  # of the stride in which the profile crosses
_STEPS, _NATS = 12, 0.02  # of each solve, which starts from its neighbour's minimum
_MOST_WORK = 5.0  # for all parameters together


def with_profiles(fit: Fit, solution: ShootingSolution, solver: ShootingSolver) -> Fit:
    """With 95 % intervals, where the standard errors do not tell the same.

    An end that the data do not bound is the parameter's own bound, or infinite.
    """
    spec, errors = solution.simulator.spec, fit.parameter_errors
    freedom = max(len(solution.leverage) - solution.leverage.sum(), 1.0)
    reach = float(stdtrit(freedom, 0.975))
    is_spent = solution.shooting.deadline.allowing(_MOST_WORK)
    named, values = len(errors), solution.numbers[: len(errors)]
    white = np.sqrt(solution.covariance.diagonal()[:named]) * solution.point.number_units[0, :named]
    # Correlated noise widens the standard error, and the interval by as much.
    heights = reach * np.maximum(errors / white, 1.0)
    lower, upper, *_ = Ranges.of([spec.structure.range_of(name) for name in spec.parameters])
    is_near = np.minimum(values - lower, upper - values) <= _NEAR_BOUND * errors
    doubted = np.flatnonzero((errors > 0) & (is_near | (errors >= _LINEAR_UNDER * np.abs(values))))
    intervals = np.full((named, 2), np.nan)
    for j in doubted[~_is_parabola(solution, doubted, heights[doubted])]:
        if is_spent():
            break
        profile, expected = _Profile(solution, j, solver), reach * errors[j]
        ends = np.array([profile.crossing(heights[j], expected, b) for b in (lower[j], upper[j])])
        if (np.abs(np.abs(ends - values[j]) / expected - 1) > _MISLEADING).any():
            intervals[j] = ends
    return replace(fit, intervals=intervals)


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
    squares = np.square(shooting.system(shooting.predict(points))[..., -1]) @ solution.noise.weights
    rises = np.sqrt(squares + shooting.penalty(points) - _weighted_squares(solution))
    return np.asarray((np.abs(rises.reshape(2, -1) / heights - 1) < _MISLEADING).all(axis=0))


class _Profile:
    """The root of the loss's rise, as one number is held and the others are fitted."""

    def __init__(self, solution: ShootingSolution, index: int, solver: ShootingSolver) -> None:
        self.solver, self.index, self.value = solver, index, float(solution.numbers[index])
        self.free = solution.free & (np.arange(len(solution.free)) != index)
        # Parameters that trade off against each other usually do so by factors.
        named = np.arange(len(self.free)) < solution.simulator.field.parameters
        floors = np.where(named & (solution.numbers != 0), 0.0, np.inf)[None]
        self.best = replace(solution, point=replace(solution.point, number_floors=floors))
        self.least = _weighted_squares(solution)

    def _at(self, value: float, near: ShootingSolution) -> tuple[float, ShootingSolution]:
        point = near.point[np.zeros(1, int)]
        point.numbers[0, self.index] = value
        found = self.solver.solve(near.shooting, point, self.free, near.noise, _STEPS, _NATS)
        return float(np.sqrt(max(_weighted_squares(found) - self.least, 0.0))), found

    def crossing(self, height: float, expected: float, bound: float) -> float:
        """Where it reaches `height`, on the way to `bound`. A parabola would at `expected`."""
        inner, inner_height, near = self.value, 0.0, self.best
        direction = np.sign(bound - self.value)
        stride = min(expected, abs(self.value) or expected) / 2
        for _ in range(_MOST_STRIDES):
            if inner == bound or abs(inner) > _UNBOUNDED * (abs(self.value) or expected):
                break
            outer = inner + direction * stride
            outer = bound if direction * (outer - bound) > 0 else outer
            outer_height, found = self._at(outer, near)
            if outer_height < height:
                inner, inner_height, near, stride = outer, outer_height, found, stride * _GROWTH
                continue
            return self._root(height, near, {inner: inner_height, outer: outer_height})
        return bound

    def _root(self, height: float, near: ShootingSolution, ends: dict[float, float]) -> float:
        def excess(value: float) -> float:
            return (ends[value] if value in ends else self._at(value, near)[0]) - height

        width = float(np.ptp(list(ends)))
        return float(
            scipy.optimize.brentq(
                excess, *ends, xtol=_PRECISION * width, maxiter=_MOST_STRIDES, disp=False
            )
        )


def _weighted_squares(solution: ShootingSolution) -> float:
    """Twice minus the log posterior, with the noise held."""
    squares = solution.noise.weights @ solution.residuals**2
    return float(squares + solution.shooting.penalty(solution.point)[0])
