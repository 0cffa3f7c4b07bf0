"""Random linear plants, fitted with no key but `inputs`, beside least squares started at the truth.

    python benchmarks/plants.py [--offset SEED] [--only NUMBER ...]

Twenty plants have one input, one output and an order from 1 to 6. The rest have more inputs or
outputs, a dead time, a direct term, or uneven times with missing values. Each record has 500
samples with 2 % noise, and opens in motion.

An error is the root mean square miss of a second record, noise included, over its last three
quarters. jsindy fits that run's start to the first samples, and least squares is told it.
"""

import argparse
from dataclasses import dataclass
from time import process_time

import numpy as np
import pandas as pd
from cases import print_row
from scipy.optimize import least_squares
from scipy.signal import butter, lfilter, sosfiltfilt

import jsindy_cli
from jsindy_cli.common.arrays import Floats

SAMPLES, NOISE = 500, 0.02  # the step is 1, and the noise a share of each output's spread
FINE = 20  # steps of the simulation, to a sample
BEFORE = 100  # samples that a plant is driven for before its record opens
BAR = 1.1


@dataclass(frozen=True)
class Kind:
    order: int
    inputs: int = 1
    outputs: int = 1
    dead_time: bool = False
    direct: bool = False
    uneven: bool = False

    def __str__(self) -> str:
        named = [name for name in ("dead_time", "direct", "uneven") if getattr(self, name)]
        return ", ".join([f"{self.inputs} in, {self.outputs} out", *named]).replace("_", " ")


PLAIN = [Kind(1 + k % 6) for k in range(20)]
OTHERS = [
    Kind(1, dead_time=True),
    Kind(3, dead_time=True),
    Kind(2, direct=True),
    Kind(3, uneven=True),
    Kind(3, inputs=2),
    Kind(4, inputs=2, outputs=2),
]


class Plant:
    """Modes x' = pole x + gains @ u, read as the real part of shapes @ x."""

    def __init__(self, kind: Kind, random: np.random.Generator) -> None:
        self.kind, self.random, self.steps = kind, random, random.random() < 0.5
        self.pairs = int(random.integers(kind.order // 2 + 1))
        modes = kind.order - self.pairs
        swings = np.arange(modes) < self.pairs
        damping = np.where(swings, np.exp(random.uniform(np.log(0.05), np.log(0.7), modes)), 1.0)
        rate = np.exp(random.uniform(np.log(np.where(swings, 0.08, 0.03)), np.log(0.8)))
        poles = rate * (-damping + 1j * np.sqrt(1 - damping**2))

        def drawn(rows: int) -> np.ndarray:
            return random.normal(size=(rows, modes)) + 1j * swings * random.normal(
                size=(rows, modes)
            )

        gains = drawn(kind.inputs) * rate * np.sqrt(damping)
        table = np.vstack([poles, gains, drawn(kind.outputs)])
        self.truth = np.concatenate(
            [
                table.real.ravel(),
                table.imag[:, swings].ravel(),
                random.normal(size=kind.outputs),
                random.uniform(2, 12, 1 * kind.dead_time),
                random.normal(size=1 * kind.direct),
            ]
        )

    def drive(self) -> Floats:
        """(inputs, fine steps): steps at some samples, or noise that the samples resolve."""
        shape = self.kind.inputs, BEFORE + SAMPLES
        values = self.random.normal(size=shape)
        if self.steps:
            latest = np.maximum.accumulate(
                np.arange(shape[1]) * (self.random.random(shape) < 0.12), 1
            )
            return 1 + np.repeat(np.take_along_axis(values, latest, 1), FINE, axis=1)
        return 1 + 2 * sosfiltfilt(
            butter(8, 0.3 / FINE, output="sos"), np.repeat(values, FINE, axis=1)
        )

    def outputs(self, numbers: Floats, drive: Floats, start: Floats | None = None) -> Floats:
        """(samples, outputs). `start` is added to the modes as the record opens."""
        kind, modes, rows = (
            self.kind,
            self.kind.order - self.pairs,
            1 + len(drive) + self.kind.outputs,
        )
        sizes = [rows * modes, rows * self.pairs, kind.outputs, kind.dead_time]
        real, imaginary, offsets, lag, direct = np.split(numbers, np.cumsum(sizes))
        table = real.reshape(rows, modes) + 0j
        table[:, : self.pairs] += 1j * imaginary.reshape(rows, self.pairs)
        (poles,), gains, shapes = np.split(table, [1, 1 + kind.inputs])
        fine, time = np.arange(drive.shape[1]) / FINE - BEFORE, np.arange(SAMPLES)
        states = []
        for pole, forcing in zip(poles, gains.T @ drive, strict=True):
            step = np.expm1(pole / FINE)
            weights = [0, step / pole] if self.steps else [step / pole / 2] * 2
            states.append(
                np.interp(time - lag.sum(), fine, lfilter(weights, [1, -1 - step], forcing))
            )
        free = np.zeros(modes, complex)
        if start is not None:
            free += start[:modes] + 1j * np.pad(start[modes:], (0, modes - self.pairs))
        values = (shapes @ (states + free[:, None] * np.exp(poles[:, None] * time))).real.T
        return values + offsets + direct.sum() * drive[:1, BEFORE * FINE :: FINE].T

    def table(self, drive: Floats, values: Floats) -> pd.DataFrame:
        inputs = {f"u{i + 1}": u for i, u in enumerate(drive[:, BEFORE * FINE :: FINE])}
        outputs = {f"y{c + 1}": y for c, y in enumerate(values.T)}
        return pd.DataFrame({"t": np.arange(float(SAMPLES)), **inputs, **outputs})


def trial(kind: Kind, seed: int) -> tuple[int, float, float, float]:
    """The order found, the errors of jsindy and of least squares over the noise, and seconds."""
    random = np.random.default_rng(seed)
    plant = Plant(kind, random)
    plant.steps |= kind.uneven
    drives = plant.drive(), plant.drive()
    exact = [plant.outputs(plant.truth, drive) for drive in drives]
    noise = NOISE * exact[0].std(axis=0)
    train, test = (values + noise * random.normal(size=values.shape) for values in exact)
    kept = np.ones(SAMPLES, bool)
    if kind.uneven:
        steps = np.diff(drives[0][:, BEFORE * FINE :: FINE], prepend=np.nan) != 0
        kept = steps.any(axis=0) | (random.random(SAMPLES) < 0.6)
        train[~kept | (random.random(SAMPLES) < 0.1)] = np.nan

    def misses(numbers: Floats) -> Floats:
        values = plant.outputs(numbers[kind.order :], drives[0], numbers[: kind.order])
        return np.nan_to_num((values - train) / noise, nan=0.0).ravel()

    def error(values: Floats) -> float:
        return float(np.sqrt(np.mean(((values - test) / noise)[SAMPLES // 4 :] ** 2)))

    first = np.append(np.zeros(kind.order), plant.truth)
    with np.errstate(all="ignore"):
        best = least_squares(misses, first, x_scale="jac", max_nfev=20).x[kind.order :]
    began, table = process_time(), plant.table(drives[0], train)[kept]
    inputs, outputs = ([name for name in table if name[0] == letter] for letter in "uy")
    result = jsindy_cli.fit(table, inputs=inputs, forecast=0, plots=False)
    seconds, run = process_time() - began, result.simulate(plant.table(drives[1], test))
    found = np.inf
    if run.diverged_at is None:
        found = error(np.transpose([np.interp(range(SAMPLES), run.time, run[y]) for y in outputs]))
    with np.errstate(all="ignore"):
        least = error(plant.outputs(best, drives[1]))
    # Least squares may make a weak mode unstable. The truth itself is then the measure.
    return len(result.states), found, least if np.isfinite(least) else error(exact[1]), seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--offset", type=int, default=0, help="added to every seed")
    parser.add_argument("--only", type=int, nargs="+", help="the numbers of some plants")
    options = parser.parse_args()
    names = "Plant", "Kind", "Order", "Found", "jsindy", "Least squares", "Seconds"
    print_row(*names, header=True)
    passed: dict[bool, list[bool]] = {True: [], False: []}
    for number, kind in enumerate([*PLAIN, *OTHERS]):
        if options.only is None or number in options.only:
            order, found, least, seconds = trial(kind, options.offset + number)
            print_row(number, kind, kind.order, order, found, least, seconds)
            passed[kind in PLAIN].append(found <= BAR * least)
    plain, others = (f"{sum(each)} of {len(each)}" for each in passed.values())
    print(f"\nWithin {BAR - 1:.0%} of least squares: {plain} plain plants, and {others} others.")


if __name__ == "__main__":
    main()
