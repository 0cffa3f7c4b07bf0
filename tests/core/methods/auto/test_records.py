"""Records that are short, uneven, driven or nearly linear, and forms that the user knows."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit

from jsindy_cli.core.types.inputs import Inputs
from jsindy_cli.core.types.settings import NoiseSettings, Settings
from tests.core.known_systems import (
    PREDATION,
    TIME,
    assert_finds,
    codes,
    fit,
    integrate,
    noisy,
    predation,
    spec,
)

AUTO = Settings(noise=NoiseSettings(auto=True))
HOURS = np.array([0, 0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24])


def absorbed(time, ka, ke, start, dose):
    decay = np.exp(-ke * time)
    return start * decay + dose * ka / (ka - ke) * (decay - np.exp(-ka * time))


@pytest.mark.parametrize("guess", [(), (("ka", 3.0), ("ke", 0.05))], ids=["no guess", "guess"])
@pytest.mark.parametrize("hour", [1.0, 3600.0])
def test_a_known_form_with_a_hidden_state_matches_the_closed_forms_fit(guess, hour):
    values = noisy(absorbed(HOURS, 1.1, 0.12, 0, 12), 0.2)
    best, covariance = curve_fit(absorbed, HOURS, values, [1.1, 0.12, 0, 12])
    form = spec(("C", "gut"), known={"C": "ka*gut - ke*C", "gut": "-ka*gut"})
    form = replace(form, guess=tuple((name, value / hour) for name, value in guess))
    result = fit(values[:, None], hour * HOURS, form)
    # The two rates can be swapped with no change to C, and only a guess tells them apart.
    order = slice(None) if guess else np.argsort(-result.model.parameters)
    np.testing.assert_allclose(hour * result.model.parameters[order], best[:2], rtol=0.01)
    errors = np.sqrt(covariance.diagonal()[:2])
    np.testing.assert_allclose(hour * result.parameter_errors[order], errors, rtol=0.1)
    assert result.check.verdict == "explains"


def test_stiff_kinetics_on_logarithmic_times():
    def rates(_, z):
        return [2e3 * z[1] - 5e3 * z[0], 5e3 * z[0] - 2e3 * z[1] - 0.03 * z[1] ** 2]

    time = np.geomspace(1e-6, 1e4, 40)
    truth = solve_ivp(rates, (0, 1e4), [1, 0], "Radau", time, rtol=1e-9, atol=1e-14).y.T
    form = spec(known={"x": "back*y - on*x", "y": "on*x - back*y - loss*y^2"})
    result = fit(truth * noisy(np.ones(truth.shape), 0.02), time, form, AUTO)
    found = dict(zip(form.parameters, result.model.parameters, strict=True))
    assert found == pytest.approx({"back": 2e3, "on": 5e3, "loss": 0.03}, rel=0.05)


def test_a_long_gap_is_left_open():
    time = np.append(TIME[:80], 900 + TIME[:80])
    truth = integrate(predation, [4, 2], time)
    result = fit(noisy(truth, 0.03), time, settings=AUTO)
    assert_finds(result, PREDATION, 0.03)
    assert "poor_fit" not in codes(result)
    np.testing.assert_allclose(result.trajectory(time), truth, atol=0.06)


def test_a_smooth_rise_gets_a_model_that_follows_it():
    time = np.linspace(0, 12, 120)
    truth = integrate(lambda _, x: 2 - np.sqrt(x) - np.exp(-x), [0.05], time)
    result = fit(noisy(truth, 0.01), time, spec(("x",), 3), AUTO)
    assert result.check.rmse[0] < 0.03


def test_exact_affine_data_get_no_product():
    matrix = np.array([[0.02, -0.5], [0.004, -1.0]])
    values = integrate(lambda _, z: matrix @ z + [9, 3.6], [80, 20])
    coefficients = fit(values, settings=AUTO).model.coefficients
    np.testing.assert_allclose(
        coefficients, np.pad(np.c_[[9, 3.6], matrix], ((0, 0), (0, 3))), 0.02
    )


@pytest.mark.parametrize("kind", ["hold", "linear", "smooth"])
def test_the_way_that_an_input_varies_between_samples_is_found(kind):
    time = 0.5 * np.arange(120)

    def signal(t):
        return np.sin(2.9 * t) + np.cos(1.3 * t) + np.sin(0.4 * t)

    samples = signal(time)
    drive = {
        "hold": lambda t: samples[min(int(t / 0.5), 119)],
        "linear": lambda t: np.interp(t, time, samples),
        "smooth": signal,
    }[kind]
    truth = solve_ivp(
        lambda t, x: 2 * drive(t) - x, (0, time[-1]), [0], t_eval=time, max_step=0.05, rtol=1e-8
    ).y.T
    inputs = Inputs(("u",), np.zeros(120, int), time, samples[:, None])
    within, settings = spec(("x",), 1, inputs=("u",)), replace(AUTO, choose_inputs=True)
    result = fit(noisy(truth, 0.005), time, within, settings, inputs=inputs)
    assert result.inputs_between == (kind,)
    assert_finds(result, [[0, -1, 2]], 0.01)


def lorenz(_, z):
    return [10 * (z[1] - z[0]), z[0] * (28 - z[2]) - z[1], z[0] * z[1] - 8 / 3 * z[2]]


def test_coarse_exact_data_give_five_digits_and_no_larger_model():
    time, within, errors = 0.1 * np.arange(150), spec(("x", "y", "z")), []
    for y in 8, 9, 10, 11:
        result = fit(integrate(lorenz, [-8, y, 27], time), time, within, Settings(frontier=True))
        assert result.frontier[-1].terms == 7
        found = result.model.coefficients[result.model.coefficients != 0]
        errors.append(np.abs(found / [-10, 10, 28, -1, -1, -8 / 3, 1] - 1).max())
    assert np.median(errors) < 2e-5
