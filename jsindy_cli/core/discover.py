"""From observations and a spec to a fit, by whichever method the settings name."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np
from threadpoolctl import ThreadpoolController

from jsindy_cli.common.errors import NumericalError
from jsindy_cli.core.checks.case import Case
from jsindy_cli.core.checks.derived import derived_values
from jsindy_cli.core.checks.likelihood import likelihood_of
from jsindy_cli.core.checks.screening import prepared
from jsindy_cli.core.checks.verdict import Judgement
from jsindy_cli.core.checks.warnings import diagnose, stop_notice
from jsindy_cli.core.collocation.posterior import UNSOLVED
from jsindy_cli.core.methods.outcome import Outcome
from jsindy_cli.core.types.deadline import Deadline, solve_clock
from jsindy_cli.core.types.fit import Fit, FrontierModel
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.settings import Settings
from jsindy_cli.core.types.task import Progress, Task
from jsindy_cli.equations.model import ModelSpec

_THREAD_POOLS = ThreadpoolController()


def discover(
    observations: Observations,
    spec: ModelSpec,
    settings: Settings,
    progress: Progress | None = None,
    with_hidden: Callable[[int], ModelSpec] | None = None,
    undelayed: ModelSpec | None = None,
) -> Fit:
    """`progress` is told, in a short phrase, of each stage of the work. `with_hidden` lets the
    search add states, as in `Task`. `undelayed` is the spec without the library's delays."""
    # Imports are no part of the time that a fit takes.
    if settings.method.name == "paper":
        from jsindy_cli.core.methods.paper.method import fit_paper as method
    else:
        from jsindy_cli.core.methods.auto.method import fit_auto as method

    started, deadline = solve_clock(), Deadline(settings.time_limit, settings.is_interrupted)
    task = Task(observations, spec, settings, progress or _silent, deadline, with_hidden)
    try:
        # A trial that overflows is rejected by its value, and is no news to the user.
        with np.errstate(all="ignore"), _blas_threads(settings):
            if undelayed is not None:
                task = replace(task, undelayed=prepared(replace(task, spec=undelayed)))
            outcome = method(task := prepared(task))
            fit = _judged(outcome, task := outcome.task or task)
            seconds = solve_clock() - started
            cut_short = deadline.reached
            if settings.frontier:
                fit = replace(fit, frontier=_undominated(outcome.frontier(), *fit.frontier))
    except np.linalg.LinAlgError as error:
        raise NumericalError(UNSOLVED) from error
    warnings = fit.warnings + ((stop_notice(settings),) if cut_short else ())
    for rejoined in task.rejoins:
        fit = rejoined(fit)
    derived = derived_values(fit, observations)
    return replace(fit, derived=derived, warnings=warnings, solve_seconds=seconds)


def _silent(_: str) -> None:
    pass


def _blas_threads(settings: Settings) -> AbstractContextManager[object]:
    """Banded solves are many small products. Threads gain those nothing, and on a busy machine
    their waiting for each other can make a fit tens of times slower."""
    return _THREAD_POOLS.limit(
        limits=None if settings.basis.name == "dense" else 1, user_api="blas"
    )


def _undominated(others: list[FrontierModel], chosen: FrontierModel) -> tuple[FrontierModel, ...]:
    """By rising size: the `chosen` model, and each that runs better than all shorter ones."""
    kept: list[FrontierModel] = []
    for terms, finalist in sorted({each.terms: each for each in (*others, chosen)}.items()):
        best = max((each.r2 for each in kept if np.isfinite(each.r2)), default=-np.inf)
        if terms == chosen.terms or finalist.r2 > best:
            kept.append(finalist)
    return tuple(kept)


def _judged(outcome: Outcome, task: Task) -> Fit:
    fit, run = outcome.fit, outcome.free_run
    inputs, judgement = run.observations.inputs, Judgement(run, outcome.solution)
    warnings = diagnose(Case(task, fit, judgement, outcome.unresolved))
    return replace(
        fit,
        likelihood=likelihood_of(run, outcome.solution, judgement.numbers),
        check=judgement.check(doubted=any(notice.code == "poor_fit" for notice in warnings)),
        warnings=(*warnings, *fit.warnings),
        frontier=(FrontierModel(fit.model, run.mean_r2),),
        inputs_between=() if inputs is None else inputs.kinds,
    )
