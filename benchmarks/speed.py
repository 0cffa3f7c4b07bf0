"""jsindy beside its peers, on the same data and the same single core, in one run.

    python benchmarks/speed.py [row] [command] [dense]

`row` times PySINDy's weak ensemble, `dense` the paper's own basis (minutes), and `command` the
whole command against Python's imports.
Contestants take turns, and each fit counts with its best time, since a machine's speed drifts.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from cases import LORENZ, pin_to_one_core, print_row

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.discover import discover
from jsindy_cli.core.methods.weak import weak_model
from jsindy_cli.core.types.settings import MethodSettings
from jsindy_cli.runs.compose import Composer
from jsindy_cli.runs.problem import Problem, prepare

Contestant = Callable[[], Floats]
COMMAND = "-m", "jsindy_cli", "fit", "system=lorenz", "obs=alternating"
IMPORTS = "-c", "import jax, matplotlib.pyplot, hydra, h5py"


def problem(**keys: object) -> Problem:
    return prepare(Composer().config({key.replace("__", "."): v for key, v in keys.items()}))


def ours(case: Problem) -> Floats:
    return discover(case.observations, case.spec, case.settings).model.coefficients


def race(title: str, teams: dict[str, list[Contestant]], rounds: int) -> None:
    """Each team has a contestant for each Lorenz data set. The first team is the yardstick."""
    seconds = np.full((len(teams), len(next(iter(teams.values())))), np.inf)
    found = {}
    for _ in range(rounds):
        for case, contestants in enumerate(zip(*teams.values(), strict=True)):
            for team, contestant in enumerate(contestants):
                started = time.perf_counter()
                found[team, case] = contestant()
                seconds[team, case] = min(seconds[team, case], time.perf_counter() - started)
    print_row(title, "Seconds a fit", "Ratio", "Exact", "Coefficient error", header=True)
    for team, (name, times) in enumerate(zip(teams, seconds, strict=True)):
        results = [found[team, case] for case in range(len(times))]
        scores = (np.mean([score(r) for r in results]) for score in (LORENZ.is_exact, LORENZ.error))
        print_row(name, times.mean(), times.mean() / seconds[0].mean(), *scores)


def row() -> None:
    case = problem(experiment="lorenz")
    ensemble = MethodSettings(name="weak_ensemble", threshold=0.5)
    teams: dict[str, list[Contestant]] = {
        "jsindy": [partial(ours, case)],
        "jsindy, `method=paper`": [partial(ours, problem(experiment="lorenz", method="paper"))],
        "PySINDy's weak ensemble": [
            lambda: weak_model(case.observations, case.spec, ensemble).coefficients
        ],
    }
    race("The Lorenz row", teams, rounds=5)


def dense() -> None:
    columns = "Seconds", "Ratio", "Steps", "Peak GiB so far", "Exact", "Coefficient error"
    print_row("The Lorenz row, `method=paper solver=accelerated`", *columns, header=True)
    yardstick = None
    for basis, rounds in ("spline", 3), ("dense", 1):
        case = problem(experiment="lorenz", method="paper", solver="accelerated", basis=basis)
        fits = [discover(case.observations, case.spec, case.settings) for _ in range(rounds)]
        seconds, found = min(fit.solve_seconds for fit in fits), fits[0].model.coefficients
        yardstick = yardstick or seconds
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        scores = LORENZ.is_exact(found), LORENZ.error(found)
        print_row(
            f"`basis={basis}`", seconds, seconds / yardstick, len(fits[0].losses), peak, *scores
        )


def command() -> None:
    """On one core, and then on all, where the figures are drawn beside the fit."""

    def timed(words: tuple[str, ...], cache: int) -> float:
        environment = {**os.environ, "JSINDY_CACHE_DIR": f"{folder}/{cache}"}
        started = time.perf_counter()
        subprocess.run(
            [sys.executable, *words], env=environment, cwd=folder, check=True, capture_output=True
        )
        return time.perf_counter() - started

    columns, one = [], os.sched_getaffinity(0)
    for cores in one, range(os.cpu_count() or 1):
        os.sched_setaffinity(0, cores)
        with tempfile.TemporaryDirectory() as folder:
            cold = min(timed(COMMAND, cache) for cache in range(3))
            imports, warm = np.min([[timed(IMPORTS, 0), timed(COMMAND, 0)] for _ in range(9)], 0)
        seconds = np.array([imports, warm, cold])
        columns += [seconds, seconds / imports]
    os.sched_setaffinity(0, one)
    print_row("Whole command", "Seconds on one core", "Ratio", "On all", "Ratio", header=True)
    for row in zip(("The imports", "Warm cache", "Empty cache"), *columns, strict=True):
        print_row(*row)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parts = {"row": row, "command": command, "dense": dense}
    parser.add_argument("parts", nargs="*", default=list(parts))
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no part is named {', '.join(unknown)}")
    for name in arguments.parts:
        parts[name]()


if __name__ == "__main__":
    pin_to_one_core()
    main()
