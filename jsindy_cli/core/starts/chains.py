"""Starts for hidden states, from the ways in which they can enter the equations.

A hidden state h must appear in the equation of some other state, times a monomial m:
x' = m h + p. Whatever part of p is divisible by m can be moved into h. With the coefficient held at
1 and that part left out, h and p follow from x by one linear solve. A further hidden state enters
the equation of an earlier one in the same way, and so they form a chain.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.bases.splines import solve_local
from jsindy_cli.core.collocation.problem import CollocationProblem
from jsindy_cli.core.collocation.smoothing import Smoothing
from jsindy_cli.core.types.constants import guessed

_SLACK = 0.1  # of a smoothed derivative's spread: about its error
_DECAY = 1.5  # times the fastest that is seen, which leaves a source that is always positive
# An equation that the library matches this many times better than the worst one lacks nothing.
_COMPLETE = 4.0
_MOST_DEGREES = 2  # of a chain's monomials together. Few laws need more


class Link(NamedTuple):
    """The hidden `state` enters the equation of `host`, times a monomial with these `factors`.

    As a `source` it works against a decay of the host alone, which the solve would not find.
    """

    state: int
    host: int
    factors: tuple[int, ...]
    source: bool = False


Chain = tuple[Link, ...]


def chains(smoothing: Smoothing, hidden: Mask) -> list[Chain]:
    """For the `hidden` states, the commonest in nature first."""
    spec, path = smoothing.problem.spec, smoothing.problem.path(smoothing.state)
    column = {term.factors: f for f, term in enumerate(spec.terms)}
    seen = np.flatnonzero(~hidden[: spec.per_run.start]).tolist()
    inputs = set(range(spec.size, len(spec.variables) - 1))
    lacking = _lacking(smoothing, hidden)
    is_amount = path.variables.min(axis=0) > -0.05 * path.variables.max(axis=0)

    def links(chain: Chain, state: int) -> Iterator[Link]:
        earlier = {*seen, *(link.state for link in chain)}
        hosts = {*lacking, *(link.state for link in chain[-1:])} - {link.host for link in chain}
        most = min(_MOST_DEGREES - sum(len(link.factors) for link in chain), 1 + (len(earlier) < 2))
        for host in sorted(hosts):
            for factors in column:
                if (
                    factors is None
                    or len(factors) > most
                    or not (earlier | inputs).issuperset(factors)
                ):
                    continue
                if len(factors) > 1 and inputs.intersection(factors):
                    continue
                place = column.get(tuple(sorted((*factors, state))))
                if place is not None and spec.searched[host][place]:
                    yield Link(state, host, factors)
                    if (
                        host in seen
                        and is_amount[host]
                        and {*factors} <= earlier
                        and factors not in ((), (host,))
                    ):
                        yield Link(state, host, factors, True)

    found: list[Chain] = [()]
    for state in np.flatnonzero(hidden).tolist():
        found = [(*chain, link) for chain in found for link in links(chain, state)]

    def rarity(link: Link) -> float:
        rank = lacking.index(link.host) if link.host in lacking else 0.5
        return len(link.factors) + link.source + rank + (link.factors != (link.host,)) / 4

    return sorted(found, key=lambda chain: sum(map(rarity, chain)))


def _lacking(smoothing: Smoothing, hidden: Mask) -> list[int]:
    """The other states whose derivatives the library matches poorly, the worst first."""
    problem, spec = smoothing.problem, smoothing.problem.spec
    features, targets = problem.path(smoothing.state).weighted_regression(
        problem.field, guessed(spec)
    )
    features /= np.linalg.norm(features, axis=0) + 1e-300
    left = targets - features @ np.linalg.lstsq(features, targets, 1e-8)[0]
    shares = np.linalg.norm(left, axis=0) / (np.linalg.norm(targets, axis=0) + 1e-300)
    shares = np.where(~hidden & spec.candidates.any(axis=1), shares, -1.0)
    return [j for j in np.argsort(-shares).tolist() if _COMPLETE * shares[j] >= shares.max()]


def along(smoothing: Smoothing, chain: Chain) -> Smoothing:
    """With the chain's states solved for, and its equations held to its form."""
    problem, spec = smoothing.problem, smoothing.problem.spec
    state, variance = smoothing.state.copy(), smoothing.variance.copy()
    searched, held = spec.candidates, np.zeros(spec.candidates.shape)
    column = {term.factors: f for f, term in enumerate(spec.terms)}
    # A hidden state cannot take up what jumps, nor anything if its first value is stated.
    jumps = {place for e in spec.structure.events for place, _ in (*e.added, *e.replaced)}
    smooth, stated = {*range(len(spec.states))} - jumps, dict(spec.structure.initial)
    for k, link in enumerate(chain):
        later = {each.state for each in chain[k:]}
        for f, term in enumerate(spec.terms):
            factors = term.factors or ()
            is_of_states = term.factors is not None and max(factors, default=0) < len(spec.states)
            rest = Counter(factors) - Counter(link.factors)
            is_absorbed = term.factors is not None and Counter(factors) >= Counter(link.factors)
            is_absorbed &= smooth.issuperset(rest) and link.state not in stated
            is_later = any(j % len(state) in later for j in factors if j < len(state) * spec.order)
            searched[link.host, f] &= not (is_absorbed or is_later)
            searched[link.host, f] &= not (link.source and is_of_states) or factors == (link.host,)
        held[link.host, column[tuple(sorted((*link.factors, link.state)))]] = 1.0
        is_low = [term.degree <= max(len(link.factors), 1) for term in spec.terms]
        state[link.state] = _solved(problem, state, link, searched[link.host] & is_low)
        path = problem.path(state)
        variance[link.state] = path.spread(path.variables)[link.state] ** 2 or 1.0
    problem = problem.changed(problem.row_weights, spec=spec.searching(searched))
    return replace(smoothing, problem=problem, state=state, variance=variance, held=held)


def _solved(problem: CollocationProblem, state: Floats, link: Link, beside: Mask) -> Floats:
    """The hidden state's splines, with some terms `beside` it. The kernel carries it across the
    zeros of its monomial."""
    basis, field = problem.basis, problem.field
    variables, highest, weight = problem.collocate(state)
    known = field.evaluate(field.known, variables, guessed(problem.spec))
    slope = (highest - np.nan_to_num(known))[:, link.host]
    if link.source:
        own = np.maximum(variables[:, link.host], 0.02 * variables[:, link.host].max())
        slope, beside = (
            slope - _DECAY * min(np.quantile(slope / own, 0.01), 0) * own,
            beside & False,
        )
    factor = variables[:, link.factors].prod(axis=1)
    others = np.nan_to_num(field.features(variables)[:, beside])
    size = np.average((slope - np.average(slope, weights=weight)) ** 2, weights=weight) + 1e-300
    others *= np.sqrt(size / (np.square(others).mean(axis=0) + 1e-300))
    columns = np.zeros((*basis.point_weight.shape, others.shape[1] + 2))
    columns[basis.point_weight > 0] = np.column_stack([others, slope, factor])
    columns /= _SLACK * np.sqrt(size)
    design, columns = basis.collocation[:, 0] * columns[..., -1:], columns[..., :-1]
    gram = design.mT @ design + problem.kernel_gram * np.square(factor).mean() / size
    responses = solve_local(basis, gram, design.mT @ columns)
    left = columns - design @ basis.windows(responses).mT
    schur = np.einsum("epi,epj->ij", columns, left)
    sizes = np.linalg.solve(schur[:-1, :-1] + _SLACK**-1 * np.eye(len(schur) - 1), schur[:-1, -1])
    return np.asarray(responses[-1] - sizes @ responses[:-1])
