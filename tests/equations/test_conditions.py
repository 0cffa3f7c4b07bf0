import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from jsindy_cli.common.errors import InputError
from jsindy_cli.equations.build import build_spec
from jsindy_cli.equations.conditions import margin
from jsindy_cli.equations.field import Field, numpy_function
from jsindy_cli.equations.known import read_known
from jsindy_cli.equations.model import LibrarySettings, variable
from jsindy_cli.equations.parser import parse
from jsindy_cli.equations.scope import Scope
from jsindy_cli.equations.serial import spec_from_json, spec_to_json
from jsindy_cli.equations.source import expression_text, numpy_source

NAMES = {variable(0): "x", variable(1): "y"}
POINTS = [(x, y) for x in (-1.0, 0.0, 1.0, 2.0) for y in (-1.0, 0.0, 1.0, 2.5)]
PLAIN = {"where": lambda c, a, b: a if c else b, "clip": lambda x, a, b: min(max(x, a), b)}

values = st.sampled_from(["x", "y", "1", "2*x - y"])
tests = st.builds(
    "{} {} {}".format,
    st.sampled_from(["x", "x + y"]),
    st.sampled_from(["<", "<=", ">", ">=", "==", "!="]),
    st.sampled_from(["0", "1", "2*y"]),
)
conditions = st.recursive(
    tests,
    lambda inner: (
        st.builds("{} and {}".format, inner, inner)
        | st.builds("({} or {})".format, inner, inner)
        | st.builds("not ({})".format, inner)
    ),
    max_leaves=3,
)
formulas = st.recursive(
    values,
    lambda inner: (
        st.builds("where({}, {}, {})".format, conditions, inner, inner)
        | st.builds("min({}, {})".format, inner, inner)
        | st.builds("3*max({}, {}, 0)".format, inner, inner)
        | st.builds("clip({}, 0, 1.5)".format, inner)
    ),
    max_leaves=3,
)


def parsed(text):
    return parse(text, Scope(["x", "y"], [], 1), "test")


def at_points(expression):
    function = numpy_function((expression,), tuple(NAMES))
    return [float(function(point)[0]) for point in POINTS]


def spec_of(known, states=("x",), inputs=(), records=(), sensors=()):
    return build_spec(
        states, inputs, 1, LibrarySettings(), read_known(known), "t", records, sensors
    )


@given(formulas)
def test_a_choice_is_pythons_and_so_is_what_it_is_printed_as(text):
    expected = [float(eval(text, PLAIN | {"x": x, "y": y})) for x, y in POINTS]
    expression = parsed(text)
    assert at_points(expression) == expected
    assert at_points(parsed(expression_text(expression, NAMES))) == expected
    source = numpy_source(expression, ["x", "y"])
    assert [float(eval(source, {"np": np, "x": x, "y": y})) for x, y in POINTS] == expected


@given(conditions.filter(lambda text: "=" not in text))
def test_a_margin_is_positive_where_its_condition_holds(text):
    if not (condition := parsed(text)).is_number:
        pairs = zip(at_points(margin(condition)), at_points(condition), strict=True)
        assert all((found > 0) == bool(holds) for found, holds in pairs if found)


def test_the_side_that_is_not_chosen_may_be_undefined():
    with np.errstate(all="ignore"):
        assert np.isfinite(at_points(parsed("where(x > 0, log(x), 0)"))).all()


def test_the_words_of_conditions_are_still_names():
    spec = spec_of({"equations": {"x": "max*x + not - or*and + where"}})
    assert set(spec.parameters) == {"max", "not", "or", "and", "where"}


def test_shared_highest_derivatives_are_solved_for():
    known = {"equations": {"x''": "y - 2*y''", "y''": "x*x'' + 3"}}
    spec = build_spec(("x", "y"), (), 2, LibrarySettings(), read_known(known))
    found = Field.of(spec).rates(np.array([0.7, 0.4, 0, 0, 0]), np.zeros((2, 0)), np.zeros(0))
    assert found == pytest.approx(np.linalg.solve([[1, 2], [-0.7, 1]], [0.4, 3]))


@pytest.mark.parametrize(
    ("known", "message"),
    [
        ({"equations": {"x'": "x'^2 + 1"}}, "linear in their highest"),
        ({"equations": {"x'": "x' + 1"}}, "do not fix"),
        ({"equations": {"x": "-k*x'"}}, "needs order=2"),
        ({"equations": {"x": "where(x > 0, 1)"}}, r"Write where\(x > 0, a, b\)"),
        ({"equations": {"x": "-0,5*x"}}, "decimal mark"),
        (
            {"equations": {"x": "-x"}, "events": [{"when": "x", "add": {"x": 1}}]},
            "needs a condition",
        ),
        ({"equations": {"x": "-x"}, "events": [{"at": "x", "add": {"x": 1}}]}, "no state"),
        (
            {"equations": {"x": "-x"}, "events": [{"at": 1, "over": 2, "add": {"x": "x"}}]},
            "no state",
        ),
        ({"equations": {"x": "-k*x"}, "before": {"k": 0}}, "needs a steady state"),
        ({"equations": {"x": "-k*x"}, "report": {"life": "1/kk"}}, 'no parameter "kk"'),
        ({"equations": {"x": "-k*x"}, "correlated": [["k", "j"]]}, "no parameter with"),
        ({"observe": {"y": {"value": "x", "distribution": "poisson", "sd": 1}}}, "counts take no"),
        ({"observe": {"y": {"value": "x", "scale": "ln"}}}, "must be one of"),
    ],
)
def test_a_mistake_is_named(known, message):
    with pytest.raises(InputError, match=message):
        spec_of(known, sensors=("y",) * ("observe" in known))


def test_the_whole_language_survives_its_file():
    known = {
        "equations": {"x": "u - CL*min(x, 3)/V"},
        "observe": {
            "y": {"value": "x(t - 1)/V", "sd": "a*se", "scale": "log", "distribution": "laplace"}
        },
        "initial": "steady",
        "before": {"u": 0, "x": 1},
        "events": [
            {"at": "t + lag", "add": {"x": "AMT"}, "over": 2},
            {"when": "x > 9", "set": {"x": "x/2"}},
        ],
        "parameters": {
            "CL": {"population": "lognormal"},
            "V": {"population": "normal"},
            "a": {"penalty": "log(a)^2"},
        },
        "correlated": [["CL", "V"]],
        "report": {"rate": "CL/V"},
    }
    spec = spec_of(known, inputs=("u",), records=("AMT", "se"), sensors=("y",))
    assert spec_from_json(spec_to_json(spec)) == spec
    added = [variable(j) for j in (*spec.inflows, *spec.effects)]
    assert len(added) == 3 and not sympy.Tuple(*spec.as_written().known).has(*added)
