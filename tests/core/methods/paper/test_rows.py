"""Rows of the paper's table, from their experiment files, against its equations."""

import numpy as np
import pytest

from jsindy_cli.core.discover import discover
from jsindy_cli.runs.compose import Composer
from jsindy_cli.runs.problem import prepare

pytestmark = pytest.mark.slow
PRINTED = {
    "lorenz": [-9.607, 9.689, 29.122, -1.239, -1.033, -2.624, 0.999],
    "lorenz_alternating": [-9.987, 9.951, 28.104, -1.030, -1.003, -0.606, -2.642, 1.005],
    "lorenz_scarce": [-10, 10, 28, -1, -1, -8 / 3, 1],  # the truth, which exact data give
    "lotka_volterra": [1.009, -1.056, -0.980, 0.500],
    "van_der_pol": [-0.982, 0.343, -0.337],
    "pendulum_cubic": [-0.796, 0.086],
}


@pytest.mark.parametrize(
    ("name", "solver"),
    [
        ("lorenz", "authors"),
        ("lorenz_alternating", "authors"),
        ("lorenz_scarce", "accelerated"),
        ("lotka_volterra", "accelerated"),
        ("van_der_pol", "text"),
        ("pendulum_cubic", "authors"),
    ],
)
def test_a_row_gives_the_printed_coefficients(name, solver):
    problem = prepare(Composer().config({"experiment": name, "method": "paper", "solver": solver}))
    fit = discover(problem.observations, problem.spec, problem.settings)
    coefficients = fit.model.coefficients
    assert fit.status == "converged"
    np.testing.assert_allclose(coefficients[coefficients != 0], PRINTED[name], rtol=0.01)
