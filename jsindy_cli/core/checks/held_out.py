"""Blocked cross-validation: how a model predicts rows that its numbers were not fitted to.

Each block is left out by one Gauss-Newton step from the fit to all rows, so no further run is
needed. The first rows of each window always stay, since they fix its start.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.core.checks.free_run import DEVIATIONS
from jsindy_cli.core.checks.pattern import DRIFT
from jsindy_cli.core.linalg.symmetric import inverse
from jsindy_cli.core.noise.estimate import FEATURE_NATS
from jsindy_cli.core.noise.model import FLOOR, Noise
from jsindy_cli.core.noise.serial import serial_correlation
from jsindy_cli.core.shooting.least_squares import Normal
from jsindy_cli.core.shooting.solution import ShootingSolution
from jsindy_cli.core.shooting.windows import Windows
from jsindy_cli.core.types.fit import PredictionScore

BLOCKS = 5  # the usual number: each fit keeps most of the data, and each block is long
VALUES_PER_NUMBER = 10  # the usual rule of thumb for a regression
_FEWEST_SAMPLES = 4  # in a block. Fewer would only be interpolated
# A number that only the block determines moves by no more than about its own size, which is as far
# as a linear step holds.
_RIDGE = 1.0
_MOST_EXCESS = 2.0  # of the mean square over the noise's variance, which is itself estimated
_ABOUT_AS_WELL = 1.1  # in root mean square error, of the part that is not white noise


@dataclass(frozen=True, eq=False)
class HeldOut:
    """`residuals` are in the data's units, and zero in the rows that were never left out."""

    noise: Noise
    block: Indices  # (rows,): as `blocks_of` gives it
    residuals: Floats
    variance: Floats | float = 0.0  # of each prediction, were the noise independent

    @classmethod
    def of(cls, solution: ShootingSolution) -> "HeldOut | None":
        """None if it diverged, or if the data are too few to spare any."""
        block = blocks_of(solution.windows, len(solution.columns))
        if block is None or solution.diverged:
            return None
        shift, variance = _shifts(solution, block)
        residuals = solution.observations.deviations(solution.predicted[:, 0] + shift)
        return cls(solution.noise, block, residuals * (block >= 0), variance)

    def within_noise(self, serial: Floats) -> Mask:
        """The channels that are predicted as well as their noise allows, with that `serial`
        correlation. The errors of a block may all come from one number, and so be one draw."""
        channel, sd = self.noise.observations.channel, self.noise.sd
        scored = self.noise.robust_weights * (self.block >= 0)
        counts, squares, variances = (
            np.bincount(channel, scored * each)
            for each in (1.0, (self.residuals / sd) ** 2, self.variance / sd**2)
        )
        serial = np.clip(serial, 0.0, DRIFT)
        by_chance = DEVIATIONS**2 * (variances * (1 + serial) / (1 - serial) + 1)
        return np.asarray(squares <= _MOST_EXCESS * counts + by_chance)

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
    first = rows.sample[windows.opens]
    counts = np.diff(first, append=rows.samples)
    spared = rows.sample >= (first + np.ceil(counts / (BLOCKS + 1)))[windows.of_row]
    place = np.cumsum(spared & rows.first_rows) - 1
    samples = place[-1] + 1
    if samples < BLOCKS * _FEWEST_SAMPLES or spared.sum() < VALUES_PER_NUMBER * numbers:
        return None
    return np.where(spared, place * BLOCKS // samples, -1)


def _shifts(solution: ShootingSolution, block: Indices) -> tuple[Floats, Floats]:
    """How each row's prediction moves when its `block` is left out, and its variance then."""
    columns, windows = solution.columns, solution.windows
    points, out = solution.point[np.zeros(BLOCKS, int)], block == np.arange(BLOCKS)[:, None]
    normal = Normal.at(solution.shooting, solution.weighted * ~out[..., None], points, columns)
    reduced = normal.within_bounds(points, columns).reduced(_RIDGE)
    covariance = inverse(reduced.schur[:, :-1, :-1] + _RIDGE * np.eye(len(columns)))
    step = covariance @ reduced.schur[:, :-1, -1:]
    # Restarts are no part of the model. Under chaos, their errors would hide those of its numbers.
    starts = solution.reduced if len(windows) > len(windows.observations.runs) else reduced
    gain, own = (
        np.broadcast_to(part, (BLOCKS, *part.shape[-3:]))
        for part in (starts.gain, starts.start_covariance(windows.run))
    )
    by_start, by_number = np.split(np.nan_to_num(solution.predicted[:, 1:]), [solution.size], 1)
    shift, variance = np.zeros((2, len(block)))
    edges = np.flatnonzero(np.diff(block * len(windows) + windows.of_row, prepend=0.5, append=0.5))
    for part in map(slice, edges[:-1], edges[1:]):
        if (k := block[part.start]) >= 0:
            slopes, place = by_start[part], (k, windows.of_row[part.start])
            beyond = by_number[part] - slopes @ gain[place][:, :-1]
            shift[part] = slopes @ gain[place][:, -1] + beyond @ step[k, :, 0]
            variance[part] = np.vecdot(slopes @ own[place], slopes)
            variance[part] += np.vecdot(beyond @ covariance[k], beyond)
    return shift, variance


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
