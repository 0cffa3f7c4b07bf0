"""Figures that other processes draw are those that the command would have drawn."""

import os
import subprocess
import sys
import textwrap

import pytest

from jsindy_cli.report.fit_plots import fit_pngs
from jsindy_cli.runs.painters import painted, painters
from jsindy_cli.store.fit_file import read_fit, write_fit
from tests.store import made_up

SCRIPT = """
    import sys
    from pathlib import Path
    from jsindy_cli.runs.painters import painted, painters

    with painters(True) as lines:
        assert lines and painted(lines, Path("absent.h5")) is None
    with painters(True) as lines:
        for name, png in painted(lines, Path("fit.h5")).items():
            Path(f"{name}.png").write_bytes(png)
    assert "matplotlib" not in sys.modules
"""


@pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="needs two cores of Linux"
)
def test_painters_draw_the_same_figures_and_their_failure_is_silent(tmp_path, python_env):
    path = write_fit(tmp_path / "fit.h5", made_up.stored_fit())
    command = sys.executable, "-c", textwrap.dedent(SCRIPT)
    done = subprocess.run(command, cwd=tmp_path, env=python_env, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert {p.stem: p.read_bytes() for p in tmp_path.glob("*.png")} == fit_pngs(read_fit(path))


def test_a_process_that_has_started_jax_is_not_forked(tmp_path):
    import jax  # noqa: F401

    with painters(True) as lines:
        assert not lines
        assert painted(lines, tmp_path / "fit.h5") is None
