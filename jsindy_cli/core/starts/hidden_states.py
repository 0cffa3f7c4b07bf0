"""States that no channel measures: shapes to start them from."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import null_space
from scipy.linalg.lapack import dtbtrs

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.bases.splines import project, sample_points
from jsindy_cli.core.checks.gauge import arbitrary
from jsindy_cli.core.collocation.smoothing import Smoothing
from jsindy_cli.core.starts.inverse_sensors import sensor_draws, through_sensors
from jsindy_cli.core.starts.parameters import held_by
from jsindy_cli.core.types.sensors import nonlinear_sensors, unseen_states

_MOST_PRODUCTS = 6  # all those of three measured states
_MEMORIES = 0.5, 2.0, 0.15, 10.0  # in length scales, of a hidden state that is dosed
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


def _decaying(smoothing: Smoothing, index: int, memory: float) -> Floats | None:
    """A state that dies away from its initial value and from each jump, if any is not zero."""
    problem, basis, stated = smoothing.problem, smoothing.problem.basis, smoothing.problem.stated
    if not (own := stated.entry == index).any() or smoothing.values is None:
        return None
    rest = np.zeros(stated.after.shape)
    rest[:, problem.library.per_run] = smoothing.values[problem.field.parameters :]
    amounts = -stated.misses(smoothing.values[: problem.field.parameters], rest, rest)[own]
    time, run = sample_points(basis)
    last = np.searchsorted((stated.run + 1j * stated.time)[own], run + 1j * time, "right") - 1
    is_fed = (last >= 0) & (stated.run[own][last] == run)
    values = is_fed * amounts[last] * np.exp(-np.abs(time - stated.time[own][last]) / memory)
    return project(basis, values[:, None])[0] if values.any() else None


def completions(smoothing: Smoothing) -> Iterator[tuple[Smoothing, bool]]:
    """The smoothing with what the matrix does not give filled in, in one way after another.

    With each comes whether it is one of several ways.
    """
    problem = smoothing.problem
    observations, library, unit = problem.observations, problem.library, problem.basis.unit
    measured, spread = ~observations.hidden, np.sqrt(smoothing.variance)
    linear = (observations.matrix * spread)[observations.matrix.any(axis=1)][:, measured]
    mixtures = np.zeros((0, 0))
    if linear.size:
        mixtures = null_space(linear / np.linalg.norm(linear, axis=1, keepdims=True), 1e-10).T
    hidden, guess = unseen_states(observations, library), dict(library.guess)
    is_open = hidden.any() or len(mixtures) > 0
    is_open |= held_by(library, *nonlinear_sensors(observations, library).values()).any()
    draws = sensor_draws(smoothing)
    if not is_open:
        yield through_sensors(smoothing, *next(draws)), False
        return

    # A hidden state that known equations name has a scale, which a guess or the others suggest.
    scaled = hidden & ~arbitrary(observations, library)
    only_levels = np.array_equal(scaled, hidden) and not len(mixtures)
    for attempt, (values, sizes) in enumerate(draws):
        seen = through_sensors(smoothing, values, sizes)
        peak = np.abs(seen.state).max() or 1.0
        levels = peak * np.array([3.0, 1.0, 10.0, 1 / smoothing.length, 0.1, 100.0])
        shapes = _shapes(seen)
        if attempt == (len(levels) if only_levels else len(shapes)):
            return
        state, variance = seen.state.copy(), seen.variance.copy()
        coming = (shapes[(attempt + k) % len(shapes)] for k in range(len(hidden)))
        for index in np.flatnonzero(hidden).tolist():
            memory = smoothing.length * _MEMORIES[attempt % len(_MEMORIES)]
            if (fed := _decaying(seen, index, memory)) is not None:
                state[index], variance[index] = fed, np.square(fed).mean()
            elif scaled[index]:
                level = levels[attempt % len(levels)]
                first = guess.get(library.states[index], level) if attempt < 2 else level
                size = abs(first) / 3 or level / 3
                state[index], variance[index] = first * unit + 0.01 * size * next(coming), size**2
            else:
                state[index], variance[index] = next(coming), 1.0
        for mixture in mixtures:
            state[measured] += np.outer(mixture * spread[measured], next(coming)) / 2
        yield replace(seen, state=state, variance=variance), True
