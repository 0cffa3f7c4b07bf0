"""The random walk that rivals every law, against the textbook's Kalman filter."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.noise.random_walk import RandomWalk, is_random_walk
from jsindy_cli.core.types.observations import Observations
from tests.core.known_systems import TIME, noisy, prey_and_predator


def rows_of(values, time=TIME):
    return Observations.from_columns(time, np.reshape(values, (-1, 1)), ("x",))


def walk(seed, sensor=0.5):
    random = np.random.default_rng(seed)
    return random.normal(np.cumsum(random.normal(0.2, 1, len(TIME))), sensor)


def through(values, time=TIME, drifts=True):
    rows = rows_of(values, time)
    return RandomWalk.through(rows.value, Noise.even(rows), 0, rows.run, drifts)


def kalman_nll(values, time, log_ratio):
    level, variance, squares, logs = values[0], 1.0, [], []
    for value, gap in zip(values[1:], np.diff(time), strict=True):
        variance += np.exp(log_ratio) * gap
        squares.append((value - level) ** 2 / (variance + 1))
        logs.append(np.log(variance + 1))
        level, variance = (level + variance * value) / (variance + 1), variance / (variance + 1)
    return (len(squares) * np.log(np.mean(squares)) + sum(logs)) / 2


@pytest.mark.parametrize("sensor", [0.5, 3.0])
def test_the_likelihood_is_the_kalman_filters_at_uneven_times(sensor):
    time, values = np.cumsum(np.random.default_rng(1).uniform(0.2, 2, len(TIME))), walk(0, sensor)
    best = minimize_scalar(lambda x: kalman_nll(values, time, x), bounds=(-9, 4))
    assert best.fun - 1e-3 < through(values, time, drifts=False).nll < best.fun + 1


@given(st.floats(-3, 3), st.floats(-100, 100), st.floats(1e-3, 1e3))
@settings(max_examples=20)
def test_no_drift_offset_or_unit_of_time_changes_it(drift, offset, unit):
    moved = through(walk(0) + drift * TIME + offset, unit * TIME)
    assert moved.nll == pytest.approx(through(walk(0)).nll, abs=1e-3)


def test_walks_are_known_for_walks():
    assert sum(is_random_walk(rows_of(walk(seed))) for seed in range(50)) >= 47


@pytest.mark.parametrize("curve", [prey_and_predator()[:, 0], 5 * np.exp(-0.3 * TIME)])
def test_a_noisy_curve_is_no_walk(curve):
    assert not any(is_random_walk(rows_of(noisy(curve, 0.03, seed))) for seed in range(10))


def test_a_few_samples_are_not_called_a_walk():
    assert not is_random_walk(rows_of(walk(0)[:15], TIME[:15]))
