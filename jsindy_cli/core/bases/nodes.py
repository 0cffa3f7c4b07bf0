"""The paper's collocation rule: evenly spaced nodes of equal weight."""

from dataclasses import dataclass

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices
from jsindy_cli.common.errors import InputError
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.trajectory import Pieces

USUAL_POINTS = 500  # the paper's
FEWEST_PER_RUN = 8  # as many as a spline has coefficients on one interval
# Nodes to a length scale: the first resolves the kernel, the second what dense samples show.
_PER_LENGTH_SCALE = 6, 20
_MOST_PER_SAMPLE = 32  # keeps a tiny fitted length scale from asking for millions


@dataclass(frozen=True, eq=False)
class Nodes:
    """Sorted by run and then time. `spacing` and `weight` are those of each node's run."""

    run: Indices
    time: Floats
    spacing: Floats
    weight: Floats

    @property
    def rank(self) -> Indices:
        """Each node's place in its run."""
        return np.arange(len(self.run)) - np.searchsorted(self.run, self.run)

    @property
    def piece_starts(self) -> Indices:
        """Every node but the last of each run."""
        return np.flatnonzero(np.diff(self.run) == 0)

    @property
    def pieces(self) -> Pieces:
        starts = self.piece_starts
        return Pieces(self.run[starts], self.time[starts], self.spacing[starts])

    def check_spacing(self, length_scale: float) -> None:
        """Refuse nodes so far apart that a kernel centred on one does not reach the next."""
        if self.spacing.max() > length_scale:
            needed = int(1.1 * len(self.time) * self.spacing.max() / length_scale) + 1
            raise InputError(
                f"The nodes are {self.spacing.max():.3g} apart, more than the kernel's length "
                f"scale of {length_scale:.3g}. Set basis.points={needed} or more."
            )


def total_span(observations: Observations) -> float:
    return float(np.diff(observations.spans).sum())


def default_points(observations: Observations, length_scale: float) -> int:
    """The paper's 500, or as many as a long record needs."""
    fewest, most = np.multiply(_PER_LENGTH_SCALE, total_span(observations) / length_scale)
    samples = observations.samples
    return max(USUAL_POINTS, min(round(np.clip(samples, fewest, most)), _MOST_PER_SAMPLE * samples))


def even_nodes(observations: Observations, points: int, padding: int = 0) -> Nodes:
    """About `points` nodes, shared among the runs by length, with `padding` beyond each end."""
    first, last = observations.spans.T
    lengths = last - first
    counts = np.maximum(np.rint(points * lengths / lengths.sum()).astype(int), FEWEST_PER_RUN)
    margin = padding * lengths / counts
    covered = lengths + 2 * margin
    run = np.repeat(np.arange(len(counts)), counts)
    spacing = (covered / (counts - 1))[run]
    rank = np.arange(len(run)) - (np.cumsum(counts) - counts)[run]
    return Nodes(run, (first - margin)[run] + rank * spacing, spacing, (covered / counts)[run])
