"""Files as MATLAB, Octave, spreadsheets and Arrow save them. Nothing is left out without a note."""

import datetime
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

from jsindy_cli.common.errors import InputError
from jsindy_cli.data.table import TableSettings, read_tables

T = np.linspace(0, 2, 9)
X, Y = np.sin(T) + 2, np.cos(T)


def read(path, **settings):
    """Each column's times and values, by run; and all that was said."""
    table = read_tables([path], TableSettings(**settings))
    rows, found = table.observations, {}
    for channel, name in enumerate(rows.channels):
        for run in range(len(rows.runs)):
            own = (rows.channel == channel) & (rows.run == run)
            found[name, run] = np.array([rows.time[own], rows.value[own]])
    return found, " ".join(table.summary.notes)


def same(found, **expected):
    assert {name for name, _ in found} == set(expected)
    for name, runs in expected.items():
        for run, pair in enumerate(runs if isinstance(runs, list) else [runs]):
            assert found[name, run] == pytest.approx(np.array(pair), rel=1e-6, abs=1e-15)


def saved(tmp_path, variables, **keys):
    savemat(path := tmp_path / "a.mat", variables, **keys)
    return path


def structures(**fields):
    return np.rec.fromarrays(
        [np.fromiter(each, object) for each in fields.values()], names=[*fields]
    )


def test_a_scopes_signals_go_by_their_labels(tmp_path):
    scope = {"time": T, "signals": structures(values=[X, Y], label=["x", "y"])}
    same(read(saved(tmp_path, {"scope": scope}))[0], x=(T, X), y=(T, Y))


@pytest.mark.parametrize(
    "variables",
    [
        {"a": {"t": T, "x": X}, "b": {"t": 2 * T[:5], "x": Y[:5]}},
        {"trial": structures(t=[T, 2 * T[:5]], x=[X, Y[:5]])},
    ],
    ids=["structures", "a structure array"],
)
def test_structures_of_one_quantity_are_runs(tmp_path, variables):
    same(read(saved(tmp_path, variables))[0], x=[(T, X), (2 * T[:5], Y[:5])])


def test_signals_keep_their_own_times(tmp_path):
    variables = {"pos": {"time": T, "values": X}, "vel": {"time": 1.5 * T, "values": Y}}
    same(read(saved(tmp_path, variables))[0], pos=(T, X), vel=(1.5 * T, Y))


@pytest.mark.parametrize("name", ["tout", "tspan", "t_eval", "ts"])
def test_a_solvers_name_for_time_is_time(tmp_path, name):
    same(read(saved(tmp_path, {"x": T**2, name: T}))[0], x=(T, T**2))


def test_a_cell_is_read_and_text_is_named(tmp_path):
    variables = {"t": T, "c": np.fromiter([X, Y], object), "remark": "cold"}
    found, notes = read(saved(tmp_path, variables))
    same(found, c1=(T, X), c2=(T, Y))
    assert "remark (char)" in notes


def test_level_4(tmp_path):
    path = saved(tmp_path, {"t": T, "X": np.column_stack([X, Y])}, format="4")
    same(read(path)[0], X1=(T, X), X2=(T, Y))


def test_octaves_text(tmp_path):
    rows = "\n".join(f" {x} {y}" for x, y in zip(X, Y, strict=True))
    (path := tmp_path / "a.mat").write_text(
        "# Created by Octave 9\n# name: t\n# type: double_range\n# base, limit, increment\n"
        "0 2 0.25\n\n\n# name: s\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 1\n"
        f"# name: X\n# type: matrix\n# rows: 9\n# columns: 2\n{rows}\n\n\n"
        "# name: f\n# type: function handle\n@<anonymous>\n@(x) x\n"
    )
    found, notes = read(path)
    same(found, X1=(T, X), X2=(T, Y))
    assert "f (function handle)" in notes


def version_7_3(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, (value, facts) in variables.items():
            file.create_dataset(name, data=value[None]).attrs.update(facts)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return path


def test_what_version_7_3_holds_besides_is_named_or_refused(tmp_path):
    plain = {"t": (T, {}), "x": (X, {})}
    table = np.ones(6, "u4"), {"MATLAB_class": np.bytes_("table"), "MATLAB_object_decode": 3}
    notes = read(version_7_3(tmp_path / "a.mat", **plain, log=table))[1]
    assert "log (table)" in notes and "writetable" in notes
    pairs = np.rec.fromarrays([X, Y], names=["real", "imag"]), {}
    with pytest.raises(InputError, match="z is complex"):
        read(version_7_3(tmp_path / "b.mat", **plain, z=pairs))


@pytest.mark.parametrize("kind", ["parquet", "feather"])
def test_single_precision_and_nanoseconds(tmp_path, kind):
    stamps = pd.Timestamp("2024-03-30 12:00:00.000001") + pd.to_timedelta(250 * np.arange(9), "ns")
    frame = pd.DataFrame({"t": stamps, "x": np.append(X[:-1], -999.9).astype("f4")})
    getattr(frame, f"to_{kind}")(path := tmp_path / f"a.{kind}")
    same(read(path, missing=(-999.9,))[0], x=(250e-9 * np.arange(8), X[:-1]))
    assert "table.missing=[-999.9]" in read(path)[1]


def workbook(times=T):
    book = openpyxl.Workbook()
    book.active.sheet_state = "hidden"
    for sheet, values in (book.active, Y), (book.create_sheet("data"), X):
        for row in [("t", "x"), *zip(times, values, strict=True)]:
            sheet.append(row)
    book.active = 1
    return book


def test_times_past_a_day_on_the_visible_sheet(tmp_path):
    book, path = workbook([datetime.timedelta(days=t) for t in T]), tmp_path / "a.xlsx"
    for cell in book["data"]["A"]:
        cell.number_format = "h:mm"
    book.save(path)
    same(read(path)[0], x=(86_400 * T, X))


def test_strict_ooxml(tmp_path):
    book, path = workbook(), tmp_path / "a.xlsx"
    book.save(path)
    with zipfile.ZipFile(path) as usual, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as strict:
        for name in usual.namelist():
            old = b"schemas.openxmlformats.org/spreadsheetml/2006/main"
            new = b"purl.oclc.org/ooxml/spreadsheetml/main"
            strict.writestr(name, usual.read(name).replace(old, new))
    same(read(tmp_path / "b.xlsx")[0], x=(T, X))


def test_petabs_long_form(tmp_path):
    columns = {"observableId": np.repeat(["a", "b"], 9), "time": [*T, *T], "measurement": [*X, *Y]}
    pd.DataFrame(columns).to_csv(path := tmp_path / "a.tsv", sep="\t", index=False)
    same(read(path)[0], a=(T, X), b=(T, Y))
