"""The batched integrator and its derivatives, against SciPy and closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

from jsindy_cli.core.integrate.simulator import Simulator
from jsindy_cli.core.shooting.least_squares import minimise
from jsindy_cli.core.shooting.problem import ShootingProblem, Unknowns
from jsindy_cli.core.shooting.windows import Windows, nested_windows
from jsindy_cli.core.types.deadline import Deadline
from jsindy_cli.core.types.observations import Observations
from tests.core.known_systems import PREDATION, TIME, integrate, noisy, prey_and_predator, spec

USED = np.flatnonzero(PREDATION)


def predators(values, time=TIME, length=np.inf):
    rows = Observations.from_columns(time, values, ("x", "y"))
    return ShootingProblem(Simulator(rows, spec()), Windows.of(rows, length), 1e-8, Deadline())


def point(starts, coefficients=PREDATION):
    return Unknowns.single(np.ravel(coefficients), np.array(starts, float), np.ones(12), np.ones(2))


def run(numbers, start, time=TIME):
    a, b, c, d = numbers
    return integrate(lambda _, z: [z[0] * (a + b * z[1]), z[1] * (c + d * z[0])], start, time)


def test_a_run_agrees_with_scipy():
    found = predators(prey_and_predator()).predict(point([[4, 2]]))[0, :, 0]
    np.testing.assert_allclose(found, prey_and_predator().ravel(), atol=1e-5)


def test_derivatives_agree_with_central_differences_of_scipy():
    time, at = TIME[:40], np.array([4, 2, 1, -1, -1, 0.5])
    found = predators(prey_and_predator()[:40], time).predict(point([[4, 2]]), USED)[0, :, 1:]
    for column, nudge in zip(found.T, 1e-5 * np.eye(6), strict=True):
        up, down = (run(z[2:], z[:2], time).ravel() for z in (at + nudge, at - nudge))
        np.testing.assert_allclose(column, (up - down) / 2e-5, atol=2e-5)


def test_each_window_runs_from_its_own_start():
    shooting = predators(prey_and_predator(), length=15)
    found = shooting.predict(point([[4, 2], [1, 3]]))[0, :, 0].reshape(-1, 2)
    np.testing.assert_allclose(found[75:], run([1, -1, -1, 0.5], [1, 3], TIME[75:]), atol=1e-5)


def test_a_run_that_blows_up_keeps_its_first_part():
    squares = np.zeros((2, 6))
    squares[0, 3] = 1.0
    x = predators(prey_and_predator()).predict(point([[0.9, 1]], squares))[0, ::2, 0]
    np.testing.assert_allclose(x[:6], 1 / (1 / 0.9 - TIME[:6]), rtol=1e-5)
    assert np.isnan(x[6:]).all()


def test_stiff_equations_turn_the_steps_implicit():
    rates = np.array([[0, -1e5, 1e5, 0, 0, 0], [0, 0, 0, 0, -1, 0.0]])
    expected = solve_ivp(
        lambda _, z: [1e5 * (z[1] - z[0]), -z[0] * z[1]],
        (0, TIME[-1]),
        [4, 2],
        "Radau",
        TIME,
        rtol=1e-9,
        atol=1e-12,
    ).y.T
    rows = Observations.from_columns(TIME, expected, ("x", "y"))
    shooting = ShootingProblem(Simulator(rows, spec()), Windows.of(rows), 1e-6, Deadline())
    found = shooting.predict(point([[4, 2]], rates))[0, :, 0]
    # Explicit steps would number a million, and take seconds.
    assert shooting.deadline.work < 0.02
    np.testing.assert_allclose(found, expected.ravel(), rtol=1e-3)


def test_the_minimum_is_scipys():
    time, values = TIME[:60], noisy(prey_and_predator()[:60], 0.1)
    first = point([values[0]], 1.05 * PREDATION)
    found = minimise(predators(values, time), first, USED, np.ones(120), 50, 1e-12)
    expected = least_squares(
        lambda z: (run(z[2:], z[:2], time) - values).ravel(), [4, 2, 1, -1, -1, 0.5], diff_step=1e-6
    )
    assert found.loss[0] == pytest.approx(2 * expected.cost, rel=1e-5)
    np.testing.assert_allclose(found.points.numbers[0, USED], expected.x[2:], rtol=1e-4)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.floats(0.01, 20), st.integers(1, 3))
def test_windows_part_the_rows_within_runs_and_nest(seed, length, runs):
    random = np.random.default_rng(seed)
    time, labels = random.uniform(0, 10, 30 * runs), np.arange(30 * runs) % runs
    names = tuple("abc"[:runs])
    rows = Observations.from_columns(time, np.ones((len(time), 1)), ("x",), run=labels, runs=names)
    layouts = nested_windows(rows, length, 4)
    assert len(layouts[-1]) == runs
    for windows in layouts:
        np.testing.assert_array_equal(windows.run[windows.of_row], rows.run)
    assert [len(each) for each in layouts] == sorted(map(len, layouts), reverse=True)


def test_a_term_that_is_left_out_has_its_derivative_and_spoils_nothing():
    rows = Observations.from_columns(TIME[:20], np.ones((20, 1)), ("x",))
    within = spec(("x",), 2, extra=("log(-1 - x^2 + t)",))
    shooting = ShootingProblem(Simulator(rows, within), Windows.of(rows), 1e-9, Deadline())
    at = Unknowns.single(np.array([0, -1.0, 0, 0]), np.ones((1, 1)), np.ones(4), np.ones(1))
    value, _, *slopes, _ = shooting.predict(at, np.arange(4))[0].T
    decay = np.exp(-TIME[:20])
    np.testing.assert_allclose(value, decay, atol=1e-8)
    np.testing.assert_allclose(slopes, [1 - decay, TIME[:20] * decay, decay - decay**2], atol=1e-7)


def test_a_batch_too_large_for_one_call_gives_each_solution_its_own():
    shooting = predators(prey_and_predator(), length=2)
    starts = prey_and_predator()[::10]
    points = point(starts)[np.zeros(40, int)]
    points.numbers[:] *= np.linspace(0.9, 1.1, 40)[:, None]
    whole = shooting.predict(points, np.arange(12))
    for k in 0, 17, 39:
        np.testing.assert_array_equal(
            whole[k], shooting.predict(points[k : k + 1], np.arange(12))[0]
        )


def test_the_tangents_of_stiff_kinetics_agree_with_radaus_sensitivity_equations():
    """Robertson's reactions, whose rates span nine decades."""
    known = {"a": "-k1*a + k3*b*c", "b": "k1*a - k2*b^2 - k3*b*c", "c": "k2*b^2"}
    time, (k1, k3, k2) = np.append(0, np.geomspace(1e-4, 1e4, 30)), (0.04, 1e4, 3e7)
    stoichiometry = np.array([[-1, 1, 0], [1, -1, -1], [0, 0, 1]])

    def rates(_, z):
        (a, b, c), tangents = z[:3], z[3:].reshape(3, 3)
        flows = np.array([k1 * a, k3 * b * c, k2 * b**2])
        slopes = np.array([[k1, 0, 0], [0, k3 * c, k3 * b], [0, 2 * k2 * b, 0]])
        return np.append(
            stoichiometry @ flows, stoichiometry @ (slopes @ tangents + np.diag(flows))
        )

    exact = solve_ivp(rates, (0, 1e4), np.eye(12)[0], "Radau", time, rtol=1e-8, atol=1e-14).y.T
    rows = Observations.from_columns(time, exact[:, :3], tuple(known))
    simulator = Simulator(rows, spec(tuple(known), known=known))
    shooting = ShootingProblem(simulator, Windows.of(rows), 1e-7, Deadline())
    numbers = np.array([k1, k3, k2])
    at = Unknowns.single(numbers, np.eye(1, 3), numbers, exact[:, :3].std(axis=0))
    found = shooting.predict(at, np.arange(3))[0, :, -3:].reshape(-1, 9)
    errors = np.abs(found - exact[:, 3:]).max(axis=0) / np.abs(exact[:, 3:]).max(axis=0)
    assert errors.max() < 1e-4
