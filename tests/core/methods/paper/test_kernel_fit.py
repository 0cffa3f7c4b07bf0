"""The linear-time likelihood against a dense Gaussian, and its maximum against scikit-learn."""

from dataclasses import astuple, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from jsindy_cli.core.methods.paper.kernel_fit import KernelLikelihood, fit_kernel
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.settings import KernelSettings

kernels = pytest.importorskip("sklearn.gaussian_process.kernels")

MATRICES = {
    "direct": np.eye(2),
    "hidden": np.array([[0.0, 2.0]]),
    "orthogonal": np.array([[1.0, 1.0], [3.0, -3.0]]),
    "mixed": np.array([[1.0, 0.5], [0.0, 1.0], [1.0, 1.0]]),
}


def waves(noise=0.1):
    time = np.linspace(0, 12, 70)
    clean = np.column_stack([3 + np.sin(time) + 0.4 * np.sin(2.3 * time), np.cos(1.4 * time) - 2])
    values = clean + noise * np.random.default_rng(0).normal(size=clean.shape)
    return time, values, Observations.from_columns(time, values, ("x", "y"))


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.integers(0, 1000),
    st.sampled_from(list(MATRICES)),
    st.sampled_from([("matern", 5.5), ("matern", 1.5), ("rbf", 5.5)]),
    st.floats(0.05, 5),
    st.sampled_from([0.0, 7.0]),
)
def test_the_likelihood_is_that_of_the_dense_gaussian(seed, sensors, kind, length_scale, constant):
    rng, matrix = np.random.default_rng(seed), MATRICES[sensors]
    time = np.round(rng.uniform(0, 6, 24), 1)
    values = 2 + rng.normal(size=(24, len(matrix)))
    values.flat[rng.permutation(values.size)[:8]] = np.nan
    names = ("a", "b", "c")[: len(matrix)]
    rows = Observations.from_columns(
        time, values, ("x", "y"), run=np.arange(24) % 2, runs=("1", "2"), channels=names,
        matrix=matrix,
    )  # fmt: skip
    name, smoothness = kind
    shape = (
        kernels.RBF(length_scale) if name == "rbf" else kernels.Matern(length_scale, nu=smoothness)
    )
    vectors = matrix[rows.channel]
    varying = shape(rows.time[:, None]) * (rows.run[:, None] == rows.run)
    covariance = (constant + 1.7 * varying) * (vectors @ vectors.T) + 0.17 * np.eye(len(vectors))
    expected = -2 * multivariate_normal(cov=covariance).logpdf(rows.value)

    terms = KernelLikelihood(rows, KernelSettings(*kind)).terms(constant, 1.7, length_scale, 0.1)
    assert sum(terms) + len(vectors) * np.log(2 * np.pi) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("name", ["matern", "rbf"])
def test_the_fit_is_scikit_learns(name):
    from sklearn.gaussian_process import GaussianProcessRegressor

    time, values, rows = waves()
    shape = kernels.Matern(nu=1.5) if name == "matern" else kernels.RBF()
    start = kernels.ConstantKernel(5) + kernels.ConstantKernel() * shape + kernels.WhiteKernel(0.02)
    theirs = GaussianProcessRegressor(start).fit(time[:, None], values).kernel_
    ours = fit_kernel(rows, KernelSettings(name, 1.5 if name == "matern" else 5.5))
    np.testing.assert_allclose(astuple(ours), np.exp(theirs.theta), rtol=0.01)


@pytest.mark.parametrize("key", ["constant", "variance", "length_scale", "noise_variance"])
def test_a_value_that_is_set_is_held_and_the_rest_are_fitted(key):
    rows = waves()[2]
    kernel = fit_kernel(rows, KernelSettings(**{key: 0.3}))
    assert getattr(kernel, key) == 0.3

    def cost(k):
        ratio = k.noise_variance / k.variance
        return sum(KernelLikelihood(rows, KernelSettings()).terms(*astuple(k)[:3], ratio))

    for other, value in vars(kernel).items():
        for factor in (0.95, 1.05) if other != key else ():
            assert cost(replace(kernel, **{other: value * factor})) > cost(kernel)


def test_the_fit_follows_the_units_and_ignores_the_origin_of_time():
    rows = waves()[2]
    moved = replace(rows, time=1e6 + 3600 * rows.time, value=1e-5 * rows.value)
    plain, scaled = (astuple(fit_kernel(r, KernelSettings())) for r in (rows, moved))
    np.testing.assert_allclose(np.divide(scaled, plain), [1e-10, 1e-10, 3600, 1e-10], rtol=0.01)


def test_a_large_offset_does_not_hide_the_noise():
    rows = waves()[2]
    kernel = fit_kernel(replace(rows, value=rows.value + 1e8), KernelSettings())
    assert np.sqrt(kernel.noise_variance) == pytest.approx(0.1, rel=0.15)
