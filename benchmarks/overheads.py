"""What the checks and `hidden=auto` cost where every state is measured.

    python benchmarks/overheads.py [--seed N] [--every N]

The textbook systems, at 2 and 10 % noise, are each fitted with no keys and with `hidden=0`.
Times are the processor's, compilation aside. The checks are those of the chosen model:
the prediction of rows left out, the rivals, the likelihood and the warnings.
"""

import argparse
from collections import Counter
from time import process_time
from typing import Any

from cases import print_row
from fit_trials import fitted
from trials import textbook

from jsindy_cli.compiled.program import compile_seconds
from jsindy_cli.core import discover

SECONDS = Counter[str]()


def timed(label: str, function: Any, *arguments: Any) -> Any:
    started = process_time()
    found = function(*arguments)
    SECONDS[label] += process_time() - started
    return found


def warm_fit(keys: dict[str, Any]) -> tuple[dict[str, Any], Counter[str]]:
    """Done again if it had to compile or load."""
    while True:
        SECONDS.clear()
        compiled, result = compile_seconds(), timed("fit", fitted, keys)
        if compile_seconds() == compiled:
            return result, SECONDS.copy()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=900)
    parser.add_argument("--every", type=int, default=1, help="take one fit in so many")
    options = parser.parse_args()
    check = discover._judged
    discover._judged = lambda *arguments: timed("checks", check, *arguments)
    trials = [trial for trial in textbook(options.seed) if not trial.name.endswith(" 0.0")]
    trials, free, held, false = trials[:: options.every], Counter[str](), Counter[str](), []
    for trial in trials:
        keys = {"data": trial.keys["data"]}
        keys |= {"order": trial.keys["order"]} if trial.keys["order"] > 1 else {}
        result, seconds = warm_fit(keys)
        free.update(seconds)
        held.update(warm_fit(keys | {"hidden": 0})[1])
        false += [trial.name] * bool(result.get("hidden"))
    print_row("Fits", "With a false hidden state", "Time over `hidden=0`", "Checks", header=True)
    added = held["checks"] / (held["fit"] - held["checks"])
    print_row(len(trials), len(false), free["fit"] / held["fit"], f"+{100 * added:.0f} %")
    print(*false, sep="\n")


if __name__ == "__main__":
    main()
