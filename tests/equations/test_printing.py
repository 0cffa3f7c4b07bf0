import re
from types import SimpleNamespace

import numpy as np
import pytest
import sympy

from jsindy_cli.equations.build import build_spec, system_model
from jsindy_cli.equations.known import read_known
from jsindy_cli.equations.model import LibrarySettings, Model
from jsindy_cli.equations.printing import (
    equation_terms,
    equations_latex,
    equations_text,
    format_number,
    to_sympy,
)
from jsindy_cli.equations.serial import spec_from_json, spec_to_json


def fitted(spec, coefficients, parameters, errors):
    model = Model(spec, np.array(coefficients, float), np.array(parameters, float))
    return SimpleNamespace(
        model=model,
        intervals=None,
        profiles=(),
        population=None,
        derived=(),
        trajectory=None,
        uncertainty=SimpleNamespace(covariance=np.diag(errors) ** 2),
    )


def test_equations_are_rounded_for_display_only():
    spec = build_spec(("x",), (), 2, LibrarySettings(1, extra=("sin(x)",)))
    fit = fitted(spec, [[0, 0, -6.71234e-5, 64.2213]], [], [2e-6, 0.0312])
    assert equations_text(fit) == ["x'' = -(6.712e-05 ± 2e-06) x' + (64.22 ± 0.031) sin(x)"]
    assert equations_latex(fit, errors=False) == [
        r"x'' &= -6.712 \times 10^{-5}\,{x'} + 64.22\,\sin{\left(x \right)}"
    ]
    assert equation_terms(fit)[0] == {"x": {"x'": -6.71234e-5, "sin(x)": 64.2213}}


def test_known_parts_are_multiplied_out_with_their_errors():
    knowledge = read_known({"equations": {"x": "r*x*(1 - x/K) - 3*x/(K + x)"}})
    spec = build_spec(("x",), (), 1, LibrarySettings(), knowledge)
    values, errors = equation_terms(fitted(spec, [[]], [2, 4], [0.3, 0.8]))
    assert values == {"x": {"x": 2, "x^2": -0.5, "x/(K + x)": -3}}
    of_ratio = 0.5 * np.hypot(0.3 / 2, 0.8 / 4)
    assert errors["x"] == pytest.approx({"x": 0.3, "x^2": of_ratio, "x/(K + x)": 0})


@pytest.mark.parametrize(
    ("states", "line"),
    [
        (("prey (1/l)", "fox [n]"), "prey' = prey*fox"),
        (("x (m)", "x (s)"), "`x (m)`' = `x (m)`*`x (s)`"),
        (("log(N)", "a\x1bb"), "`log(N)`' = `log(N)`*`a b`"),
    ],
)
def test_units_are_left_out_where_names_stay_clear(states, line):
    spec = build_spec(states, (), 1, LibrarySettings(2))
    model = Model(spec, np.eye(6)[[4, 0]], np.zeros(0))
    assert equations_text(model)[0] == line
    assert equation_terms(model)[0][states[0]] == {"*".join(states): 1}


def test_an_empty_equation_is_zero():
    assert equations_text(system_model({"x": 0, "y": "-x"}, {}, 1)) == ["x' = 0", "y' = -x"]


def test_sympy_gets_plain_symbols():
    sides = to_sympy(system_model({"S": "-b*S*I", "I": "abs(S)"}, {"b": 0.5}, 1))
    s, i = sympy.symbols("S I")
    assert float(sides["S"].subs({s: 2, i: 3})) == -3
    assert sides["I"] == sympy.Abs(s)


@pytest.mark.parametrize(
    ("value", "text"),
    [(1234.56, "1235"), (123456.0, "123500"), (1.5e-9, "1.5e-09"), (2e7, "2e+07")],
)
def test_numbers_keep_four_significant_digits(value, text):
    assert format_number(value) == text


def test_a_hostile_name_runs_no_latex_command():
    name = r"\input{/etc/x}$%&#_^^5c~"
    spec = build_spec((name,), (), 1, LibrarySettings(2, extra=(f"sin(`{name}`)",)))
    line = equations_latex(Model(spec, np.ones((1, 4)), np.zeros(0)))[0]
    allowed = {"text", "textbackslash", "textasciicircum", "textasciitilde", "sin", "left", "right"}
    assert set(re.findall(r"\\([a-zA-Z]+)", line)) == allowed
    assert not re.search(r"(?<!\\)[$%#_~]|\^\^", line)


def test_a_known_part_stands_as_it_was_written_and_is_stored_so():
    equations = {"x": "q*heaviside(t - on) - loss + ...", "y": "... - r*y*(1 - y/K)", "z": "..."}
    knowledge = read_known({"define": {"loss": "k*x"}, "equations": equations})
    spec = build_spec(("x", "y", "z"), (), 1, LibrarySettings(1), knowledge)
    coefficients = np.array([[0, 0, -2, 0], [0, 0, 0, 0], [0, 3, 0, 0]], float)
    for each in spec, spec_from_json(spec_to_json(spec)):
        assert equations_text(Model(each, coefficients, np.ones(5)))[:4] == [
            "x' = q*heaviside(t - on) - loss - 2 y",
            "y' = - r*y*(1 - y/K)",
            "z' = 3 x",
            "loss = k*x",
        ]
