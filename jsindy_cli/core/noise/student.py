"""Heavy tails and spikes: recognised by Student's t, and discounted by a redescending weight."""

import numpy as np
from scipy.special import gammaln

from jsindy_cli.common.arrays import Floats

MAD_TO_SD = 1.4826  # for Gaussian noise
_DEGREES = 3.0  # the heaviest tails that have a variance
# The weight halves at this many standard deviations, which Gaussian noise passes once in 2,000
# rows. The power keeps it above 0.96 within two, so that clean data lose little.
_HALVING, _POWER = 3.5, 6


def likelihood(squares: Floats, freedom: Floats) -> tuple[Floats, Floats]:
    variance = np.median(squares, axis=1)
    for _ in range(6):  # of expectation-maximisation
        weights = freedom / (_DEGREES + squares / variance[:, None])
        variance = (weights * squares).sum(axis=1) / weights.sum(axis=1)
    densities = log_density(squares / variance[:, None])
    return freedom.sum() * np.log(variance) / 2 - densities @ freedom, variance


def log_density(squares: Floats) -> Floats:
    constant = gammaln((_DEGREES + 1) / 2) - gammaln(_DEGREES / 2) - np.log(_DEGREES * np.pi) / 2
    return np.asarray(constant - (_DEGREES + 1) / 2 * np.log1p(squares / _DEGREES))


def row_weights(deviations: Floats) -> Floats:
    return np.asarray(1 / (1 + np.minimum(deviations / _HALVING, 1e3) ** _POWER))


def influence_slopes(weights: Floats) -> Floats:
    """The derivative of a weighted residual by the residual, from its weight."""
    return weights * (1 - _POWER * (1 - weights))
