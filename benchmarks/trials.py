"""A sample of every accuracy benchmark, as keys for a fit and a way to score its JSON object."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import accuracy
import known_forms
import noise
import numpy as np
from cases import System, noisy
from forms import FORMS
from textbook import SYSTEMS

from jsindy_cli.common.arrays import Floats
from jsindy_cli.report.published import PAPER_TABLE

Result = dict[str, Any]


@dataclass(frozen=True)
class Score:
    """A fit is `right` with the exact terms or, for a known form, a residual near SciPy's."""

    right: bool
    error: float = np.nan
    covered: Sequence[bool] = ()
    poor_fit: bool = False


@dataclass(frozen=True)
class Trial:
    name: str
    keys: dict[str, Any]
    scorer: Callable[[Result], Score]

    def score(self, result: Result) -> Score:
        if result["status"] == "failed":
            return Score(False)
        score = self.scorer(result)
        warned = any(notice["code"] == "poor_fit" for notice in result["warnings"])
        return Score(score.right, score.error, score.covered, warned)


def _by_metrics(result: Result) -> Score:
    metrics = result["metrics"]
    return Score(bool(metrics["exact_support"]), metrics["coef_error"] or metrics["state_error"])


def _by_truth(system: System, result: Result) -> Score:
    spec = system.spec
    found, errors = (
        np.array([[result[key][s].get(t.name, 0.0) for t in spec.terms] for s in spec.states])
        for key in ("equations", "std_errors")
    )
    covered = (abs(found - system.truth) <= 1.96 * errors)[system.truth != 0]
    has_others = sum(map(len, result["equations"].values())) > np.count_nonzero(found)
    return Score(system.is_exact(found) and not has_others, system.error(found), covered.tolist())


def _searched(name: str, system: System, time: Floats, values: Floats) -> Trial:
    states = list(system.equations)
    keys = {"states": states, "order": system.order, "library": {"degree": system.degree}}
    data = {"t": time} | dict(zip(states, values.T, strict=True))
    return Trial(name, keys | {"data": data}, partial(_by_truth, system))


def heat_map(seed: int) -> Iterator[Trial]:
    for horizon in range(4, 11):
        for ratio in np.linspace(0.025, 0.4, 16).round(3).tolist():
            keys = {"horizon": horizon, "noise": {"ratio": ratio}, "seed": seed}
            yield Trial(f"{horizon} {ratio}", keys | {"experiment": "lorenz_heatmap"}, _by_metrics)


def table(_: int) -> Iterator[Trial]:
    return (Trial(name, {"experiment": name}, _by_metrics) for name in PAPER_TABLE)


def textbook(seed: int) -> Iterator[Trial]:
    for name, (start, horizon, equations) in SYSTEMS.items():
        system, time = System(equations, "auto"), np.linspace(0, horizon, 150)
        truth = system.solve(start, time)
        for share in 0.0, 0.02, 0.1:
            values = noisy(truth, share * truth.std(axis=0), seed)
            yield _searched(f"{name} {share}", system, time, values)


def starts(seed: int) -> Iterator[Trial]:
    for name, draw in accuracy.HARD.items():
        for index in range(1 if "21 samples" in name else 6):
            yield _searched(f"{name} {index}", *draw(np.random.default_rng([seed, index])))


def noises(seed: int) -> Iterator[Trial]:
    for kind in noise.NOISES:
        for record in noise.RECORDS:
            yield _searched(f"{record}, {kind}", *noise.draw(record, kind, seed))


def _by_residual(experiment: known_forms.Experiment, reference: float, result: Result) -> Score:
    places = [result["states"].index(state) for state in experiment.form.states]
    starts = np.array(result["starts"])[..., places].reshape(len(result["starts"]), -1)
    ratio = experiment.score(result["parameters"], starts) / reference
    return Score(ratio <= known_forms.PASSING_RATIO, ratio)


def forms(seed: int) -> Iterator[Trial]:
    for name in FORMS:
        experiment = known_forms.Experiment(name, seed)
        scorer = partial(_by_residual, experiment, experiment.reference())
        for mode in known_forms.MODES:
            yield Trial(f"{name}, {mode}", experiment.keys(mode), scorer)


PARTS = {part.__name__: part for part in (heat_map, table, textbook, starts, noises, forms)}
