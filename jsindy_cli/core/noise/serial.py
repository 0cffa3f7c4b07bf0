"""The correlation of each residual with the one before it."""

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.types.observations import Observations

# Correlated residuals are often a model's error, which more samples do not average away. They
# count as this many independent ones at most, so a term must take about 7 % off the error.
MOST_CORRELATED = 100
# Twice the log odds against correlation. With Schwarz's penalty, a channel of plain noise passes
# for correlated once in 400 records of 20 values, and once in 6,000 of 3,000 values.
_PRIOR_ODDS = 4.85


def serial_correlation(observations: Observations, values: Floats) -> Floats:
    """(channels,): of each value with the one before it in its run."""
    previous, channel = observations.predecessors(), observations.channel
    before, linked = values[previous], previous >= 0
    products = np.bincount(channel, values * before * linked)
    return np.asarray(
        2 * products / (np.bincount(channel, (values**2 + before**2) * linked) + 1e-300)
    )


def chance_correlation(counts: Floats) -> Floats:
    """(channels,): the serial correlation that so many independent values may show."""
    return np.asarray(np.sqrt((np.log1p(counts.sum()) + _PRIOR_ODDS) / counts))
