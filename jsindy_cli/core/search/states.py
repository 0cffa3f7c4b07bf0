"""The choice between models with different states. Each set of states has a pool of its own."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from jsindy_cli.common.text import counted
from jsindy_cli.core.checks.free_run import SMALL, FreeRun
from jsindy_cli.core.checks.held_out import HeldOut, about_as_good
from jsindy_cli.core.checks.length import long_equations
from jsindy_cli.core.search.pool import Pool, Proposer
from jsindy_cli.core.selection.evidence import Evidence, is_inexact
from jsindy_cli.core.selection.prior import PER_NUMBER
from jsindy_cli.core.shooting.solution import ShootingSolution
from jsindy_cli.core.types.fit import Notice
from jsindy_cli.equations.printing import equations_text

_NEAR_NATS = 4.6  # odds of 100 to 1. The search for each number of states may miss its best


class Round(NamedTuple):
    """A pool, and the proposers that are to fill it."""

    pool: Pool
    proposers: Sequence[Proposer]


# From the pools so far, of which the first has the states that were given.
StatesProposer = Callable[[Sequence[Pool]], Iterator[Round]]


def leader(pools: Sequence[Pool]) -> Pool:
    """That with the best model. The given states stand unless others follow the data."""
    best = pools[0]
    for pool in pools[1:]:
        if pool.best is not None and not FreeRun.of(pool.best).fails:
            best = pool if best.best is None or _beats(pool.best, best.best) else best
    return best


def rival_states(lead: Pool, pools: Sequence[Pool]) -> tuple[Notice, ...]:
    """Of the likeliest model with another number of states than the `lead`, if it is near."""
    best, count = lead.best, len(lead.task.spec.declared)
    others = [p.best for p in pools if len(p.task.spec.declared) != count and not p.fails()]
    if best is None or not others:
        return ()
    gap, rival = min(((_gap(each, best), each) for each in others if each), key=lambda p: p[0])
    if gap > _NEAR_NATS:
        return ()
    states = counted(len(rival.simulator.spec.declared), "state")
    how = "about as well" if gap > -_NEAR_NATS else "more closely, but may only imitate these runs"
    message = (
        f"A model with {states} fits {how}: {in_a_line(rival)}. A run from another start, "
        "or a measurement of another state, would tell them apart."
    )
    return (Notice("rival_states", message),)


def is_near(pool: Pool, lead: Pool) -> bool:
    """Whether a change of one term could put its model ahead."""
    return bool(pool.best and lead.best and _gap(pool.best, lead.best) < PER_NUMBER)


def in_a_line(solution: ShootingSolution) -> str:
    return "; ".join(equations_text(solution.model, 3))


def _gap(one: ShootingSolution, other: ShootingSolution) -> float:
    """The nats by which the evidence prefers the `other`."""
    reference = min(one, other, key=lambda each: each.noise.loss)
    evidence = Evidence(reference, across_states=True, coarse=is_inexact(reference))
    return evidence.score(one) - evidence.score(other)


def _beats(one: ShootingSolution, other: ShootingSolution) -> bool:
    """By the evidence. Where the data allow a test, a longer model must also predict better.

    Equations that could imitate anything yield to any others that follow the data closely: rows
    left out of the same runs cannot show what they would do under other inputs.
    """
    if FreeRun.of(other).fails:
        return True
    sound = [each for each in (one, other) if not long_equations(each)]
    if len(sound) == 1 and FreeRun.of(sound[0]).unexplained.max() < SMALL:
        return sound[0] is one
    winner = one if _gap(one, other) < 0 else other
    shorter, longer = sorted((other, one), key=lambda each: each.free.sum() + each.starts.size)
    if winner is longer and len(one.windows) == len(other.windows):
        predictions = [each for each in map(HeldOut.of, (shorter, longer)) if each]
        if len(predictions) == 2 and about_as_good(predictions)[0]:
            winner = shorter
    return winner is one
