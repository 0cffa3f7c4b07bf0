from types import SimpleNamespace

import numpy as np
import pytest

from jsindy_cli.core.types.fit import Uncertainty
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.trajectory import Trajectory
from jsindy_cli.equations.build import build_spec, system_model
from jsindy_cli.equations.known import Knowledge
from jsindy_cli.equations.model import LibrarySettings, Model
from jsindy_cli.runs.forecast import Course, divergence_notice, forecast
from jsindy_cli.runs.posterior import Posterior

TIME = np.linspace(0, 2, 41)
LIBRARY = build_spec(["x"], [], 1, LibrarySettings(2))
NAMED = build_spec(["x"], [], 1, LibrarySettings(2), Knowledge((("x", "k*x"),)))
DECAYS = [
    Model(LIBRARY, np.array([[0.0, -1, 0]]), np.zeros(0)),
    Model(NAMED, np.zeros((1, 0)), np.array([-1.0])),
]


def forecast_of(model, start=0.0, rate=0.0, correlation=0.0):
    """From x = 1 at t = 0, given the standard errors of that and of the model's one number."""
    cross = np.full((1, 1, 1), correlation * start * rate)
    uncertainty = Uncertainty(np.full((1, 1), rate**2), np.full((1, 1, 1), start**2), cross)
    return ahead_of(model, [2.0, -1.0], uncertainty)


def ahead_of(model, powers, uncertainty):
    """The estimate from t = -1 to 0 is a polynomial in t + 1."""
    line = np.reshape(powers, (1, -1, 1))
    path = Trajectory(np.zeros(1, int), -np.ones(1), np.ones(1), line, 0 * line)
    fit = SimpleNamespace(model=model, trajectory=path, uncertainty=uncertainty, check=None)
    rows = Observations.from_columns(np.array([-1.0, 0.0]), np.ones((2, 1)), model.spec.states)
    return forecast(Course(fit, rows, 0), TIME, Posterior(fit, rows))


@pytest.mark.parametrize("model", DECAYS)
@pytest.mark.parametrize("correlation", [0, -0.8])
def test_a_narrow_band_is_that_of_the_delta_method(model, correlation):
    ahead = forecast_of(model, 0.002, 0.003, correlation)
    variance = 0.002**2 + (0.003 * TIME) ** 2 + 2 * correlation * 0.002 * 0.003 * TIME
    reach = 1.96 * np.exp(-TIME) * np.sqrt(variance)
    np.testing.assert_allclose(ahead.values[:, 0], np.exp(-TIME), rtol=1e-7)
    np.testing.assert_allclose(ahead.upper[:, 0] - np.exp(-TIME), reach, rtol=0.02)
    np.testing.assert_allclose(np.exp(-TIME) - ahead.lower[:, 0], reach, rtol=0.02)
    assert divergence_notice(ahead) == ()


def test_without_a_covariance_there_is_no_band():
    ahead = forecast_of(DECAYS[0], rate=np.nan)
    assert ahead.lower is None
    assert len(ahead.time) == len(TIME)


def test_the_band_ends_before_a_forecast_that_diverges():
    ahead = forecast_of(Model(LIBRARY, np.array([[0, 0, 0.8]]), np.zeros(0)), start=0.1)
    (notice,) = divergence_notice(ahead)
    assert (notice.code, ahead.diverged_at) == ("diverged", pytest.approx(1.25))
    assert np.isfinite(ahead.upper[ahead.time < 0.9]).all()
    assert np.isnan(ahead.upper[ahead.time > 1.16]).all()


def test_the_forecast_of_an_emptying_tank_has_a_band_to_its_end():
    model = system_model({"h": "-k*sqrt(h)"}, {"k": 1.0}, 1)
    errors = Uncertainty(np.full((1, 1), 1e-4), np.full((1, 1, 1), 1e-4), np.zeros((1, 1, 1)))
    ahead = ahead_of(model, [0.36, -0.6, 0.25], errors)
    assert ahead.diverged_at is None
    assert ahead.lower.min() == 0
    assert ahead.upper[0, 0] > 0.02
    np.testing.assert_allclose(ahead.upper[TIME > 1], 0, atol=1e-5)


def test_a_wide_band_is_the_quantile_of_the_solution_and_not_its_tangent():
    ahead = forecast_of(DECAYS[0], rate=0.4)
    for edge, side in (ahead.lower, -1), (ahead.upper, 1):
        np.testing.assert_allclose(edge[:, 0], np.exp((side * 1.96 * 0.4 - 1) * TIME), rtol=0.03)
