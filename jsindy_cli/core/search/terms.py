"""A proposer of the library's terms, by the free run; and the frontier of size against error."""

from dataclasses import replace
from functools import partial

import numpy as np

from jsindy_cli.core.checks.free_run import FreeRun
from jsindy_cli.core.continuation.lengthening import lengthened, refitted_on
from jsindy_cli.core.search.collocated import refinement
from jsindy_cli.core.search.forms import keeps_its_forms
from jsindy_cli.core.search.pool import Pool, Proposal, Proposals
from jsindy_cli.core.selection.by_shooting import TermSearch
from jsindy_cli.core.types.fit import FrontierModel
from jsindy_cli.equations.model import ModelSpec

# For a search of terms, and for a frontier that is only reported.
_SEARCH_WORK, _FRONTIER_WORK = 6.0, 1.5
_FRONTIER_RUNS = 4  # with the derivatives by every candidate, that the frontier must afford


def terms(pool: Pool) -> Proposals:
    """From the library's own models, and then beside the forms of a law."""
    if not pool.needs_terms() or pool.task.settings.sparsifier.name != "evidence":
        return
    pool.task.progress("Searching for terms by the free run")
    law = pool.best if pool.has_law() else None
    if (search := _term_search(pool, pool.task.spec, _SEARCH_WORK)) is not None:
        pool.terms = search
        search.search()
        yield Proposal(search.best, 0.0)
    if law and (search := _term_search(pool, law.simulator.spec, _SEARCH_WORK)) is not None:
        search.search()
        yield Proposal(search.best, 0.0, admits=partial(keeps_its_forms, pool))


def fewer_terms(pool: Pool) -> Proposals:
    """The best model, less the terms that only made up for numbers which shooting has mended."""
    if (best := pool.best) is not None and pool.weighs_terms and pool.is_solved():
        solver = replace(pool.solver, is_spent=pool.task.deadline.allowing(_FRONTIER_WORK))
        if (shorter := TermSearch([best], solver).pruned(best)) is not best:
            yield Proposal(shorter, 0.0, [], partial(keeps_its_forms, pool))


def _term_search(pool: Pool, spec: ModelSpec, work: float) -> TermSearch | None:
    """From each model over the `spec` so far, on the windows of the best."""
    own = [each for each in pool.solutions if each.simulator.spec is spec]
    if not (own := [each for each in own if not each.diverged]):
        return None
    first = pool.best if pool.best in own else min(own, key=lambda each: each.noise.loss)
    assert first is not None
    solver = replace(pool.solver, is_spent=pool.task.deadline.allowing(work))
    others = {
        each.free.tobytes(): each for each in reversed(own) if (each.free != first.free).any()
    }
    starts = [first, *(refitted_on(first.windows, each, solver) for each in others.values())]
    return TermSearch(starts, solver)


def take_requested_size(pool: Pool) -> None:
    """Under `terms=`, the best model of that size replaces the best, whatever its evidence."""
    size = pool.task.settings.terms
    if size is None or not pool.has_a_model() or np.count_nonzero(pool.model.coefficients) == size:
        return
    if (search := _trace(pool)) is not None:
        layouts = pool.collocated.layouts if pool.collocated else []
        pool.best, pool.is_settled = lengthened(search.of_size(size), layouts, pool.solver), False


def _trace(pool: Pool) -> TermSearch | None:
    """If no search for terms was made, make one that only fills in the sizes."""
    if pool.terms is None:
        for proposal in refinement(pool):
            pool.add(proposal)
        pool.task.progress("Tracing size against error")
        pool.terms = _term_search(pool, pool.task.spec, _FRONTIER_WORK)
        if pool.terms is not None:
            pool.terms.trace()
    return pool.terms


def trace_frontier(pool: Pool, run: FreeRun) -> list[FrontierModel]:
    """The best model of each size, over the windows of the free `run` that was chosen."""
    if pool.terms is None:
        if (source := pool.collocated) is None or source.unresolved or not pool.searches_terms:
            return []
        work = _FRONTIER_RUNS * source.simulator.run_work(int(source.simulator.candidates.sum()))
        if work > _FRONTIER_WORK or pool.task.deadline.passed():
            return []
    elif pool.has_scaleless:
        # The search for coordinates stays at one size.
        pool.terms.solver = replace(
            pool.solver, is_spent=pool.task.deadline.allowing(_FRONTIER_WORK)
        )
        pool.terms.trace()
    search, found = _trace(pool), []
    for solution in () if search is None else search.frontier().values():
        steps = 2 * (len(run.windows) != len(solution.windows))
        solution = pool.solver.on_windows(solution, run.windows, steps, 1.0)
        r2 = replace(FreeRun.of(solution), noise=run.noise).mean_r2
        found.append(FrontierModel(solution.model, r2))
    return found
