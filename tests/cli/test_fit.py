import json
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from jsindy_cli.cli.display import show_fit
from jsindy_cli.core.types.fit import Alternative
from jsindy_cli.store.fit_file import read_fit

LORENZ = ("fit", "system=lorenz", "obs=alternating")


def write_table(name, header, *columns):
    np.savetxt(name, np.column_stack(columns), delimiter=",", header=header, comments="")


def test_json_is_one_object_with_the_equations_and_their_scores(jsindy):
    done = jsindy(*LORENZ, "--json", "out=result")
    result = json.loads(done.stdout)
    truth = {
        "x1": {"x1": -10, "x2": 10},
        "x2": {"x1": 28, "x2": -1, "x1*x3": -1},
        "x3": {"x3": -8 / 3, "x1*x2": 1},
    }
    for state, terms in truth.items():
        assert result["equations"][state].keys() == terms.keys()
        for term, value in terms.items():
            error = result["std_errors"][state][term]
            assert abs(result["equations"][state][term] - value) < 4 * error < 0.2 * abs(value)
    facts = {"status": "converged", "order": 1, "states": [*truth], "inputs": [], "runs": 1}
    assert {key: result[key] for key in facts} == facts
    assert (result["samples"], result["parameters"], result["warnings"]) == (404, {}, [])
    assert result["metrics"]["exact_support"] is True
    assert result["noise_sd"] == pytest.approx(dict.fromkeys(truth, 0.05**0.5), rel=0.2)
    assert min(result["check"]["r2"].values()) > 0.99
    assert [size["terms"] for size in result["frontier"] if size["chosen"]] == [7]
    assert result["seconds"].keys() == {"total", "compile", "solve"}
    assert sorted(result["files"]) == sorted(map(str, Path("result").iterdir()))
    assert {"equations.txt", "model.py", "states.png"} < {Path(f).name for f in result["files"]}
    assert read_fit(Path(result["result"])).metrics == result["metrics"]
    assert "Simulated lorenz" in done.stderr


def test_the_forecasts_band_holds_the_truth_at_first(jsindy):
    jsindy(*LORENZ, "plots=false", "forecast=1", "out=result")
    stored = read_fit(Path("result"))
    ahead, truth = stored.forecast, stored.truth.curves[0]
    true = truth.values[np.searchsorted(truth.time, ahead.time[1:]), :3]
    assert ahead.time[[0, -1]] == pytest.approx([10.075, 11.075])
    assert np.mean((ahead.lower[1:] < true) & (true < ahead.upper[1:])) > 0.6
    assert np.max(ahead.upper - ahead.lower) < 3


def test_an_earlier_result_is_replaced_only_when_asked(jsindy):
    words = (*LORENZ, "plots=false", "forecast=0", "out=result")
    assert "exactly the true terms" in jsindy(*words).stdout
    assert not list(Path("result").glob("*.png"))
    refused = jsindy(*words, "seed=1")
    assert (refused.exit_code, read_fit(Path("result")).seed) == (2, 32)
    assert "overwrite=true" in refused.stderr
    jsindy(*words, "seed=1", "overwrite=true")
    assert read_fit(Path("result")).seed == 1


def test_doubts_rivals_and_outliers_are_shown_where_there_are_any(jsindy, capsys):
    assert "doubt" not in jsindy(*LORENZ, "plots=false", "forecast=0", "out=result").stdout
    stored = read_fit(Path("result"))
    inclusion, rival = (
        (stored.fit.model.coefficients != 0) * 1.0,
        stored.fit.model.coefficients.copy(),
    )
    inclusion[1, 2], inclusion[0, 0], rival[1, 2], rival[0, 0] = 0.7, 0.2, 0, 1
    changes = {"alternatives": (Alternative(rival, 0.25),), "discounted": np.array([1])}
    show_fit(replace(stored, fit=replace(stored.fit, inclusion=inclusion, **changes)))
    text = capsys.readouterr().out
    assert "70%  x2 in x2' (kept)\n   20%  a constant in x1' (left out)" in text
    assert "25%  with a constant in x1'; without x2 in x2'" in text
    assert "x1 = -4.3642 at t = 0.025" in text


def test_a_fit_succeeds_though_its_forecast_diverges(jsindy):
    time = np.linspace(0, 0.9, 100)
    write_table("my data.csv", "t,[red]x", time, 1 / (1 - time))
    done = jsindy("fit", "my data.csv", "out=result", "plots=false")
    assert done.exit_code == 0
    assert "100 rows" in done.stdout
    assert "States: [red]x" in done.stdout
    assert "Warning (diverged): The forecast diverges near t = " in done.stdout

    done = jsindy("simulate", "model=result/fit.h5", "horizon=2", "--json", "out=on")
    assert done.exit_code == 3
    assert json.loads(done.stdout)["diverged_at"] == pytest.approx(1, abs=0.01)
    assert 0.98 < np.loadtxt("on/data.csv", delimiter=",", skiprows=1)[-1, 0] < 1.01


def test_a_model_is_driven_by_new_inputs_and_scored(jsindy):
    def response(steps):
        """Of x' = 0.5 (u - x) from x = 1, exactly, with u held between samples."""
        drive, state = np.repeat(steps, 40), [1.0]
        for u in drive[:-1]:
            state.append(u + (state[-1] - u) * np.exp(-0.05))
        noise = np.random.default_rng(0).normal(0, 0.01, len(drive))
        return 0.1 * np.arange(len(drive)), np.array(state), noise, drive

    time, state, noise, drive = response([0, 2, -1, 1, 3])
    write_table("old.csv", "t,x,u", time, state + noise, drive)
    keys = ("inputs=[u]", "inputs_between=hold", "plots=false", "--json")
    result = json.loads(jsindy("fit", "old.csv", "out=old", *keys).stdout)
    assert result["equations"] == {"x": pytest.approx({"x": -0.5, "u": 0.5}, rel=0.01)}
    assert "metrics" not in result

    time, state, noise, drive = response([3, -2, 0])
    write_table("new.csv", "t,u,x", time, drive, state + noise)
    done = jsindy("simulate", "model=old", "data=new.csv", "--json")
    assert json.loads(done.stdout)["metrics"] == {
        "state_error": pytest.approx(0.01 / state.std(), rel=0.2),
        "rmse": {"x": pytest.approx(0.01, rel=0.2)},
        "measurements": 120,
        "scored": 120,
        "partial": False,
    }

    write_table("plan.csv", "t,u", time, drive)
    jsindy("simulate", "model=old", "data=plan.csv", "x0=[1]", "out=plan", "plots=false")
    predicted = np.loadtxt("plan/data.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(predicted[:, 1], state, atol=0.02)

    write_table("other.csv", "t,x", time, state)
    done = jsindy("simulate", "model=old", "data=other.csv")
    assert (done.exit_code, 'no column "u"' in done.stderr) == (2, True)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_ends_it_quietly_and_leaves_nothing(python_env, tmp_path):
    # A test run in the background would hand down an ignored SIGINT.
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from jsindy_cli.cli.app import main; main()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code, *LORENZ],
        env=python_env | {"JSINDY_CACHE_DIR": "off"},
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        assert any("compiling" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        rest = process.stderr.read()
    assert (process.returncode, rest.splitlines()[-1]) == (130, "Interrupted.")
    assert "Traceback" not in rest
    assert not list(tmp_path.glob("outputs/*"))
