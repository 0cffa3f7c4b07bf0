"""A proposer of states that nothing measures: one more at a time, for as long as it may pay."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from jsindy_cli.common.text import counted
from jsindy_cli.core.checks.free_run import FreeRun
from jsindy_cli.core.checks.screening import prepared
from jsindy_cli.core.noise.random_walk import is_random_walk
from jsindy_cli.core.search.chains import DEGREES, chains, short_model
from jsindy_cli.core.search.collocated import first_solution
from jsindy_cli.core.search.coordinates import other_coordinates
from jsindy_cli.core.search.forms import forms
from jsindy_cli.core.search.interpolations import interpolations
from jsindy_cli.core.search.linear_model import linear_model
from jsindy_cli.core.search.pool import Pool, Proposals
from jsindy_cli.core.search.states import Round, in_a_line, is_near, leader
from jsindy_cli.core.search.terms import terms
from jsindy_cli.core.selection.evidence import RESOLUTION, is_inexact
from jsindy_cli.core.shooting.solution import ShootingSolution

_MOST_HIDDEN = 3  # a fourth derivative of noisy readings is no start
_MOST_STATES = 6  # the work grows with their cube
_VALUES_PER_STATE = 6  # beside the starts: three for each of an equation's two numbers at least
# The work of the whole fit after which no more states are tried: if some model follows the data,
# and if none does.
_ENOUGH_WORK, _MOST_WORK = 20.0, 40.0
_WEAK = 0.3  # of a rate. Nonlinear terms that do less may only imitate a further state


def hidden_states(pools: Sequence[Pool]) -> Iterator[Round]:
    given = pools[0]
    if (with_hidden := given.task.with_hidden) is None:
        return
    rows, progress, shown = given.task.observations, given.task.progress, None
    for count in range(1, _MOST_HIDDEN + 1):
        states = given.task.spec.per_run.start + count
        is_ample = len(rows.value) >= states * (_VALUES_PER_STATE + len(rows.runs))
        if states > _MOST_STATES or not is_ample or given.task.deadline.passed():
            return
        if not _degrees(lead := leader(pools), states):
            continue
        if given.task.deadline.work > (_MOST_WORK if lead.fails() else _ENOUGH_WORK):
            return
        if is_random_walk(rows):
            return
        given.fill([first_solution])
        if degrees := _degrees(lead := leader(pools), states):
            if lead.best is not None and lead.best is not shown and not lead.fails():
                progress(f"The best so far: {in_a_line(shown := lead.best)}.")
            progress(f"Trying {counted(count, 'hidden state')}")
            # An interpolation that suited the given states may have stood in for a lag.
            task = prepared(given.task.at_these_delays(with_hidden(count)))
            yield Round(Pool(task), (partial(chains, degrees=degrees), partial(_completions, lead)))


def _degrees(pool: Pool, states: int) -> tuple[int, ...]:
    """Those with which a model of so many `states` could beat the pool's."""
    more, best = states - pool.task.spec.per_run.start, pool.best
    if pool.collocated is not None and pool.collocated.unresolved:
        return ()
    if pool.fails() and not pool.explains():
        return DEGREES
    if best is None or not pool.has_hidden:
        # One state may be of no use without a second, but two in a row seldom are.
        return DEGREES if more <= (not pool.is_simple() if pool.explains() else 2) else ()
    # Driven records have had their linear models, of every order.
    is_driven = pool.task.observations.inputs is not None
    if more > 1 or (pool.explains() and pool.is_simple()):
        # A linear model needs two numbers for each state, less one.
        may_be_linear = more == 1 and not is_driven and best.free.sum() >= 2 * states - 1
        return (1,) if may_be_linear and _is_nearly_linear(best) else ()
    if pool.explains() or FreeRun.of(best).unexplained.max() < RESOLUTION**2:
        if is_inexact(best) and is_driven:
            return ()
        return DEGREES if more < 1 else DEGREES[:1]
    return DEGREES


def _completions(lead: Pool, pool: Pool) -> Proposals:
    """Other terms and forms, for states that come near those that `lead` so far."""
    if not pool.fails() and (lead.fails() or is_near(pool, lead)):
        for propose in linear_model, interpolations, terms, other_coordinates:
            yield from () if pool.is_solved() and pool.is_simple() else propose(pool)
        yield from forms(pool)
        yield from short_model(pool)


def _is_nearly_linear(solution: ShootingSolution) -> bool:
    model = solution.model
    linear = replace(model, coefficients=model.coefficients * model.spec.up_to(1).candidates)
    return bool(solution.path().unexplained(linear).max() < _WEAK)
