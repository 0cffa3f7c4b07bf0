import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import jsindy_cli

ROOT = Path(__file__).parent.parent
POND = {"growth": 0.3, "grazing": 0.02, "gain": 0.005, "death": 0.2}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_the_walk_through_goes_from_a_messy_file_to_an_exported_model(jsindy):
    shutil.copytree(ROOT / "examples", "examples")
    for line in "".join(blocks("walkthrough.md", "sh")).splitlines():
        program, *words = shlex.split(line)
        assert (program, jsindy(*words).exit_code) == ("jsindy", 0), line

    found = jsindy_cli.load("outputs/pond")
    values = [list(terms.values()) for terms in found.equations.values()]
    np.testing.assert_allclose(values, [[0.3, -0.02], [-0.2, 0.005]], rtol=0.05)
    assert found.warnings == ()
    assert found.check["message"] in (ROOT / "docs" / "walkthrough.md").read_text(encoding="utf-8")
    named = jsindy_cli.load("outputs/pond_known").parameters
    assert {name: p["value"] for name, p in named.items()} == pytest.approx(POND, rel=0.05)
    check = jsindy("simulate", "model=outputs/pond", "examples/pond_2024.csv", "--json")
    assert json.loads(check.stdout)["metrics"]["state_error"] < 0.3

    scope = {}
    exec("".join(blocks("walkthrough.md", "python")), scope)
    ahead = np.loadtxt("outputs/pond_ahead/data.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(scope["solution"].y[:, -1], ahead[-1, 1:], rtol=1e-4)


def test_the_examples_of_the_api_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {}
    exec("".join(blocks("api.md", "python")), scope)
    assert scope["result"].equations == {"x": pytest.approx({"x": -4, "x'": -0.2}, rel=0.05)}
    assert scope["named"].parameters["k"]["value"] == pytest.approx(4, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "index", "name", "truth"),
    [
        (
            "your_model.md",
            0,
            "drug",
            {"ka": 0.9, "CL": 3, "V[1]": 22, "V[2]": 30, "V[3]": 41, "V[4]": 26},
        ),
        ("examples.md", 0, "epidemic", {"beta": 0.5, "gamma": 0.2, "share": 0.3, "first": 10}),
        ("examples.md", 1, "motor", {"gain": 3, "drag": 1.5, "dead": 0.37}),
    ],
)
def test_a_worked_model_gives_its_true_values(jsindy, page, index, name, truth):
    shutil.copytree(ROOT / "examples", "examples")
    assert blocks(page, "yaml")[index] == Path(f"examples/{name}_known.yaml").read_text()
    for line in blocks(page, "sh")[index].splitlines():
        assert jsindy(*shlex.split(line)[1:]).exit_code == 0, line
    found = jsindy_cli.load(f"outputs/{name}")
    assert found.check["verdict"] == "explains"
    for key, value in truth.items():
        entry = found.parameters[key]
        assert abs(entry["value"] - value) < 3.5 * entry["std_error"] < 0.5 * value, key
    assert jsindy("report", f"outputs/{name}", "out=report").exit_code == 0

    words = shlex.split(re.search("fit .*", blocks(page, "sh")[index])[0])
    again = f"known=outputs/{name}/known.yaml", "out=again", "plots=false", "--json"
    refitted = json.loads(jsindy(*words, *again).stdout)["parameters"]
    for key, entry in found.parameters.items():
        assert refitted[key]["value"] == pytest.approx(entry["value"], abs=entry["std_error"] / 2)


@pytest.mark.slow
def test_the_example_of_a_law_is_found_with_no_key(jsindy):
    shutil.copytree(ROOT / "examples", "examples")
    found = json.loads(jsindy(*shlex.split(blocks("laws.md", "sh")[0])[1:], "--json").stdout)
    assert found["equations"]["s"] == pytest.approx({"s*x/(K1 + s)": -1.25}, rel=0.05)
    assert found["parameters"]["K1"]["value"] == pytest.approx(2, rel=0.1)
    assert min(found["inclusion"]["x"].values()) > 0.95


@pytest.mark.slow
def test_the_example_of_a_hidden_state_is_found_with_no_key(jsindy):
    shutil.copytree(ROOT / "examples", "examples")
    assert jsindy(*shlex.split(blocks("hidden.md", "sh")[0])[1:]).exit_code == 0
    found = jsindy_cli.load("outputs/hares").equations
    assert found["hares"] == pytest.approx({"hares": 0.8, "hares*h1": -1}, rel=0.05)
    assert found["h1"] == pytest.approx({"h1": -0.6, "hares*h1": 0.015}, rel=0.05)


@pytest.mark.slow
def test_the_guide_to_a_plant_finds_its_gain_lags_and_dead_time(jsindy):
    shutil.copytree(ROOT / "examples", "examples")
    found = json.loads(jsindy(*shlex.split(blocks("plant.md", "sh")[0])[1:], "--json").stdout)
    assert found["linear"]["time_constants"] == pytest.approx([60, 12], rel=0.05)
    assert found["linear"]["dead_time"]["power"] == pytest.approx(6, abs=0.5)
    assert found["check"]["test"]["rmse"]["degrees"] < 0.33
    exec(blocks("plant.md", "python")[0], scope := {})
    gain = scope["D"] - scope["C"] @ np.linalg.solve(scope["A"], scope["B"])
    assert gain.item() == pytest.approx(1.5, rel=0.01)
