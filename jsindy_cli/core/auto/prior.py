"""How plausible a set of terms is before the data are seen, in nats."""

import math
from dataclasses import dataclass

import numpy as np

from jsindy_cli.arrays import Floats, Indices, Mask
from jsindy_cli.equations.library import Library
from jsindy_cli.core.auto.tune import T

# The share of a degree's terms that a model uses has a beta distribution with these parameters.
_USED, _UNUSED = 1.0, 4.0


@dataclass(frozen=True, eq=False)
class Grouping:
    """A cost that depends only on how many members of each group are in the model."""

    group: Indices  # (numbers,)
    table: Floats  # (groups, counts)

    def counts(self, support: Mask) -> Indices:
        return np.bincount(self.group[support], minlength=len(self.table))

    def flips(self, support: Mask) -> Floats:
        count = self.counts(support)[self.group]
        after = count + np.where(support, -1, 1)
        return np.asarray(self.table[self.group, after] - self.table[self.group, count])


@dataclass(frozen=True, eq=False)
class SupportPrior:
    """Over the numbers of a problem. Named parameters cost nothing."""

    each: Floats
    groupings: tuple[Grouping, ...]

    def cost(self, support: Mask) -> float:
        shared = (g.table[np.arange(len(g.table)), g.counts(support)].sum() for g in self.groupings)
        return float(self.each[support].sum() + sum(shared))

    def moves(self, support: Mask, inside: Indices, outside: Indices) -> tuple[Floats, Floats]:
        """The change from flipping each number, and from each swap as (outside, inside)."""
        flips = np.where(support, -self.each, self.each)
        swaps = np.zeros((len(outside), len(inside)))
        for grouping in self.groupings:
            change = grouping.flips(support)
            flips += change
            # A swap within a group leaves its count as it was.
            same = grouping.group[outside, None] == grouping.group[inside]
            swaps -= same * (change[outside, None] + change[inside])
        return flips, swaps + flips[outside, None] + flips[inside]

    def over(self, columns: Indices, extra: Floats) -> "SupportPrior":
        """The prior over some of the numbers, each of which costs `extra` more."""
        groupings = tuple(Grouping(g.group[columns], g.table) for g in self.groupings)
        return SupportPrior(self.each[columns] + extra, groupings)


def support_prior(library: Library) -> SupportPrior:
    """Laws of nature have few terms, of low degree, that recur from one equation to the next."""
    states, terms, named = len(library.states), len(library.terms), len(library.parameters)
    degree = np.array([term.degree for term in library.terms], dtype=int)
    each = np.tile(T.pen + T.deg * np.maximum(degree - 1, 0) + T.const * (degree == 0), (states, 1))
    for column, term in enumerate(library.terms):
        factors = {j % states for j in term.factors or () if j < states * library.order}
        if factors and states > 1:
            each[:, column] += np.where(np.isin(np.arange(states), list(factors)), -T.own, T.other)

    sizes = np.bincount(degree, library.candidates.sum(axis=0), minlength=1).astype(int)
    by_degree = np.zeros((len(sizes) + 1, max(sizes.max(), named) + 2))
    for row, size in zip(by_degree, sizes, strict=False):
        used = np.arange(size)
        row[1 : size + 1] = np.cumsum(np.log((size - used - 1 + _UNUSED) / (used + _USED)))
        row += math.log(math.comb(size + int(_UNUSED), int(_UNUSED)) / math.comb(size + 3, 3))
    by_term = np.zeros((terms + 1, max(states, named) + 2))
    by_term[:-1, 2:] = -T.share * (degree > 0)[:, None] * np.minimum(np.arange(1, by_term.shape[1] - 1), T.sharemax)

    def groups(of_term: Indices, of_named: int) -> Indices:
        return np.concatenate([np.full(named, of_named), np.tile(of_term, states)])

    groupings = (
        Grouping(groups(degree, len(sizes)), by_degree),
        Grouping(groups(np.arange(terms), terms), by_term),
    )
    return SupportPrior(np.append(np.zeros(named), each), groupings)
