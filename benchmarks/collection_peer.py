"""One side of collection.py, for an environment that has pyPESTO, AMICI and Fides.

python benchmarks/collection_peer.py PROBLEM.yaml SECONDS FOLDER

It prints one line of JSON: the seconds of compiling, and each start's result and seconds.
"""

import json
import logging
import os
import resource
import sys
from pathlib import Path

import numpy as np
import pypesto.optimize
import pypesto.petab


def clock() -> float:
    """Processor time, with that of the compiler."""
    whose = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
    return sum(sum(resource.getrusage(each)[:2]) for each in whose)


def main(path: Path, seconds: float, folder: Path) -> None:
    logging.disable(logging.CRITICAL)
    os.chdir(folder)
    started = clock()
    # Forward sensitivities give Fides the Fisher information, which it does best with.
    problem = pypesto.petab.PetabImporter.from_yaml(str(path)).create_problem(verbose=False)
    compiled, starts = clock() - started, []
    optimizer = pypesto.optimize.FidesOptimizer(verbose=logging.ERROR)
    np.random.seed(0)
    while sum(spent for _, spent in starts) < seconds:
        started = clock()
        found = pypesto.optimize.minimize(problem, optimizer, n_starts=1, progress_bar=False)
        starts.append((float(found.optimize_result.fval[0]), clock() - started))
    print(json.dumps({"compile": compiled, "starts": starts}))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), float(sys.argv[2]), Path(sys.argv[3]))
