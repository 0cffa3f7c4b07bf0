"""Four features of the model language at once, drawn at random, under each task of features.py.

    python benchmarks/combinations.py [--count N] [--first-seed SEED] [--workers 2]

The system is x' = q - b x - c x y, y' = k x - d y, with a loss of y that saturates where laws are
searched. It has three runs, or eight in a population, of 61 samples with noise of 1.2 %. A fit is
right if it has the true count of terms, follows x, and has each named parameter within 10 % or
3.5 standard errors. Its model must also run on the data, by the integrator of `simulate`.
"""

import argparse
import os
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
import pandas as pd
from cases import print_row
from features import TASKS

import jsindy_cli
from jsindy_cli.common.arrays import Floats

# A draw has at most one feature of each group.
GROUPS = (
    ("input", "delayed_input"),
    ("doses", "infusion"),
    ("periodic",),
    ("trigger",),
    ("switch",),
    ("delay",),
    ("sensor", "late_sensor", "mixed_sensor"),
    ("per_run", "population"),
    ("bounds",),
    ("prior",),
    ("initial", "unknown_initial", "steady"),
    ("limit", "stated_sd", "log_scale", "errors", "outliers"),
    ("missing",),
)
STEP, STEPS, EVERY, NOISE = 0.004, 3000, 50, 0.012  # of the midpoint rule, and between samples
DOSE_STEPS, LATE_STEPS, LEVEL = [825, 1925], 100, 1.0
CONSTANTS = {"q": 0.6, "a": 1.5, "b": 0.3, "c": 0.35, "k": 0.8, "d": 0.6, "V": 2.8, "K": 1.2}
STARTS = np.array([[5, 0.3, 2.5, 1.2, 4, 0.5, 3, 2], [0.2, 3, 3.5, 0.3, 1.5, 1, 0.5, 2]])


class Combination:
    def __init__(self, seed: int) -> None:
        self.random = random = np.random.default_rng(seed)
        self.task = TASKS[seed % len(TASKS)]
        groups = random.choice(len(GROUPS), 4, replace=False)
        self.features = has = {str(random.choice(GROUPS[group])) for group in groups}
        if has & {"delayed_input", "steady"}:
            has.add("input")
        runs = 8 if "population" in has else 3
        self.values = {
            name: value * random.uniform(0.85, 1.15) for name, value in CONSTANTS.items()
        }
        self.lag = int(random.integers(130, 190))  # in steps
        own = np.exp(0.15 * random.normal(size=runs) * bool(has & {"per_run", "population"}))
        self.gains, self.doses = self.values["k"] * own, random.uniform(1.5, 3, (2, runs)).round(2)
        self.drive = np.repeat(random.uniform(0, 2, (7, runs)), 500, 0) * ("input" in has)
        start = STARTS[:, :runs] * random.uniform(0.85, 1.15, (2, runs))
        start[1] = 0.2 if has & {"initial", "unknown_initial"} else start[1]
        for _ in range(6000 * ("steady" in has)):
            start += 0.02 * self._rates(start, start[0], self.values["a"] * self.drive[0])
        self.states = self._solved(start)

    def _rates(self, state: Floats, source: Floats, inflow: Floats) -> Floats:
        (x, y), p = state, self.values
        loss = p["V"] * y / (p["K"] + y) if self.task == "laws" else p["d"] * y
        return np.array([p["q"] + inflow - p["b"] * x - p["c"] * x * y, self.gains * source - loss])

    def _solved(self, start: Floats) -> Floats:
        """(steps, states, runs)"""
        has, state, found = self.features, start.copy(), np.zeros((STEPS + 1, *start.shape))
        for n in range(STEPS + 1):
            since, before = n - np.array(DOSE_STEPS), max(n - self.lag, 0)
            state[0] += ("doses" in has) * (since == 0) @ self.doses
            state[0] += 1.5 * ("periodic" in has and n % 1000 == 375)
            state[0] += 4 * ("trigger" in has) * (state[0] < LEVEL) * (found[n - 1, 0] >= LEVEL)
            found[n] = state
            inflow = self.values["a"] * self.drive[before if "delayed_input" in has else n]
            inflow += ("infusion" in has) * ((since >= 0) & (since < 1 / STEP)) @ self.doses
            inflow += 1.2 * ("switch" in has and n * STEP >= 5.3)
            middle = state
            for share in 0.5, 1.0:
                source = (found[before] if "delay" in has else middle)[0]
                middle = state + share * STEP * self._rates(middle, source, inflow)
            state = middle
        return found

    def table(self) -> pd.DataFrame:
        has, random, steps = self.features, self.random, np.arange(0, STEPS + 1, EVERY)
        x, y = self.states[steps].swapaxes(0, 1)
        y = self.states[np.maximum(steps - LATE_STEPS, 0), 1] if "late_sensor" in has else y
        y = np.sqrt(1 + y) if "sensor" in has else y + 0.5 * x * ("mixed_sensor" in has)
        errors = NOISE * (x if "log_scale" in has else np.full(x.shape, x.std()))
        errors *= random.uniform(0.5, 2, x.shape) if "errors" in has else 1.0
        x, y = random.normal(x, errors), random.normal(y, NOISE * y.std())
        x += ("outliers" in has) * 2 * x.std() * (random.random(x.shape) < 0.02)
        for readings in x, y:
            readings[random.random(x.shape) < 0.25 * ("missing" in has)] = np.nan
        if "limit" in has:
            x = np.where(x < (limit := np.nanquantile(x, 0.1)), f"<{limit:.4f}", x.astype(str))
        run, time = np.meshgrid(1 + np.arange(len(self.gains)), STEP * steps)
        columns = {"run": run, "t": time, self.column: x, "s" if self._sensor else "y": y}
        columns |= {"u": self.drive[steps]} if "input" in has else {}
        columns |= {"x_se": errors} if "errors" in has else {}
        parts = [columns]
        if has & {"doses", "infusion"}:
            run, time = np.meshgrid(run[0], STEP * np.array(DOSE_STEPS))
            parts.append({"run": run, "t": time, "dose": self.doses})
        tables = [pd.DataFrame({name: v.ravel() for name, v in part.items()}) for part in parts]
        return pd.concat(tables).sort_values(["run", "t"], kind="stable")

    @property
    def column(self) -> str:
        """That which reads x."""
        return "level" if self.features & {"stated_sd", "log_scale"} else "x"

    @property
    def _sensor(self) -> str:
        formulas = {"sensor": "sqrt(1 + y)", "late_sensor": "y(t - lag)", "mixed_sensor": "y + x/2"}
        return "".join(self._chosen(formulas))

    def _chosen(self, options: dict[str, Any]) -> list[Any]:
        return [value for feature, value in options.items() if feature in self.features]

    def known(self) -> dict[str, Any]:
        """A search is told no more than the features need."""
        has, is_known = self.features, self.task == "known"
        rules = {
            "per_run": {"per": "run"},
            "population": {"population": "lognormal"},
            "bounds": {"min": 0, "max": 10},
            "prior": {"prior": [0.8, 0.5]},
        }
        gain = {key: value for rule in self._chosen(rules) for key, value in rule.items()}
        x = self._chosen({"delayed_input": "a*u(t - tau)", "switch": "A*heaviside(t - 5.3)"})
        x += ["a*u"] * (is_known and "input" in has and "delayed_input" not in has)
        y = ["k*x(t - tau)"] if "delay" in has else ["k*x"] * bool(is_known or gain)
        noises = self._chosen({"stated_sd": {"sd": "size"}, "log_scale": {"scale": "log"}})
        events = {
            "doses": {"add": {"x": "dose"}},
            "infusion": {"add": {"x": "dose"}, "over": 1},
            "periodic": {"at": 1.5, "every": 4, "add": {"x": 1.5}},
            "trigger": {"when": f"x < {LEVEL}", "add": {"x": 4}},
        }
        starts = {"initial": {"y": 0.2}, "unknown_initial": {"y": "y0"}, "steady": "steady"}
        sections = {
            "equations": {
                "x": " + ".join([*x, "q - b*x - c*x*y" if is_known else "..."]),
                "y": " + ".join(y) + " - d*y" if is_known else " + ".join([*y, "..."]),
            },
            "observe": ({"level": {"value": "x", **noises[0]}} if noises else {})
            | ({"s": self._sensor} if self._sensor else {}),
            "parameters": gain and {"k": gain},
            "events": self._chosen(events),
            "initial": next(iter(self._chosen(starts)), None),
        }
        return {name: section for name, section in sections.items() if section}

    def faults(self) -> tuple[list[str], str]:
        """And the verdict."""
        has, table, x = self.features, self.table(), self.states[::EVERY, 0]
        keys = {"inputs": ["u"], "inputs_between": "hold"} if "input" in has else {}
        keys |= {"library": {"forms": "none"}} if self.task == "terms" else {}
        result = jsindy_cli.fit(table, known=self.known(), forecast=0, plots=False, **keys)
        truth = self.values | {"tau": self.lag * STEP, "lag": LATE_STEPS * STEP, "A": 1.2}
        truth |= {f"k[{run}]": gain for run, gain in enumerate(self.gains, 1)}
        found = [
            f"{name} = {entry['value']:.3g} for {truth[name]:.3g}"
            for name, entry in result.parameters.items()
            if name in truth
            if abs(entry["value"] - truth[name]) > max(0.1 * truth[name], 3.5 * entry["std_error"])
        ]
        terms = sum(map(len, result.equations.values())) - 5 - len(has & {"input", "switch"})
        found += [f"{terms:+d} terms"] * bool(terms)
        time, place = STEP * EVERY * np.arange(len(x)), result.states.index("x")
        times = (np.clip(time, *result.span(run)) for run in range(len(self.gains)))
        states = np.transpose([result.state(t, run=run)[:, place] for run, t in enumerate(times)])
        found += ["the state"] * bool(np.abs(states - x).mean() > 0.03 * x.std())
        error = result.simulate(table).metrics["rmse"][self.column] or np.inf
        found += ["its simulation"] * bool(error > (0.5 if "outliers" in has else 0.1) * x.std())
        return found, result.check["verdict"]


def tried(seed: int) -> tuple[str, str]:
    """The task and the outcome. Any fault is printed."""
    case = Combination(seed)
    try:
        faults, verdict = case.faults()
    except Exception as error:  # one fit's fault, which must not hide the rest of the table
        faults, verdict = [repr(error)], "an error"
    if faults:
        print(
            f"{seed}, {case.task} with {', '.join(sorted(case.features))}:",
            *faults,
            verdict,
            flush=True,
        )
    return case.task, verdict if faults else "right"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, default in ("count", 45), ("first-seed", 3000), ("workers", 2):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(options.workers, get_context("spawn")) as pool:
        seeds = range(options.first_seed, options.first_seed + options.count)
        counts = Counter(pool.map(tried, seeds))
    titles = "Right", "Wrong, and called `explains`", "`approximates`", "`fails`", "An error"
    outcomes = "right", "explains", "approximates", "fails", "an error"
    print_row("Task", *titles, header=True)
    for task in TASKS:
        print_row(task, *(counts[task, outcome] for outcome in outcomes))


if __name__ == "__main__":
    main()
