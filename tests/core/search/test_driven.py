"""Driven records, with no key that says what they hide."""

import numpy as np
import pytest
from scipy.signal import lsim

import jsindy_cli
from jsindy_cli.core.search import driven
from tests.core.linear.records import noisy, response, steps


def table(drive, values):
    return {"t": np.arange(float(len(drive))), "u": drive[:, 0], "y": values[:, 0]}


def fitted(data, inputs=("u",), **keys):
    return jsindy_cli.fit(data, inputs=list(inputs), forecast=0, plots=False, **keys)


def numbers(result):
    return sum(map(len, result.equations.values())) + len(result.parameters)


@pytest.mark.slow
def test_a_plant_with_a_dead_time_predicts_a_new_run_and_is_written_as_a_known_file(tmp_path):
    system, first, second = ([0.05], np.poly([-0.5, -0.1])), steps(0), steps(1)
    record = table(first, noisy(response(system, first, late=14), 2, 0.003))
    result = fitted(record)
    assert result.states == ("y", "h1")
    assert result.parameters["L"]["value"] == pytest.approx(3.5, abs=0.1)
    assert numbers(result) == 5
    assert result.simulate(table(second, response(system, second, 14))).metrics["rmse"]["y"] < 0.01

    result.save(tmp_path, plots=False)
    again = jsindy_cli.fit(record, inputs=["u"], known=tmp_path / "known.yaml", plots=False)
    assert again.parameters["L"]["value"] == pytest.approx(3.5, abs=0.1)


@pytest.mark.slow
def test_a_short_model_that_leaves_only_noise_spares_the_identification(monkeypatch):
    monkeypatch.delattr(driven, "identify")
    drive = np.sin(np.arange(300.0) / [[7], [17]]).sum(axis=0)[:, None]
    values = lsim(([0.3], [1, 0.2]), drive, np.arange(300.0))[1][:, None]
    assert fitted(table(drive, noisy(values, 0))).states == ("y",)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "column", "bar", "most"),
    [("lagging_oven", "power", 0.2, 6), ("flexible_arm", "u", 0.04, 9)],
)
def test_the_reference_plants(shared_data, name, column, bar, most):
    result = fitted(shared_data / f"cases/{name}.csv", [column])
    (error,) = result.simulate(shared_data / f"cases/{name}_test.csv").metrics["rmse"].values()
    assert error < bar
    assert numbers(result) <= most


@pytest.mark.long
def test_a_saturating_input_is_found_behind_a_hidden_state(shared_data):
    result = fitted(shared_data / "cases/reporter.csv", ["inducer"])
    assert result.states == ("glow", "h1")
    assert numbers(result) <= 6
    assert result.parameters["K1"]["value"] == pytest.approx(1.0, rel=0.05)
