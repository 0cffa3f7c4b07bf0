"""Records that need a feature of the model together with a search, or with a hard solve."""

import numpy as np
import pytest

import jsindy_cli
from jsindy_cli.compiled.program import Program
from jsindy_cli.core.types import deadline

pytestmark = pytest.mark.slow


def fit(shared_data, name, **keys):
    path = shared_data / "cases" / f"{name}.csv"
    known = path.with_suffix(".yaml")
    known = known if known.exists() else None
    return jsindy_cli.fit(path, known=known, forecast=0, plots=False, **keys)


def values(result):
    return {name: entry["value"] for name, entry in result.parameters.items()}


def test_a_law_is_found_through_doses(shared_data):
    result = fit(shared_data, "dosed_saturation")
    assert result.equations == {"c": pytest.approx({"c/(K1 + c)": -3}, rel=0.05)}
    assert values(result) == pytest.approx({"K1": 2}, rel=0.05)


def test_a_law_is_found_through_a_detection_limit(shared_data):
    result = fit(shared_data, "censored_saturation")
    assert result.equations["x"] == pytest.approx({"x": -0.6}, rel=0.05)
    assert result.equations["y"].keys() == {"x", "y", "y/(K1 + y)"}
    assert values(result).keys() == {"K1"}
    # The two losses trade against each other, so each is judged by its own error.
    for term, true in {"x": 1, "y": -0.25, "y/(K1 + y)": -1}.items():
        assert abs(result.equations["y"][term] - true) < 3 * result.std_errors["y"][term] < 0.25
    assert abs(values(result)["K1"] - 0.7) < 3 * result.parameters["K1"]["std_error"] < 0.35


@pytest.mark.parametrize(
    ("name", "keys", "truth", "tolerance"),
    [
        ("delayed_doses", {}, {"a": 0.6, "b": 0.25, "tau": 1.3}, 0.02),
        ("short_pulses", {}, {"CL": 2.5, "V": 40}, 0.001),
        (
            "flexible_arm",
            {"inputs": ["u"]},
            {"w1": 2.8, "w2": 7.5, "g1": -4, "g2": 30, "d": -0.3},
            0.02,
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_known_form_gives_its_true_values(shared_data, name, keys, truth, tolerance):
    found = values(fit(shared_data, name, **keys))
    assert {key: found[key] for key in truth} == pytest.approx(truth, rel=tolerance)


def test_friction_is_found_though_the_motion_sticks(shared_data):
    result = fit(shared_data, "sticking", inputs=["u"])
    assert result.equations == {"v": pytest.approx({"u": 2, "v": -0.8, "sign(v)": -1.5}, rel=0.05)}


def ring_by_calls(shared_data, **keys):
    """The fit and its calls of compiled programs, by a clock on which each takes one second."""
    calls, call = [], Program.__call__

    def counted(program, *arguments):
        calls.append(program)
        return call(program, *arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Program, "__call__", counted)
        patch.setattr(deadline, "solve_clock", lambda: len(calls))
        return fit(shared_data, "ring_of_30", **keys), len(calls)


@pytest.fixture(scope="module")
def whole_ring(shared_data):
    return ring_by_calls(shared_data)


@pytest.mark.long
def test_a_ring_of_30_runs_at_the_noise(whole_ring):
    result, _ = whole_ring
    errors = np.array(list(result.check["rmse"].values()))
    assert result.check["verdict"] == "explains"
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(0.01, rel=0.08)


@pytest.mark.long
def test_a_time_limit_stops_a_large_known_form_early(shared_data, whole_ring):
    _, all_calls = whole_ring
    result, calls = ring_by_calls(shared_data, time_limit=all_calls / 10)
    assert "time_limit" in {notice.code for notice in result.warnings}
    assert np.isfinite(list(values(result).values())).all()
    # The step in progress is finished, and the model so far is judged.
    assert calls <= all_calls / 2
