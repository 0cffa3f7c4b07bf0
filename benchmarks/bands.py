"""How often the 95 % band of a prediction covers the truth, under a new input or new doses.

    python benchmarks/bands.py [--first-seed 0] [--records 13] [SYSTEM ...]

Each record is simulated by SciPy with its own noise, input and start, and is fitted. The model then
runs with `band=True` on another input. A driven system's new record is measured, so that its start
is estimated; a dosed one gets a regimen alone. Coverage is the share of the measured columns'
times at which the band holds the noise-free truth, averaged over the records.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
from cases import pin_to_one_core, print_row
from scipy.integrate import solve_ivp

import jsindy_cli
from jsindy_cli.common.arrays import Floats

Table = dict[str, Floats]
HOLD = 8  # samples for which an input keeps its level


@dataclass(frozen=True)
class Plant:
    """`read` gives the measured columns. With `doses`, they go into the first state."""

    rates: Callable[[Floats, float], list[float]]
    read: Callable[[Floats], Table]
    start: tuple[float, ...]
    step: float
    samples: int
    noise: float  # a share of each column's spread
    keys: dict[str, Any] = field(default_factory=dict)
    doses: bool = False

    def record(self, random: np.random.Generator, is_new: bool) -> tuple[Table, Table]:
        """The table that a user has, and the noise-free columns."""
        time = self.step * np.arange(self.samples * (1 + (is_new and self.doses)))
        levels = random.uniform(0.2, 2.0, len(time) // HOLD + 1)
        drive = np.repeat(levels, HOLD)[: len(time)]
        amounts = np.where((np.arange(len(time)) % HOLD == 0) & self.doses, 100 * drive, 0.0)
        amounts[1:] *= is_new
        state, states = self.start * random.uniform(0.5, 1.5, len(self.start)), []
        for span, level, amount in zip(pairwise([*time, time[-1]]), drive, amounts, strict=True):
            states.append(state := state + amount * np.eye(len(state))[0])
            solution = solve_ivp(
                self._derivative, span, state, args=(level,), rtol=1e-9, atol=1e-11
            )
            state = solution.y[:, -1]
        truth = self.read(np.transpose(states))
        table = {"dose": np.where(amounts > 0, amounts, np.nan)} if self.doses else {"u": drive}
        if not (is_new and self.doses):
            table |= {
                name: values + self.noise * values.std() * random.standard_normal(len(time))
                for name, values in truth.items()
            }
        return {"t": time, **table}, truth

    def _derivative(self, _: float, state: Floats, level: float) -> list[float]:
        return self.rates(state, level)


def dosed(equations: dict[str, str], sensor: str, guess: dict[str, float]) -> dict[str, Any]:
    events = [{"add": {next(iter(equations)): "dose"}}]
    sections = {"observe": {"level": sensor}, "initial": dict.fromkeys(equations, 0)}
    return {"known": {"equations": equations, **sections, "events": events, "guess": guess}}


PLANTS = {
    "lag": Plant(
        lambda x, u: [1.5 * u - 0.6 * x[0]],
        lambda x: {"x": x[0]},
        (2,),
        0.25,
        80,
        0.1,
        {"hidden": 0},
    ),
    "spring": Plant(
        lambda x, u: [x[1], 2 * u - 2 * x[0] - 0.5 * x[1] - 0.4 * x[0] ** 3],
        lambda x: {"x": x[0]},
        (1, 0.5),
        0.25,
        120,
        0.03,
        {"order": 2, "library": {"degree": 3}},
    ),
    "predators": Plant(
        lambda x, u: [x[0] - x[0] * x[1] + 0.5 * u, 0.5 * x[0] * x[1] - x[1]],
        lambda x: {"x": x[0], "y": x[1]},
        (3, 1),
        0.2,
        100,
        0.05,
        {"library": {"degree": 2}},
    ),
    "oven": Plant(
        lambda x, u: [(x[1] - x[0]) / 1.5, (3 * u - x[1]) / 6],
        lambda x: {"x": x[0]},
        (2, 2),
        0.5,
        100,
        0.05,
        {"known": {"equations": {"x": "(h - x)/a", "h": "(g*u - h)/b"}, "guess": {"b": 5}}},
    ),
    "enzyme": Plant(
        lambda x, u: [u - 2.5 * x[0] / (1.5 + x[0])],
        lambda x: {"x": x[0]},
        (1,),
        0.4,
        40,
        0.15,
        {"known": {"equations": {"x": "g*u - V*x/(K + x)"}}},
    ),
    "oral": Plant(
        lambda x, _: [-1.2 * x[0], 1.2 * x[0] - 0.2 * x[1]],
        lambda x: {"level": x[1] / 20},
        (0, 0),
        1.0,
        14,
        0.1,
        dosed({"gut": "-ka*gut", "body": "ka*gut - ke*body"}, "body/V", {"ke": 0.1, "V": 10}),
        doses=True,
    ),
    "two_compartments": Plant(
        lambda x, _: [0.15 * x[1] - 0.9 * x[0], 0.5 * x[0] - 0.15 * x[1]],
        lambda x: {"level": x[0] / 10},
        (0, 0),
        0.6,
        20,
        0.04,
        dosed({"c": "b*p - (a + k)*c", "p": "a*c - b*p"}, "c/V", {"b": 0.2, "V": 10}),
        doses=True,
    ),
    "saturated": Plant(
        lambda x, _: [-20 * x[0] / (40 + x[0])],
        lambda x: {"level": x[0] / 10},
        (0,),
        1.0,
        16,
        0.05,
        dosed({"a": "-M*a/(K + a)"}, "a/V", {"M": 10, "K": 20, "V": 10}),
        doses=True,
    ),
}
# With no keys, so that the fit must find the second state.
PLANTS["unknown_oven"] = replace(PLANTS["oven"], noise=0.02, keys={})


def trial(plant: Plant, seed: list[int]) -> tuple[float, float, bool]:
    """The coverage; the band's median width, in spreads; and whether it stays above zero."""
    random = np.random.default_rng(seed)
    table = plant.record(random, is_new=False)[0]
    keys = {} if plant.doses else {"inputs": ["u"], "inputs_between": "hold"}
    result = jsindy_cli.fit(table, plots=False, forecast=0, **keys, **plant.keys)
    table, truth = plant.record(random, is_new=True)
    keys = {"dt": plant.step, "horizon": table["t"][-1]} if plant.doses else {}
    run = result.simulate(table, band=True, **keys)
    if run.lower is None or run.upper is None or len(run.time) < len(table["t"]):
        return 0.0, np.nan, True
    # A sensor that reads zero whatever the numbers says nothing of the band.
    true = np.transpose(list(truth.values()))
    lower, upper = (edge[:, [*map(run.columns.index, truth)]] for edge in (run.lower, run.upper))
    covered = ((lower <= true) & (true <= upper))[true != 0]
    width = np.median((upper - lower) / true.std(axis=0))
    return float(covered.mean()), float(width), not (plant.doses and (run.lower < -1e-6).any())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("systems", nargs="*", help=f"of {', '.join(PLANTS)}")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--records", type=int, default=13, help="of each system")
    options = parser.parse_args()
    pin_to_one_core()
    warnings.simplefilter("ignore", RuntimeWarning)
    seeds, every = range(options.first_seed, options.first_seed + options.records), []

    def show(name: str, results: list[tuple[float, float, bool]]) -> None:
        coverage, width, is_physical = np.transpose(results)
        error = coverage.std() / np.sqrt(len(results))
        share = f"{100 * coverage.mean():.1f} ± {100 * error:.1f} %"
        print_row(name, len(results), share, f"{np.nanmedian(width):.3f}", sum(is_physical == 0))

    print_row("System", "Records", "Coverage", "Median width, in spreads", "Negative", header=True)
    for name in options.systems or PLANTS:
        results = [trial(PLANTS[name], [list(PLANTS).index(name), seed]) for seed in seeds]
        every += results
        show(name, results)
    show("all", every)


if __name__ == "__main__":
    main()
