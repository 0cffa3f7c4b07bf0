"""The likelihood about a free run, against SciPy's distributions."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import toeplitz
from scipy.optimize import minimize, minimize_scalar
from scipy.signal import lfilter

from jsindy_cli.core.checks.free_run import FreeRun
from jsindy_cli.core.checks.likelihood import likelihood_of
from jsindy_cli.core.noise.estimate import estimate_noise
from jsindy_cli.core.shooting.windows import Windows
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.settings import NoiseSettings
from tests.core.known_systems import TIME, fit, noisy, prey_and_predator

CURVE = 2 + np.sin(TIME)
ERRORS = noisy(np.zeros(len(TIME)), 0.1)


def likelihood(values, curve=CURVE, censored=None, **stated):
    rows = Observations.from_columns(TIME, values[:, None], ("x",), censored=censored)
    noise = estimate_noise(rows, values - curve, 0 * TIME, NoiseSettings(**stated))
    run = FreeRun(Windows.of(rows), np.zeros((1, 1)), curve, noise, np.zeros(1))
    return likelihood_of(run, SimpleNamespace(has_own_likelihood=False), 0)


def least(nll):
    return minimize_scalar(nll, bounds=(1e-3, 1), options={"xatol": 1e-7}).fun


@given(st.floats(1e-6, 1e6))
@settings(max_examples=10)
def test_plain_noise_is_at_its_likeliest_level_in_any_unit(unit):
    found = likelihood(unit * (CURVE + ERRORS), unit * CURVE)
    expected = least(lambda sd: -stats.norm.logpdf(ERRORS, 0, sd).sum()) + len(TIME) * np.log(unit)
    assert (found.nll, found.numbers) == (pytest.approx(expected, abs=1e-4), 1)


def test_a_stated_level_is_held_and_not_counted():
    found = likelihood(CURVE + ERRORS, sigma=0.3)
    assert (found.nll, found.numbers) == (
        pytest.approx(-stats.norm.logpdf(ERRORS, 0, 0.3).sum()),
        0,
    )


def test_proportional_noise_is_in_the_readings_own_units():
    values = CURVE * (1 + ERRORS)
    size = np.hypot(CURVE, np.abs(values).min() / 3)
    expected = least(lambda share: -stats.norm.logpdf(values, CURVE, share * size).sum())
    assert likelihood(values, proportional=True).nll == pytest.approx(expected, abs=1e-4)


def test_discounted_readings_count_by_students_t():
    errors = ERRORS + 3 * (np.arange(len(TIME)) % 30 == 7)
    found = likelihood(CURVE + errors, auto=True)
    assert found.nll == pytest.approx(
        least(lambda s: -stats.t.logpdf(errors, 3, 0, s).sum()), abs=0.01
    )
    assert (found.numbers, found.count) == (2, len(TIME))


def test_correlated_noise_has_its_joint_density():
    errors = lfilter([1], [1, -0.7], ERRORS)

    def nll(z):
        covariance = z[0] ** 2 * toeplitz(z[1] ** np.arange(len(TIME)))
        return -stats.multivariate_normal.logpdf(errors, cov=covariance)

    found = likelihood(CURVE + errors, auto=True)
    expected = minimize(nll, [0.14, 0.7], bounds=[(0.05, 1), (0, 0.95)]).fun
    assert (found.nll, found.numbers) == (pytest.approx(expected, abs=0.01), 2)


def test_a_reading_below_a_limit_counts_by_its_tail():
    values = CURVE + ERRORS
    below = values < 1.2

    def nll(sd):
        tails = stats.norm.logcdf(1.2, CURVE[below], sd)
        return -tails.sum() - stats.norm.logpdf(ERRORS[~below], 0, sd).sum()

    found = likelihood(np.maximum(values, 1.2), censored=-1 * below[:, None])
    assert found.nll == pytest.approx(least(nll), abs=1e-3)


def test_a_fit_counts_its_terms_its_start_and_its_noise():
    result = fit(noisy(prey_and_predator(), 0.1))
    expected = len(TIME) * np.log(2 * np.pi * np.e * result.check.rmse**2).sum() / 2
    assert (result.likelihood.nll, result.likelihood.numbers) == (pytest.approx(expected), 8)
    assert (result.check.held_out.rmse < 1.3 * result.check.rmse).all()
