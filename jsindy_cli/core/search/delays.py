"""A proposer of delays. They decide which rows are history, and evidence compares only fits of the
same rows, so a set of delays has a pool of its own."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from jsindy_cli.common.errors import NumericalError
from jsindy_cli.core.collocation.smoothing import fitted_smoothing
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.search.chains import chains
from jsindy_cli.core.search.collocated import collocation, first_solution
from jsindy_cli.core.search.history import with_history
from jsindy_cli.core.search.pool import Pool
from jsindy_cli.core.search.states import in_a_line, leader
from jsindy_cli.core.search.stretches import in_stretches
from jsindy_cli.core.starts.lags import scanned_values
from jsindy_cli.core.types.constants import guessing, held_by
from jsindy_cli.core.types.fit import Notice
from jsindy_cli.core.types.sensors import unseen_states
from jsindy_cli.core.types.task import Task
from jsindy_cli.equations.model import ModelSpec
from jsindy_cli.equations.printing import equations_text


def delays(task: Task) -> Iterator[Pool]:
    """With the delays that the task offers; and if its best model needs none of those, without."""
    yield (pool := Pool(in_stretches(at_scanned_delays(task))))
    if task.undelayed is None or not task.spec.offered_delays.any() or task.deadline.passed():
        return
    model = pool.model
    is_taken = model.coefficients[:, model.spec.offered_delays].any()
    if not is_taken or _yields_to(task.undelayed.spec, pool):
        for whole in delays(task.undelayed):
            yield whole
            whole.notices += _of_the_first_rows(pool, whole)


def _of_the_first_rows(later: Pool, whole: Pool) -> Iterator[Notice]:
    """A notice, if the rows that were the `later` pool's history call for more terms."""
    terms = [np.count_nonzero(each.model.coefficients) for each in (later, whole)]
    if terms[0] + 1 < terms[1] and later.explains() and whole.explains():
        shorter = "; ".join(equations_text(later.model, 3, errors=False))
        message = (
            f"Without the first rows of each run, a shorter model leaves only noise: {shorter}. "
            "The other terms may imitate a delay. A run from another start would tell them apart."
        )
        yield Notice("dependent_terms", message)


def _yields_to(undelayed: ModelSpec, pool: Pool) -> bool:
    """Whether a model without delays has the better evidence on the same rows. The pool is left a
    notice of one that follows them as closely."""
    rival = Pool(pool.task.at_these_delays(undelayed))
    with suppress(NumericalError):
        rival.fill([collocation, chains])
    if rival.collocated is None or (rival.collocated.free_run.fails and rival.fails()):
        return False
    for each in pool, rival:
        each.fill([first_solution])
    if rival.best is not None and rival.is_solved():
        message = (
            f"A model with no delay also leaves only noise: {in_a_line(rival.best)}. A run from "
            "another start would tell them apart."
        )
        pool.notices.append(Notice("dependent_terms", message))
    return leader([pool, rival]) is rival and not pool.task.deadline.passed()


def at_scanned_delays(task: Task) -> Task:
    """With those values as its guesses, and with the history that they need."""
    rows, spec = task.observations, task.spec
    is_seen = not unseen_states(rows, spec).any()
    # Beside unseen states, the draws of known equations find a delay better than a scan does.
    if not spec.structure.delays or (spec.has_known and not is_seen):
        return task
    if held_by(spec, *(delay.lag for delay in spec.structure.delays)).any():
        task.progress("Scanning the delays")
        # A knot at a wrong delay would mislead, so this smoothing has none.
        bare = replace(spec, structure=replace(spec.structure, delays=()))
        smoothing = fitted_smoothing(bare, Noise.initial(rows, task.settings.noise), None)[1]
        spec = guessing(spec, scanned_values(spec, smoothing, task.deadline))
    return with_history(replace(task, spec=spec)) if is_seen else replace(task, spec=spec)
