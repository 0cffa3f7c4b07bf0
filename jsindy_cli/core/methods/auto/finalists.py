"""The last choices: of a shorter model that predicts as well, and of more restarts."""

from dataclasses import replace
from itertools import compress

from jsindy_cli.core.checks.collocation_fit import starts_on
from jsindy_cli.core.checks.free_run import FreeRun
from jsindy_cli.core.checks.held_out import HeldOut, about_as_good
from jsindy_cli.core.checks.verdict import Judgement
from jsindy_cli.core.continuation.lengthening import MOST_GROWTH
from jsindy_cli.core.search.pool import Pool
from jsindy_cli.core.shooting.solution import ShootingSolution
from jsindy_cli.core.shooting.windows import Windows


def shortest_that_predicts(best: ShootingSolution, pool: Pool) -> ShootingSolution:
    """Of `best` and the shorter finalists, the shortest that predicts about as well as any.

    Evidence takes what is left for noise, so it stands where that is true. It also stands where
    the data are too few to spare any.
    """
    others = [*pool.solutions, *(pool.terms.frontier().values() if pool.terms else ())]
    shorter = [
        each
        for each in others
        if each.observations is best.observations
        and len(each.windows) == len(best.windows)
        and each.free.sum() < best.free.sum()
        and not FreeRun.of(each).fails
    ]
    if not shorter or not pool.weighs_terms:
        return best
    judgement = Judgement.of(best)
    if judgement.verdict != "approximates" or judgement.held_out is None:
        return best
    scored = {each: held for each in shorter if (held := HeldOut.of(each))}
    scored[best] = judgement.held_out
    good = compress(scored, about_as_good(list(scored.values())))
    return min(good, key=lambda each: (each.free.sum(), each.noise.loss))


def past_a_saddle(solution: ShootingSolution, pool: Pool) -> ShootingSolution:
    """A chaotic run may leave a saddle on the wrong side, and discount all that follows. Then it
    is restarted twice as often, from collocation's estimate."""
    source, run = pool.collocated, FreeRun.of(solution)
    if source is None or pool.has_hidden or not len(run.missed_excursion):
        return solution
    # A little over a half, so that a run's windows part in two and not in three.
    windows = Windows.of(run.observations, 0.55 * run.windows.length)
    starts = starts_on(source.fit.trajectory, solution.model, solution.simulator, windows)
    shooting, point = replace(solution.shooting, windows=windows), solution.point.restarted(starts)
    solver = pool.solver.limited(shooting, solution.free)
    shorter = solver.solve_reweighted(solver.solve(shooting, point, solution.free, run.noise))
    is_mended = not len(FreeRun.of(shorter).missed_excursion) and not shorter.diverged
    is_chaos = solution.sensitivity > MOST_GROWTH * shorter.sensitivity
    return shorter if is_mended and is_chaos else solution
