"""Search over sets of terms on one quadratic model, where every move is scored in closed form."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from jsindy_cli.arrays import Floats, Indices, Mask
from jsindy_cli.core.auto.prior import SupportPrior

# Pruning from the full library costs the cube of its size.
_MOST_TO_PRUNE = 400
_LISTED_PER_NODE = 24


@dataclass(frozen=True, eq=False)
class Node:
    """A support, its best numbers, and minus its log posterior up to a constant."""

    support: Mask
    numbers: Floats
    score: float
    root: Floats  # of the covariance on the support: root.T @ root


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
        inside = np.flatnonzero(support)
        step = np.where(support, 0.0, -self.numbers)
        root, half_log_det = np.zeros((0, 0)), 0.0
        if len(inside):
            factor, failed = dpotrf(self.hessian[inside][:, inside], lower=1, clean=1)
            if failed:
                return Node(support, self.numbers + step, np.inf, np.eye(len(inside)))
            half_log_det = np.log(factor.diagonal()).sum()
            root = dtrtri(factor, lower=1)[0]
            step[inside] = -root.T @ (root @ self._slope(step)[inside])
        loss = (self.gradient + self._slope(step)) @ step / 2
        numbers, variance = self.numbers + step, np.square(root).sum(axis=0)
        cost = (
            self.prior.cost(support) + self.prior.weakness(inside, numbers[inside], variance).sum()
        )
        return Node(support, numbers, loss + half_log_det + cost, root)

    def _slope(self, step: Floats) -> Floats:
        if len(step) <= _MOST_TO_PRUNE:
            return self.gradient + step @ self.hessian
        moved = np.flatnonzero(step)
        return self.gradient + step[moved] @ self.hessian[moved]

    def moves(self, node: Node) -> tuple[Floats, Indices]:
        """The best few adds, drops and swaps: their scores, and the pair that each one flips.

        An add or a drop names its number twice.
        """
        inside, outside = np.flatnonzero(node.support), np.flatnonzero(~node.support)
        variance = np.square(node.root).sum(axis=0)
        value = node.numbers[inside]
        whitened = node.root @ self.hessian[inside][:, outside]
        regression = whitened.T @ node.root
        curvature = self._diagonal[outside] - np.square(whitened).sum(axis=0)
        curvature = np.maximum(curvature, 1.0 + 1e-13 * self._diagonal[outside])
        pull = -self._slope(node.numbers - self.numbers)[outside]

        drops = np.where(self.fixed[inside], np.inf, (value**2 / variance + np.log(variance)) / 2)
        drops -= self.prior.weakness(inside, value, variance)
        adds = self._adding(outside, pull, curvature)
        curvature = curvature[:, None] + regression**2 / variance
        pull = pull[:, None] + regression * (value / variance)
        swaps = drops + self._adding(outside, pull, curvature)
        flips, swap_costs = self.prior.moves(node.support, inside, outside)
        parts = drops + flips[inside], adds + flips[outside], (swaps + swap_costs).ravel()
        changes = np.concatenate(parts)

        best = np.arange(len(changes))
        if len(changes) > _LISTED_PER_NODE:
            best = np.argpartition(changes, _LISTED_PER_NODE)[:_LISTED_PER_NODE]
        best = best[np.argsort(changes[best], kind="stable")]
        best = best[np.isfinite(changes[best])]
        singles = np.concatenate([inside, outside])
        pairs = np.stack([singles[np.minimum(best, len(singles) - 1)]] * 2, axis=1)
        swapped = best >= len(singles)
        if swapped.any():
            added, dropped = np.divmod(best[swapped] - len(singles), len(inside))
            pairs[swapped] = np.stack([outside[added], inside[dropped]], axis=1)
        return node.score + changes[best], pairs

    def _adding(self, outside: Indices, pull: Floats, curvature: Floats) -> Floats:
        value = pull / curvature
        change = (np.log(curvature) - pull * value) / 2
        return np.asarray(change + self.prior.weakness(outside, value, 1 / curvature))

    @cached_property
    def _diagonal(self) -> Floats:
        return self.hessian.diagonal().copy()

    def pruned(self, node: Node) -> Mask:
        """Drop the weakest term until none is left, and return the best support on the way."""
        inside = np.flatnonzero(node.support)
        covariance, value = node.root.T @ node.root, node.numbers[inside]
        # The prior's own term for each number stands in for the whole of it while ranking.
        bonus = self.prior.each[inside] + 1.5
        barred = np.where(self.fixed[inside], np.inf, 0.0)
        order, total = [], [0.0]
        for _ in range(int((barred == 0).sum())):
            variance = np.maximum(covariance.diagonal(), 1e-300)
            changes = (np.minimum(value**2, 1e300 * variance) / variance + np.log(variance)) / 2
            changes += barred - bonus
            weakest = changes.argmin()
            order.append(inside[weakest])
            total.append(total[-1] + changes[weakest])
            column = covariance[weakest] / variance[weakest]
            value = value - column * value[weakest]
            covariance = covariance - column[:, None] * covariance[weakest]
            barred[weakest] = np.inf
        support = node.support.copy()
        support[order[: int(np.argmin(np.nan_to_num(total, nan=np.inf)))]] = False
        return support


def flipped(support: Mask, pair: Indices) -> Mask:
    result = support.copy()
    result[pair] = ~support[pair]
    return result


class Search:
    """Best first. `scores` holds every support that was met, by its bytes."""

    def __init__(self, quadratic: Quadratic) -> None:
        self.quadratic = quadratic
        self.scores: dict[bytes, float] = {}
        self.settled: set[bytes] = set()  # those whose score came from a refit
        self._expanded: dict[bytes, tuple[Node, Mask | None]] = {}

    def expand(self, support: Mask) -> tuple[Node, Mask | None]:
        """A support's node, and its best neighbour if that is better."""
        key = support.tobytes()
        if key not in self._expanded:
            node, better = self.quadratic.node(support), None
            if key not in self.settled:
                self.scores[key] = node.score
            if np.isfinite(node.score):
                scores, pairs = self.quadratic.moves(node)
                neighbours = np.tile(support, (len(pairs), 1))
                neighbours[np.arange(len(pairs))[:, None], pairs] = ~support[pairs]
                for score, neighbour in zip(scores.tolist(), neighbours, strict=True):
                    self.scores.setdefault(neighbour.tobytes(), score)
                if len(scores) and scores[0] < node.score - 1e-6:
                    better = neighbours[0]
            self._expanded[key] = node, better
        return self._expanded[key]

    def descend(self, support: Mask) -> list[Node]:
        """The nodes on the way downhill from `support`."""
        node, better = self.expand(support)
        path = [node]
        while better is not None:
            node, better = self.expand(better)
            if not node.score < path[-1].score:
                break
            path.append(node)
        return path

    def from_above(self, allowed: Mask) -> list[Node]:
        """Prune the `allowed` terms, which finds terms that only help together."""
        if allowed.sum() > _MOST_TO_PRUNE:
            return self.descend(self.quadratic.fixed)
        full = self.quadratic.node(allowed)
        return self.descend(self.quadratic.pruned(full)) if np.isfinite(full.score) else [full]

    def from_below(self, support: Mask) -> None:
        """Rebuild each equation that holds a cubic term, or worse, from terms of lower degree."""
        equation, degree = self.quadratic.prior.equation, self.quadratic.prior.degree
        if len(support) > _MOST_TO_PRUNE:
            return
        for index in np.unique(equation[support & (degree > 2)]):
            top = degree[support & (equation == index)].max()
            self.from_above(np.where(equation == index, degree < top, support))

    def widen(self, count: int, reach: float) -> None:
        """Expand up to `count` more supports, among those within `reach` of the best."""
        for _ in range(count):
            waiting = self.scores.keys() - self._expanded.keys()
            score, key = min(((self.scores[key], key) for key in waiting), default=(np.inf, b""))
            if not score < min(self.scores.values()) + reach:
                return
            self.descend(np.frombuffer(key, dtype=bool))

    def ranked(self, count: int) -> list[tuple[float, Mask]]:
        best = sorted((score, key) for key, score in self.scores.items() if score < np.inf)[:count]
        return [(score, np.frombuffer(key, dtype=bool)) for score, key in best]
