"""Estimate the trajectory and its terms together, from every start that applies."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain

from jsindy_cli.core.continuation.result import Collocated, fit_of
from jsindy_cli.core.continuation.start import Start
from jsindy_cli.core.continuation.tightening import COMPARED, Continuation
from jsindy_cli.core.selection.prior import support_prior
from jsindy_cli.core.starts.assumed_kernel import assumed_kernel
from jsindy_cli.core.starts.bridging import bridging
from jsindy_cli.core.starts.fitted_kernel import fitted_kernel
from jsindy_cli.core.starts.hidden_mixtures import hidden_mixtures
from jsindy_cli.core.starts.long_gaps import long_gaps
from jsindy_cli.core.starts.multistart import Multistart
from jsindy_cli.core.starts.other_solver import Guess, other_solver
from jsindy_cli.core.starts.timing import with_timing
from jsindy_cli.core.types.sensors import unseen_states
from jsindy_cli.core.types.task import Task

__all__ = ["Collocated", "Guess", "collocate"]

# Each yields its starts one by one, or none if it does not apply. By the time that it is asked for
# the next, the search has continued from the last.
COLLOCATION_STARTS: tuple[Callable[[Multistart], Iterator[Start]], ...] = (
    fitted_kernel,
    assumed_kernel,
    bridging,
    long_gaps,
    hidden_mixtures,
)


def collocate(task: Task, guess: Guess | None = None) -> Collocated:
    """Raises NumericalError if no start leads anywhere.

    Delays and the times of events and switches are held at values that are found beforehand.
    """
    found = _best_continuation(replace(task, library=with_timing(task, guess)), guess)
    model = replace(found.fit.model, library=task.library)
    return replace(found, fit=replace(found.fit, model=model))


def _best_continuation(task: Task, guess: Guess | None) -> Collocated:
    task.progress("Estimating the noise and the time scale")
    search = Multistart(task)
    prior = support_prior(task.library, bool(unseen_states(task.observations, task.library).any()))
    tried = search.continuations
    own = chain.from_iterable(starts(search) for starts in COLLOCATION_STARTS)
    for start in chain(other_solver(search, guess), own):
        task.progress(f"Choosing terms, from start {len(tried) + 1}" if tried else "Choosing terms")
        continuation = Continuation(start, prior, task)
        if not start.skip_evidence:
            continuation.tighten(COMPARED)
            tried.append(continuation)
        else:
            continuation.tighten()
            is_last = continuation.stages and not tried and task.deadline.passed()
            if is_last or not continuation.stalled:
                return fit_of(continuation, search.kernel, len(tried) + 1)
        if tried and task.deadline.passed():
            break
    task.progress("Tightening the dynamics")
    best = search.best
    best.tighten()
    return fit_of(best, search.kernel, len(tried))
