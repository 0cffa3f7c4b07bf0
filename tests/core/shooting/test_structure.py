"""Events, sensors, delays, bounds and priors in the batched integrator, against closed forms."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares, lsq_linear
from scipy.special import factorial

from jsindy_cli.api.arguments import config_and_frame
from jsindy_cli.core.integrate.simulator import Simulator
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.shooting.correlation import Correlation
from jsindy_cli.core.shooting.errors import Errors
from jsindy_cli.core.shooting.least_squares import minimise
from jsindy_cli.core.shooting.problem import ShootingProblem, Unknowns
from jsindy_cli.core.shooting.solver import ShootingSolver
from jsindy_cli.core.shooting.windows import Windows
from jsindy_cli.core.types.deadline import Deadline
from jsindy_cli.core.types.settings import Settings
from jsindy_cli.equations.operations import FUNCTIONS
from jsindy_cli.runs.problem import prepare

TIME = np.linspace(0, 6, 25)


def shooting(known, data=None, **keys):
    data = {"t": TIME, "x": np.cos(TIME)} | (data or {})
    case = prepare(*config_and_frame(data, None, {"known": known, **keys}))
    simulator = Simulator(case.observations, case.spec)
    return ShootingProblem(simulator, Windows.of(case.observations), 1e-9, Deadline())


def point(problem, values, starts=((0.0,),)):
    numbers = np.array([values[name] for name in problem.simulator.spec.parameters], float)
    starts = np.array(starts, float)
    return Unknowns.single(numbers, starts, np.ones(len(numbers)), np.ones(starts.shape[1]))


def assert_matches(problem, values, exact, starts=((0.0,),), atol=1e-6):
    """The readings, and their derivatives by each parameter."""
    names = problem.simulator.spec.parameters
    at = point(problem, values, starts)
    found = problem.predict(at, np.arange(len(names)))[0]
    np.testing.assert_allclose(found[:, 0], exact(**values), atol=atol)
    for name, column, unit in zip(names, found.T[-len(names) :], at.number_units[0], strict=True):
        up, down = (exact(**values | {name: values[name] + h}) for h in (1e-6, -1e-6))
        np.testing.assert_allclose(column / unit, (up - down) / 2e-6, atol=30 * atol, err_msg=name)


def pulses(k, times, amounts):
    since = TIME[:, None] - times
    return ((since > -1e-12) * np.exp(-k * since) * amounts).sum(axis=1)


@settings(max_examples=15)
@given(st.integers(1, 400), st.floats(0.2, 3))
def test_repeated_events_at_an_unknown_time_and_amount(hundredths, amount):
    events = [{"at": "first", "every": 1.5, "times": 3, "add": {"x": "2*amount"}}]
    problem = shooting({"equations": {"x": "-k*x"}, "initial": {"x": "level"}, "events": events})

    def exact(k, level, first, amount):
        return level * np.exp(-k * TIME) + pulses(k, first + 1.5 * np.arange(3), 2 * amount)

    values = {"k": 0.7, "level": 1.3, "first": hundredths / 100 + 0.003, "amount": amount}
    assert_matches(problem, values, exact)


def test_at_one_time_initial_comes_first_then_the_events_in_order_and_then_the_reading():
    doses = np.where(np.isin(TIME, [0, 3]), 2.0, np.nan)
    events = [{"at": 3, "set": {"x": "level"}}, {"add": {"x": "dose"}}]
    known = {"equations": {"x": "-k*x"}, "initial": {"x": "level"}, "events": events}

    def exact(k, level):
        return (level + 2) * np.exp(-k * np.where(TIME < 3, TIME, TIME - 3))

    assert_matches(shooting(known, {"dose": doses}), {"k": 0.7, "level": 1.0}, exact)


def test_a_run_may_start_before_its_first_sample_and_be_read_by_a_nonlinear_sensor():
    known = {
        "equations": {"a": "-k*a"},
        "observe": {"x": "top*a/(1 + a) + 0.1*t"},
        "start": -2,
        "initial": {"a": 5},
    }

    def exact(k, top):
        amount = 5 * np.exp(-k * (TIME + 2))
        return top * amount / (1 + amount) + 0.1 * TIME

    assert_matches(shooting(known), {"k": 0.4, "top": 3.0}, exact)


@pytest.mark.parametrize("lag", [0.9, 2.13, 0.004])
def test_a_delayed_state_follows_the_method_of_steps(lag):
    def exact(k, lag):
        """For x' = -k x(t - lag), from a history of 1."""
        n = np.arange(60)
        return (np.maximum(TIME[:, None] - (n - 1) * lag, 0) ** n * (-k) ** n / factorial(n)).sum(1)

    problem = shooting({"equations": {"x": "-k*x(t - lag)"}, "initial": {"x": 1}})
    assert_matches(problem, {"k": 0.8, "lag": lag}, exact, atol=1e-6 if lag > 0.1 else 1e-4)


def test_a_held_input_arrives_late_by_any_part_of_a_sample():
    drive = 1.0 * (TIME >= 1) - 3.0 * (TIME >= 2.5)
    known = {"equations": {"x": "u(t - lag) - k*x"}, "initial": {"x": 0}}
    problem = shooting(known, {"u": drive}, inputs=["u"], inputs_between="hold")

    def exact(k, lag):
        since = np.maximum(TIME[:, None] - lag - np.array([1, 2.5]), 0)
        return (1 - np.exp(-k * since)) / k @ [1, -3]

    assert_matches(problem, {"k": 0.6, "lag": 1.37}, exact)


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_bounds_and_a_prior_give_scipys_bounded_least_squares(seed):
    random = np.random.default_rng(seed)
    design = np.column_stack([TIME, TIME**2 / 2])
    values = design @ random.normal(size=2) + random.normal(size=len(TIME))
    parameters = {"a": {"min": -0.5, "max": 0.5}, "b": {"min": -0.2, "prior": [1.0, 0.05]}}
    known = {"equations": {"x": "a + b*t"}, "initial": {"x": 0}, "parameters": parameters}
    problem = shooting(known, {"x": values})
    first = point(problem, {"a": 0.1, "b": 0.1})
    found = minimise(problem, first, np.arange(2), np.ones(len(TIME)), 100, 1e-13)
    rows, targets = np.vstack([design, [0, 20]]), np.append(values, 20)
    expected = lsq_linear(rows, targets, ([-0.5, -0.2], [0.5, np.inf]), "bvls")
    np.testing.assert_allclose(found.points.numbers[0], expected.x, atol=1e-4)


@pytest.mark.parametrize(("first", "floor"), [(-1.0, 0.0), (1.0, 0.05)])
def test_a_number_that_moves_by_factors_goes_downhill_and_may_cross_zero(first, floor):
    problem = shooting(
        {"equations": {"x": "a + b*t"}, "initial": {"x": 0}}, {"x": TIME**2 - 3 * TIME}
    )
    start = replace(point(problem, {"a": first, "b": 1}), number_floors=np.full((1, 2), floor))
    found = minimise(problem, start, np.arange(2), np.ones(len(TIME)), 50, 1e-12)
    np.testing.assert_allclose(found.points.numbers[0], [-3, 2], atol=1e-4)


@pytest.mark.parametrize(
    "pulse",
    ["heaviside(t - on) - heaviside(t - on - long)", "heaviside(long^2/4 - (t - on - long/2)^2)"],
)
@pytest.mark.parametrize("on", [1.1, 2.0 - 1e-4])
def test_a_brief_pulse_between_samples_counts_in_full(pulse, on):
    problem = shooting({"equations": {"x": f"500*({pulse}) - k*x"}, "initial": {"x": 0}})

    def exact(k, on, long):
        since = np.maximum(TIME[:, None] - [on, on + long], 0)
        return 500 * (1 - np.exp(-k * since)) / k @ [1, -1]

    assert_matches(problem, {"k": 0.6, "on": on, "long": 0.002}, exact)


def test_a_dose_at_an_unknown_time_reaches_a_delayed_state():
    known = {
        "equations": {"a": "-k*a", "x": "a(t - lag)"},
        "initial": {"a": 0, "x": 0},
        "events": [{"at": "first", "add": {"a": 2}}],
    }

    def exact(k, lag, first):
        return 2 * (1 - np.exp(-k * np.maximum(TIME - first - lag, 0))) / k

    assert_matches(shooting(known), {"k": 0.8, "lag": 1.31, "first": 0.6}, exact, [[0, 0]])


def test_an_event_on_a_condition_reaches_a_delayed_state():
    known = {
        "equations": {"a": "-k*a", "x": "a(t - lag)"},
        "initial": {"a": 2, "x": 0},
        "events": [{"when": "a < level", "add": {"a": "dose"}}],
    }

    def exact(k, lag, level, dose):
        since, period = np.maximum(TIME - lag, 0), np.log(1 + dose / level) / k
        doses, phase = np.divmod(since - np.log(2 / level) / k + period, period)
        left = np.where(doses > 0, (level + dose) * np.exp(-k * phase), 2 * np.exp(-k * since))
        return 2 * np.minimum(TIME, lag) + (2 + dose * np.maximum(doses, 0) - left) / k

    values = {"k": 0.8, "lag": 1.31, "level": 0.9, "dose": 1.4}
    assert_matches(shooting(known), values, exact, [[0, 0]])


def test_the_windows_of_a_run_share_its_parameter_as_a_dense_solve_has_it():
    known = {"equations": {"x": "c - k*x"}, "parameters": {"k": {"per": "run", "prior": [1, 2]}}}
    random = np.random.default_rng(0)
    tables = [
        {"t": TIME, "x": 2 + np.exp(-k * TIME) + random.normal(0, 0.05, 25)} for k in (0.5, 2)
    ]
    case = prepare(*config_and_frame(tables, None, {"known": known}))
    rows, windows = case.observations, Windows.of(case.observations, 2)
    problem = ShootingProblem(Simulator(rows, case.spec), windows, 1e-10, Deadline())

    def misses(z):
        c, k, start = z[0], z[1:3][rows.run], z[3:][windows.of_row]
        decay = np.exp(-k * (rows.time - windows.first[windows.of_row]))
        return np.append((c / k + (start - c / k) * decay - rows.value) / 0.05, (z[1:3] - 1) / 2)

    best = least_squares(misses, np.append([2, 1, 1], np.full(6, 2.0)), xtol=1e-14, ftol=1e-14)
    noise, first = Noise.even(rows, np.array([0.05])), point(problem, {"c": 2}, [[2, 1]] * 6)
    found = ShootingSolver(Settings()).solve(problem, first, np.ones(1, bool), noise, nats=1e-9)
    np.testing.assert_allclose(found.starts.T, [best.x[3:], best.x[1:3][windows.run]], rtol=1e-4)

    covariance = np.linalg.inv(best.jac.T @ best.jac)
    errors = Errors(found, Correlation.none(found))
    slopes = np.tile(np.eye(2, 3), (6, 1, 1))
    variances = errors.covariances(slopes, np.arange(6))[0].diagonal(axis1=1, axis2=2)
    expected = covariance.diagonal()[3:], covariance.diagonal()[1:3][windows.run]
    np.testing.assert_allclose(variances.T, expected, rtol=0.01)


def test_many_distinct_events_and_every_function_compile_and_agree_with_scipy():
    times = np.linspace(0.11, 5.9, 100)
    events = [{"at": float(at), "add": {"x": float(at) / 50}} for at in times]
    rate = " + ".join(
        f"{name}({1.5 * name.endswith(('acosh', 'arccosh'))} + x^2/(2 + x^2) + 0.1)"
        for name in FUNCTIONS
    )
    known = {"equations": {"x": f"0.01*({rate}) - k*x"}, "initial": {"x": 1}, "events": events}
    problem = shooting(known)
    field = problem.simulator.field

    def exact(k):
        def rates(t, x):
            return field.evaluate(field.known, np.append(x, t), [k])

        edges, x, found = np.union1d(times, TIME), np.ones(1), [1.0]
        for first, last in pairwise(edges):
            x = solve_ivp(rates, (first, last), x, rtol=1e-12, atol=1e-12).y[:, -1]
            x = x + last / 50 * (last in times)
            found += list(x) * (last in TIME)
        return np.array(found)

    assert_matches(problem, {"k": 0.7}, exact)
