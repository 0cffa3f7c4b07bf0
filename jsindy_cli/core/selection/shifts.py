"""Changes of a hidden state's coordinate, h -> h + a q for a monomial q, that cancel terms.

Under such a shift each coefficient is a polynomial in a, whose roots are the values worth trying.
If q holds h itself, the shift is taken to first order.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from itertools import compress
from typing import NamedTuple

import numpy as np

from jsindy_cli.common.arrays import Floats

Factors = tuple[int, ...]
Key = tuple[int, Factors]  # an equation and a monomial
Terms = dict[Key, float]

# A term is as good as gone if its parts cancel to this share, or it moves its rate by this share.
_CANCELLED, _SLIGHT = 0.05, 0.01
_DOUBTFUL = 0.1  # a term that is more present stays for the refit: a weak one may be true
_PER_DEGREE, _OUTSIDE = 0.25, 3.0  # in the count of terms: a degree, and a term not on offer
_MOST_BEND = 0.5  # of a state's spread: the reach of a shift that is taken to first order
_MOST_MISS = 0.05  # of a rate, by the terms that are left out: about what noisy numbers allow
# At each depth so many are kept, and the best of them go on. After a refit the search is repeated.
_KEPT, _WIDTH, _DEPTH = 12, 3, 3
_DETOUR = 1.5  # terms that a shift may add, on the way to fewer


class Shift(NamedTuple):
    state: int
    factors: Factors
    size: float

    def applied(self, values: Floats) -> Floats:
        """To variables on the last axis."""
        values = values.copy()
        values[:, self.state] += self.size * values[:, self.factors].prod(axis=1)
        return values


@dataclass(frozen=True, eq=False)
class Coordinates:
    """A model's `terms` after some `shifts`, with its variables at some points.

    `doubt` counts the terms that were left out though they did not quite cancel.
    """

    terms: Terms
    values: Floats
    shifts: tuple[Shift, ...] = ()
    doubt: float = 0.0

    @cached_property
    def rates(self) -> Floats:
        """(equations, points)"""
        rates = np.zeros(self.values.T.shape)
        for (row, factors), value in self.terms.items():
            rates[row] += value * self.monomial(factors)
        return rates

    def monomial(self, factors: Factors) -> Floats:
        return np.asarray(self.values[:, factors].prod(axis=1))


class _Option(NamedTuple):
    length: float  # its terms, with those that nearly cancel counted in part
    origin: Coordinates
    shift: Shift
    kept: list[Key]


def sparser(
    first: Coordinates, moves: Sequence[tuple[int, Factors]], offered: set[Key]
) -> list[Coordinates]:
    """Other sets of `offered` terms that these `moves` reach, by a beam search."""
    found = {frozenset(first.terms): first}
    beam, most = [first], sum(_weight(factors) for _, factors in first.terms) + _DETOUR
    speeds = np.sqrt(np.square(first.rates).mean(axis=1)) + 1e-100
    for _ in range(_DEPTH):
        options = [each for node in beam for each in _options(node, moves, offered, speeds, most)]
        fresh: list[Coordinates] = []
        for option in sorted(options, key=lambda each: each.length):
            if len(fresh) == _KEPT:
                break
            if (key := frozenset(option.kept)) not in found and (node := _taken(option, speeds)):
                fresh.append(found.setdefault(key, node))
        beam = fresh[:_WIDTH]
    return list(found.values())[1:]


def _weight(factors: Factors) -> float:
    return 1 + _PER_DEGREE * len(factors)


def _options(
    node: Coordinates,
    moves: Sequence[tuple[int, Factors]],
    offered: set[Key],
    speeds: Floats,
    most: float,
) -> Iterator[_Option]:
    @cache
    def size_of(factors: Factors) -> float:
        return float(np.sqrt(np.square(node.monomial(factors)).mean()))

    for state, shift in moves:
        parts = shifted(node.terms, state, shift)
        keys, (polynomials, gross) = list(parts), np.array(list(parts.values())).swapaxes(0, 1)
        sizes = np.array([root for each in polynomials.tolist() for root in _roots(each)])
        if state in shift:
            sizes = sizes[np.abs(sizes) * size_of(shift) < _MOST_BEND * node.values[:, state].std()]
        if not len(sizes):
            continue
        powers = sizes ** np.arange(polynomials.shape[1])[:, None]
        values = polynomials @ powers
        effects = np.array([size_of(factors) / speeds[row] for row, factors in keys])[:, None]
        presence = _soft(values / (gross @ np.abs(powers) + 1e-300) / _CANCELLED)
        presence *= _soft(values * effects / _SLIGHT)
        weights = [_weight(key[1]) * (1 if key in offered else _OUTSIDE) for key in keys]
        for k in np.flatnonzero((counts := weights @ presence) < most):
            kept = [key for key in compress(keys, presence[:, k] > _DOUBTFUL) if key in offered]
            yield _Option(counts[k], node, Shift(state, shift, float(sizes[k])), kept)


def _taken(option: _Option, speeds: Floats) -> Coordinates | None:
    """With the terms that are kept matched to the exact rates. None if they miss those."""
    origin, (state, factors, size) = option.origin, option.shift
    rates, terms = origin.rates.copy(), Terms()
    for k, j in enumerate(factors):
        rates[state] += size * origin.rates[j] * origin.monomial(factors[:k] + factors[k + 1 :])
    node = Coordinates(terms, option.shift.applied(origin.values), (*origin.shifts, option.shift))
    misses = []
    for row in {row for row, _ in origin.terms}:
        own = [key for key in option.kept if key[0] == row]
        design = np.reshape([node.monomial(key[1]) for key in own], (len(own), len(rates.T))).T
        norms = np.linalg.norm(design, axis=0) + 1e-300
        sizes = np.linalg.lstsq(design / norms, rates[row])[0] / norms
        terms.update(zip(own, sizes.tolist(), strict=True))
        misses.append(np.sqrt(np.square(design @ sizes - rates[row]).mean()) / speeds[row])
    if not max(misses) < _MOST_MISS:
        return None
    return replace(node, doubt=origin.doubt + sum(misses) / _MOST_MISS)


def shifted(terms: Terms, state: int, shift: Factors) -> dict[Key, list[list[float]]]:
    """For each term: its coefficient as a polynomial in a, and that with the absolute values of its
    parts."""
    parts = [(row, factors, value, 0) for (row, factors), value in terms.items()]
    for k, j in enumerate(shift):
        rest = shift[:k] + shift[k + 1 :]
        parts += [(state, factors + rest, v, 1) for (row, factors), v in terms.items() if row == j]
    degree = 1 if state in shift else max(f.count(state) + power for _, f, _, power in parts)
    found: dict[Key, list[list[float]]] = {}
    for row, factors, value, power in parts:
        for n, factor, product in _substituted(factors, state, shift)[: degree - power + 1]:
            if (row, product) not in found:
                found[row, product] = [[0.0] * (degree + 1), [0.0] * (degree + 1)]
            found[row, product][0][power + n] += value * factor
            found[row, product][1][power + n] += abs(value * factor)
    return found


@lru_cache(maxsize=2**16)
def _substituted(factors: Factors, state: int, shift: Factors) -> list[tuple[int, int, Factors]]:
    """A monomial with h - a q for h: each power of a, with its factor and its monomial."""
    count, rest = factors.count(state), tuple(j for j in factors if j != state)
    return [
        (
            n,
            math.comb(count, n) * (-1) ** n,
            tuple(sorted(rest + (state,) * (count - n) + shift * n)),
        )
        for n in range(count + 1)
    ]


def _roots(polynomial: list[float]) -> list[float]:
    """The real ones but zero. A double root may have been split by noise."""
    used = [k for k, each in enumerate(polynomial) if each]
    if len(used) < 2:
        return []
    if used[-1] == used[0] + 1:
        return [-polynomial[used[0]] / polynomial[used[1]]]
    if used[-1] == used[0] + 2:
        c, b, a = polynomial[used[0] : used[0] + 3]
        roots = [(-b + sign * cmath.sqrt(b * b - 4 * a * c)) / (2 * a) for sign in (1, -1)]
    else:
        roots = np.roots(polynomial[used[0] : used[-1] + 1][::-1]).tolist()
    return [root.real for root in roots if abs(root.imag) <= np.sqrt(_CANCELLED) * abs(root)]


def _soft(ratio: Floats) -> Floats:
    """A step from 0 to 1, which is half way where the `ratio` is 1."""
    return np.asarray(1 - 1 / (1 + np.square(ratio)))
