"""Files that the commands wrote in each format version. Never write these again: add a folder."""

import json
import re
from pathlib import Path

import h5py
import numpy as np
import pytest

from jsindy_cli.equations.estimates import parameter_estimates
from jsindy_cli.equations.printing import equation_terms, equations_text
from jsindy_cli.report.build import build_sections, write_report
from jsindy_cli.report.sources import open_sources
from jsindy_cli.store.data_file import read_data, write_data
from jsindy_cli.store.fit_file import read_fit, write_fit
from jsindy_cli.store.hdf5 import FORMAT_VERSION
from jsindy_cli.store.sweep_file import read_sweep

SAMPLES = Path(__file__).parent / "samples"
V1 = SAMPLES / "v1"
RESULTS = {
    "v1/simulated_fit.h5": (read_fit, write_fit),
    "v1/measured_fit.h5": (read_fit, write_fit),
    "v1/judged_fit.h5": (read_fit, write_fit),
    "v1/system_data.h5": (read_data, write_data),
    "v1/prediction_data.h5": (read_data, write_data),
    "v2/dosed_fit.h5": (read_fit, write_fit),
    "v2/regimen_data.h5": (read_data, write_data),
    "v3/population_fit.h5": (read_fit, write_fit),
    "v3/resting_fit.h5": (read_fit, write_fit),
}


def contents(path):
    names = []
    with h5py.File(path) as file:
        file.visit(names.append)
        arrays = {name: file[name][()] for name in names if isinstance(file[name], h5py.Dataset)}
        return arrays | {name: file.attrs[name] for name in ("config", "seed", "versions")}


def holds(later, earlier):
    """Whether it has all of the earlier JSON, at any depth."""
    if isinstance(earlier, dict):
        return all(key in later and holds(later[key], each) for key, each in earlier.items())
    if isinstance(earlier, list):
        return len(later) == len(earlier) and all(map(holds, later, earlier))
    return later == earlier


def test_every_format_version_has_samples():
    found = {folder.name for folder in SAMPLES.glob("v*")}
    assert found == {f"v{version}" for version in range(1, FORMAT_VERSION + 1)}


@pytest.mark.parametrize("name", RESULTS)
def test_a_sample_is_read_whole(tmp_path, name):
    read, write = RESULTS[name]
    copy = contents(write(tmp_path / "copy.h5", read(SAMPLES / name)))
    for path, expected in contents(SAMPLES / name).items():
        if path.endswith("/library"):  # which a later release may add keys to
            assert holds(json.loads(copy[path]), json.loads(expected))
        else:
            np.testing.assert_array_equal(copy[path], expected, err_msg=path)


def test_a_stored_fit_keeps_its_meaning():
    """Its data are a tank's, level' = 0.3 (pump - level), with one outlier."""
    stored = read_fit(V1 / "measured_fit.h5")
    rows = stored.observations
    expected = {"level (m)": -0.3, "pump": 0.3}
    assert equation_terms(stored.fit)[0] == {"level (m)": pytest.approx(expected, abs=0.01)}
    assert (rows.runs, rows.inputs.between) == (("low", "high"), "hold")
    assert (stored.time_axis.unit, stored.time_axis.origin) == ("days", "2024-03-01T00:00:00")
    assert rows.time[stored.fit.discounted].tolist() == [12]
    level = stored.fit.trajectory(np.array([2.5]), run=1)
    assert level.item() == pytest.approx(2 * np.exp(-0.75), abs=0.02)


def test_a_stored_verdict_keeps_its_meaning():
    """Its data are of x' = u + v - x, with u a sine and v held, and noise of 0.002."""
    stored = read_fit(V1 / "judged_fit.h5")
    fit = stored.fit
    assert fit.inputs_between == stored.input_kinds == ("smooth", "hold")
    assert (fit.check.verdict, fit.check.window) == ("explains", 29.5)
    assert [*fit.check.rmse, *fit.noise_model.sd] == pytest.approx([0.002, 0.002], rel=0.3)
    assert min(finalist.terms for finalist in fit.frontier if finalist.r2 > 0.999) == 3


def test_a_stored_dosing_model_keeps_its_meaning():
    """Its data are those of examples/drug.csv."""
    stored = read_fit(SAMPLES / "v2/dosed_fit.h5")
    values = {each.key: each.value for each in parameter_estimates(stored.fit)}
    truth = {"ka": 0.9, "CL": 3, "V[1]": 22, "V[2]": 30, "V[3]": 41, "V[4]": 26}
    assert values == pytest.approx(truth, rel=0.04)
    assert "at each row with dose: gut += dose" in equations_text(stored.fit)
    assert np.count_nonzero(stored.observations.censored) == 5


def test_a_stored_sweep_has_the_same_rows_in_both_forms():
    whole, chunks = read_sweep(V1 / "sweep.h5"), read_sweep(V1 / "sweep")
    assert whole.finished
    assert whole.rows == chunks.rows
    assert [tuple(row.values.values()) for row in whole.rows] == [
        (0.005, 0),
        (0.005, 1),
        (0.01, 0),
        (0.01, 1),
    ]


def test_the_samples_can_be_reported(tmp_path):
    sections = build_sections(open_sources(sorted(V1.glob("*.h5"))), plots=False)
    names = ["sweep", "comparison", "fit", "fit-2", "fit-3", "simulation", "simulation-2"]
    assert [section.name for section in sections] == names
    assert "Discounted points" in write_report(tmp_path, sections)[-1].read_text(encoding="utf-8")


@pytest.mark.parametrize("name", RESULTS)
def test_the_manual_names_every_dataset(tmp_path, request, name):
    manual = (request.config.rootpath / "docs" / "files.md").read_text(encoding="utf-8")
    named = set(re.findall(r"[`/](\w+)(?=[`/])", manual))
    read, write = RESULTS[name]
    paths = contents(write(tmp_path / "copy.h5", read(SAMPLES / name)))
    assert {part for path in paths for part in path.split("/") if not part.isdigit()} <= named


def test_a_stored_population_keeps_its_meaning():
    """Its data are the first twelve subjects of the manual's trial."""
    fit = read_fit(SAMPLES / "v3/population_fit.h5").fit
    assert fit.model.parameters == pytest.approx([1.1, 4, 35], rel=0.25)
    assert fit.population.spreads == pytest.approx([0.4, 0.3, 0.2], abs=0.15)
    assert (fit.derived[0].name, fit.derived[0].value) == ("half_life", pytest.approx(6.6, abs=0.1))


def test_a_stored_start_from_rest_keeps_its_meaning():
    """Its data are of x' = 2 u - 0.5 x, at rest under u = 0.25, with a reading at inf."""
    stored = read_fit(SAMPLES / "v3/resting_fit.h5")
    assert stored.fit.model.parameters == pytest.approx([2, 0.5], rel=0.05)
    assert stored.fit.trajectory(np.zeros(1)).item() == pytest.approx(1, rel=0.05)
