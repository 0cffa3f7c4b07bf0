"""A law and its trajectory, solved together in NumPy, so that no candidate is compiled.

The equations may let the state drift by a share of its spread in each radian: the `looseness`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.laws.costs import Costs
from jsindy_cli.core.laws.law import Law
from jsindy_cli.core.laws.point import LawPoint
from jsindy_cli.core.laws.rows import WeightedData, added
from jsindy_cli.core.types.deadline import Deadline

_MOST_LOOSENESS, _STRIDE = 0.3, 3.0
_MARGIN = 1.0  # nats that looser equations must gain
_STEPS, _FINE_NATS = 8, 0.2  # of a solve, which starts close to its minimum
_SAME = 2.7  # standard errors, within which two inner parameters are taken to be one


@dataclass(frozen=True, eq=False)
class JointProblem:
    data: WeightedData
    costs: Costs
    deadline: Deadline
    tightest: float

    def solve(self, law: Law, state: Floats, looseness: float) -> "Joint":
        """By Gauss-Newton steps."""
        here = Joint(self, LawPoint(self.data, law, state), looseness)
        for _ in range(_STEPS):
            if not np.isfinite(here.loss) or here.loss - here.least < _FINE_NATS:
                break
            trials = (here.moved(share) for share in (1.0, 0.4, 0.1))
            if (there := next((each for each in trials if each.loss < here.loss), None)) is None:
                break
            here = there
            if self.deadline.passed():
                break
        return here

    def settle(self, law: Law, state: Floats, looseness: float) -> "Joint":
        """Solved at the looseness that its evidence prefers, with equal inner parameters tied."""
        here = self.solve(law, state, max(looseness, self.tightest))
        for _ in range(3):
            if not np.isfinite(here.loss) or (best := here.best_looseness()) == here.looseness:
                break
            here = self.solve(here.point.law, here.point.state, best)
        while np.isfinite(here.loss) and (tied := here.with_a_tie()):
            there = self.solve(tied, here.point.state, here.looseness)
            if not there.score(1.0) < here.score(1.0):
                break
            here = there
        return here


@dataclass(frozen=True, eq=False)
class Joint:
    """The least-squares problem about a point."""

    problem: JointProblem
    point: LawPoint
    looseness: float

    @cached_property
    def loss(self) -> float:
        loss = (self.point.misses @ self.point.misses + self.drift) / 2
        return float(loss) if loss < 1e100 else np.inf

    @cached_property
    def drift(self) -> float:
        """The defects' sum of squares: about how many independent errors the equations make."""
        return float(self.point.defects @ self.point.defects / self.looseness**2)

    def _factor_with(self, band: Floats) -> Floats:
        band = added(band, self.point.bands[1] / self.looseness**2)
        band[0] *= 1 + 1e-13
        return np.asarray(cholesky_banded(band, lower=True, check_finite=False))

    @cached_property
    def _factor(self) -> Floats:
        return self._factor_with(self.point.bands[0])

    def projected(self, misses: Floats, defects: Floats) -> tuple[Floats, Floats, Floats]:
        """What no change of the state can take off these columns, and the change that does best."""
        data, by_state = self.point.misses_by_state, self.point.defects_by_state
        pull = data.T @ misses + by_state.T @ defects / self.looseness
        change = cho_solve_banded((self._factor, True), pull, check_finite=False)
        return misses - data @ change, defects - by_state @ change / self.looseness, change

    @cached_property
    def _step(self) -> tuple[Floats, Floats, Floats, float]:
        """Of the numbers and of the state; the numbers' precision; and the loss that is left."""
        point = self.point
        defects: Floats = np.column_stack([point.by_numbers[0], point.defects]) / self.looseness
        misses: Floats = np.zeros((len(point.misses), defects.shape[1]))
        first = misses.shape[1] - 1 - len(point.law.named)
        misses[:, first:] = np.column_stack([point.by_named[0], point.misses])
        misses, defects, change = self.projected(misses, defects)
        gram = misses.T @ misses + defects.T @ defects
        precision = gram[:-1, :-1] + np.diag(1 + 1e-13 * gram.diagonal()[:-1])
        step = np.linalg.solve(precision, gram[:-1, -1])
        # A parameter stays on a bound that the step would take it past.
        sides = np.append(np.zeros(first), point.data.grid.ranges.sides(point.law.named))
        if not (free := ~(sides * step > 0)).all():
            step[~free] = 0.0
            step[free] = np.linalg.solve(precision[np.ix_(free, free)], gram[:-1, -1][free])
        weights = np.append(-step, 1.0)
        left = np.square(misses @ weights).sum() + np.square(defects @ weights).sum()
        return step, -(change @ weights).reshape(point.state.shape), precision, left / 2

    @property
    def least(self) -> float:
        return self._step[3]

    def moved(self, share: float) -> "Joint":
        point, law = self.point, self.point.law
        step, units = share * self._step[0], point.by_numbers[1]
        by_coefficient, by_inner, by_named = np.split(step, np.cumsum([len(units), len(law.ties)]))
        changes = np.split(
            by_coefficient * units, np.cumsum([len(each.terms) for each in law.equations])
        )
        equations = tuple(
            replace(each, coefficients=each.coefficients + change)
            for each, change in zip(law.equations, changes, strict=False)
        )
        named = law.named + by_named * point.named_units
        inner = zip(law.ties, law.inner_values, np.clip(by_inner, -1, 1), strict=True)
        law = Law(equations, point.data.grid.ranges.clipped(named), law.ties).with_inner(
            tie[0][1].moved(value, by) for tie, value, by in inner
        )
        return replace(self, point=LawPoint(point.data, law, point.state + share * self._step[1]))

    @cached_property
    def _volume(self) -> float:
        """In nats, what integrating the state out adds to the loss.

        The prior's own constant depends on the law, and without it damping would count as a fault.
        """
        prior = self._factor_with(self.point.data.grid.prior_band)
        return float(np.log(self._factor[0] / prior[0]).sum())

    @cached_property
    def _occam(self) -> float:
        return float(np.linalg.slogdet(self._step[2])[1] / 2 + self.point.by_numbers[2])

    def score(self, trust: float) -> float:
        """Minus the log posterior, by Laplace, with the likelihood to the power `trust`."""
        if not np.isfinite(self.loss):
            return np.inf
        return (
            trust * (self.loss + self._volume) + self._occam + self.problem.costs.of(self.point.law)
        )

    def best_looseness(self) -> float:
        tightest = self.problem.tightest

        def cost(joint: Joint) -> float:
            is_loose = joint.looseness > tightest * 1.01
            return joint.least + joint._volume + joint._occam + _MARGIN * is_loose

        best = self
        for stride in _STRIDE, 1 / _STRIDE:
            here = self
            while tightest / 1.01 < here.looseness * stride < _MOST_LOOSENESS:
                here = replace(self, looseness=here.looseness * stride)
                if cost(here) > cost(best) + 2 * _MARGIN:
                    break
                best = min(best, here, key=cost)
            if best is not self:
                break
        return best.looseness

    def with_a_tie(self) -> Law | None:
        """With the two closest inner parameters of a kind made one, if the data allow it."""
        law, first = self.point.law, len(self.point.by_numbers[1])
        leaders, values = [tie[0][1] for tie in law.ties], law.inner_values
        units = np.array([each.unit(value) for each, value in zip(leaders, values, strict=True)])
        covariance = np.linalg.inv(self._step[2])[first:, first:][: len(units), : len(units)]
        vague, covariance = covariance.diagonal() > 0.1**2, covariance * np.outer(units, units)
        options = []
        for i, j in combinations(range(len(units)), 2):
            one, other = leaders[i], leaders[j]
            # Those of different variables may well differ in their units, and agree by chance.
            alike = (one.name, one.kind) == (other.name, other.kind) and not vague[[i, j]].any()
            if one is other or alike:
                variance = covariance[i, i] + covariance[j, j] - 2 * covariance[i, j]
                options.append((abs(values[i] - values[j]) / np.sqrt(abs(variance)), i, j))
        distance, i, j = min(options, default=(np.inf, 0, 0))
        if not distance < _SAME:
            return None
        ties = list(law.ties)
        values[i] = values[i if covariance[i, i] < covariance[j, j] else j]
        ties[i] += ties.pop(j)
        return replace(law, ties=tuple(ties)).with_inner(values[:j] + values[j + 1 :])
