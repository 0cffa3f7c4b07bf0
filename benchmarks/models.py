"""Models with sensors, doses, delays and parameters of a run.

    python benchmarks/models.py [term] [runs] [--stat5 FOLDER]

FOLDER holds stat5.csv and stat5.yaml: the model and the data of Boehm et al., 2014.
"""

import argparse
import resource
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from cases import pin_to_one_core, print_row
from scipy.integrate import solve_ivp

from jsindy_cli import FitResult
from jsindy_cli.api.arguments import config_and_frame
from jsindy_cli.common.arrays import Floats
from jsindy_cli.runs.fitting import solve
from jsindy_cli.runs.problem import prepare

SEEDS = range(100, 110)
STAT5_RESIDUALS = 3.85, 6.59, 3.15  # at the published optimum


def fit(data: Any, **keys: Any) -> FitResult:
    return FitResult(solve(prepare(*config_and_frame(data, None, keys))))


def seconds(result: FitResult) -> float:
    return result.to_dict()["seconds"]["solve"]


def dosed(doses: dict[float, float], time: Floats) -> Floats:
    """The amount in the blood, of a drug that is also lost in pairs."""
    state, found = np.zeros(2), []
    for (at, amount), end in zip(doses.items(), [*list(doses)[1:], time[-1] + 1], strict=True):
        solved = solve_ivp(
            lambda _, z: [-1.1 * z[0], 1.1 * z[0] - 0.1 * z[1] - 0.04 * z[1] ** 2],
            (at, end), state + np.array([amount, 0]), dense_output=True, rtol=1e-10, atol=1e-12,
        )  # fmt: skip
        state = solved.y[:, -1]
        found.append(solved.sol(time[(time >= at) & (time < end)])[1])
    return np.concatenate(found)


def term() -> None:
    """Two runs of 60 samples from a saturating sensor, with 2 % noise. The square is left out."""
    known = {
        "equations": {"gut": "-ka*gut", "blood": "ka*gut - ke*blood + ..."},
        "observe": {"signal": "top*blood/(half + blood)"},
        "initial": {"gut": 0, "blood": 0},
        "events": [{"add": {"gut": "dose"}}],
    }
    results, time = [], np.arange(0.3, 48, 0.8)
    for seed in SEEDS:
        random, runs = np.random.default_rng(seed), []
        for doses in {0.0: 4.0, 16.0: 4.0, 24.0: 8.0}, {0.0: 15.0, 20.0: 2.0}:
            blood = dosed(doses, time)
            signal = random.normal(3 * blood / (6 + blood), 0.02 * 0.5)
            blank = [np.nan] * len(doses)
            runs.append(
                {
                    "t": [*doses, *time],
                    "dose": [*doses.values(), *time * np.nan],
                    "signal": [*blank, *signal],
                }
            )
        results.append(fit(runs, known=known))
    found = sum(
        result.equations["blood"].keys() == {"gut", "blood", "blood^2"} for result in results
    )
    close = sum(abs(r.equations["blood"].get("blood^2", 0) / -0.04 - 1) < 0.2 for r in results)
    columns = "Exact", "Its coefficient within 20 %", "Median seconds"
    print_row("A missing term, through doses and a sensor", *columns, header=True)
    print_row(f"{len(SEEDS)} seeds", found, close, np.median(list(map(seconds, results))))


def population(count: int) -> tuple[float, float, float, float]:
    """Seconds, the peak MiB of arrays and of the process, and the volumes' median error."""
    random, hours = np.random.default_rng(count), np.array([0.5, 1, 2, 4, 6, 9, 12, 18, 24])
    volumes = random.lognormal(np.log(30), 0.25, (count, 1))
    ke = 3 / volumes
    levels = 100 / volumes * 1.2 / (1.2 - ke) * (np.exp(-ke * hours) - np.exp(-1.2 * hours))
    data = {
        "subject": np.repeat(np.arange(count), len(hours)),
        "t": np.tile(hours, count),
        "level": random.normal(levels, 0.05).ravel(),
    }
    known = {
        "equations": {"gut": "-ka*gut", "blood": "ka*gut - CL*blood/V"},
        "observe": {"level": "blood/V"},
        "start": 0,
        "initial": {"gut": 100, "blood": 0},
        "parameters": {"V": {"per": "run", "min": 0}},
    }
    result, again = fit(data, known=known), fit(data, known=known)
    process = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    tracemalloc.start()
    fit(data, known=known)
    found = np.array([result.parameters[f"V[{run}]"]["value"] for run in range(count)])
    error = np.median(np.abs(found / volumes[:, 0] - 1))
    return (
        min(seconds(result), seconds(again)),
        tracemalloc.get_traced_memory()[1] / 2**20,
        process,
        error,
    )


def runs() -> None:
    print_row(
        "Runs", "Seconds", "Peak MiB of arrays", "Of the process", "Median error of V", header=True
    )
    found = []
    for count in 50, 500:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            found.append(pool.submit(population, count).result())
        print_row(count, *found[-1])
    print_row("Ratio", *np.divide(found[1], found[0])[:3], "")


def stat5(folder: Path) -> None:
    result = fit(folder / "stat5.csv", known=folder / "stat5.yaml")
    residuals = list(result.check["rmse"].values())
    print_row(
        "STAT5", "Residuals", "Their geometric mean, over the published", "Seconds", header=True
    )
    ratio = np.exp(np.log(np.divide(residuals, STAT5_RESIDUALS)).mean())
    print_row("No guess", ", ".join(f"{r:.3g}" for r in residuals), f"{ratio:.4f}", seconds(result))


def main() -> None:
    parts = {part.__name__: part for part in (term, runs)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--stat5", type=Path, metavar="FOLDER")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"No part is named {', '.join(unknown)}. The parts: {', '.join(parts)}.")
    for name in options.parts:
        parts[name]()
    if options.stat5:
        stat5(options.stat5)


if __name__ == "__main__":
    pin_to_one_core()
    main()
