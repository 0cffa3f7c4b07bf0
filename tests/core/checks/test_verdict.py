"""Wrong models that leave what could pass for noise, and the advice that each case gets."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from jsindy_cli.core.checks.excursions import bunched_outliers
from jsindy_cli.core.checks.free_run import FreeRun
from jsindy_cli.core.checks.rivals import trivial_mean_square
from jsindy_cli.core.checks.verdict import Judgement
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.shooting.solver import ShootingSolver
from jsindy_cli.core.shooting.windows import Windows
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.settings import NoiseSettings, Settings
from tests.core.known_systems import PREDATION, TIME, codes, fit, noisy, prey_and_predator, spec
from tests.core.shooting.test_problem import point, predators

LINEAR = np.array([[1, 1, 0, 0, 0, 0], [1, 0, 1, 0, 0, 0]], bool)
NOTHING = np.zeros((len(TIME), 2))


def judged(values, numbers, free=None, length=np.inf):
    """A fit of the given terms, which takes no search."""
    shooting = predators(values, length=length)
    solver = ShootingSolver(Settings(noise=NoiseSettings(auto=True)))
    first, free = (
        point(values[shooting.windows.opens // 2], numbers),
        numbers if free is None else free,
    )
    noise = Noise.even(shooting.simulator.observations)
    solution = solver.solve(shooting, first, np.ravel(free != 0), noise)
    return Judgement.of(solver.solve_reweighted(solution))


def coloured(size, correlation, seed):
    white = noisy(np.zeros((2 * len(TIME), 2)), size * np.sqrt(1 - correlation**2), seed)
    return lfilter([1], [1, -correlation], white, axis=0)[len(TIME) :]


def test_random_walks_have_no_law():
    walks = (np.cumsum(noisy(NOTHING + 0.5, 1.0, seed), axis=0) for seed in range(10))
    found = [judged(noisy(walk, 0.3), 0 * PREDATION, LINEAR) for walk in walks]
    assert all(each.no_law and each.verdict != "explains" for each in found)


@pytest.mark.parametrize("correlation", [0.0, 0.8])
def test_a_right_model_explains_under_slight_noise(correlation):
    records = (prey_and_predator() + coloured(0.04, correlation, seed) for seed in range(10))
    assert sum(judged(values, PREDATION).verdict == "explains" for values in records) >= 9


def test_large_slow_residuals_are_not_known_for_noise():
    found = [judged(prey_and_predator() + coloured(0.2, 0.9, s), PREDATION) for s in range(6)]
    assert all(each.too_smooth.any() and each.verdict != "explains" for each in found)


@pytest.mark.parametrize("kind", ["shared", "sine"])
def test_large_residuals_with_no_serial_correlation_may_still_be_motion(kind):
    sine, doubted, trusted = np.cos(1.7 * np.arange(len(TIME)))[:, None] * [1, 0], 0, 0
    for seed in range(8):
        noise = noisy(NOTHING, 0.4, seed)
        trusted += judged(prey_and_predator() + noise, PREDATION).verdict == "explains"
        fast = noise[:, :1] if kind == "shared" else sine
        judgement = judged(prey_and_predator() + 0.2 * noise + fast, PREDATION)
        assert judgement.verdict != "explains"
        doubted += judgement.run.white.all()
    assert min(doubted, trusted) >= 6


def test_restarts_do_not_follow_the_data_for_a_model():
    values = noisy(np.column_stack([np.sin(0.3 * TIME), np.cos(0.3 * TIME)]), 0.01)
    judgement = judged(values, 0 * PREDATION, LINEAR * np.eye(1, 6), length=2.0)
    assert judgement.run.r2.min() > 0.9
    assert judgement.verdict == "fails"
    assert "restarts" in judgement.check().message


def test_the_trivial_model_is_a_polynomial_in_each_window():
    rows = Observations.from_columns(TIME, prey_and_predator()[:, :1], ("x",))
    run = FreeRun(Windows.of(rows, 10), np.zeros((3, 1)), 0 * TIME, Noise.even(rows), np.zeros(1))
    parts = zip(np.split(TIME, 3), np.split(rows.value, 3), strict=True)
    squares = sum(np.polyfit(*part, 2, full=True)[1] for part in parts)
    np.testing.assert_allclose(trivial_mean_square(run, 2), squares / len(TIME))


@pytest.mark.parametrize(("growth", "unstable"), [(0.15, True), (0.0, False)])
def test_a_model_that_only_restarts_hold_is_unstable(growth, unstable):
    numbers = np.array([[0, growth, 1, 0, 0, 0], [0, -1, growth, 0, 0, 0]])
    values = noisy(np.column_stack([np.sin(TIME), np.cos(TIME)]), 0.02)
    assert judged(values, numbers, 0 * numbers, length=4.0).unstable.all() == unstable


def test_one_stretch_with_other_numbers_is_mispredicted():
    held = judged(noisy(prey_and_predator(), 0.05), PREDATION).held_out
    assert held.within_noise(np.zeros(2)).all()
    off = replace(held, residuals=held.residuals + 0.25 * (held.block == 2))
    assert not off.within_noise(np.zeros(2)).any()


def bunches(deviations, runs=1):
    run, names = np.arange(len(TIME)) * runs // len(TIME), tuple(map(str, range(runs)))
    rows = Observations.from_columns(TIME, TIME[:, None], ("x",), run=run, runs=names)
    return bunched_outliers(rows, deviations, np.flatnonzero(np.abs(deviations) > 3.5))[0]


def test_a_dropout_is_misfit_only_if_the_model_may_jump_at_the_wrong_time():
    rows = Observations.from_columns(TIME, TIME[:, None], ("x",))
    deviations = np.zeros(len(TIME))
    deviations[[10, 40, 41, 42]] = 30.0
    assert not bunched_outliers(rows, deviations, np.flatnonzero(deviations)).any()
    assert bunched_outliers(rows, deviations, np.flatnonzero(deviations), may_jump=True).all()
    deviations[42] = 0.0
    assert not bunched_outliers(rows, deviations, np.flatnonzero(deviations), may_jump=True).any()


@pytest.mark.parametrize("runs", [1, 10])
def test_scattered_outliers_do_not_bunch(runs):
    spikes = (9 * (np.random.default_rng(s).uniform(size=len(TIME)) < 0.05) for s in range(40))
    assert sum(bunches(noisy(each, 1.0, 99 + s), runs) for s, each in enumerate(spikes)) <= 1


def test_the_peaks_of_a_misfit_bunch_and_so_do_outliers_at_one_stage_of_each_run():
    assert bunches(noisy(5 * np.sin(TIME) ** 9, 0.5))
    assert bunches(noisy(9.0 * (np.arange(len(TIME)) % 15 == 1), 1.0), runs=10)


def test_a_walk_is_named_even_if_it_gets_no_terms():
    walks = (np.cumsum(noisy(NOTHING[:, :1], 1.0, seed), axis=0) for seed in range(3))
    found = [fit(walk, within=spec(("x",), 1), noise={"auto": True}) for walk in walks]
    assert sum("no_law" in codes(each) for each in found) >= 2


def advice(within):
    values = noisy(5 * np.exp(-1.5 * TIME) + 2 * np.exp(-0.1 * TIME), 0.02)[:, None]
    result = fit(values, within=within, noise={"auto": True})
    assert result.check.verdict != "explains" and codes(result)
    return " ".join(notice.message for notice in result.warnings)


def test_a_missing_compartment_is_named():
    assert "hidden=auto" in advice(spec(("x",), 1))


def test_a_known_model_gets_no_advice_on_the_library():
    said = advice(spec(("x",), known={"x": "-k*x"}))
    assert "hidden state" in said and "library" not in said
