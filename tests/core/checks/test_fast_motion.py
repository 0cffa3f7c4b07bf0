"""Motion that passes the test of serial correlation, against noise of the same size."""

import numpy as np
import pytest

from jsindy_cli.core.checks.fast_motion import periodic, shared_by_channels
from jsindy_cli.core.types.observations import Observations

BOTH = np.ones(2, bool)
TIMES = {
    "even": lambda random, count: np.arange(count, dtype=float),
    "uneven": lambda random, count: np.sort(random.uniform(0, count, count)),
}


def found(test, time, values, among=BOTH):
    rows = Observations.from_columns(time, values, ("x", "y"))
    return test(rows, rows.value, among).tolist()


@pytest.mark.parametrize("sampling", TIMES)
def test_plain_noise_is_no_motion(sampling):
    random, alarms = np.random.default_rng(0), 0
    for count in random.integers(3, 80, 200):
        time, values = TIMES[sampling](random, count), random.normal(size=(count, 2))
        alarms += any(found(periodic, time, values) + found(shared_by_channels, time, values))
    assert alarms <= 1


@pytest.mark.parametrize("sampling", TIMES)
@pytest.mark.parametrize("samples_per_cycle", [1.3, 2.0, 2.7, 4.0])
def test_a_sine_shows_however_few_samples_a_cycle_has(sampling, samples_per_cycle):
    random = np.random.default_rng(1)
    time, values = TIMES[sampling](random, 40), 0.2 * random.normal(size=(40, 2))
    values[:, 1] += np.sin(2 * np.pi * time / samples_per_cycle + 1)
    assert found(periodic, time, values) == [False, True]
    assert found(periodic, time, values, np.array([True, False])) == [False, False]


@pytest.mark.parametrize("gain", [1.0, -0.01])
def test_channels_that_follow_each_other_show_at_the_samples_they_share(gain):
    random = np.random.default_rng(2)
    values = (random.normal(size=(60, 1)) + 0.3 * random.normal(size=(60, 2))) * [1, gain]
    values[::3, 0] = np.nan
    assert found(shared_by_channels, np.arange(60.0), values) == [True, True]
    values[1::3, 1] = values[2::3, 1] = np.nan
    assert found(shared_by_channels, np.arange(60.0), values) == [False, False]
