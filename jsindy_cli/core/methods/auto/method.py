"""The automatic method: each proposer in turn offers models to the pool, and the best is kept."""

from collections.abc import Callable
from dataclasses import replace

from jsindy_cli.core.methods.auto.result import chosen
from jsindy_cli.core.methods.auto.validation import check_task
from jsindy_cli.core.methods.delays import Delays
from jsindy_cli.core.methods.outcome import Outcome
from jsindy_cli.core.search.collocated import collocated_model, collocation
from jsindy_cli.core.search.drawn import drawn_parameters, draws_with_terms, more_draws
from jsindy_cli.core.search.forms import forms
from jsindy_cli.core.search.interpolations import interpolations
from jsindy_cli.core.search.linear_model import linear_model
from jsindy_cli.core.search.pool import Pool, Proposals
from jsindy_cli.core.search.terms import terms
from jsindy_cli.core.types.task import Task

# Each looks at the pool to see whether it has anything to offer. By the time that it is asked for
# its next proposal, the pool has judged the last.
PROPOSERS: tuple[Callable[[Pool], Proposals], ...] = (
    drawn_parameters,
    collocation,
    forms,
    collocated_model,
    linear_model,
    more_draws,
    interpolations,
    terms,
    draws_with_terms,
)


def fit_auto(task: Task) -> Outcome:
    check_task(task)
    delays = Delays.of(task)
    pool = Pool(delays.task)
    for propose in PROPOSERS:
        if task.deadline.passed() and pool.has_a_model():
            break
        for proposal in propose(pool):
            pool.add(proposal)
            if task.deadline.passed() and pool.has_a_model():
                break
    return replace(chosen(pool), completed=delays.rejoined)
