"""Data with a known answer, integrated by SciPy, and what a fit to them gets right."""

import os
import sys
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.integrate import solve_ivp

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.discover import discover
from jsindy_cli.core.types.fit import Fit
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.settings import NoiseSettings, Settings
from jsindy_cli.equations.build import build_spec, coefficients_in, system_model
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.model import LibrarySettings, ModelSpec


@dataclass(frozen=True, eq=False)
class System:
    """Equations, and the library in which a fit looks for them."""

    equations: dict[str, str]
    degree: int | Literal["auto"] = 2
    order: int = 1
    interactions: bool = True

    @cached_property
    def spec(self) -> ModelSpec:
        settings = LibrarySettings(self.degree, self.interactions)
        return build_spec(tuple(self.equations), (), self.order, settings)

    @cached_property
    def truth(self) -> Floats:
        coefficients = coefficients_in(system_model(self.equations, {}, self.order), self.spec)
        assert coefficients is not None
        return coefficients

    def solve(self, start: list[float] | Floats, time: Floats) -> Floats:
        states, factors = len(self.equations), Field.of(self.spec).factor_table

        def slope(t: float, z: Floats) -> Floats:
            return np.append(z[states:], self.truth @ np.append(z, [t, 1])[factors].prod(axis=1))

        solved = solve_ivp(slope, (0, time[-1]), start, "DOP853", time, rtol=1e-10, atol=1e-12)
        return np.asarray(solved.y.T[:, :states])

    def observe(self, time: Floats, values: Floats) -> Observations:
        return Observations.from_columns(time, values, self.spec.states)

    def fit(self, time: Floats, values: Floats) -> Fit:
        """With the settings that a data file gets."""
        settings = Settings(noise=NoiseSettings(auto=True))
        return discover(self.observe(time, values), self.spec, settings)

    def is_exact(self, coefficients: Floats) -> bool:
        return np.array_equal(coefficients != 0, self.truth != 0)

    def error(self, coefficients: Floats) -> float:
        return float(np.linalg.norm(coefficients - self.truth) / np.linalg.norm(self.truth))


LORENZ = System({"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"})
LOTKA_VOLTERRA = System({"x": "x - x*y", "y": "-y + 0.5*x*y"})
VAN_DER_POL = System({"x": "0.5*(1 - x^2)*x' - x"}, degree=3, order=2)
OSCILLATOR = System({"x": "-0.1*x^3 + 2*y^3", "y": "-2*x^3 - 0.1*y^3"}, degree=3)


def noisy(values: Floats, sigma: float | Floats, seed: int) -> Floats:
    return values + sigma * np.random.default_rng(seed).normal(size=values.shape)


def duffing_ring(size: int) -> System:
    """Second order, with cubics of each position and velocity alone as candidates."""
    stiffness = np.random.default_rng(size).uniform(2.0, 3.3, size).round(3)
    equations = {
        f"x{i}": f"{4 - k:.3f}*x{i} - 2*x{i}^3 - 2*x{(i - 1) % size} - 2*x{(i + 1) % size}"
        for i, k in enumerate(stiffness)
    }
    return System(equations, degree=3, order=2, interactions=False)


def pin_to_one_core() -> None:
    """Start this script again on one core, with one thread for BLAS, unless it is there now."""
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1" or len(os.sched_getaffinity(0)) > 1:
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        os.execve(sys.executable, sys.orig_argv, {**os.environ, "OPENBLAS_NUM_THREADS": "1"})


def print_row(*cells: object, header: bool = False) -> None:
    """A row of a Markdown table."""
    shown = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("\n" * header + "|", " | ".join(shown), "|", flush=True)
    if header:
        print("|---" * len(cells) + "|")
