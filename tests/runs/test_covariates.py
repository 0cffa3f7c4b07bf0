import json

import numpy as np
import pandas as pd
import pytest

from jsindy_cli.runs.problem import prepare
from jsindy_cli.runs.schema import Config


@pytest.fixture
def infusions():
    """x' = Dose - 0.5 x, from zero."""
    t, rng = np.linspace(0, 8, 25), np.random.default_rng(0)
    runs = [
        {"Subject": k, "Wt (kg)": 60 + k, "Dose": dose, "t": t, "x": 2 * dose * -np.expm1(-t / 2)}
        for k, dose in enumerate([1.0, 2.5, 4.0])
    ]
    frame = pd.concat(map(pd.DataFrame, runs))
    return frame.assign(x=frame.x + rng.normal(0, 0.01, len(frame)))


@pytest.mark.parametrize(
    ("known", "states", "inputs"),
    [
        ({"equations": {"x": "-k*x"}}, ("x",), ()),
        ({"equations": {"x": "Dose/Wt - k*x"}}, ("x",), ("Wt (kg)", "Dose")),
        ({"equations": {"x": "Dose - k*x", "Dose'": 0}}, ("x", "Dose"), ()),
        ({"equations": {"x": "Dose - k*x"}, "guess": {"Dose": 2}}, ("x",), ()),
    ],
)
def test_a_known_file_takes_the_covariates_that_it_names(infusions, known, states, inputs):
    problem = prepare(Config(known=known), infusions)
    assert (problem.spec.states, problem.spec.inputs) == (states, inputs)
    assert not problem.observations.hidden.any()


@pytest.mark.parametrize("key", ["inputs=[Dose]", "states=[x,Dose]"])
def test_a_model_of_a_covariate_is_scored_on_its_data(jsindy, infusions, tmp_path, key):
    infusions.to_csv(tmp_path / "data.csv", index=False)
    fit = jsindy("fit", "data.csv", key, "library.degree=1", "plots=false", "out=fit", "--json")
    assert json.loads(fit.stdout)["read"]["run_columns"] == ["Subject"]
    done = jsindy("simulate", "model=fit", "data=data.csv", "plots=false", "--json")
    rmse = json.loads(done.stdout)["metrics"]["rmse"]
    assert rmse["x"] < 0.02
    assert ("Dose" in rmse) == key.startswith("states")
