"""Best-first search over sets of terms, on one quadratic model."""

import numpy as np

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.selection.quadratic import Node, Quadratic

# Pruning from the full library costs the cube of its size.
_MOST_TO_PRUNE = 400


class Search:
    """Best first. `scores` holds every support that was met, by its bytes."""

    def __init__(self, quadratic: Quadratic) -> None:
        self.quadratic = quadratic
        self.scores: dict[bytes, float] = {}
        self.settled: set[bytes] = set()  # those whose score came from a refit
        self._nodes: dict[bytes, Node] = {}
        self._expanded: dict[bytes, tuple[Node, Mask | None]] = {}

    def node(self, support: Mask) -> Node:
        if (key := support.tobytes()) not in self._nodes:
            self._nodes[key] = self.quadratic.node(support)
        return self._nodes[key]

    def expand(self, support: Mask) -> tuple[Node, Mask | None]:
        """A support's node, and its best neighbour if that is better."""
        key = support.tobytes()
        if key not in self._expanded:
            node, better = self.node(support), None
            if key not in self.settled:
                self.scores[key] = node.score
            if np.isfinite(node.score):
                scores, neighbours = self.quadratic.moves(node)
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
        full = self.node(allowed)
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

    def ranked(self, count: int, limit: float = np.inf) -> tuple[Floats, Mask]:
        """The best scores under `limit`, and one support in each row."""
        scores = np.fromiter(self.scores.values(), float)
        best = scores.argsort(kind="stable")[: min(count, int((scores < limit).sum()))]
        supports = np.frombuffer(b"".join(self.scores), bool)
        return scores[best], supports.reshape(len(scores), len(self.quadratic.fixed))[best]
