"""How time and memory grow with the record, the states and the library, on one core.

    python benchmarks/scaling.py [record] [ring] [library]

Each size runs in a process of its own, so that its peak memory is its own. Times are of warm fits.
"""

import multiprocessing
import resource
import sys
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from cases import LORENZ, LOTKA_VOLTERRA, System, duffing_ring, noisy, pin_to_one_core, print_row

Case = tuple[System, list[float], float, int, float]  # and its start, step, samples and noise


def record(samples: int) -> Case:
    return LOTKA_VOLTERRA, [4, 2], 0.05, samples, 0.2


def ring(size: int) -> Case:
    return duffing_ring(size), [1.0] * size + [0.0] * size, 0.2, 400, 0.2


def library(degree: int) -> Case:
    return replace(LORENZ, degree=degree), [-8, 8, 27], 0.01, 1000, 1.0


SIZES = {record: (1_000, 10_000, 100_000), ring: (5, 10, 20), library: (2, 3, 4, 5)}


def measure(build: Callable[[int], Case], size: int) -> tuple[int, float, float, bool]:
    system, start, step, samples, sigma = build(size)
    time = step * np.arange(samples)
    values = noisy(system.solve(start, time), sigma, seed=0)
    fits = [system.fit(time, values)]
    while len(fits) < 7 and sum(fit.solve_seconds for fit in fits) < 12:
        fits.append(system.fit(time, values))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    exact = system.is_exact(fits[0].model.coefficients)
    return system.truth.size, min(fit.solve_seconds for fit in fits), peak, exact


def main(names: list[str]) -> None:
    for build, sizes in SIZES.items():
        if names and build.__name__ not in names:
            continue
        columns = "Candidates", "Seconds", "Times the row above", "Peak GiB", "Exact"
        print_row(build.__name__, *columns, header=True)
        before = None
        for size in sizes:
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                candidates, seconds, peak, exact = pool.apply(measure, (build, size))
            print_row(
                f"{size:,}", candidates, seconds, seconds / before if before else "", peak, exact
            )
            before = seconds


if __name__ == "__main__":
    pin_to_one_core()
    main(sys.argv[1:])
