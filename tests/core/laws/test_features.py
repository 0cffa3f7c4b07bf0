"""The search for laws with each thing that a model may state, on data that SciPy made."""

import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import PchipInterpolator

from jsindy_cli.api.arguments import config_and_frame
from jsindy_cli.core.laws.find import find_laws, why_no_search
from jsindy_cli.core.laws.form import Product
from jsindy_cli.core.laws.law import Equation, Law
from jsindy_cli.core.laws.mesh import Phase
from jsindy_cli.core.laws.point import LawPoint
from jsindy_cli.core.laws.rows import Discretisation, WeightedData
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.types.constants import constants, guessed
from jsindy_cli.core.types.deadline import Deadline
from jsindy_cli.core.types.task import Task
from jsindy_cli.core.types.trajectory import Trajectory
from jsindy_cli.equations.model import Model
from jsindy_cli.runs.problem import prepare
from tests.core.laws.test_laws import fit, terms

TIME = np.linspace(0, 12, 61)
STARTS = (5.0, 0.3), (2.0, 3.0)
NOISE = 0.01
DOSED = {"events": [{"add": {"x": "dose"}}]}


def solved(start, dose=0.0, gain=1.0, lag=0.0, drive=lambda x: x):
    """x' = -0.5 x with a dose at t = 6, and y' = gain x(t - lag) - 2 y/(0.8 + y)."""

    def x(t):
        return start[0] * np.exp(-0.5 * np.maximum(t, 0)) + (t >= 6) * dose * np.exp(3 - 0.5 * t)

    def rate(t, y):
        return gain * drive(x(t - lag)) - 2 * y / (0.8 + y)

    y = solve_ivp(rate, (0, 12), start[1:], t_eval=TIME, rtol=1e-9, atol=1e-10).y[0]
    return np.array([x(TIME), y])


def measured(states, seed=0):
    noisy = np.random.default_rng(seed).normal(states, NOISE)
    return [{"t": TIME, "x": x, "y": y} for x, y in noisy]


def dosed(**keys):
    runs = measured([solved(start, 3.0, **keys) for start in STARTS])
    return [run | {"dose": np.where(TIME == 6, 3.0, np.nan)} for run in runs]


def sensed(states):
    runs = measured([[x, np.sqrt(1 + y)] for x, y in states])
    return [{"t": TIME, "x": run["x"], "signal": run["y"]} for run in runs]


def limited(runs, column="y", limit=0.2):
    def cells(run):
        return [f"<{limit}" if value < limit else str(value) for value in run[column]]

    return [run | {column: cells(run)} for run in runs]


def started(data, states, **keys):
    """A task, and a rough fit: decay alone, and a curve through noisy `states`."""
    keys = {"library": {"forms": ["saturation"]}} | keys
    problem = prepare(*config_and_frame(data, None, keys))
    rows, spec, time = problem.observations, problem.spec, np.asarray(data[0]["t"])
    own = guessed(spec, spec.states[2:])
    widths, pieces = np.tile(np.diff(time), len(states)), []
    for run in np.random.default_rng(1).normal(states, NOISE):
        columns = np.vstack([run, np.outer(own, np.ones(len(time)))])
        pieces.append(PchipInterpolator(time, columns.T).c[::-1].swapaxes(0, 1))
    mean = np.concatenate(pieces) * (widths[:, None] ** np.arange(4))[..., None]
    run = np.repeat(np.arange(len(states)), len(time) - 1)
    trajectory = Trajectory(run, np.tile(time[:-1], len(states)), widths, mean, 0 * mean)
    decays = [[term.factors == (j,) for term in spec.terms] for j in range(len(spec.states))]
    model = Model(spec, -0.5 * (spec.candidates & decays), guessed(spec))
    task = Task(rows, spec, problem.settings, len, Deadline())
    noise = Noise.even(rows, np.full(len(rows.channels), NOISE))
    return task, SimpleNamespace(model=model, trajectory=trajectory), noise


def searched(data, states, **keys):
    with np.errstate(all="ignore"):
        return find_laws(*started(data, states, **keys), explains=False)


def found(data, states, **keys):
    """The second equation's other terms, and the other parameters, if the rest is right."""
    laws = searched(data, states, **keys)
    spec = laws.model.spec
    names = [term.name for term in spec.terms]
    sides = [{names[f]: row[f] for f in np.flatnonzero(row)} for row in laws.model.coefficients]
    named = dict(zip(spec.parameters, laws.model.parameters, strict=True))
    assert sides[0] == pytest.approx({"x": -0.5}, rel=0.02)
    assert sides[1].pop("y/(K1 + y)") == pytest.approx(-2, rel=0.04)
    assert named.pop("K1") == pytest.approx(0.8, rel=0.1)
    return sides[1], named, laws


STATES = [solved(start) for start in STARTS]
ONE_TERM = pytest.approx({"x": 1}, rel=0.02)


def test_doses_from_a_column_keep_their_amounts_beside_the_inner_parameters():
    rest, _, laws = found(dosed(), [solved(start, 3.0) for start in STARTS], known=DOSED)
    assert rest == ONE_TERM
    spec = laws.model.spec
    ((_, amount),) = spec.structure.events[0].added
    assert constants(spec, [amount], laws.model.parameters, columns=np.array([3.0])) == [3.0]
    before, after = laws.trajectory([6 - 1e-9, 6])[:, 0]
    assert after - before == pytest.approx(3, abs=1e-3)


def test_a_nonlinear_sensor():
    known = {"equations": {"y": "..."}, "observe": {"signal": "sqrt(1 + y)"}}
    assert found(sensed(STATES), STATES, known=known)[0] == ONE_TERM


def test_a_detection_limit():
    assert found(limited(measured(STATES)), STATES)[0] == ONE_TERM


def test_a_parameter_of_each_run():
    states = [solved(start, gain=gain) for start, gain in zip(STARTS, (0.8, 1.3), strict=True)]
    known = {"equations": {"y": "k*x + ..."}, "parameters": {"k": {"per": "run"}}}
    rest, _, laws = found(measured(states), states, known=known)
    assert not rest
    assert laws.trajectory([1, 1], 0, np.arange(2))[:, 2] == pytest.approx([0.8, 1.3], rel=0.03)


def test_an_initial_value_that_is_a_parameter():
    states = [solved((5.0, y)) for y in (0.3, 3.0)]
    known = {"initial": {"x": "first"}, "guess": {"first": 4}}
    rest, named, _ = found(measured(states), states, known=known)
    assert (rest, named) == (ONE_TERM, pytest.approx({"first": 5}, rel=0.005))


@pytest.mark.parametrize("stated", [{"max": 0.97}, {"prior": [0.97, 1e-5]}])
def test_a_bound_or_a_prior_holds_a_parameter(stated):
    known = {"equations": {"y": "k*x + ..."}, "parameters": {"k": stated}, "guess": {"k": 0.9}}
    assert searched(measured(STATES), STATES, known=known).model.parameters[0] == pytest.approx(
        0.97, abs=1e-4
    )


def test_a_delay_is_refined_with_the_law():
    states = [solved(start, lag=1.0) for start in STARTS]
    known = {"equations": {"y": "k*x(t - tau) + ..."}, "guess": {"tau": 0.9}}
    rest, named, _ = found(measured(states), states, known=known)
    assert (rest, named) == ({}, pytest.approx({"k": 1, "tau": 1}, rel=0.03))


def test_the_derivatives_by_the_state_are_those_of_finite_differences():
    states = [solved(start, 3.0, lag=1.0) for start in STARTS]
    data = [run | {"dose": own["dose"]} for run, own in zip(sensed(states), dosed(), strict=True)]
    known = {"equations": {"y": "sin(x(t - 1)) + ..."}, "observe": {"signal": "sqrt(1 + y)"}}
    task, rough, noise = started(limited(data, "signal", 1.2), states, known=known | DOSED)
    phase = Phase(rough.trajectory, task.observations, rough.model)
    grid = Discretisation(task.observations, phase, rough.trajectory)
    law = Law.untied([Equation((Product((0, 1)),), np.ones(1), {})] * 2, np.zeros(0))
    point = LawPoint(WeightedData(grid, noise), law, grid.first_state)
    step = 1e-6 * np.random.default_rng(0).normal(size=point.state.shape)
    high, low = (replace(point, state=point.state + sign * step) for sign in (1, -1))
    for name in "misses", "defects":
        change = (getattr(high, name) - getattr(low, name)) / 2
        linear = getattr(point, f"{name}_by_state") @ step.ravel()
        np.testing.assert_allclose(linear, change, rtol=1e-2, atol=1e-9)


def test_of_a_long_record_a_bounded_part_is_read():
    def count(cycles):
        time = np.arange(20 * cycles) * np.pi / 10
        states = [np.array([np.sin(time), np.cos(time)])]
        task, rough, noise = started([{"t": time, "x": states[0][0], "y": states[0][1]}], states)
        return len(Phase(rough.trajectory, task.observations, rough.model).excerpt(noise).sd)

    assert count(5) == 200
    assert count(500) == pytest.approx(count(50), rel=0.05)
    assert count(50) < 1000


def test_a_deadline_ends_the_search_at_once():
    task, rough, noise = started(measured(STATES), STATES)
    said = []
    deadline = Deadline(is_interrupted=lambda: bool(said))
    laws = find_laws(replace(task, progress=said.append, deadline=deadline), rough, noise, False)
    assert (len(said), laws.model) == (1, None)


def test_too_many_variables_are_a_reason_that_is_told():
    task = started(measured(STATES), STATES)[0]
    assert why_no_search(task) is None
    wide = replace(task, spec=replace(task.spec, inputs=tuple("abcdefg")))
    assert "9 variables" in why_no_search(wide)


def test_a_form_may_hold_a_delayed_variable():
    keys = {"lag": 1.0, "drive": lambda x: 3 * x / (2 + x)}
    states = [solved(start, 3.0, **keys) for start in STARTS]
    library = {"delays": [1.0], "forms": ["saturation"], "degree": 1}
    model = searched(dosed(**keys), states, known=DOSED, library=library).model
    names = (model.spec.terms[f].name for f in np.flatnonzero(model.coefficients[1]))
    assert {re.sub(r"K\d", "K", name) for name in names} == {"x(t - 1)/(K + x(t - 1))", "y/(K + y)"}
    assert sorted(model.parameters) == pytest.approx([0.8, 2], rel=0.1)


@pytest.mark.slow
def test_a_dosed_law_fits_again_from_its_known_file(tmp_path):
    result = fit(dosed(), known=DOSED)
    assert terms(result) == {"x": {"x"}, "y": {"x", "y/(K1 + y)"}}
    result.save(tmp_path, plots=False)
    again = fit(dosed(), known=tmp_path / "known.yaml")
    assert again.equations["y"] == pytest.approx(result.equations["y"], rel=2e-3)
