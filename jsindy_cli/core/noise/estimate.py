"""The size and shape of each channel's noise, chosen by the likelihood of a fit's residuals.

The variance on a value x is level^2 (x^2 + floor^2), which an infinite floor makes constant.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.noise import gaussian, student
from jsindy_cli.core.noise.model import FLOOR, Noise
from jsindy_cli.core.noise.serial import MOST_CORRELATED
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.settings import NoiseSettings

# What each departure from plain noise must gain, in nats. Plain noise gains so much about once in
# 200 columns.
FEATURE_NATS = 3.5
_BEYOND_DOUBT = 12.0  # and so much about once in a million
_FLOORS = 9  # values tried between the least reading and the greatest


class Distribution(Protocol):
    """A noise model: a module with these functions."""

    def likelihood(self, squares: Floats, freedom: Floats) -> tuple[Floats, Floats]:
        """For each row of squared residuals: minus the log likelihood, and the best variance.

        Each residual counts for its degrees of `freedom`.
        """

    def log_density(self, squares: Floats) -> Floats:
        """At these squared residuals, with a variance of one as `likelihood` gives it."""

    def row_weights(self, deviations: Floats) -> Floats:
        """What residuals of so many standard deviations count for in least squares."""


# The first is the plain one, and any other must gain FEATURE_NATS.
DISTRIBUTIONS: tuple[Distribution, ...] = (gaussian, student)


def estimate_noise(
    observations: Observations, residuals: Floats, leverage: Floats, stated: NoiseSettings
) -> Noise:
    """`leverage` is the share of each row's noise that the fit took up."""
    if observations.censored is not None:
        return _with_censored(observations, residuals, leverage, stated)
    channels, channel = len(observations.channels), observations.channel
    freedom = np.clip(1 - leverage, 1e-3, 1.0)
    (shape, is_stated), weights = observations.stated_shape, np.ones(len(residuals))
    shape = shape.copy()
    floor, heavy, loss = np.full(channels, np.inf), np.zeros(channels, bool), 0.0
    spreads = observations.spreads()
    for c in np.flatnonzero(~observations.constant):
        rows = channel == c
        errors = residuals[rows] / np.sqrt(freedom[rows] * shape[rows])
        values = observations.value[rows]
        sizes = np.abs(values - residuals[rows])
        # What is left of exact data is rounding and truncation, whose shape is of no interest.
        choose = stated.auto and np.abs(errors).max() > 10 * FLOOR * spreads[c] and not is_stated[c]
        options = (
            _floors(values, stated.proportional and not is_stated[c], choose),
            DISTRIBUTIONS[: None if choose and not stated.cautious else 1],
        )
        floor[c], distribution, cost = _likeliest(
            errors,
            sizes,
            freedom[rows],
            *options,
            _BEYOND_DOUBT if stated.cautious else FEATURE_NATS,
        )
        distribution = student if stated.robust and not is_stated[c] else distribution
        heavy[c], loss = distribution is not gaussian, loss + cost
        if floor[c] < np.inf:
            shape[rows] = sizes**2 + floor[c] ** 2
        scaled = np.abs(residuals[rows]) / np.sqrt(freedom[rows] * shape[rows])
        usual = np.median(np.abs(values - np.median(values))) or spreads[c]
        sd = max(
            student.MAD_TO_SD * np.median(scaled), FLOOR * (usual if floor[c] == np.inf else 1)
        )
        weights[rows] = distribution.row_weights(scaled / sd)

    # The levels are pooled and bounded in the data's own units, whatever the shape.
    typical = np.exp(np.bincount(channel, np.log(shape)) / np.bincount(channel) / 2)
    if stated.proportional:
        typical[:] = 1.0
    plain = replace(Noise.initial(observations, stated), robust_weights=weights)
    misfit = np.bincount(channel, weights * residuals**2 / shape) * typical**2
    grows = np.isfinite(floor) & (not stated.proportional)
    taken = np.bincount(channel, weights * (1 - freedom)).astype(float)
    own = np.maximum(np.sqrt(misfit / np.maximum(plain.counts - taken, 1e-3)), FLOOR * typical)
    level = np.where(grows, own, plain.estimated(misfit, taken).level) / typical
    return Noise(observations, stated, level, shape, floor, weights, heavy, loss)


def _with_censored(
    rows: Observations, residuals: Floats, leverage: Floats, stated: NoiseSettings
) -> Noise:
    """The shape comes from the rows that have values, and the level from all."""
    valued = rows.sides == 0
    some = rows.of_rows(valued)
    assert some is not None
    noise = estimate_noise(
        replace(some, censored=None), residuals[valued], leverage[valued], stated
    )
    floor = noise.floor[rows.channel]
    shape = np.where(
        np.isfinite(floor), (rows.value - residuals) ** 2 + floor**2, rows.stated_shape[0]
    )
    # A stated shape is relative to that usual in its rows, which are now more.
    ratios = some.means(noise.shape / shape[valued])
    noise = replace(noise, level=noise.level * np.sqrt(ratios))
    weights = np.ones(len(valued))
    weights[valued] = noise.robust_weights
    whole = replace(noise, observations=rows, shape=shape, robust_weights=weights)
    return whole.with_tails(residuals, np.bincount(some.channel, leverage[valued]).astype(float))


def _floors(values: Floats, proportional: bool, choose: bool) -> Floats:
    """Nothing is known better than the least reading."""
    sizes = np.abs(values[values != 0])
    least = max(sizes.min(), 1e-9 * sizes.max())
    if proportional:
        return np.array([least / 3])
    # Where the values hardly differ in size, a share of them is one size too.
    if not choose or sizes.max() < 2 * least:
        return np.array([np.inf])
    return np.append(np.inf, np.geomspace(least / 3, sizes.max() / 2, _FLOORS))


def _likeliest(
    errors: Floats,
    sizes: Floats,
    freedom: Floats,
    floors: Floats,
    distributions: Sequence[Distribution],
    nats: float,
) -> tuple[float, Distribution, float]:
    """The best of each, and minus the log likelihood with the cost of its features."""
    shapes = np.where(np.isfinite(floors)[:, None], sizes**2 + floors[:, None] ** 2, 1.0)
    squares = errors**2 / shapes + 1e-300
    losses, variances = np.stack([each.likelihood(squares, freedom) for each in distributions], 1)
    losses += np.log(shapes) @ freedom / 2

    # Correlated residuals say less of the shape than their number suggests.
    kind, index = np.unravel_index(losses.argmin(), losses.shape)
    scaled = np.clip(errors / np.sqrt(shapes[index] * variances[kind, index]), -3, 3)
    serial = scaled[1:] @ scaled[:-1] / (scaled @ scaled + 1e-300)
    worth = 1.0
    if serial > 2 / np.sqrt(len(errors)):
        worth = min((1 - serial**2) / (1 + serial**2), MOST_CORRELATED / freedom.sum())
    costs = nats * np.add.outer(
        1.0 * (np.arange(len(losses)) > 0), np.isfinite(floors) & (len(floors) > 1)
    )
    kind, index = np.unravel_index((worth * losses + costs).argmin(), losses.shape)
    return float(floors[index]), distributions[kind], float((losses + costs)[kind, index])
