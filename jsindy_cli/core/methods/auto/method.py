"""The automatic method: each proposer in turn offers models to the pool, and the best is kept."""

from dataclasses import replace
from functools import partial

from jsindy_cli.core.methods.auto.result import chosen
from jsindy_cli.core.methods.auto.validation import check_task
from jsindy_cli.core.methods.outcome import Outcome
from jsindy_cli.core.search.chains import chains, short_model
from jsindy_cli.core.search.collocated import collocated_model, collocation
from jsindy_cli.core.search.delays import delays
from jsindy_cli.core.search.drawn import drawn_parameters, draws_with_terms, more_draws
from jsindy_cli.core.search.driven import driven
from jsindy_cli.core.search.forms import forms, forms_of_the_run
from jsindy_cli.core.search.hidden_states import hidden_states
from jsindy_cli.core.search.interpolations import interpolations
from jsindy_cli.core.search.linear_model import linear_model
from jsindy_cli.core.search.pool import Proposer
from jsindy_cli.core.search.short_delays import short_delays
from jsindy_cli.core.search.states import StatesProposer, leader, rival_states
from jsindy_cli.core.search.terms import fewer_terms, take_requested_size, terms, trace_frontier
from jsindy_cli.core.search.timings import other_timings
from jsindy_cli.core.types.task import Task

PROPOSERS: tuple[Proposer, ...] = (
    drawn_parameters,
    collocation,
    chains,
    forms,
    collocated_model,
    other_timings,
    linear_model,
    more_draws,
    interpolations,
    terms,
    short_delays,
    forms_of_the_run,
    fewer_terms,
    draws_with_terms,
    short_model,
)
STATES_PROPOSERS: tuple[StatesProposer, ...] = (driven, hidden_states)


def fit_auto(task: Task) -> Outcome:
    check_task(task)
    for given in delays(task):
        given.fill(PROPOSERS)
    pools = [given]
    for propose in STATES_PROPOSERS:
        for pool, proposers in propose(pools):
            pool.fill(proposers)
            pools.append(pool)
    pool = leader(pools)
    rivals = rival_states(pool, pools)
    take_requested_size(pool)
    outcome = chosen(pool)
    fit = replace(outcome.fit, warnings=(*outcome.fit.warnings, *pool.notices[:1], *rivals))
    frontier = partial(trace_frontier, pool, outcome.free_run)
    return replace(outcome, fit=fit, frontier=frontier, task=given.task)
