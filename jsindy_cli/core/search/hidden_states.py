"""A proposer of states that nothing measures: one more at a time, for as long as it may pay."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from jsindy_cli.common.text import counted
from jsindy_cli.core.checks.free_run import FreeRun
from jsindy_cli.core.checks.screening import screened
from jsindy_cli.core.noise.random_walk import is_random_walk
from jsindy_cli.core.search.chains import DEGREES, chains, short_model
from jsindy_cli.core.search.collocated import refinement
from jsindy_cli.core.search.coordinates import other_coordinates
from jsindy_cli.core.search.forms import forms
from jsindy_cli.core.search.interpolations import interpolations
from jsindy_cli.core.search.linear_model import linear_model
from jsindy_cli.core.search.pool import Pool, Proposals, Proposer
from jsindy_cli.core.search.states import Round, in_a_line, leader
from jsindy_cli.core.search.terms import terms
from jsindy_cli.core.selection.evidence import RESOLUTION
from jsindy_cli.core.shooting.solution import ShootingSolution

_MOST_HIDDEN = 3  # a fourth derivative of noisy readings is no start
_MOST_STATES = 6  # the work grows with their cube
_VALUES_PER_STATE = 6  # beside the starts: three for each of an equation's two numbers at least
_WEAK = 0.3  # of a rate. Nonlinear terms that do less may only imitate a further state


def hidden_states(pools: Sequence[Pool]) -> Iterator[Round]:
    given = pools[0]
    if (with_hidden := given.task.with_hidden) is None:
        return
    rows, progress = given.task.observations, given.task.progress
    shown = None
    for count in range(1, _MOST_HIDDEN + 1):
        states = given.task.spec.per_run.start + count
        is_ample = len(rows.value) >= states * (_VALUES_PER_STATE + len(rows.runs))
        if states > _MOST_STATES or not is_ample or given.task.deadline.passed():
            return
        lead = leader(pools)
        # One state may be of no use without a second, but two in a row seldom are.
        is_idle = states > lead.task.spec.per_run.start + 2 and not lead.fails()
        if is_idle or not _degrees(lead, states):
            return
        if count == 1 and is_random_walk(rows):
            return
        given.fill([refinement] if given.best is None else [])
        if not (degrees := _degrees(lead := leader(pools), states)):
            return
        if lead.best is not None and lead.best is not shown and not lead.fails():
            progress(f"The best so far: {in_a_line(shown := lead.best)}.")
        progress(f"Trying {counted(count, 'hidden state')}")
        task = given.task.over(with_hidden(count))
        task = replace(task, spec=screened(task.observations, task.spec))
        first: Proposer = partial(chains, degrees=degrees)
        yield Round(Pool(task), (first, _completions) if degrees == DEGREES else (first,))


def _degrees(pool: Pool, states: int) -> tuple[int, ...]:
    """Those with which a model of so many `states` could beat the pool's."""
    if pool.collocated is not None and pool.collocated.unresolved:
        return ()
    is_close = (
        pool.has_hidden and pool.best and FreeRun.of(pool.best).unexplained.max() < RESOLUTION**2
    )
    if not (pool.explains() or is_close):
        return DEGREES
    if states > pool.task.spec.per_run.start + 1:
        return ()
    if not (pool.is_plain() and pool.explains()):
        return DEGREES[: 1 if pool.has_hidden else None]
    # A linear model needs two numbers for each state, less one.
    best = pool.best if pool.has_hidden else None
    return (1,) if best and best.free.sum() >= 2 * states - 1 and _is_nearly_linear(best) else ()


def _completions(pool: Pool) -> Proposals:
    """Other terms and forms, for states that follow the data."""
    for propose in linear_model, interpolations, terms, other_coordinates:
        if not (pool.fails() or (pool.is_solved() and pool.is_plain())):
            yield from propose(pool)
    yield from () if pool.fails() else forms(pool)
    yield from short_model(pool)


def _is_nearly_linear(solution: ShootingSolution) -> bool:
    model, path = solution.model, solution.path()
    linear = model.coefficients * model.spec.up_to(1).candidates
    rates = solution.simulator.field.rates(path.variables, linear, model.parameters)
    return bool((path.rms(rates - path.highest) < _WEAK * path.rms(path.highest)).all())
