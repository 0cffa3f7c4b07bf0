"""SBML models with a reaction deleted, and fitted models run by libRoadRunner.

    python benchmarks/sbml.py [restore] [export --peer PYTHON] [--first-seed N]

`restore` draws ten networks of six or seven species under mass action. SciPy runs each from four
starts, with 1 % noise. One reaction is deleted from the SBML, and a known file with `...` for every
species is laid over the PEtab problem. It is restored if the search adds its term to the equations
of its species, within 10 %, and nothing else.

`export` fits the examples with `export=sbml`. PYTHON is that of an environment with libroadrunner.
"""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path

import libsbml
import numpy as np
import pandas as pd
from cases import print_row
from scipy.integrate import solve_ivp

import jsindy_cli

Reaction = tuple[list[int], list[int], float]  # reactants, products and the rate constant
ROOT = Path(__file__).resolve().parent.parent
RUNS, TIME = 4, np.linspace(0, 8, 17)
# The peer prints each species at the given times.
ROADRUNNER = """
import json, sys, roadrunner
runner = roadrunner.RoadRunner(sys.argv[1])
runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-10, 1e-12
print(json.dumps(runner.simulate(times=json.loads(sys.argv[2]))[:, 1:].tolist()))
"""


def network(random: np.random.Generator) -> tuple[int, list[Reaction]]:
    """A chain through all species, two bindings and a splitting."""
    count, pick = int(random.integers(6, 8)), lambda: random.permutation(count)[:3].tolist()
    sides = [([j], [j + 1]) for j in range(count - 1)]
    sides += [(sorted(each[:2]), each[2:]) for each in (pick(), pick())]
    sides += [([count - 1], random.permutation(count - 1)[:2].tolist())]
    return count, [(*each, float(random.uniform(0.3, 1.2))) for each in sides]


def sbml(count: int, reactions: list[Reaction]) -> str:
    model = (document := libsbml.SBMLDocument(2, 4)).createModel()
    (cell := model.createCompartment()).setId("cell"), cell.setSize(1)
    for j in range(count):
        (made := model.createSpecies()).setId(f"x{j}"), made.setCompartment("cell")
    for k, (reactants, products, _) in enumerate(reactions):
        model.createParameter().setId(f"k{k}")
        (made := model.createReaction()).setId(f"r{k}")
        for create, side in (made.createReactant, reactants), (made.createProduct, products):
            for j in side:
                create().setSpecies(f"x{j}")
        made.createKineticLaw().setFormula("*".join([f"k{k}", *(f"x{j}" for j in reactants)]))
    return libsbml.writeSBMLToString(document)


def problem(folder: Path, count: int, reactions: list[Reaction], gone: int, seed: int) -> Path:
    def rates(_: float, x: np.ndarray) -> np.ndarray:
        found = np.zeros(count)
        for reactants, products, constant in reactions:
            found[reactants] -= (flow := constant * x[reactants].prod())
            found[products] += flow
        return found

    random, names = np.random.default_rng([seed, 1]), [f"x{j}" for j in range(count)]
    starts, rows = random.uniform(0.1, 2, (RUNS, count)), []
    for run, start in enumerate(starts):
        states = solve_ivp(rates, TIME[[0, -1]], start, t_eval=TIME, rtol=1e-9).y
        for name, values in zip(names, random.normal(states, 0.01), strict=True):
            rows += [(f"y_{name}", f"c{run}", *each) for each in zip(TIME, values, strict=True)]
    kept = reactions[:gone] + reactions[gone + 1 :]
    bounds = {"parameterScale": "log10", "lowerBound": 1e-3, "upperBound": 1e2, "estimate": 1}
    tables = {
        "measurement": pd.DataFrame(
            rows, columns=["observableId", "simulationConditionId", "time", "measurement"]
        ),
        "condition": pd.DataFrame(starts, columns=names).assign(
            conditionId=[f"c{run}" for run in range(RUNS)]
        ),
        "observable": pd.DataFrame(
            {
                "observableId": [f"y_{n}" for n in names],
                "observableFormula": names,
                "noiseFormula": 0.01,
            }
        ),
        "parameter": pd.DataFrame({"parameterId": [f"k{k}" for k in range(len(kept))]} | bounds),
    }
    for kind, table in tables.items():
        table.to_csv(folder / f"{kind}.tsv", sep="\t", index=False)
    (folder / "model.xml").write_text(sbml(count, kept))
    files = {f"{kind}_files": [f"{kind}.tsv"] for kind in tables} | {"sbml_files": ["model.xml"]}
    (path := folder / "problem.yaml").write_text(
        json.dumps({"format_version": 1, "problems": [files]})
    )
    return path


def restore(seeds: range) -> None:
    print_row("Seed", "Deleted", "Added", "Restored", "Verdict", "Seconds", header=True)
    right = 0
    for seed in seeds:
        count, reactions = network(random := np.random.default_rng(seed))
        reactants, products, constant = reactions[gone := int(random.integers(len(reactions)))]
        known = {"equations": {f"x{j}": "..." for j in range(count)}}
        with tempfile.TemporaryDirectory() as folder:
            path = problem(Path(folder), count, reactions, gone, seed)
            result = jsindy_cli.fit(str(path), known=known, plots=False, forecast=0)
        summary, term = result.to_dict(), "*".join(f"x{j}" for j in reactants)
        model = result._stored.fit.model
        places = np.argwhere(model.coefficients)
        added = {(f"x{j}", model.spec.terms[f].name) for j, f in places}
        # A term that an equation already has is not added to it, but changes its coefficient.
        net = np.zeros(count)
        for others, made, size in (each for each in reactions if each[0] == reactants):
            net[others] -= size
            net[made] += size
        found = np.array([summary["equations"][f"x{j}"].get(term, 0.0) for j in range(count)])
        is_right = (
            all(name == term for _, name in added) and np.abs(found - net).max() < constant / 10
        )
        right += is_right
        cells = f"{reactants} -> {products}", sorted(added), is_right, summary["check"]["verdict"]
        print_row(seed, *cells, f"{summary['seconds']['solve']:.0f}")
    print(f"\nRestored: {right} of {len(seeds)}.")


def export(python: str) -> None:
    time = np.linspace(0, 2.5, 70)
    flight = (time + 0.64) % 1.28
    ball = {"equations": {"h''": "-g"}, "events": [{"when": "h < 0", "set": {"h'": "-e*h'"}}]}
    bounces = {
        "t": time,
        "h": 4.9 * flight * (1.28 - flight) + np.random.default_rng(0).normal(0, 0.01, 70),
    }
    fits = {
        "Doses, and a volume for each run": (
            ROOT / "examples/drug.csv",
            {"known": str(ROOT / "examples/drug_known.yaml")},
        ),
        "A found law": (ROOT / "examples/chemostat.csv", {}),
        "A found hidden state": (ROOT / "examples/hares.csv", {}),
        "A bouncing ball": (bounces, {"known": ball | {"guess": {"g": 10, "e": 0.9}}}),
    }
    print_row("Model", "Greatest difference, as a share of a state's peak", header=True)
    for name, (data, keys) in fits.items():
        result = jsindy_cli.fit(data, export="sbml", plots=False, forecast=0, **keys)
        ours = result.simulate(dt=float(np.ptp(result.span(0))) / 97.3)
        with tempfile.TemporaryDirectory() as folder:
            result.save(folder, plots=False)
            times = json.dumps((ours.time - ours.time[0]).tolist())
            command = [python, "-I", "-c", ROADRUNNER, f"{folder}/model.xml", times]
            done = subprocess.run(command, capture_output=True, text=True, check=True)
        values = ours.values[:, : len(result.states)]
        theirs = np.array(json.loads(done.stdout))[:, : len(result.states)]
        print_row(
            name, f"{(np.abs(theirs - values).max(axis=0) / np.abs(values).max(axis=0)).max():.0e}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=["restore"])
    parser.add_argument("--peer", metavar="PYTHON")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--count", type=int, default=10)
    options = parser.parse_args()
    if "restore" in options.parts:
        restore(range(options.first_seed, options.first_seed + options.count))
    if "export" in options.parts:
        export(options.peer)
