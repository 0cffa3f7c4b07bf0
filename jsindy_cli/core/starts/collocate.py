"""Estimate the trajectory and its terms together, from every start that applies."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, compress

import numpy as np

from jsindy_cli.common.errors import NumericalError
from jsindy_cli.common.text import listed
from jsindy_cli.core.continuation.result import Collocated, fit_of
from jsindy_cli.core.continuation.start import Start
from jsindy_cli.core.continuation.tightening import COMPARED, Continuation
from jsindy_cli.core.starts.bridging import bridging
from jsindy_cli.core.starts.event_times import with_thresholds, with_times_at_breaks
from jsindy_cli.core.starts.jump_matching import with_matched_events
from jsindy_cli.core.starts.kernels import assumed_kernel, fitted_kernel
from jsindy_cli.core.starts.lags import without_feedback
from jsindy_cli.core.starts.multistart import Multistart
from jsindy_cli.core.starts.other_solver import Guess, other_solver
from jsindy_cli.core.types.constants import guessing, held_by, value_names
from jsindy_cli.core.types.constraints import timings
from jsindy_cli.core.types.task import Task

__all__ = ["Collocated", "Guess", "collocate"]

# Each yields its starts one by one, or none if it does not apply. By the time that it is asked for
# the next, the search has continued from the last.
COLLOCATION_STARTS: tuple[Callable[[Multistart], Iterator[Start]], ...] = (
    fitted_kernel,
    assumed_kernel,
    bridging,
)


def collocate(task: Task, guess: Guess | None = None) -> Iterator[Collocated]:
    """The finalists, the best first. Raises NumericalError if no start leads anywhere.

    The times of events and switches are held at `guess`, or else at the spec's, or else where the
    readings break. Delays begin at those guesses.
    """
    spec, names = without_feedback(task.spec), value_names(task.spec)
    rows = task.observations
    if guess is not None:
        own = np.median(guess.trajectory.coefficients[:, 0, spec.per_run], axis=0)
        values = np.append(guess.model.parameters, own).tolist()
        spec = guessing(spec, dict(zip(names, values, strict=True)))
    else:
        spec = with_thresholds(rows, spec)
    spec = with_times_at_breaks(rows, spec, dict(spec.guess))
    held = compress(names, held_by(spec, *timings(spec)))
    if missing := [name for name in held if name not in dict(spec.guess)]:
        raise NumericalError(f"No value of {listed(missing)} was found. Give one under `guess`.")
    for each in _finalists(replace(task, spec=spec), guess):
        fit = with_matched_events(each.fit, rows)
        yield replace(each, fit=replace(fit, model=replace(fit.model, spec=task.spec)))


def _finalists(task: Task, guess: Guess | None) -> Iterator[Collocated]:
    task.progress("Estimating the noise and the time scale")
    search = Multistart(task)
    tried = search.continuations
    own = chain.from_iterable(starts(search) for starts in COLLOCATION_STARTS)
    for start in chain(other_solver(search, guess), own):
        task.progress(f"Choosing terms, from start {len(tried) + 1}" if tried else "Choosing terms")
        continuation = Continuation(start, search.prior, task)
        if not start.skip_evidence:
            continuation.tighten(0.0 if search.has_chains else COMPARED)
            tried.append(continuation)
        else:
            continuation.tighten()
            is_last = not tried and task.deadline.passed()
            if is_last or not continuation.stalled:
                yield fit_of(continuation, search.kernel, len(tried) + 1)
                return
        # With no terms to choose, other starts could only find the guess's minimum again. But
        # on sparse samples, a wrong minimum too leaves what looks like noise.
        is_settled = guess is not None and not task.spec.candidates.any()
        is_settled = is_settled and bool(tried) and (search.kernel.dense or search.convincing)
        if tried and (is_settled or task.deadline.passed()):
            break
    task.progress("Tightening the dynamics")
    for finalist in search.finalists():
        yield fit_of(finalist, search.kernel, len(tried))
