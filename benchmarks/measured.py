"""jsindy beside SciPy's least squares, on measured records with inputs.

    python benchmarks/measured.py FOLDER [--scipy-only | --no-keys-only]

FOLDER holds the records as CSV files, and the known forms tanks.yaml and positioner.yaml:

- tanks, tanks_test (t, pump, level): the cascaded tanks of Schoukens and Noël, 2017.
- silverbox, silverbox_test (t, u, y): the Silverbox of Wigren and Schoukens, 2013.
- positioner (t, force, q): the EMPS of Janot, Gautier and Brunot, 2019.
- heater, heater_test (t, Q1, Q2, T1, T2): Hedengren's temperature control lab.

An error is the root mean square over a free run of a whole record. Both sides fit the run's start
to the record's first samples: SciPy to a quarter of them, or to one cycle of the Silverbox.
Seconds are those of fitting the model.
"""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from math import sqrt
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import yaml
from cases import print_row
from scipy.interpolate import make_interp_spline
from scipy.optimize import least_squares

import jsindy_cli
from jsindy_cli.common.arrays import Floats

# The slopes of two states, the measured one first, from the parameters, the states and the input.
Slope = Callable[[list[float], float, float, float], tuple[float, float]]
PUBLISHED = {"mass": 95.11, "viscous": 203.5, "dry": 20.39, "offset": -3.165}
SILVERBOX_CYCLE = 10  # samples
RIGS = ("tanks", ["pump"], "V"), ("silverbox", ["u"], "mV"), ("heater", ["Q1", "Q2"], "°C")


@dataclass(frozen=True)
class Score:
    error: float
    seconds: float
    constants: dict[str, float] = field(default_factory=dict)
    by_column: dict[str, float] = field(default_factory=dict)


class Record:
    """Even samples of an input and an output. A spline of `degree` joins those of the input."""

    def __init__(self, path: Path, substeps: int = 1, degree: int = 1) -> None:
        self.time, self.input, self.output = np.loadtxt(path, delimiter=",", skiprows=1).T
        halves = np.linspace(self.time[0], self.time[-1], 2 * substeps * (len(self.time) - 1) + 1)
        self.drive = make_interp_spline(self.time, self.input, degree)(halves).tolist()
        self.substeps, self.step = substeps, float(2 * (halves[1] - halves[0]))

    def errors(self, slope: Slope, parameters: Floats, start: Floats, samples: int) -> Floats:
        """Of a free run over the first samples, by the classical Runge-Kutta method."""
        p, (x, y), h, u = parameters.tolist(), start.tolist(), self.step, self.drive
        path = [x]
        for i in range(0, 2 * self.substeps * (samples - 1), 2):
            x1, y1 = slope(p, x, y, u[i])
            x2, y2 = slope(p, x + h / 2 * x1, y + h / 2 * y1, u[i + 1])
            x3, y3 = slope(p, x + h / 2 * x2, y + h / 2 * y2, u[i + 1])
            x4, y4 = slope(p, x + h * x3, y + h * y3, u[i + 2])
            x += h / 6 * (x1 + 2 * (x2 + x3) + x4)
            y += h / 6 * (y1 + 2 * (y2 + y3) + y4)
            path.append(x)
        return np.array(path[:: self.substeps]) - self.output[:samples]


def baseline(
    slope: Slope, guess: dict[str, float], second: float, train: Record, test: Record, opening: int
) -> Score:
    """`second` guesses the unmeasured state's start. `opening` samples set the start of `test`."""

    def minimum(errors: Callable[[Floats], Floats], first: Sequence[float]) -> Floats:
        return least_squares(errors, first, x_scale="jac", ftol=1e-6, gtol=None, max_nfev=60).x

    began = perf_counter()
    first = [*guess.values(), train.output[0], second]
    best = minimum(lambda z: train.errors(slope, z[:-2], z[-2:], len(train.time)), first)
    seconds = perf_counter() - began
    run = partial(test.errors, slope, best[:-2])
    start = minimum(lambda z: run(z, opening), [test.output[0], best[-1]])
    error = np.sqrt(np.mean(run(start, len(test.time)) ** 2))
    return Score(float(error), seconds, dict(zip(guess, best[:-2].tolist(), strict=True)))


def known_guess(path: Path) -> dict[str, float]:
    return yaml.safe_load(path.read_text())["guess"]


def tanks_known(folder: Path) -> Score:
    def slope(p: list[float], level: float, upper: float, pump: float) -> tuple[float, float]:
        flow = p[0] * sqrt(max(upper, 0))
        return flow - p[1] * sqrt(max(level, 0)), p[2] * pump - flow

    train, test = Record(folder / "tanks.csv"), Record(folder / "tanks_test.csv")
    given = known_guess(folder / "tanks.yaml")
    guess = {name: given[name] for name in ("k1", "k2", "k3")}
    return baseline(slope, guess, given["upper"], train, test, len(test.time) // 4)


def tanks_linear(folder: Path) -> Score:
    """Any linear model of two states with an offset, in observer form, from two lags of 100 s."""

    def slope(p: list[float], level: float, other: float, pump: float) -> tuple[float, float]:
        return other - p[0] * level + p[1] * pump, p[2] * pump - p[3] * level + p[4]

    train, test = Record(folder / "tanks.csv"), Record(folder / "tanks_test.csv")
    gain = train.output.mean() / train.input.mean()
    guess = {"a1": 0.02, "b1": 0, "b0": 1e-4 * gain, "a0": 1e-4, "offset": 0}
    return baseline(slope, guess, 0.02 * train.output[0], train, test, len(test.time) // 4)


def silverbox(folder: Path) -> Score:
    """Duffing's equation, from a regression on the derivatives of a spline."""

    def slope(p: list[float], y: float, v: float, u: float) -> tuple[float, float]:
        return v, p[0] * u + p[1] * y + p[2] * v + p[3] * y * y * y + p[4]

    train, test = (Record(folder / f"silverbox{end}.csv", 4, 5) for end in ("", "_test"))
    y, spline = train.output, make_interp_spline(train.time, train.output, 5)
    terms = {"u": train.input, "y": y, "y'": spline(train.time, 1), "y^3": y**3, "1": y**0}
    found = np.linalg.lstsq(np.column_stack([*terms.values()]), spline(train.time, 2))[0]
    guess = dict(zip(terms, found, strict=True))
    return baseline(slope, guess, terms["y'"][0], train, test, SILVERBOX_CYCLE)


def positioner(folder: Path) -> Score:
    def slope(p: list[float], q: float, v: float, force: float) -> tuple[float, float]:
        return v, (force - p[1] * v - p[2] * ((v > 0) - (v < 0)) - p[3]) / p[0]

    record, given = Record(folder / "positioner.csv", 2), known_guess(folder / "positioner.yaml")
    guess = {name: given.get(name, 0) for name in PUBLISHED}
    return baseline(slope, guess, 0, record, record, len(record.time) // 4)


def by_jsindy(train: Path, test: Path, **keys: Any) -> Score:
    """A fit that fails, or a run that diverges, has an infinite error."""
    try:
        result = jsindy_cli.fit(train, forecast=0, plots=False, **keys)
        run = result.simulate(test)
    except jsindy_cli.NumericalError:
        return Score(np.inf, np.nan)
    errors = run.metrics["rmse"] if run.diverged_at is None else {"": np.inf}
    constants = {name: entry["value"] for name, entry in result.parameters.items()}
    return Score(max(errors.values()), result.to_dict()["seconds"]["solve"], constants, errors)


def with_no_keys(folder: Path) -> None:
    """Told only which columns are inputs."""
    print_row("With no key but inputs", "Free-run error", "Seconds", header=True)
    for name, inputs, unit in RIGS:
        score = by_jsindy(folder / f"{name}.csv", folder / f"{name}_test.csv", inputs=inputs)
        factor, errors = 1000 if unit == "mV" else 1, score.by_column.values() or [score.error]
        shown = " and ".join(f"{error * factor:.3g}" for error in errors)
        print_row(name.capitalize(), f"{shown} {unit}", score.seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="the folder with the records")
    parser.add_argument("--scipy-only", action="store_true", help="leave jsindy's columns empty")
    parser.add_argument("--no-keys-only", action="store_true", help="only the fits with no hints")
    options = parser.parse_args()
    folder = options.folder
    if not folder.is_dir():
        parser.error(f"{folder} is not a folder.")
    if not options.scipy_only:
        with_no_keys(folder)
    if options.no_keys_only:
        return

    def compare(
        label: str, unit: str, peer: Callable[[Path], Score], train: str, test: str, **keys: Any
    ) -> tuple[Score | None, Score]:
        files = folder / f"{train}.csv", folder / f"{test}.csv"
        both = None if options.scipy_only else by_jsindy(*files, **keys), peer(folder)
        factor = 1000 if unit in ("mV", "mm") else 1
        cells = [(f"{s.error * factor:.3g} {unit}", s.seconds) if s else ("", "") for s in both]
        print_row(label, *cells[0], *cells[1])
        return both

    print_row("Free-run error", "jsindy", "Seconds", "SciPy", "Seconds", header=True)
    tanks = partial(compare, train="tanks", test="tanks_test", inputs=["pump"])
    tanks("Tanks, known form", "V", tanks_known, known=folder / "tanks.yaml")
    tanks("Tanks, searched; SciPy fits a linear model", "V", tanks_linear, hidden=1)
    label = "Silverbox, searched; SciPy fits Duffing's equation"
    compare(label, "mV", silverbox, "silverbox", "silverbox_test", inputs=["u"], order=2)
    label = "Positioner, known form, on its own record"
    keys = {"inputs": ["force"], "known": folder / "positioner.yaml"}
    both = compare(label, "mm", positioner, "positioner", "positioner", **keys)
    print_row("Positioner", "Published", "jsindy", "SciPy", header=True)
    for name, value in PUBLISHED.items():
        found = (f"{s.constants[name]:.4g}" if s and s.constants else "" for s in both)
        print_row(name, f"{value:.4g}", *found)


if __name__ == "__main__":
    main()
