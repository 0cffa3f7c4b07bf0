"""A fitted model against new data: its estimated start, and how much its score covers."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from jsindy_cli.core.types.observations import Observations
from jsindy_cli.data.integrate import Flow
from jsindy_cli.equations.build import system_model
from jsindy_cli.runs.first_state import first_state
from jsindy_cli.runs.forecast import Course
from jsindy_cli.runs.posterior import Posterior
from tests.store import made_up

TIME = np.linspace(0, 20, 201)


def start_from(measured, equations, order, guess):
    """Only the first state is measured, and the fit began at `guess`."""
    values = np.full((len(TIME), len(equations)), np.nan)
    values[:, 0] = measured
    rows = Observations.from_columns(TIME, values, tuple(equations))
    model = system_model(equations, {}, order)
    count = len(equations)
    path = made_up.wave_trajectory(count, 20.0, 1, 0.0)
    fit = SimpleNamespace(
        model=model, trajectory=path, check=None, noise_model=None, noise_sd=np.array([1e-3])
    )
    known = Posterior(fit, rows), Course(fit, rows, 0)
    return first_state(*known, rows, np.array(guess), Flow.of(model).lowest).value


def test_the_start_of_a_second_order_model_has_its_velocity():
    start = start_from(np.cos(TIME) - 2 * np.sin(TIME), {"x": "-x"}, 2, [0.0, 3.0])
    np.testing.assert_allclose(start, [1, -2], atol=1e-5)


@pytest.mark.parametrize("guess", [4.0, -0.01])
def test_the_start_of_a_hidden_tank_is_found_though_the_first_reading_is_negative(guess):
    def rates(_, levels):
        lower, upper = np.sqrt(np.maximum(levels, 0))
        return [upper - 0.5 * lower, -upper]

    level = solve_ivp(rates, (0, 20), [0, 2], t_eval=TIME, rtol=1e-9, atol=1e-11).y[0]
    level[0] = -0.003
    equations = {"lower": "sqrt(upper) - 0.5*sqrt(lower)", "upper": "-sqrt(upper)"}
    np.testing.assert_allclose(start_from(level, equations, 1, [1.0, guess]), [0, 2], atol=0.01)


def test_a_score_says_how_much_of_the_data_it_covers(jsindy):
    for name, time in ("short", 0.02 * np.arange(40)), ("long", 0.03 * np.arange(60)):
        table = np.column_stack([time, 1 / np.maximum(1 - time, 0.01)])
        np.savetxt(f"{name}.csv", table, delimiter=",", header="t,x", comments="")
    Path("form.yaml").write_text("equations: {x: k*x^2}")
    jsindy("fit", "short.csv", "known=form.yaml", "forecast=0", "plots=false", "out=fit")
    command = "simulate", "model=fit", "plots=false"

    def coverage(data):
        metrics = json.loads(jsindy(*command, data, "--json").stdout)["metrics"]
        return metrics["partial"], metrics["scored"], metrics["measurements"]

    assert coverage("data=short.csv") == (False, 40, 40)
    assert coverage("data=long.csv") == (True, 34, 60)
    assert "covers only" not in jsindy(*command, "data=short.csv").stdout
    stopped = jsindy(*command, "data=long.csv")
    assert stopped.exit_code == 3
    assert "covers only 34 of the 60 measurements (56.6 %)" in " ".join(stopped.stdout.split())


@pytest.mark.long
def test_a_real_positioner_with_dry_friction_is_followed_to_the_end(shared_data, jsindy):
    data, known = (shared_data / "real" / f"positioner.{kind}" for kind in ("csv", "yaml"))
    fitted = jsindy("fit", data, f"known={known}", "inputs=[force]", "plots=false", "out=fit")
    assert "diverge" not in fitted.stdout
    keys = "integrator.max_steps=100000", "plots=false", "--json"
    result = json.loads(jsindy("simulate", "model=fit", f"data={data}", *keys).stdout)
    assert (result["status"], result["metrics"]["partial"]) == ("done", False)
    assert result["metrics"]["rmse"]["q"] < 0.02
