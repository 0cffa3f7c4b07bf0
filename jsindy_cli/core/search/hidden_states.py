"""A proposer of states that nothing measures: one more at a time, for as long as it may pay."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from jsindy_cli.common.text import counted
from jsindy_cli.core.checks.free_run import FreeRun
from jsindy_cli.core.checks.screening import screened
from jsindy_cli.core.search.collocated import collocation, refinement
from jsindy_cli.core.search.coordinates import other_coordinates
from jsindy_cli.core.search.forms import forms
from jsindy_cli.core.search.interpolations import interpolations
from jsindy_cli.core.search.linear_model import linear_model
from jsindy_cli.core.search.pool import Pool, Proposals
from jsindy_cli.core.search.states import Round, leader
from jsindy_cli.core.search.terms import terms

_MOST_HIDDEN = 3  # a fourth derivative of noisy readings is no start
_MOST_STATES = 6  # the work grows with their cube
_VALUES_PER_STATE = 6  # beside the starts: three for each of an equation's two numbers at least


def hidden_states(pools: Sequence[Pool]) -> Iterator[Round]:
    given = pools[0]
    if (with_hidden := given.task.with_hidden) is None:
        return
    rows, progress = given.task.observations, given.task.progress
    for count in range(1, _MOST_HIDDEN + 1):
        states = given.task.spec.per_run.start + count
        is_ample = len(rows.value) >= states * (_VALUES_PER_STATE + len(rows.runs))
        if states > _MOST_STATES or not is_ample or given.task.deadline.passed():
            return
        if not _may_gain(leader(pools), states):
            return
        given.fill([refinement] if given.best is None else [])
        if not _may_gain(leader(pools), states):
            return
        progress(f"Trying {counted(count, 'hidden state')}")
        task = given.task.over(with_hidden(count))
        task = replace(task, spec=screened(task.observations, task.spec))
        yield Round(Pool(task), (collocation, other_coordinates, _completions))


def _may_gain(pool: Pool, states: int) -> bool:
    """Whether a model with so many `states` could beat the pool's."""
    if pool.collocated is not None and pool.collocated.unresolved:
        return False
    if not pool.explains():
        return True
    return not pool.is_plain() and states <= pool.task.spec.per_run.start + 1


def _completions(pool: Pool) -> Proposals:
    """Forms and other terms, for states that follow the data and do not yet explain them."""
    for propose in forms, linear_model, interpolations, terms:
        if (
            pool.best is None
            or FreeRun.of(pool.best).fails
            or (pool.explains() and pool.is_plain())
        ):
            return
        yield from propose(pool)
