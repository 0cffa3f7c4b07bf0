"""Whether correlated residuals are noise, or the mark of a missing term."""

from functools import cached_property

import numpy as np
from scipy.special import fdtrc

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.shooting.windows import Windows
from jsindy_cli.core.types.observations import Observations

# Residuals with more correlation than this are a drift, next to which the noise is slight.
DRIFT = 0.99
RARE = 1e-4  # the level of each test: low, since tests on correlated residuals reject too often
RARE_DEVIATIONS = 3.9  # the same level, for a normal statistic
_LAGS = 6  # enough to predict a sum of three sines
_SLOW_LAGS = 4  # that are averaged, to see the curve under the noise
_ONE_IN_100 = 2.33  # deviations, on one side
_DEGREE = 4  # at most, of the polynomial in the state that the residuals may follow
_SMOOTH = 0.01  # of their variance: residuals that their past predicts so well hold no noise
_FEWEST = 8  # residuals in a row, for any pattern to show
_FEWEST_INNOVATIONS = 10.0  # the independent values that a record must hold to look like noise
_LEAST_SHARED = 0.1  # of their variance. A large study shows any smaller flaw of its approximations


def shared_by_runs(rows: Observations, residuals: Floats) -> Mask:
    """The channels whose residuals take one course in time in all runs. Short runs hide that from
    the correlation of neighbours."""
    found = np.zeros(len(rows.channels), bool)
    since = rows.time - rows.spans[rows.run, 0]
    for channel in range(len(found)) if len(rows.runs) > _DEGREE else ():
        own = rows.channel == channel
        # Near a detection limit, the readings that are left lean one way.
        if own.sum() > _FEWEST and not rows.sides[own].any():
            stage = np.sort(since[own]).searchsorted(since[own]) / own.sum()
            shapes = np.polynomial.legendre.legvander(2 * stage - 1, _DEGREE)
            left = _left(shapes, residuals[own])
            found[channel] = left[0] < 1 - _LEAST_SHARED and _improves((1.0, 0), left, own.sum())
    return found


class Pattern:
    """Of one channel's standardised `residuals`, about the free run `predicted`."""

    def __init__(
        self, windows: Windows, channel: int, predicted: Floats, residuals: Floats
    ) -> None:
        rows = windows.observations
        previous = np.append(rows.predecessors(windows.of_row), -1)
        chain = [np.flatnonzero(rows.channel == channel)]
        self._series = residuals[chain[0]]
        for _ in range(int(np.clip(len(chain[0]) / len(windows) // _FEWEST, 1, _LAGS))):
            chain.append(previous[chain[-1]])
        places = np.array(chain)[:, chain[-1] >= 0]
        self._target, self._lags = residuals[places[0]], residuals[places[1:]].T
        self._value, before = predicted[places[:2]]
        step = np.maximum(rows.time[places[0]] - rows.time[places[1]], 1e-300)
        self._slope = (self._value - before) / step

    @cached_property
    def is_noise(self) -> bool:
        """Whether the residuals forget their past, well within the record."""
        if len(self._target) < _FEWEST or self.is_systematic:
            return False
        innovations = len(self._target) * self._fresh
        forgets = innovations > _FEWEST_INNOVATIONS and self._fresh > 1 - DRIFT**2
        return forgets and not (self._recurs() or self._has_a_slow_part())

    @cached_property
    def is_systematic(self) -> bool:
        """Whether the residuals are a smooth curve, or a function of the state."""
        if (count := len(self._target)) < _FEWEST:
            return False
        shapes, past = self._shapes(), self._left(self._lags)
        # Trends inflate the F statistic of an autoregression, up to about twice. A periodic
        # function of the state is as well predicted by its past, so it is also tested alone, with
        # the count of independent values that its correlation leaves.
        return (
            past[0] < _SMOOTH
            or _improves(past, self._left(np.hstack([self._lags, shapes])), count / 2)
            or _improves((1.0, 0), self._left(shapes), count * self._fresh / (2 - self._fresh))
        )

    @cached_property
    def _fresh(self) -> float:
        """The share of the variance that the residual before does not predict."""
        return self._left(self._lags[:, :1])[0]

    def _has_a_slow_part(self) -> bool:
        """Whether they are white noise about a slower curve. A filter leaves no white part, and so
        its earlier values add nothing to the latest as a forecast, or take away from it."""
        if self._lags.shape[1] < 2:
            return False
        design = np.column_stack([self._lags[:, 0], self._lags[:, 1:_SLOW_LAGS].mean(axis=1)])
        gain = len(self._target) * (self._fresh / self._left(design)[0] - 1)
        return bool(np.linalg.lstsq(design, self._target)[0][1] > 0 and gain > _ONE_IN_100**2)

    def _recurs(self) -> bool:
        """Whether the autocorrelation dies away and comes back, past Bartlett's bound."""
        series = self._series
        products = np.fft.irfft(np.abs(np.fft.rfft(series, 2 * len(series))) ** 2)
        found = products[1 : len(series) // 2] / products[0]
        gone = int((np.append(found, 0.0) <= 0).argmax())
        variance = (1 + 2 * np.square(found[:gone]).sum()) / len(series)
        return bool(np.abs(found[gone:]).max(initial=0.0) > RARE_DEVIATIONS * np.sqrt(variance))

    def _shapes(self) -> Floats:
        """Polynomials in the value and its slope, with about six residuals for each."""
        degree = int(np.clip(np.sqrt(len(self._target) / 3) - 1, 1, _DEGREE))
        x, y = (2 * (z - z.min()) / (np.ptp(z) or 1.0) - 1 for z in (self._value, self._slope))
        shapes = np.polynomial.legendre.legvander2d(x, y, [degree, degree])
        degrees = np.arange(degree + 1)
        return shapes[:, np.add.outer(degrees, degrees).ravel() <= degree]

    def _left(self, design: Floats) -> tuple[float, int]:
        return _left(design, self._target)


def _left(design: Floats, target: Floats) -> tuple[float, int]:
    """The share of the squares that a regression leaves, and its rank."""
    solution, _, rank, _ = np.linalg.lstsq(design, target)
    squares = np.square(target - design @ solution).sum() + 1e-300
    return float(squares / (target @ target + 1e-300)), int(rank)


def _improves(narrow: tuple[float, int], wide: tuple[float, int], count: float) -> bool:
    """The F test of two nested regressions on `count` values."""
    added, freedom = wide[1] - narrow[1], count - wide[1]
    if added <= 0 or freedom <= 0:
        return False
    return bool(fdtrc(added, freedom, max(narrow[0] / wide[0] - 1, 0.0) * freedom / added) < RARE)
