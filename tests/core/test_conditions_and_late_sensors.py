"""Searches through events on a condition and through delayed sensors, on data from SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jsindy_cli


def with_resets(rates, margin, jump, start, time):
    """The solution, which jumps whenever the `margin` rises through zero."""

    def event(_, state):
        return margin(state)

    event.terminal, event.direction = True, 1
    pieces, now, state = [], time[0], np.array(start, float)
    while now < time[-1]:
        solved = solve_ivp(
            rates, (now, time[-1]), state, "DOP853", None, True, event, rtol=1e-10, atol=1e-10
        )
        pieces.append(solved.sol)
        now, state = solved.t[-1], jump(solved.y[:, -1])
    places = np.searchsorted([piece.t_min for piece in pieces[1:]], time, "right")
    return np.array([pieces[place](t) for place, t in zip(places, time, strict=True)])


def noisy(values, seed, share=0.01):
    return np.random.default_rng(seed).normal(values, share * values.std(axis=0))


def neuron(time):
    return with_resets(lambda _, v: 1.5 - 0.8 * v, lambda v: v[0] - 1.4, lambda _: [0.1], [0], time)


def fitted(table, known, **keys):
    return jsindy_cli.fit(table, known=known, forecast=0, plots=False, **keys)


@pytest.mark.parametrize(
    ("threshold", "seed"), [("1.4", 0), ("1.4", 1), pytest.param("top", 2, marks=pytest.mark.slow)]
)
def test_the_law_between_resets_is_found(threshold, seed):
    time = np.linspace(0, 9, 150)
    known = {"equations": {"v": "..."}, "events": [{"when": f"v > {threshold}", "set": {"v": 0.1}}]}
    result = fitted({"t": time, "v": noisy(neuron(time), seed)[:, 0]}, known)
    assert result.equations["v"] == pytest.approx({"1": 1.5, "v": -0.8}, rel=0.03)
    assert result.check["verdict"] == "explains"
    if threshold == "top":
        assert result.parameters["top"]["value"] == pytest.approx(1.4, rel=0.02)


def tipping(top, start, time):
    return with_resets(
        lambda _, x: 2.4 - 0.4 * x, lambda x: x[0] - top, lambda x: x - 2, [start], time
    )


def tipping_table(tops, unit=1.0):
    time = np.linspace(0, 12, 120)
    level = np.vstack([tipping(top, 0.5 + 0.3 * k, time) for k, top in enumerate(tops)])
    runs = np.repeat(np.arange(len(tops)), len(time))
    return {"run": runs, "t": unit * np.tile(time, len(tops)), "x": noisy(level, 3, 0.02)[:, 0]}


TIPPING = {"equations": {"x": "..."}, "events": [{"when": "x > top", "add": {"x": "-drop"}}]}


@pytest.mark.long
@pytest.mark.parametrize("unit", [1.0, 3600.0])
def test_a_threshold_and_a_jump_need_no_guess(unit):
    result = fitted(tipping_table([4, 4], unit), TIPPING)
    assert result.equations["x"] == pytest.approx({"1": 2.4 / unit, "x": -0.4 / unit}, rel=0.05)
    found = {name: entry["value"] for name, entry in result.parameters.items()}
    assert found == pytest.approx({"top": 4, "drop": 2}, abs=0.08)


@pytest.mark.long
def test_each_run_may_have_its_own_threshold():
    result = fitted(tipping_table([4, 4.5, 3.6]), TIPPING | {"parameters": {"top": {"per": "run"}}})
    found = {name: entry["value"] for name, entry in result.parameters.items()}
    expected = {"top[0]": 4, "top[1]": 4.5, "top[2]": 3.6, "drop": 2}
    assert found == pytest.approx(expected, abs=0.08)


@pytest.mark.long
def test_jumps_are_found_through_a_nonlinear_sensor():
    table = tipping_table([4, 4])
    table["y"] = table.pop("x") ** 2
    result = fitted(table, TIPPING | {"equations": {"x": "a - k*x"}, "observe": {"y": "x^2"}})
    found = {name: entry["value"] for name, entry in result.parameters.items()}
    assert found == pytest.approx({"a": 2.4, "k": 0.4, "top": 4, "drop": 2}, rel=0.06)


@pytest.mark.slow
def test_a_parameter_of_both_the_condition_and_the_rates_is_estimated():
    time = np.linspace(0, 30, 300)
    stock = with_resets(
        lambda _, n: 0.9 * n * (1 - n / 500), lambda n: n[0] - 420, lambda n: 0.15 * n, [10], time
    )
    known = {"equations": {"n": "r*n*(1 - n/K)"}}
    known["events"] = [{"when": "n > f*K", "set": {"n": "left*n"}}]
    result = fitted({"t": time, "n": noisy(stock, 0)[:, 0]}, known)
    found = {name: entry["value"] for name, entry in result.parameters.items()}
    assert found == pytest.approx({"r": 0.9, "K": 500, "f": 0.84, "left": 0.15}, rel=0.06)


@pytest.mark.long
@pytest.mark.parametrize("unit", [1.0, 1e-3])
def test_a_search_finds_the_time_of_a_jump_with_no_guess(unit):
    time = np.linspace(0, 12, 100)
    level = 5 * np.exp(-0.4 * time) + (time > 7.3) * 3 * np.exp(-0.4 * (time - 7.3))
    level += (time >= 3) * 8 * np.exp(-0.4 * (time - 3))
    events = [{"at": 3 * unit, "add": {"x": 8}}, {"at": "moment", "set": {"x": "level"}}]
    result = fitted(
        {"t": unit * time, "x": noisy(level, 0)}, {"equations": {"x": "..."}, "events": events}
    )
    assert result.equations["x"] == pytest.approx({"x": -0.4 / unit}, rel=0.02)
    assert result.parameters["moment"]["value"] == pytest.approx(7.3 * unit, rel=0.02)


@pytest.mark.long
def test_the_law_between_bounces_is_found_with_their_restitution():
    time = np.linspace(0, 5, 200)
    height = with_resets(
        lambda _, z: [z[1], -9.8 - 0.3 * z[1]],
        lambda z: -z[0],
        lambda z: [1e-12, -0.9 * z[1]],
        [4, 0],
        time,
    )[:, 0]
    known = {
        "equations": {"h''": "..."},
        "events": [{"when": "h < 0", "set": {"h'": "-e*h'"}}],
        "parameters": {"e": {"min": 0, "max": 1}},
    }
    result = fitted({"t": time, "h": noisy(height, 0, 0.005)}, known)
    assert result.equations["h"] == pytest.approx({"1": -9.8, "h'": -0.3}, rel=0.05)
    assert result.parameters["e"]["value"] == pytest.approx(0.9, rel=0.02)


@pytest.mark.slow
def test_a_sawtooth_that_the_samples_do_not_resolve_is_not_said_to_be_explained():
    time = np.arange(0, 100, 1.3)
    known = {"equations": {"v": "k"}, "events": [{"when": "v > 1.4", "set": {"v": 0.1}}]}
    known["parameters"] = {"k": {"max": 0.001}}
    result = fitted({"t": time, "v": noisy(neuron(time), 0)[:, 0]}, known)
    assert result.check["verdict"] != "explains"
    assert any("every few samples" in notice["message"] for notice in result.to_dict()["warnings"])


@pytest.mark.long
@pytest.mark.parametrize("lag", ["0.4", "tau"])
def test_terms_are_found_through_a_sensor_that_reads_late(lag):
    time = np.linspace(0, 15, 120)
    solved = solve_ivp(
        lambda _, z: [z[0] - z[0] * z[1], 0.5 * z[0] * z[1] - z[1]],
        (0, 15),
        [4, 2],
        dense_output=True,
        rtol=1e-10,
        atol=1e-10,
    ).sol
    x, signal = noisy(np.transpose([solved(time)[0], solved(np.maximum(time - 0.4, 0))[1]]), 0).T
    known = {"equations": {"y": "..."}, "observe": {"signal": f"y(t - {lag})"}}
    result = fitted({"t": time, "x": x, "signal": signal}, known)
    assert result.equations["x"] == pytest.approx({"x": 1, "x*y": -1}, rel=0.03)
    assert result.equations["y"] == pytest.approx({"y": -1, "x*y": 0.5}, rel=0.03)
    if lag == "tau":
        assert result.parameters["tau"]["value"] == pytest.approx(0.4, rel=0.03)
