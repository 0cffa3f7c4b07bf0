"""A random walk with drift, read with white noise: the rival of every law.

The steps between readings have a tridiagonal covariance. Its Cholesky factor is the Kalman filter.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from jsindy_cli.common.arrays import Floats, Indices
from jsindy_cli.core.noise.model import FLOOR, Noise
from jsindy_cli.core.types.observations import Observations

# Of a usual step's variance over the sensor's: from white noise to a walk that is read exactly.
_RATIOS = np.append(0.0, np.geomspace(1e-4, 1e2, 16))
_LEAST_WEIGHT = 1e-6  # of an outlier, to keep its variance finite
_LAGS = 4  # of the innovations, whose past shows a slope or a cycle
_FEWEST_STEPS = 40  # in a channel. Among fewer, a law could go unnoticed
# What the past must gain on the innovations, in nats. A walk gains so much about once in 200.
_PREDICTABLE_NATS = 10.0


@dataclass(frozen=True, eq=False)
class RandomWalk:
    """The likeliest walk through one channel. It begins anew in each part of the record."""

    rows: Indices  # that end a step
    before: Indices  # that begin it
    innovations: Floats  # what each reading adds to those before it, all of one variance
    nll: float  # minus the log likelihood of the steps, but for a constant

    @classmethod
    def through(
        cls,
        values: Floats,
        noise: Noise,
        channel: int,
        part: Indices,
        drifts: bool = True,
        moves: bool = True,
    ) -> "RandomWalk":
        """`values` and `part` are by row. The sensor's noise has the shape of `noise`. Unless the
        walk `moves`, there is nothing but that."""
        observations = noise.observations
        previous = observations.predecessors(part)
        rows = np.flatnonzero((observations.channel == channel) & (previous >= 0))
        before = previous[rows]
        if len(rows) < 2:
            return cls(rows, before, np.zeros(len(rows)), 0.0)
        sensor = noise.shape / np.maximum(noise.robust_weights, _LEAST_WEIGHT)
        usual, gaps = np.median(sensor[rows]), observations.time[rows] - observations.time[before]
        sensor, gaps = sensor / usual, gaps / (gaps.mean() or 1.0)
        steps = np.transpose([values[rows] - values[before], gaps][: 1 + drifts])
        beside = -sensor[rows[:-1]] * (before[1:] == rows[:-1])
        least = (FLOOR * noise.spread[channel]) ** 2
        read = sensor[rows] + sensor[before]

        def walk(ratio: float) -> "RandomWalk":
            variances, gains, _ = dpttrf(ratio * gaps + read, beside)
            weighed = dpttrs(variances, gains, steps)[0]
            left = weighed[:, 0]
            if drifts:
                along, slope = gaps @ weighed
                left -= along / (slope + 1e-300) * weighed[:, 1]
            left[:-1] += gains * left[1:]
            left *= np.sqrt(variances)
            level = left @ left / len(left) + least / (1 + ratio)
            return cls(rows, before, left, float(np.log(level * variances).sum() / 2))

        if not moves:
            return walk(0.0)
        # The likelihood changes little from one ratio to the next, so every fourth shows the peak.
        walks = {k: walk(_RATIOS[k]) for k in range(0, len(_RATIOS), 4)}
        for stride in 2, 1:
            near = min(walks, key=lambda k: walks[k].nll)
            walks |= {
                k: walk(_RATIOS[k]) for k in (near - stride, near + stride) if 0 <= k < len(_RATIOS)
            }
        return min(walks.values(), key=lambda each: each.nll)


def is_random_walk(observations: Observations) -> bool:
    """Whether ample data show nothing but a walk, or white noise, in every channel.

    Then neither a channel's own past nor an input predicts its next step, and no state will.
    """
    noise, rows = Noise.even(observations), observations
    inputs = rows.drive(rows.time, rows.run)[:, :-1]
    for channel in np.flatnonzero(~rows.constant).tolist():
        walk = RandomWalk.through(rows.value, noise, channel, rows.run)
        if (count := len(walk.rows)) < _FEWEST_STEPS:
            return False
        past = [np.append(np.zeros(k), walk.innovations[:-k]) for k in range(1, _LAGS + 1)]
        design = np.column_stack(
            [np.ones(count), *past, rows.value[walk.before], inputs[walk.before]]
        )
        design /= np.linalg.norm(design, axis=0) + 1e-300
        left = walk.innovations - design @ np.linalg.lstsq(design, walk.innovations)[0]
        total = walk.innovations @ walk.innovations
        gain = count / 2 * np.log((total + 1e-300) / (left @ left + 1e-300))
        # Steps that are all alike are a line, which is a law.
        is_line = total < count * (FLOOR * noise.spread[channel]) ** 2
        if is_line or gain > _PREDICTABLE_NATS + inputs.shape[1]:
            return False
    return not rows.constant.all()
