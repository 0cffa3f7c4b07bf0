"""How often a wrong model is said to explain its data, and a right one is not.

    python benchmarks/verdicts.py [PART ...] [--count N] [--first-seed SEED] [--verbose]

Each record is fitted with no keys but `inputs`, and with `hidden=0` in the part `too_few_states`.
`--no-hidden` gives that key to all the wrong sorts, which takes a fifth of the time.
Records of the wrong sorts have noise of 1 to 5 % of each column's spread. A model mispredicts if
its free run on a new record, from a start that is fitted to the first tenth of that, errs by over
five times the noise in some column. The right models are those of noise.py.
"""

import argparse
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from multiprocessing import get_context
from typing import Any

import noise
import numpy as np
import trials
from cases import print_row
from wrong_models import NOISE_DRIVEN, OTHER_LAWS, RANDOM_WALKS, TOO_FEW_STATES, Process, Run

from jsindy_cli import FitResult, NumericalError
from jsindy_cli.api.arguments import config_and_frame
from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.integrate.simulator import Simulator
from jsindy_cli.core.shooting.least_squares import minimise
from jsindy_cli.core.shooting.problem import ShootingProblem, Unknowns
from jsindy_cli.core.shooting.windows import Windows
from jsindy_cli.core.types.deadline import Deadline
from jsindy_cli.core.types.fit import Fit
from jsindy_cli.core.types.sensors import in_states_of
from jsindy_cli.runs.fitting import solve
from jsindy_cli.runs.problem import Problem, prepare

WRONG: dict[str, dict[str, Process]] = {
    "no_law": RANDOM_WALKS | NOISE_DRIVEN,
    "too_few_states": TOO_FEW_STATES,
    "other_laws": OTHER_LAWS,
}
PARTS = (*WRONG, "right")
MISPREDICTS = 5.0  # times the noise


@dataclass(frozen=True)
class Judged:
    name: str
    verdict: str
    codes: frozenset[str]
    has_terms: bool = False
    is_right: bool = False
    error: float = np.nan  # on a new record, in units of the noise

    @property
    def misleads(self) -> bool:
        return self.verdict == "explains" and not self.error <= MISPREDICTS


def problem_of(data: Any, keys: dict[str, Any]) -> Problem:
    return prepare(*config_and_frame(data, None, keys))


def wrong_record(part: str, index: int) -> tuple[str, list[Run], Run, Floats, dict[str, Any]]:
    """Its name, its runs, a new run that is free of noise, each column's noise, and the keys."""
    name = list(WRONG[part])[index % len(WRONG[part])]
    process, random = WRONG[part][name], np.random.default_rng([index, PARTS.index(part)])
    new, *runs = (process.run(random) for _ in range(1 + (1 if process.driven else process.runs)))
    columns, share = "xy"[: process.measured], np.exp(random.uniform(np.log(0.01), np.log(0.05)))
    sd = share * np.array([np.std([run[column] for run in runs]) for column in columns])
    for run in runs:
        run.update({c: random.normal(run[c], size) for c, size in zip(columns, sd, strict=True)})
    keys: dict[str, Any] = {"inputs": ["u"]} if process.driven else {}
    return name, runs, new, sd, keys | ({"hidden": 0} if part == "too_few_states" else {})


def errors_on(new: Problem, fit: Fit) -> Floats:
    """(columns,): the root mean square error of the free run."""
    rows, model = in_states_of(fit.model.spec, new.observations), fit.model
    assert rows is not None and fit.check is not None
    rows = rows.interpolated(fit.inputs_between)
    shooting = ShootingProblem(Simulator(rows, model.spec), Windows.of(rows), 1e-6, Deadline())
    numbers, start = np.append(model.parameters, model.coefficients), fit.check.restarts.state[:1]
    first = rows.value[: len(rows.channels)]
    start = start + np.linalg.pinv(rows.matrix) @ (first - rows.matrix @ start[0])
    spread = fit.trajectory.coefficients[:, 0].std(axis=0) + 1e-12
    point = Unknowns.single(numbers, start, np.ones(len(numbers)), spread)
    weights = (rows.time <= rows.time[-1] / 10) / rows.spreads()[rows.channel] ** 2
    with np.errstate(all="ignore"):
        found = minimise(shooting, point, np.zeros(0, int), weights, 30, 1e-4)
    squares = np.bincount(rows.channel, (rows.value - found.predicted[0, :, 0]) ** 2)
    return np.sqrt(squares / np.bincount(rows.channel))


def _judged(name: str, fit: Fit) -> Judged:
    assert fit.check is not None
    codes = frozenset(notice.code for notice in fit.warnings)
    return Judged(name, fit.check.verdict, codes, bool(fit.model.coefficients.any()))


def judge_wrong(part: str, index: int, no_hidden: bool) -> Judged:
    name, runs, new, sd, keys = wrong_record(part, index)
    keys |= {"hidden": 0} if no_hidden else {}
    try:
        fit = solve(problem_of(runs, keys)).fit
    except NumericalError:
        return Judged(name, "fails", frozenset())
    judged = _judged(name, fit)
    if judged.verdict != "explains":
        return judged
    return replace(judged, error=float((errors_on(problem_of(new, keys), fit) / sd).max()))


def judge_right(index: int) -> Judged:
    seed, place = divmod(index, len(noise.NOISES) * len(noise.RECORDS))
    trial = list(trials.noises(seed))[place]
    keys = {"order": trial.keys["order"]} if trial.keys["order"] > 1 else {}
    stored = solve(problem_of(trial.keys["data"], keys))
    is_right = trial.score(FitResult(stored).to_dict()).right
    return replace(_judged(trial.name, stored.fit), is_right=is_right)


def judge(part: str, no_hidden: bool, index: int) -> Judged:
    return judge_wrong(part, index, no_hidden) if part in WRONG else judge_right(index)


def figures(part: str, found: list[Judged]) -> Iterator[tuple[str, int, int]]:
    """What is counted, how many records have it, and of how many."""
    if part in WRONG:
        yield "`explains`", sum(each.verdict == "explains" for each in found), len(found)
        yield "`explains`, and mispredicts", sum(each.misleads for each in found), len(found)
    else:
        right = [each for each in found if each.is_right]
        yield "The exact terms", len(right), len(found)
        yield "Exact, and `explains`", sum(e.verdict == "explains" for e in right), len(right)
        yield "Exact, with `poor_fit`", sum("poor_fit" in e.codes for e in right), len(right)
    if walks := [each for each in found if each.name in RANDOM_WALKS]:
        unwarned = sum(each.has_terms and not each.codes for each in walks)
        yield "Random walks with `no_law`", sum("no_law" in e.codes for e in walks), len(walks)
        yield "Random walks with a law and no warning", unwarned, len(walks)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--count", type=int, default=100, metavar="N", help="records of each part")
    parser.add_argument("--first-seed", type=int, default=2000, metavar="SEED")
    parser.add_argument("--workers", type=int, default=2, metavar="N")
    parser.add_argument("--no-hidden", action="store_true")
    parser.add_argument("--verbose", action="store_true", help="print a line for each fit")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    seeds = range(options.first_seed, options.first_seed + options.count)
    print_row("Part", "Figure", "Records", "Of", header=True)
    with ProcessPoolExecutor(options.workers, get_context("spawn")) as pool:
        for part in options.parts or PARTS:
            found = []
            for seed, each in zip(
                seeds, pool.map(partial(judge, part, options.no_hidden), seeds), strict=True
            ):
                found.append(each)
                if options.verbose:
                    facts = each.verdict, f"{each.error:.1f}", *sorted(each.codes)
                    print(f"- {each.name}, seed {seed}:", *facts, flush=True)
            for figure in figures(part, found):
                print_row(part, *figure)


if __name__ == "__main__":
    main()
