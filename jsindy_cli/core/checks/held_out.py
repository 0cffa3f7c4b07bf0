"""Blocked cross-validation: how a model predicts rows that its numbers were not fitted to.

Each block is left out by one Gauss-Newton step from the fit to all rows, so no further run is
needed. The first rows of each window always stay, since they fix its start.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices
from jsindy_cli.core.noise.estimate import FEATURE_NATS
from jsindy_cli.core.noise.model import FLOOR, Noise
from jsindy_cli.core.noise.serial import serial_correlation
from jsindy_cli.core.shooting.least_squares import Normal
from jsindy_cli.core.shooting.solution import VAGUE, ShootingSolution
from jsindy_cli.core.shooting.windows import Windows
from jsindy_cli.core.types.fit import PredictionScore

BLOCKS = 5  # the usual number: each fit keeps most of the data, and each block is long
VALUES_PER_NUMBER = 10  # the usual rule of thumb for a regression
_FEWEST_SAMPLES = 4  # in a block. Fewer would only be interpolated
_ABOUT_AS_WELL = 1.1  # in root mean square error, of the part that is not white noise


@dataclass(frozen=True, eq=False)
class HeldOut:
    """`residuals` are in the data's units, and zero in the rows that were never left out."""

    noise: Noise
    block: Indices  # (rows,): as `blocks_of` gives it
    residuals: Floats

    @classmethod
    def of(cls, solution: ShootingSolution) -> "HeldOut | None":
        """None if it diverged, or if the data are too few to spare any."""
        windows, size = solution.windows, solution.size
        block = blocks_of(windows, len(solution.columns))
        if block is None or solution.diverged:
            return None
        predicted = solution.predicted[:, 0].copy()
        for k in range(BLOCKS):
            out = block == k
            by_number, by_start = _step(solution, solution.weighted * ~out[:, None])
            slopes = np.nan_to_num(solution.predicted[out, 1:])
            predicted[out] += (slopes[:, :size] * by_start[windows.of_row[out]]).sum(axis=1)
            predicted[out] += slopes[:, size:] @ by_number
        return cls(solution.noise, block, solution.observations.misses(predicted) * (block >= 0))

    @property
    def score(self) -> PredictionScore:
        """Like the free run's, it leaves out the discounted rows."""
        rows, kept = self.noise.observations, self.noise.robust_weights >= 0.5
        scored = 1.0 * (kept & (self.block >= 0))
        sums = np.bincount(rows.channel, scored * self.residuals**2)
        counts = np.bincount(rows.channel, scored)
        squares = sums / np.where(counts > 0, counts, np.nan)
        r2 = np.where(rows.constant, np.nan, 1 - squares / rows.spreads(1.0 * kept) ** 2)
        return PredictionScore(np.sqrt(squares), r2)


def blocks_of(windows: Windows, numbers: int) -> Indices | None:
    """Each row's block of time, or of runs; -1 for the first rows of a window.

    None if the data are too few for a model with so many `numbers`.
    """
    rows = windows.observations
    sample = np.cumsum(rows.first_rows) - 1
    first = sample[windows.opens]
    counts = np.diff(first, append=rows.samples)
    spared = sample >= (first + np.ceil(counts / (BLOCKS + 1)))[windows.of_row]
    place = np.cumsum(spared & rows.first_rows) - 1
    samples = place[-1] + 1
    if samples < BLOCKS * _FEWEST_SAMPLES or spared.sum() < VALUES_PER_NUMBER * numbers:
        return None
    return np.where(spared, place * BLOCKS // samples, -1)


def _step(solution: ShootingSolution, weighted: Floats) -> tuple[Floats, Floats]:
    """Of the numbers and of the starts, to the minimum of these `weighted` rows."""
    point, columns = solution.point, solution.columns
    normal = Normal.at(solution.shooting, weighted[None], point, columns)
    if (ranges := solution.simulator.constraints) is not None:
        sides = ranges.numbers.sides(point.numbers)[:, columns]
        normal.hold(ranges.starts.sides(point.starts), sides)
    by_number, by_start, _ = normal.step(np.array([VAGUE]))
    return by_number[0], by_start[0]


def about_as_good(predictions: Sequence[HeldOut]) -> list[bool]:
    """Which predict about as well as the best of them. The shortest of those is the one to take.

    They must be of the same rows, but may differ in their states. A model with shorter windows has
    the easier task, so the windows should be alike.
    """
    rows = predictions[0].noise.observations
    # A row is an outlier only if every model says so.
    kept = np.max([each.noise.robust_weights for each in predictions], axis=0)
    kept *= np.all([each.block >= 0 for each in predictions], axis=0)
    shape = np.exp(np.mean([np.log(each.noise.shape) for each in predictions], axis=0))
    roots = np.sqrt(kept / shape)
    counts = np.bincount(rows.channel, kept)
    least = np.bincount(rows.channel, (FLOOR * rows.spreads()[rows.channel] * roots) ** 2) + 1e-300
    squares = [np.bincount(rows.channel, (each.residuals * roots) ** 2) for each in predictions]
    nats = np.log(np.nan_to_num(squares, nan=np.inf) + least) @ counts / 2
    best = predictions[int(nats.argmin())]
    # White noise averages away, so there a small gain is real. A model's own error does not.
    smooth = np.maximum(serial_correlation(rows, best.residuals * roots), 0.0)
    allowed = FEATURE_NATS + np.log(_ABOUT_AS_WELL) * smooth @ counts
    return [bool(each <= nats.min() + allowed) for each in nats]
