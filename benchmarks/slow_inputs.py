"""Inputs that take long, fitted by this checkout and by another, in turn on one core.

    python benchmarks/slow_inputs.py CHECKOUT [FILE ...]

Each FILE is fitted with no keys. Times leave out compilation: first the solve, then the command.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from cases import LORENZ, System, duffing_ring, noisy, pin_to_one_core, print_row

LORENZ_KEYS = "system=lorenz dt=0.1 horizon=40 noise=none library.degree=5"


def written(path: Path, system: System, start: list[float], step: float, sigma: float) -> str:
    time = step * np.arange(400)
    table = np.column_stack([time, noisy(system.solve(start, time), sigma, seed=0)])
    np.savetxt(path, table, delimiter=",", header=",".join(["t", *system.equations]), comments="")
    return str(path)


def fitted(checkout: Path, words: list[str]) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "jsindy_cli", "fit", *words, "plots=false", "--json"]
        variables = os.environ | {"PYTHONPATH": str(checkout)}
        done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, check=True)
    return json.loads(done.stdout)


def quality(result: dict[str, Any], system: System | None) -> str:
    if scores := result.get("metrics"):
        terms = "exact" if scores["exact_support"] else "not exact"
        return f"{terms}, error {scores['coef_error']:.2g}"
    if system is None:
        return ", ".join(warning["code"] for warning in result["warnings"])
    rows = result["equations"].values()
    found = np.array([[row.get(term.name, 0.0) for term in system.spec.terms] for row in rows])
    is_exact = system.is_exact(found) and sum(map(len, rows)) == np.count_nonzero(found)
    return f"{'exact' if is_exact else 'not exact'}, error {system.error(found):.2g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checkout", type=Path)
    parser.add_argument("files", nargs="*", type=Path)
    options = parser.parse_args()
    checkouts = options.checkout.resolve(), Path(__file__).resolve().parent.parent
    columns = (
        "Solve there",
        "Here",
        "Ratio",
        "Command there",
        "Here",
        "Ratio",
        "Result there",
        "Here",
    )
    print_row("Data", *columns, header=True)
    with tempfile.TemporaryDirectory() as folder:
        ring = duffing_ring(20)
        of_ring = written(Path(folder, "ring.csv"), ring, [1.0] * 20 + [0.0] * 20, 0.2, 0.2)
        of_lorenz = written(Path(folder, "lorenz.csv"), LORENZ, [-8, 8, 27], 0.1, 0.0)
        cases: dict[str, tuple[list[str], System | None]] = {
            "A ring of 20": (
                [of_ring, "order=2", "library.degree=3", "library.interactions=false"],
                ring,
            ),
            **{path.name: ([str(path.resolve())], None) for path in options.files},
            "Lorenz without noise, degree 5": (LORENZ_KEYS.split(), None),
            "The same, from a file of SciPy's": ([of_lorenz, "library.degree=5"], LORENZ),
        }
        for name, (words, system) in cases.items():
            results = [fitted(checkout, words) for checkout in checkouts]
            seconds = [result["seconds"] for result in results]
            solves = [each["solve"] for each in seconds]
            totals = [each["total"] - each["compile"] for each in seconds]
            cells = (x for there, here in (solves, totals) for x in (there, here, there / here))
            print_row(name, *cells, *(quality(result, system) for result in results))


if __name__ == "__main__":
    pin_to_one_core()
    main()
