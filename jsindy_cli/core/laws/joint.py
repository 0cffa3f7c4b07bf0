"""A law and its trajectory, solved together in NumPy, so that no candidate is compiled.

The equations may let the state drift by a share of its spread in each radian: the `looseness`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.laws.costs import Costs
from jsindy_cli.core.laws.form import NUDGE
from jsindy_cli.core.laws.law import Law
from jsindy_cli.core.laws.record import SLOPES, VALUES, Record
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.types.constraints import Ranges
from jsindy_cli.equations.field import Field

TIGHTEST, _LOOSEST, _STRIDE = 1e-4, 0.3, 3.0
_MARGIN = 1.0  # nats that looser equations must gain
_STEPS, _FINE_NATS = 8, 0.2  # of a solve, which starts close to its minimum
_USUAL = 3.0  # a term's usual effect, over the size of the derivative, as in collocation
_STIFFEST = 30.0  # a rate of relaxation, times an interval's width, that counts as instant
_SAME = 2.7  # standard errors, within which two inner parameters are taken to be one


class JointProblem:
    def __init__(
        self, record: Record, noise: Noise, costs: Costs, tightest: float = TIGHTEST
    ) -> None:
        self.costs = costs
        self.record, self.field, self.tightest = record, Field.of(record.library), tightest
        self.data, self.targets = record.weighted_data(noise)
        self.band = _band(self.data, 3 * record.size)
        # This keeps finite a state that nothing depends on.
        self.band[0] += np.tile(1e-6 / record.spread**2, len(record.first_state))
        library = record.library
        self.ranges = Ranges.of([library.structure.range_of(name) for name in library.parameters])

    def known(self, columns: Floats, named: Floats) -> Floats:
        return np.asarray(self.field.evaluate(self.field.known, columns.T, named).T)

    def rates(self, law: Law, columns: Floats) -> Floats:
        """(points, size): the derivative of each entry of the state."""
        highest = law.rates(columns) + self.known(columns, law.named)
        return np.vstack([columns[self.field.states : self.record.size], highest]).T

    def solve(self, law: Law, state: Floats, looseness: float) -> "Joint":
        """By Gauss-Newton steps."""
        here = Joint(LawPoint(self, law, state), looseness)
        for _ in range(_STEPS):
            if not np.isfinite(here.loss) or here.loss - here.least < _FINE_NATS:
                break
            trials = (here.moved(share) for share in (1.0, 0.4, 0.1))
            if (there := next((each for each in trials if each.loss < here.loss), None)) is None:
                break
            here = there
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


def _band(rows: sparse.csr_array, width: int) -> Floats:
    """The lower band of their Gram matrix."""
    gram = (rows.T @ rows).tocoo()
    lower, band = gram.row >= gram.col, np.zeros((width, rows.shape[1]))
    band[(gram.row - gram.col)[lower], gram.col[lower]] = gram.data[lower]
    return band


@dataclass(frozen=True, eq=False)
class LawPoint:
    """The residuals and their derivatives, at a looseness of one."""

    problem: JointProblem
    law: Law
    state: Floats

    @cached_property
    def columns(self) -> Floats:
        return self.problem.record.columns(self.state)

    @cached_property
    def rates(self) -> Floats:
        return self.problem.rates(self.law, self.columns)

    @cached_property
    def misses(self) -> Floats:
        return np.asarray(self.problem.data @ self.state.ravel() - self.problem.targets)

    @cached_property
    def defects(self) -> Floats:
        record = self.problem.record
        return ((record.derivatives(self.state) - self.rates) * record.defect_weights).ravel()

    @cached_property
    def by_state(self) -> sparse.csr_array:
        record, size = self.problem.record, self.problem.record.size
        nudges = NUDGE * record.spread[:, None] * np.eye(size, len(self.columns))
        nudged = np.concatenate([self.columns + nudge[:, None] for nudge in nudges], axis=1)
        slopes = self.problem.rates(self.law, nudged).reshape(size, -1, size) - self.rates
        slopes = slopes.transpose(1, 2, 0) / (NUDGE * record.spread)
        # A difference across a switch, or at the foot of a root, says nothing of its neighbours.
        most = _STIFFEST * np.outer(record.spread, 1 / record.spread)
        most = most / np.repeat(record.width, 2)[:, None, None]
        slopes = np.clip(np.nan_to_num(slopes), -most, most).reshape(-1, 2, size, 1, size)
        own = SLOPES[:, None, :, None] * np.eye(size)[:, None]
        blocks = own / record.width[:, None, None, None, None] - VALUES[:, None, :, None] * slopes
        blocks *= record.defect_weights.reshape(-1, 2, size, 1, 1)
        return record.rows_of(blocks, np.repeat(np.arange(len(record.run)), 2 * size))

    @cached_property
    def band(self) -> Floats:
        return _band(self.by_state, 3 * self.problem.record.size)

    def forcing(self, row: int, values: Floats) -> Floats:
        """(defects, k): what `values` (k, points) take off the defects, as terms of one row."""
        record = self.problem.record
        entry = record.size - len(self.law.equations) + row
        forcing = np.zeros((*self.rates.shape, len(values)))
        forcing[:, entry] = (values * record.defect_weights[:, entry]).T
        return forcing.reshape(self.rates.size, len(values))

    @cached_property
    def by_named(self) -> Floats:
        named, known = self.law.named, self.problem.known
        forcing = np.zeros((self.rates.size, len(named)))
        for j, nudge in enumerate(NUDGE * np.diag(np.abs(named) + (named == 0))):
            slopes = (known(self.columns, named + nudge) - known(self.columns, named)) / NUDGE
            for row, slope in enumerate(slopes):
                forcing[:, j] += self.forcing(row, slope[None])[:, 0]
        return forcing

    def _fixes_a_scale(self, row: int, spreads: Floats) -> Mask:
        """The strongest term by which a hidden state of no scale drives a measured one."""
        record, equation = self.problem.record, self.law.equations[row]
        held = np.zeros(len(equation.terms), bool)
        for state in () if record.observations.hidden[row] else record.scaleless:
            is_first = row == next(
                (
                    k
                    for k, other in enumerate(self.law.equations)
                    if not record.observations.hidden[k]
                    and any(state in term.factors for term in other.terms)
                ),
                None,
            )
            if is_first:
                drives = np.array([state in term.factors for term in equation.terms])
                held[np.argmax(drives * spreads * np.abs(equation.coefficients))] = True
        return held

    @cached_property
    def by_numbers(self) -> tuple[Floats, Floats, float]:
        """The forcing by the coefficients, the ties and the named parameters, each in its unit.

        Then the coefficients' units, and the nats that it costs for those to be above the usual.
        """
        law, parts, units, outgrown = self.law, [], [], 0.0
        tie_of = {slot: k for k, tie in enumerate(law.ties) for slot in tie}
        by_inner, values = np.zeros((self.rates.size, len(law.ties))), law.inner_values
        for row, equation in enumerate(law.equations):
            features = equation.features(self.columns)
            rate = np.sqrt(np.mean(self.rates[:, row - len(law.equations)] ** 2)) + 1e-100
            size, spread = np.sqrt(np.mean(features**2, axis=1)) + 1e-200, features.std(axis=1)
            # A term that varies little about its mean needs a large coefficient and a constant.
            offset = np.minimum(_USUAL * spread / size, 1.0)
            offset = np.where(offset > 1e-7, offset, offset[offset > 1e-7].min(initial=1.0))
            usual = _USUAL * rate / size / offset
            units.append(np.maximum(usual, np.abs(equation.coefficients)))
            outgrown += np.log(units[-1] / usual).sum()
            units[-1] *= np.where(self._fixes_a_scale(row, spread), 1e-9, 1.0)
            parts.append(self.forcing(row, features * units[-1][:, None]))
            slopes = self.forcing(row, equation.slopes(self.columns, features))
            for inner, slope in zip(equation.inner, slopes.T, strict=True):
                k = tie_of[row, inner]
                by_inner[:, k] += slope * law.ties[k][0][1].unit(values[k]) / inner.unit(values[k])
        forcing = np.hstack([*parts, by_inner, self.by_named])
        return np.nan_to_num(forcing), np.concatenate(units), outgrown


@dataclass(frozen=True, eq=False)
class Joint:
    """The least-squares problem about a point."""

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

    @cached_property
    def _factor(self) -> Floats:
        band = self.point.problem.band + self.point.band / self.looseness**2
        band[0] *= 1 + 1e-13
        return np.asarray(cholesky_banded(band, lower=True, check_finite=False))

    def projected(self, misses: Floats, defects: Floats) -> tuple[Floats, Floats, Floats]:
        """What no change of the state can take off these columns, and the change that does best."""
        data, by_state = self.point.problem.data, self.point.by_state
        pull = data.T @ misses + by_state.T @ defects / self.looseness
        change = cho_solve_banded((self._factor, True), pull, check_finite=False)
        return misses - data @ change, defects - by_state @ change / self.looseness, change

    @cached_property
    def _step(self) -> tuple[Floats, Floats, Floats, float]:
        """Of the numbers and of the state; the numbers' precision; and the loss that is left."""
        point = self.point
        defects: Floats = np.column_stack([point.by_numbers[0], point.defects]) / self.looseness
        misses: Floats = np.zeros((len(point.misses), defects.shape[1]))
        misses[:, -1] = point.misses
        misses, defects, change = self.projected(misses, defects)
        gram = misses.T @ misses + defects.T @ defects
        precision = gram[:-1, :-1] + np.diag(1 + 1e-13 * gram.diagonal()[:-1])
        weights = np.append(-np.linalg.solve(precision, gram[:-1, -1]), 1.0)
        left = np.square(misses @ weights).sum() + np.square(defects @ weights).sum()
        return -weights[:-1], -(change @ weights).reshape(point.state.shape), precision, left / 2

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
        named = law.named + by_named * (np.abs(law.named) + (law.named == 0))
        inner = zip(law.ties, law.inner_values, np.clip(by_inner, -1, 1), strict=True)
        law = Law(equations, point.problem.ranges.clipped(named), law.ties).with_inner(
            tie[0][1].moved(value, by) for tie, value, by in inner
        )
        return Joint(
            LawPoint(point.problem, law, point.state + share * self._step[1]), self.looseness
        )

    @cached_property
    def _volume(self) -> float:
        """In nats, what integrating the state out adds to the loss."""
        return float(np.log(self._factor[0]).sum() + self.point.rates.size * np.log(self.looseness))

    @cached_property
    def _occam(self) -> float:
        return float(np.linalg.slogdet(self._step[2])[1] / 2 + self.point.by_numbers[2])

    def score(self, trust: float) -> float:
        """Minus the log posterior, by Laplace, with the likelihood to the power `trust`."""
        if not np.isfinite(self.loss):
            return np.inf
        return (
            trust * (self.loss + self._volume)
            + self._occam
            + self.point.problem.costs.of(self.point.law)
        )

    def best_looseness(self) -> float:
        tightest = self.point.problem.tightest

        def cost(joint: Joint) -> float:
            is_loose = joint.looseness > tightest * 1.01
            return joint.least + joint._volume + joint._occam + _MARGIN * is_loose

        best = self
        for stride in _STRIDE, 1 / _STRIDE:
            here = self
            while tightest / 1.01 < here.looseness * stride < _LOOSEST:
                here = Joint(self.point, here.looseness * stride)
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
