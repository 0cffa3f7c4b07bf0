"""The paper's method on its damped oscillator, against noise, on the published noise keys.

    python benchmarks/oscillator.py [--seeds N] [--bags N] [plain] [ensemble] [pooled]

`plain` and `ensemble` are this project's sparsifiers. `pooled` is one EnsembleOptimizer of PySINDy
for all fits, which keeps its bags from one to the next. Cells are the mean coefficient error with
its standard error.
"""

import argparse
import warnings
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from cases import pin_to_one_core, print_row

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.discover import discover
from jsindy_cli.core.selection.sparsifiers import choice
from jsindy_cli.runs.compose import Composer
from jsindy_cli.runs.problem import prepare
from jsindy_cli.runs.score import model_scores

SIGMAS = 0.02, 0.04, 0.08, 0.16, 0.32, 0.64
KEY, SPLITS = 3184, 32  # the same draws at each level
PUBLISHED = {
    "plain": (0.0061, 0.028, 0.065, 0.135, 0.310, 0.845),
    "ensemble": (0.0065, 0.0122, 0.0245, 0.0496, 0.099, 0.269),
}


def pool_the_bags(bags: int) -> None:
    import pysindy

    np.random.seed(0)  # PySINDy draws its bags from NumPy's global generator
    optimiser = pysindy.EnsembleOptimizer(pysindy.STLSQ(0.05, 10), bagging=True, n_models=bags)

    def pooled(features: Floats, targets: Floats, *_: Any) -> Any:
        with warnings.catch_warnings(action="ignore"):
            return optimiser.fit(features, targets).coef_ != 0, None, True

    choice.SPARSIFIERS["ensemble"] = pooled


def errors(sparsifier: str, seeds: int, bags: int) -> Floats:
    """(seeds, levels). Each seed goes through the levels, the least noise first."""
    keys = {"experiment": "oscillator_noise", "method": "paper", "noise": "none"}
    keys |= {"sparsifier": sparsifier} | (
        {} if sparsifier == "stlsq" else {"sparsifier.bags": bags}
    )
    problem = prepare(Composer().config(keys))
    rows = problem.observations
    with jax.enable_x64(True):
        splits = jax.random.split(jax.random.key(KEY), SPLITS)[:seeds]
        draws = [np.asarray(jax.random.normal(key, (rows.samples, 2))).ravel() for key in splits]

    def error(noise: Floats) -> float:
        fit = discover(replace(rows, value=rows.value + noise), problem.spec, problem.settings)
        return model_scores(problem, fit.model)["coef_error"]

    return np.array([[error(sigma * draw) for sigma in SIGMAS] for draw in draws])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=["plain", "ensemble", "pooled"])
    parser.add_argument("--seeds", type=int, default=SPLITS)
    parser.add_argument("--bags", type=int, default=20)
    options = parser.parse_args()
    print_row("Noise", *SIGMAS, header=True)
    for name, row in PUBLISHED.items():
        print_row(f"Published, {name}", *row)
    for part in sorted(options.parts, key=["plain", "ensemble", "pooled"].index):
        if part == "pooled":
            pool_the_bags(options.bags)
        found = errors("stlsq" if part == "plain" else "ensemble", options.seeds, options.bags)
        spreads = found.std(axis=0, ddof=1) / np.sqrt(len(found))
        print_row(
            part, *(f"{m:.3g} ± {s:.2g}" for m, s in zip(found.mean(0), spreads, strict=True))
        )


if __name__ == "__main__":
    pin_to_one_core()
    main()
