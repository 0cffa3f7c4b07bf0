"""Known forms and searches, fitted by this checkout and by another, in turn on one core.

    python benchmarks/one_core.py CHECKOUT FOLDER [times] [ring] [calls] [RECORD ...] [--ring-there]

FOLDER holds cases/ and real/, with the records that are named below and their known files.
`times` compares the solves. `ring` compares a ring of 30 compartments with rings of 3. `calls`
counts the calls of compiled programs, each of which blocks, and their share of the time.
Compilation is not counted. A short fit is repeated, and its least time is taken.
"""

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from cases import noisy, pin_to_one_core, print_row
from scipy.linalg import expm

HERE = Path(__file__).resolve().parent
# A first fit also pays for imports, which are lost in one that takes longer than this.
LONG_SECONDS, REPEATS = 10, 3
PARTS = ("times", "ring", "calls")
TIMED = ("delayed_doses", "tanks", "silverbox", "stat5", "positioner")
TYPICAL = ("lorenz", "repeated_doses", "law_monod", "tanks")

Keys = Result = dict[str, Any]


def records(folder: Path) -> dict[str, Keys]:
    def record(path: str, **keys: Any) -> Keys:
        known = folder / f"{path}.yaml"
        return keys | {"data": f"{folder / path}.csv", "known": known if known.exists() else None}

    return {
        "delayed_doses": record("cases/delayed_doses"),
        "tanks": record("real/tanks", inputs=["pump"]),
        "silverbox": record("real/silverbox", inputs=["u"], order=2),
        "stat5": record("real/stat5"),
        "positioner": record("real/positioner", inputs=["force"]),
        "lorenz": {"experiment": "lorenz"},
        "repeated_doses": record("cases/repeated_doses"),
        "law_monod": record("cases/law_monod"),
        "ring_of_30": record("cases/ring_of_30"),
    }


@contextmanager
def side(checkout: Path) -> Iterator[subprocess.Popen[str]]:
    command = [sys.executable, HERE / "fit_server.py"]
    variables, pipe = os.environ | {"PYTHONPATH": str(checkout)}, subprocess.PIPE
    with subprocess.Popen(command, env=variables, stdin=pipe, stdout=pipe, text=True) as process:
        yield process


def fitted(process: subprocess.Popen[str], keys: Keys) -> Result:
    print(json.dumps(keys, default=str), file=process.stdin, flush=True)
    result = json.loads(process.stdout.readline() or sys.exit("A side has ended: see above."))
    return sys.exit(result["error"]) if result["status"] == "failed" else result


def seconds(result: Result) -> float:
    return result["seconds"]["solve"]


def quickest(sides: Sequence[subprocess.Popen[str]], keys: Keys) -> list[Result]:
    """For each side. They take turns, so that both meet the same load on the machine."""
    tries: list[list[Result]] = [[] for _ in sides]
    for _ in range(REPEATS):
        for process, results in zip(sides, tries, strict=True):
            if not results or seconds(results[-1]) < LONG_SECONDS:
                results.append(fitted(process, keys))
    return [min(results, key=seconds) for results in tries]


def quality(result: Result, with_numbers: bool = True) -> str:
    errors = [np.inf if error is None else error for error in result["check"]["rmse"].values()]
    shown = errors if len(errors) <= 3 else [np.sqrt(np.mean(np.square(errors)))]
    text = f"{result['check']['verdict']}, rmse {', '.join(f'{error:.4g}' for error in shown)}"
    numbers = {name: entry["value"] for name, entry in result["parameters"].items()} or {
        term: size for terms in result["equations"].values() for term, size in terms.items()
    }
    listed = ", ".join(f"{name} {value:.4g}" for name, value in numbers.items())
    return f"{text}; {listed}" if with_numbers else text


def times(found: Iterator[tuple[str, list[Result]]]) -> None:
    print_row("Data", "Solve there", "Here", "Ratio", "Result there", "Here", header=True)
    ratios = []
    for name, (there, here) in found:
        ratios.append(seconds(there) / seconds(here))
        print_row(name, seconds(there), seconds(here), ratios[-1], quality(there), quality(here))
    print_row("Geometric mean", "", "", np.exp(np.log(ratios).mean()), "", "")


def calls(found: Iterator[tuple[str, list[Result]]]) -> None:
    columns = "Calls there", "Here", "Compiled share there", "Here", "Solve there", "Here"
    print_row("Fit", *columns, header=True)
    for name, results in found:
        clocks = [result["seconds"] for result in results]
        shares = (f"{c['compiled'] / (c['total'] - c['compile']):.0%}" for c in clocks)
        print_row(name, *(result["calls"] for result in results), *shares, *map(seconds, results))


def drawn_ring(size: int, seed: int) -> Keys:
    """Each compartment drains into the next, and leaks. It is sampled as the ring of 30 is."""
    random, time = np.random.default_rng(seed), np.linspace(0, 8, 60)
    flows, leaks = random.uniform(0.5, 1.5, size), random.uniform(0.05, 0.15, size)
    matrix = np.roll(np.diag(flows), 1, axis=0) - np.diag(flows + leaks)
    values = noisy(expm(matrix * time[:, None, None]) @ random.uniform(0, 5, size), 0.01, seed)
    equations = {
        f"x{i}": f"k{(i - 1) % size}*x{(i - 1) % size} - (k{i} + e{i})*x{i}" for i in range(size)
    }
    data = {"t": time.tolist()} | dict(zip(equations, values.T.tolist(), strict=True))
    return {"data": data, "known": {"equations": equations}}


def ring(checkouts: dict[str, Path], large: Keys) -> None:
    """In a new process, whose peak holds the compiler's memory unless the programs are cached."""
    columns = "Ring of 3, median of 3", "Ring of 30", "Ratio", "Peak GiB", "Compiling, s", "Result"
    print_row("Solve", *columns, header=True)
    for name, checkout in checkouts.items():
        with side(checkout) as process:
            small = np.median([seconds(*quickest([process], drawn_ring(3, s))) for s in range(3)])
            first = fitted(process, large)
            best = first if seconds(first) > LONG_SECONDS else quickest([process], large)[0]
        cells = seconds(best), seconds(best) / small, first["peak"], first["seconds"]["compile"]
        print_row(name, small, *cells, quality(best, with_numbers=False))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checkout", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(PARTS + TIMED + TYPICAL[:-1])}")
    parser.add_argument("--ring-there", action="store_true", help="by the other checkout too")
    options = parser.parse_args()
    if unknown := set(options.names) - {*PARTS, *TIMED, *TYPICAL}:
        parser.error(f"Nothing is named {', '.join(unknown)}.")
    chosen = set(options.names) - set(PARTS)
    parts = set(options.names) - chosen or ({"times", "calls"} if chosen else set(PARTS))
    checkouts = {"There": options.checkout.resolve(), "Here": HERE.parent}
    keys, results = records(options.folder.resolve()), {}
    with ExitStack() as stack:
        sides = [stack.enter_context(side(checkout)) for checkout in checkouts.values()]

        def found(name: str) -> tuple[str, list[Result]]:
            if name not in results:
                results[name] = quickest(sides, keys[name])
            return name, results[name]

        for part, names in (times, TIMED), (calls, TYPICAL):
            wanted = [name for name in names if name in (chosen or names)]
            if part.__name__ in parts and wanted:
                part(map(found, wanted))
    if "ring" in parts:
        ring(checkouts if options.ring_there else {"Here": HERE.parent}, keys["ring_of_30"])


if __name__ == "__main__":
    pin_to_one_core()
    main()
