"""The exact response of x' = pole x + u to a sampled input, at any times."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import ztbtrs
from scipy.sparse import csr_array

from jsindy_cli.common.arrays import Floats, Indices
from jsindy_cli.core.types.inputs import DEGREE, Inputs

Complexes: TypeAlias = NDArray[np.complex128]

# Below this size of pole times step, the recurrence of the phi functions cancels, and so many terms
# of their series are exact to rounding.
_SMALL, _SERIES = 0.5, 12
_DIGITS = 7  # steps that agree in so many share their exponentials


class Drive:
    """One input less its `centre`, as the polynomials between its samples. It is read at `time` in
    each `run`, which is sorted. Responses are exact but for a free motion."""

    def __init__(
        self, inputs: Inputs, column: int, centre: float, run: Indices, time: Floats
    ) -> None:
        count = {"hold": 1, "linear": 2, "smooth": DEGREE + 1}[inputs.kinds[column]]
        self._run, self._time = run, time
        runs = range(run[-1] + 1)
        knots = [np.unique(inputs.series(r, column)[0]) for r in runs]
        pieces = [inputs.taylor(knots[r], r, count)[:, column] for r in runs]
        self._knot_run = np.repeat(runs, list(map(len, knots)))
        self._knots, self._pieces = np.concatenate(knots), np.concatenate(pieces)
        self._opens = np.searchsorted(self._knot_run, runs)
        # Less its first value, the input is zero before its first sample.
        first = self._pieces[self._opens, 0]
        self._pieces[:, 0] -= first[self._knot_run]
        self._first = (first - centre)[run]
        self._goes_on = np.diff(self._knot_run, append=-1) == 0
        self._whole = _Steps(self._pieces, np.diff(self._knots, append=0.0) * self._goes_on)
        self._readings: dict[float, tuple[Indices, _Steps]] = {}

    def values(self, lag: float = 0.0) -> Floats:
        return np.asarray(self._reading(lag)[1].ends + self._first)

    def at_knots(self, poles: Complexes) -> Complexes:
        """(knots, poles). The recurrence is a bidiagonal system."""
        decay, forced = self._whole.taken(poles)
        band = np.ones((2, decay.size), complex, "F")
        band[1] = -(decay * self._goes_on[:, None]).T.ravel()
        states = ztbtrs(band, np.roll(forced.T, 1).reshape(-1, 1), uplo="L", diag="U")[0]
        return np.asarray(states.reshape(len(poles), -1).T)

    def response(
        self, poles: Complexes, lag: float, at_knots: Complexes | None = None
    ) -> Complexes:
        """(times, poles)"""
        at_knots = self.at_knots(poles) if at_knots is None else at_knots
        before, steps = self._reading(lag)
        decay, forced = steps.taken(poles)
        return np.asarray(decay * at_knots[before] + forced + self._first[:, None] / -poles)

    def _reading(self, lag: float) -> tuple[Indices, "_Steps"]:
        """The knot before each time, and the step from there."""
        if lag not in self._readings:
            keys, time = self._knot_run + 1j * self._knots, self._time - lag
            before = np.searchsorted(keys, self._run + 1j * time, "right") - 1
            early = before < self._opens[self._run]
            before = np.where(early, self._opens[self._run], before)
            steps = _Steps(self._pieces[before], np.where(early, 0.0, time - self._knots[before]))
            self._readings = dict([*self._readings.items()][-2:]) | {lag: (before, steps)}
        return self._readings[lag]


class _Steps:
    """Steps of these `lengths`, each under a polynomial input that has the value `ends` at last."""

    def __init__(self, pieces: Floats, lengths: Floats) -> None:
        rows, self._count = pieces.shape
        unit, powers = lengths.mean() or 1.0, np.arange(self._count)
        _, one, self._kind = np.unique(np.round(lengths / unit, _DIGITS), True, True)
        self._lengths, terms = lengths[one], pieces * lengths[:, None] ** powers
        self.ends = terms.sum(axis=1)
        weights = terms * lengths[:, None] * np.cumprod(np.maximum(powers, 1))
        places = self._kind[:, None] + len(one) * powers
        self._weights = csr_array(
            (weights.ravel(), places.ravel(), self._count * np.arange(rows + 1)),
            (rows, self._count * len(one)),
        )

    def taken(self, poles: Complexes) -> tuple[Complexes, Complexes]:
        """(steps, poles): what is left of a state, and what the input adds to it."""
        phi = _phi(self._lengths[:, None] * poles, self._count)
        forced = self._weights @ phi[1:].reshape(-1, len(poles)).view(float)
        return phi[0][self._kind], forced.view(complex)


def _phi(z: Complexes, count: int) -> Complexes:
    """(1 + count, ...): exp(z), and then the phi functions of exponential integrators."""
    phi, small = np.empty((1 + count, *z.shape), complex), np.abs(z) < _SMALL
    phi[0], inverse = np.exp(z), 1 / np.where(small, 1.0, z)
    for k in range(count):
        phi[k + 1] = (phi[k] - 1 / math.factorial(k)) * inverse
    near, series = z[small], np.zeros(small.sum(), complex)
    for k in range(count + _SERIES, 0, -1):
        series = series * near + 1 / math.factorial(k)
        if k <= count:
            phi[k][small] = series
    return phi
