"""Proposers for known equations: run the guess, and many drawn values, over whole runs."""

from dataclasses import replace

import numpy as np

from jsindy_cli.common.arrays import Indices, Mask
from jsindy_cli.core.checks.free_run import SMALL, FreeRun
from jsindy_cli.core.integrate.simulator import Simulator
from jsindy_cli.core.noise.estimate import FEATURE_NATS
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.search.pool import Pool, Proposal, Proposals
from jsindy_cli.core.shooting.problem import ShootingProblem, Unknowns
from jsindy_cli.core.shooting.solution import ShootingSolution
from jsindy_cli.core.shooting.solver import ROUGH_TOLERANCE
from jsindy_cli.core.shooting.windows import Windows
from jsindy_cli.core.starts.known_form_draws import first_readings, known_form_draws
from jsindy_cli.core.starts.random_draws import (
    DRAW_TOLERANCE,
    FEWEST_DRAWS,
    affordable_starts,
    best_of_draws,
)
from jsindy_cli.core.types.constants import value_names
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.sensors import unseen_states

# The longest runs: so many at least, with so many rows for each parameter. More say little more of
# which minimum is the best.
_SEARCHED_RUNS, _ROWS_PER_NUMBER = 4, 20


def drawn_parameters(pool: Pool) -> Proposals:
    """The known terms alone. Where runs are costly, collocation goes first if it has a start."""
    rows, spec = pool.task.observations, pool.task.spec
    has_unseen = bool(unseen_states(rows, spec).any())
    if spec.has_known and (has_unseen or pool.task.settings.starts or _has_cheap_draws(pool)):
        pool.task.progress("Running the known equations from many starts")
        yield from _drawn(pool, None, persists=has_unseen and not pool.searches_terms)


def _has_cheap_draws(pool: Pool) -> bool:
    """Whether there are values to draw, and runs that cost little enough."""
    if not value_names(spec := pool.task.spec):
        return False
    simulator = Simulator(_searched(pool)[0], spec)
    return affordable_starts(simulator, len(spec.parameters)) >= FEWEST_DRAWS


def more_draws(pool: Pool) -> Proposals:
    """If collocation found no start; and for complete equations, while more than noise is left."""
    if pool.best is None and pool.collocated is None:
        yield from _drawn(pool, None, persists=True)
    elif not pool.searches_terms:
        yield from _redrawn(pool)


def draws_with_terms(pool: Pool) -> Proposals:
    """A minimum of the known terms alone need not be the one that the found terms complete."""
    yield from _redrawn(pool) if pool.searches_terms else ()


def _redrawn(pool: Pool) -> Proposals:
    if not pool.task.spec.has_known or (best := pool.best) is None or pool.has_law():
        return
    is_done = pool.is_solved() or (pool.is_settled and pool.searches_terms)
    if is_done or (pool.task.settings.starts and not best.terms):
        return
    run = FreeRun.of(best)
    is_near = run.unexplained.max() < SMALL or (pool.draws_agree and not best.terms)
    if not is_near and (best.windows.open_a_run.all() or run.fails):
        pool.task.progress("Running the equations from more starts")
        yield from _drawn(pool, best, persists=True)


def _searched(pool: Pool) -> tuple[Observations, Indices]:
    """The rows on which draws are tried, and their runs."""
    rows, spec = pool.task.observations, pool.task.spec
    longest = np.argsort(-(counts := np.bincount(rows.run)), kind="stable")
    enough = (
        np.searchsorted(np.cumsum(counts[longest]), _ROWS_PER_NUMBER * len(spec.parameters)) + 1
    )
    runs = np.sort(longest[: max(enough, _SEARCHED_RUNS)])
    if (some := rows.of_runs(runs)) is None or len(runs) == len(rows.runs):
        return rows, np.arange(len(rows.runs))
    return some, runs


def _drawn(pool: Pool, before: ShootingSolution | None, persists: bool) -> Proposals:
    rows, spec, deadline = pool.task.observations, pool.task.spec, pool.task.deadline
    some, runs = _searched(pool)
    whole = ShootingProblem(Simulator(rows, spec), Windows.of(rows), ROUGH_TOLERANCE, deadline)
    simulator = whole.simulator if some is rows else Simulator(some, spec)
    shooting = ShootingProblem(simulator, Windows.of(some), DRAW_TOLERANCE, deadline)
    named: Mask = np.arange(len(simulator.candidates)) < len(spec.parameters)
    free, named_draws = named if before is None else before.free, known_form_draws(some, spec)

    def draws(count: int, random: np.random.Generator, done: int) -> Unknowns:
        points = named_draws(count, random, done)
        usual = points.usual if before is None else before.point.usual
        return replace(points, usual=np.where(named, points.usual, usual))

    read, states = first_readings(rows)[0], len(spec.states)
    settings = pool.task.settings
    minima, pool.draws_agree, losses = best_of_draws(
        shooting,
        np.flatnonzero(free),
        draws,
        persists,
        [len(pool.solutions), settings.draws],
        settings.starts,
    )
    pool.drawn += losses if before is None or not before.terms else []
    for point, relative in minima:
        starts = np.tile(point.starts.mean(axis=1), (len(rows.runs), 1))
        starts[:, :states] = np.where(rows.hidden, starts[:, :states], read)
        starts[:, spec.effects], starts[runs] = 0.0, point.starts[0]
        floors = np.full((1, *starts.shape), np.inf)
        floors[..., spec.per_run] = point.start_floors[:, :1, spec.per_run]
        point = replace(point, starts=starts[None], start_floors=floors)
        noise = Noise.relative(rows) if relative else Noise.even(rows)
        solver = pool.solver.limited(whole, free)
        solution = solver.solve_reweighted(
            solver.solve(whole, point, free, noise, 20, 0.1), nats=0.1
        )
        # Other weights may lead to quite other numbers, so they must be clearly the likelier.
        proposal = Proposal(solver.in_own_units(solution))
        yield proposal._replace(margin=FEATURE_NATS) if relative else proposal
