"""A proposer of other delays, and other times of events and switches.

Collocation has its knots at their guesses, and its search takes terms that make up for wrong ones.
Shooting moves them, but only as far as the nearest minimum.
"""

import numpy as np

from jsindy_cli.core.search.collocated import finalists_of, refinement
from jsindy_cli.core.search.forms import forms
from jsindy_cli.core.search.pool import Pool, Proposals
from jsindy_cli.core.starts.event_times import with_times_at_breaks
from jsindy_cli.core.types.constants import guessed, guessing, held_by
from jsindy_cli.core.types.constraints import timings

_MOVED = 0.02  # of a sampling step. A jump that is off by less hardly shows in any reading


def other_timings(pool: Pool) -> Proposals:
    """The search for terms and forms again: at the times that shooting found, or while more than
    noise is left, at any breaks in the readings that those leave out."""
    rows, spec, best, source = pool.task.observations, pool.task.spec, pool.best, pool.collocated
    is_timing = held_by(spec, *timings(spec))[: len(spec.parameters)]
    if best is None or source is None or (pool.is_settled and not pool.has_law()):
        return
    if not (pool.searches_terms and is_timing.any()):
        return
    spec = guessing(spec, dict(zip(spec.parameters, best.numbers.tolist(), strict=False)))
    spec = spec if pool.is_solved() else with_times_at_breaks(rows, spec, ())
    gaps, moves = np.diff(rows.time), np.abs(guessed(spec) - source.fit.model.parameters)
    if moves[is_timing].max() > _MOVED * np.median(gaps[gaps > 0]):
        yield from finalists_of(pool, spec)
        yield from forms(pool)
        yield from refinement(pool)
        pool.collocated = source if pool.best is best else pool.collocated
