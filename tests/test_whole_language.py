"""Models that use many features at once. SciPy or a closed form makes their data, and every way to
run the fitted model must give the same readings."""

import importlib.util
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import jsindy_cli
from jsindy_cli.equations.sbml.model import SbmlModel
from jsindy_cli.store.fit_file import read_fit

pytestmark = pytest.mark.slow
TIGHT = {"rtol": 1e-10, "atol": 1e-12}


@dataclass
class Case:
    known: str
    table: dict
    truth: dict
    keys: dict = field(default_factory=dict)


def infusions():
    """Each dose begins after a lag, and one has no rate. A washout halves the amount at t = 9."""
    time, doses = np.arange(0.7, 16, 0.5), [(0.0, 100, 50), (5.0, 80, np.nan), (11.0, 60, 20)]

    def amount(t):
        total = 0.0
        for at, size, rate in doses:
            since, length = max(t - at - 0.4, 0), 0 if np.isnan(rate) else size / rate
            given = size if not length else rate / 0.3 * (1 - np.exp(-0.3 * min(since, length)))
            left = (since > 0) * given * np.exp(-0.3 * max(since - length, 0))
            total += left * (0.5 if at < 9 < t else 1)
        return total

    rows = [{"t": t, "IL-6": amount(t) / 20} for t in time]
    rows += [{"t": at, "AMT": size, "RATE": rate} for at, size, rate in doses]
    known = """
        equations: {A: -k*A}
        observe: {IL-6: {value: A/V, scale: log10, sd: s}}
        initial: {A: 0}
        events:
          - {at: t + lag, add: {A: AMT}, over: AMT/RATE}
          - {at: 9, set: {A: kept*A}}
        parameters: {lag: {min: 0, max: 0.6}, kept: {min: 0, max: 1}}
        report: {half_life: log(2)/k}"""
    table = pd.DataFrame(rows).sort_values("t").to_dict("list")
    return Case(known, table, {"k": 0.3, "V": 20, "lag": 0.4, "kept": 0.5})


def from_rest():
    """A conserved total, a clipped rate, and a last reading at the steady state."""

    def rates(_, x, u):
        flow = (0.2 + 1.5 * min(u, 0.8)) * x[0] - 0.7 * x[1] ** 2
        return [-flow, flow]

    def rest(u):
        b = fsolve(lambda b: rates(0, [2 - b[0], b[0]], u)[0], 1.0)[0]
        return [2 - b, b]

    time, parts = np.linspace(0, 2, 12), []
    for run, u in enumerate((0.3, 2.0)):
        found = solve_ivp(rates, (0, 2), rest(0.0), t_eval=time, args=(u,), **TIGHT).y[1]
        table = {"run": run, "t": [*time, np.inf], "u": u, "y": [*found, rest(u)[1]]}
        parts.append(pd.DataFrame(table))
    known = """
        define: {flow: '(k0 + k1*clip(u, 0, 0.8))*a - k2*b^2'}
        equations: {a: -flow, b: flow}
        observe: {y: {value: b, distribution: laplace}}
        initial: steady
        before: {u: 0, a: 2, b: 0}"""
    return Case(known, pd.concat(parts).to_dict("list"), {"k0": 0.2, "k1": 1.5, "k2": 0.7})


def bouncing():
    """Each flight is a parabola, and the next starts at 0.8 times the speed."""
    time, heights = np.linspace(0, 2.5, 70), []
    for t in time:
        speed = np.sqrt(2 * 9.8 * 2)
        t += speed / 9.8
        while t > 2 * speed / 9.8:
            t, speed = t - 2 * speed / 9.8, 0.8 * speed
        heights.append(speed * t - 4.9 * t**2)
    known = """
        equations: {h'': -g}
        events: [{when: h < 0 and t > 0.1, set: {h': -e*h'}}]
        parameters: {e: {min: 0, max: 1}}"""
    return Case(known, {"t": time, "h": heights}, {"g": 9.8, "e": 0.8})


def weekly():
    """The sensor counts what left in the last two days, and the rate changes at a threshold."""

    def left(t):
        t, knee = np.maximum(t, 0), np.log(2.5) / 0.3
        return np.where(t < knee, 1e6 * np.exp(-0.3 * t), 4e5 * np.exp(-0.1 * (t - knee)))

    time = np.arange(1.5, 15, 0.75)
    known = """
        equations: {S: '-where(S > 400000, fast, slow)*S'}
        observe: {cases: {value: S(t - 2) - S, distribution: negative_binomial}}
        start: 0
        initial: {S: 1000000}"""
    return Case(
        known, {"t": time, "cases": left(time - 2) - left(time)}, {"fast": 0.3, "slow": 0.1}
    )


@pytest.fixture(scope="module", params=[infusions, from_rest, bouncing, weekly])
def fitted(request, tmp_path_factory):
    case, folder = request.param(), tmp_path_factory.mktemp("fit")
    table, random = pd.DataFrame(case.table), np.random.default_rng(0)
    column = next(name for name in table if name not in ("t", "run", "u", "AMT", "RATE"))
    table[column] *= 1 + 0.003 * random.normal(size=len(table))
    table.to_csv(folder / "data.csv", index=False)
    known = yaml.safe_load("\n".join(line[8:] for line in case.known.splitlines()))
    keys = {"plots": False, "forecast": 0, "export": "sbml"}
    result = jsindy_cli.fit(str(folder / "data.csv"), known=known, **keys)
    result.save(folder, plots=False)
    stored = read_fit(folder / "fit.h5")
    predicted = stored.observations.value - stored.fit.residuals
    return case, folder, result, stored, predicted


def test_the_true_values_are_found(fitted):
    case, _, result, _, _ = fitted
    summary = result.to_dict()
    assert summary["check"]["verdict"] == "explains"
    for name, value in case.truth.items():
        found = summary["parameters"][name]
        assert found["value"] == pytest.approx(value, rel=0.05)
        assert abs(found["value"] - value) < 5 * found["std_error"]


def test_a_simulation_of_the_stored_model_gives_the_fits_own_run(fitted):
    _, folder, _, stored, predicted = fitted
    rows, start = stored.observations, stored.fit.check.restarts.state[0]
    keys = {} if stored.fit.model.spec.structure.opening else {"x0": start.tolist()}
    series = jsindy_cli.load(folder / "fit.h5").simulate(str(folder / "data.csv"), **keys)
    places = (series.run + 1j * series.time).searchsorted(rows.run + 1j * rows.time)
    assert series[rows.channels[0]][places] == pytest.approx(predicted, rel=1e-3, abs=1e-5)


def test_model_py_gives_it_from_any_first_time(fitted):
    _, folder, _, stored, predicted = fitted
    loader = importlib.util.spec_from_file_location("model", folder / "model.py")
    loader.loader.exec_module(model := importlib.util.module_from_spec(loader))
    rows = stored.observations
    own = np.flatnonzero((rows.run == 0) & ~rows.at_rest)[3::4]
    inputs = () if rows.inputs is None else rows.inputs.values[0]
    states = model.solve(rows.time[own], inputs=inputs)
    read = [
        model.observe(t, x, inputs).get(rows.channels[0], x[0])
        for t, x in zip(rows.time[own], states, strict=True)
    ]
    assert read == pytest.approx(predicted[own], rel=1e-3, abs=1e-5)


def test_the_written_known_file_fits_alike(fitted):
    case, folder, result, _, _ = fitted
    keys = {"known": str(folder / "known.yaml"), "plots": False, "forecast": 0}
    first, again = result.to_dict(), jsindy_cli.fit(str(folder / "data.csv"), **keys).to_dict()
    assert again["likelihood"]["nll"] == pytest.approx(first["likelihood"]["nll"], abs=0.1)
    assert again["derived"].keys() == first["derived"].keys()
    for name in case.truth:
        assert again["parameters"][name]["value"] == pytest.approx(
            first["parameters"][name]["value"], rel=2e-3
        )


def test_the_sbml_is_valid(fitted):
    libsbml = pytest.importorskip("libsbml")
    _, folder, _, stored, _ = fitted
    document = libsbml.readSBMLFromFile(str(folder / "model.xml"))
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)
    document.checkConsistency()
    assert not document.getNumErrors(libsbml.LIBSBML_SEV_ERROR), document.getErrorLog().toString()
    if (
        not stored.fit.model.spec.structure.delays
        and len(stored.fit.model.spec.structure.events) < 2
    ):
        assert len(SbmlModel(folder / "model.xml").rates) == stored.fit.model.spec.moving
