"""How often the law behind the data is found with no keys, beside two other tools.

    python benchmarks/laws.py [LAW ...] [--part in] [--seeds N] [--peers] [--verbose]
    python benchmarks/laws.py --polynomials [--seeds N]

SciPy makes two runs of 150 samples, with noise of 1 % of each state's spread. A model is right if
each right-hand side is within 2 % of the truth's, by root mean square over a box half as wide again
as the data, and it has at most one number more. `--peers` needs PySINDy and pyoperon.
`--polynomials` fits the polynomial textbook suite instead, with forms and without.
"""

import argparse
import time
from typing import Any

import numpy as np
import sympy
from cases import pin_to_one_core, print_row
from fit_trials import fitted
from law_peers import PEERS, Found, function_of, of_sides
from scipy.integrate import solve_ivp
from textbook_laws import HELD_OUT, LAWS, Law
from trials import textbook

from jsindy_cli import FitResult
from jsindy_cli.api.arguments import config_and_frame
from jsindy_cli.common.arrays import Floats
from jsindy_cli.runs.fitting import solve
from jsindy_cli.runs.problem import prepare

NAMES, SAMPLES, NOISE, CLOSE = "xyzw", 150, 0.01, 0.02


def truth_of(law: Law) -> Any:
    return function_of(list(map(sympy.sympify, law.equations)), NAMES)


def runs_of(law: Law) -> tuple[Floats, Floats]:
    """The times, and the states as (runs, times, states)."""
    rates, times = truth_of(law), np.linspace(0, law.horizon, SAMPLES)
    solved = (
        solve_ivp(
            lambda t, x: rates(x[None], np.array([t]))[0], times[[0, -1]], start, t_eval=times,
            rtol=1e-9, atol=1e-11,
        ).y.T
        for start in law.starts
    )  # fmt: skip
    return times, np.array(list(solved))


def errors_of(found: Found, law: Law, states: Floats) -> Floats:
    """Of each equation. A state that is never negative in the data is not so in the box."""
    low, high = states.min(axis=(0, 1)), states.max(axis=(0, 1))
    margin, random = (high - low) / 4, np.random.default_rng(0)
    low = np.where(low >= -1e-6, np.maximum(low - margin, low / 2), low - margin)
    box, times = (
        random.uniform(low, high + margin, (2000, len(low))),
        random.uniform(0, law.horizon, 2000),
    )
    with np.errstate(all="ignore"):
        true = truth_of(law)(box, times)
        shares = np.linalg.norm(found.rates(box, times) - true, axis=0) / np.linalg.norm(
            true, axis=0
        )
    return np.nan_to_num(shares, nan=np.inf)


def told_the_truth(found: Found, law: Law, states: Floats) -> Found:
    """The best that any rule could take from its fronts: the shortest side that is close enough,
    or else the closest."""
    chosen = []
    for row, front in enumerate(found.fronts):
        errors = [
            errors_of(of_sides([each] * len(found.fronts)), law, states)[row] for each in front
        ]
        ranks = [
            (max(error, CLOSE), count) for error, (_, count) in zip(errors, front, strict=True)
        ]
        chosen.append(front[ranks.index(min(ranks))])
    return of_sides(chosen)


def by_jsindy(times: Floats, values: Floats) -> Found:
    data = [{"t": times, **dict(zip(NAMES, run.T, strict=False))} for run in values]
    result = FitResult(solve(prepare(*config_and_frame(data, None, {}))))
    numbers = sum(map(len, result.equations.values())) + len(result.parameters)
    rates = function_of(list(result.to_sympy().values()), NAMES)
    return Found(
        rates, numbers, bool(result.warnings), str(result), result.to_dict()["seconds"]["solve"]
    )


def polynomials(seeds: range, verbose: bool) -> None:
    rows: dict[str, list[list[float]]] = {}
    for trial in (trial for seed in seeds for trial in textbook(seed)):
        results = [fitted(trial.keys | {"library": {"forms": forms}}) for forms in ("none", "auto")]
        exact = [trial.score(result).right for result in results]
        seconds = [result["seconds"]["solve"] for result in results]
        rows.setdefault(f"{float(trial.name.split()[-1]):.0%}", []).append(exact + seconds)
        if verbose and (exact[0] != exact[1] or seconds[1] > 2 * seconds[0]):
            print(
                trial.name,
                exact,
                np.round(seconds, 2),
                [*map(list, results[1]["equations"].values())],
                flush=True,
            )
    columns = "Exact without forms", "With", "Time ratio: median", "Of the sums", "Worst"
    print_row("Noise", "Fits", *columns, header=True)
    for noise, found in rows.items():
        without, with_forms, before, after = np.transpose(found)
        ratios = (after / before)[without > 0]
        total = after[without > 0].sum() / before[without > 0].sum()
        print_row(
            noise,
            len(found),
            without.mean(),
            with_forms.mean(),
            np.median(ratios),
            total,
            ratios.max(),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("laws", nargs="*", metavar="LAW", help="a part of its name")
    parser.add_argument("--part", choices=("in", "out", "all"), default="all", help="held in, out")
    parser.add_argument("--seeds", type=int, default=1, metavar="N")
    parser.add_argument("--first-seed", type=int, default=100, metavar="SEED")
    parser.add_argument("--peers", action="store_true")
    parser.add_argument("--verbose", action="store_true", help="print each fit of jsindy")
    parser.add_argument("--polynomials", action="store_true")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    if options.polynomials:
        return polynomials(seeds, options.verbose)
    methods = {"jsindy": by_jsindy} | (PEERS if options.peers else {})
    scores: dict[tuple[str, str], list[tuple[bool, bool, bool, float]]] = {}
    for name, law in LAWS.items():
        part = "out" if name in HELD_OUT else "in"
        if options.part not in (part, "all") or not any(w in name for w in options.laws or [""]):
            continue
        times, states = runs_of(law)
        for seed in seeds:
            random = np.random.default_rng([seed, *name.encode()])
            values = random.normal(states, NOISE * states.std(axis=(0, 1)))
            for label, method in methods.items():
                started = time.perf_counter()
                found = method(times, values)
                seconds = found.seconds or time.perf_counter() - started
                results = (
                    {f"{label}, told the truth": told_the_truth(found, law, states)}
                    if found.fronts
                    else {}
                )
                for row, each in (results | {label: found}).items():
                    error = errors_of(each, law, states).max()
                    right = error < CLOSE and each.numbers <= law.numbers + 1
                    score = right, error < CLOSE, error > 0.1 and not each.warned, seconds
                    for group in f"held {part}", "all":
                        scores.setdefault((row, group), []).append(score)
                if options.verbose and label == "jsindy":
                    print(f"{name}: error {error:.3g}, {found.numbers} numbers, {seconds:.2f} s")
                    print("" if right else found.text + "\n", end="", flush=True)
    columns = "Fits", "Right", "Within 2 %", "Off by 10 %, unwarned", "Median seconds"
    print_row("Method", "Laws", *columns, header=True)
    for key, rows in sorted(scores.items()):
        table = np.array(rows, dtype=float)
        print_row(*key, len(rows), *table[:, :3].mean(axis=0), np.median(table[:, 3]))


if __name__ == "__main__":
    pin_to_one_core()
    main()
