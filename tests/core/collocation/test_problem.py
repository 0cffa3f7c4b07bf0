"""The compiled engine against the same objective, written out densely in NumPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from jsindy_cli.core.bases.mesh import even_mesh
from jsindy_cli.core.bases.splines import project, sample_points, spline_basis
from jsindy_cli.core.collocation.posterior import Posterior
from jsindy_cli.core.collocation.problem import CollocationProblem
from jsindy_cli.core.collocation.solution import Estimate, Weights
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.settings import SolverSettings
from tests.core.known_systems import PREDATION, TIME, noisy, prey_and_predator, spec

FREE = (PREDATION != 0).ravel()
ONES = np.ones(2)
WEIGHTS = Weights(
    data=np.array([400.0, 100.0]),
    dynamics=np.array([300.0, 900.0]),
    kernel=1e-3 * ONES,
    numbers=np.full(12, 0.1),
    kernel_metric=ONES,
    numbers_metric=np.ones(12),
    stiffness=1e15 * ONES,
    truncation=0.01,
)
STEPS = SolverSettings(tolerance=1e-12, damping=1e-3)


@pytest.fixture(scope="module")
def problem():
    values = noisy(prey_and_predator()[:20], 0.05)
    values[::3, 1] = np.nan
    matrix, channels = np.array([[1.0, 0.3], [0.0, 2.0]]), ("a", "b")
    values[:, 0] += 0.3 * prey_and_predator()[:20, 1]
    observations = Observations.from_columns(
        TIME[:20], values * [1, 2], ("x", "y"), matrix=matrix, channels=channels
    )
    basis = spline_basis(even_mesh(observations, 1, 0.3), 1, 1.0)
    return CollocationProblem(
        observations, spec(), basis, np.linspace(0.5, 2, len(observations.value))
    )


@pytest.fixture(scope="module")
def start(problem):
    time = sample_points(problem.basis)[0]
    curves = np.column_stack([np.interp(time, TIME, x) for x in prey_and_predator().T])
    return Estimate(project(problem.basis, curves), 0.8 * PREDATION.ravel())


@pytest.fixture(scope="module")
def solution(problem, start):
    return problem.solve(start, FREE, WEIGHTS, STEPS)


def unpack(problem, unknowns):
    state = np.zeros((2, problem.basis.size))
    state[:, problem.basis.unit > 0] = unknowns[:-4].reshape(2, -1)
    return state, unknowns[-4:]


@pytest.fixture(scope="module")
def reference(problem, start):
    basis, observations = problem.basis, problem.observations

    def residuals(unknowns):
        state, (a, b, c, d) = unpack(problem, unknowns)
        variables, slopes, weight = problem.collocate(state)
        x, y = variables[:, 0], variables[:, 1]
        defects = slopes - np.column_stack([a * x + b * x * y, c * y + d * x * y])
        defects = defects * np.sqrt(weight[:, None] * WEIGHTS.dynamics)
        truncation = np.where(basis.paired[basis.point_weight > 0][::2], WEIGHTS.truncation, 1.0)
        data = np.sqrt(WEIGHTS.data[observations.channel] * problem.row_weights)
        parts = [
            data * problem.residuals(Estimate(state, start.numbers)),
            (defects[::2] + defects[1::2]) / np.sqrt(2),
            (defects[::2] - defects[1::2]) * np.sqrt(truncation / 2)[:, None],
            basis.kernel_root @ basis.windows(state).mT * np.sqrt(WEIGHTS.kernel),
            np.sqrt(0.1) * unknowns[-4:],
        ]
        return np.concatenate([part.ravel() for part in parts])

    first = np.append(start.state[:, basis.unit > 0], start.numbers[FREE])
    return least_squares(residuals, first, "3-point", xtol=1e-14, ftol=1e-14, gtol=1e-10)


def test_the_minimum_is_scipys(solution, reference):
    assert solution.converged
    assert solution.loss == pytest.approx(reference.cost, rel=1e-8)
    np.testing.assert_allclose(solution.estimate.numbers[FREE], reference.x[-4:], rtol=1e-5)


def test_the_posterior_is_the_dense_inverse(problem, solution, reference):
    covariance = np.linalg.inv(reference.jac.T @ reference.jac)
    posterior = Posterior(problem, solution)
    np.testing.assert_allclose(posterior.covariance, covariance[-4:, -4:], rtol=1e-4)

    time = np.array([0.0, 1.234, TIME[19]])
    states = (unpack(problem, unit)[0] for unit in np.eye(len(covariance)))
    rows = np.stack([problem.basis.evaluate(s, time, np.zeros(3, int)) for s in states], axis=-1)
    expected = rows @ covariance @ rows.mT
    deviations = np.sqrt(expected.diagonal(0, 1, 2))
    np.testing.assert_allclose(posterior.trajectory().std(time), deviations, rtol=1e-4)
    uncertainty = posterior.uncertainty()
    np.testing.assert_allclose(uncertainty.end_covariance[0], expected[-1], rtol=1e-4)
    np.testing.assert_allclose(uncertainty.end_cross[0], rows[-1] @ covariance[:, -4:], rtol=1e-3)

    channel = problem.observations.channel
    data = reference.jac[: len(channel)]
    leverage = np.bincount(channel, ((data @ covariance) * data).sum(axis=1))
    np.testing.assert_allclose(posterior.leverage, leverage, rtol=1e-4)


def test_the_logarithmic_factorisation_takes_the_same_steps(problem, start, solution):
    parts = problem.observations, problem.spec, problem.basis, problem.row_weights
    parallel = CollocationProblem(*parts, parallel=True)
    other = parallel.solve(start, FREE, WEIGHTS, STEPS)
    np.testing.assert_allclose(other.losses[:4], solution.losses[:4], rtol=1e-8)
    np.testing.assert_allclose(other.schur, solution.schur, rtol=1e-5, atol=1e-5)
    assert other.half_log_det == pytest.approx(solution.half_log_det)
    expected = Posterior(problem, solution).leverage
    np.testing.assert_allclose(Posterior(parallel, other).leverage, expected, rtol=1e-6)


def test_a_solve_that_runs_out_of_steps_says_so(problem, start):
    assert not problem.solve(start, FREE, WEIGHTS, replace(STEPS, max_steps=1)).converged


@pytest.mark.slow
def test_equations_of_few_states_are_assembled_as_the_dense_product_is(monkeypatch):
    names, random = ("a", "b", "c", "d"), np.random.default_rng(0)
    known = {"a": "k*sin(b) + ...", "b": "...", "c": "...", "d": "..."}
    terms = spec(names, 2, order=2, known=known)
    rows = Observations.from_columns(TIME[:12], random.normal(size=(12, 4)), names)
    basis = spline_basis(even_mesh(rows, 2, 0.3), 2, 1.0)
    chosen = [("a'",), ("b*c", "c'"), ("d^2",), ("d",)]
    free = np.append(True, [[term.name in row for term in terms.terms] for row in chosen])
    start = Estimate(random.normal(size=(4, basis.size)), random.normal(size=len(free)))
    each, numbers = np.arange(1.0, 5), np.ones(len(free))
    weights = Weights(each, each, each, numbers, each, numbers, each, truncation=0.01)

    def linearised(most):
        monkeypatch.setattr("jsindy_cli.core.collocation.problem._FEW_INVOLVED", most)
        problem = CollocationProblem(rows, terms, basis)
        assert (problem._involved(free) is None) == (most > 2)
        return problem.widen(problem.solve(start, free, weights, SolverSettings(max_steps=0)))

    sparse, dense = linearised(2), linearised(9)
    assert sparse.half_log_det == pytest.approx(dense.half_log_det, rel=1e-9)
    np.testing.assert_allclose(sparse.schur, dense.schur, atol=1e-7 * np.abs(dense.schur).max())
    np.testing.assert_allclose(
        sparse.gradient, dense.gradient, atol=1e-7 * abs(dense.gradient).max()
    )
