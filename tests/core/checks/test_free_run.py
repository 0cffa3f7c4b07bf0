"""The check of a fit by its free run, and the models of other sizes."""

import numpy as np
import pytest
from scipy.signal import lfilter

from jsindy_cli.common.errors import InputError
from jsindy_cli.core.checks.pattern import Pattern
from jsindy_cli.core.shooting.windows import Windows
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.settings import NoiseSettings, Settings
from tests.core.known_systems import (
    PREDATION,
    TIME,
    codes,
    fit,
    integrate,
    noisy,
    prey_and_predator,
)


def test_the_check_scores_the_run_that_scipy_gives():
    values = noisy(prey_and_predator(), 0.1)
    result = fit(values)
    check, (a, b, c, d) = result.check, result.model.coefficients[PREDATION != 0]
    assert (check.verdict, check.window) == ("explains", pytest.approx(TIME[-1]))
    run = integrate(
        lambda _, z: [z[0] * (a + b * z[1]), z[1] * (c + d * z[0])], check.restarts.state[0]
    )
    squares = np.square(run - values).mean(axis=0)
    np.testing.assert_allclose(check.rmse, np.sqrt(squares), rtol=1e-3)
    np.testing.assert_allclose(check.r2, 1 - squares / values.var(axis=0), atol=1e-4)


def test_a_slightly_wrong_library_approximates():
    values = integrate(lambda _, z: [z[1], -np.sin(z[0])], [2, 0])
    check = fit(noisy(values, 0.005)).check
    assert check.verdict == "approximates"
    assert 0.95 < check.r2.min() < 0.9999
    assert "%" in check.message


def test_correlated_noise_cannot_stand_in_for_dynamics():
    wandering = lfilter([1], [1, -1.6, 0.7], noisy(np.zeros((250, 2)), 1.0), axis=0)[100:]
    result = fit(wandering, noise={"auto": True})
    assert result.check.verdict == "fails"
    assert "poor_fit" in codes(result)


def test_the_frontier_rises_and_holds_the_chosen_model():
    result = fit(noisy(prey_and_predator(), 0.1), settings=Settings(frontier=True))
    sizes, scores = zip(*((each.terms, each.r2) for each in result.frontier), strict=True)
    assert sizes[0] < 4 < sizes[-1]
    assert (np.diff(sizes) > 0).all() and (np.diff(scores) > 0).all()
    assert result.frontier[sizes.index(4)].model is result.model


@pytest.mark.parametrize("terms", [2, 4, 6])
def test_a_model_of_a_given_size(terms):
    result = fit(noisy(prey_and_predator(), 0.1), settings=Settings(terms=terms))
    assert np.count_nonzero(result.model.coefficients) == terms
    assert (result.check.verdict == "fails") == (terms < 4)
    assert terms < 4 or result.model.coefficients[PREDATION != 0].all()


def test_more_terms_than_the_library_has_are_refused():
    with pytest.raises(InputError, match="terms=13 is more than the 12"):
        fit(prey_and_predator(), settings=Settings(terms=13))


def test_a_time_limit_returns_a_model_and_says_so():
    settings = Settings(noise=NoiseSettings(auto=True), time_limit=1e-9)
    result = fit(noisy(prey_and_predator(), 0.1), settings=settings)
    assert "time_limit" in codes(result)
    assert result.model.coefficients.any()


def pattern(residuals):
    time = 0.1 * np.arange(len(residuals))
    rows = Observations.from_columns(time, np.sin(time)[:, None], ("x",))
    return Pattern(Windows.of(rows), 0, np.sin(time), residuals)


@pytest.mark.parametrize("taps", [([1], [1, -0.5]), ([1], [1, -0.9]), ([1] * 5, [1])], ids=str)
def test_filtered_noise_is_noise(taps):
    found = [pattern(lfilter(*taps, noisy(np.zeros(500), 1.0, seed))) for seed in range(200)]
    assert sum(each.is_noise for each in found) >= 190


def test_a_harmonic_of_the_state_is_systematic_and_a_hum_is_neither():
    time = 0.1 * np.arange(500)
    assert pattern(noisy(np.sin(3 * time), 0.5)).is_systematic
    hum = pattern(noisy(np.sin(4.37 * time), 0.5))
    assert not hum.is_systematic and not hum.is_noise
