"""Features of the model language together, and under a search. The data come from SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import lsim

import jsindy_cli
from tests.core.known_systems import noisy

TIME = np.linspace(0, 12, 61)


def fit(data, known=None, **keys):
    return jsindy_cli.fit(data, known=known, forecast=0, plots=False, **keys)


def values(result):
    return {name: entry["value"] for name, entry in result.parameters.items()}


def solved(rate, start, time=TIME):
    return solve_ivp(rate, time[[0, -1]], [start], t_eval=time, max_step=0.02, rtol=1e-9).y[0]


def by_steps(rate, start, lag, low=-np.inf):
    """x' = rate(x, x(t - lag)) from a past that stands still. x gains 1 when it falls to `low`."""
    pieces, now, state = [], 0.0, start

    def past(t):
        return next((piece(t)[0] for piece in reversed(pieces) if piece.t_min <= t), start)

    def above(_, x):
        return x[0] - low

    above.terminal, above.direction = True, -1
    while now < TIME[-1]:
        found = solve_ivp(
            lambda t, x: rate(x, past(t - lag)), (now, now + lag), [state], dense_output=True,
            events=above if low > -np.inf else None, rtol=1e-9, atol=1e-9, max_step=0.02,
        )  # fmt: skip
        pieces.append(found.sol)
        now, state = found.t[-1], found.y[0, -1] + found.status
    return np.array([past(t) for t in TIME])


@pytest.mark.long
@pytest.mark.parametrize("unit", [1.0, 1e-4])
def test_a_saturating_loss_is_found_beside_infusions(unit):
    runs = []
    for seed, dose in enumerate((3.0, 12.0)):
        level = solved(lambda t, c, dose=dose: dose / 1.5 * (t < 1.5) - 3 * c / (2 + c), 0.5)
        doses = np.where(TIME == 0, dose * unit, np.nan)
        runs.append({"t": TIME, "c": unit * noisy(level, 0.02, seed), "dose": doses})
    result = fit(runs, {"events": [{"add": {"c": "dose"}, "over": 1.5}]})
    assert result.equations["c"] == pytest.approx({"c/(K1 + c)": -3 * unit}, rel=0.05)
    assert values(result) == pytest.approx({"K1": 2 * unit}, rel=0.1)


@pytest.mark.long
def test_a_search_estimates_a_stated_noise_too():
    level = noisy(solved(lambda _, x: 0.8 * x - 0.1 * x**2, 0.2), 0.05)
    known = {"equations": {"x": "..."}, "observe": {"level": {"value": "x", "sd": "size"}}}
    result = fit({"t": TIME, "level": level}, known)
    assert result.equations["x"] == pytest.approx({"x": 0.8, "x^2": -0.1}, rel=0.05)
    assert values(result) == pytest.approx({"size": 0.05}, rel=0.3)


@pytest.mark.slow
def test_a_constant_is_found_beside_a_step():
    level = solved(lambda t, x: 1 + 2 * (t > 5.3) - 0.5 * x, 7)
    known = {"equations": {"x": "size*heaviside(t - 5.3) + ..."}}
    result = fit({"t": TIME, "x": noisy(level, 0.02)}, known)
    assert result.check["verdict"] == "explains"
    assert values(result) == pytest.approx({"size": 2}, rel=0.03)
    assert len(result.equations["x"]) == 3
    assert result.equations["x"]["x"] == pytest.approx(-0.5, rel=0.03)


@pytest.mark.slow
def test_a_fit_that_starts_from_rest_can_be_run_on_its_data():
    drive = 1.0 + (TIME >= 2)
    level = solved(lambda t, x: 2 * (1 + (t >= 2)) - 0.5 * x**2, 2.0)
    data = {"t": TIME, "u": drive, "x": noisy(level, 0.01)}
    known = {"equations": {"x": "a*u - b*x^2"}, "initial": "steady"}
    result = fit(data, known, inputs=["u"], inputs_between="hold")
    np.testing.assert_allclose(result.simulate(data)["x"], level, atol=0.02)


@pytest.mark.long
def test_each_run_reports_its_own_parameter_beside_a_delay():
    gains = 0.7, 1.0
    runs = [by_steps(lambda _, late, gain=gain: -gain * late, 2.0, 1.2) for gain in gains]
    known = {"equations": {"x": "-k*x(t - 1.2)"}, "parameters": {"k": {"per": "run"}}}
    result = fit([{"t": TIME, "x": noisy(x, 0.005, seed)} for seed, x in enumerate(runs)], known)
    assert list(values(result).values()) == pytest.approx(gains, rel=0.03)


@pytest.mark.long
def test_a_delay_is_estimated_beside_an_event_on_a_condition():
    level = by_steps(lambda _, late: [-0.25 * late], 2.0, 0.9, low=0.6)
    known = {"equations": {"x": "-k*x(t - tau)"}, "events": [{"when": "x < 0.6", "add": {"x": 1}}]}
    result = fit({"t": TIME, "x": noisy(level, 0.003)}, known, time_limit=60)
    assert values(result) == pytest.approx({"k": 0.25, "tau": 0.9}, rel=0.1)
    assert "time_limit" not in {notice.code for notice in result.warnings}


@pytest.mark.long
def test_a_state_less_its_delayed_self_is_not_taken_for_its_own_derivative():
    level = by_steps(lambda x, late: 0.3 * x - 0.55 * late, 2.0, 0.9, low=0.6)
    known = {
        "equations": {"x": "g*x - k*x(t - tau)"},
        "events": [{"when": "x < 0.6", "add": {"x": 1}}],
    }
    result = fit({"t": TIME, "x": noisy(level, 0.003)}, known)
    assert values(result) == pytest.approx({"g": 0.3, "k": 0.55, "tau": 0.9}, rel=0.15)


@pytest.mark.long
def test_terms_that_only_the_first_rows_need_are_doubted_where_delays_are_on_offer():
    time = np.linspace(0, 12, 240)
    level = solved(lambda t, y: 4.8 * np.exp(-0.35 * max(t - 1, 0)) - 0.3 * y**2, 0.1, time)
    data = {"t": time, "x": noisy(4 * np.exp(-0.35 * time), 0.02), "y": noisy(level, 0.015, 1)}
    result = fit(data, library={"delays": "auto"})
    is_right = set(result.equations["y"]) == {"x(t - tau)", "y^2"}
    assert is_right or "dependent_terms" in {notice.code for notice in result.warnings}


@pytest.mark.long
def test_hidden_states_are_tried_beside_the_delays_on_offer():
    time, drive = np.arange(0, 120, 0.5), np.repeat(np.random.default_rng(0).uniform(0, 2, 12), 20)
    level = lsim(([2], [12, 8, 1]), np.append(np.zeros(6), drive[:-6]), time, interp=False)[1]
    data = {"t": time, "u": drive, "y": noisy(level, 0.01)}
    result = fit(data, inputs=["u"], library={"delays": [5.0]}, hidden="auto")
    assert result.states == ("y", "h1")
    np.testing.assert_allclose(result.state(time)[:, 0], level, atol=0.03)


@pytest.mark.long
def test_a_poor_guess_of_an_events_time_yields_to_a_break():
    level = 5 * np.exp(-0.4 * TIME) + (TIME > 7.3) * 3 * np.exp(-0.4 * (TIME - 7.3))
    known = {
        "equations": {"x": "..."},
        "events": [{"at": "moment", "set": {"x": 3.27}}],
        "parameters": {"moment": {"guess": 2.5}},
    }
    result = fit({"t": TIME, "x": noisy(level, 0.01)}, known)
    assert result.equations["x"] == pytest.approx({"x": -0.4}, rel=0.02)
    assert values(result) == pytest.approx({"moment": 7.3}, rel=0.02)


@pytest.mark.long
def test_a_law_is_found_where_a_delay_carries_a_jump():
    def source(t, start):
        since = np.subtract.outer(t, [1.5, 5.5, 9.5])
        return start * np.exp(-0.6 * t) + 3 * ((since >= 0) * np.exp(-0.6 * since)).sum(axis=-1)

    def run(x, y):
        def rate(t, y):
            return 0.7 * source(max(t - 0.69, 0), x) - 2.7 * y / (1.3 + y)

        readings = random.normal([source(TIME, x), solved(rate, y)], 0.012)
        return {"t": TIME, "x": readings[0], "y": readings[1]}

    random = np.random.default_rng(0)
    known = {
        "equations": {"x": "...", "y": "k*x(t - tau) + ..."},
        "events": [{"at": 1.5, "every": 4, "add": {"x": 3}}],
    }
    result = fit([run(5, 0.2), run(0.3, 3), run(2.5, 5)], known)
    assert values(result) == pytest.approx({"k": 0.7, "tau": 0.69, "K1": 1.3}, rel=0.08)
    assert sum(map(len, result.equations.values())) == 3
