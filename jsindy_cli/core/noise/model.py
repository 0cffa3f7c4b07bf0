"""The measurement noise that a fit assumes, and the weight that it gives each row."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.core.noise import student
from jsindy_cli.core.noise.censored import level_with_tails
from jsindy_cli.core.types.fit import NoiseModel
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.settings import NoiseSettings

# No channel is trusted beyond this share of its spread. Less makes the solves ill-conditioned.
FLOOR = 1e-4
_DECADES = 30.0  # the range of readings from which noise in proportion to them matters much


@dataclass(frozen=True, eq=False)
class Noise:
    """Row n has the variance `level[channel]^2 * shape[n]`, and counts for `robust_weights[n]`."""

    observations: Observations
    stated: NoiseSettings
    level: Floats  # (channels,)
    shape: Floats  # (rows,): 1, or the value's square plus `floor`'s
    floor: Floats  # (channels,): infinite where the noise is of one size
    robust_weights: Floats
    heavy_tails: Mask
    loss: float = np.inf  # minus the log likelihood of the residuals that it was estimated from
    given: Mask | bool = False  # the channels whose noise the model states in full
    # In a population: the covariance of the random effects, and what those leave of each row.
    effects: Floats | None = None
    freedom: Floats | float = 1.0

    @classmethod
    def even(cls, observations: Observations, level: Floats | None = None) -> "Noise":
        """Of any stated shape, and of one level in each channel: by default, its spread."""
        if level is None:
            level = np.fmin(observations.spreads(), usual_readings(observations))
        ones, never = np.ones(len(observations.value)), np.full(len(level), np.inf)
        shape = observations.stated_shape[0]
        return cls(observations, NoiseSettings(), level, shape, never, ones, never == 0)

    @classmethod
    def relative(cls, observations: Observations) -> "Noise":
        """As large as each reading, in the channels whose readings span decades."""
        noise = cls.even(observations)
        level, shape, floor = noise.level.copy(), noise.shape.copy(), noise.floor.copy()
        for c in np.flatnonzero(~observations.stated_shape[1]):
            values = observations.value[rows := observations.channel == c]
            least = values[values > 0].min(initial=np.inf)
            if (values >= 0).all() and values.max() > _DECADES * least:
                level[c], shape[rows], floor[c] = 1.0, np.maximum(values, least) ** 2, least
        return replace(noise, level=level, shape=shape, floor=floor)

    @classmethod
    def initial(cls, observations: Observations, stated: NoiseSettings) -> "Noise":
        """Of the shape that the user `stated`."""
        noise = replace(cls.even(observations), stated=stated)
        if not stated.proportional:
            return noise
        floor = np.where(observations.stated_shape[1], np.inf, 0.0)
        return replace(noise, shape=_squared_sizes(observations, observations.value), floor=floor)

    @property
    def grows(self) -> Mask:
        """The channels whose noise grows with the value."""
        return np.isfinite(self.floor)

    @cached_property
    def spread(self) -> Floats:
        """Of each channel's readings, outliers aside."""
        return self.observations.spreads(self.robust_weights)

    @cached_property
    def unit(self) -> Floats:
        """The `level` at which the noise would be as large as the signal."""
        return np.where(self.grows, 1.0, np.fmin(self.spread, usual_readings(self.observations)))

    @property
    def at_floor(self) -> Mask:
        """The channels that are exact, for all that a fit can tell."""
        return (self.level < 3 * FLOOR * self.unit) & ~np.asarray(self.given)

    @cached_property
    def sd(self) -> Floats:
        """Of each row."""
        return np.asarray(self.level[self.observations.channel] * np.sqrt(self.shape))

    @property
    def weights(self) -> Floats:
        return self.robust_weights / self.sd**2

    @property
    def row_weights(self) -> Floats:
        """The weights, but for each channel's level."""
        return self.robust_weights / self.shape

    @cached_property
    def counts(self) -> Floats:
        return np.bincount(self.observations.channel, self.robust_weights).astype(float)

    @cached_property
    def value_counts(self) -> Floats:
        """`counts`, without the readings beyond a detection limit."""
        rows = self.observations
        return np.bincount(rows.channel, self.robust_weights * (rows.sides == 0)).astype(float)

    @property
    def discounted(self) -> Indices:
        return np.flatnonzero(self.robust_weights < 0.5)

    @property
    def reweights(self) -> bool:
        return self.stated.proportional or self.stated.robust

    def standardised(self, residuals: Floats) -> Floats:
        """In standard deviations, with the outliers taken out."""
        return np.asarray(residuals * self.robust_weights / self.sd)

    def at(self, level: Floats) -> "Noise":
        """With this level, unless the user stated one."""
        if self.stated.sigma is not None:
            level = np.full(len(level), self.stated.sigma)
        elif not self.stated.proportional:
            level = np.maximum(
                level, self.observations.rounding * ~self.observations.stated_shape[1]
            )
        return replace(self, level=np.maximum(level, max(FLOOR, self.stated.least) * self.unit))

    def estimated(self, misfit: Floats, leverage: Floats) -> "Noise":
        """From sums of squared residuals, and the degrees of freedom that the fit took from them.

        A channel with few left is shrunk towards the others, or its noise would collapse to zero.
        """
        freedom = np.maximum(self.value_counts - leverage, 1e-3)
        shares = np.maximum(misfit / freedom / self.unit**2, FLOOR**2)
        noisy = ~self.observations.constant
        pooled = np.exp(np.average(np.log(shares), weights=freedom * noisy + 1e-30))
        prior = 2 * noisy / (1 + freedom) ** 2
        return self.at(self.unit * np.sqrt((freedom * shares + prior * pooled) / (freedom + prior)))

    def with_tails(self, residuals: Floats, leverage: Floats) -> "Noise":
        """From a level that the values gave: that of all rows, with the tails' loss added."""
        rows, level, loss = self.observations, self.level.copy(), self.loss
        freedom = np.maximum(self.value_counts - leverage, 1.0)
        for c in np.unique(rows.channel[rows.sides != 0]).tolist():
            tails = (rows.sides != 0) & (rows.channel == c)
            scaled = residuals[tails] / np.sqrt(self.shape[tails])
            found, cost = level_with_tails(level[c], freedom[c], rows.sides[tails], scaled)
            level[c], loss = found if self.stated.sigma is None else level[c], loss + cost
        return replace(self, level=level, loss=loss)

    def with_given(self, channels: Mask, sd: Floats) -> "Noise":
        """Where the model gives the standard deviation of each row in these `channels`."""
        channel = self.observations.channel
        logs = np.log(np.where(own := channels[channel], sd, 1.0))
        level = np.where(
            channels, np.exp(np.bincount(channel, logs) / np.bincount(channel)), self.level
        )
        shape = np.where(own, (sd / level[channel]) ** 2, self.shape)
        return replace(self, level=level, shape=shape, given=channels)

    def reweighted(self, residuals: Floats) -> "Noise":
        """One step of iteratively reweighted least squares, for the shape that was stated."""
        rows, shape, weights = self.observations, self.shape, self.robust_weights
        if self.stated.proportional:
            shape = _squared_sizes(rows, rows.value - residuals)
        if self.stated.robust:
            scaled = np.abs(residuals) / np.sqrt(shape)
            channel = np.where(rows.sides == 0, rows.channel, -1)
            medians = [np.median(scaled[channel == c]) for c in range(len(self.level))]
            # Outliers that are not yet discounted inflate `level`; a close fit deflates the median.
            sd = np.clip(student.MAD_TO_SD * np.array(medians), self.level / 3, self.level)
            sd = np.where(sd > 0.7 * self.level, self.level, sd)
            weights = student.row_weights(scaled * (rows.sides == 0) / sd[rows.channel])
        heavy_tails = np.bincount(rows.channel, weights < 0.5) > 0
        return replace(self, shape=shape, robust_weights=weights, heavy_tails=heavy_tails)

    def inflation(self, residuals: Floats) -> Floats:
        """(channels,): Huber's factor on the variance of estimates under the robust loss."""
        channel = self.observations.channel
        slopes = np.bincount(channel, student.influence_slopes(self.robust_weights))
        squares = np.bincount(channel, self.standardised(residuals) ** 2)
        factor = squares * self.counts / np.maximum(slopes, self.counts / 2) ** 2
        return np.where(self.heavy_tails, np.maximum(factor, 1.0), 1.0)

    def model(self, correlation: Floats) -> NoiseModel:
        sd = self.level * np.where(self.grows, self.floor, 1.0)
        share = self.level / usual_readings(self.observations)
        share = np.where(is_logged := ~np.isnan(share), share, self.level * self.grows)
        return NoiseModel(sd * ~is_logged, share, correlation, self.heavy_tails)


def usual_readings(rows: Observations) -> Floats:
    """(channels,): the geometric mean of each whose noise is on a logarithmic scale, else NaN."""
    if not rows.logarithmic:
        return np.full(len(rows.channels), np.nan)
    logs = np.log(np.where(rows.is_logged, rows.value, np.nan))
    return np.exp(rows.means(logs))


def _squared_sizes(observations: Observations, values: Floats) -> Floats:
    """Nothing is known better than the least reading."""
    least = np.ones(len(observations.channels))
    for channel in range(len(least)):
        sizes = np.abs(observations.value[observations.channel == channel])
        if sizes.any():
            least[channel] = max(sizes[sizes > 0].min(), 1e-6 * sizes.max())
    stated, is_stated = observations.stated_shape
    squares = np.maximum(np.abs(values), least[observations.channel]) ** 2
    return np.where(is_stated[observations.channel], stated, squares)
