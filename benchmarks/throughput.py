"""A sweep of about 1,000 fits with one worker and with two: its overhead, and what two gain.

python benchmarks/throughput.py
"""

import json
import subprocess
import sys
import tempfile

from cases import print_row

SWEEP = "-m", "jsindy_cli", "sweep", "experiment=lorenz_heatmap", "--json"


def sweep(seeds: int, workers: int) -> tuple[int, dict[str, float]]:
    with tempfile.TemporaryDirectory() as folder:
        words = *SWEEP, f"seed=range({seeds})", f"out={folder}/sweep", "--workers", str(workers)
        done = subprocess.run([sys.executable, *words], check=True, capture_output=True, text=True)
    result = json.loads(done.stdout)
    return result["fits"], result["seconds"]


def main() -> None:
    sweep(seeds=1, workers=2)  # fills the program cache
    print_row("Workers", "Fits", "Seconds", "Not fitting", "Throughput", header=True)
    alone = None
    for workers in 1, 2:
        fits, seconds = sweep(9, workers)
        alone = alone or seconds["wall"]
        overhead = 1 - seconds["fitting"] / (workers * seconds["wall"])
        print_row(workers, fits, seconds["wall"], f"{overhead:.1%}", alone / seconds["wall"])


if __name__ == "__main__":
    main()
