"""The automatic method from end to end: start, continue, select, judge."""

from dataclasses import replace
from functools import partial

from jsindy_cli.core.checks.free_run import FreeRun
from jsindy_cli.core.checks.warnings import SHORT_SEARCH
from jsindy_cli.core.continuation.lengthening import lengthened
from jsindy_cli.core.methods.auto.finalists import Finalists
from jsindy_cli.core.methods.auto.interpolation import with_best_inputs
from jsindy_cli.core.methods.auto.laws import Laws
from jsindy_cli.core.methods.auto.noise_free import linear_if_better
from jsindy_cli.core.methods.auto.shooting_result import better_outcome, of_shooting
from jsindy_cli.core.methods.auto.terms import frontier, select_terms
from jsindy_cli.core.methods.auto.validation import check_task
from jsindy_cli.core.methods.delays import Delays
from jsindy_cli.core.methods.outcome import Outcome, of_collocation
from jsindy_cli.core.types.task import Task


def fit_auto(task: Task) -> Outcome:
    check_task(task)
    delays = Delays.of(task)
    return replace(_fit(delays.task), completed=delays.rejoined)


def _fit(task: Task) -> Outcome:
    finalists = linear_if_better(with_best_inputs(Finalists(task)))
    solver = finalists.solver

    # Start. A known form on a short record is run from many starts, which is often enough.
    if finalists.known_form_suffices:
        return of_shooting(finalists.known_form[0], None, solver, others=finalists.known_form[1:])

    # Continue. Collocation tightens the dynamics from each start, and chooses terms on the way.
    source, laws = finalists.collocated, Laws(finalists)
    stepwise, plain = None, None

    # Select. Forms are searched for, and terms again by the free run if more than noise is left.
    if laws.suffices:
        pass
    elif source and finalists.collocation_suffices and task.settings.terms in (None, source.terms):
        plain = of_collocation(source)
    else:
        best, stepwise = select_terms(finalists)
        task.progress("Fitting the final model")
        if not (finalists.is_lost and FreeRun.of(best).fails):
            best = lengthened(best, source.layouts if source else [], solver)
            best = solver.solve_reweighted(best)
        plain = better_outcome(best, source, solver, stepwise, finalists.other_minima)

    # Judge between a law and the library's own model.
    outcome = laws.better_than(plain)
    if finalists.is_lost and outcome.free_run.fails:
        return replace(outcome, fit=replace(outcome.fit, warnings=(SHORT_SEARCH,)))
    return replace(outcome, frontier=partial(frontier, finalists, stepwise, outcome.free_run))
