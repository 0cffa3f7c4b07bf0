"""The steady states of a model near its data, and their stability."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.report.dynamics.system import Linearisation, System

Stability: TypeAlias = Literal["stable", "unstable", "saddle", "marginal"]

_MARGIN = 0.25  # of each state's range: data approach a steady state, and need not reach it
_STARTS, _STEPS = 48, 40  # of Newton's method, which near a double root halves the error each step
_RESTING, _DISTINCT = 1e-9, 1e-4  # shares of the usual rates, and of the ranges
_ZERO = 1e-7  # of the usual rate: a smaller eigenvalue is rounding
_NODES = 24  # of the past, which give the leading roots of a delay equation to many digits


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """One that is not `isolated` may stand for a line of them, as where a total is conserved."""

    point: Floats
    eigenvalues: np.ndarray  # complex, by falling real part
    stability: Stability
    isolated: bool


def equilibria(system: System, inputs: Floats | None) -> list[Equilibrium]:
    """Under constant `inputs`, by rising first state. A linear model's may lie anywhere."""
    size, ranges, seen = system.size, system.ranges[: system.size], system.points[:, : system.size]
    low, high = seen.min(axis=0) - _MARGIN * ranges, seen.max(axis=0) + _MARGIN * ranges
    # Derivatives vanish at rest, whatever they were in the data.
    is_declared = np.arange(size) < len(system.spec.declared)
    spread = np.random.default_rng(0).uniform(low, high, (_STARTS, size))
    starts = np.vstack([seen.mean(axis=0), seen[:: len(seen) // 16 + 1], 0 * low, spread])
    points = np.tile(system.point(None, inputs), (len(starts), 1))
    points[:, :size] = starts * is_declared
    # In which the fastest state crosses its range.
    speeds = np.nan_to_num(np.abs(system.rates(system.points)), posinf=0.0).max(axis=0) / ranges
    speeds = np.where(speeds > 0, speeds, speeds.max() or 1.0)
    with np.errstate(all="ignore"):
        points = _roots(system, points[: 1 if system.is_linear else None], speeds * ranges)
    inside = ((points[:, :size] >= low) & (points[:, :size] <= high)) | ~is_declared
    found: list[Equilibrium] = []
    for point in points[inside.all(axis=1) | system.is_linear]:
        if any((np.abs(point - each.point) < _DISTINCT * system.ranges).all() for each in found):
            continue
        new = _judged(system, point, _ZERO * speeds.max())
        is_like = (not each.isolated and each.stability == new.stability for each in found)
        if new.isolated or not any(is_like):
            found.append(new)
    return sorted(found, key=lambda each: each.point.tolist())


def _roots(system: System, points: Floats, usual: Floats) -> Floats:
    """By Newton's method from each of `points`, with steps that are halved until they gain."""
    size, ranges = system.size, system.ranges[: system.size]
    misses, shares = system.rates(points) / usual, np.ones(len(points))
    for _ in range(_STEPS):
        errors = np.linalg.norm(misses, axis=1)
        going = np.flatnonzero((errors > 1e-3 * _RESTING) & (shares > 1e-2))
        if not len(going):
            break
        slopes = np.nan_to_num(system.state_slopes(points[going]) * ranges / usual[:, None])
        steps = (np.linalg.pinv(slopes, 1e-8) @ misses[going, :, None])[..., 0]
        trial = points[going]
        trial[:, :size] -= shares[going, None] * steps * ranges
        trial_misses = system.rates(trial) / usual
        better = np.linalg.norm(trial_misses, axis=1) < errors[going]
        points[going[better]], misses[going[better]] = trial[better], trial_misses[better]
        shares[going] = np.minimum(shares[going] * np.where(better, 2.0, 0.4), 1.0)
    points[:, :size] *= np.abs(points[:, :size]) > _RESTING * ranges
    return np.asarray(points[np.linalg.norm(misses, axis=1) < _RESTING] + 0.0)


def _judged(system: System, point: Floats, zero: float) -> Equilibrium:
    linear = system.linearised(point)
    if not np.isfinite(linear.A).all():
        return Equilibrium(point, np.full(system.size, np.nan + 0j), "marginal", True)
    roots = eigenvalues(linear)
    roots = roots.real * (np.abs(roots.real) > zero) + 1j * roots.imag * (np.abs(roots.imag) > zero)
    stability: Stability = "stable" if roots[0].real < 0 else "marginal"
    if roots[0].real > 0:
        stability = "saddle" if roots[-1].real < 0 and not _lags(linear) else "unstable"
    isolated = bool(np.abs(np.linalg.eigvals(linear.A)).min() > zero)
    return Equilibrium(point, roots, stability, isolated)


def _lags(linear: Linearisation) -> list[tuple[int, float, Floats]]:
    """The place, the delay and the slopes of each delayed state."""
    delayed = (lag for lag in linear.delays if lag.name in linear.states and lag.time > 0)
    return [(linear.states.index(lag.name), lag.time, lag.slopes) for lag in delayed]


def eigenvalues(linear: Linearisation) -> np.ndarray:
    """By falling real part. Delayed states make them endless, and the leading ones are given:
    those of the equation's generator on Chebyshev nodes (Breda, Maset and Vermiglio, 2005)."""
    matrix, size, count = linear.A, len(linear.A), len(linear.A)
    if delayed := _lags(linear):
        chebyshev, longest = np.polynomial.chebyshev, max(time for _, time, _ in delayed)
        nodes = np.cos(np.pi * np.arange(_NODES + 1) / _NODES)  # from now back to `longest` ago
        to_series = np.linalg.inv(chebyshev.chebvander(nodes, _NODES))
        slopes = chebyshev.chebvander(nodes, _NODES - 1) @ chebyshev.chebder(to_series)
        matrix, count = np.kron(slopes * 2 / longest, np.eye(size)), size + 3
        matrix[:size] = np.kron(np.eye(1, _NODES + 1), linear.A)
        for place, time, column in delayed:
            weights = chebyshev.chebvander(1 - 2 * time / longest, _NODES) @ to_series
            matrix[:size, place::size] += column[:, None] * (weights - np.eye(1, _NODES + 1))
    roots = np.linalg.eigvals(matrix).astype(complex)
    roots = roots[np.lexsort((-roots.imag, -roots.real))]
    # A pair stays whole.
    return np.asarray(roots[: count + (roots[count - 1].imag > 0)])
