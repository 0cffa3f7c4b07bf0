"""Where a fit's time goes, and how near a step comes to the core's arithmetic limit.

python benchmarks/breakdown.py
"""

import cProfile
import pstats
import timeit
from functools import partial

import numpy as np
from cases import LORENZ, noisy, pin_to_one_core, print_row

from jsindy_cli.core.starts.kernels import fitted_kernel
from jsindy_cli.core.starts.multistart import Multistart
from jsindy_cli.core.types.deadline import Deadline
from jsindy_cli.core.types.settings import Settings, SolverSettings
from jsindy_cli.core.types.task import Task

TIME = 0.01 * np.arange(700)
PARTS = {
    "Compiled solves": ["_call"],
    "Term search": ["proposals", "with_alternatives"],
    "Kernel fit, mesh and smoothing": ["fitted_smoothing"],
    "The free run": ["_longest_run"],
    "Mesh control": ["_refine"],
    "Posterior, polish and warnings": ["build_fit", "leverage", "polished", "diagnose"],
}


def shares(draws: list[np.ndarray]) -> None:
    LORENZ.fit(TIME, draws[0])
    with cProfile.Profile() as profile:
        for values in draws:
            LORENZ.fit(TIME, values)
    functions = pstats.Stats(profile).get_stats_profile().func_profiles
    whole = functions["discover"].cumtime
    found = {part: sum(functions[n].cumtime for n in names) for part, names in PARTS.items()}
    print_row("Part of a Lorenz fit", "Share", header=True)
    for part, seconds in (found | {"All else": whole - sum(found.values())}).items():
        print_row(part, f"{seconds / whole:.0%}")


def step(values: np.ndarray) -> None:
    task = Task(LORENZ.observe(TIME, values), LORENZ.spec, Settings(), print, Deadline())
    start = next(fitted_kernel(Multistart(task)))
    problem = start.smoothing.problem
    weights = start.scales.weights(start.smoothing.noise.level, 300.0, 1)

    def seconds(steps: int) -> float:
        # A negative tolerance is never met, and no step is rejected.
        solver = SolverSettings("plain", steps, -1.0, accelerate=False, reject_below=-np.inf)
        solve = partial(problem.solve, start.estimate, start.free, weights, solver)
        return min(timeit.repeat(solve, number=1, repeat=30))

    each = (seconds(10) - seconds(0)) / 10 / problem.basis.elements
    block, border = 3 * problem.basis.block, len(start.free) + 1
    assembly = (2 * block) ** 2 * (2 * block + border)
    elimination = block**3 / 6 + block**2 * (block + border) / 2 + block * (block + border) ** 2
    square = np.ones((768, 768))
    peak = 2 * len(square) ** 3 / min(timeit.repeat(lambda: square @ square, number=1, repeat=30))
    rate = 2 * (assembly + elimination) / each
    print_row("Microseconds an element", "GFLOP/s", "A large product's", "Share", header=True)
    print_row(1e6 * each, rate / 1e9, peak / 1e9, f"{rate / peak:.0%}")


if __name__ == "__main__":
    pin_to_one_core()
    truth = LORENZ.solve([-8, 8, 27], TIME)
    data = [noisy(truth, 2.5, seed) for seed in range(30)]
    shares(data)
    step(data[0])
