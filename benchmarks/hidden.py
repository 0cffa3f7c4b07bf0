"""How often the states that nobody measured are found, with no key but `inputs`.

    python benchmarks/hidden.py [NAME ...] [--list development] [--seed N] [--workers N]
    python benchmarks/hidden.py --noise 0.05 | --runs 1 | --smooth | --peer | --every N | --verbose

SciPy makes two runs of 250 samples, with noise of 1 % of the spread. A model is right if it has at
most one number more than the truth, and predicts a third run within 3 % of that run's spread. The
start of that run is fitted to its opening. `--smooth` adds a small sine to one equation and makes
the noise slight and filtered, and then only the model's length counts. `--peer` scores a
regression on higher derivatives instead.
"""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import combinations_with_replacement, pairwise
from multiprocessing import get_context
from typing import Any, NamedTuple

import numpy as np
import sympy
from cases import print_row
from hidden_systems import DEVELOPMENT, HELD_OUT, PartlySeen
from scipy.integrate import solve_ivp
from scipy.signal import savgol_filter

import jsindy_cli
from jsindy_cli.common.arrays import Floats

SAMPLES, STEPS, WITHIN = 250, 10, 0.03
STRAY, SLIGHT_NOISE = 0.007, 5e-4  # of --smooth: shares of a rate, and of the spread
Run = dict[str, Floats]


class Score(NamedTuple):
    numbers: int
    error: float
    verdict: str = ""
    hidden: int = 0
    seconds: float = 0.0
    equations: Any = None


def solved(rates: Any, start: Any, time: Floats, drive: Floats) -> Floats:
    """(states, times), with NaN past a divergence. The input is held between its steps."""
    edges = np.r_[0, np.flatnonzero(np.diff(drive)) + 1, len(time) - 1]
    states = np.full((len(start), len(time)), np.nan)
    states[:, 0] = start

    def escape(_: float, x: Floats) -> float:
        return 300 * (1 + np.abs(start).max()) - np.abs(x).max()

    escape.terminal = True  # type: ignore[attr-defined]
    for first, last in pairwise(edges):
        if last > first and np.isfinite(states[:, first]).all():
            found = solve_ivp(
                lambda _, x, u=drive[first]: np.clip(rates([*x, u]), -1e6, 1e6),
                time[[first, last]], states[:, first], "LSODA", time[first : last + 1],
                events=escape, rtol=1e-9, atol=1e-11,
            )  # fmt: skip
            states[:, first : first + len(found.t)] = found.y
    return states


def runs_of(system: PartlySeen, options: argparse.Namespace) -> tuple[list[Run], Run]:
    """Those to fit, and the new one, which is free of noise."""
    random, time = np.random.default_rng(options.seed), np.linspace(0, system.horizon, SAMPLES)
    symbols = sympy.symbols([*system.states, "u"])
    sides = list(map(sympy.sympify, system.equations.split(";")))
    drives = np.repeat(random.uniform(*system.drive or (0, 0), (3, STEPS)), SAMPLES // STEPS, 1)
    if options.smooth:
        first = solved(sympy.lambdify([symbols], sides), system.starts[0], time, drives[0])
        size = STRAY * np.gradient(first[-1], time).std()
        sides[-1] += size * sympy.sin(2 * symbols[0] / first[0].std())
    rates, runs = sympy.lambdify([symbols], sides), []
    for start, drive in zip(system.starts, drives, strict=True):
        columns = dict(zip(system.measured, solved(rates, start, time, drive), strict=False))
        runs.append({"t": time, **columns, **({"u": drive} if system.drive else {})})
    kernel = np.hanning(9) / np.linalg.norm(np.hanning(9)) if options.smooth else np.ones(1)
    for name in system.measured:
        sd = np.std([run[name] for run in runs[: options.runs]])
        sd *= SLIGHT_NOISE if options.smooth else options.noise
        for run in runs[:2]:
            white = random.normal(size=SAMPLES + len(kernel) - 1)
            run[name] = run[name] + sd * np.convolve(white, kernel, "valid")
    count = int(system.predictable * SAMPLES)
    return runs[: options.runs], {name: values[:count] for name, values in runs[2].items()}


def ours(system: PartlySeen, runs: list[Run], new: Run) -> Score:
    result = jsindy_cli.fit(runs, **({"inputs": ["u"]} if system.drive else {}))
    summary = result.to_dict()
    numbers = sum(map(len, result.equations.values())) + len(result.parameters)
    rmse = result.simulate(new).metrics
    shares = [(rmse["rmse"][name] or np.inf) / new[name].std() for name in system.measured]
    error = np.inf if rmse["partial"] else max(shares)
    verdict, seconds = summary["check"]["verdict"], summary["seconds"]["solve"]
    return Score(numbers, error, verdict, len(summary["hidden"]), seconds, result.equations)


def peer(system: PartlySeen, runs: list[Run], new: Run) -> Score:
    """Each measured state's highest derivative, regressed on cubics in the lower ones.

    It is told the order and how many terms it may have. Of several widths of its smoothing filter,
    the one that predicts the new run best is taken.
    """
    measured, step = system.measured, new["t"][1]
    order = math.ceil(len(system.states) / len(measured))
    count = order * len(measured)
    variables = range(count + bool(system.drive))
    terms = [list(f) for k in range(4) for f in combinations_with_replacement(variables, k)]
    most = (system.numbers + 1 - count + len(measured)) // len(measured) + len(measured) - 1

    def derivatives(run: Run, width: int) -> Floats:
        slope = partial(savgol_filter, window_length=width, polyorder=order + 3, delta=step)
        return np.array([slope(run[name], deriv=k) for k in range(order + 1) for name in measured])

    def library(values: Floats) -> Floats:
        return np.array([values[factors].prod(axis=0) for factors in terms])

    scores = []
    for width in 11, 15, 21, 31, 45, 65:
        inner = slice(width // 4, -(width // 4))
        table = np.hstack(
            [np.vstack([derivatives(r, width), r.get("u", 0 * r["t"])])[:, inner] for r in runs]
        )
        design = library(table[[*range(count), -1]]).T
        weights = np.array([_stepwise(design, target, most) for target in table[count:-1]])

        def rates(values: list[float], weights: Floats = weights) -> Floats:
            return np.r_[values[len(measured) : count], weights @ library(np.array(values))]

        with np.errstate(all="ignore"):
            start = derivatives(new, 9)[:count, 0]
            found = solved(rates, start, new["t"], new.get("u", 0 * new["t"]))
        errors = [np.std(f - new[n]) / new[n].std() for f, n in zip(found, measured, strict=False)]
        numbers = min(np.count_nonzero(weights) + count - len(measured), system.numbers + 1)
        scores.append(Score(int(numbers), float(np.nan_to_num(np.max(errors), nan=np.inf))))
    return min(scores, key=lambda score: score.error)


def _stepwise(design: Floats, target: Floats, most: int) -> Floats:
    """Add twice the `most` terms that help most, and then drop those that are missed least."""

    def fitted(used: list[int]) -> tuple[float, Floats]:
        weights = np.zeros(design.shape[1])
        weights[used] = np.linalg.lstsq(design[:, used], target)[0]
        return float(np.linalg.norm(design @ weights - target)), weights

    used: list[int] = []
    while len(used) < min(2 * most, design.shape[1]):
        options = ([*used, f] for f in range(design.shape[1]) if f not in used)
        used = min(options, key=lambda each: fitted(each)[0])
    while len(used) > most:
        used = min(([f for f in used if f != g] for g in used), key=lambda each: fitted(each)[0])
    return fitted(used)[1]


def scored(options: argparse.Namespace, system: PartlySeen) -> Score:
    return (peer if options.peer else ours)(system, *runs_of(system, options))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--list", choices=["held_out", "development"], default="held_out")
    for name, default in ("seed", 0), ("runs", 2), ("workers", 2), ("noise", 0.01), ("every", 1):
        parser.add_argument(f"--{name}", type=type(default), default=default)
    for name in "smooth", "peer", "verbose":
        parser.add_argument(f"--{name}", action="store_true")
    options = parser.parse_args()
    systems = HELD_OUT if options.list == "held_out" else DEVELOPMENT
    systems = {name: systems[name] for name in options.names or systems}
    systems = dict(
        list(systems.items())[:: 3 if options.smooth and not options.names else options.every]
    )
    print_row("System", "Hidden", "Numbers", "New run's error", "Verdict", "Solve, s", header=True)
    right = misled = 0
    with ProcessPoolExecutor(options.workers, get_context("spawn")) as pool:
        scores = pool.map(partial(scored, options), systems.values())
        for (name, system), score in zip(systems.items(), scores, strict=True):
            right += score.numbers <= system.numbers + 1 and (
                options.smooth or score.error < WITHIN
            )
            misled += score.verdict == "explains" and not score.error < WITHIN
            hidden = f"{score.hidden} for {len(system.states) - len(system.measured)}"
            cells = f"{score.numbers} for {system.numbers}", f"{score.error:.3f}", score.verdict
            print_row(
                name, hidden, *cells, f"{score.seconds:.1f}", *[score.equations] * options.verbose
            )
    print(f"\nRight: {right} of {len(systems)}. Mispredicting, and called `explains`: {misled}.")


if __name__ == "__main__":
    main()
