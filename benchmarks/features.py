"""Each feature of the model language under each task, beside the same systems without it.

    python benchmarks/features.py [FEATURE ...] [TASK ...] [FAMILY ...] [--seeds N] [--workers 2]

The tasks are `known`, a form with no guess; `terms`, a search among polynomials; and `laws`, a
search with no keys. Each system has three runs of 60 samples, with noise of 1 to 2 %. A fit is
right if each right-hand side is within 5 % of the truth's, by root mean square over the box of
the data, and a delay within 10 %. A search for terms must also have the true count of numbers,
and one for laws at most one more. `--held-out` takes other families and seeds, which are to be
run only once the method is settled.
"""

import argparse
import os
import re
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any, NamedTuple

import feature_systems as systems
import numpy as np
from cases import print_row
from feature_systems import FEATURES, Draw, formula
from fit_trials import fitted

TASKS = ("known", "terms", "laws")
MOST_ERROR, MOST_LAG_ERROR = 0.05, 0.1
HELD_OUT_SEED = 1000


class Case(NamedTuple):
    feature: str
    task: str
    family: str


class Outcome(NamedTuple):
    case: Case
    seed: int
    fault: str  # empty if the fit is right
    seconds: float
    found: str


def families_of(task: str, held_out: bool) -> list[str]:
    polynomials = list(systems.HELD_OUT_POLYNOMIALS if held_out else systems.POLYNOMIALS)
    laws = list(systems.HELD_OUT_LAWS if held_out else systems.LAWS)
    return {"known": polynomials[::2] + laws[::2], "terms": polynomials, "laws": laws}[task]


def error_of(result: dict[str, Any], draw: Draw) -> float:
    """Of the worst equation in the worst run."""
    low, high, random = draw.states.min((0, 1)), draw.states.max((0, 1)), np.random.default_rng(0)
    box = dict(zip(draw.equations, random.uniform(low, high, (2000, len(low))).T, strict=True))
    box |= {"lagged": random.permutation(box["x"]), "t": random.choice(draw.time, 2000)}
    values = {name: entry["value"] for name, entry in result["parameters"].items()}
    own = [value for name, value in values.items() if name.startswith("k[")]
    errors = []
    for run, constants in enumerate(draw.constants):
        estimates = box | values | ({"k": own[run]} if own else {})
        for state, equation in draw.equations.items():
            true = formula(equation)(box | constants)
            terms = result["equations"][state].items()
            with np.errstate(all="ignore"):
                found = sum(size * formula(term)(estimates) for term, size in terms)
            errors.append(np.linalg.norm(found - true) / np.linalg.norm(true))
    return float(np.nan_to_num(errors, nan=np.inf).max())


def fault_of(result: dict[str, Any], draw: Draw, task: str) -> str:
    terms = [term for equation in result["equations"].values() for term in equation]
    inner = set(re.findall(r"\w+", " ".join(terms))) & set(result["parameters"]) - {"k", "tau"}
    extra = len(terms) + len(inner) - len(draw.family.constants)
    error, faults = error_of(result, draw), []
    if error > MOST_ERROR:
        faults.append(f"error {error:.1%}")
    if (task == "terms" and extra) or (task == "laws" and extra > 1):
        faults.append(f"{extra:+d} numbers")
    if draw.feature in ("delay", "late_sensor"):
        lag = result["parameters"]["tau"]["value"]
        if abs(lag / draw.lag - 1) > MOST_LAG_ERROR:
            faults.append(f"delay {lag:.3g} for {draw.lag:.3g}")
    return ", ".join([*faults, result["check"]["verdict"]]) if faults else ""


def tried(case: Case, seed: int, time_limit: float | None) -> Outcome:
    draw = Draw(case.family, case.feature, seed)
    keys = {
        "data": draw.tables(),
        "known": draw.known(case.task != "known") or None,
        "library": {"forms": "none"} if case.task == "terms" else None,
        "time_limit": time_limit,
    }
    try:
        result = fitted(keys)
    except Exception as error:  # one fit's fault, which must not hide the rest of the table
        return Outcome(case, seed, " ".join(repr(error).split())[:200], np.nan, "")
    if result["status"] == "failed":
        return Outcome(case, seed, "a numerical failure", np.nan, "")
    found = [
        f"{state}' = " + " ".join(f"{size:+.3g} {term}" for term, size in terms.items())
        for state, terms in result["equations"].items()
    ] + [f"{name} = {entry['value']:.3g}" for name, entry in result["parameters"].items()]
    found.append(f"truth: {', '.join(f'{k} = {v:.3g}' for k, v in draw.constants[0].items())}")
    fault = fault_of(result, draw, case.task)
    return Outcome(case, seed, fault, result["seconds"]["solve"], "; ".join(found))


def every_seed(seeds: range, time_limit: float | None, case: Case) -> list[Outcome]:
    """In one process, since they share their programs."""
    return [tried(case, seed, time_limit) for seed in seeds]


def told(batches: Iterable[list[Outcome]], options: argparse.Namespace) -> list[Outcome]:
    """Each failure is printed as it comes, with the arguments that run it alone."""
    outcomes = []
    for outcome in (outcome for batch in batches for outcome in batch):
        outcomes.append(outcome)
        if outcome.fault or options.verbose:
            again = f"{' '.join(outcome.case)} --first-seed {outcome.seed} --seeds 1"
            again += " --held-out" * options.held_out
            found = f" {outcome.found}" * options.verbose
            print(
                f"{again}: {outcome.fault or 'right'}, {outcome.seconds:.1f} s.{found}", flush=True
            )
    return outcomes


def cell(outcomes: list[Outcome], feature: str, task: str) -> str:
    own, plain = (
        [each for each in outcomes if each.case[:2] == (name, task)] for name in (feature, "none")
    )
    if not own:
        return ""
    right = sum(not each.fault for each in own)
    text = f"{right} of {len(own)}"
    if plain and feature != "none":
        text += f", {100 * (right - sum(not each.fault for each in plain)) / len(own):+.0f} points"
    return f"{text}, {np.median([each.seconds for each in own]):.2g} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help=f"of {', '.join(FEATURES + TASKS)}, or families")
    parser.add_argument("--seeds", type=int, default=3, help="for each family")
    parser.add_argument("--first-seed", type=int)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--time-limit", type=float, help="seconds for each fit")
    parser.add_argument("--held-out", action="store_true")
    parser.add_argument("--verbose", action="store_true", help="print every model")
    options = parser.parse_args()
    offered = {task: families_of(task, options.held_out) for task in TASKS}
    families = list(dict.fromkeys(name for names in offered.values() for name in names))
    if unknown := set(options.names) - {*FEATURES, *TASKS, *families}:
        parser.error(f"Nothing is named {', '.join(unknown)}. The families: {', '.join(families)}.")
    features, tasks, families = (
        [name for name in names if name in options.names] or names
        for names in (FEATURES, TASKS, families)
    )
    cases = [
        Case(feature, task, family)
        for feature in features
        for task in tasks
        for family in offered[task]
        if family in families
    ]
    first = HELD_OUT_SEED * options.held_out if options.first_seed is None else options.first_seed
    work = partial(every_seed, range(first, first + options.seeds), options.time_limit)
    if options.workers == 1:
        outcomes = told(map(work, cases), options)
    else:
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        with ProcessPoolExecutor(options.workers, get_context("spawn")) as pool:
            outcomes = told(pool.map(work, cases), options)
    print_row("Right, against no feature, and the median solve", *tasks, header=True)
    for feature in features:
        print_row(feature, *(cell(outcomes, feature, task) for task in tasks))


if __name__ == "__main__":
    main()
