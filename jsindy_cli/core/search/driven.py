"""Hidden states of a driven record: its best linear model, and nonlinear terms from there."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.bases.breakpoints import first_kinds
from jsindy_cli.core.checks.free_run import FreeRun
from jsindy_cli.core.checks.held_out import VALUES_PER_NUMBER
from jsindy_cli.core.checks.screening import screened
from jsindy_cli.core.integrate.simulator import Simulator
from jsindy_cli.core.linear.as_model import as_model
from jsindy_cli.core.linear.identify import (
    MOST_ORDER,
    dead_times,
    direct_terms,
    identify,
    other_interpolations,
    shortest,
)
from jsindy_cli.core.linear.modes import ModalFit
from jsindy_cli.core.linear.realisation import Realisation, in_series, side_by_side
from jsindy_cli.core.linear.record import Record
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.search.collocated import first_solution
from jsindy_cli.core.search.coordinates import other_coordinates
from jsindy_cli.core.search.forms import forms
from jsindy_cli.core.search.pool import Pool, Proposal, Proposals, Proposer
from jsindy_cli.core.search.states import Round
from jsindy_cli.core.search.terms import terms
from jsindy_cli.core.selection.by_shooting import TermSearch
from jsindy_cli.core.shooting.problem import ShootingProblem
from jsindy_cli.core.shooting.solution import ShootingSolution
from jsindy_cli.core.shooting.solver import tolerance_for
from jsindy_cli.core.shooting.units import point_along
from jsindy_cli.core.shooting.windows import Windows, nested_windows
from jsindy_cli.core.types.task import Task
from jsindy_cli.equations.model import Model

_MOST_COLUMNS = 8  # inputs, or channels. The work grows with the cube of their number
_BEHIND = 1.2  # times the error of the given states' model: a linear model with more cannot win
_FORESEEN = 1.3  # times its error: what a sound model may miss of blocks that are left out
_SLACK = 1.35  # on the error. A longer linear model that gains less may imitate a nonlinearity
_ROUGH = 2.0  # times the error: a start with more numbers must do so much better
_MOST_HIDDEN = 3  # states of a model whose nonlinear terms are searched
_FEW_VARIABLES = 4  # among more, some forms always imitate what is left, and take long to find
_DEGREE = 3  # of the powers of inputs in a start, as in the usual library
_STEPS, _NATS = 15, 0.1  # of a refit, which starts next to its minimum
_WORK = 2.0  # for making a linear model sparse


def driven(pools: Sequence[Pool]) -> Iterator[Round]:
    # Channels that repeat each other cannot all be states of one linear model.
    with suppress(np.linalg.LinAlgError):
        yield from _rounds(pools)


def _rounds(pools: Sequence[Pool]) -> Iterator[Round]:
    given = pools[0]
    task, source = given.task, given.best or given.collocated
    if source is None or not _is_unstated_and_driven(task) or task.deadline.passed():
        return
    run = FreeRun.of(source) if isinstance(source, ShootingSolution) else source.free_run
    channels, most = len(task.spec.states), MOST_ORDER
    is_whole = len(run.windows) == len(_whole_runs(task))
    is_solved = is_whole and bool(run.white.all() and not run.fails)
    if is_solved:
        # Only a shorter model could win, and a hidden state takes two numbers.
        most = min(most, channels + (int(np.count_nonzero(source.numbers)) - 2 * channels) // 2)
        if most <= channels:
            return
    task.progress("Identifying a linear model")
    if not (fits := _identified(task, most)):
        return
    best = shortest(fits)
    behind = _log_ratio(best.errors, np.sqrt(run.mean_square)) if is_whole else -np.inf
    if not behind > np.log(_BEHIND) * (1 if _adds_dynamics(best) else -1):
        given.fill([first_solution])
        yield (linear := _round(task, best, ()))
        # With many runs, the free starts of a long model can imitate any nonlinearity.
        is_foreseen = bool((best.held_out_errors < _FORESEEN * best.errors).all())
        is_solved |= is_foreseen and linear.pool.is_solved()
    if is_solved:
        return
    reached = None
    for start in _nonlinear_starts(task, fits):
        # Nonlinear terms may already have done what this start's further numbers do.
        if task.deadline.passed() or (
            reached and _log_ratio(start.errors, reached.mean_square**0.5) > 0
        ):
            return
        given.fill([first_solution])
        yield (searched := _round(task, start, (terms, other_coordinates, _forms)))
        if searched.pool.is_solved():
            return
        reached = searched.pool.best and FreeRun.of(searched.pool.best)


def _is_unstated_and_driven(task: Task) -> bool:
    """Whether the user has stated nothing of the model, and some input varies."""
    rows, spec = task.observations, (task.undelayed or task).spec
    is_stated = spec.structure or spec.order > 1 or spec.has_known
    if task.with_hidden is None or rows.inputs is None or is_stated or rows.constant.any():
        return False
    varies = np.nanmax(rows.inputs.values, axis=0) > np.nanmin(rows.inputs.values, axis=0)
    is_small = max(len(spec.states), len(spec.inputs)) <= _MOST_COLUMNS
    return bool(is_small and varies.any() and np.array_equal(rows.matrix, np.eye(len(spec.states))))


def _whole_runs(task: Task) -> Windows:
    return nested_windows(task.observations, 0.0, 1)[-1]


def _identified(task: Task, most: int, degree: int = 1) -> list[ModalFit]:
    rows, variations = task.observations, [dead_times, direct_terms] if degree == 1 else []
    if task.settings.choose_inputs and rows.inputs is not None:
        rows = rows.interpolated(first_kinds(rows.inputs, range(len(rows.inputs.names))))
        # One may have stood in for a dead time or a direct term, so they are tried after those too.
        variations = variations and [other_interpolations, *variations, other_interpolations]
    record = Record(rows, degree)
    return identify(record, len(rows.channels), most, variations, task.deadline.passed)


def _adds_dynamics(fit: ModalFit) -> bool:
    """Whether it is more than the given states could do."""
    modes = fit.modes
    return bool(modes.order > len(fit.level) or modes.lags.any() or modes.direct.any())


def _nonlinear_starts(task: Task, fits: list[ModalFit]) -> list[ModalFit]:
    """A model with one hidden state; and then one with what a linear model plainly needs."""
    channels = len(task.spec.states)
    fits = fits + _identified(task, channels + _MOST_HIDDEN, _DEGREE)
    needed = shortest(fits, _SLACK)
    if not _adds_dynamics(needed):
        return []
    starts = [needed]
    if one := [fit for fit in fits if fit.modes.order == channels + 1]:
        least = min(one, key=lambda fit: fit.loss).errors
        near = (fit for fit in one if _log_ratio(fit.errors, least) < np.log(_ROUGH))
        starts.insert(0, min(near, key=lambda fit: (fit.numbers, fit.loss)))
    # The linear numbers of a longer start must leave enough values to test further terms on.
    values = needed.independent * len(needed.residuals)
    is_ample = needed.modes.order <= channels + 1 or values >= VALUES_PER_NUMBER * needed.numbers
    if not is_ample or needed.modes.order > channels + _MOST_HIDDEN:
        starts.pop()
    return list(dict.fromkeys(starts))


def _log_ratio(errors: Floats, others: Floats) -> float:
    return float(np.log(errors / others).mean())


def _round(task: Task, fit: ModalFit, searches: Sequence[Proposer]) -> Round:
    """Without `searches`, the model stays linear."""
    assert task.with_hidden is not None
    modes, channels = fit.modes, len(fit.level)
    is_modal = channels == 1 and modes.direct.any() and modes.swings.any()
    linear = side_by_side(fit) if is_modal else in_series(fit)
    spec = task.with_hidden(modes.order - channels + int(modes.direct.any(axis=1).sum()))
    task = replace(
        task, observations=task.observations.interpolated(modes.kinds[: len(spec.inputs)])
    )
    spec = screened(task.over(spec).observations, spec)
    model = as_model(linear, spec if searches else spec.up_to(1))
    aim = "Searching for nonlinear terms from" if searches else "Fitting"
    task.progress(f"{aim} a linear model of order {modes.order}")
    return Round(
        Pool(task.over(model.spec)),
        (partial(_by_shooting, linear, model), *(searches or [_traded])),
    )


def _by_shooting(linear: Realisation, model: Model, pool: Pool) -> Proposals:
    """Fitted to all rows, without the terms that it does not need."""
    task, spec = pool.task, model.spec
    rows, windows = task.observations, _whole_runs(task)
    point = point_along(linear.path(spec), rows, model, linear.starts(windows))
    free, noise = model.numbers != 0, Noise.even(rows, linear.fit.errors)
    shooting = ShootingProblem(Simulator(rows, spec), windows, tolerance_for(noise), task.deadline)
    solver = pool.solver.limited(shooting, free)
    # Runs that the identification did not see have no start yet.
    point = solver.solve(shooting, point, free & False, noise, _STEPS, _NATS).point
    solution = solver.solve(shooting, point, free, noise, _STEPS, _NATS)
    solution = solver.solve_reweighted(solution, _STEPS, _NATS)
    if not solution.diverged:
        search = TermSearch([solution], replace(solver, is_spent=task.deadline.allowing(_WORK)))
        yield Proposal(search.pruned(solution))


def _forms(pool: Pool) -> Proposals:
    spec = pool.task.spec
    yield from forms(pool) if len(spec.states) + len(spec.measured_inputs) <= _FEW_VARIABLES else ()


def _traded(pool: Pool) -> Proposals:
    """Other linear terms, if they are fewer. As many would be no easier to read."""
    if (best := pool.best) is not None and not best.diverged:
        solver = replace(pool.solver, is_spent=pool.task.deadline.allowing(_WORK))
        if (found := TermSearch([best], solver).descend(best)).terms < best.terms:
            yield Proposal(found, 0.0)
