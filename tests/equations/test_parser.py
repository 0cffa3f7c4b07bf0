import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jsindy_cli.common.errors import InputError
from jsindy_cli.equations.build import system_model
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.model import variable
from jsindy_cli.equations.operations import FUNCTIONS
from jsindy_cli.equations.parser import parse
from jsindy_cli.equations.scope import Scope
from jsindy_cli.equations.source import by_symbol, expression_text, numpy_source

X, Y, T = 0.7, -1.3, 2.1


def parsed(text, states=("x", "y"), order=1, **options):
    return parse(text, Scope(states, (), order, **options), "here")


def evaluated(expression, point=(X, Y, T)):
    field = Field(len(point) - 1, 0, 1, 0, (), ())
    return float(field.evaluate((expression,), np.array(point), np.zeros(0))[0])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x - y - t", X - Y - T),
        ("x / y / t", X / Y / T),
        ("x / y * t", X / Y * T),
        ("-x^2", -(X**2)),
        ("2^3^2", 512),
        ("y**-2", Y**-2),
        ("x*-y", -X * Y),
        ("--x + +y", X + Y),
        ("1/2*x", X / 2),
        ("1e-3*x + .5 + 2.", 1e-3 * X + 2.5),
        ("cos(2*pi*t)", math.cos(2 * math.pi * T)),
        ("e^x", math.exp(X)),
        ("sqrt(y^2)", -Y),
        ("y*abs(y)", -Y * Y),
        ("heaviside(t - 1) + sign(y)", 0),
        ("ln(x) + log10(t) + log2(t)", math.log(X) + math.log10(T) + math.log2(T)),
        ("arctan(y) + Sec(x)", math.atan(Y) + 1 / math.cos(X)),
        ("\u2212x²·y⁻¹", -(X**2) / Y),
    ],
)
def test_text_means_what_it_does_in_mathematics(text, expected):
    assert evaluated(parsed(text)) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    "name",
    [
        "S",
        "I",
        "E",
        "N",
        "O",
        "Q",
        "beta",
        "gamma",
        "lambda",
        "pi",
        "e",
        "sin",
        "z1",
        "p0",
        "θ",
        "猎物",
    ],
)
def test_any_name_may_be_a_state_or_a_parameter(name):
    assert parsed(f"2*{name}", states=(name, "y")) == 2 * variable(0)
    model = system_model({"x": f"{name}*x"}, {name: 3}, 1)
    assert evaluated(model.expressions()[0]) == pytest.approx(3 * X)


@pytest.mark.parametrize(
    ("column", "text"),
    [
        ("prey count", "prey count"),
        ("prey count", "prey_count"),
        ("prey count", "`prey count`"),
        ("algae (10^6 cells/ml)", "algae"),
        ("algae (10^6 cells/ml)", "algae (10^6 cells/ml)"),
        ("m [kg]", "m"),
        ("egg-ratio", "egg-ratio"),
        ("Prédateur", "predateur"),
        ("450", "`450`"),
        ("a`b", "`a``b`"),
    ],
)
def test_a_column_is_named_as_a_user_would(column, text):
    assert parsed(f"-{text}^2*y", states=(column, "y")) == -(variable(0) ** 2) * variable(1)


def test_primes_are_derivatives():
    assert parsed("x*y' + t", order=2) == variable(0) * variable(3) + variable(4)


def test_time_goes_by_t_time_or_its_column():
    assert parsed("t + time + year", clock="Year") == 3 * variable(2)
    assert parsed("t*time", states=("t",)) == variable(0) * variable(1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("2x", "operator is missing"),
        ("x +", "missing here"),
        ("(x", "never closed"),
        ("x)", "never opened"),
        ("sinn(x)", 'Did you mean "sin"'),
        ("x(1 - x)", r"x\*\(\.\.\.\)"),
        ("sin x", "needs brackets"),
        ("0,5*x", "decimal mark"),
        ("k*x", 'Unknown name "k"'),
        ("x'", "order=2"),
        ("t'", "Only a state"),
        ("x + ...", "in a known file"),
        ("x/(y - y)", "divides by zero"),
        ("log(-1)", "no real value"),
        ("sqrt(-x^2)", "no real value"),
        ("9^9^9^9", "too large"),
        ("1e999", "too large"),
        ("(" * 30 + "x" + ")" * 30, "limit of 24"),
        ("x^" * 30 + "x", "limit of 24"),
        pytest.param("x+" * 26_000 + "x", "limit of 50,000", id="long"),
        ("__import__('os')", "Unknown function"),
        ("x.__class__", "Unexpected"),
        ("[x for x in y]", "Unexpected"),
    ],
)
def test_faulty_text_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=message):
        parsed(text)


def test_an_error_points_at_its_place():
    with pytest.raises(InputError) as error:
        parsed("x + k*y")
    assert str(error.value).splitlines()[1:] == ["    x + k*y", "        ^"]


def test_a_name_that_is_also_a_formula_is_not_guessed():
    with pytest.raises(InputError, match="both a name and a formula"):
        parsed("a-b", states=("a", "b", "a-b"))


FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "t", "2", "0.5", "3"]),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*"), inner)
        | st.builds("{}/(2 + ({})**2)".format, inner, inner)
        | st.builds("{}({})".format, st.sampled_from(["sin", "tanh", "abs", "-", ""]), inner)
    ),
    max_leaves=8,
)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(FORMULAS)
def test_python_the_parser_and_both_printers_agree(text):
    expected = pytest.approx(eval(text, {**vars(math), "x": X, "y": Y, "t": T}), rel=1e-9, abs=1e-9)
    expression = parsed(text)
    assert evaluated(expression) == expected
    assert evaluated(parsed(expression_text(expression, by_symbol("xyt")))) == expected
    assert eval(numpy_source(expression), {"np": np, "z0": X, "z1": Y, "z2": T}) == expected


@pytest.mark.parametrize("function", FUNCTIONS)
def test_every_function_has_one_value_in_every_route(function):
    import jax.numpy as jnp

    x = 1.3 if "cosh" in function else 0.6
    expression = parsed(f"{function}(x)")
    expected = pytest.approx(float(parsed(f"{function}({x})")), rel=1e-5)
    assert evaluated(expression, (x, 0, 0)) == expected
    assert eval(numpy_source(expression), {"np": np, "z0": x}) == expected
    field = Field(1, 0, 1, 0, (), ())
    assert float(field.evaluate((expression,), jnp.array([x, 0.0]), (), jnp)[0]) == expected
