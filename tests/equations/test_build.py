import numpy as np
import pytest
from sklearn.preprocessing import PolynomialFeatures

from jsindy_cli.common.errors import InputError
from jsindy_cli.equations.build import build_spec, coefficients_in, system_model
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.known import read_known
from jsindy_cli.equations.model import LibrarySettings
from jsindy_cli.equations.serial import spec_from_json, spec_to_json


def names(states=("x", "y"), inputs=(), order=1, **settings):
    return [t.name for t in build_spec(states, inputs, order, LibrarySettings(**settings)).terms]


def known(columns, equations, guess=None, order=1, inputs=(), **settings):
    knowledge = read_known({"equations": equations, "guess": guess})
    states = (*columns, *knowledge.hidden_states((*columns, *inputs)))
    return build_spec(states, inputs, order, LibrarySettings(**settings), knowledge)


def searched(spec, state):
    return [t.name for t, free in zip(spec.terms, spec.searched[state], strict=True) if free]


def test_terms_are_named_with_factors_in_column_order():
    assert names(("y", "x"), degree=2) == ["1", "y", "x", "y^2", "y*x", "x^2"]
    assert "x^2*x'" in names(("x",), order=2, degree=3)
    assert names(("x",), ("u",), 2, degree=1) == ["1", "x", "x'", "u"]
    assert names(("x",), order=2, degree=1, derivatives=False) == ["1", "x"]
    assert names(degree=2, interactions=False) == ["1", "x", "y", "x^2", "y^2"]


def test_extra_terms_keep_their_spelling_and_are_not_repeated():
    extra = ("sin( x )", "cos(2*t)", "x/(1+x)", "sin(x)", "y")
    assert names(degree=1, extra=extra) == ["1", "x", "y", *extra[:3]]


def test_no_two_terms_share_a_name():
    found = names(("a", "b", "a*b", "1"), degree=2)
    assert len(set(found)) == len(found) == 15


def test_auto_goes_to_degree_three_while_the_library_is_small():
    assert len(names()) == 10
    assert len(names([f"x{j}" for j in range(12)])) == 91


def test_monomials_match_scikit_learn():
    points = np.random.default_rng(0).normal(size=(5, 4))
    spec = build_spec(("a", "b"), ("u",), 1, LibrarySettings(3, extra=("a*sin(t)",)))
    features = Field.of(spec).features(points)
    np.testing.assert_allclose(features[:, :-1], PolynomialFeatures(3).fit_transform(points[:, :3]))
    np.testing.assert_allclose(features[:, -1], points[:, 0] * np.sin(points[:, 3]))


def test_a_term_that_is_left_out_may_be_undefined():
    field = Field.of(build_spec(("x",), (), 1, LibrarySettings(1, extra=("log(x)",))))
    assert field.rates(np.array([-2.0, 0]), np.array([[0, 3.0, 0]]), np.zeros(0)) == [-6]


def test_a_known_file_shares_parameters_and_names_hidden_states():
    spec = known(
        ("in_bed",),
        {"S": "-b*S*in_bed", "in_bed": "b*S*in_bed - g*in_bed + ..."},
        {"b": 0.002, "S": 760},
        degree=2,
    )
    assert (spec.states, spec.parameters) == (("in_bed", "S"), ("b", "g"))
    assert spec.guess == (("b", 0.002), ("S", 760))
    assert (searched(spec, 0), searched(spec, 1)) == (["1", "S", "in_bed^2", "S^2"], [])
    rates = Field.of(spec).rates(np.array([2.0, 5, 0]), np.zeros((2, 6)), np.array([3.0, 7]))
    assert rates.tolist() == [16, -30]


def test_a_state_with_no_entry_is_searched_in_full():
    spec = known(("x", "y"), {"x": "y"}, degree=1)
    assert (searched(spec, 0), searched(spec, 1)) == ([], ["1", "x", "y"])


def test_without_dots_nothing_is_searched():
    spec = known(("x",), {"x": "-V*x/(K + x) + u"}, inputs=("u",))
    assert (spec.terms, spec.parameters) == ((), ("V", "K"))


def test_sympys_own_names_are_plain_parameters():
    spec = known(("I",), {"I": "beta*S*I/N - gamma*I + lambda*E", "S": 0})
    assert spec.parameters == ("beta", "N", "gamma", "lambda", "E")


@pytest.mark.parametrize("key", ["theta", "theta''", "theta\u2033", "d2theta/dt2", "d²theta/dt²"])
def test_a_second_order_equation_has_several_spellings(key):
    spec = known(("theta (rad)",), {key: "a*sin(theta) - c*theta'"}, order=2)
    assert (spec.states, spec.parameters) == (("theta (rad)",), ("a", "c"))


@pytest.mark.parametrize("key", ["Hare count", "hare_count", "`Hare count`", "dhare_count/dt"])
def test_an_equation_finds_its_column(key):
    spec = known(("Hare count (1000s)",), {key: "r*hare_count"}, {"hare_count": 3})
    assert spec.guess == (("Hare count (1000s)", 3),)
    assert (len(spec.states), spec.parameters) == (1, ("r",))


def test_case_tells_short_names_apart():
    assert known(("K",), {"K": "-k*K"}).parameters == ("k",)


@pytest.mark.parametrize(
    ("equations", "guess", "message"),
    [
        ({"x''": "-x"}, None, "order=2"),
        ({"x": "-x", "x'": "x"}, None, "second for the state"),
        ({"u": "-u"}, None, "is an input"),
        ({"x": "k*x - k*x"}, None, '"k" cancels'),
        ({"x": "rate*x"}, {"rates": 1}, 'Did you mean "rate"'),
        ({"x": "k*x"}, {"k": "fast"}, "finite number"),
        ({"x": "k*(x + ...)"}, None, "outside brackets"),
        ({"x": "k*e^x"}, None, r"exp\("),
        ({"x": None}, None, "empty"),
        (["x = -x"], None, "line for each state"),
    ],
)
def test_faulty_knowledge_is_refused(equations, guess, message):
    with pytest.raises(InputError, match=message):
        known(("x",), equations, guess, inputs=("u",))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"degree": 21}, "limit of 20"),
        ({"degree": -1}, "library.degree"),
        ({"states": [f"x{j}" for j in range(150)], "degree": 20}, "candidate coefficients"),
        ({"states": [f"x{j}" for j in range(201)]}, "limit of 200 states"),
        ({"order": 9}, "limit of 8"),
        ({"states": ("x", "x'"), "order": 2}, "names two things"),
        ({"extra": ("x - x",)}, "zero everywhere"),
        ({"extra": ("sin(w*t)",)}, 'Unknown name "w"'),
    ],
)
def test_a_faulty_library_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        names(**arguments)


def test_a_system_is_written_in_a_librarys_terms():
    model = system_model({"x": "r*x*(1 - x/K)", "y": "x - y"}, {"r": 2, "K": 4}, 1)
    spec = build_spec(("y", "x"), (), 1, LibrarySettings(2))
    expected = [[0, -1, 1, 0, 0, 0], [0, 0, 2, 0, 0, -0.5]]
    np.testing.assert_allclose(coefficients_in(model, spec), expected)
    assert coefficients_in(model, build_spec(("x", "y"), (), 1, LibrarySettings(1))) is None
    sums = build_spec(("x", "y"), (), 1, LibrarySettings(1, extra=("x*(4 - x)",)))
    np.testing.assert_allclose(coefficients_in(model, sums)[0], [0, 0, 0, 0.5])


def test_a_library_survives_json():
    equations = {"x": "-V*abs(x)^(1/3)/(K + h) + 0.1*u + ...", "h": "sign(x')*exp(-1000*t)"}
    spec = known(("x",), equations, {"K": 2}, 2, ("u",), degree=2, extra=("sqrt(x)",))
    assert spec_from_json(spec_to_json(spec)) == spec


@pytest.mark.parametrize(("old", "new"), [('"z0"', '"os"'), ('"sin"', '"eval"'), ("[[", "[")])
def test_damaged_json_is_refused(old, new):
    text = spec_to_json(known(("x",), {"x": "sin(x)"}))
    with pytest.raises(InputError, match="damaged"):
        spec_from_json(text.replace(old, new))


@pytest.mark.parametrize(
    ("stated", "held"),
    [
        ("a*heaviside(t - 5)", set()),
        ("3*heaviside(t - 5)*x", set()),
        ("a*(1 - heaviside(t - b))", set()),
        ("q + a*heaviside(t - 5) - k*x", {"1", "x"}),
        ("-m*sign(x) - k*x", {"x"}),
    ],
)
def test_a_step_holds_none_of_the_librarys_terms(stated, held):
    spec = known(("x",), {"x": f"{stated} + ..."}, degree=2)
    offered = zip(spec.terms, spec.searched[0], strict=True)
    assert {term.name for term, is_offered in offered if not is_offered} == held
