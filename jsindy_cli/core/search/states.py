"""The choice between models with different states. Each set of states has a pool of its own."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from jsindy_cli.core.checks.free_run import FreeRun
from jsindy_cli.core.checks.held_out import HeldOut, about_as_good
from jsindy_cli.core.search.pool import Pool, Proposer
from jsindy_cli.core.selection.evidence import Evidence, is_inexact
from jsindy_cli.core.shooting.solution import ShootingSolution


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


def _beats(one: ShootingSolution, other: ShootingSolution) -> bool:
    """By the evidence. Where the data allow a test, a longer model must also predict better."""
    if FreeRun.of(other).fails:
        return True
    reference = min(one, other, key=lambda each: each.noise.loss)
    evidence = Evidence(reference, True, coarse=is_inexact(reference))
    scores = [evidence.score(each) for each in (one, other)]
    wins = scores[0] < scores[1]
    (longer, _), (shorter, _) = sorted(
        ((each, each.free.sum() + each.point.starts.size) for each in (one, other)),
        key=lambda pair: -pair[1],
    )
    if wins == (longer is one) and len(one.windows) == len(other.windows):
        predictions = [HeldOut.of(each) for each in (shorter, longer)]
        if predictions[0] and predictions[1] and about_as_good([*filter(None, predictions)])[0]:
            return shorter is one
    return wins
