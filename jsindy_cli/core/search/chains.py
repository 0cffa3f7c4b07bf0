"""A proposer for hidden states that have no scale: chains by collocation, and then exact runs.

Loose dynamics can be gamed through such a state, so collocation only offers its finalists.
"""

import sys

from jsindy_cli.core.search.collocated import finalists_of, refinement
from jsindy_cli.core.search.coordinates import other_coordinates
from jsindy_cli.core.search.pool import Pool, Proposals
from jsindy_cli.core.selection.evidence import is_inexact

# In a chain's coordinates a quadratic law may be long, and lose to a cubic that only imitates it.
DEGREES = 2, sys.maxsize
_FEW_STATES = 3  # with more, a cubic library takes long, and seldom mends what fails altogether


def chains(pool: Pool, degrees: tuple[int, ...] = DEGREES) -> Proposals:
    """Of the terms up to each of the `degrees` in turn."""
    if not pool.has_scaleless:
        return
    searched = 0
    for spec in (specs := list(dict.fromkeys(map(pool.task.spec.up_to, degrees)))):
        leading = pool.collocated
        for fit in finalists_of(pool, spec):
            best = pool.best
            yield fit
            # A run of equations that hold only loosely is slow to fit, and leads nowhere.
            yield from () if fit.free_run.fails else refinement(pool)
            leading = leading if leading and pool.best is best else fit
        pool.collocated = leading
        if pool.is_solved() or spec is specs[-1]:
            yield from other_coordinates(pool, pool.solutions[searched:])
            searched = len(pool.solutions)
        is_large = len(spec.states) > _FEW_STATES and pool.best is None
        if is_large or (pool.is_solved() and pool.is_simple()):
            return


def short_model(pool: Pool) -> Proposals:
    """If no model leaves only noise: the one that a coarse evidence prefers."""
    if not pool.has_scaleless or pool.best is None or pool.fails() or not is_inexact(pool.best):
        return
    pool.is_coarse = True
    for solution in pool.solutions:
        pool.best = solution if pool.is_better(solution, 0.0) else pool.best
    yield from other_coordinates(
        pool, [s for s in pool.solutions if s.simulator.spec is pool.task.spec]
    )
