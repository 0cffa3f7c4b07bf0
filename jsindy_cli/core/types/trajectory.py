"""The estimated state as piecewise polynomials, whichever basis it was solved in."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices, Mask


def powers(fraction: Floats, count: int, derivative: int = 0) -> Floats:
    """The `derivative` of 1, u, u^2, ... at u = `fraction`, on a new last axis."""
    result = np.zeros((count, *np.shape(fraction)))
    result[derivative : derivative + 1] = 1.0
    for power in range(derivative + 1, count):
        result[power] = result[power - 1] * fraction
    result = result.transpose(*range(1, result.ndim), 0)
    return result * [math.perm(k, derivative) for k in range(count)] if derivative else result


@dataclass(frozen=True, eq=False)
class Pieces:
    """Intervals of time, sorted by run and then time, that tile each run."""

    run: Indices
    start: Floats
    width: Floats

    @cached_property
    def _keys(self) -> np.ndarray:
        """Complex numbers sort by their real part and then their imaginary one."""
        return self.run + 1j * self.start

    def locate(
        self, time: Floats, run: Indices | int, before: bool = False
    ) -> tuple[Indices, Floats]:
        """The piece that holds each time, or ends there, and the fraction of it that has passed."""
        piece = self._keys.searchsorted(run + 1j * time, "left" if before else "right") - 1
        piece = np.maximum(piece, self.run.searchsorted(run))
        return piece, (time - self.start[piece]) / self.width[piece]


@dataclass(frozen=True, eq=False)
class Trajectory(Pieces):
    """On each piece, a polynomial in u = (t - start) / width.

    `coefficients` is (pieces, powers, states). `variance`, in the same form, is that of the state.
    """

    coefficients: Floats
    variance: Floats

    def span(self, run: int = 0) -> tuple[float, float]:
        first, stop = np.searchsorted(self.run, [run, run + 1])
        return float(self.start[first]), float(self.start[stop - 1] + self.width[stop - 1])

    def of_pieces(self, kept: Mask | Indices) -> "Trajectory":
        return Trajectory(*(getattr(self, part.name)[kept] for part in fields(self)))

    def of_runs(self, runs: Indices) -> "Trajectory":
        """Those of some `runs`, which rise."""
        some = self.of_pieces(np.isin(self.run, runs))
        return replace(some, run=np.searchsorted(runs, some.run))

    def until(self, times: Floats) -> "Trajectory":
        """Each run up to its time, and a hair more where a piece opens just then."""
        kept = self.of_pieces(self.start <= times[self.run])
        share = np.clip((times[kept.run] - kept.start) / kept.width, 1e-9, 1.0)
        mean, variance = (
            part * powers(share, part.shape[1])[..., None]
            for part in (kept.coefficients, kept.variance)
        )
        return Trajectory(kept.run, kept.start, share * kept.width, mean, variance)

    def past(self, index: int, time: Floats, run: Indices) -> Floats:
        """One entry of the state with its derivatives. Before a run, it keeps its first value."""
        order, state = divmod(index, self.coefficients.shape[2])
        return self(np.maximum(time, self.start[np.searchsorted(self.run, run)]), order, run)[
            :, state
        ]

    def __call__(self, time: Floats, derivative: int = 0, run: int | Indices = 0) -> Floats:
        """The state or one of its derivatives, as (times, states), for times within `span`."""
        return self._evaluate(self.coefficients, time, derivative, run)

    def std(self, time: Floats, run: int = 0) -> Floats:
        """The standard error of the state, as (times, states)."""
        return np.sqrt(np.maximum(self._evaluate(self.variance, time, 0, run), 0.0))

    def _evaluate(
        self, polynomials: Floats, time: Floats, derivative: int, run: int | Indices
    ) -> Floats:
        piece, fraction = self.locate(np.atleast_1d(np.asarray(time, dtype=float)), run)
        basis = powers(fraction, polynomials.shape[1], derivative)
        return (
            np.einsum("np,npd->nd", basis, polynomials[piece])
            / self.width[piece, None] ** derivative
        )
