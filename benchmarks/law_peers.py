"""Two other ways to a law, both by regression on the derivatives of a Gaussian process."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.collocation.smoothing import fitted_smoothing, smoothed_trajectory
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.equations.build import build_spec
from jsindy_cli.equations.model import LibrarySettings

_ENDS = 3  # samples
# The best of six settings on the laws that jsindy was developed on, with more evaluations.
OPERON = {
    "allowed_symbols": "add,sub,mul,div,exp,log,sin,cos,sqrt,tanh,square,abs,pow,constant,variable",
    "max_length": 20,
    "max_evaluations": 1_000_000,
    "optimizer_iterations": 5,
}
Rates = Callable[[Floats, Floats], Floats]  # from (points, states) and their times


@dataclass(frozen=True)
class Found:
    rates: Rates
    numbers: int
    warned: bool = False
    text: str = ""
    seconds: float = 0.0  # if the method leaves its compilation out
    # For each equation, the sides that the method chose from, with their counts of numbers.
    fronts: Sequence[Sequence[tuple[sympy.Expr, int]]] = ()


def function_of(sides: Sequence[sympy.Expr], names: Sequence[str]) -> Rates:
    function = sympy.lambdify(sympy.symbols([*names[: len(sides)], "t"]), list(sides), "numpy")
    return lambda x, t: np.stack([side + 0 * t for side in function(*x.T, t)], axis=1)


def _smoothed(times: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
    """The states, their derivatives and the times, with the runs end to end.

    It is the smoothing that jsindy starts from. The ends of each run, where derivatives are at
    their worst, are left out.
    """
    runs, count, states = values.shape
    names, run = tuple(f"x{j}" for j in range(states)), np.repeat(np.arange(runs), count)
    labels, table = tuple(map(str, range(runs))), values.reshape(-1, states)
    rows = Observations.from_columns(np.tile(times, runs), table, names, run=run, runs=labels)
    spec = build_spec(names, (), 1, LibrarySettings(1))
    curves = smoothed_trajectory(fitted_smoothing(spec, Noise.even(rows), None)[1])
    inner = times[_ENDS:-_ENDS]
    x, slopes = (np.vstack([curves(inner, k, r) for r in range(runs)]) for k in (0, 1))
    return x, slopes, np.tile(inner, runs)


def _criterion(residuals: Floats, numbers: int) -> float:
    """The Bayesian information criterion. About one in five smoothed values is independent."""
    count = len(residuals) / 5
    return float(count * np.log(np.mean(residuals**2)) + numbers * np.log(count))


def by_pysindy(times: Floats, values: Floats) -> Found:
    """Cubic polynomials, and 13 functions of each state times 1 or a state, at 12 thresholds."""
    import pysindy

    warnings.filterwarnings("ignore", "Sparsity parameter is too big")
    x, slopes, _ = _smoothed(times, values)
    top = np.abs(x).max(axis=0)
    polynomials = pysindy.PolynomialLibrary(3).fit(x)

    def features(x: Floats) -> Floats:
        size = np.abs(x) + 1e-9
        forms = [np.sin(x), np.cos(x), np.exp(-np.abs(x)), np.tanh(x), np.sign(x), x * size]
        forms += [np.sqrt(size), np.log(size), *(1 / (k * top + size) for k in (0.1, 0.3, 1))]
        forms += [1 / ((k * top) ** 2 + x**2) for k in (0.2, 0.5)]
        products = [np.hstack(forms) * factor for factor in (1, *x.T[:, :, None])]
        return np.hstack([np.asarray(polynomials.transform(x)), *products])

    design = features(x)
    norms = np.linalg.norm(design, axis=0)
    rows = []
    for slope in slopes.T:
        size = np.linalg.norm(slope)
        options = [
            pysindy.STLSQ(threshold, 1e-4).fit(design / norms, slope[:, None] / size).coef_[0]
            * size
            / norms
            for threshold in np.geomspace(0.01, 1, 12)
        ]
        rows.append(min(options, key=lambda c: _criterion(slope - design @ c, np.count_nonzero(c))))
    return Found(lambda x, _: features(x) @ np.transpose(rows), int(np.count_nonzero(rows)))


def by_operon(times: Floats, values: Floats) -> Found:
    """For each equation, the best of its Pareto front by the criterion."""
    from pyoperon.sklearn import SymbolicRegressor

    x, slopes, time = _smoothed(times, values)
    design, fronts, chosen = np.asfortranarray(np.column_stack([x, time])), [], []
    names = [f"X{j + 1}" for j in range(x.shape[1])]
    for slope in slopes.T:
        search = SymbolicRegressor(
            objectives=["r2", "length"], n_threads=1, random_state=0, **OPERON
        )
        front, scores = [], []
        for entry in search.fit(design, np.ascontiguousarray(slope)).pareto_front_:
            side = sympy.sympify(search.get_model_string(entry["tree"], 9, [*names, "t"]))
            # Its weights repeat each other, so they are counted once multiplied out. It always adds
            # a constant, which counts only if it matters.
            constant, rest = sympy.expand_mul(side).as_coeff_Add()
            matters = abs(float(constant)) > 0.02 * np.sqrt(np.mean(slope**2))
            front.append((side, len(rest.atoms(sympy.Float)) + int(matters)))
            with np.errstate(all="ignore"):
                fitted = function_of([side] * len(names), names)(x, time)[:, 0]
                scores.append(_criterion(slope - fitted, front[-1][1]))
        fronts.append(front)
        chosen.append(front[np.nan_to_num(scores, nan=np.inf).argmin()])
    return of_sides(chosen, fronts=fronts)


def of_sides(chosen: Sequence[tuple[sympy.Expr, int]], **others: Any) -> Found:
    sides, counts = zip(*chosen, strict=True)
    names = [f"X{j + 1}" for j in range(len(sides))]
    return Found(function_of(sides, names), sum(counts), **others)


PEERS = {"PySINDy": by_pysindy, "Operon": by_operon}
