"""Noise that is correlated in time: a first-order autoregression in each channel."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtbtrs

from jsindy_cli.common.arrays import Floats, Indices
from jsindy_cli.core.noise.estimate import FEATURE_NATS
from jsindy_cli.core.noise.serial import MOST_CORRELATED, serial_correlation
from jsindy_cli.core.shooting.least_squares import Normal
from jsindy_cli.core.shooting.solution import VAGUE, ShootingSolution

_CANDIDATES = np.tanh(np.linspace(0.0, 3.5, 29))  # up to 0.998, evenly in their standard error


@dataclass(frozen=True, eq=False)
class Correlation:
    """It holds within a window."""

    solution: ShootingSolution
    coefficient: Floats  # (channels,)
    # (channels,): the noise's variance over the residuals'. A fit takes up much of what is slow.
    excess: Floats

    @classmethod
    def none(cls, solution: ShootingSolution) -> "Correlation":
        channels = len(solution.observations.channels)
        return cls(solution, np.zeros(channels), np.ones(channels))

    @classmethod
    def of(cls, solution: ShootingSolution) -> "Correlation":
        """By restricted maximum likelihood, which allows for what the fit has taken up."""
        rows, noise, found = solution.observations, solution.noise, cls.none(solution)
        serial = serial_correlation(rows, noise.standardised(solution.residuals))
        # Fitting lowers it. Even with that put back generously, most columns have too little.
        serial += 3 * np.bincount(rows.channel, solution.leverage) / noise.counts
        may_gain = (noise.counts * serial * np.abs(serial) > FEATURE_NATS) & ~noise.at_floor
        # Stated noise is independent, and within a subject the random effects are the correlation.
        may_gain &= ~np.asarray(noise.given) & (solution.shooting.effects is None)
        for c in np.flatnonzero(may_gain & (not solution.diverged)).tolist():
            losses, variances = np.transpose([found._restricted(c, rho) for rho in _CANDIDATES])
            if losses[0] - losses.min() > FEATURE_NATS:
                # The mean over what is likely, since the variance rises steeply near 1.
                odds = np.exp(losses.min() - losses)
                found.coefficient[c] = np.tanh(np.average(np.arctanh(_CANDIDATES), weights=odds))
                variance = np.exp(np.average(np.log(variances), weights=odds))
                found.excess[c] = np.clip(variance, 1.0, 4.0)
        return found

    @property
    def counts(self) -> Floats:
        """How many independent samples each channel counts for when models are compared."""
        counts = self.solution.noise.counts
        return np.where(self.coefficient > 0, np.minimum(counts, MOST_CORRELATED), counts)

    def _restricted(self, channel: int, coefficient: float) -> tuple[float, float]:
        """Minus the log likelihood of one channel's rows, and their variance."""
        solution = self.solution
        own = solution.observations.channel == channel
        lag = np.where(own & (self.solution.previous >= 0), coefficient, 0.0)
        rows = _whitened(solution.weighted * own[:, None], self.solution.previous, lag)
        reduced = Normal(solution.shooting, rows[None]).reduced(VAGUE)
        schur = reduced.schur[0]
        matrix = schur[:-1, :-1] + np.diag(VAGUE + 1e-12 * schur.diagonal()[:-1])
        left = schur[-1, -1] - schur[-1, :-1] @ np.linalg.solve(matrix, schur[-1, :-1])
        freedom = max(solution.noise.robust_weights[own].sum() - solution.leverage[own].sum(), 1.0)
        log_det = np.linalg.slogdet(matrix)[1] + reduced.log_det
        variance = max(left, 1e-300) / freedom
        return (freedom * np.log(variance) + np.log1p(-(lag**2)).sum() + log_det) / 2, variance

    @property
    def _lag(self) -> Floats:
        return np.where(
            self.solution.previous >= 0, self.coefficient[self.solution.observations.channel], 0.0
        )

    def whitened(self, rows: Floats) -> Floats:
        """Weighted `rows`, combined so that their noise is independent and of variance one."""
        excess = self.excess[self.solution.observations.channel]
        return _whitened(rows / np.sqrt(excess)[:, None], self.solution.previous, self._lag)

    def coloured(self, pulls: Floats) -> Floats:
        """From each weighted row's pull on some estimates, that of each independent innovation."""
        channel = self.solution.observations.channel
        order = np.argsort(channel, kind="stable")
        lag = self._lag[order]
        band = np.array([np.ones(len(lag)), np.roll(-lag, -1)])
        summed = dtbtrs(band, pulls[order], uplo="L", trans="T")[0] if pulls.size else pulls
        result = np.empty_like(pulls)
        result[order] = summed * np.sqrt((1 - lag**2) * self.excess[channel[order]])[:, None]
        return result


def _whitened(rows: Floats, previous: Indices, lag: Floats) -> Floats:
    return np.asarray((rows - lag[:, None] * rows[previous]) / np.sqrt(1 - lag**2)[:, None])
