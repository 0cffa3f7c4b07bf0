from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import sympy

from jsindy_cli.data.integrate import Flow
from jsindy_cli.equations.build import build_spec
from jsindy_cli.equations.model import LibrarySettings, Model
from jsindy_cli.runs.compose import Composer
from jsindy_cli.runs.derivatives import with_derivatives
from jsindy_cli.runs.groups import plain_tree
from jsindy_cli.runs.problem import prepare
from jsindy_cli.runs.score import model_scores, scores

LORENZ = [{"x1": -10, "x2": 10}, {"x1": 28, "x2": -1, "x1*x3": -1}, {"x3": -8 / 3, "x1*x2": 1}]
NORM = np.linalg.norm([-10, 10, 28, -1, -1, -8 / 3, 1])


def problem_of(**keys):
    return prepare(Composer(reader=plain_tree).config({"system": "lorenz", **keys}))


def model_of(spec, equations, parameters=()):
    coefficients = [[terms.get(t.name, 0.0) for t in spec.terms] for terms in equations]
    return Model(spec, np.array(coefficients, dtype=float), np.array(parameters, dtype=float))


def test_coefficients_are_compared_by_their_relative_frobenius_norm():
    problem = problem_of()
    assert model_scores(problem, model_of(problem.spec, LORENZ)) == {
        "coef_error": pytest.approx(0, abs=1e-15),
        "exact_support": True,
    }
    false_term = model_of(problem.spec, [{"1": 4, "x1": -13, "x2": 10}, *LORENZ[1:]])
    assert model_scores(problem, false_term) == {
        "coef_error": pytest.approx(5 / NORM),
        "exact_support": False,
    }


def test_a_fit_that_chose_too_low_a_degree_lacks_terms():
    problem = problem_of(library={"degree": "auto"})
    linear = build_spec(problem.spec.states, (), 1, LibrarySettings(1))
    assert model_scores(problem, model_of(linear, LORENZ)) == {
        "coef_error": pytest.approx(2**0.5 / NORM),
        "exact_support": False,
    }


@pytest.mark.parametrize("keys", [{"library": "linear"}, {"order": 2}, {"hidden": 1}])
def test_a_library_that_cannot_hold_the_truth_has_no_score(keys):
    problem = problem_of(**keys)
    model = model_of(problem.spec, [{"x1": 1}] * len(problem.spec.states))
    assert model_scores(problem, model) == {"coef_error": None, "exact_support": None}


def test_a_hidden_state_may_have_any_scale_and_sign():
    problem = problem_of(obs="hidden")
    flipped = [LORENZ[0], {**LORENZ[1], "x1*x3": 5}, {**LORENZ[2], "x1*x2": -0.2}]
    assert model_scores(problem, model_of(problem.spec, flipped)) == {
        "coef_error": None,
        "exact_support": True,
    }


def test_two_hidden_states_may_come_in_either_order():
    problem = problem_of(obs={"name": "linear", "matrix": [[1, 0, 0]]})
    swapped = [{"x1": 1, "x3": 1}, {"x2": 1, "x1*x3": 1}, {"x1": 1, "x3": 1, "x1*x2": 1}]
    assert model_scores(problem, model_of(problem.spec, swapped))["exact_support"]


def test_known_terms_count_with_their_estimated_parameters():
    problem = problem_of(known={"equations": {"x1": "s*(x2 - x1)"}})
    assert model_scores(problem, model_of(problem.spec, [{}, *LORENZ[1:]], [11])) == {
        "coef_error": pytest.approx(2**0.5 / NORM),
        "exact_support": True,
    }


@pytest.mark.parametrize(("obs", "expected"), [("full", 11 / 3), ("hidden", 1)])
def test_the_state_error_is_relative_to_each_observed_states_spread(obs, expected):
    problem = problem_of(obs=obs)
    curve = problem.truth.curves[0]
    estimate = curve.values + curve.values.std(axis=0) * [1, -1, 3]
    model = model_of(problem.spec, LORENZ)
    fit = SimpleNamespace(model=model, warnings=(), trajectory=lambda *_: estimate)
    assert scores(problem, fit)["state_error"] == pytest.approx(expected**0.5)
    assert scores(replace(problem, truth=None), fit) == {}


def test_a_state_too_many_is_not_exact_and_leaves_the_others_their_score():
    problem = problem_of()
    values = problem.truth.curves[0].values
    estimate = np.column_stack([values + values.std(axis=0), values[:, 0]])
    model = model_of(problem_of(hidden=1).spec, [*LORENZ, {"h1": -1}])
    fit = SimpleNamespace(model=model, warnings=(), trajectory=lambda *_: estimate)
    expected = {"state_error": pytest.approx(1), "coef_error": None, "exact_support": False}
    assert scores(problem, fit) == expected


@pytest.mark.parametrize("system", ["lorenz", "pendulum"])
def test_the_true_derivatives_are_those_of_sympy(system):
    truth = problem_of(system=system).truth
    curve, count = truth.curves[0], len(truth.model.spec.states)
    z = sympy.Matrix(sympy.symbols(f"z:{curve.values.shape[1]}", real=True))
    rates = sympy.Matrix([*z[count:], *truth.model.expressions()])
    found = with_derivatives(curve, Flow.of(truth.model), None).values
    derivative = z[:count, :]
    for order in range(1, 5):
        derivative = derivative.jacobian(z) * rates
        expected = np.transpose(sympy.lambdify(list(z), list(derivative))(*curve.values.T))
        columns = found[:, order * count : (order + 1) * count]
        np.testing.assert_allclose(columns, expected, atol=1e-5 * np.abs(expected).max())
