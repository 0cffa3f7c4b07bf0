"""After one dose, the logarithm of a concentration is a line whose height and slope vary."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.stats import chi2, multivariate_normal

import jsindy_cli
from jsindy_cli.core.types.fit import Population

TIME, DOSE = np.array([1.0, 4.0, 9.0]), 100.0
KNOWN = {
    "equations": {"A": "-k*A"},
    "observe": {"conc": {"value": "A/V", "scale": "log"}},
    "initial": {"A": 0},
    "events": [{"add": {"A": "dose"}}],
    "parameters": {"k": {"population": "normal", "guess": 0.3}, "V": {"population": "lognormal"}},
    "correlated": [["k", "V"]],
    "report": {"half_life": "log(2)/k"},
}


@pytest.fixture(scope="module")
def study():
    random = np.random.default_rng(0)
    effects = random.multivariate_normal([0, 0], [[0.05**2, -0.006], [-0.006, 0.25**2]], 40)
    logs = np.log(DOSE / 20) - effects[:, 1:] - (0.2 + effects[:, :1]) * TIME
    logs += 0.08 * random.normal(size=logs.shape)
    parts = [
        {
            "subject": f"s{k}",
            "t": [0, *TIME],
            "dose": [DOSE, *np.nan * TIME],
            "conc": [np.nan, *np.exp(row)],
        }
        for k, row in enumerate(logs)
    ]
    return logs, jsindy_cli.fit(
        pd.concat(map(pd.DataFrame, parts)), known=KNOWN, plots=False, forecast=0
    )


def test_the_estimates_are_those_of_the_exact_marginal_likelihood(study):
    logs, result = study

    def nll(values):
        k, volume, by_k, by_volume, correlation, noise = values
        slopes = np.column_stack([TIME * by_k, np.full(3, by_volume)])
        covariance = slopes @ [[1, correlation], [correlation, 1]] @ slopes.T + noise**2 * np.eye(3)
        return (
            logs.sum()
            - multivariate_normal(np.log(DOSE / volume) - k * TIME, covariance).logpdf(logs).sum()
        )

    best = minimize(nll, [0.2, 20, 0.05, 0.25, -0.4, 0.08], method="Nelder-Mead", tol=1e-6)
    found = result.to_dict()
    typical, spreads = found["parameters"], found["population"]
    assert [typical[name]["value"] for name in "kV"] == pytest.approx(best.x[:2], rel=2e-3)
    assert [spreads[name]["sd"] for name in "kV"] == pytest.approx(best.x[2:4], rel=0.02)
    assert spreads["k"]["correlations"]["V"]["value"] == pytest.approx(best.x[4], abs=0.02)
    assert found["noise_sd"]["conc"] == pytest.approx(best.x[5], rel=0.03)
    assert found["likelihood"]["nll"] == pytest.approx(best.fun, abs=0.05)
    assert found["likelihood"]["numbers"] == 6 and found["check"]["verdict"] == "explains"


def test_each_subject_has_its_values_and_what_follows_from_them(study):
    logs, result = study
    found = result.to_dict()
    rates = np.array([found["parameters"][f"k[s{k}]"]["value"] for k in range(40)])
    assert np.corrcoef(rates, logs[:, 0] - logs[:, -1])[0, 1] > 0.95
    assert found["derived"]["half_life[s3]"]["value"] == pytest.approx(np.log(2) / rates[3])
    k, life = found["parameters"]["k"], found["derived"]["half_life"]
    assert life["std_error"] / life["value"] == pytest.approx(k["std_error"] / k["value"])


def test_a_new_subject_gets_the_median_and_the_populations_band(study):
    _, result = study
    found = result.to_dict()
    series = result.simulate({"t": [0.0], "dose": [50.0]}, horizon=6, dt=3)
    assert series.time.tolist() == [0, 3, 6]
    (k, volume), spreads = (
        (found["parameters"][name]["value"] for name in "kV"),
        found["population"],
    )
    assert series["conc"] == pytest.approx(50 / volume * np.exp(-k * series.time), rel=1e-4)
    by_k, by_volume = spreads["k"]["sd"] * series.time, spreads["V"]["sd"]
    sd = np.sqrt(
        by_k**2 + by_volume**2 + 2 * spreads["k"]["correlations"]["V"]["value"] * by_k * by_volume
    )
    assert np.log(series.upper[:, -1] / series.lower[:, -1]) == pytest.approx(
        2 * 1.96 * sd, rel=0.1
    )


@pytest.mark.long
def test_the_manuals_example_has_its_plots(jsindy, request):
    examples = request.config.rootpath / "examples"
    words = examples / "trial.csv", f"known={examples / 'trial_known.yaml'}", "out=trial"
    assert jsindy("fit", *words).exit_code == 0
    found = jsindy_cli.load("trial").parameters
    for name, truth in {"ka": 1.1, "CL": 4, "V": 35}.items():
        assert abs(found[name]["value"] - truth) < 3 * found[name]["std_error"] < truth / 2
    assert jsindy("report", "trial", "out=report").exit_code == 0
    page = Path("report/report.html").read_text(encoding="utf-8")
    assert all(name in page for name in ("visual predictive check", "subjects 31 to 36"))


@pytest.mark.slow
def test_theophylline_has_the_published_values(shared_data):
    path = shared_data / "real" / "theophylline"
    found = jsindy_cli.fit(f"{path}.csv", known=f"{path}.yaml", plots=False, forecast=0).to_dict()
    names = "ka", "CL", "V"
    assert [found["parameters"][n]["value"] for n in names] == pytest.approx(
        [1.57, 2.76, 31.5], rel=0.04
    )
    assert [found["population"][n]["sd"] for n in names] == pytest.approx(
        [0.63, 0.26, 0.14], rel=0.12
    )
    assert found["likelihood"]["nll"] == pytest.approx(179.7, abs=0.3)


def test_a_spread_that_each_subject_shows_clearly_has_the_interval_of_a_sample():
    spread = np.array([[0.3]])
    found = Population(spread**2, spread / np.sqrt(2 * 40), np.zeros(1), np.full(1, 9.0))
    assert found.intervals[0] == pytest.approx(0.3 * np.sqrt(40 / chi2.isf([0.025, 0.975], 40)))


def test_a_misfit_that_all_subjects_share_is_no_noise():
    """Its sign changes often, so that neighbours do not give it away."""
    random, time = np.random.default_rng(0), np.array([1.0, 3, 5, 7])
    parts = []
    for subject in range(30):
        logs = random.normal(1, 0.25) - 0.2 * time + random.normal([0.1, -0.1, -0.1, 0.1], 0.08)
        columns = {"dose": [DOSE, *np.nan * time], "conc": [np.nan, *np.exp(logs)]}
        parts.append(pd.DataFrame({"subject": subject, "t": [0, *time], **columns}))
    known = KNOWN | {"parameters": {"V": {"population": "lognormal"}}, "correlated": []}
    result = jsindy_cli.fit(pd.concat(parts), known=known, forecast=0)
    assert result.check["verdict"] == "approximates"
