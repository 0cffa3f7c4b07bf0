"""States that no channel measures as they are: through sensors, or as shapes to start from."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import null_space
from scipy.linalg.lapack import dtbtrs

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.checks.gauge import arbitrary
from jsindy_cli.core.collocation.scales import measure
from jsindy_cli.core.collocation.smoothing import Smoothing
from jsindy_cli.core.collocation.solution import Estimate
from jsindy_cli.core.starts.parameters import sized_draws
from jsindy_cli.core.types.sensors import sensed_states, unseen_states
from jsindy_cli.core.types.settings import SolverSettings

_MOST_PRODUCTS = 6  # all those of three measured states
_SLACK = 1e-4  # the tightness of a solve that only reads the sensors
_RANDOM_SHAPES = 4  # smooth noise, for a hidden state that resembles nothing measured


def _leaky_integral(values: Floats, memory: float) -> Floats:
    kept = np.exp(-1 / memory)
    band = np.array([np.ones(len(values)), np.full(len(values), -kept)])
    return np.asarray(dtbtrs(band, (values - values.mean())[:, None], uplo="L")[0][:, 0])


def _shapes(smoothing: Smoothing) -> list[Floats]:
    """What an unseen state may look like, each of mean 0 and variance 1."""
    real = smoothing.problem.basis.unit > 0
    seen = smoothing.state[smoothing.variance > 0][:, real]
    per_length = smoothing.length / float(np.median(smoothing.mesh.width))
    pairs = sorted(combinations_with_replacement(range(len(seen)), 2), key=lambda p: p[0] == p[1])
    products = [
        _leaky_integral(seen[i] * seen[j], 2 * per_length) for i, j in pairs[:_MOST_PRODUCTS]
    ]
    slopes = [np.gradient(values) for values in seen[::-1]]
    sums = [_leaky_integral(values, 2 * per_length) for values in seen]
    noise = np.random.default_rng(0).normal(size=(_RANDOM_SHAPES, real.sum()))
    random = [_leaky_integral(_leaky_integral(row, per_length), per_length) for row in noise]
    kinds = slopes, products, sums, random
    shapes: list[Floats] = []
    for place in range(max(map(len, kinds))):
        for values in (kind[place] for kind in kinds if place < len(kind)):
            if values.std() > 0:
                shapes.append(np.zeros(len(real)))
                shapes[-1][real] = (values - values.mean()) / values.std()
    return shapes


def with_run_values(smoothing: Smoothing, values: Floats) -> Smoothing:
    """Each run's own parameters start alike."""
    problem, state, variance = smoothing.problem, smoothing.state.copy(), smoothing.variance.copy()
    for j, value in zip(problem.spec.per_run, values[problem.field.parameters :], strict=True):
        state[j], variance[j] = value * problem.basis.unit, value**2 or variance[j] or 1.0
    return replace(smoothing, state=state, variance=variance)


def through_sensors(smoothing: Smoothing) -> Smoothing:
    """With the states that only nonlinear sensors see, at guessed or typical parameters."""
    problem, noise, length = smoothing.problem, smoothing.noise, smoothing.length
    rows, spec, named = problem.observations, problem.spec, problem.field.parameters
    if not ((sensed := sensed_states(rows, spec)).any() or spec.per_run):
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
    scaled = hidden & ~arbitrary(observations, spec)
    peak = np.abs(smoothing.state[: spec.per_run.start]).max() or 1.0
    levels = peak * np.array([3.0, 1.0, 10.0, 1 / smoothing.length, 0.1, 100.0])
    guess = dict(spec.guess)
    shapes = _shapes(smoothing)
    only_levels = np.array_equal(scaled, hidden) and not len(mixtures)
    for attempt in range(len(levels) if only_levels else len(shapes)):
        state, variance = smoothing.state.copy(), smoothing.variance.copy()
        coming = (shapes[(attempt + k) % len(shapes)] for k in range(len(hidden)))
        for index in np.flatnonzero(hidden):
            if scaled[index]:
                level = levels[attempt % len(levels)]
                first = guess.get(spec.states[index], level) if attempt < 2 else level
                size = abs(first) / 3 or level / 3
                state[index], variance[index] = first * unit + 0.01 * size * next(coming), size**2
            else:
                state[index], variance[index] = next(coming), 1.0
        for mixture in mixtures:
            state[measured] += np.outer(mixture * spread[measured], next(coming)) / 2
        yield replace(smoothing, state=state, variance=variance)
