from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from jsindy_cli.core.noise.effects import Subjects
from jsindy_cli.core.noise.stated import StatedLikelihood
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.equations.build import build_spec
from jsindy_cli.equations.known import read_known
from jsindy_cli.equations.model import LibrarySettings

READ, MEAN, SIZE = np.array([1.0, 4, 9, 30]), np.array([1.7, 3.1, 12.0, 24.0]), 0.4
DENSITIES = {
    "normal": ({"sd": "s"}, lambda m, s: stats.norm(m, s).logpdf(READ)),
    "log": ({"sd": "s", "scale": "log"}, lambda m, s: stats.lognorm(s, scale=m).logpdf(READ)),
    "log10": (
        {"sd": "s", "scale": "log10"},
        lambda m, s: stats.lognorm(s * np.log(10), scale=m).logpdf(READ),
    ),
    "laplace": (
        {"sd": "s", "distribution": "laplace"},
        lambda m, s: stats.laplace(m, s / np.sqrt(2)).logpdf(READ),
    ),
    "poisson": ({"distribution": "poisson"}, lambda m, _: stats.poisson(m).logpmf(READ)),
    "counts": (
        {"distribution": "negative_binomial"},
        lambda m, s: stats.nbinom(1 / s, 1 / (1 + s * m)).logpmf(READ),
    ),
}


@pytest.mark.parametrize("name", DENSITIES)
def test_each_loss_and_its_slopes_are_scipys(name):
    stated, density = DENSITIES[name]
    known = read_known({"equations": {"x": "-k*x"}, "observe": {"y": {"value": "x", **stated}}})
    spec = build_spec(("x",), (), 1, LibrarySettings(), known, sensors=("y",))
    rows = Observations.from_columns(np.arange(4.0), READ[:, None], ("x",), channels=("y",))
    rows = replace(rows, logarithmic=("y",) * ("scale" in stated))
    misses, factor = rows.on_scale(MEAN)
    scores = StatedLikelihood(rows, spec).scores(misses, np.full(4, SIZE))
    step = 1e-6
    by_mean = (density(MEAN + step, SIZE) - density(MEAN - step, SIZE)) / (2 * step)
    by_size = (density(MEAN, SIZE * np.exp(step)) - density(MEAN, SIZE / np.exp(step))) / (2 * step)
    assert scores.loss == pytest.approx(-density(MEAN, SIZE))
    assert scores.by_mean[1] * factor == pytest.approx(by_mean, rel=1e-3)
    assert scores.by_log_size[1] == pytest.approx(by_size, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_covariance_of_effects_that_are_read_directly_is_the_closed_form(seed):
    """Each subject reads its two effects with noise of one, so their covariance is less by that."""
    read = np.random.default_rng(seed).multivariate_normal([0, 0], [[5, 2], [2, 4]], 300)
    subjects = Subjects(np.tile(np.eye(2), (300, 1, 1)), read)
    whole = read.T @ read / 300
    assert subjects.likeliest(np.eye(2), np.ones((2, 2), bool)) == pytest.approx(
        whole - np.eye(2), abs=1e-3
    )
    apart = subjects.likeliest(np.eye(2), np.eye(2, dtype=bool))
    assert apart == pytest.approx(np.diag(whole.diagonal() - 1), abs=1e-3)
    errors = whole.diagonal() / np.sqrt(2 * 300 * apart.diagonal())
    assert subjects.errors(apart, np.eye(2, dtype=bool)).diagonal() == pytest.approx(
        errors, rel=1e-3
    )


def test_a_spread_that_the_data_lack_gains_nothing():
    read = np.random.default_rng(0).normal(size=(200, 2)) * [3, 0.8]
    subjects = Subjects(np.tile(np.eye(2), (200, 1, 1)), read)
    found = subjects.likeliest(np.eye(2), np.eye(2, dtype=bool))
    assert found[1, 1] < 1e-4 and subjects.gains(found)[1] < 0.01 < 100 < subjects.gains(found)[0]
