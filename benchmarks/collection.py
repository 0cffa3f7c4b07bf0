"""Problems of the PEtab benchmark collection, fitted from their bounds alone.

    python benchmarks/collection.py FOLDER [NAME ...] [--seeds 5] [--peer PYTHON]

FOLDER holds a folder for each problem, as github.com/Benchmarking-Initiative/Benchmark-Models-PEtab
has them. A fit or a start reaches the best value if it comes within 0.1 of the published one. The
time to the best value is all processor time spent, over the starts that reached it.

PYTHON is that of an environment with pypesto[amici,fides,petab], which cannot hold jsindy too.
"""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path
from time import process_time

import numpy as np
from cases import print_row

from jsindy_cli.api.arguments import config_and_frame
from jsindy_cli.compiled.program import compile_seconds
from jsindy_cli.runs.fitting import solve
from jsindy_cli.runs.problem import prepare

BEST = {
    "Boehm": 138.222,
    "Bruno": -46.688,
    "Sneyd": -319.792,
    "Fiedler": -58.584,
    "Brannmark": 141.889,
    "Crauste": 190.965,
}
WITHIN = 0.1


def ours(path: Path, best: float, seed: int) -> tuple[float, int, int, float, float]:
    """The nll; the starts, and those that reached the `best`; the seconds, and those compiling."""
    started, compiled = process_time(), compile_seconds()
    fit = solve(prepare(*config_and_frame(str(path), None, {"seed": seed}))).fit
    assert fit.likelihood is not None and fit.starts is not None
    nll, compiled = fit.likelihood.nll, compile_seconds() - compiled
    hits = int((nll + fit.starts.losses < best + WITHIN).sum())
    return nll, len(fit.starts.losses), hits, process_time() - started - compiled, compiled


def peer(python: str, path: Path, seconds: float) -> tuple[np.ndarray, float]:
    """Each start's nll and seconds; and the seconds of compiling."""
    with tempfile.TemporaryDirectory() as folder:
        script = Path(__file__).with_name("collection_peer.py")
        command = [python, "-I", str(script), str(path), str(seconds), folder]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
    found = json.loads(done.stdout.splitlines()[-1])
    return np.array(found["starts"]), found["compile"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help=", ".join(BEST))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--peer", metavar="PYTHON")
    parser.add_argument("--peer-seconds", type=float, default=120.0, help="for each problem")
    options = parser.parse_args()
    names = "Problem", "Tool", "Fits at the best", "Best nll", "Starts at the best", "Seconds"
    print_row(*names, "Seconds to the best", "Compiling", header=True)
    for name in options.names or BEST:
        (path,), best = options.folder.glob(f"{name}*/{name}*.yaml"), BEST[name]
        seeds = range(options.first_seed, options.first_seed + options.seeds)
        nll, starts, hits, seconds, compiled = np.transpose([ours(path, best, s) for s in seeds])
        rows = [
            (
                "jsindy",
                f"{(nll < best + WITHIN).sum()} of {len(nll)}",
                nll,
                hits.sum(),
                starts.sum(),
                seconds.sum(),
                compiled.max(),
            )
        ]
        if options.peer:
            found, compiling = peer(options.peer, path, options.peer_seconds)
            reached = (found[:, 0] < best + WITHIN).sum()
            rows.append(
                ("pyPESTO", "", found[:, 0], reached, len(found), found[:, 1].sum(), compiling)
            )
        for tool, fits, values, reached, tried, spent, compiling in rows:
            each = f"{spent / reached:.1f}" if reached else f"over {spent:.0f}"
            counts = f"{reached:.0f} of {tried:.0f}"
            print_row(
                name,
                tool,
                fits,
                f"{np.nanmin(values):.3f}",
                counts,
                f"{spent:.0f}",
                each,
                f"{compiling:.0f}",
            )


if __name__ == "__main__":
    main()
