"""Where the spline's knots go."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices
from jsindy_cli.core.bases.breakpoints import input_breaks
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.trajectory import Pieces

SMOOTH = 6  # continuous derivatives at an ordinary knot
SEPARATE = -1  # at the start of a run and at a jump, not even the value is continuous

# A gap between samples gets no more intervals than this to begin with, however long it is.
_MOST_PER_GAP = 64
FEWEST_INTERVALS = 7  # one element, which a shorter run would be padded to anyway
# Two collocation points an interval pin down a spline on no fewer intervals than this.
_FEWEST_PER_STRETCH = 6


@dataclass(frozen=True, eq=False)
class Mesh(Pieces):
    """`continuity` counts the derivatives that are continuous at the start of each interval."""

    continuity: Indices

    @property
    def stretch(self) -> Indices:
        """The index of each interval's smooth stretch."""
        return np.cumsum(self.continuity < SMOOTH) - 1

    def divided(self, shares: Floats) -> "Mesh":
        """A mesh with about `shares[k]` intervals where interval k was, and the same stretches."""
        first = np.flatnonzero(self.continuity < SMOOTH)
        totals = np.add.reduceat(shares, first)
        # The margin keeps rounding, and so the unit of time, from changing a count.
        counts = np.maximum(np.ceil(totals * (1 - 1e-6)).astype(int), _FEWEST_PER_STRETCH)
        scaled = shares * (counts / totals)[self.stretch]
        before = np.cumsum(scaled) - scaled
        marks = np.arange(counts.sum())
        opening = np.cumsum(counts) - counts
        old = np.searchsorted(before, marks, "right") - 1
        old[opening] = first
        fraction = (marks - before[old]) / scaled[old]
        fraction[opening] = 0.0
        start = self.start[old] + fraction * self.width[old]
        end = np.roll(start, -1)
        last = np.append(first[1:], len(self.start)) - 1
        end[opening + counts - 1] = self.start[last] + self.width[last]
        continuity = np.full(len(start), SMOOTH)
        continuity[opening] = self.continuity[first]
        return Mesh(self.run[old], start, end - start, continuity)


def even_mesh(
    observations: Observations,
    order: int,
    step: float,
    margins: Floats | float = 0.0,
    breaks: Callable[[int], list[tuple[Floats, int]]] = lambda _: [],
) -> Mesh:
    """Intervals of about `step` over each run, and its `margins` beyond its ends.

    Where an input jumps, so may the `order`-th derivative; where it has a corner, the next one.
    `breaks` gives a run's other such times, with their continuity.
    """
    edges = np.searchsorted(observations.run, np.arange(len(observations.runs) + 1))
    parts = []
    for run, (first, last) in enumerate(observations.spans):
        margin = np.broadcast_to(margins, len(observations.runs))[run]
        bends, jumps = input_breaks(observations.inputs, run)
        found = [(bends, order), (jumps, order - 1), *breaks(run)]
        times = np.concatenate([each for each, _ in found])
        kept = np.concatenate([np.full(len(each), min(k, SMOOTH - 1)) for each, k in found])
        tolerance = 1e-9 * (last - first)
        inside = (kept == SEPARATE) | ((times > first + tolerance) & (times < last - tolerance))
        times, kept = _distinct(times[inside], kept[inside], tolerance)
        # The last reading may come after a jump, and then needs an interval of its own.
        beyond = min(step, last - first) if (times > last - tolerance).any() else margin
        samples = observations.time[edges[run] : edges[run + 1]]
        knots = np.unique(np.concatenate([[first - margin, last + beyond], samples, times]))
        continuity = np.full(len(knots) - 1, SMOOTH)
        continuity[np.searchsorted(knots, times)] = kept
        continuity[0] = SEPARATE
        shares = np.minimum(np.diff(knots) / step, _MOST_PER_GAP)
        shares *= max(1.0, FEWEST_INTERVALS / shares.sum())
        parts.append((np.full(len(shares), run), knots[:-1], np.diff(knots), continuity, shares))
    run_index, start, width, continuity, shares = map(np.concatenate, zip(*parts, strict=True))
    return Mesh(run_index, start, width, continuity).divided(shares)


def _distinct(times: Floats, continuity: Indices, tolerance: float) -> tuple[Floats, Indices]:
    """Of breaks that differ only by rounding, the roughest. Every jump of the state stays."""
    order = np.argsort(times)
    cluster = np.cumsum(np.diff(times[order], prepend=-np.inf) > tolerance)
    order = order[np.lexsort((continuity[order], cluster))]
    kept = order[(np.diff(cluster, prepend=0) > 0) | (continuity[order] == SEPARATE)]
    return times[kept], continuity[kept]
