import shutil
from dataclasses import replace
from pathlib import Path

import pytest
import yaml

from jsindy_cli.common.errors import InputError
from jsindy_cli.runs.compose import Composer
from jsindy_cli.runs.sweep import plan, resume
from jsindy_cli.runs.sweep.grid import read_grid
from jsindy_cli.runs.sweep.plan import plan_sweep
from jsindy_cli.store.sweep_file import consolidate, read_sweep
from jsindy_cli.store.sweep_folder import Row, read_manifest, write_chunk, write_manifest

COMPOSER = Composer()
BASE = "system=lorenz horizon=4,7 noise.ratio=0.1,0.2"


def planned(command):
    return plan_sweep(read_grid(command.split(), COMPOSER), COMPOSER).manifest


def run(folder, command):
    """Give each missing fit a row, and return those fits."""
    wanted = planned(command)
    manifest = resume.continued(folder, wanted)
    resume.take_over(folder, manifest)
    fits = [manifest.values_at(position) for position in resume.missing(folder, manifest, wanted)]
    write_chunk(folder, [Row(fit, fit.get("seed", manifest.seed), "converged") for fit in fits])
    return fits


def test_the_same_sweep_typed_another_way_has_nothing_left(tmp_path):
    assert len(run(tmp_path, f"{BASE} seed=range(2)")) == 8
    assert run(tmp_path, "seed=1,0 noise.ratio=0.2,0.1 horizon=7.0,4 system=lorenz obs=full") == []


@pytest.mark.parametrize("first", ["seed=0", "seed=0,0"])
def test_more_seeds_run_only_the_new_ones(first, tmp_path):
    run(tmp_path, f"{BASE} {first}")
    assert (
        sorted(fit["seed"] for fit in run(tmp_path, f"{BASE} seed=range(3)")) == [1] * 4 + [2] * 4
    )
    assert {fit["seed"] for fit in run(tmp_path, f"{BASE} seed=9")} == {9}
    stored = read_sweep(tmp_path)
    assert stored.finished
    assert [row.values["seed"] for row in stored.rows] == [0, 1, 2, 9] * 4


def test_fewer_seeds_run_only_those(tmp_path):
    resume.take_over(tmp_path, planned(f"seed=range(100) {BASE}"))
    assert [fit["seed"] for fit in run(tmp_path, f"{BASE} seed=5")] == [5] * 4


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        (BASE, f"{BASE} dt=0.1", "there dt is 0.05, and here it is 0.1"),
        (BASE, f"{BASE} system.params.rho=35", "system.params.rho"),
        (BASE, f"{BASE} horizon=4,7,10", "there horizon takes 4, 7, and here it takes 4, 7, 10"),
        (BASE, f"{BASE} dt=0.1,0.2", "there dt is not varied"),
        ("experiment=lorenz,duffing", "experiment=lorenz,duffing seed=1,2", "own seed"),
    ],
)
def test_other_settings_are_refused_by_name(first, second, cause, tmp_path):
    run(tmp_path, first)
    with pytest.raises(InputError, match=cause):
        run(tmp_path, second)


@pytest.mark.parametrize(
    ("key", "content"),
    [
        ("data", "t,x\n0,1\n1,{}\n"),
        ("system", "equations:\n  x: -{}*x\nx0: [1]\ndt: 1\nhorizon: 9"),
    ],
)
def test_an_input_file_that_has_changed_is_refused(key, content, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "input.yaml" if key == "system" else "input.csv"
    (tmp_path / name).write_text(content.format(2))
    run(tmp_path, f"{key}={name} library.degree=1,2")
    (tmp_path / name).write_text(content.format(3))
    with pytest.raises(InputError, match="file has changed"):
        run(tmp_path, f"{key}={name} library.degree=1,2")


def test_rows_come_back_from_sweep_h5_when_the_chunks_were_deleted(tmp_path):
    run(tmp_path, BASE)  # with the system's own seed, 29
    consolidate(tmp_path)
    shutil.rmtree(tmp_path / "chunks")
    assert [fit["seed"] for fit in run(tmp_path, f"{BASE} seed=1,29")] == [1] * 4
    assert len(read_sweep(tmp_path).rows) == 8


def test_a_sweep_that_the_second_release_began_is_resumed(tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "__version__", "9.0.0")
    sample = Path(__file__).parents[2] / "store" / "samples" / "v2" / "released_sweep"
    folder = shutil.copytree(sample, tmp_path / "sweep")
    command = "system=van_der_pol dt=0.25 horizon=6 noise.sigma=0.005 seed=range(3)"
    with pytest.raises(InputError, match="there starts is"):
        run(folder, f"{command} starts=5")
    assert [fit["seed"] for fit in run(folder, command)] == [2]


def test_a_sweep_that_the_first_release_began_is_resumed(tmp_path):
    sample = Path(__file__).parents[2] / "store" / "samples" / "v1" / "released_sweep"
    folder = shutil.copytree(sample, tmp_path / "sweep")
    command = "system=van_der_pol dt=0.25 horizon=6 noise.sigma=0.005,0.01 seed=range(3)"
    for key, cause in ("terms=2", "there terms is"), ("hidden=1", "there hidden is 0"):
        with pytest.raises(InputError, match=cause):
            run(folder, f"{command} {key}")
    assert [fit["seed"] for fit in run(folder, command)] == [2, 2]
    assert run(folder, command) == []
    consolidate(folder)
    rows = read_sweep(folder / "sweep.h5").rows
    assert len(rows) == 6
    assert tuple(row for row in rows if row.seed < 2) == read_sweep(sample).rows


def test_a_sweep_goes_on_with_another_device(tmp_path):
    run(tmp_path, f"{BASE} seed=1")
    assert [fit["seed"] for fit in run(tmp_path, f"{BASE} seed=1,2 device=cpu")] == [2] * 4


def test_someone_elses_table_is_not_overwritten(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(InputError, match=r"results\.csv already exists"):
        run(tmp_path, BASE)


def test_discarding_a_sweep_leaves_other_files(tmp_path):
    run(tmp_path, BASE)
    consolidate(tmp_path)
    (tmp_path / "fits").mkdir()
    for name in ("fits/0123456789abcdef.h5", "fits/mine.h5", "notes.txt"):
        (tmp_path / name).touch()
    resume.discard(tmp_path)
    assert {path.name for path in tmp_path.rglob("*.*")} == {"mine.h5", "notes.txt"}


def test_a_sweep_from_before_hidden_auto_is_resumed_and_a_later_one_keeps_to_its_choice(tmp_path):
    (tmp_path / "a.csv").write_text("t,x\n0,1\n1,2\n")
    command = f"data={tmp_path / 'a.csv'} noise.sigma=1,2"
    run(tmp_path, f"{command} hidden=0 seed=1")
    with pytest.raises(InputError, match="there hidden is 0, and here it is auto"):
        run(tmp_path, f"{command} seed=1,2")
    held = read_manifest(tmp_path)
    config = {k: v for k, v in yaml.safe_load(held.config).items() if k not in ("test", "band")}
    parts = {part: text for part, text in held.fingerprint.items() if part != "hidden"}
    older = replace(held, config=yaml.safe_dump(config), fingerprint=parts)
    write_manifest(tmp_path, older, overwrite=True)
    assert [fit["seed"] for fit in run(tmp_path, f"{command} seed=1,2")] == [2, 2]
