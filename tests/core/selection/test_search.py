from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from jsindy_cli.core.selection.prior import support_prior
from jsindy_cli.core.selection.quadratic import Quadratic
from jsindy_cli.core.selection.search import Search
from tests.core.known_systems import spec

PRIOR = support_prior(spec(), hidden=False)
PLAIN = replace(PRIOR, damping=np.zeros(12, dtype=bool))
SUPPORTS = st.lists(st.booleans(), min_size=12, max_size=12).map(np.array)


def regression(seed, prior):
    """A linear model with unit noise and unit priors, expanded about an arbitrary point."""
    random = np.random.default_rng(seed)
    design = 3 * random.normal(size=(30, 12)) + 3 * random.normal(size=(30, 1))
    values = design[:, [1, 4, 8]] @ [1.0, -0.7, 0.3] + random.normal(size=30)
    hessian, point = design.T @ design + np.eye(12), random.normal(size=12)
    gradient = hessian @ point - design.T @ values
    return design, values, Quadratic(hessian, gradient, point, np.zeros(12, dtype=bool), prior)


@settings(max_examples=25)
@given(SUPPORTS, SUPPORTS)
def test_scores_differ_as_the_exact_evidence_does(first, second):
    design, values, quadratic = regression(0, PLAIN)

    def gap(support):
        marginal = multivariate_normal(cov=design[:, support] @ design[:, support].T + np.eye(30))
        return quadratic.node(support).score + marginal.logpdf(values) - PLAIN.cost(support)

    assert gap(first) == pytest.approx(gap(second), abs=1e-8)


@settings(max_examples=25)
@given(SUPPORTS)
def test_each_move_is_scored_as_its_own_node_would_be(support):
    quadratic = regression(1, PLAIN)[2]
    scores, moved = quadratic.moves(quadratic.node(support))
    assert set((moved != support).sum(axis=1)) <= {1, 2}
    np.testing.assert_allclose(scores, [quadratic.node(other).score for other in moved], atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_what_enumeration_does(seed):
    quadratic = regression(seed, PRIOR)[2]
    every = np.array(list(product([False, True], repeat=12)))
    best = min(every[every.sum(axis=1) < 6], key=lambda support: quadratic.node(support).score)
    search = Search(quadratic)
    search.from_above(np.ones(12, dtype=bool))
    search.widen(8, 4.0)
    np.testing.assert_array_equal(search.ranked(1)[1][0], best)


def test_weak_damping_is_a_mixture_of_two_priors():
    value, variance = -0.04, 1e-4
    grid = np.linspace(-0.2, 0.2, 40001)
    likelihood = np.exp(-((grid - value) ** 2) / (2 * variance))
    usual = np.exp(-(grid**2) / 2)
    weak = 2 * (grid < 0) * np.exp(-((grid / 0.05) ** 2) / 2) / 0.05
    expected = -np.log(likelihood @ (0.6 * usual + 0.4 * weak) / (likelihood @ usual))
    found = PRIOR.weakness(np.array([1, 2]), np.full(2, value), np.full(2, variance))
    np.testing.assert_allclose(found, [expected, 0], atol=0.01)
