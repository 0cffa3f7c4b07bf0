import numpy as np

from jsindy_cli.core.types.settings import Settings, SolverSettings
from tests.core.known_systems import TIME, codes, fit, integrate, noisy, prey_and_predator, spec

ALONE = spec(("x",), 3)


def test_a_clean_fit_raises_no_warning():
    assert [codes(fit(noisy(prey_and_predator(), 0.1, seed))) for seed in range(5)] == [set()] * 5


def test_a_missing_term_is_a_poor_fit():
    values = integrate(lambda _, z: [z[1], -z[0] + 1.5 * (1 - z[0] ** 2) * z[1]], [0.5, 0])
    result = fit(noisy(values, 0.01))
    assert "poor_fit" in codes(result)
    assert np.abs(result.trajectory(TIME) - values).std() < 0.01


def test_one_oscillating_column_needs_a_higher_order():
    assert {"poor_fit", "try_higher_order"} <= codes(
        fit(noisy(np.cos(TIME), 0.02)[:, None], within=ALONE)
    )


def test_noise_is_unresolved_and_gets_no_terms():
    result = fit(noisy(np.zeros((30, 1)), 1.0), TIME[:30], ALONE)
    assert codes(result) == {"unresolved", "poor_fit"}
    assert result.check.verdict == "fails"
    assert not result.model.coefficients.any()


def test_jitter_about_a_level_is_no_variation():
    assert codes(fit(noisy(np.full((40, 1), 20.0), 0.1), TIME[:40], ALONE)) == {"no_variation"}


def test_a_conserved_total_makes_terms_dependent():
    infected = 1 / (1 + 99 * np.exp(-0.4 * TIME))
    result = fit(noisy(np.column_stack([1 - infected, infected]), 0.005))
    assert codes(result) == {"dependent_terms"}
    assert "x, y" in result.warnings[0].message


def test_a_handful_of_rows_is_few_samples():
    assert "few_samples" in codes(fit(noisy(prey_and_predator()[:36:3], 0.02), TIME[:36:3]))


def test_a_wild_value_points_to_the_robust_loss():
    values = noisy(prey_and_predator(), 0.05)
    values[40, 1] = 9.0
    (notice,) = (notice for notice in fit(values).warnings if notice.code == "outliers")
    assert "y at t = 8" in notice.message
    assert "noise=robust" in notice.message


def test_too_few_steps_are_not_converged():
    settings = Settings(solver=SolverSettings(max_steps=1, accelerate=False))
    result = fit(noisy(prey_and_predator(), 0.4), settings=settings)
    assert result.status == "not_converged"
    assert "not_converged" in codes(result)
