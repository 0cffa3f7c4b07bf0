"""Proposers from collocation, whose basins are wide: its own fit, and that fit by shooting."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jsindy_cli.common.errors import InputError, NumericalError
from jsindy_cli.core.checks.collocation_fit import CollocationFit, layouts
from jsindy_cli.core.checks.free_run import SMALL
from jsindy_cli.core.search.linear_model import is_nearly_linear
from jsindy_cli.core.search.pool import Pool, Proposal, Proposals
from jsindy_cli.core.shooting.correlation import Correlation
from jsindy_cli.core.shooting.errors import Errors
from jsindy_cli.core.shooting.solver import ROUGH_SHARE, ROUGH_STEPS, ROUGH_TOLERANCE
from jsindy_cli.core.starts.collocate import Guess, collocate
from jsindy_cli.core.types.fit import Notice
from jsindy_cli.equations.model import ModelSpec

_BRIEF_CYCLES = 0.5  # too short for a run to slip by a whole cycle
# With hidden states, a channel counts for no more than 400 readings with noise of 0.5 %. In
# smoother data, loose dynamics would take every term.
_LEAST_NOISE = 2.5e-4
_NO_START = Notice(
    "short_search",
    "No trajectory was found to start the search for forms from, so polynomials alone were tried. "
    "Give a guess for each parameter, or state more of the equations.",
)


def collocation(pool: Pool) -> Proposals:
    """The trajectory and its terms together, from the data and from the best run so far."""
    if pool.has_scaleless:
        return
    is_drawn = not pool.fails()
    for fit in finalists_of(pool, pool.task.spec):
        yield fit
        is_right = fit.explains and not is_nearly_linear(fit)
        # Other terms may go with quite other parameters, so a drawn start's are searched too.
        is_right &= not (is_drawn and pool.searches_terms)
        # It reads delayed states from its own estimate, so terms with those gain by the noise.
        is_right &= not pool.task.spec.offered_delays.any() or pool.is_simple()
        pool.is_settled = is_right or (fit.unresolved and not pool.task.spec.has_known)


def finalists_of(pool: Pool, spec: ModelSpec) -> Iterator[CollocationFit]:
    """With the candidates of `spec`, which are some of the pool's. They start from the best run
    too, unless `spec` has other guesses."""
    task, best, guess = pool.task, pool.best, None
    is_afresh = pool.has_scaleless or spec.guess != task.spec.guess
    if best is not None and not (is_afresh or pool.fails() or pool.has_law()):
        # Beside a minimum that many starts found, it offers only a closer estimate of the state,
        # and that of a hidden state means nothing under loose equations.
        is_found = pool.is_solved() or (pool.draws_agree and pool.has_hidden)
        if is_found and not pool.searches_terms and task.settings.basis.name != "dense":
            return
        guess = Guess(best.model, Errors(best, Correlation.none(best)).trajectory(), best.noise)
    least = _LEAST_NOISE * np.sqrt(task.observations.samples) * pool.has_scaleless
    settings = replace(task.settings, noise=replace(task.settings.noise, least=least))
    try:
        for found in collocate(replace(task, spec=spec, settings=settings), guess):
            fit = replace(found.fit, model=replace(found.fit.model, spec=task.spec))
            yield CollocationFit(task, fit, found.noise, found.is_tight, found.unresolved)
    except (NumericalError, InputError, np.linalg.LinAlgError) as error:
        # Known equations can still be run, unless they are too large or undefined for any start.
        can_run = pool.task.spec.has_known and not (best is None and isinstance(error, InputError))
        if not (can_run or pool.has_a_model()):
            raise
        if task.settings.forms and pool.searches_terms and pool.collocated is None:
            pool.notices.append(_NO_START)


def collocated_model(pool: Pool) -> Proposals:
    """Named parameters need shooting for their intervals. Other numbers may stand as they are."""
    spec = pool.task.spec
    is_wanted = spec.parameters or spec.per_run or pool.needs_shooting or not pool.is_settled
    if is_wanted and not (pool.has_law() and pool.is_solved()):
        yield from refinement(pool)


def first_solution(pool: Pool) -> Proposals:
    """Pools are compared by their shooting solutions, so each needs one."""
    yield from refinement(pool) if pool.best is None else ()


def refinement(pool: Pool) -> Proposals:
    """Collocation's model by shooting, once. Where its run strays, shorter windows come first,
    since those have fewer minima."""
    if (source := pool.collocated) is None or pool.is_refined:
        return
    pool.task.progress("Fitting the free run")
    windows, rows = source.layouts[0], pool.task.observations
    strays = source.free_run.unexplained.max() > SMALL
    brief = layouts(source.simulator, source.units, _BRIEF_CYCLES) if strays else []
    first, *later = *(each for each in brief if len(each) > len(windows)), windows
    shooting = replace(source.shooting(first), tolerance=ROUGH_TOLERANCE)
    solver = pool.solver.limited(shooting, source.free)
    solution = solver.solve_roughly(shooting, source.point(first), source.free, source.rough_noise)
    for longer in later:
        solution = solver.on_windows(solution, longer, ROUGH_STEPS, ROUGH_SHARE * len(rows.value))
    pool.is_refined = True
    # Settled terms replace the known ones alone. Else, where both reach one minimum, a drawn start
    # stands, as it has the user's guess in view.
    yield Proposal(solution, -np.inf if pool.is_settled and pool.searches_terms else 0.5)
