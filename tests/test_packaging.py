import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parent.parent


def pins(name):
    lines = (ROOT / name).read_text().splitlines()
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+( ; [^/]*)?", line) for line in lines)
    return {r.name: next(iter(r.specifier)).version for r in map(Requirement, lines)}


def test_the_lock_files_agree_and_meet_every_requirement():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    runtime = pins("requirements.txt")
    assert runtime.items() <= pins("requirements-dev.txt").items()
    for requirement in map(Requirement, project["dependencies"]):
        assert runtime[canonicalize_name(requirement.name)] in requirement.specifier


def test_the_wheel_runs_outside_the_checkout(tmp_path, python_env):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
        names = archive.namelist()
    assert {name.split("/")[0] for name in names if ".dist-info" not in name} == {"jsindy_cli"}
    assert "jsindy_cli/report/page.html" in names
    code = "import jsindy_cli.cli.app as app; print(app.__file__); app.main()"
    done = subprocess.run(
        [sys.executable, "-c", code, "simulate", "experiment=lorenz_hidden", "plots=false"],
        env=python_env | {"PYTHONPATH": str(tmp_path / "site")},
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.stdout.startswith(str(tmp_path / "site"))
    assert (done.returncode, len(list(tmp_path.glob("outputs/*/data.csv")))) == (0, 1), done.stderr
