"""Proposers from collocation, whose basins are wide: its own fit, and that fit by shooting."""

from dataclasses import replace

import numpy as np

from jsindy_cli.common.errors import NumericalError
from jsindy_cli.core.checks.collocation_fit import CollocationFit, layouts
from jsindy_cli.core.checks.free_run import LEAST_SIGNAL, SMALL, FreeRun
from jsindy_cli.core.noise.estimate import estimate_noise
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.search.linear_model import is_nearly_linear
from jsindy_cli.core.search.pool import Pool, Proposal, Proposals
from jsindy_cli.core.shooting.correlation import Correlation
from jsindy_cli.core.shooting.errors import Errors
from jsindy_cli.core.shooting.solver import ROUGH_SHARE, ROUGH_STEPS
from jsindy_cli.core.starts.collocate import Guess, collocate
from jsindy_cli.core.starts.random_draws import DRAW_TOLERANCE
from jsindy_cli.core.types.task import Task

_BRIEF_CYCLES = 0.5  # too short for a run to slip by a whole cycle


def collocation(pool: Pool) -> Proposals:
    """The trajectory and its terms together, from the data and from the best run so far."""
    task, best, guess = pool.task, pool.best, None
    if best is not None and not FreeRun.of(best).fails:
        # Beside a minimum that many starts found, it offers only a closer estimate of the state,
        # and that of a hidden state means nothing under loose equations.
        is_found = pool.is_solved() or (pool.draws_agree and task.observations.hidden.any())
        if is_found and not pool.searches_terms and task.settings.basis.name != "dense":
            return
        guess = Guess(best.model, Errors(best, Correlation.none(best)).trajectory(), best.noise)
    try:
        found = collocate(task, guess)
    except NumericalError:
        if best is None:
            raise
        return
    unresolved = found.signal_nats < LEAST_SIGNAL
    fit = CollocationFit(task, found.fit, found.noise, found.looseness_nats <= 0, unresolved)
    fit.explains = _leaves_the_assumed_noise(task, fit)
    fit.is_final = (fit.explains and not is_nearly_linear(fit)) or (
        unresolved and not pool.has_known
    )
    yield fit


def _leaves_the_assumed_noise(task: Task, source: CollocationFit) -> bool:
    rows, run, stated = task.observations, source.free_run, task.settings.noise
    if stated.auto:
        shown = estimate_noise(rows, source.fit.residuals, 0 * rows.value, stated)
        if shown.grows.any() or shown.heavy_tails.any():
            return False
    # A run may stray where an input steps at an unknown time, and the equations still hold.
    is_close = source.tight and run.unexplained.max() < SMALL
    return not run.fails and bool(run.white.all() or is_close)


def collocated_model(pool: Pool) -> Proposals:
    """Named parameters need shooting for their intervals. Other numbers may stand as they are."""
    library, is_final = pool.task.library, pool.collocated and pool.collocated.is_final
    if pool.needs_terms() or library.parameters or library.per_run or not is_final:
        yield from refinement(pool) if not (pool.has_law() and pool.is_solved()) else ()


def refinement(pool: Pool) -> Proposals:
    """Collocation's model by shooting, once. Where its run strays, shorter windows come first,
    since those have fewer minima."""
    if (source := pool.collocated) is None or pool.refined is not None:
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
    pool.refined = solution
    # Where both reach one minimum, a drawn start stands, as it has the user's guess in view.
    yield Proposal(solution, -np.inf if source.is_final and pool.searches_terms else 0.5)
