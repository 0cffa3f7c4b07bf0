import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import typer
import yaml
from typer.testing import CliRunner

from jsindy_cli.cli.report import report
from jsindy_cli.store.fit_file import write_fit
from tests.store import made_up

app = typer.Typer()
app.command()(report)


def run(*arguments):
    return CliRunner().invoke(app, [*arguments, "plots=false"], catch_exceptions=False)


@pytest.fixture(autouse=True)
def results(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_fit(Path("method=auto", "fit.h5"), made_up.stored_fit(made_up.HOSTILE_NAMES[-2:]))
    made_up.sweep(Path("table"), {"experiment": ["lorenz", "duffing"]}, done=1)


def test_the_papers_table_is_printed_beside_the_published_values():
    result = run("table")
    lines = [line.split() for line in result.stdout.splitlines()]
    assert ["lorenz", "yes", "0.002", "0.01", "yes", "0.0235", "0.0397"] in lines
    assert "Published figures: Hsu et al." in result.stdout
    assert "Only 1 of the 2 fits" in result.stdout
    (page,) = Path("outputs").glob("*/report.html")
    assert str(page) in result.stdout


def test_a_fit_is_printed_with_its_names_as_text():
    result = run("method=auto", "out='a b'")
    assert "few_samples" in result.stdout
    assert "[bold]" in result.stdout
    assert "\x1b" not in result.stdout
    assert not list(Path("a b").glob("*.png"))


def test_json_is_one_object_that_lists_what_was_written():
    record = json.loads(run("t*", "method=auto/fit.h5", "out=report", "--json").stdout)
    assert set(map(Path, [record["result"], *record["files"]])) == set(Path("report").iterdir())
    paper, fit = record["sections"]
    assert paper["tables"][0]["rows"][1] == ["duffing", "not run", None, None, True, 0.0355, 0.0363]
    assert fit["warnings"] == [{"code": "few_samples", "message": "Measure for longer."}]


def test_show_config_writes_nothing():
    result = run("table", "out=x", "--show-config", "--config-dir", ".")
    shown = {"paths": ["table"], "out": "x", "plots": False, "overwrite": False}
    assert yaml.safe_load(result.stdout) == shown
    assert not Path("x").exists()


def test_an_earlier_report_is_neither_replaced_nor_taken_for_a_result():
    assert run("table", "out=report").exit_code == 0
    again = run("table", "out=report")
    assert (again.exit_code, "already exists" in again.stderr) == (2, True)
    assert run("*", "out=report", "overwrite=true").exit_code == 0
    assert "few_samples" in Path("report/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Name a result"),
        (["absent"], "Cannot read absent"),
        (["x" * 5000], "Cannot read"),
        (["table", "outt=x"], 'Did you mean "out"'),
        (["table", "overwrite=yes"], "must be true or false"),
        (["table/chunks"], "holds no fit.h5"),
        (["table", "--config-dir", "absent"], "is not a folder"),
        (["table", "out=table/sweep.json"], "Cannot make the folder"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_no_folder(arguments, message):
    result = run(*arguments)
    assert result.exit_code == 2
    assert message in result.stderr
    assert len(result.stderr.splitlines()) == 1
    assert sorted(os.listdir()) == ["method=auto", "table"]


def test_a_report_needs_no_jax(request):
    code = (
        "import sys; from jsindy_cli.cli.report import report;"
        "report(['table', 'method=auto', 'plots=false']); sys.exit('jax' in sys.modules)"
    )
    environment = os.environ | {"PYTHONPATH": str(request.config.rootpath)}
    assert subprocess.run([sys.executable, "-c", code], env=environment).returncode == 0
