import ast
import os
import re
import runpy
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from jsindy_cli.common.errors import InputError
from jsindy_cli.core.types.inputs import Inputs
from jsindy_cli.data.table import TimeAxis
from jsindy_cli.equations.build import build_spec
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.known import read_known
from jsindy_cli.equations.model import LibrarySettings, Model
from jsindy_cli.equations.operations import FUNCTIONS
from jsindy_cli.store.exports import write_exports
from jsindy_cli.store.python_model import python_module
from tests.store import made_up

RANDOM = np.random.default_rng(5)


def with_model(spec, coefficients=None):
    stored = made_up.stored_fit(spec.states, order=spec.order, inputs=spec.inputs)
    if coefficients is None:
        coefficients = RANDOM.normal(size=spec.candidates.shape) * spec.candidates
    parameters = RANDOM.uniform(0.5, 2, len(spec.parameters))
    model = Model(spec, np.array(coefficients, dtype=float), parameters)
    return replace(stored, fit=made_up.fit_of(model, stored.fit.trajectory, stored.observations))


def exported(folder, stored):
    write_exports(folder, stored)
    return runpy.run_path(str(folder / "model.py"))


def assert_agrees(module, model):
    spec = model.spec
    size = len(spec.states) * spec.order
    for point in RANDOM.uniform(0.2, 0.9, (3, len(spec.variables))):
        state, inputs = point[:size], [point[size:-1]] * bool(spec.inputs)
        highest = Field.of(spec).rates(point, model.coefficients, model.parameters)
        expected = np.r_[state[len(spec.states) :], highest]
        assert np.isfinite(expected).all()
        np.testing.assert_allclose(module["rhs"](point[-1], state, *inputs), expected, rtol=1e-11)


@pytest.mark.parametrize(
    ("states", "inputs", "order", "library_settings"),
    [
        (("x",), (), 1, LibrarySettings(3)),
        (("x", "dx"), ("u",), 3, LibrarySettings(2, extra=("sin(t)*x", "1/(1 + u) - dx", "-x^5"))),
        (("lambda", "np", "rates"), ("inputs", "state"), 1, LibrarySettings(2)),
        (made_up.HOSTILE_NAMES[:4], made_up.HOSTILE_NAMES[4:], 2, LibrarySettings(1)),
        (("a", "b", "c"), (), 1, LibrarySettings(9)),
    ],
    ids=["one state", "typed terms", "reserved names", "hostile names", "220 terms"],
)
def test_model_py_agrees_with_the_library(tmp_path, states, inputs, order, library_settings):
    stored = with_model(build_spec(states, inputs, order, library_settings))
    module = exported(tmp_path, stored)
    assert (module["STATES"], module["INPUTS"], module["ORDER"]) == (states, inputs, order)
    assert_agrees(module, stored.fit.model)


def test_model_py_has_every_function_of_the_language(tmp_path):
    extra = tuple(
        f"{name}(x{' + 1' * name.endswith(('acosh', 'arccosh'))})*t^{power}"
        for power, name in enumerate(FUNCTIONS, 1)
    )
    stored = with_model(build_spec(("x",), (), 1, LibrarySettings(0, extra=extra)))
    assert_agrees(exported(tmp_path, stored), stored.fit.model)


def test_model_py_takes_other_values_of_the_parameters(tmp_path):
    known = read_known({"equations": {"x": "-V*x/(K + x) + 1/3", "y": "V*x - pi*y + ..."}})
    stored = with_model(build_spec(("x", "y"), (), 1, LibrarySettings(1), known))
    module = exported(tmp_path, stored)
    assert_agrees(module, stored.fit.model)
    assert module["rhs"](0, [1, 0], {"V": 6, "K": 2})[0] == pytest.approx(-2 + 1 / 3)


def test_model_py_integrates_as_its_docstring_says(tmp_path):
    spec = build_spec(("x",), (), 2, LibrarySettings(1))
    module = exported(tmp_path, with_model(spec, [[0, -1, 0]]))
    solution = solve_ivp(module["rhs"], module["SPAN"], module["X0"], rtol=1e-8, atol=1e-12)
    np.testing.assert_allclose(solution.y[:, -1], [np.cos(10), -np.sin(10)], atol=1e-6)


def test_model_py_takes_inputs_as_a_function_of_time(tmp_path):
    spec = build_spec(("x",), ("u",), 1, LibrarySettings(1))
    module = exported(tmp_path, with_model(spec, [[0, 0, 2]]))
    assert module["rhs"](3.0, [1.0], lambda t: t * t).tolist() == [18.0]


@pytest.mark.parametrize("steps", [[1] * 11, [1, 1.4] * 5, [1, 1.6] * 5, [1, 0, 1, 1], [1], []])
def test_model_py_interpolates_samples_as_the_fit_did(tmp_path, steps):
    kinds, names = ("smooth", "hold", "linear"), ("u", "v", "w")
    module = exported(tmp_path, made_up.judged(made_up.stored_fit(inputs=names), between=kinds))
    time = np.cumsum([0.0, *steps])
    values = made_up.waves(np.arange(len(time)), 3)
    values[2:3, 1:] = np.nan
    drive, between = module["sampled_inputs"](time, values), np.linspace(-1.01, time[-1] + 1, 50)
    expected = Inputs(names, np.zeros(len(time), int), time, values, kinds).at(between)
    assert module["INPUTS_BETWEEN"] == kinds
    np.testing.assert_allclose([drive(t) for t in between], expected, atol=1e-12)


def test_an_empty_model_stands_still(tmp_path):
    spec = build_spec(("x",), (), 1, LibrarySettings(1))
    assert exported(tmp_path, with_model(spec, [[0, 0]]))["rhs"](0, [4]).tolist() == [0.0]
    assert (tmp_path / "equations.txt").read_text() == "x' = 0\n"


def shape_of_code(source):
    """The kinds of its syntax nodes, without their names and values."""
    return [type(node) for node in ast.walk(ast.parse(source))]


PLAIN = made_up.stored_fit()


@settings(derandomize=True, database=None, deadline=None, max_examples=30)
@given(st.sampled_from(made_up.HOSTILE_NAMES) | st.text(), st.text())
def test_no_name_changes_the_code_of_model_py(name, unit):
    fit, span = PLAIN.fit, PLAIN.observations.spans[0]
    renamed = replace(fit.model, spec=replace(fit.model.spec, states=(name, "y")))
    source = python_module(replace(fit, model=renamed), span, TimeAxis(name, unit, unit))
    assert shape_of_code(source) == shape_of_code(python_module(fit, span, TimeAxis()))


def test_hostile_names_add_no_latex_command(tmp_path):
    write_exports(tmp_path, made_up.stored_fit(made_up.HOSTILE_NAMES))
    body = (tmp_path / "equations.tex").read_text().partition(r"\begin{align*}")[2]
    assert not {"input", "frac"} & set(re.findall(r"\\([a-z]+)", body))
    assert not re.search(r"(?<!\\)[$%#]", body)
    assert "\x1b" not in body + (tmp_path / "equations.txt").read_text()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_long_equations_with_hostile_names_compile_and_fit_the_page(tmp_path):
    spec = build_spec(("x", "θ", "mass (kg)"), (), 1, LibrarySettings(3))
    for name, stored in [
        ("long", with_model(spec)),
        ("hostile", made_up.stored_fit(made_up.HOSTILE_NAMES)),
    ]:
        write_exports(tmp_path / name, stored)
        command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "equations.tex"]
        done = subprocess.run(command, cwd=tmp_path / name, capture_output=True, check=True)
        assert name == "hostile" or b"Overfull" not in done.stdout


def test_no_export_is_written_if_one_would_be_replaced(tmp_path):
    (tmp_path / "model.py").write_text("# the user's own")
    with pytest.raises(InputError, match=r"model\.py already exists"):
        write_exports(tmp_path, PLAIN)
    assert os.listdir(tmp_path) == ["model.py"]
