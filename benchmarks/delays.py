"""`library.delays=auto`, on systems with a delay and on systems without one.

    python benchmarks/delays.py [--seeds N] [--first-seed SEED] [NAME ...]

A record is one run of 240 samples, with noise of 2 % of each state's spread. A fit is right if it
has the true terms and no others, and any delay within 10 %.
"""

import argparse
from typing import NamedTuple

import numpy as np
from cases import pin_to_one_core, print_row

import jsindy_cli
from jsindy_cli.common.arrays import Floats

SAMPLES, STEPS_PER_SAMPLE, NOISE = 240, 60, 0.02
LATE = {"X": "x(t - tau)", "Y": "y(t - tau)"}


class System(NamedTuple):
    """A term is a product of x and y, and of X and Y, which are those two a `lag` earlier."""

    rates: list[dict[str, float]]
    start: list[float]
    span: float
    lag: float = 0.0

    def solved(self, start: Floats) -> Floats:
        """(samples, states), by Heun's method. Before the start, nothing moves."""
        step = self.span / SAMPLES / STEPS_PER_SAMPLE
        states = np.tile(start, (SAMPLES * STEPS_PER_SAMPLE, 1))

        def rates(n: int) -> Floats:
            late = states[max(n - round(self.lag / step), 0)]
            values = dict(zip("xy", states[n], strict=False)) | dict(zip("XY", late, strict=False))
            return np.array(
                [
                    sum(size * np.prod([values[f] for f in term]) for term, size in rate.items())
                    for rate in self.rates
                ]
            )

        for n in range(len(states) - 1):
            states[n + 1] = states[n] + step * (first := rates(n))
            states[n + 1] = states[n] + step * (first + rates(n + 1)) / 2
        return states[::STEPS_PER_SAMPLE]


SYSTEMS = {
    "fast_logistic": System([{"x": 1.8, "xX": -1.8}], [0.3], 24, 1.0),
    "slow_logistic": System([{"x": 0.5, "xX": -0.5}], [0.3], 120, 3.7),
    "damped_logistic": System([{"x": 0.14, "xX": -0.14}], [0.3], 192, 10.0),
    "late_crowding": System([{"x": 1.1, "xx": -0.2, "xX": -0.9}], [0.1], 36, 1.9),
    "late_cubic": System([{"X": -1.4, "xxx": -0.5}], [0.3], 30, 1.5),
    "late_reporter": System([{"x": -0.35}, {"X": 1.2, "yy": -0.3}], [4, 0.1], 12, 1.0),
    "late_rival": System(
        [{"x": 1.0, "xx": -0.5, "xY": -0.6}, {"y": -0.6, "xy": 0.8}], [0.3, 0.4], 48, 0.8
    ),
    "late_removal": System([{"": 1.0, "xy": -0.7}, {"X": 0.6, "y": -0.3}], [3, 0.2], 30, 2.5),
    "late_damping": System([{"y": 1}, {"x": -2, "Y": -0.5, "xxx": -0.4}], [2, 0], 24, 0.7),
    "filling": System([{"": 2.0, "x": -0.5}], [0.2], 10),
    "pairing": System([{"xx": -0.3}], [4], 12),
    "exchange": System([{"x": -0.9, "y": 0.3}, {"x": 0.6, "y": -0.3}], [5, 0.2], 14),
    "spiral": System([{"x": -0.1, "y": 2}, {"x": -2, "y": -0.1}], [2, 0], 20),
    "epidemic": System([{"xy": -0.4}, {"xy": 0.4, "y": -0.5}], [4, 0.05], 16),
    "stiffening": System([{"y": 1}, {"x": -1, "y": -0.15, "xxx": -0.8}], [2, 0], 24),
}


def named(term: str) -> str:
    powers = {LATE.get(f, f): term.count(f) for f in term}
    return "*".join(f if power == 1 else f"{f}^{power}" for f, power in powers.items()) or "1"


def tried(system: System, seed: int) -> tuple[bool, bool, bool, float]:
    """Whether it is right; wrong and called `explains`; that with no warning; and the seconds."""
    random = np.random.default_rng(seed)
    truth = system.solved(system.start * random.uniform(0.85, 1.15, len(system.start)))
    readings = dict(zip("xy", random.normal(truth, NOISE * truth.std(axis=0)).T, strict=False))
    data = {"t": np.linspace(0, system.span, SAMPLES, endpoint=False), **readings}
    result = jsindy_cli.fit(data, library={"delays": "auto"}, forecast=0, plots=False)
    lag = result.parameters.get("tau", {"value": 0.0})["value"]
    terms = [set(map(named, rate)) for rate in system.rates]
    is_right = terms == list(map(set, result.equations.values()))
    is_right &= abs(lag - system.lag) <= 0.1 * system.lag
    is_missed = not is_right and result.check["verdict"] == "explains"
    return (
        is_right,
        is_missed,
        is_missed and not result.warnings,
        result.to_dict()["seconds"]["solve"],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=list(SYSTEMS))
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--first-seed", type=int, default=800)
    options = parser.parse_args()
    print_row("System", "Right", "Wrong, and `explains`", "Unwarned", "Median seconds", header=True)
    for name in options.names:
        seeds = range(options.first_seed, options.first_seed + options.seeds)
        *counts, seconds = np.transpose([tried(SYSTEMS[name], seed) for seed in seeds])
        print_row(
            name, *(f"{each.sum():.0f} of {len(each)}" for each in counts), np.median(seconds)
        )


if __name__ == "__main__":
    pin_to_one_core()
    main()
