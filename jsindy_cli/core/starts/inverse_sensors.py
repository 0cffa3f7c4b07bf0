"""States from the smoothed readings of nonlinear sensors, at guessed or drawn parameters."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices
from jsindy_cli.core.bases.splines import project, sample_points
from jsindy_cli.core.collocation.smoothing import Smoothing
from jsindy_cli.core.starts.parameters import sized_draws
from jsindy_cli.core.types.sensors import nonlinear_sensors, sensed_states

_DRAWS, _TRIED_POINTS = 48, 40  # of values, and the times at which each is tried
_STEPS = 25  # of Gauss-Newton at each point, with those that are halved
_REACH = 10.0  # in its size: how far a state may go, where its reading would take it further
_WITHIN_RANGE = 2.0  # the mean cost of a point, up to which a sensor could have given the readings


def sensor_draws(smoothing: Smoothing) -> Iterator[tuple[Floats, Floats]]:
    """Values of the parameters and sizes of the states. First those that can give the readings."""
    problem = smoothing.problem
    if not (problem.library.parameters or problem.observations.hidden.any()):
        yield from [(np.zeros(0), np.ones(0))] * _DRAWS
        return
    values, sizes = sized_draws(problem.observations, problem.library, _DRAWS)
    costs = np.zeros(_DRAWS)
    if sensed_states(problem.observations, problem.library).any():
        time, run = sample_points(problem.basis)
        some = np.repeat(np.linspace(0, len(time) - 1, _TRIED_POINTS).astype(int), _DRAWS)
        each = (np.tile(part, (_TRIED_POINTS, 1)) for part in (values, sizes))
        costs = _inverted(smoothing, time[some], run[some], *each)[1].reshape(-1, _DRAWS).mean(0)
    for k in np.argsort(np.maximum(costs, _WITHIN_RANGE), kind="stable"):
        yield values[k], sizes[k]


def with_values(smoothing: Smoothing, values: Floats) -> Smoothing:
    """Each run's own parameters start alike."""
    problem = smoothing.problem
    state, variance = smoothing.state.copy(), smoothing.variance.copy()
    for j, value in zip(problem.library.per_run, values[problem.field.parameters :], strict=True):
        state[j], variance[j] = value * problem.basis.unit, value**2 or variance[j] or 1.0
    return replace(smoothing, state=state, variance=variance, values=values)


def through_sensors(smoothing: Smoothing, values: Floats, sizes: Floats) -> Smoothing:
    """With a run's parameters, and the states that only nonlinear sensors see."""
    problem = smoothing.problem
    sensed = sensed_states(problem.observations, problem.library)
    smoothing = with_values(smoothing, values)
    if not sensed.any():
        return smoothing
    found = _inverted(smoothing, *sample_points(problem.basis), values[None], sizes[None])[0]
    state, variance = smoothing.state.copy(), smoothing.variance.copy()
    state[sensed] = project(problem.basis, found)
    variance[sensed] = np.maximum(found.var(axis=0), 1e-6 * sizes[sensed] ** 2)
    return replace(smoothing, state=state, variance=variance)


def _inverted(
    smoothing: Smoothing, time: Floats, run: Indices, values: Floats, sizes: Floats
) -> tuple[Floats, Floats]:
    """The sensed states nearest to their `sizes` that give each point's readings; its cost."""
    problem, basis = smoothing.problem, smoothing.problem.basis
    rows, library, field = problem.observations, problem.library, problem.field
    sensors, sensed = nonlinear_sensors(rows, library), np.flatnonzero(sensed_states(rows, library))
    assert smoothing.curves is not None
    readings = basis.evaluate(smoothing.curves[list(sensors)], time, run)
    sd = np.sqrt(np.bincount(rows.channel, smoothing.noise.sd**2) / np.bincount(rows.channel))
    lower = [basis.evaluate(smoothing.state, time, run, k) for k in range(field.order)]
    variables = np.hstack([*lower, problem.changed(state=smoothing.state).drive(time, run)])
    variables[:, library.per_run] = values[:, field.parameters :]

    def residuals(scaled: Floats) -> Floats:
        variables[:, sensed] = scaled * sizes[:, sensed]
        read = field.evaluate(tuple(sensors.values()), variables, values.T)
        misses = np.nan_to_num((read - readings) / sd[list(sensors)], nan=1e50).clip(-1e50, 1e50)
        return np.hstack([misses, (scaled - 1) / _REACH])

    scaled, share = np.ones((len(time), len(sensed))), np.ones((len(time), 1))
    here = residuals(scaled)
    for _ in range(_STEPS):
        slopes = np.stack([residuals(scaled + h) - here for h in 1e-7 * np.eye(len(sensed))], 2)
        gram = slopes.mT @ slopes * (1 + 1e-12 * np.eye(len(sensed))) + 1e-30 * np.eye(len(sensed))
        step = -1e-7 * np.linalg.solve(gram, slopes.mT @ here[..., None])[..., 0]
        trial = scaled + share * np.clip(step, -1 - np.abs(scaled), 1 + np.abs(scaled))
        there = residuals(trial)
        better = np.square(there).sum(1, keepdims=True) < np.square(here).sum(1, keepdims=True)
        scaled, here = np.where(better, trial, scaled), np.where(better, there, here)
        share = np.where(better, np.minimum(2 * share, 1.0), share / 3)
    return scaled * sizes[:, sensed], np.square(here).sum(axis=1)
