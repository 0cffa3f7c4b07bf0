"""The stretches of a record over which a model runs between restarts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.core.types.observations import Observations

# A longer window tells no more, and would need a larger program.
_MOST_SAMPLES = 16_384


@dataclass(frozen=True, eq=False)
class Windows:
    """A partition of the rows. `opens` holds the first row of each window."""

    observations: Observations
    opens: Indices

    @classmethod
    def of(cls, observations: Observations, length: float = np.inf) -> "Windows":
        """Each run in equal parts of at most `length`."""
        first, last = observations.spans[observations.run].T
        parts = np.maximum(np.ceil((last - first) / length * (1 - 1e-9)), 1)
        # The margin keeps rounding, and so the unit of time, from moving a sample at an edge.
        part = np.minimum(
            ((observations.time - first) / (last - first) * parts + 1e-6) // 1, parts - 1
        )
        changes = (np.diff(part) != 0) | (np.diff(observations.run) != 0)
        return cls(observations, np.flatnonzero(np.append(True, changes)))

    def __len__(self) -> int:
        return len(self.opens)

    @cached_property
    def sizes(self) -> Indices:
        return np.diff(self.opens, append=len(self.observations.time))

    @cached_property
    def of_row(self) -> Indices:
        return np.repeat(np.arange(len(self)), self.sizes)

    @cached_property
    def groups(self) -> list[tuple[Indices, Indices]]:
        """Windows of equal size, with their rows as (windows, size)."""
        members = (np.flatnonzero(self.sizes == size) for size in np.unique(self.sizes))
        return [(m, self.opens[m, None] + np.arange(self.sizes[m[0]])) for m in members]

    @property
    def run(self) -> Indices:
        return self.observations.run[self.opens]

    @cached_property
    def first(self) -> Floats:
        rows = self.observations
        return np.where(self.open_a_run, rows.spans[self.run, 0], rows.time[self.opens])

    @cached_property
    def open_a_run(self) -> Mask:
        return np.diff(self.run, prepend=-1) != 0

    def by_run(self, values: Floats, axis: int = 0) -> Floats:
        """The sums over each run's windows."""
        return np.add.reduceat(values, np.flatnonzero(self.open_a_run), axis)

    @property
    def last(self) -> Floats:
        return self.observations.time[self.opens + self.sizes - 1]

    @property
    def length(self) -> float:
        return float((self.last - self.first).max())


def nested_windows(observations: Observations, length: float, rows: int) -> list[Windows]:
    """Layouts from the shortest that is worth a run to the longest, each twice the one before.

    A window spans at least `length` and, on average, holds at least `rows` measurements.
    """
    spans = np.ptp(observations.spans, axis=1)
    shortest = max(length, rows * spans.sum() / len(observations.value))
    longest = max(shortest, _MOST_SAMPLES * spans.sum() / observations.samples)
    lengths = [spans.max()]
    while lengths[0] / 2 >= shortest:
        lengths.insert(0, lengths[0] / 2)
    kept = [each for each in lengths if each <= longest] or lengths[:1]
    return [Windows.of(observations, each) for each in kept]
