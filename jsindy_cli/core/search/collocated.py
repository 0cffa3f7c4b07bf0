"""Proposers from collocation, whose basins are wide: its own fit, and that fit by shooting."""

from dataclasses import replace

import numpy as np

from jsindy_cli.common.errors import InputError, NumericalError
from jsindy_cli.core.checks.collocation_fit import CollocationFit, layouts
from jsindy_cli.core.checks.free_run import LEAST_SIGNAL, SMALL, FreeRun
from jsindy_cli.core.checks.gauge import arbitrary
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.search.linear_model import is_nearly_linear
from jsindy_cli.core.search.pool import Pool, Proposal, Proposals
from jsindy_cli.core.shooting.correlation import Correlation
from jsindy_cli.core.shooting.errors import Errors
from jsindy_cli.core.shooting.solver import ROUGH_SHARE, ROUGH_STEPS
from jsindy_cli.core.starts.collocate import Collocated, Guess, collocate
from jsindy_cli.core.starts.random_draws import DRAW_TOLERANCE
from jsindy_cli.core.types.fit import Notice
from jsindy_cli.core.types.task import Task

_BRIEF_CYCLES = 0.5  # too short for a run to slip by a whole cycle
_NO_START = Notice(
    "short_search",
    "No trajectory was found to start the search for forms from, so polynomials alone were tried. "
    "Give a guess for each parameter, or state more of the equations.",
)


def collocation(pool: Pool) -> Proposals:
    """The trajectory and its terms together, from the data and from the best run so far."""
    task, best, guess = pool.task, pool.best, None
    if best is not None and not FreeRun.of(best).fails:
        # Beside a minimum that many starts found, it offers only a closer estimate of the state,
        # and that of a hidden state means nothing under loose equations.
        is_found = pool.is_solved() or (pool.draws_agree and pool.has_hidden)
        if is_found and not pool.searches_terms and task.settings.basis.name != "dense":
            return
        guess = Guess(best.model, Errors(best, Correlation.none(best)).trajectory(), best.noise)
    try:
        finalists = collocate(task, guess)
        found = next(finalists)
    except (NumericalError, InputError, np.linalg.LinAlgError) as error:
        # Known equations can still be run, unless they are too large or undefined for any start.
        if not pool.has_known or (best is None and isinstance(error, InputError)):
            raise
        if task.settings.forms and pool.searches_terms:
            pool.notices.append(_NO_START)
        return
    yield (fit := _judged(task, found))
    if arbitrary(task.observations, task.spec).any():
        # Loose dynamics can be gamed through a state that has no scale, so an exact run decides.
        yield from refinement(pool)
        leading = fit
        for other in finalists:
            best = pool.best
            yield (fit := _judged(task, other))
            yield from refinement(pool)
            leading = leading if pool.best is best else fit
        pool.collocated = leading
        return
    is_right = fit.explains and not is_nearly_linear(fit)
    # Other terms may go with quite other parameters, so those of a drawn start are searched too.
    is_right &= guess is None or not pool.searches_terms
    pool.is_settled = is_right or (fit.unresolved and not pool.has_known)


def _judged(task: Task, found: Collocated) -> CollocationFit:
    unresolved = found.signal_nats < LEAST_SIGNAL
    return CollocationFit(task, found.fit, found.noise, found.looseness_nats <= 0, unresolved)


def collocated_model(pool: Pool) -> Proposals:
    """Named parameters need shooting for their intervals. Other numbers may stand as they are."""
    spec = pool.task.spec
    is_wanted = spec.parameters or spec.per_run or not pool.is_settled
    if is_wanted and not (pool.has_law() and pool.is_solved()):
        yield from refinement(pool)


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
    shooting = replace(source.shooting(first), tolerance=DRAW_TOLERANCE / 10)
    solver = pool.solver.limited(shooting, source.free)
    noise = source.noise if source.explains else Noise.even(rows)
    solution = solver.solve_roughly(shooting, source.point(first), source.free, noise)
    for longer in later:
        solution = solver.on_windows(solution, longer, ROUGH_STEPS, ROUGH_SHARE * len(rows.value))
    pool.is_refined = True
    # Settled terms replace the known ones alone. Else, where both reach one minimum, a drawn start
    # stands, as it has the user's guess in view.
    yield Proposal(solution, -np.inf if pool.is_settled and pool.searches_terms else 0.5)
