"""Equilibria and linearisations against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import lambertw

from jsindy_cli import InputError
from jsindy_cli.api.result import FitResult
from jsindy_cli.core.types.observations import Inputs, Observations
from jsindy_cli.core.types.trajectory import Trajectory
from jsindy_cli.equations.build import build_spec
from jsindy_cli.equations.higher_order import higher_order_text
from jsindy_cli.equations.known import read_known
from jsindy_cli.equations.model import LibrarySettings, Model
from jsindy_cli.runs.conform import with_run_labels
from jsindy_cli.store.fit_file import StoredFit
from tests.store import made_up

TIME = np.linspace(0, 1, 5)


def result_of(known, ranges, inputs=(), order=1, measured=None):
    """In each of two runs, each state rises through its range. Parameters of a run follow them."""
    states, sensors = tuple(ranges), tuple(known.get("observe", ()))
    knowledge = read_known(known, ())
    spec = build_spec(states, inputs, order, LibrarySettings(1), knowledge, "t", (), sensors)
    spec = with_run_labels(spec, ("1", "2"))
    lines = np.zeros((2, 2, len(spec.states)))
    lines[:, :, : len(states)] = np.transpose([(low, high - low) for low, high in ranges.values()])
    lines[:, 0, list(spec.per_run)] = [[2.0], [5.0]]
    path = Trajectory(np.arange(2), np.zeros(2), np.ones(2), lines, 0 * lines)
    run, time = np.repeat([0, 1], len(TIME)), np.tile(TIME, 2)
    channels = sensors or measured or states
    rows = Observations.from_columns(
        time,
        np.ones((len(time), len(channels))),
        spec.states,
        run=run,
        runs=("1", "2"),
        channels=channels,
        matrix=np.eye(len(channels), len(spec.states)) * (not sensors),
        inputs=Inputs(inputs, run, time, np.outer(time, np.ones(len(inputs)))) if inputs else None,
    )
    model = Model(spec, np.zeros(spec.candidates.shape), np.zeros(0))
    fit = replace(made_up.fit_of(model, path, rows), alternatives=(), warnings=())
    return FitResult(StoredFit(fit, rows))


def test_lorenz_has_three_saddles_with_the_known_eigenvalues():
    equations = {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"}
    found = result_of({"equations": equations}, {"x": (-18, 18), "y": (-25, 25), "z": (5, 45)})
    left, origin, right = found.equilibria()
    arm = np.sqrt(72)
    assert right["state"] == pytest.approx({"x": arm, "y": arm, "z": 27})
    assert origin["state"] == {"x": 0, "y": 0, "z": 0}
    roots = np.roots([1, 41 / 3, 8 / 3 * 38, 1440])
    np.testing.assert_allclose(np.sort(left["eigenvalues"]), np.sort(roots), rtol=1e-7)
    assert [(each["stable"], each["stability"]) for each in (left, origin)] == [
        (False, "saddle")
    ] * 2
    assert found.linear is None


def test_a_pendulum_under_a_torque_has_a_rest_and_a_saddle_in_the_range_of_its_data():
    known = {"equations": {"q''": "u - 4*sin(q) - 0.4*q'"}}
    found = result_of(known, {"q": (-1, 3)}, ("u",), order=2)
    low, high = found.equilibria({"u": 2})
    assert [low["state"]["q"], high["state"]["q"]] == pytest.approx([np.pi / 6, 5 * np.pi / 6])
    assert (low["stable"], high["stability"], found.equilibria(5)) == (True, "saddle", [])
    a, b, c, d = linear = found.linearise(low)
    np.testing.assert_allclose(a, [[0, 1], [-2 * np.sqrt(3), -0.4]], atol=1e-8)
    np.testing.assert_allclose(np.r_[b.ravel(), c.ravel(), d.ravel()], [0, 1, 1, 0, 0], atol=1e-8)
    assert (linear.states, linear.inputs, linear.outputs) == (("q", "q'"), ("u",), ("q",))
    np.testing.assert_array_equal(found.linearise([np.pi / 6, 0], [2]).A.round(7), a.round(7))
    assert "Equilibrium: q = 0.1252 at u = 0.4995: stable, period 3.17" in repr(found)


@settings(max_examples=10)
@given(st.floats(0.1, 50), st.floats(0.05, 0.9), st.floats(0.01, 100), st.floats(0.1, 5))
def test_a_linear_plant_gives_its_gain_modes_and_dead_time(frequency, damping, lag, dead):
    equations = {
        "a''": f"{frequency**2:.17g}*(b - a) - {2 * damping * frequency:.17g}*a'",
        "b'": f"(3*u(t - {dead:.17g}) + 7 - b)/{lag:.17g}",
    }
    known = {"equations": equations, "observe": {"y": "2*a - 0.5*u"}}
    found = result_of(known, {"a": (0, 1), "b": (0, 1)}, ("u",))
    assert found.linear == {
        "gains": {"y": {"u": pytest.approx(5.5, rel=1e-5)}},
        "time_constants": [pytest.approx(lag, rel=1e-5)],
        "modes": [pytest.approx({"frequency": frequency, "damping": damping}, rel=1e-5)],
        "dead_time": {"u": pytest.approx(dead)},
    }
    (rest,) = found.equilibria([1])
    assert (rest["outputs"]["y"], rest["stable"]) == (pytest.approx(19.5), True)


def test_only_an_output_that_sees_an_integrator_lacks_a_gain():
    found = result_of(
        {"equations": {"q": "w", "w": "6*u - 2*w"}}, {"q": (0, 1), "w": (0, 1)}, ("u",)
    )
    assert found.linear["gains"] == {"q": {"u": None}, "w": {"u": pytest.approx(3)}}
    assert found.linear["time_constants"] == [None, pytest.approx(0.5)]
    assert found.equilibria(1) == []
    assert [each["isolated"] for each in found.equilibria(0)] == [False]


@pytest.mark.parametrize("delay", [1.0, 2.0])
def test_a_delay_unsettles_logistic_growth_past_half_of_pi(delay):
    found = result_of({"equations": {"x": f"x*(1 - x(t - {delay}))"}}, {"x": (0.5, 2)})
    (rest,) = found.equilibria()
    assert rest["eigenvalues"][0] == pytest.approx(lambertw(-delay) / delay, abs=1e-7)
    assert rest["stable"] == (delay < np.pi / 2)
    assert found.linearise(rest).delays[0][:2] == ("x", delay)


def test_each_run_has_its_own_parameters():
    known = {"equations": {"x": "1 - k*x^2"}, "parameters": {"k": {"per": "run"}}}
    found = result_of(known, {"x": (0.3, 1)})
    for run, k in enumerate([2, 5]):
        (rest,) = found.equilibria(run=run)
        assert rest["state"]["x"] == pytest.approx(k**-0.5)
        np.testing.assert_allclose(found.linearise(rest, run=run).A, [[-2 * k**0.5]])


def test_bad_questions_are_refused():
    found = result_of({"equations": {"x": "u - x + sin(t)"}}, {"x": (0, 1)}, ("u",))
    for ask, cause in [
        (found.equilibria, "no steady state"),
        (lambda: found.linearise([1, 2]), "state must give a finite number for each of: x"),
        (lambda: found.linearise([1], {"v": 1}), "is not among them"),
        (lambda: found.linearise({"x": "one"}), "state must give"),
    ]:
        with pytest.raises(InputError, match=cause):
            ask()


@pytest.mark.parametrize(
    ("equations", "text"),
    [
        ({"x": "h1", "h1": "h2", "h2": "1 - 2*x*h1 - h2"}, ["x''' = 1 - x'' - 2 x*x'"]),
        ({"x": "-2*h1", "h1": "x + h1^2", "h2": "-h2"}, ["x'' = -2 x - 0.5 x'^2"]),
        ({"x": "h1 - x", "h1": "h2", "h2": "-h1"}, ["h1'' = -h1"]),
        ({"x": "h1 - x", "h1": "3*h2", "h2": "-x"}, []),
    ],
)
def test_hidden_derivatives_are_written_as_one_equation(equations, text):
    found = result_of({"equations": equations}, dict.fromkeys(equations, (0, 1)), measured=("x",))
    assert higher_order_text(found._stored.fit.model, found.hidden) == text
