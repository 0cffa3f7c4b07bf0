"""The quadratic model of a loss, on which any set of terms is scored in closed form."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.selection.prior import SupportPrior

_LISTED_PER_NODE = 24  # moves: more than a search ever follows up
_DENSE_UP_TO = 400  # numbers. Past this, skipping those that did not move pays for the indexing


@dataclass(frozen=True, eq=False)
class Node:
    """A support, its best numbers, and minus its log posterior up to a constant."""

    support: Mask
    numbers: Floats
    score: float
    root: Floats  # of the covariance on the support: root.T @ root
    weakness: Floats | float = 0.0  # of each number in the support, as the prior gives it


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The loss about `numbers`, in units in which each one's prior precision is about 1.

    The `fixed` numbers are in every support.
    """

    hessian: Floats
    gradient: Floats
    numbers: Floats
    fixed: Mask
    prior: SupportPrior

    def node(self, support: Mask) -> Node:
        inside, step = support.nonzero()[0], self.numbers * (support - 1.0)
        root, half_log_det = np.zeros((0, 0)), 0.0
        if len(inside):
            factor, failed = dpotrf(self.hessian.take(inside, 0).take(inside, 1), lower=1, clean=1)
            if failed:
                return Node(support, self.numbers + step, np.inf, np.eye(len(inside)))
            half_log_det = np.log(factor.diagonal()).sum()
            root = dtrtri(factor, lower=1)[0]
            step[inside] = -(root @ self._slope(step)[inside]) @ root
        loss, numbers = (self.gradient + self._slope(step)) @ step / 2, self.numbers + step
        weakness = self.prior.weakness(inside, numbers[inside], np.vecdot(root.T, root.T))
        cost = self.prior.cost(support) + weakness.sum()
        return Node(support, numbers, loss + half_log_det + cost, root, weakness)

    def _slope(self, step: Floats) -> Floats:
        if len(step) <= _DENSE_UP_TO:
            return self.gradient + step @ self.hessian
        moved = np.flatnonzero(step)
        return self.gradient + step[moved] @ self.hessian[moved]

    def moves(self, node: Node) -> tuple[Floats, Mask]:
        """The best few adds, drops and swaps: their scores, and their supports.

        They stand in one table, with a row for each number that may be added and a column for each
        that may be dropped. The last row adds none, and the last column drops none.
        """
        inside, outside = node.support.nonzero()[0], (~node.support).nonzero()[0]
        variance, value = np.vecdot(node.root.T, node.root.T), node.numbers[inside]
        whitened = self.hessian.take(inside, 1).take(outside, 0) @ node.root.T
        regression = np.zeros((len(outside), len(inside) + 1))
        regression[:, :-1] = whitened @ node.root / np.sqrt(variance)
        deviations, diagonal = np.zeros(len(inside) + 1), self._diagonal[outside]
        deviations[:-1] = value / np.sqrt(variance)

        curvature = np.maximum(diagonal - np.vecdot(whitened, whitened), 1.0 + 1e-13 * diagonal)
        curvature = curvature[:, None] + regression**2
        pull = regression * deviations - self._slope(node.numbers - self.numbers)[outside, None]
        added, changes = pull / curvature, self.prior.moves(node.support, inside, outside)
        changes[:-1] += (np.log(curvature) - pull * added) / 2
        changes[:-1] += self.prior.weakness(outside, added, 1 / curvature)
        drops = (deviations[:-1] ** 2 + np.log(variance)) / 2 - node.weakness
        changes[:, :-1] += np.where(self.fixed[inside], np.inf, drops)

        changes = changes.ravel()[:-1]
        best = np.arange(len(changes))
        if len(changes) > _LISTED_PER_NODE:
            best = changes.argpartition(_LISTED_PER_NODE)[:_LISTED_PER_NODE]
        best = best[changes[best].argsort(kind="stable")]
        best = best[np.isfinite(changes[best])]
        row, column = np.divmod(best, len(inside) + 1)
        places = np.full((2, len(node.support)), -1)
        places[0, outside], places[1, inside] = np.arange(len(outside)), np.arange(len(inside))
        flips = (places[0] == row[:, None]) | (places[1] == column[:, None])
        return node.score + changes[best], node.support ^ flips

    @cached_property
    def _diagonal(self) -> Floats:
        return self.hessian.diagonal().copy()

    def pruned(self, node: Node) -> Mask:
        """Drop the weakest term until none is left, and return the best support on the way."""
        inside = np.flatnonzero(node.support)
        # The numbers are a last row, so that one update serves them and their covariance.
        table = np.vstack([node.root.T @ node.root, node.numbers[inside]])
        # The prior's own term for each number stands in for the whole of it while ranking.
        costs = np.where(self.fixed[inside], np.inf, -2 * (self.prior.each[inside] + 1.5))
        order, total = [], [0.0]
        for _ in range(int((~self.fixed[inside]).sum())):
            variance = np.maximum(table.diagonal(), 1e-300)
            changes = (
                np.minimum(table[-1] ** 2, 1e300 * variance) / variance + np.log(variance) + costs
            )
            weakest = changes.argmin()
            order.append(inside[weakest])
            total.append(total[-1] + changes[weakest])
            table -= table[:, weakest, None] * (table[weakest] / variance[weakest])
            costs[weakest] = np.inf
        support = node.support.copy()
        support[order[: int(np.fmin(total, np.inf).argmin())]] = False
        return support
