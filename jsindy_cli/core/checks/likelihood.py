"""The likelihood of the measurements about a free run, by which fits of one record are ranked.

All rows count, the discounted ones too. Whatever was taken from the data is counted as a number,
so that neither restarts nor a richer noise come free.
"""

from functools import partial

import numpy as np
import scipy  # which loads `optimize` on first use, and most fits have none

from jsindy_cli.common.arrays import Floats, Indices
from jsindy_cli.core.checks.free_run import FreeRun
from jsindy_cli.core.noise import gaussian, student
from jsindy_cli.core.noise.censored import level_with_tails, tail_loss
from jsindy_cli.core.noise.estimate import FEATURE_NATS
from jsindy_cli.core.noise.model import FLOOR, Noise
from jsindy_cli.core.shooting.solution import ShootingSolution
from jsindy_cli.core.types.fit import Likelihood

_MOST_CORRELATED = 5.0  # as an inverse hyperbolic tangent: 0.9999, as good as a random walk


def likelihood_of(run: FreeRun, solution: ShootingSolution, numbers: int) -> Likelihood | None:
    """`numbers` are those of the model and of its starts. None if the run diverged."""
    if run.diverged:
        return None
    rows, noise, nll = run.observations, run.noise, 0.0
    stated, scaled = noise.stated, rows.on_scale(run.predicted)[0] / np.sqrt(noise.shape)
    if solution.has_own_likelihood:
        spec, is_free = solution.simulator.spec, ~np.asarray(noise.given) & (stated.sigma is None)
        numbers += int(np.tril(spec.coupled).sum() + (is_free * (1 + noise.grows)).sum())
        return Likelihood(solution.nll, numbers, len(scaled))
    previous = rows.predecessors(run.windows.of_row)
    previous[(rows.sides != 0)[previous]] = -1
    for channel in range(len(rows.channels)):
        cost = partial(_channel_nll, noise, channel, scaled, previous)
        least = cost(0.0)
        numbers += int(stated.sigma is None)
        numbers += int(noise.grows[channel] and not stated.proportional)
        numbers += int(noise.heavy_tails[channel] and not stated.robust)
        # A correlation that gains so many nats gains something at a third of its size.
        enough = np.sqrt(FEATURE_NATS / rows.counts[channel]) / 2
        if stated.auto and stated.sigma is None and cost(enough) < least:
            bounds = 0, _MOST_CORRELATED
            found = scipy.optimize.minimize_scalar(cost, bounds=bounds, options={"xatol": 1e-2})
            if found.fun < least - FEATURE_NATS:
                least, numbers = found.fun, numbers + 1
        nll += least
    nll += np.log(noise.shape[rows.sides == 0]).sum() / 2
    return Likelihood(float(nll), numbers, len(scaled))


def _channel_nll(
    noise: Noise, channel: int, scaled: Floats, previous: Indices, arctanh: float
) -> float:
    """At the likeliest level, under a first-order autoregression with that `arctanh`."""
    rows = noise.observations
    valued, tails = (
        (rows.channel == channel) & side for side in (rows.sides == 0, rows.sides != 0)
    )
    lag = np.tanh(arctanh) * (previous[valued] >= 0)
    squares = (scaled[valued] - lag * scaled[previous[valued]]) ** 2 / (1 - lag**2) + 1e-300
    distribution = student if noise.heavy_tails[channel] else gaussian
    level = float(np.sqrt(distribution.likelihood(squares[None], np.ones(len(lag)))[1][0]))
    # Its innovations are known no better than a reading is.
    level = max(level, FLOOR * noise.unit[channel] * np.cosh(arctanh))
    if noise.stated.sigma is not None:
        level = noise.stated.sigma
    elif tails.any():
        level = level_with_tails(level, len(lag), rows.sides[tails], scaled[tails])[0]
    nll = np.log(level * np.sqrt(1 - lag**2)) - distribution.log_density(squares / level**2)
    return float(nll.sum() + tail_loss(rows.sides[tails], scaled[tails] / level))
