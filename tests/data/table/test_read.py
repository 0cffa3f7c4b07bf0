import datetime
import gzip
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from jsindy_cli.common import limits
from jsindy_cli.common.errors import InputError
from jsindy_cli.data.table import TableSettings, read_frame, read_tables
from tests.data.table.tables import CLEAN, TIME, VALUES, assert_holds, grid, read, said

SHARED = Path(__file__).parents[3].parent / "shared" / "data"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="../shared/data is absent")
ARRAY = np.column_stack([TIME, VALUES])
FRAME = pd.DataFrame(ARRAY, columns=["t", "x", "y"])


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *(
            (e, "θ (°)")
            for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        ("cp1252", "température (°C)"),
        ("cp1251", "численность хищников"),
        ("cp932", "捕食者の個体数"),
    ],
)
def test_the_encoding_is_detected(tmp_path, encoding, name):
    table = read(tmp_path, CLEAN.replace("x", name).encode(encoding))
    assert table.observations.states == (name, "y")
    assert_holds(table)


def test_the_encoding_can_be_stated(tmp_path):
    content = CLEAN.replace("x", "żer").encode("cp1250")
    assert "table.encoding" in said(read(tmp_path, content))
    assert read(tmp_path, content, encoding="cp1250").observations.states[0] == "żer"


def test_a_damaged_byte_spoils_only_its_cell(tmp_path):
    content = "t,prédateur (µg),note\n0,1,a?\n1,2,b\0\n".encode().replace(b"?", b"\xe9")
    assert read(tmp_path, content).observations.states == ("prédateur (µg)",)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_is_read_from_its_first_sheet_of_numbers(tmp_path):
    rows = [["A title"], [], [None, "t", "x", "y"], *([None, *row] for row in ARRAY.tolist())]
    other = [["t", "z"], [0, 1.234], [1, 987]]
    path = workbook(tmp_path / "a.xlsx", About=[["Notes"]], Data=rows, More=other)
    assert_holds(read_tables(path))
    assert "table.sheet" in said(read_tables(path))
    for sheet in ("more", 3):
        assert_holds(read_tables(path, TableSettings(sheet=sheet)), [0, 1], [[1.234], [987]])
    with pytest.raises(InputError, match="About, Data, More"):
        read_tables(path, TableSettings(sheet="Results"))


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ([datetime.date(2024, 1, 2), datetime.date(2024, 1, 4)], [0, 2]),
        ([datetime.datetime(2024, 1, 2), datetime.datetime(2024, 1, 2, 0, 1)], [0, 60]),
        ([datetime.time(0, 1), datetime.time(1)], [60, 3600]),
        ([datetime.timedelta(hours=1), datetime.timedelta(hours=25)], [3600, 90000]),
    ],
)
def test_a_workbook_keeps_its_dates(tmp_path, times, expected):
    path = workbook(tmp_path / "a.xlsx", Data=[["when", "x"], [times[0], 1], [times[1], 2]])
    assert grid(read_tables(path))[0].tolist() == expected


def test_several_files_are_several_runs(tmp_path):
    folder = tmp_path / "my runs [old]"
    folder.mkdir()
    (folder / "run10.csv").write_text("Time;y;x\n0;4;3\n1;6,5;5\n")
    (folder / "run2.csv").write_text(CLEAN)
    for paths in (folder / "run*.csv", [folder / "run2.csv", str(folder / "*.csv")]):
        table = read_tables(paths)
        assert table.observations.runs == ("run2.csv", "run10.csv")
        assert_holds(table, [*TIME, 0, 1], [*VALUES, [3, 4], [5, 6.5]])


def test_a_file_is_no_pattern(tmp_path):
    (tmp_path / "a[1].csv").write_text(CLEAN)
    (tmp_path / "a1.csv").write_text("t,z\n0,1\n1,2\n")
    assert_holds(read_tables(tmp_path / "a[1].csv"))


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("t,x,y", "t,x,z", "has a column .y.*states="),
        ("t,x (m),y", "t,x (cm),y", r"x \(m\)"),
        ("t (s),x,y", "t (min),x,y", "different forms or units"),
    ],
)
def test_files_that_disagree_are_refused(tmp_path, first, second, message):
    (tmp_path / "a.csv").write_text(CLEAN.replace("t,x,y", first))
    (tmp_path / "b.csv").write_text(CLEAN.replace("t,x,y", second))
    with pytest.raises(InputError, match=message):
        read_tables(tmp_path / "*.csv")


def test_a_named_state_may_be_absent_from_a_file(tmp_path):
    (tmp_path / "a.csv").write_text(CLEAN)
    (tmp_path / "b.csv").write_text("t,x\n0,1\n1,2\n")
    table = read_tables(tmp_path / "*.csv", TableSettings(states=("x", "y")))
    assert_holds(table, [*TIME, 0, 1], [*VALUES, [1, np.nan], [2, np.nan]])


@pytest.mark.parametrize(
    ("name", "message"),
    [("dta.csv", 'Did you mean "data.csv"'), ("*.tsv", "no file matches"), (".", "is a folder")],
)
def test_a_missing_file_is_explained(tmp_path, name, message):
    (tmp_path / "data.csv").write_text(CLEAN)
    with pytest.raises(InputError, match=message):
        read_tables(tmp_path / name)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(CLEAN.encode())[:-9], "cannot be unpacked"),
        (b"PK\x03\x04 cut short", "cannot be unpacked"),
        (b"\xd0\xcf\x11\xe0", "damaged, encrypted"),
        (bytes(range(256)) * 9, "not a text file"),
    ],
    ids=["gzip", "zip", "xls", "binary"],
)
def test_another_kind_of_file_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize("name", ["DATA_BYTES", "ROWS", "COLUMNS", "CELLS", "LINE_LENGTH"])
def test_a_limit_is_met_before_any_cell_is_read(tmp_path, monkeypatch, name):
    counts = getattr(limits, name).counts
    monkeypatch.setattr(limits, name, limits.Limit(2, counts))
    monkeypatch.setattr("jsindy_cli.data.table.read.lay_out", lambda *_: pytest.fail("read"))
    with pytest.raises(InputError, match=f"limit of 2 {counts}"):
        read(tmp_path, CLEAN)


def test_a_workbook_is_measured_unpacked(tmp_path, monkeypatch):
    path = workbook(tmp_path / "a.xlsx", Data=[[1, 2]] * 500)
    monkeypatch.setattr(limits, "DATA_BYTES", limits.Limit(path.stat().st_size, "bytes"))
    with pytest.raises(InputError, match="unpacked"):
        read_tables(path)


def test_a_long_record_is_read_exactly(tmp_path):
    values = np.random.default_rng(0).normal(size=(100_000, 2))
    time = 0.05 * np.arange(len(values))
    rows = (f"{t!r},{x!r},{y!r}" for t, x, y in np.column_stack([time, values]).tolist())
    assert_holds(read(tmp_path, "\n".join(["t,x,y", *rows])), time, values)


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.set_index("t"),
        FRAME.set_index("t").rename_axis(None),
        FRAME.iloc[[3, 1, 0, 2]],
        FRAME.astype(str).assign(note="ok"),
        FRAME.astype("Float64"),
        FRAME.assign(t=pd.to_timedelta(TIME, "s")),
        FRAME[["x", "y"]].set_index(
            pd.Timestamp("2024-01-01", tz="CET") + pd.to_timedelta(TIME, "s")
        ),
        FRAME.to_dict("list"),
        FRAME.to_dict("records"),
        ARRAY,
        ARRAY.tolist(),
    ],
)
def test_data_in_memory_read_like_a_file(frame):
    assert_holds(read_frame(frame))


def test_a_list_of_tables_is_several_runs():
    assert_holds(read_frame([FRAME, FRAME]), TIME * 2, VALUES * 2)


def test_the_callers_data_are_left_alone():
    array = ARRAY.copy()
    assert read_frame(array, TableSettings(missing=(30,))).summary.missing_cells == 1
    np.testing.assert_array_equal(array, ARRAY)


@pytest.mark.parametrize("frame", [{"t": [0, 1], "x": [1]}, np.zeros((2, 2, 2)), [], ARRAY * 1j, 3])
def test_what_is_no_table_is_refused(frame):
    with pytest.raises(InputError, match="the table"):
        read_frame(frame)


@needs_shared
@pytest.mark.parametrize(
    ("saved", "clean", "shift"),
    [
        ("C1", "blasius_c1", 0),
        ("hudson-bay-lynx-hare", "lynx_hare", 0),
        ("influenza_england_1978_school", "flu_1978", 1),
    ],
)
def test_files_as_saved_give_their_clean_twins(saved, clean, shift):
    time, values = grid(read_tables(SHARED / "real" / f"{clean}.csv"))
    assert_holds(read_tables(SHARED / "as_saved" / f"{saved}.csv"), time - shift, values)


@needs_shared
@pytest.mark.parametrize("folder", ["real", "field", "paper"])
def test_clean_files_read_as_pandas_reads_them(folder):
    # NONMEM's layout opens with the subject and not the time, and so is no plain table.
    paths = sorted(p for p in (SHARED / folder).glob("*.csv") if p.read_text()[:3] != "ID,")
    assert paths
    for path in paths:
        frame = pd.read_csv(path, dtype=str).map(float).drop(columns="run", errors="ignore")
        frame = frame.set_index(frame.columns[0]).dropna(axis=1, how="all").dropna(how="all")
        table = read_tables(path)
        assert table.observations.states == tuple(frame.columns)
        assert_holds(table, frame.index, frame.to_numpy())
