"""States that no channel measures as they are: through sensors, or by how they may enter."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.bases.splines import project, sample_points
from jsindy_cli.core.checks.gauge import arbitrary
from jsindy_cli.core.collocation.scales import measure
from jsindy_cli.core.collocation.smoothing import Smoothing
from jsindy_cli.core.collocation.solution import Estimate
from jsindy_cli.core.starts.chains import along, chains
from jsindy_cli.core.starts.parameters import sized_draws
from jsindy_cli.core.types.sensors import sensed_states, unseen_states
from jsindy_cli.core.types.settings import SolverSettings

_SLACK = 1e-4  # the tightness of a solve that only reads the sensors


def with_run_values(smoothing: Smoothing, values: Floats) -> Smoothing:
    """Each run's own parameters start alike, and each inflow is the sum of its steps so far."""
    problem, state, variance = smoothing.problem, smoothing.state.copy(), smoothing.variance.copy()
    basis, stated, named = problem.basis, problem.stated, problem.field.parameters
    for j, value in zip(problem.spec.per_run, values[named:], strict=True):
        state[j], variance[j] = value * basis.unit, value**2 or variance[j] or 1.0
    for j in problem.spec.inflows:
        assert problem.rows is not None
        state[j], own, (time, run) = 0.0, stated.entry == j, sample_points(basis)
        steps, keys = -problem.rows.misses(Estimate(state, values)), stated.run + 1j * stated.time
        order = np.flatnonzero(own)[np.argsort(keys[own], kind="stable")]
        totals = np.append(0.0, np.cumsum(steps[order]))
        rate = totals[keys[order].searchsorted(run + 1j * time, "right")]
        rate -= totals[stated.run[order].searchsorted(run)]
        state[j], variance[j] = project(basis, rate[:, None])[0], np.square(rate).max() or 1.0
    return replace(smoothing, state=state, variance=variance)


def through_sensors(smoothing: Smoothing) -> Smoothing:
    """With the states that only nonlinear sensors see, at guessed or typical parameters."""
    problem, noise, length = smoothing.problem, smoothing.noise, smoothing.length
    rows, spec, named = problem.observations, problem.spec, problem.field.parameters
    if not ((sensed := sensed_states(rows, spec)).any() or spec.per_run or spec.inflows):
        return smoothing
    (values,), (sizes,) = sized_draws(rows, spec, 1)
    smoothing = with_run_values(smoothing, values)
    if not sensed.any():
        return smoothing
    unknown = smoothing.variance == 0
    state = np.where(unknown[:, None], np.outer(sizes, problem.basis.unit), smoothing.state)
    estimate = Estimate(state, np.append(values[:named], np.zeros(spec.candidates.size)))
    problem = problem.about(state)
    variance = np.where(unknown, sizes**2, smoothing.variance)
    scales = replace(measure(problem, estimate, length, variance), variance=variance)
    weights = scales.weights(noise.level, _SLACK, spec.order)
    # Vast damping holds the runs' parameters, which would else share a scale with the state.
    weights = replace(weights, kernel_metric=np.where(scales.constant, 1e20, 1.0) / variance)
    steps = SolverSettings(max_steps=30, tolerance=0.1, backtracks=4)
    found = problem.solve(
        estimate, np.zeros_like(problem.candidates), weights, steps
    ).estimate.state
    spread = np.maximum(found[:, problem.basis.unit > 0].var(axis=1), 1e-6 * variance)
    state = np.where(sensed[:, None], found, smoothing.state)
    return replace(smoothing, state=state, variance=np.where(sensed, spread, smoothing.variance))


def completions(smoothing: Smoothing) -> Iterator[Smoothing]:
    """The smoothing with what no sensor sees filled in, in one way after another."""
    problem = smoothing.problem
    observations, spec, unit = problem.observations, problem.spec, problem.basis.unit
    measured, spread = ~observations.hidden, np.sqrt(smoothing.variance)
    linear = (observations.matrix * spread)[observations.matrix.any(axis=1)][:, measured]
    linear /= np.linalg.norm(linear, axis=1, keepdims=True)
    mixtures = null_space(linear, 1e-10).T if linear.size else linear
    if not (hidden := unseen_states(observations, spec)).any() and not len(mixtures):
        yield smoothing
        return

    # A hidden state that known equations name has a scale, which a guess or the others suggest.
    free = arbitrary(observations, spec)
    scaled, guess = hidden & ~free, dict(spec.guess)
    peak = np.abs(smoothing.state[: spec.per_run.start]).max() or 1.0
    levels = peak * np.array([3.0, 1.0, 10.0, 1 / smoothing.length, 0.1, 100.0])
    slopes = _slopes(smoothing)
    ways = max(len(levels) * int(scaled.any()), 2 * len(slopes) * bool(len(mixtures)), 1)
    filled = []
    for attempt in range(ways):
        state, variance = smoothing.state.copy(), smoothing.variance.copy()
        coming = (
            (-1) ** (k // len(slopes)) * slopes[k % len(slopes)] for k in itertools.count(attempt)
        )
        for index in np.flatnonzero(scaled):
            level = levels[attempt % len(levels)]
            first = guess.get(spec.states[index], level) if attempt < 2 else level
            size = abs(first) / 3 or level / 3
            state[index], variance[index] = first * unit + 0.01 * size * next(coming), size**2
        for mixture in mixtures:
            state[measured] += np.outer(mixture * spread[measured], next(coming)) / 2
        filled.append(replace(smoothing, state=state, variance=variance))
    if not (found := chains(filled[0], free)):
        yield from (_unlinked(each, free, slopes) for each in filled)
    yield from (along(each, chain) for chain in found for each in filled)


def _slopes(smoothing: Smoothing) -> Floats:
    """The derivatives of what is seen, each of mean 0 and variance 1."""
    real = smoothing.problem.basis.unit > 0
    slopes = np.zeros((np.count_nonzero(smoothing.variance), len(real)))
    values = np.gradient(smoothing.state[smoothing.variance > 0][::-1, real], axis=1)
    slopes[:, real] = (values - values.mean(axis=1)[:, None]) / (
        values.std(axis=1)[:, None] + 1e-300
    )
    return slopes if len(slopes) else np.zeros((1, len(real)))


def _unlinked(smoothing: Smoothing, free: Mask, slopes: Floats) -> Smoothing:
    """Where the library offers these states no way into an equation."""
    state = np.where(free[:, None], np.resize(slopes, smoothing.state.shape), smoothing.state)
    return replace(smoothing, state=state, variance=np.where(free, 1.0, smoothing.variance))
