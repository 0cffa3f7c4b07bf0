"""Noise that the model states in full, and whose likelihood a solve therefore minimises as it is.

Its steps are Fisher's scoring. Each reading gives one row for its mean, and one for the size of its
noise, which are independent in all these distributions.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaln, xlogy

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.core.noise.censored import tail_rows
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.equations.model import ModelSpec, parameter
from jsindy_cli.equations.structure import Distribution

_LEAST_COUNT = 1e-9  # that is expected, so that a count where none can be has a finite cost
_CORNER = 0.02  # of its scale: the width over which the slope of Laplace's loss changes its sign


class Scores(NamedTuple):
    """By row. Each pair is the information on a quantity, and minus the loss's slope in it."""

    loss: Floats  # minus the log likelihood
    by_mean: tuple[Floats, Floats]
    by_log_size: tuple[Floats, Floats]
    sd: Floats
    excess: Floats  # twice the loss over that of a perfect prediction


def _normal(_: Floats, miss: Floats, sd: Floats) -> Scores:
    squares = (miss / sd) ** 2
    loss = (squares + np.log(2 * np.pi * sd**2)) / 2
    return Scores(loss, (sd**-2, miss / sd**2), (2 + 0 * sd, squares - 1), sd, squares)


def _laplace(_: Floats, miss: Floats, sd: Floats) -> Scores:
    scale = sd / np.sqrt(2)
    distance = np.abs(miss) / scale
    pull = miss / scale**2 / np.hypot(distance, _CORNER)
    loss = distance + np.log(2 * scale)
    return Scores(loss, (scale**-2, pull), (1 + 0 * sd, distance - 1), sd, 2 * distance)


def _poisson(count: Floats, miss: Floats, _: Floats) -> Scores:
    mean = np.maximum(count - miss, _LEAST_COUNT)
    loss = mean - xlogy(count, mean) + gammaln(count + 1)
    excess = 2 * (xlogy(count, count / mean) - count + mean)
    return Scores(loss, (1 / mean, count / mean - 1), (0 * mean, 0 * mean), np.sqrt(mean), excess)


def _negative_binomial(count: Floats, miss: Floats, dispersion: Floats) -> Scores:
    # With less dispersion it is Poisson's, and the gamma functions would cancel to rounding.
    mean, shape = np.maximum(count - miss, _LEAST_COUNT), 1 / np.maximum(dispersion, 1e-8)
    variance, share = mean + mean**2 / shape, mean / (mean + shape)
    loss = gammaln(shape) + gammaln(count + 1) - gammaln(count + shape)
    loss += shape * np.log1p(mean / shape) - xlogy(count, share)
    slope = digamma(count + shape) - digamma(shape) - np.log1p(mean / shape)
    slope += (mean - count) / (mean + shape)
    excess = xlogy(count, count / mean) - (count + shape) * np.log((count + shape) / (mean + shape))
    by_mean = 1 / variance, (count - mean) / variance
    return Scores(loss, by_mean, (share**2 / 2, -shape * slope), np.sqrt(variance), 2 * excess)


# Each takes the readings, what they miss the prediction by, and the stated sizes.
_DISTRIBUTIONS: dict[Distribution, Callable[[Floats, Floats, Floats], Scores]] = {
    "normal": _normal,
    "laplace": _laplace,
    "poisson": _poisson,
    "negative_binomial": _negative_binomial,
}


class StatedLikelihood:
    """Of the rows that it `covers`. Residuals and sizes are in the data's units, as
    `Observations.deviations` gives them, so a size on a logarithmic scale has a `factor`."""

    def __init__(self, rows: Observations, spec: ModelSpec) -> None:
        self.rows, self.factor = rows, np.ones(len(rows.value))
        self.parts: dict[Distribution, Mask] = {}
        self.channels = np.zeros(len(rows.channels), bool)
        # The parameters that are plain factors of the standard deviation, with the rows of each.
        self.levels: dict[int, Mask] = {}
        structure = spec.structure
        elsewhere = spec.symbols_in_solutions.union(*(e.free_symbols for _, e in structure.sensors))
        noises = [n for n in structure.noises if n.is_complete and n.sensor in rows.channels]
        for noise in noises:
            self.channels[channel := rows.channels.index(noise.sensor)] = True
            own = rows.channel == channel
            self.parts[noise.distribution] = self.parts.get(noise.distribution, False) | own
            if noise.scale != "linear":
                self.factor[own] = rows.value[own] * (np.log(10) if noise.scale == "log10" else 1.0)
        self.covers: Mask = self.channels[rows.channel]
        for j, name in enumerate(spec.parameters):
            symbol = parameter(j)
            holding = [n for n in noises if n.size is not None and n.size.has(symbol)]
            own = np.isin(rows.channel, [rows.channels.index(n.sensor) for n in holding])
            if (
                own.any()
                and symbol not in elsewhere
                and not structure.range_of(name).prior
                and all(n.size is not None and not (n.size / symbol).has(symbol) for n in holding)
                and {n.distribution for n in holding} in ({"normal"}, {"laplace"})
                and not any(
                    (own & other).any() for other in (*self.levels.values(), rows.sides != 0)
                )
            ):
                self.levels[j] = own

    def scores(self, misses: Floats, sizes: Floats, freedom: Floats | float = 1.0) -> Scores:
        """Zero in the rows that it does not cover. Each row has so much `freedom` to show the size
        of its noise, where random effects take up the rest."""
        parts = np.zeros((7, *misses.shape))
        sizes = np.nan_to_num(np.abs(sizes) * self.factor, nan=1.0).clip(1e-100, 1e100)
        for distribution, own in self.parts.items():
            found = _DISTRIBUTIONS[distribution](
                self.rows.value[own], misses[..., own], sizes[..., own]
            )
            parts[..., own] = found.loss, *found.by_mean, *found.by_log_size, found.sd, found.excess
            if distribution in ("normal", "laplace"):
                taken = 1 - np.broadcast_to(freedom, own.shape)[own]
                parts[0][..., own] -= taken * np.log(found.sd)
                parts[4][..., own] += taken
        if (tails := self.covers & (self.rows.sides != 0)).any():
            miss, sd = misses[..., tails], parts[5][..., tails]
            root, slope = tail_rows(self.rows.sides[tails], miss, sd)
            pull, squares = root * slope / sd**2, (root / sd) ** 2
            by_size = 1 + 0 * sd, pull * miss
            parts[..., tails] = squares / 2, (slope / sd) ** 2, pull, *by_size, sd, squares
        return Scores(parts[0], (parts[1], parts[2]), (parts[3], parts[4]), parts[5], parts[6])

    def inflation(self, leverage: Floats) -> Floats:
        """(rows,): the factor on the variance that least squares gives an estimate.

        The likeliest level leaves out the noise that the fit took up. And Laplace's likelihood
        learns twice as much from a reading as least squares does.
        """
        found = np.where(self.parts.get("laplace", False), 0.5, np.ones(len(leverage)))
        for own in self.levels.values():
            found[own] *= own.sum() / max((1 - leverage[own]).sum(), 1.0)
        return found

    def level_factors(self, scores: Scores, chosen: Indices) -> dict[int, Floats]:
        """For those of the `levels` that are `chosen`: the factor that makes each the likeliest."""
        found = {}
        for j in self.levels.keys() & set(chosen.tolist()):
            own = self.levels[j]
            power = scores.by_log_size[0][..., own].mean(axis=-1)
            misfit = scores.excess[..., own].sum(axis=-1) * power / 2
            freedom = misfit - scores.by_log_size[1][..., own].sum(axis=-1)
            found[j] = np.nan_to_num(misfit / freedom, nan=1.0).clip(1e-30, 1e30) ** (1 / power)
        return found
