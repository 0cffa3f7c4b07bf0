import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import least_squares

from jsindy_cli.common.errors import InputError
from jsindy_cli.core.types.observations import Inputs
from jsindy_cli.core.types.settings import BasisSettings, Settings, SparsifierSettings
from tests.core.known_systems import (
    PREDATION,
    TIME,
    assert_finds,
    codes,
    fit,
    integrate,
    noisy,
    predation,
    prey_and_predator,
    spec,
)

SIZES = st.floats(-8, 8).map(lambda decades: 10**decades)
FACTORS = st.tuples(SIZES, st.sampled_from([1, -1])).map(np.prod)


@pytest.fixture(scope="module")
def values():
    return noisy(prey_and_predator(), 0.1)


@pytest.fixture(scope="module")
def plain(values):
    return fit(values)


def test_it_agrees_with_least_squares_by_shooting(values, plain):
    def residuals(p):
        def rates(_, z):
            return [p[0] * z[0] + p[1] * z[0] * z[1], p[2] * z[1] + p[3] * z[0] * z[1]]

        return ((integrate(rates, p[4:]) - values) / plain.noise_sd).ravel()

    solution = least_squares(residuals, [1, -1, -1, 0.5, 4, 2], diff_step=1e-6)
    errors = np.sqrt(np.linalg.inv(solution.jac.T @ solution.jac).diagonal())[:4]
    active = PREDATION != 0
    np.testing.assert_array_equal(plain.model.coefficients != 0, active)
    assert (np.abs(plain.model.coefficients[active] - solution.x[:4]) < 0.2 * errors).all()
    np.testing.assert_allclose(plain.std_errors[active], errors, rtol=0.1)
    np.testing.assert_allclose(plain.noise_sd, 0.1, rtol=0.15)


@settings(max_examples=12)
@given(FACTORS, FACTORS, SIZES, st.floats(-1e4, 1e4))
def test_units_and_the_origin_of_time_do_not_matter(values, plain, first, second, unit, shift):
    scaled = fit(values * [first, second], unit * (TIME + shift))
    sizes = np.array([1, first, second, first**2, first * second, second**2])
    change = np.array([[first], [second]]) / sizes / unit
    assert_finds(scaled, plain.model.coefficients * change, rtol=1e-5)
    np.testing.assert_allclose(scaled.std_errors, plain.std_errors * abs(change), rtol=1e-3)
    np.testing.assert_allclose(scaled.inclusion, plain.inclusion, atol=1e-3)


def test_it_is_deterministic(values, plain):
    np.testing.assert_array_equal(fit(values).model.coefficients, plain.model.coefficients)


def test_data_without_noise_give_the_truth_and_its_derivatives():
    result = fit(prey_and_predator())
    assert_finds(result, PREDATION, rtol=1e-5)
    step = 0.004
    fine = step * np.arange(2000)
    slopes = np.array(predation(0, integrate(predation, [4, 2], fine).T)).T
    fourth = np.diff(slopes, 3, axis=0) / step**3
    error = result.trajectory(fine[:-3] + 1.5 * step, 4) - fourth
    assert np.linalg.norm(error) < 2e-3 * np.linalg.norm(fourth)


def test_errors_and_bands_cover_the_truth_as_often_as_they_say():
    results = [fit(noisy(prey_and_predator(), 0.1, seed)) for seed in range(40)]
    active = PREDATION != 0
    misses = [(r.model.coefficients - PREDATION)[active] / r.std_errors[active] for r in results]
    strays = [(r.trajectory(TIME) - prey_and_predator()) / r.trajectory.std(TIME) for r in results]
    assert np.std(misses) == pytest.approx(1, abs=0.25)
    assert np.std(strays) == pytest.approx(1, abs=0.2)


def test_inclusion_adds_up_the_models_that_hold_a_term():
    result = fit(noisy(prey_and_predator()[:40], 0.4), TIME[:40])
    models = [(result.model.coefficients, result.details["probability"])]
    models += [(rival.coefficients, rival.probability) for rival in result.alternatives]
    probabilities = [probability for _, probability in models]
    assert len(models) > 2
    assert probabilities == sorted(probabilities, reverse=True)
    listed = sum(probability * (coefficients != 0) for coefficients, probability in models)
    assert (listed - 1e-9 <= result.inclusion).all()
    assert (result.inclusion <= listed + 1 - sum(probabilities) + 1e-9).all()


def test_three_samples_a_cycle_are_enough():
    time = 2.2 * np.arange(20)
    assert_finds(fit(noisy(integrate(predation, [4, 2], time), 0.1), time), PREDATION, rtol=0.15)


def test_sensors_need_never_be_read_together(values):
    apart = np.where(np.arange(len(TIME))[:, None] // 5 % 2 == [0, 1], values, np.nan)
    assert_finds(fit(apart), PREDATION, rtol=0.06)


def test_sensors_may_mix_the_states():
    matrix = np.array([[1.0, 1.0], [1.0, -0.5]])
    mixed = noisy(prey_and_predator() @ matrix.T, 0.05)
    assert_finds(fit(mixed, matrix=matrix, channels=("sum", "gap")), PREDATION, rtol=0.03)


def test_runs_of_different_lengths_are_fitted_together():
    starts, lengths = [[4, 2], [1, 0.5], [3, 0.3], [0.5, 2]], [30, 12, 3, 21]
    runs = [integrate(predation, s, TIME[:n]) for s, n in zip(starts, lengths, strict=True)]
    time, run = np.concatenate([TIME[:n] for n in lengths]), np.repeat(range(4), lengths)
    result = fit(noisy(np.concatenate(runs), 0.02), time, run=run, runs=tuple("abcd"))
    assert_finds(result, PREDATION, rtol=0.02)
    np.testing.assert_allclose(result.trajectory(TIME[:21], run=3), runs[3], atol=0.05)


def test_a_robust_loss_lists_the_outliers_and_ignores_them(values, plain):
    spoiled, rows = values.copy(), [7, 60, 61, 155, 280]
    spoiled.flat[rows] += [3, -2, 9999, 4, -5]
    result = fit(spoiled, noise={"robust": True})
    assert set(rows) <= set(result.discounted)
    assert len(result.discounted) <= len(rows) + 2
    assert_finds(result, plain.model.coefficients, rtol=0.01)


def test_proportional_noise_is_found_as_a_share():
    growth = np.exp(0.3 * TIME)[:, None]
    result = fit(noisy(growth, 0.05 * growth), within=spec(("x",), 3), noise={"proportional": True})
    assert_finds(result, [[0, 0.3, 0, 0]], rtol=0.005)
    assert result.noise_sd[0] == pytest.approx(0.05, rel=0.15)


def test_a_stated_noise_level_is_kept(values):
    np.testing.assert_array_equal(fit(values, noise={"sigma": 0.12}).noise_sd, 0.12)


def test_whole_numbers_are_not_trusted_beyond_their_rounding():
    counts = np.array([2, 4, 6, 8, 10, 12, 14, 17.0])[:, None]
    assert_finds(fit(counts, np.arange(8.0), spec(("x",), 3)), [[2, 0, 0, 0]], rtol=0.05)


def test_a_large_offset_is_no_obstacle():
    cooling = noisy(293 + 30 * np.exp(-0.2 * TIME), 0.02)[:, None]
    assert_finds(fit(cooling, within=spec(("x",), 3)), [[58.6, -0.2, 0, 0]], rtol=0.01)


@pytest.mark.parametrize(("between", "delay"), [("hold", 0.0), ("linear", 0.0), ("linear", 0.07)])
def test_a_stepped_input_makes_no_false_terms(between, delay):
    def response(since):
        return 1 - np.exp(-0.5 * np.maximum(TIME - since + delay, 0))

    drive = ((TIME > 3.9) & (TIME < 15.9))[:, None] * 1.0
    inputs = Inputs(("u",), np.zeros(len(TIME), dtype=int), TIME, drive, between)
    state = noisy(response(4) - response(16), 0.002)[:, None]
    result = fit(state, within=spec(("x",), inputs=("u",)), inputs=inputs)
    assert_finds(result, [[0, -0.5, 0.5, 0, 0, 0]], rtol=0.01)
    assert not result.warnings


@pytest.mark.parametrize(("size", "unit"), [(1.0, 1.0), (1e-6, 3600.0)])
def test_a_parameter_inside_a_term_needs_no_guess(size, unit):
    substrate = noisy(integrate(lambda _, x: -0.75 * x / (2 + x), [10.0]), 0.03)
    within = spec(("x",), known={"x": "-V*x/(K + x)"})
    result = fit(size * substrate, unit * TIME, within)
    truth = np.array([0.75 * size / unit, 2 * size])
    assert (np.abs(result.model.parameters - truth) < 3 * result.parameter_errors).all()
    assert (result.parameter_errors < 0.03 * truth).all()


def test_a_hidden_state_is_found_in_its_sparsest_form_and_conventional_scale():
    prey = noisy(prey_and_predator()[:100], 0.03) * [1, np.nan]
    result = fit(prey, TIME[:100])
    assert_finds(result, PREDATION, rtol=0.05)
    assert result.model.coefficients[0, 4] == pytest.approx(-1, abs=1e-12)
    assert result.std_errors[0, 4] == 0
    assert codes(result) == {"hidden_scale"}
    np.testing.assert_allclose(result.trajectory(TIME[:100]), prey_and_predator()[:100], atol=0.1)


def test_another_sparsifier_may_choose_the_terms(values):
    result = fit(values, settings=Settings(sparsifier=SparsifierSettings("stlsq", threshold=0.2)))
    assert_finds(result, PREDATION, rtol=0.05)
    assert np.isnan(result.inclusion).all()


def test_the_dense_basis_agrees_with_the_splines(values):
    splines = fit(values[:60], TIME[:60])
    dense = fit(values[:60], TIME[:60], settings=Settings(basis=BasisSettings("dense", 70)))
    assert_finds(dense, splines.model.coefficients, rtol=0.005)
    np.testing.assert_allclose(
        dense.trajectory(TIME[:60]), splines.trajectory(TIME[:60]), atol=0.02
    )


def test_the_markov_basis_is_refused(values):
    with pytest.raises(InputError, match="method=paper"):
        fit(values, settings=Settings(basis=BasisSettings("markov")))
