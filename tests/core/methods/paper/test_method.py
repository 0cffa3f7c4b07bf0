"""The paper's method from observations to a fit, on small systems that SciPy integrates."""

from dataclasses import replace

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

from jsindy_cli.common.errors import InputError
from jsindy_cli.core.methods.paper import alternation
from jsindy_cli.core.methods.paper.method import fit_paper
from jsindy_cli.core.selection.sparsifiers import SPARSIFIERS, SparseFit
from jsindy_cli.core.types.deadline import Deadline
from jsindy_cli.core.types.observations import Inputs, Observations
from jsindy_cli.core.types.settings import (
    BasisSettings,
    KernelSettings,
    MethodSettings,
    NoiseSettings,
    Settings,
    SolverSettings,
    SparsifierSettings,
)
from jsindy_cli.core.types.task import Task
from jsindy_cli.equations.model import (
    ModelSpec,
    Term,
    monomials,
    parameter,
    variable,
    variable_names,
)

STATES = ("x", "y")
# Over 1, x, y, x^2, x y, y^2.
TRUTH = np.array([[0, 1, 0, 0, -1, 0], [0, 0, -1, 0, 0.5, 0]])
TIME = np.linspace(0, 10, 41)
NOISE = 0.02
PAPER = Settings(
    method=MethodSettings("paper"),
    basis=BasisSettings(points=100),
    sparsifier=SparsifierSettings("stlsq", threshold=0.2),
)


def polynomial(states=STATES, degree=2, order=1, inputs=()):
    names = variable_names(states, inputs, order)
    terms = monomials(tuple(range(len(names) - 1)), names, degree)
    searched = ((True,) * len(terms),) * len(states)
    return ModelSpec(states, inputs, order, terms, searched, (sympy.Integer(0),) * len(states))


def flow(rates, start, time=TIME):
    return solve_ivp(rates, (0, time[-1]), start, "DOP853", time, rtol=1e-11, atol=1e-11).y.T


def predation(start=(3, 1.5), numbers=(1, -1, -1, 0.5)):
    a, b, c, d = numbers
    return flow(lambda _, z: z * [a + b * z[1], c + d * z[0]], start)


def noisy(values, seed=0):
    return values + NOISE * np.random.default_rng(seed).normal(size=values.shape)


ROWS = Observations.from_columns(TIME, noisy(predation()), STATES)


def fitted(rows=ROWS, spec=None, progress=lambda _: None, **groups):
    task = Task(rows, spec or polynomial(), replace(PAPER, **groups), progress, Deadline())
    return fit_paper(task).fit


def assert_true_model(fit, tolerance=0.03):
    np.testing.assert_array_equal(fit.model.coefficients != 0, TRUTH != 0)
    np.testing.assert_allclose(fit.model.coefficients, TRUTH, atol=tolerance)


@pytest.fixture(scope="module")
def fit():
    return fitted()


def test_the_fit_and_its_errors_are_those_of_least_squares_by_shooting(fit):
    def misfit(numbers):
        return predation(numbers[4:], numbers[:4]).ravel() - ROWS.value

    best = least_squares(misfit, [1, -1, -1, 0.5, 3, 1.5], diff_step=1e-6)
    variance = 2 * best.cost / (len(ROWS.value) - 6)
    errors = np.sqrt(variance * np.linalg.inv(best.jac.T @ best.jac).diagonal())
    assert fit.status == "converged"
    assert_true_model(fit)
    np.testing.assert_allclose(
        fit.model.coefficients[TRUTH != 0], best.x[:4], atol=errors.min() / 2
    )
    np.testing.assert_allclose(fit.std_errors[TRUTH != 0], errors[:4], rtol=0.1)
    np.testing.assert_allclose(fit.noise_sd, NOISE, rtol=0.3)


# The Markov basis keeps only half of the nodes at this length scale.
@pytest.mark.parametrize(("name", "slack"), [("dense", 1), ("markov", 5)])
def test_the_bases_agree(fit, name, slack):
    other = fitted(basis=BasisSettings(name, points=100))
    np.testing.assert_allclose(other.model.coefficients, fit.model.coefficients, atol=slack * 2e-4)
    np.testing.assert_allclose(other.std_errors, fit.std_errors, rtol=0.02)
    time = np.linspace(0.1, 9.9, 37)
    np.testing.assert_allclose(other.trajectory.std(time), fit.trajectory.std(time), rtol=0.02)
    for k, share in enumerate([2e-4, 1e-3, 3e-3, 0.02, 0.1]):
        expected = fit.trajectory(time, k)
        np.testing.assert_allclose(
            other.trajectory(time, k), expected, atol=slack * share * expected.max()
        )


def test_a_polish_takes_the_markov_fit_to_that_on_splines(fit):
    other = fitted(basis=BasisSettings("markov", points=100, polish=True))
    np.testing.assert_allclose(other.model.coefficients, fit.model.coefficients, atol=8e-5)


def test_the_rbf_kernel_finds_the_model_on_the_dense_basis():
    kernel = KernelSettings("rbf", length_scale=0.5)
    assert_true_model(fitted(kernel=kernel, basis=BasisSettings("dense", 100)))


@pytest.mark.parametrize("name", [name for name in SPARSIFIERS if name != "none"])
def test_each_sparsifier_finds_the_model(name):
    penalty = 0.02 if name == "lasso" else 0.4
    chosen = SparsifierSettings(name, threshold=0.2, penalty=penalty, bags=20, max_terms=4)
    fit = fitted(sparsifier=chosen)
    if name == "lasso":
        np.testing.assert_allclose(fit.model.coefficients, TRUTH, atol=0.1)
        assert np.count_nonzero(fit.model.coefficients) < TRUTH.size
    else:
        assert_true_model(fit)
    np.testing.assert_array_equal(fit.inclusion, TRUTH != 0 if name == "ensemble" else np.nan)


def test_annealing_and_plain_steps_reach_the_same_fit(fit):
    stages = []
    method, solver = MethodSettings("paper", anneal_steps=2), SolverSettings(accelerate=False)
    other = fitted(progress=stages.append, method=method, solver=solver)
    np.testing.assert_allclose(other.model.coefficients, fit.model.coefficients, atol=1e-4)
    assert stages[3:5] == ["Solving with every term (3 of 3)", "Solving with 4 terms"]


def test_the_ridge_shrinks_the_final_coefficients_only_without_unbias(fit):
    heavy = MethodSettings("paper", coefficient_weight=0.5)
    sizes = [
        np.linalg.norm(fitted(method=replace(heavy, unbias=unbias)).model.coefficients)
        for unbias in (True, False)
    ]
    assert sizes[0] == pytest.approx(np.linalg.norm(fit.model.coefficients), rel=1e-4)
    assert sizes[1] < 0.999 * sizes[0]


def test_mixed_sensors_with_gaps_over_two_runs():
    matrix = np.array([[1.0, 1.0], [0.0, 2.0]])
    values = noisy(np.vstack([predation(), predation((1, 1))]) @ matrix.T)
    values[::3, 0] = values[1::3, 1] = np.nan
    rows = Observations.from_columns(
        np.tile(TIME, 2), values, STATES, run=np.repeat([0, 1], 41), runs=("a", "b"), matrix=matrix
    )
    fit = fitted(rows)
    assert_true_model(fit)
    np.testing.assert_allclose(fit.trajectory(TIME, run=1), predation((1, 1)), atol=2 * NOISE)


@pytest.mark.parametrize("seed", range(4))
def test_a_very_short_run_beside_a_long_one(seed):
    time = np.append(TIME, [0, 0.01])
    values = noisy(np.vstack([predation(), [1, 1], [1, 0.995]]), seed)
    run = np.repeat([0, 1], [41, 2])
    fit = fitted(Observations.from_columns(time, values, STATES, run=run, runs=("a", "b")))
    assert fit.status == "converged"
    assert_true_model(fit)
    np.testing.assert_allclose(fit.trajectory(time[-2:], run=1), 1, atol=3 * NOISE)


def test_a_record_much_shorter_than_its_length_scale():
    values = predation(numbers=(-0.1, 0, 0.05, 0))
    fit = fitted(
        Observations.from_columns(TIME, values, STATES),
        replace(polynomial(), searched=tuple((False, *row, *[False] * 3) for row in np.eye(2) > 0)),
        method=MethodSettings("paper", kernel_weight=1e-7),
        sparsifier=SparsifierSettings("none"),
    )
    np.testing.assert_allclose(fit.model.coefficients[:, 1:3], np.diag([-0.1, 0.05]), atol=1e-4)


def test_a_third_order_equation_with_a_held_input_a_known_term_and_a_parameter():
    def rates(t, z):
        return z[1], z[2], -1.5 * np.sin(z[0]) - 3 * z[1] - z[2] + 2 * (2 <= t < 6)

    time = np.linspace(0, 10, 101)
    drive = Inputs(("u",), 0 * time.astype(int), time, 1.0 * ((time >= 2) & (time < 6))[:, None])
    values = flow(rates, [1, 0, 2], time)[:, :1]
    rows = Observations.from_columns(time, values, ("x",), inputs=replace(drive, between="hold"))
    spec = polynomial(("x",), 1, 3, ("u",))
    spec = replace(
        spec,
        known=(-parameter(0) * sympy.sin(variable(0)) - variable(2),),
        parameters=("g",),
        searched=((True, False, True, False, True),),
    )
    fit = fitted(rows, spec, method=MethodSettings("paper", kernel_weight=1e-7))
    np.testing.assert_allclose(fit.model.parameters, [1.5], rtol=0.01)
    np.testing.assert_allclose(fit.model.coefficients, [[0, 0, -3, 0, 2]], rtol=0.01)


def test_a_stated_noise_level_is_held():
    fit = fitted(noise=NoiseSettings(sigma=0.05))
    np.testing.assert_allclose([*fit.noise_sd, fit.details["kernel_noise"]], 0.05)


@pytest.mark.parametrize("level", [0.0, 3.0])
def test_constant_data_give_no_terms(level):
    fit = fitted(replace(ROWS, value=np.full(len(ROWS.value), level)))
    assert not fit.model.coefficients.any()
    np.testing.assert_allclose(fit.trajectory(TIME), level, atol=1e-3)


@pytest.mark.parametrize(("most", "ending", "terms"), [(20, "cycle", 4), (1, "max_rounds", 5)])
def test_an_alternation_that_does_not_settle_is_reported(monkeypatch, most, ending, terms):
    larger = TRUTH != 0
    larger[0, 0] = True
    supports = iter([larger, TRUTH != 0, larger])
    monkeypatch.setattr(
        alternation, "choose_support", lambda *_: SparseFit(next(supports), TRUTH, np.nan * TRUTH)
    )
    fit = fitted(method=MethodSettings("paper", max_rounds=most))
    assert (fit.status, fit.details["ending"]) == ("not_converged", ending)
    assert np.count_nonzero(fit.model.coefficients) == terms


def test_a_solve_that_runs_out_of_steps_has_not_converged():
    assert fitted(solver=SolverSettings(max_steps=1)).status == "not_converged"


def test_an_undefined_term_is_named():
    spec = polynomial(degree=0)
    spec = replace(spec, terms=(Term("log(x - 2)", sympy.log(variable(0) - 2)),))
    with pytest.raises(InputError, match=r"log\(x - 2\) is undefined"):
        fitted(spec=spec)


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ({"sparsifier": SparsifierSettings("evidence")}, "choose one of stlsq"),
        ({"noise": NoiseSettings(robust=True)}, "noise.robust needs method=auto"),
        ({"kernel": KernelSettings("rbf")}, "Add basis=dense"),
        ({"kernel": KernelSettings(smoothness=2.0)}, "kernel.smoothness must be"),
        ({"kernel": KernelSettings(smoothness=7.5)}, "6.5 with basis=spline"),
        ({"kernel": KernelSettings(length_scale=0.0)}, "kernel.length_scale must be positive"),
        ({"spec": polynomial(degree=1, order=6)}, "Set kernel.smoothness=6.5"),
        ({"basis": BasisSettings(points=1)}, "basis.points must be"),
        ({"basis": BasisSettings("dense", points=10**6)}, "GiB"),
        ({"basis": BasisSettings("markov"), "kernel": KernelSettings(length_scale=50)}, "spline"),
        ({"method": MethodSettings(dynamics_weight=0.0)}, "method.dynamics_weight must be"),
        ({"solver": SolverSettings(reject_factor=1.0)}, "solver.reject_factor must be"),
        ({"solver": SolverSettings(max_steps=0)}, "solver.max_steps must be"),
    ],
)
def test_what_cannot_work_is_refused_with_its_key(groups, message):
    with pytest.raises(InputError, match=message):
        fitted(**groups)
