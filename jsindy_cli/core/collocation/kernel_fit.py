"""A first look at the data: one length scale, and each channel's variance and noise.

The marginal likelihood is that of a Matern process on evenly spaced splines, so it is banded.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy.linalg.lapack import dpbtrf, dtbtrs

from jsindy_cli.common.arrays import Floats, Indices
from jsindy_cli.core.bases import matern
from jsindy_cli.core.bases.splines import DEGREE, local_polynomials
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.trajectory import powers

_WIDTH = DEGREE + 1
_SMOOTHNESS = 5.5  # the paper's
_INTERVALS_PER_LENGTH = 2.5  # few, for speed: the tests hold the result near the dense one
# Samples this many length scales apart are independent, so a longer gap may be closed up.
_FAR = 4.0
# Length scales are the sampling step times powers of this.
_LENGTH_FACTOR = math.sqrt(2)
_FIRST_INDEX = 7  # eleven sampling steps, from where the walk is short for most data
# Noise variance over signal variance, in decades.
_RATIOS = np.arange(-10.0, 3.0)
# A smooth record is also well described by a vast variance and a vast length, which says nothing
# of how fast it moves.
_MOST_VARIANCE = 6.0
_UPPER = np.triu_indices(_WIDTH)


@dataclass(frozen=True, eq=False)
class KernelFit:
    length_scale: float
    step: float  # the usual time between a channel's samples
    variance: Floats  # (channels,)
    noise: Floats  # (channels,): the standard deviation in a row of weight 1
    gain: Floats  # (channels,): nats by which the process explains a channel better than noise
    gapped: bool  # whether some channel goes unread for over a length scale, 3 % of the time
    fewest: int  # samples in a channel
    neg_log_evidence: float  # minus the log evidence for the process

    @property
    def traced(self) -> bool:
        """Whether the samples show a curve at all."""
        return bool(self.gain.max() > 8)

    @property
    def resolved(self) -> bool:
        """Whether they follow it so closely that the other figures can be trusted."""
        return self.traced and self.length_scale >= 2.4 * self.step

    @property
    def dense(self) -> bool:
        """Whether smoothing alone leaves no doubt of the trajectory's shape."""
        return self.resolved and not self.gapped and self.fewest >= 60


@dataclass(frozen=True, eq=False)
class _Group:
    """Channels that were read at the same times, with the same weights."""

    channels: Indices
    gaps: Floats  # (samples,): since the sample before; infinite where the process starts anew
    weights: Floats
    values: Floats  # (samples, channels), centred


@cache
def _tables() -> tuple[Floats, Floats, Floats]:
    """The splines on one interval, and the norm's rows on any interval and on the first."""
    splines = local_polynomials(np.arange(1.0 - DEGREE, _WIDTH)[:, None])[0]
    steps = np.array([matern.decay_rate(_SMOOTHNESS, _INTERVALS_PER_LENGTH)])
    inner = matern.interval_rows(_SMOOTHNESS, steps, _WIDTH)[0] @ splines.T
    opening = matern.boundary_rows(_SMOOTHNESS, steps, _WIDTH)[0] @ splines.T
    return splines.T, inner.T @ inner, opening.T @ opening


def _band(lower: Floats) -> Floats:
    """(size, width), in LAPACK's order: the sum of each interval's matrix, from the triangles of
    those as (entries, intervals)."""
    band, done = np.zeros((_WIDTH, lower.shape[1] + DEGREE)), 0
    for column in range(_WIDTH):
        count = _WIDTH - column
        band[:count, column : column + lower.shape[1]] += lower[done : done + count]
        done += count
    return band.T


@lru_cache(maxsize=16)
def _prior(intervals: int) -> tuple[Floats, float]:
    """The band of the inverse covariance, and half its log determinant."""
    _, inner, opening = _tables()
    band = _band(inner[_UPPER][:, None] + np.outer(opening[_UPPER], np.arange(intervals) == 0))
    return band, float(np.log(dpbtrf(band.T, lower=1)[0][0]).sum())


def _likelihood_parts(group: _Group, length: float, ratios: Floats) -> tuple[Floats, Floats]:
    """At unit variance, by ratio: each channel's log Mahalanobis norm, and half the log det."""
    position = np.cumsum(np.minimum(group.gaps / length, _FAR)) - _FAR
    position *= _INTERVALS_PER_LENGTH
    interval = position.astype(int)
    rows = powers(position - interval, _WIDTH) @ _tables()[0]
    prior, prior_log_det = _prior(interval[-1] + 1)
    size, count = len(prior), len(rows)

    first = np.flatnonzero(np.diff(interval, prepend=-1))
    columns = np.ascontiguousarray(rows.T)
    weighted = columns * group.weights
    lower = np.zeros((len(_UPPER[0]), size - DEGREE))
    products = np.concatenate([weighted[k] * columns[k:] for k in range(_WIDTH)])
    lower[:, interval[first]] = np.add.reduceat(products, first, axis=1)
    data = _band(lower)
    place = (interval + np.arange(_WIDTH)[:, None]).ravel()
    right = np.array([np.bincount(place, (weighted * y).ravel(), size) for y in group.values.T])

    # The bands for all ratios stand end to end, as one block-diagonal matrix.
    bands = (data + ratios[:, None, None] * prior).reshape(-1, _WIDTH)
    bands[:, 0] *= 1 + 1e-13
    factor = dpbtrf(bands.T, lower=1, overwrite_ab=1)[0]
    whitened = dtbtrs(factor, np.tile(right, len(ratios)).T, uplo="L", overwrite_b=1)[0]
    explained = np.square(whitened.T).reshape(-1, len(ratios), size).sum(axis=2).T
    total = group.weights @ np.square(group.values)
    squares = np.maximum(total - explained, 1e-12 * total + 1e-200) / ratios[:, None]
    log_det = np.log(factor[0]).reshape(len(ratios), size).sum(axis=1) - prior_log_det
    return np.log(squares), log_det + (count - size) / 2 * np.log(ratios)


@cache
def _upsampling(count: int) -> Floats:
    """The matrix that takes `count` evenly spaced values to eight times as many, by cubics."""
    points = np.arange(8 * count - 7) / 8
    first = np.clip(points.astype(int) - 1, 0, count - 4)
    matrix = np.zeros((len(points), count))
    weights = powers(points - first, 4) @ np.linalg.inv(powers(np.arange(4.0), 4))
    matrix[np.arange(len(points))[:, None], first[:, None] + np.arange(4)] = weights
    return matrix


def _vertex(values: Floats) -> float:
    """Where the parabola through three evenly spaced values is least, in steps from the middle."""
    curvature = values[0] - 2 * values[1] + values[2]
    if not (np.isfinite(curvature) and curvature > 0):
        return 0.0
    return float(np.clip((values[0] - values[2]) / (2 * curvature), -1, 1))


def _best_ratios(group: _Group, length: float, near: Floats | None) -> Floats:
    """(3, channels): the least of minus the log likelihood, its log variance and its log ratio."""
    grid = _RATIOS
    if near is not None:
        low, high = (min(max(end, grid[0] + 1.5), grid[-1] - 1.5) for end in (min(near), max(near)))
        grid = grid[(grid >= low - 2) & (grid <= high + 2)]
    finer = _upsampling(len(grid))
    log_squares, log_det = (finer @ x for x in _likelihood_parts(group, length, 10**grid))
    count = len(group.values)
    most = np.log(_MOST_VARIANCE * np.square(group.values).sum(axis=0) / count + 1e-200)
    log_variance = np.minimum(log_squares - math.log(count), most)
    losses = (np.exp(log_squares - log_variance) + count * log_variance) / 2 + log_det[:, None]
    best = losses.argmin(axis=0)
    if ((best == 0).any() and grid[0] > _RATIOS[0]) or (
        (best == len(finer) - 1).any() and grid[-1] < _RATIOS[-1]
    ):
        return _best_ratios(group, length, None)
    channels = np.arange(len(best))
    return np.array([losses[best, channels], log_variance[best, channels], grid[0] + best / 8])


def _groups(observations: Observations, weights: Floats, parts: Indices) -> list[_Group]:
    found: dict[bytes, tuple[Floats, Floats, list[int], list[Floats]]] = {}
    for channel in range(len(observations.channels)):
        rows = np.flatnonzero(observations.channel == channel)
        gaps = np.diff(observations.time[rows], prepend=0.0)
        gaps[np.diff(parts[rows], prepend=-1) != 0] = np.inf
        key = gaps.tobytes() + weights[rows].tobytes()
        _, _, channels, values = found.setdefault(key, (gaps, weights[rows], [], []))
        channels.append(channel)
        values.append(observations.value[rows] - observations.value[rows].mean())
    return [_Group(np.array(c), g, w, np.array(v).T) for g, w, c, v in found.values()]


def fit_kernel(
    observations: Observations,
    row_weights: Floats,
    floor: Floats,
    length: float | None = None,
    parts: Indices | None = None,
) -> KernelFit:
    """Maximum likelihood, by a walk over length scales unless `length` is given.

    `floor` bounds each channel's noise. The process starts anew in each of a channel's `parts`,
    which are by default the runs.
    """
    counts = np.bincount(observations.channel)
    mean_weight = np.bincount(observations.channel, row_weights) / counts
    relative = row_weights / mean_weight[observations.channel]
    whole = _groups(observations, relative, observations.run)
    groups = whole if parts is None else _groups(observations, relative, parts)
    gaps = np.concatenate([group.gaps for group in whole])
    gaps = gaps[(gaps > 0) & np.isfinite(gaps)]
    spans = np.ptp(observations.spans, axis=1)
    span = spans.max()
    step = float(np.median(gaps)) if len(gaps) else span
    white = np.empty(len(counts))
    for group in groups:
        white[group.channels] = group.weights @ np.square(group.values) / len(group.weights)
    varies = white * mean_weight > floor**2
    white = counts / 2 * (1 + np.log(np.where(varies, white, floor**2 / mean_weight / math.e)))

    top = max(0, math.floor(math.log(span / step, _LENGTH_FACTOR) + 1e-6))
    lowest = step
    if length is not None:
        lowest, top = length, 0
    tried: dict[int, Floats] = {}

    def loss(index: int) -> float:
        if not 0 <= index <= top:
            return math.inf
        if index not in tried:
            beside = tried[min(tried, key=lambda other: abs(other - index))] if tried else None
            table = np.empty((3, len(counts)))
            for group in groups:
                near = None if beside is None else beside[2, group.channels]
                table[:, group.channels] = _best_ratios(group, lowest * _LENGTH_FACTOR**index, near)
            tried[index] = table
        return float(tried[index][0, varies].sum())

    def walk(index: int) -> int:
        for direction in (1, -1):
            while loss(index) > loss(index + direction):
                index += direction
        return index

    best = walk(min(_FIRST_INDEX, top))
    # Where most of a channel passes for noise, the walk may have missed its time scale.
    if (tried[best][2, varies] > -0.5).any():
        best = walk(min(*range(best, -1, -2), *range(best, top + 1, 2), key=loss))
    shift = _vertex(np.array([loss(best - 1), loss(best), loss(best + 1)]))
    losses, log_variance, log_ratio = tried[best]
    noise = np.sqrt(np.exp(log_variance) * 10**log_ratio * mean_weight)
    length = lowest * _LENGTH_FACTOR ** (best + shift)
    covered = min(group.gaps[group.gaps <= length].sum() for group in whole)
    gain = np.where(varies, white - losses, 0.0)
    return KernelFit(
        length_scale=length,
        gapped=bool(covered < 0.97 * spans.sum()),
        fewest=int(counts.min()),
        step=step,
        variance=np.exp(log_variance),
        noise=np.maximum(noise, floor),
        gain=gain,
        neg_log_evidence=float(
            (white - gain).sum() - np.log(np.maximum(relative, 1e-12)).sum() / 2
        ),
    )
