"""Whole fits of models that are more than equations, against SciPy and closed forms."""

import runpy

import numpy as np
import pytest
from scipy.optimize import brentq, curve_fit, least_squares, minimize
from scipy.stats import norm
from scipy.stats import t as student

import jsindy_cli
from tests.core.known_systems import dosed_runs, integrate, noisy

HOURS = np.array([0.5, 1, 2, 3, 5, 8, 11, 13, 14, 17, 22, 30, 40])
VOLUMES = np.array([20.0, 30.0, 45.0])
DRUG = {
    "equations": {"gut": "-ka*gut", "blood": "ka*gut - CL*blood/V"},
    "observe": {"level": "blood/V"},
    "initial": {"gut": 0, "blood": 0},
    "events": [{"add": {"gut": "dose"}}],
    "parameters": {"ka": {"guess": 1}, "V": {"per": "run", "min": 0}},
}
DECAY = {"equations": {"x": "-k*x"}, "initial": {"x": "first"}}


def fit(data, known=None, **keys):
    return jsindy_cli.fit(data, known=known, **{"forecast": 0, "plots": False} | keys)


def found(result, key="value"):
    return {name: entry[key] for name, entry in result.parameters.items()}


def codes(result):
    return {notice.code for notice in result.warnings}


def level(time, ka, clearance, volume, doses=((0, 100), (12, 50))):
    ke, (at, amounts) = clearance / volume, np.transpose(doses)
    since = np.maximum(np.asarray(time)[:, None] - at, 0)
    return ka / (ka - ke) * (np.exp(-ke * since) - np.exp(-ka * since)) @ amounts / volume


def levels(_, ka, clearance, *volumes):
    return np.concatenate([level(HOURS, ka, clearance, volume) for volume in volumes])


@pytest.fixture(scope="module")
def readings():
    return noisy(levels(None, 1.1, 3, *VOLUMES), 0.04)


@pytest.fixture(scope="module")
def drug(readings):
    blank = [np.nan] * len(HOURS)
    runs = [
        {"t": [0, 12, *HOURS], "dose": [100, 50, *blank], "level": [np.nan, np.nan, *values]}
        for values in readings.reshape(3, -1)
    ]
    return fit(runs, DRUG, noise={"auto": False})


def test_doses_and_a_volume_for_each_run_give_scipys_values_and_errors(drug, readings):
    best, covariance = curve_fit(levels, None, readings, [1.1, 3, *VOLUMES])
    assert list(drug.parameters) == ["ka", "CL", "V[table 1]", "V[table 2]", "V[table 3]"]
    np.testing.assert_allclose(list(found(drug).values()), best, rtol=1e-3)
    errors = list(found(drug, "std_error").values())
    np.testing.assert_allclose(errors, np.sqrt(covariance.diagonal()), rtol=0.03)
    assert (drug.states, drug.observe, drug.check["verdict"]) == (
        ("gut", "blood"),
        {"level": "blood/V"},
        "explains",
    )


def test_the_estimate_and_the_forecast_follow_the_closed_form(drug):
    ka, clearance, *volumes = found(drug).values()
    time = np.linspace(0, 40, 173)
    expected = level(time, ka, clearance, volumes[1])
    np.testing.assert_allclose(drug.state(time, run=1)[:, 1] / volumes[1], expected, atol=1e-4)
    assert drug.state([11.999, 12], run=1)[:, 0] == pytest.approx([0, 50], abs=0.01)
    ahead = drug.forecast(10, dt=1)
    np.testing.assert_allclose(
        ahead["level"], level(ahead.time, ka, clearance, volumes[2]), rtol=1e-4
    )
    assert (ahead.lower[:, 2] < ahead["level"]).all() and (ahead["level"] < ahead.upper[:, 2]).all()


@pytest.mark.parametrize("doses", [[(0, 30), (8, 30), (16, 90)], [(0, 70)]])
def test_another_dosing_table_drives_the_model_and_its_export(drug, doses, tmp_path):
    ka, clearance, *volumes = found(drug).values()
    table = dict(zip(("t", "dose"), np.transpose(doses), strict=True))
    drug.save(tmp_path, plots=False)
    run = jsindy_cli.load(tmp_path).simulate(table, horizon=30, dt=0.5)
    np.testing.assert_allclose(
        run["level"], level(run.time, ka, clearance, np.median(volumes), doses), atol=1e-7
    )

    np.savetxt(path := tmp_path / "doses.csv", doses, delimiter=",", header="t,dose")
    assert drug.simulate(path, horizon=30, dt=0.5).time == pytest.approx(np.arange(61) / 2)

    model = runpy.run_path(str(tmp_path / "model.py"))
    states = model["solve"](run.time, table=[(at, {"dose": amount}) for at, amount in doses])
    exported = [
        model["observe"](t, state)["level"] for t, state in zip(run.time, states, strict=True)
    ]
    np.testing.assert_allclose(
        exported, level(run.time, ka, clearance, volumes[0], doses), atol=1e-6
    )


def test_the_fit_the_simulation_and_the_export_all_stop_at_a_brief_pulse(tmp_path):
    def exact(time, k, rate):
        since = np.maximum(time[:, None] - [7.3, 7.301], 0)
        return rate * (1 - np.exp(-k * since)) / k @ [1, -1] + np.exp(-k * time)

    time = np.arange(0.0, 30, 2)
    known = {"equations": {"x": "rate*(heaviside(t - 7.3) - heaviside(t - 7.301)) - k*x"}}
    result = fit({"t": time, "x": exact(time, 0.2, 3000)}, known)
    assert found(result) == pytest.approx({"k": 0.2, "rate": 3000}, rel=1e-4)
    run = result.simulate(dt=3)
    np.testing.assert_allclose(run["x"], exact(run.time, 0.2, 3000), rtol=1e-3)
    result.save(tmp_path, plots=False)
    exported = runpy.run_path(str(tmp_path / "model.py"))["solve"](time)
    np.testing.assert_allclose(exported[:, 0], exact(time, 0.2, 3000), rtol=1e-3)


@pytest.mark.parametrize("seed", range(2))
def test_parameters_with_no_bound_may_all_be_negative(seed):
    time = np.linspace(0, 4, 30)
    known = {"equations": {"a": "k*a + c"}, "observe": {"x": "gain*a"}, "initial": {"a": 1}}
    values = noisy(-2 * (-1.5 + 2.5 * np.exp(-0.8 * time)), 0.02, seed)
    expected = {"k": -0.8, "c": -1.2, "gain": -2}
    assert found(fit({"t": time, "x": values}, known)) == pytest.approx(expected, rel=0.05)


def test_readings_under_a_limit_give_the_censored_maximum_likelihood():
    time = np.linspace(0, 10, 200)
    values = noisy(3 * np.exp(-0.4 * time), 0.15)
    cells = [f"{value:.17g}" if value > 0.5 else "<0.5" for value in values]

    def loss(z):
        curve, sd = z[1] * np.exp(-z[0] * time), np.exp(z[2])
        return -np.where(
            values > 0.5, norm.logpdf(values, curve, sd), norm.logcdf(0.5, curve, sd)
        ).sum()

    best = minimize(loss, [0.4, 3, -2], method="Nelder-Mead", tol=1e-9).x
    result = fit({"t": time, "x": cells}, DECAY, noise={"auto": False})
    assert found(result) == pytest.approx({"k": best[0], "first": best[1]}, rel=2e-3)
    assert result.noise_sd["x"] == pytest.approx(np.exp(best[2]), rel=0.03)
    assert result.check["verdict"] == "explains"


def test_a_prior_is_weighed_against_the_data_as_bayes_would():
    time = np.linspace(0, 3, 12)
    values = noisy(3 * np.exp(-0.4 * time), 0.2)
    known = DECAY | {"parameters": {"k": {"prior": [0.5, 0.03]}}}
    result = fit({"t": time, "x": values}, known, noise={"sigma": 0.2})
    best = least_squares(
        lambda z: np.append((z[1] * np.exp(-z[0] * time) - values) / 0.2, (z[0] - 0.5) / 0.03),
        [0.4, 3],
    )
    errors = np.sqrt(np.linalg.inv(best.jac.T @ best.jac).diagonal())
    assert list(found(result).values()) == pytest.approx(best.x, rel=2e-3)
    assert list(found(result, "std_error").values()) == pytest.approx(errors, rel=0.02)


def test_a_parameter_on_its_bound_is_named_and_a_fixed_one_stays():
    time = np.linspace(0, 6, 30)
    known = DECAY | {"parameters": {"k": {"max": 0.3}, "first": {"value": 3}}}
    result = fit({"t": time, "x": noisy(3 * np.exp(-0.4 * time), 0.05)}, known)
    assert found(result) == {"k": 0.3, "first": 3}
    assert "k rests on its max of 0.3" in next(
        w.message for w in result.warnings if w.code == "at_bound"
    )


@pytest.mark.parametrize("rate", [1.6, 9.0])
def test_a_skewed_or_one_sided_interval_is_that_of_the_profile(rate):
    time = np.arange(16.0)
    values = 3 * np.exp(-rate * time) + 0.2 * np.resize([1, -1, -1, 1], 16) * (time > 1)
    result = fit({"t": time, "x": values}, DECAY, noise={"sigma": 0.25})

    def squares(k):
        shape = np.exp(-k * time)
        return (values @ values - (values @ shape) ** 2 / (shape @ shape)) / 0.25**2

    best = found(result)["k"]

    def excess(k):
        return squares(k) - squares(best) - student.ppf(0.975, 14) ** 2

    low, high = result.parameters["k"]["interval"]
    assert low == pytest.approx(brentq(excess, 0.1, best), rel=0.03)
    assert high == (pytest.approx(brentq(excess, best, 20), rel=0.05) if excess(20) > 0 else None)
    assert ("at_bound" in codes(result)) == (high is None)


@pytest.mark.parametrize("stated", [{}, {"parameters": {"ke": {"min": 0, "max": 50}}}])
@pytest.mark.parametrize("guess", [{}, {"ka": 2, "ke": 0.1}, {"ka": 0.1, "ke": 2}])
def test_absorption_and_elimination_are_given_both_ways_round(guess, stated):
    known = {
        "equations": {"gut": "-ka*gut", "blood": "ka*gut - ke*blood"},
        "observe": {"level": "blood/V"},
        "start": 0,
        "initial": {"gut": 100, "blood": 0},
    } | stated
    known |= {"guess": guess} if guess else {}
    result = fit({"t": HOURS, "level": noisy(level(HOURS, 1.1, 3, 20, [(0, 100)]), 0.05)}, known)
    ka, ke, volume = map(found(result).get, ("ka", "ke", "V"))
    is_slow = guess.get("ka") == 0.1
    assert (ka, ke) == pytest.approx((0.15, 1.1) if is_slow else (1.1, 0.15), rel=0.1)
    assert result.twins == [pytest.approx({"ka": ke, "ke": ka, "V": volume * ke / ka}, rel=0.01)]
    assert "twin_solution" in codes(result)


@pytest.mark.long
def test_equations_of_different_orders_are_searched_together():
    time = np.linspace(0, 15, 200)
    truth = integrate(
        lambda _, z: [z[2], 1 - 2 * z[1] - z[0] ** 2, z[1] - 4 * z[0]], [1, 0, 0], time
    )
    data = dict(zip("txi", [time, *noisy(truth[:, :2], 0.01).T], strict=True))
    known = {
        "equations": {"x''": "i - k*x", "i'": "1 - r*i + ..."},
        "search": {"i": {"variables": ["x"]}},
    }
    result = fit(data, known)
    assert (result.orders, result.order, result.states) == ({"x": 2, "i": 1}, 2, ("x", "i"))
    assert result.equations["x"] == pytest.approx({"x": -4, "i": 1}, rel=0.01)
    assert result.equations["i"] == pytest.approx({"1": 1, "i": -2, "x^2": -1}, rel=0.03)
    np.testing.assert_allclose(
        result.simulate(x0=[1, 0, 0], dt=time[1]).values, truth[:, :2], atol=0.02
    )


@pytest.fixture(scope="module")
def logistic(tmp_path_factory):
    path = tmp_path_factory.mktemp("logistic") / "logistic.yaml"
    path.write_text("equations: {x: 1.8*x*(1 - x(t - 1))}\nx0: [0.3]\ndt: 0.1\nhorizon: 24\n")
    return jsindy_cli.simulate(path, noise={"ratio": 0.02})


@pytest.mark.slow
def test_a_delay_is_discovered_and_carried_into_the_forecast_and_the_export(logistic, tmp_path):
    data = {"t": logistic.time[:200], "x": logistic["x"][:200]}
    result = fit(data, library={"delays": "auto"})
    assert result.equations["x"] == pytest.approx({"x": 1.8, "x*x(t - tau)": -1.8}, rel=0.03)
    assert found(result) == pytest.approx({"tau": 1}, rel=0.03)
    assert "dependent_terms" not in codes(result)
    np.testing.assert_allclose(result.state(data["t"]), logistic.truth[:200], atol=0.06)
    np.testing.assert_allclose(result.forecast(4, dt=0.1).values, logistic.truth[199:], atol=0.08)
    assert result.simulate(data).metrics["rmse"]["x"] < 0.05
    result.save(tmp_path, plots=False)
    model, run = runpy.run_path(str(tmp_path / "model.py")), result.simulate(dt=0.1)
    later = run.time > model["SPAN"][0] - 1e-9
    np.testing.assert_allclose(model["solve"](run.time[later]), run.values[later], atol=2e-3)


@pytest.mark.slow
def test_data_with_no_delay_get_none():
    time = np.linspace(0, 12, 120)
    growth = integrate(lambda _, x: 0.8 * x - 0.1 * x**2, [0.2], time)[:, 0]
    result = fit({"t": time, "x": noisy(growth, 0.05)}, library={"delays": "auto"})
    assert (result.equations["x"].keys(), result.parameters) == ({"x", "x^2"}, {})


@pytest.mark.long
def test_a_decay_gets_no_delay_though_one_would_fit_as_well():
    time = np.linspace(0, 10, 120)
    for seed in range(4):
        readings = np.random.default_rng(seed).normal(5 * np.exp(-0.4 * time), 0.03)
        result = fit({"t": time, "x": readings}, library={"delays": "auto"})
        assert result.equations["x"] == pytest.approx({"x": -0.4}, rel=0.02)
        assert not result.parameters


@pytest.mark.long
def test_a_delay_is_found_in_a_transient_that_a_long_polynomial_could_follow():
    def source(t):
        return 4 / (1 + 79 * np.exp(-1.6 * np.maximum(t, 0)))

    time, messages = np.linspace(0, 12, 240), []
    product = integrate(lambda t, y: 0.9 * source(t - 1.5) - 0.7 * y, [3.0], time)[:, 0]
    for seed in range(2):
        x, y = np.random.default_rng(seed).normal([source(time), product], 0.02)
        result = fit({"t": time, "x": x, "y": y}, library={"delays": "auto"})
        assert result.equations["y"] == pytest.approx({"x(t - tau)": 0.9, "y": -0.7}, rel=0.05)
        assert found(result) == pytest.approx({"tau": 1.5}, rel=0.05)
        messages += [notice.message for notice in result.warnings]
    assert any("A model with no delay also" in message for message in messages)


REFERENCE = {
    "repeated_doses": (
        0.03,
        {"ka": 1.19, "CL": 2.456, "V[1]": 18.2, "V[2]": 23.9, "V[3]": 20.3, "V[4]": 31.9},
    ),
    "sensor_gain": (0.01, {"k": 0.303, "gain": 2.392, "offset": 0.356}),
    "dead_time": (0.02, {"K": 2, "T": 6, "L": 3.31}),
    "delayed_feedback": (0.05, {"a": 0.2, "b": 0.1, "n": 10, "tau": 17}),
    "motor": (0.01, {"k": 8, "c": 0.6, "r": 10}),
    "switch_time": (0.02, {"k": 0.149, "q": 2.99, "on": 17.32}),
}


@pytest.mark.long
@pytest.mark.parametrize("name", REFERENCE)
def test_the_reference_cases(shared_data, name):
    path, (tolerance, expected) = shared_data / "cases" / name, REFERENCE[name]
    keys = {"inputs": ["u"], "inputs_between": "hold"} if name == "dead_time" else {}
    result = fit(path.with_suffix(".csv"), path.with_suffix(".yaml"), **keys)
    assert found(result) == pytest.approx(expected, rel=tolerance)
    assert result.check["verdict"] == "explains"


@pytest.mark.slow
def test_stat5_reaches_the_published_optimum_and_names_what_is_one_sided(shared_data):
    result = fit(shared_data / "real/stat5.csv", shared_data / "real/stat5.yaml")
    ratios = np.divide(list(result.check["rmse"].values()), [3.85, 6.59, 3.15])
    assert np.exp(np.log(ratios).mean()) < 1.05
    message = next(notice.message for notice in result.warnings if notice.code == "at_bound")
    assert "in_same is bounded only from below" in message
    assert "out_mixed is bounded only from above" in message


@pytest.mark.slow
def test_a_missing_term_is_found_through_doses_and_a_sensor():
    runs = dosed_runs()
    known = DRUG | {
        "equations": {"gut": "-ka*gut", "blood": "ka*gut - ke*blood + ..."},
        "observe": {"signal": "top*blood/(half + blood)"},
        "parameters": {},
    }
    expected = {"gut": 1.1, "blood": -0.1, "blood^2": -0.04}
    side = fit(runs, known).equations["blood"]
    assert side == pytest.approx(expected, rel=0.15), side
