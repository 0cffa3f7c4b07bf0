import json
import subprocess
import sys

import h5py
import pytest
import yaml
from typer.testing import CliRunner

from jsindy_cli.cli.app import app
from jsindy_cli.cli.sweep import Clock
from jsindy_cli.store.fit_file import read_fit
from jsindy_cli.store.sweep_file import read_sweep


@pytest.fixture
def growth(tmp_path):
    """With a = 0 it decays, and with a = 1 it blows up."""
    path = tmp_path / "growth.yaml"
    path.write_text(
        "params: {a: 0}\nequations:\n  x: a*x^2 - 0.3*x\nx0: [1]\ndt: 0.15\nhorizon: 6\n"
    )
    return [f"system={path}", "noise.sigma=0.001", "library.degree=1"]


def test_rows_are_those_of_single_fits_a_failure_is_a_row_and_seeds_extend(sweeps, growth):
    arguments = [*growth, "system.params.a=0,1", "--workers", 1, "--keep-fits"]
    record = sweeps.json(*arguments, "seed=3")
    assert (record["fits"], record["converged"], record["failed"]) == (2, 1, 1)
    assert record["metrics"]["exact_support"] == 0.5
    stored = read_sweep(sweeps.out)
    assert record["seconds"]["fitting"] == pytest.approx(stored.rows[0].seconds)
    assert record["seconds"].keys() == {"wall", "fitting", "compiling"}

    assert sweeps.json(*arguments, "seed=3,4")["ran"] == 2
    table = sweeps.table()
    assert list(table[0])[:7] == [
        *("system.params.a", "seed", "status"),
        *("exact_support", "coef_error", "state_error", "seconds"),
    ]
    assert [row["status"] for row in table] == ["converged"] * 2 + ["failed"] * 2
    assert "diverged" in table[2]["reason"]
    assert table[0]["coef_error"] != table[1]["coef_error"]

    single = ["fit", *growth, "seed=4", "plots=false", f"out={sweeps.folder / 'one'}", "--json"]
    metrics = json.loads(CliRunner().invoke(app, single).stdout)["metrics"]
    assert float(table[1]["coef_error"]) == pytest.approx(metrics["coef_error"], rel=1e-6)
    stored = read_sweep(sweeps.out)
    kept = read_fit(stored.fit_path(stored.rows[1]))
    assert (kept.seed, kept.metrics["state_error"]) == (4, float(table[1]["state_error"]))
    with h5py.File(sweeps.out / "sweep.h5") as file:
        assert file.attrs["format_version"] == 1
        assert file["varied/seed"][()].tolist() == [3, 4, 3, 4]

    again = sweeps.run(*arguments, "seed=3,4")
    assert "4 of them were already done" in again.stdout
    assert sweeps.json(*arguments, "seed=range(3,6)", "--dry-run")["to_run"] == 2
    assert "holds another sweep" in sweeps.refusal(*arguments, "dt=0.1")


def test_the_baselines_run_on_the_same_data(sweeps, growth):
    pytest.importorskip("pysindy", reason="needs the `baselines` extra")
    methods = ["method=weak,weak_ensemble", "method.test_functions=20", "method.bags=5"]
    sweeps.json(*growth, *methods, "order=1,2", "--workers", 1)
    for row in sweeps.table():
        if row["order"] == "1":
            assert (row["exact_support"], row["state_error"]) == ("True", "")
            assert float(row["coef_error"]) < 0.1
        else:
            assert "fits first-order equations" in row["reason"]


def test_a_sweep_with_no_usable_fit_fails_as_its_fits_did_and_can_be_replaced(sweeps, growth):
    (sweeps.folder / "empty.csv").touch()
    assert "Every fit failed" in sweeps.refusal(sweeps.folder / "empty.csv")
    assert ["empty.csv" in row["reason"] for row in sweeps.table()] == [True]
    result = sweeps.run(*growth, "system.params.a=1", "overwrite=true")
    assert result.exit_code == 3
    assert ["diverged" in row["reason"] for row in sweeps.table()] == [True]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("system=lorenz noise.sigam=1,2", 'Did you mean "noise.sigma"'),
        ("system=lorenz,lorentz", 'Did you mean "lorenz"'),
        ("experiment=paper_tabel", 'Did you mean "paper_table"'),
        ("system=lorenz dt=0.1,-1,0.2", "dt must be positive"),
        ("system=lorenz seed=-1,0", "seed must be 0 or more"),
        ("system=lorenz seed=0,a", "whole number"),
        ("system=lorenz library.extra=[sin(x1)],[]", "Quote it"),
        ("data=absent.csv,lost.csv", "absent.csv"),
        ("seed=range(3)", "nothing to fit"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(arguments, cause, sweeps):
    assert cause in sweeps.refusal(*arguments.split())
    assert not sweeps.out.exists()


def test_a_clash_between_two_values_does_not_refuse_the_sweep(sweeps):
    assert sweeps.json("system=lorenz", "horizon=0.5,9", "dt=1,0.1", "--dry-run")["fits"] == 4


def test_a_key_that_no_fit_reads_is_pointed_out(sweeps):
    arguments = ["system=lorenz", "sparsifier.threshold=0.2,0.3", "--dry-run"]
    assert "sparsifier.threshold has no effect" in sweeps.run(*arguments).stderr
    assert "no effect" not in sweeps.run(*arguments, "method=auto,paper").stderr


def test_a_dry_run_counts_writes_nothing_and_does_not_import_jax(tmp_path):
    command = ["sweep", "experiment=lorenz_heatmap", "method=paper", "--dry-run"]
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "jsindy_cli", *command],
        capture_output=True,
        text=True,
        cwd=tmp_path,
    )
    assert "14,336 fits" in result.stdout
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "jsindy_cli.runs.sweep.drive" in imported
    assert "jax" not in imported
    assert not list(tmp_path.iterdir())


def test_show_config_gives_the_first_fit_and_the_grid_of_a_users_experiment(sweeps):
    (sweeps.folder / "experiment").mkdir()
    (sweeps.folder / "experiment/mine.yaml").write_text(
        "# @package _global_\nsystem: lorenz\n"
        "hydra:\n  sweeper:\n    params:\n      system.params.rho: 20, 35\n      seed: range(2)\n"
    )
    result = sweeps.run("experiment=mine", "--config-dir", sweeps.folder, "--show-config")
    config = yaml.safe_load(result.stdout)
    assert config["system"]["params"] == {"rho": 20}
    assert config["varied"] == {"system.params.rho": [20, 35], "seed": [0, 1]}
    assert config["launcher"]["name"] == "joblib"


def test_time_left_leaves_out_the_wait_for_the_first_fit():
    clock = Clock()
    assert clock.describe(0, 1000, 0.0) == "0 of 1,000 fits; waiting for the first"
    assert clock.describe(2, 1000, 500.0) == "2 of 1,000 fits"
    assert clock.describe(102, 1000, 510.0) == "102 of 1,000 fits; about 0:01:30 left"
    assert clock.describe(102, 1000, 810.0) == "102 of 1,000 fits; none has ended for 0:05:00"
