"""Bands of a fitted model under new conditions, against least squares in closed form."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lsim

import jsindy_cli
from jsindy_cli.runs import posterior
from jsindy_cli.runs.band import _reaches
from jsindy_cli.runs.posterior import standard_normal
from jsindy_cli.store.fit_file import read_fit
from tests.store.same import assert_same

TIME = np.linspace(0, 30, 121)
# Linear in its one parameter and its start, with a slow hidden state behind a sensor.
LAGS = {"equations": {"a": "b - a", "b": "g*u - 0.1*b"}, "observe": {"y": "2*a"}}
KEYS = {"inputs": ["u"], "inputs_between": "hold", "known": LAGS, "noise": {"sigma": 0.2}}
DOSED = {
    "equations": {"c": "-k*c"},
    "observe": {"y": "c/V"},
    "initial": {"c": 0},
    "events": [{"add": {"c": "dose"}}],
}


def design(drive):
    """The sensor's response to the gain, and to each entry of the start."""
    plant = [[-1, 1], [0, -0.1]], [[0], [1]], [[2, 0]], [[0]]
    cases = (drive, [0, 0]), (0 * drive, [1, 0]), (0 * drive, [0, 1])
    return np.transpose([lsim(plant, u, TIME, x0, interp=False)[1] for u, x0 in cases])


def record(seed, start):
    random = np.random.default_rng(seed)
    drive = np.repeat(random.uniform(0, 2, 16), 8)[: len(TIME)]
    truth = design(drive) @ [0.5, *start]
    return {"t": TIME, "u": drive, "y": truth + 0.2 * random.standard_normal(len(TIME))}, truth


@pytest.fixture(scope="module")
def lags():
    return jsindy_cli.fit(record(0, [1, 2])[0], test=record(1, [12, -4])[0], plots=False, **KEYS)


@given(st.integers(1, 20), st.floats(0.01, 1.0), st.integers(0, 99))
def test_few_draws_give_the_quantiles_of_any_rising_function_of_a_score(size, bend, seed):
    direction = np.random.default_rng(seed).standard_normal(size)
    scores = standard_normal(size) @ direction / np.linalg.norm(direction)
    linear = _reaches(3 * scores[:, None], standard_normal(size))
    np.testing.assert_allclose(linear, 3 * 1.959964, rtol=1e-5)
    (below,), (above,) = _reaches(np.expm1(bend * scores)[:, None], standard_normal(size))
    assert below == pytest.approx(-np.expm1(-1.96 * bend), rel=0.25)
    assert above == pytest.approx(np.expm1(1.96 * bend), rel=0.35)


def test_the_band_of_a_sensor_under_a_new_input_is_that_of_least_squares(lags):
    old, new = (design(record(seed, [0, 0])[0]["u"]) for seed in (0, 2))
    run = lags.simulate({"t": TIME, "u": record(2, [0, 0])[0]["u"]}, band=True)
    variance = np.einsum("ti,ij,tj->t", new, 0.2**2 * np.linalg.inv(old.T @ old), new)
    assert run.columns == ("a", "b", "y")
    for reach in run.upper[:, 2] - run["y"], run["y"] - run.lower[:, 2]:
        np.testing.assert_allclose(reach, 1.98 * np.sqrt(variance), rtol=0.15)


def test_the_delta_method_of_a_long_record_gives_the_same_band(lags, monkeypatch):
    drawn = lags.simulate(band=True)
    monkeypatch.setattr(posterior, "_MOST_WORK", 0.0)
    monkeypatch.setattr(posterior.Posterior, "is_curved", True)
    narrowed = lags.simulate(band=True)
    np.testing.assert_allclose(
        narrowed.upper - narrowed.lower, drawn.upper - drawn.lower, rtol=0.01
    )


def test_a_stated_start_is_certain_and_no_band_is_made_unasked(lags):
    run = lags.simulate(x0=[1, 1], band=True)
    np.testing.assert_allclose([run.lower[0], run.upper[0]], [[1, 1, 2]] * 2, atol=1e-6)
    assert (run.upper[-1] > run.lower[-1]).all()
    assert lags.simulate().lower is None


def test_a_test_record_is_predicted_at_its_noise_from_a_hidden_start_far_from_the_fits(lags):
    assert lags.hidden == ("a", "b")
    assert lags.check["test"]["rmse"]["y"] == pytest.approx(0.2, rel=0.25)
    assert "Test record (RMS error): y" in repr(lags)
    alone = jsindy_cli.fit(record(0, [1, 2])[0], plots=False, **KEYS)
    assert (alone.parameters, alone.check["test"]) == (lags.parameters, None)


def test_the_test_record_is_stored_and_drawn(lags, tmp_path):
    lags.save(tmp_path)
    assert_same(read_fit(tmp_path).test, lags._stored.test)
    assert jsindy_cli.load(tmp_path).check == lags.check


def test_a_record_of_another_system_is_warned_of_and_a_noisier_one_is_not():
    other, truth = record(1, [1, 2])
    changes = {"u": 3 * other["u"]}, {"y": truth + 5 * (other["y"] - truth)}
    for change, is_poor in zip(changes, (True, False), strict=True):
        result = jsindy_cli.fit(record(0, [1, 2])[0], test=other | change, plots=False, **KEYS)
        assert ("poor_prediction" in [notice.code for notice in result.warnings]) == is_poor


@pytest.mark.parametrize(
    ("test", "cause"),
    [
        ("absent.csv", "test: .*absent.csv"),
        ({"t": TIME, "y": TIME}, 'test: .*no column "u"'),
        ({"t": TIME, "u": TIME, "z": np.sin(TIME)}, "test: It has z, and none of"),
        (np.ones((9, 2)), "test must have named columns"),
    ],
)
def test_a_bad_test_record_stops_the_fit_before_it_begins(test, cause):
    with pytest.raises(jsindy_cli.InputError, match=cause):
        jsindy_cli.fit(record(0, [1, 2])[0], test=test, progress=pytest.fail, **KEYS)


def test_the_command_writes_a_band_beside_each_column(lags, jsindy):
    lags.save("fit", plots=False)
    pd.DataFrame(record(3, [0, 5])[0]).to_csv("new.csv", index=False)
    done = jsindy("simulate", "model=fit", "new.csv", "band=true", "out=run", "--json")
    assert json.loads(done.stdout)["metrics"]["rmse"]["y"] < 0.3
    table = pd.read_csv("run/data.csv")
    assert list(table)[:7] == ["t", "a", "b", "y", "u", "a_lower", "a_upper"]
    assert ((table.y_lower < table.y) & (table.y < table.y_upper)).all()
    assert np.mean(np.abs(record(3, [0, 5])[1] - table.y) < table.y_upper - table.y_lower) > 0.9
    for words in ("simulate", "system=lorenz", "band=true"), ("simulate", "model=fit", "test=a"):
        assert jsindy(*words).exit_code == 2


def test_a_poorly_known_decay_keeps_a_band_that_decays_and_stays_positive():
    time = np.linspace(0, 1, 8)
    noise = 1.5 * np.random.default_rng(0).standard_normal(8)
    noise -= np.polyval(np.polyfit(time, noise, 1), time)  # so that any draw gives this fit
    table = {"t": time, "y": 10 * np.exp(-0.2 * time) + noise, "dose": [100] + [np.nan] * 7}
    result = jsindy_cli.fit(table, known=DOSED, noise={"sigma": 1.5}, plots=False)
    rate = result.parameters["k"]
    assert rate["value"] < 1.96 * rate["std_error"], "a Gaussian draw would grow"
    regimen = result.simulate({"t": [0, 5], "dose": [50, 50]}, horizon=40, band=True)
    for run in result.forecast(40), regimen:
        assert run.lower.min() >= 0
        assert run.upper[:, 0].max() < 101
        assert run.upper[-1, 1] > 10 * run["y"][-1]
