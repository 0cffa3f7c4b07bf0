"""A feature that changes nothing in the model changes nothing in the fit."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest
import yaml
from scipy.integrate import solve_ivp

import jsindy_cli

SEEDS = 0, 1
SHARE_OF_ERROR = 0.25  # by which a number may move


@dataclass(frozen=True)
class System:
    """`y'` holds `-d*y`, which is the term that a search is told of if it needs a parameter."""

    equations: dict
    constants: dict
    start: tuple
    horizon: float
    samples: int

    def rates(self, _, state):
        values = self.constants | dict(zip(self.equations, state, strict=True))
        return [eval(equation, {}, values) for equation in self.equations.values()]


SYSTEMS = {
    "predators": System(
        {"x": "a*x - b*x*y", "y": "c*x*y - d*y"},
        {"a": 1, "b": 1, "c": 0.5, "d": 1},
        start=(4, 2),
        horizon=15,
        samples=100,
    ),
    "lorenz": System(
        {"x": "s*y - a*x", "y": "r*x - d*y - b*x*z", "z": "c*x*y - e*z"},
        {"s": 10, "a": 10, "r": 28, "d": 1, "b": 1, "c": 1, "e": 8 / 3},
        start=(-8, 8, 27),
        horizon=10,
        samples=200,
    ),
}
# Its samples look like noise, and so do the residuals of many wrong parameters.
SPARSE = {"sparse lorenz": replace(SYSTEMS["lorenz"], samples=45)}


def table_of(system, seed):
    random, time = np.random.default_rng(seed), np.linspace(0, system.horizon, system.samples)
    start = system.start * random.uniform(0.9, 1.1, len(system.start))
    truth = solve_ivp(system.rates, time[[0, -1]], start, "DOP853", time, rtol=1e-10, atol=1e-10).y
    values = random.normal(truth, 0.02 * truth.std(axis=1, keepdims=True))
    return {"t": time, **dict(zip(system.equations, values, strict=True))}


def event_of_zero(table, known):
    return table, known | {"events": [{"at": 0.377 * float(table["t"][-1]), "add": {"x": 0}}]}


def condition_of_zero(table, known):
    return table, known | {"events": [{"when": f"x > {np.median(table['x'])}", "add": {"y": 0}}]}


def condition_never_met(table, known):
    return table, known | {"events": [{"when": f"x > {3 * table['x'].max()}", "set": {"x": 0}}]}


def column_of_zeros(table, known):
    doses = np.where(np.arange(len(table["t"])) % 40 == 0, 0.0, np.nan)
    return table | {"dose": doses}, known | {"events": [{"add": {"x": "dose"}}]}


def idle_bound(table, known):
    return table, known | {"parameters": {"d": {"min": 0, "max": 100}}}


def one_runs_own(table, known):
    return table, known | {"parameters": {"d": {"per": "run"}}}


def identity_sensor(table, known):
    *_, last = table
    renamed = {"signal" if name == last else name: column for name, column in table.items()}
    equations = {last: "..."} | known.get("equations", {})
    return renamed, known | {"equations": equations, "observe": {"signal": last}}


def far_limit(table, known):
    """One more row, which says only that x is above a level far below all its readings."""
    time, x = table["t"], table["x"]
    longer = {name: np.insert(column, 30, np.nan) for name, column in table.items()}
    longer["t"][30] = time[29:31].mean()
    longer["x"] = [*map(str, x[:30]), f">{x.min() - np.ptp(x):.3f}", *map(str, x[30:])]
    return longer, known


@cache
def fitted(name, told, seed, feature=None):
    system = (SYSTEMS | SPARSE)[name]
    equations = {"all": system.equations, "one term": {"y": "-d*y + ..."}, "nothing": None}[told]
    table, known = table_of(system, seed), {"equations": equations} if equations else {}
    if feature is not None:
        table, known = feature(table, known)
    return jsindy_cli.fit(table, known=known or None, forecast=0, plots=False)


def numbers_of(result, is_searched):
    """Values with their errors: the parameters, and the coefficients of searched terms."""
    numbers = {
        name.partition("[")[0]: (entry["value"], entry["std_error"])
        for name, entry in result.parameters.items()
    }
    terms = {
        (state, term): (value, result.std_errors[state][term])
        for state, equation in result.equations.items()
        for term, value in equation.items()
    }
    if is_searched and "d" in numbers:
        # A run's own parameter is written as a factor of its term.
        del terms[next(("y", term) for term in ("y*d", "d*y", "y") if ("y", term) in terms)]
    return numbers | terms if is_searched else numbers


def assert_alike(changed, plain, is_searched):
    found, expected = numbers_of(changed, is_searched), numbers_of(plain, is_searched)
    assert found.keys() == expected.keys()
    assert changed.check["verdict"] == plain.check["verdict"]
    for key, (value, error) in expected.items():
        assert found[key][0] == pytest.approx(value, abs=SHARE_OF_ERROR * error), key
        assert found[key][1] == pytest.approx(error, rel=SHARE_OF_ERROR), key


@pytest.mark.parametrize(
    "feature",
    [
        event_of_zero,
        condition_of_zero,
        condition_never_met,
        column_of_zeros,
        idle_bound,
        one_runs_own,
        identity_sensor,
        far_limit,
    ],
)
@pytest.mark.parametrize(
    ("name", "task"),
    [
        ("predators", "known"),
        pytest.param("predators", "search", marks=pytest.mark.slow),
        pytest.param("lorenz", "known", marks=pytest.mark.long),
        pytest.param("lorenz", "search", marks=pytest.mark.long),
        pytest.param("sparse lorenz", "known", marks=pytest.mark.long),
    ],
)
def test_an_idle_feature_changes_no_fit(name, task, feature):
    is_searched, needs_a_parameter = task == "search", feature in (idle_bound, one_runs_own)
    told = "all" if not is_searched else "one term" if needs_a_parameter else "nothing"
    for seed in SEEDS:
        plain = fitted(name, told, seed)
        assert plain.check["verdict"] == "explains"
        assert_alike(fitted(name, told, seed, feature), plain, is_searched)


@pytest.mark.long
@pytest.mark.parametrize("task", ["known", "search"])
@pytest.mark.parametrize("name", SYSTEMS)
def test_a_systems_detection_limit_that_no_reading_reaches_changes_no_fit(name, task, tmp_path):
    system, results = SYSTEMS[name], []
    stated = {
        "equations": system.equations,
        "params": system.constants,
        "x0": list(system.start),
        "dt": system.horizon / system.samples,
        "horizon": system.horizon,
    }
    known = {"equations": system.equations} if task == "known" else None
    for limits in {}, {"detection_limits": {"x": {"min": -100, "max": 100}}}:
        path = tmp_path / f"system{len(results)}.yaml"
        path.write_text(yaml.safe_dump(stated | limits))
        keys = {"noise": {"ratio": 0.02}, "forecast": 0, "plots": False}
        results.append(jsindy_cli.fit(system=path, known=known, **keys))
    assert_alike(*results, is_searched=known is None)
