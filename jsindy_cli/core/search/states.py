"""The choice between models with different states. Each set of states has a pool of its own."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from jsindy_cli.core.search.pool import Pool, Proposer


class Round(NamedTuple):
    """A pool, and the proposers that are to fill it."""

    pool: Pool
    proposers: Sequence[Proposer]


# From the pools so far, of which the first has the states that were given.
StatesProposer = Callable[[Sequence[Pool]], Iterator[Round]]


def leader(pools: Sequence[Pool]) -> Pool:
    """That with the best model."""
    return pools[0]
