"""Mixed effects on simulated studies, whose data come from closed forms or from SciPy.

    python benchmarks/populations.py [estimates] [search] [scaling] [--studies N] [--first-seed N]
    python benchmarks/populations.py peers --rscript RSCRIPT --theophylline FILE.csv

`estimates`: 100 studies of 40 subjects with three samples each, after one dose.
`search`: 20 studies of 20 subjects with ten samples each. With no term given and `hidden=auto`, the
search must tell linear from saturable elimination, and one compartment from two.
`scaling`: 100 subjects beside 1,000. `peers`: R's nlme, and nlmixr2 if R has it.
"""

import argparse
import subprocess
import tracemalloc
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from cases import print_row
from scipy.integrate import solve_ivp

import jsindy_cli

TYPICAL, SPREADS, NOISE = {"CL": 3.0, "V": 40.0}, {"CL": 0.3, "V": 0.2}, 0.1
DOSED = {
    "observe": {"conc": {"value": "A/V", "scale": "log"}},
    "initial": {"A": 0},
    "events": [{"add": {"A": "dose"}}],
}
LAWS = {
    "linear": lambda _, x: [-0.25 * x[0], 0],
    "saturable": lambda _, x: [-3 * x[0] / (8 + x[0]), 0],
    "two compartments": lambda _, x: [0.2 * x[1] - 0.7 * x[0], 0.4 * x[0] - 0.2 * x[1]],
}


def fitted(table: Any, known: dict[str, Any], varying: list[str], **keys: Any) -> dict[str, Any]:
    parameters = {name: {"population": "lognormal"} for name in varying}
    known = known | {"parameters": parameters}
    return jsindy_cli.fit(table, known=known, plots=False, forecast=0, **keys).to_dict()


def study(rows: list[tuple[float, Any, Any]], random: np.random.Generator) -> pd.DataFrame:
    """From each subject's dose, times and true concentrations."""
    parts = []
    for subject, (dose, time, conc) in enumerate(rows, 1):
        read = conc * np.exp(NOISE * random.normal(size=len(time)))
        doses = [dose, *np.nan * time]
        parts.append({"subject": subject, "t": [0, *time], "dose": doses, "conc": [np.nan, *read]})
    return pd.concat(map(pd.DataFrame, parts))


def sparse_fit(seed: int, subjects: int = 40) -> dict[str, Any]:
    random, rows = np.random.default_rng(seed), []
    for _ in range(subjects):
        cl, v = (TYPICAL[name] * np.exp(SPREADS[name] * random.normal()) for name in TYPICAL)
        time = np.sort(random.choice([0.5, 1, 2, 4, 8, 12, 18, 24, 36], 3, replace=False))
        rows.append((200.0, time, 200 / v * np.exp(-cl / v * time)))
    return fitted(study(rows, random), DOSED | {"equations": {"A": "-CL*A/V"}}, ["CL", "V"])


def estimates(seeds: range) -> None:
    found = list(map(sparse_fit, seeds))
    print_row("Number", "Bias", "Covered by 95 % intervals", header=True)
    for label, entry, key, truths in (
        ("Typical", "parameters", "value", TYPICAL),
        ("Spread of", "population", "sd", SPREADS),
    ):
        for name, truth in truths.items():
            values, errors = (
                np.array([f[entry][name][k] for f in found]) for k in (key, "std_error")
            )
            ends = [f[entry][name].get("interval") if key == "sd" else None for f in found]
            low, high = np.transpose(
                [
                    given if given and all(given) else (value - 1.96 * error, value + 1.96 * error)
                    for given, value, error in zip(ends, values, errors, strict=True)
                ]
            )
            bias = 100 * (values / truth - 1)
            text = f"{bias.mean():+.1f} ± {bias.std() / np.sqrt(len(bias)):.1f} %"
            print_row(f"{label} {name}", text, f"{np.mean((low < truth) & (truth < high)):.2f}")
    print(
        f"\n`explains`: {sum(f['check']['verdict'] == 'explains' for f in found)} of {len(found)}."
    )


def search(seeds: range) -> None:
    print_row("Seed", "Truth", "Found", "Equations", "Seconds", header=True)
    right = 0
    for seed in seeds:
        random, truth, rows = np.random.default_rng(seed), list(LAWS)[seed % len(LAWS)], []
        for dose in np.resize([10.0, 30.0], 20):
            time = np.array([0.25, 0.5, 1, 2, 3, 4, 6, 8, 11, 14]) * random.uniform(0.9, 1.1)
            amounts = solve_ivp(LAWS[truth], (0, time[-1]), [dose, 0], t_eval=time, rtol=1e-9).y[0]
            rows.append((dose, time, amounts / (2 * np.exp(0.25 * random.normal()))))
        found = fitted(
            study(rows, random), DOSED | {"equations": {"A": "..."}}, ["V"], hidden="auto"
        )
        terms = [term for row in found["equations"].values() for term in row]
        kind = "other"
        if set(terms) <= {"A", "h1"}:
            kind = "two compartments" if "h1" in terms else "linear"
        elif len(terms) == 1 and terms[0].startswith("A/(K"):
            kind = "saturable"
        right += kind == truth
        print_row(seed, truth, kind, found["equations"], f"{found['seconds']['solve']:.1f}")
    print(f"\nRight: {right} of {len(seeds)}.")


def scaling(seeds: range) -> None:
    print_row("Subjects", "Solve, s", "Most memory in arrays, MB", header=True)
    for subjects in 100, 1000:
        seconds = min(sparse_fit(seed, subjects)["seconds"]["solve"] for seed in seeds[:2])
        tracemalloc.start()
        sparse_fit(seeds[0], subjects)
        print_row(subjects, f"{seconds:.2f}", f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}")
        tracemalloc.stop()


def peers(rscript: str, path: Path) -> None:
    known = {
        "equations": {"gut": "-ka*gut", "A": "ka*gut - CL*A/V"},
        "observe": {"DV": "A/V"},
        "initial": {"gut": 0, "A": 0},
        "events": [{"add": {"gut": "AMT"}}],
        "guess": {"ka": 1},
    }
    names = ["ka", "CL", "V"]
    first, found = (fitted(str(path), known, names) for _ in range(2))
    spreads = [f"Spread of {name}" for name in names]
    print_row("Tool", *names, *spreads, "Noise", "Seconds", "Compiling", header=True)
    values = [found["parameters"][name]["value"] for name in names]
    values += [*(found["population"][name]["sd"] for name in names), found["noise_sd"]["DV"]]
    print_row("jsindy", *values, found["seconds"]["solve"], first["seconds"]["compile"])
    script = Path(__file__).with_name("populations.R")
    done = subprocess.run([rscript, script, path], capture_output=True, text=True, check=True)
    print(*(line for line in done.stdout.splitlines() if line.startswith("| nlm")), sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=["estimates", "search", "scaling"])
    parser.add_argument("--studies", type=int)
    parser.add_argument("--first-seed", type=int, default=3000)
    parser.add_argument("--rscript", default="Rscript")
    parser.add_argument("--theophylline", type=Path)
    options = parser.parse_args()
    parts = {"estimates": (estimates, 100), "search": (search, 20), "scaling": (scaling, 2)}
    for part in options.parts:
        if part == "peers":
            peers(options.rscript, options.theophylline)
        else:
            run, count = parts[part]
            run(range(options.first_seed, options.first_seed + (options.studies or count)))


if __name__ == "__main__":
    main()
