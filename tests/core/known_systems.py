"""Small problems with known answers. Tests share libraries, and so compiled programs."""

from functools import cache

import numpy as np
from scipy.integrate import solve_ivp

from jsindy_cli.core.discover import discover
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.settings import NoiseSettings, Settings
from jsindy_cli.equations.build import build_spec
from jsindy_cli.equations.known import read_known
from jsindy_cli.equations.model import LibrarySettings

TIME = 0.2 * np.arange(150)
# Over the terms 1, x, y, x^2, x*y, y^2.
PREDATION = np.array([[0, 1, 0, 0, -1, 0], [0, 0, -1, 0, 0.5, 0.0]])


def integrate(rates, start, time=TIME):
    span = time[0], time[-1]
    return solve_ivp(rates, span, start, "DOP853", time, rtol=1e-11, atol=1e-12).y.T


def predation(_, z):
    return [z[0] - z[0] * z[1], -z[1] + 0.5 * z[0] * z[1]]


@cache
def prey_and_predator():
    return integrate(predation, [4, 2])


def noisy(values, sigma, seed=0):
    return np.random.default_rng(seed).normal(values, sigma)


def spec(states=("x", "y"), degree=2, order=1, inputs=(), extra=(), known=None):
    knowledge = None if known is None else read_known({"equations": known})
    return build_spec(states, inputs, order, LibrarySettings(degree, extra=extra), knowledge)


def fit(values, time=TIME, within=None, settings=None, noise=None, **observed):
    within = within or spec()
    observations = Observations.from_columns(time, values, within.states, **observed)
    return discover(observations, within, settings or Settings(noise=NoiseSettings(**noise or {})))


def codes(result):
    return {notice.code for notice in result.warnings}


def assert_finds(result, truth, rtol):
    """The same terms, and each coefficient to `rtol`."""
    np.testing.assert_allclose(result.model.coefficients, truth, rtol=rtol, atol=0)


def dosed_runs():
    """Three doses of a drug that is also cleared by its square, read by a saturating sensor."""
    time, runs = np.arange(0.3, 20, 0.4), []
    for seed, dose in enumerate((2.0, 6.0, 20.0)):
        blood = solve_ivp(
            lambda _, z: [-1.1 * z[0], 1.1 * z[0] - 0.1 * z[1] - 0.04 * z[1] ** 2],
            (0, 20), [dose, 0], t_eval=time, rtol=1e-9, atol=1e-11,
        ).y[1]  # fmt: skip
        signal = noisy(3 * blood / (6 + blood), 0.005, seed)
        runs.append({"t": [0, *time], "dose": [dose, *time * np.nan], "signal": [np.nan, *signal]})
    return runs
