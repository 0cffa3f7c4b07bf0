"""The pool's best model, by whichever solver knows its numbers best. The pool stays as it is."""

from dataclasses import replace

import numpy as np

from jsindy_cli.core.checks.collocation_fit import CollocationFit
from jsindy_cli.core.checks.free_run import DEVIATIONS, SMALL, FreeRun
from jsindy_cli.core.checks.pattern import DRIFT
from jsindy_cli.core.methods.auto.finalists import past_a_saddle, shortest_that_predicts
from jsindy_cli.core.methods.auto.shooting_fit import of_shooting
from jsindy_cli.core.methods.outcome import Outcome, of_collocation
from jsindy_cli.core.search.pool import Pool
from jsindy_cli.core.shooting.solution import ShootingSolution


def chosen(pool: Pool) -> Outcome:
    best, laws = pool.best, pool.laws
    source = None if pool.needs_shooting and best is not None else pool.collocated
    if source is not None and (best is None or _collocation_stands(source, best, pool)):
        outcome = of_collocation(source)
    else:
        assert best is not None
        pool.task.progress("Fitting the final model")
        best = pool.solver.solve_reweighted(shortest_that_predicts(best, pool))
        outcome = of_shooting(past_a_saddle(best, pool), pool)
        if source is not None and not pool.has_hidden and _collocation_is_sharper(source, outcome):
            outcome = of_collocation(source)
    is_ranked = laws and (laws.model is None or laws.model.spec is outcome.fit.model.spec)
    if laws and is_ranked and not outcome.free_run.fails:
        return replace(outcome, fit=laws.with_rivals(outcome.fit))
    return outcome


def _collocation_stands(source: CollocationFit, best: ShootingSolution, pool: Pool) -> bool:
    """Whether shooting has added nothing to its terms, or had no time to, or has failed."""
    spec, size, run = pool.task.spec, pool.task.settings.terms, FreeRun.of(best)
    if size not in (None, np.count_nonzero(source.fit.model.coefficients)):
        return False
    if not pool.is_refined and pool.task.deadline.reached and not pool.has_law():
        return bool(source.free_run.unexplained.sum() < run.unexplained.sum())
    if pool.is_settled and not pool.has_law():
        has_named = bool(spec.parameters or spec.per_run)
        return not has_named or pool.task.settings.basis.name == "dense"
    is_usable = pool.searches_terms and source.numbers.any() and not source.free_run.diverged
    return best.diverged or bool(is_usable and run.fails and size is None)


def _collocation_is_sharper(source: CollocationFit, shooting: Outcome) -> bool:
    """Whether it knows the numbers of the same terms better than shooting does.

    A slight disturbance of the dynamics adds up over a long run, and shooting bends the numbers to
    follow it. Collocation lets the dynamics give. Its numbers stand if shooting's wide errors allow
    them, and they too run almost perfectly.
    """
    fit, run, own = shooting.fit, shooting.free_run, source.free_run
    numbers = fit.model.numbers
    used = numbers != 0
    drifts = fit.noise_model is not None and fit.noise_model.correlation.min() > DRIFT
    if not drifts or run.verdict != "approximates":
        return False
    if not np.array_equal(used, source.numbers != 0) or len(own.windows) > len(run.windows):
        return False
    wide, narrow = (np.append(f.parameter_errors, f.std_errors)[used] for f in (fit, source.fit))
    allowed = np.abs(source.numbers - numbers)[used] <= DEVIATIONS * wide
    return bool(allowed.all() and np.log(narrow / wide).sum() < 0 and own.unexplained.max() < SMALL)
