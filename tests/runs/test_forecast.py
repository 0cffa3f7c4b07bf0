from types import SimpleNamespace

import numpy as np
import pytest

from jsindy_cli.core.types.fit import Uncertainty
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.equations.build import build_spec
from jsindy_cli.equations.known import Knowledge
from jsindy_cli.equations.model import LibrarySettings, Model
from jsindy_cli.runs.forecast import Course, divergence_notice, forecast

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
    fit = SimpleNamespace(
        model=model,
        trajectory=lambda time, order, run: (-1.0) ** order * np.exp(-time)[:, None],
        uncertainty=Uncertainty(np.full((1, 1), rate**2), np.full((1, 1, 1), start**2), cross),
    )
    rows = Observations.from_columns(np.array([-1.0, 0.0]), np.ones((2, 1)), ("x",))
    return forecast(Course(fit, rows, 0), TIME)


@pytest.mark.parametrize("model", DECAYS)
@pytest.mark.parametrize("correlation", [0, -0.8])
def test_a_narrow_band_is_that_of_the_delta_method(model, correlation):
    ahead = forecast_of(model, 0.002, 0.003, correlation)
    variance = 0.002**2 + (0.003 * TIME) ** 2 + 2 * correlation * 0.002 * 0.003 * TIME
    reach = 1.96 * np.exp(-TIME) * np.sqrt(variance)
    np.testing.assert_allclose(ahead.curve.values[:, 0], np.exp(-TIME), rtol=1e-7)
    np.testing.assert_allclose(ahead.upper[:, 0] - np.exp(-TIME), reach, rtol=0.02)
    np.testing.assert_allclose(np.exp(-TIME) - ahead.lower[:, 0], reach, rtol=0.02)
    assert divergence_notice(ahead.curve) == ()


def test_without_a_covariance_there_is_no_band():
    ahead = forecast_of(DECAYS[0], rate=np.nan)
    assert ahead.lower is None
    assert len(ahead.curve.time) == len(TIME)


def test_the_band_ends_before_a_forecast_that_diverges():
    ahead = forecast_of(Model(LIBRARY, np.array([[0, 0, 0.8]]), np.zeros(0)), start=0.1)
    (notice,) = divergence_notice(ahead.curve)
    assert (notice.code, ahead.curve.diverged_at) == ("diverged", pytest.approx(1.25))
    assert np.isfinite(ahead.upper[ahead.curve.time < 0.9]).all()
    assert np.isnan(ahead.upper[ahead.curve.time > 1.16]).all()
