"""Every form of every family, against SymPy and against finite differences."""

from typing import get_args

import numpy as np
import pytest
import sympy

from jsindy_cli.core.laws.dictionary import Dictionary, Samples
from jsindy_cli.core.laws.families import FORM_FAMILIES
from jsindy_cli.core.laws.form import Clock, Product, Variable
from jsindy_cli.equations.model import FormFamily, parameter, variable

TIME = np.linspace(0, 20, 200)
# A level, a smaller one that dies out, an angle, a temperature, and time.
COLUMNS = np.array(
    [3 + np.cos(TIME), np.exp(-TIME), 2 * np.sin(TIME), 300 + 20 * np.sin(TIME / 3), TIME]
)


def forms_of(family, columns=COLUMNS):
    variables = [Variable(j, values) for j, values in enumerate(columns[:-1])]
    return list(FORM_FAMILIES[family](variables, Clock(len(columns) - 1, 20.0, 5.0)))


def test_the_config_offers_each_family():
    assert tuple(FORM_FAMILIES) == get_args(FormFamily)


@pytest.mark.parametrize("family", FORM_FAMILIES)
def test_a_form_is_its_expression(family):
    assert forms_of(family)
    for form in forms_of(family):
        symbols = {inner: parameter(k) for k, inner in enumerate(form.inner)}
        arguments = [*map(variable, range(len(COLUMNS))), *symbols.values()]
        function = sympy.lambdify(arguments, form.expression(symbols), "numpy")
        start = form.starts[len(form.starts) // 2]
        # A sign is smoothed close to its switch.
        away = COLUMNS[:, np.abs(COLUMNS[2]) > 0.3]
        np.testing.assert_allclose(form.values(away, start), function(*away, *start), atol=1e-12)


@pytest.mark.parametrize("family", FORM_FAMILIES)
@pytest.mark.parametrize("shift", [0.0, -0.005, -3.0])
def test_no_offered_form_has_a_pole_in_the_data(family, shift):
    columns = COLUMNS + shift
    dense = np.linspace(columns[:, :-1], columns[:, 1:], 20, axis=-1).reshape(len(columns), -1)
    for form in forms_of(family, columns):
        ends = [[getattr(inner, end) for inner in form.inner] for end in ("low", "high")]
        for values in (*form.starts[:: 1 + len(form.starts) // 10], *ends):
            with np.errstate(over="ignore"):
                at_samples, between = (np.abs(form.values(at, values)) for at in (columns, dense))
            # Steep forms differ between samples, but a pole would by far more.
            assert between.max() <= 1e3 * at_samples.max() < np.inf


def test_an_atom_between_two_starts_is_found_by_its_tangent():
    form = forms_of("saturation")[0]
    between = np.sqrt(form.starts[3, 0] * form.starts[4, 0])
    target = 2.5 * COLUMNS[0] / (between + COLUMNS[0])
    atoms = Dictionary.of([(Product(()), form)], Samples(COLUMNS), np.eye(len(TIME)), {})
    gains, steps = atoms.gains(np.zeros((len(TIME), 0)), target)
    (found,) = atoms.proposal(0, gains, steps)[1].values()
    assert found == pytest.approx(between, rel=0.15)
    assert gains.max() == pytest.approx(target @ target, rel=1e-5)
