import sys
from dataclasses import replace

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

from jsindy_cli.common.errors import InputError
from jsindy_cli.core.methods.weak import weak_model
from jsindy_cli.core.types.observations import Inputs, Observations
from jsindy_cli.core.types.settings import MethodSettings
from jsindy_cli.equations.model import ModelSpec, monomials, variable_names

pysindy = pytest.importorskip("pysindy", reason="needs the `baselines` extra")

STATES = ("x", "y")
TIME = np.linspace(0, 20, 401)
WEAK = MethodSettings(name="weak", test_functions=40, bags=10)
ENSEMBLE = replace(WEAK, name="weak_ensemble")


def spec(inputs=(), degree=2):
    names = variable_names(STATES, inputs, 1)
    terms = monomials(tuple(range(len(names) - 1)), names, degree)
    return ModelSpec(STATES, inputs, 1, terms, ((True,) * len(terms),) * 2, (sympy.S.Zero,) * 2)


def spiral(start=(2, 0), drive=0.0):
    def slope(t, z):
        return [-0.3 * z[0] + z[1], -z[0] + drive * np.sin(2 * t)]

    return solve_ivp(slope, (0, 20), start, t_eval=TIME, rtol=1e-9, atol=1e-9).y.T


def observed(values, time=TIME):
    return Observations.from_columns(time, values, STATES)


@pytest.mark.filterwarnings("ignore:2 axes labeled")
@pytest.mark.parametrize("method", [WEAK, ENSEMBLE], ids=["plain", "ensemble"])
def test_it_is_what_pysindy_gives_when_called_in_the_usual_way(method):
    values = spiral() + 0.05 * np.random.default_rng(1).normal(size=(len(TIME), 2))
    optimizer = pysindy.STLSQ(threshold=0.1, alpha=0.05)
    if method is ENSEMBLE:
        optimizer = pysindy.EnsembleOptimizer(optimizer, bagging=True, n_models=10)
    np.random.seed(0)
    weak = pysindy.WeakPDELibrary(pysindy.PolynomialLibrary(2), spatiotemporal_grid=TIME, K=40)
    expected = pysindy.SINDy(optimizer, weak).fit(values, TIME).coefficients()
    found = weak_model(observed(values), spec(), method).coefficients
    assert np.count_nonzero(expected) >= 3
    np.testing.assert_allclose(found, expected, atol=1e-10)


def test_several_runs_with_an_input_give_the_true_equations():
    time, run = np.tile(TIME, 2), np.repeat([0, 1], len(TIME))
    values = np.concatenate([spiral(start, drive=0.7) for start in ((2, 0), (-1, 3))])
    inputs = Inputs(("u",), run, time, np.sin(2 * time)[:, None])
    rows = Observations.from_columns(time, values, STATES, run=run, runs=("a", "b"), inputs=inputs)
    found = weak_model(rows, spec(("u",), degree=1), WEAK).coefficients
    np.testing.assert_allclose(found, [[0, -0.3, 1, 0], [0, -1, 0, 0.7]], atol=2e-3)


def test_it_neither_depends_on_numpys_global_generator_nor_disturbs_it():
    results = []
    for seed in (1, 2):
        np.random.seed(seed)
        results.append(weak_model(observed(spiral()), spec(), ENSEMBLE).coefficients)
        assert np.random.random() == np.random.RandomState(seed).random()
    np.testing.assert_array_equal(*results)


def with_gap(column, rows):
    values = spiral()
    values[rows, column] = np.nan
    return observed(values)


@pytest.mark.parametrize(
    ("rows", "terms", "method", "cause"),
    [
        (with_gap(1, slice(None)), spec(), WEAK, "every state measured"),
        (with_gap(1, 5), spec(), WEAK, "one value of every state"),
        (observed(spiral(), np.maximum(TIME, 0.05)), spec(), WEAK, "exactly one value"),
        (observed(spiral()[::50], TIME[::50]), spec(), WEAK, "three samples in each tenth"),
        (observed(spiral()), replace(spec(), order=2), WEAK, "order=2"),
        (observed(spiral()), replace(spec(), parameters=("k",)), WEAK, "named parameters"),
        (observed(spiral()), spec(), replace(WEAK, test_functions=0), "method.test_functions"),
        (observed(spiral()), spec(), replace(WEAK, threshold=-1), "method.threshold"),
    ],
)
def test_what_does_not_suit_it_is_refused(rows, terms, method, cause):
    with pytest.raises(InputError, match=cause):
        weak_model(rows, terms, method)


def test_without_pysindy_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pysindy", None)
    with pytest.raises(InputError, match="`baselines` extra"):
        weak_model(observed(spiral()), spec(), WEAK)
