"""A proposer of the best models in other coordinates of their hidden states, which may be sparser.

A change of coordinates leaves the free run as it is, so only the count of terms is at stake.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jsindy_cli.core.checks.free_run import FreeRun
from jsindy_cli.core.checks.gauge import arbitrary
from jsindy_cli.core.continuation.lengthening import refitted_on
from jsindy_cli.core.search.pool import Pool, Proposal, Proposals
from jsindy_cli.core.selection.by_shooting import TermSearch
from jsindy_cli.core.selection.evidence import Evidence
from jsindy_cli.core.selection.prior import PER_NUMBER
from jsindy_cli.core.selection.shifts import Coordinates, sparser
from jsindy_cli.core.shooting.solution import ShootingSolution
from jsindy_cli.core.shooting.solver import ShootingSolver
from jsindy_cli.core.shooting.units import point_along
from jsindy_cli.core.types.path import SampledPath
from jsindy_cli.equations.model import Model

_TRIES = 5  # refits that must fail before coordinates stand
_WORK = 2.0  # for each model that is begun from
_SOURCES = 3  # as many as collocation offers
_NEAR_NATS = 40.0  # about five terms, which is as many as a change of coordinates saves
_POINTS = 200  # enough for the size of a term


def other_coordinates(pool: Pool, sources: Sequence[ShootingSolution] | None = None) -> Proposals:
    """From those of the `sources` that follow the data, or else from the best model."""
    if not pool.has_scaleless or pool.best is None or (sources is None and pool.has_law()):
        return
    sources = [pool.best] if sources is None else sources
    if not (sources := [each for each in sources if not FreeRun.of(each).fails]):
        return
    pool.task.progress("Seeking the sparsest coordinates")
    windows = min(
        sources, key=lambda each: each.noise.loss + PER_NUMBER * each.point.starts.size
    ).windows
    sources = [refitted_on(windows, each, pool.solver) for each in sources]
    search, tried = TermSearch(sources, pool.solver, pool.is_coarse), set()
    for source in search.ranked(_NEAR_NATS)[:_SOURCES]:
        spent = pool.task.deadline.allowing(_WORK)
        search.solver = solver = replace(pool.solver, is_spent=spent)
        here = search.descend(source)
        while not spent():
            options = [
                each
                for each in _options(here, search.evidence)
                if frozenset(each.terms) not in tried
            ]
            for coordinates in options[:_TRIES]:
                tried.add(frozenset(coordinates.terms))
                moved = search.pruned(_moved(here, coordinates, solver))
                # A weak term may have been taken for one that cancels.
                moved = search.descend(moved) if moved.terms < here.terms else moved
                if search.score(moved) < search.score(here) - 0.1:
                    here = search.descend(moved)
                    break
            else:
                break
    yield Proposal(search.best, 0.0)
    if np.array_equal(pool.best.free, search.best.free):
        pool.terms = search


def _options(solution: ShootingSolution, evidence: Evidence) -> list[Coordinates]:
    spec, coefficients = solution.simulator.spec, solution.model.coefficients
    places = {
        (row, term.factors): (row, f)
        for row in range(len(spec.states))
        for f, term in enumerate(spec.terms)
        if term.factors is not None and spec.searched[row][f]
    }
    terms = {key: float(coefficients[at]) for key, at in places.items() if coefficients[at]}
    # A shift brings in the derivative of its monomial, which must be made of monomials alone.
    is_typed = [term.factors is None for term in spec.terms]
    plain = {
        j
        for j, known in enumerate(spec.known)
        if known == 0 and not coefficients[j, is_typed].any() and spec.order == 1
    }
    free = arbitrary(solution.observations, spec)
    moves = [
        (state, factors)
        for state, factors in places
        if free[state] and plain.issuperset(factors)
        if state not in factors or len(factors) == 2
    ]
    values = solution.path().variables
    first = Coordinates(terms, values[:: len(values) // _POINTS + 1])
    prior, named = evidence.prior_of(solution), len(spec.parameters)

    def cost(each: Coordinates) -> float:
        support = np.zeros(len(solution.free), bool)
        support[
            [named + row * len(spec.terms) + f for row, f in (places[k] for k in each.terms)]
        ] = True
        return prior.cost(support) + PER_NUMBER * (len(each.terms) + each.doubt)

    found = sorted(sparser(first, moves, set(places)) if terms else [], key=cost)
    return [each for each in found if cost(each) < cost(first) + PER_NUMBER]


def _moved(
    solution: ShootingSolution, coordinates: Coordinates, solver: ShootingSolver
) -> ShootingSolution:
    starts, model = solution.starts, Model.of(solution.simulator.spec, solution.numbers.copy())
    for shift in coordinates.shifts:
        starts = shift.applied(starts)
    for row, coefficients in enumerate(model.coefficients):
        for f, term in enumerate(model.spec.terms):
            if term.factors is not None:
                coefficients[f] = coordinates.terms.get((row, term.factors), 0.0)
    point = point_along(
        SampledPath.at(coordinates.values, model), solution.observations, model, starts
    )
    return solver.solve(solution.shooting, point, model.free, solution.noise, 15, 0.1)
