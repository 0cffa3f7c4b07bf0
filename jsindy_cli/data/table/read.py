"""The two ways in: files, and data in memory."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from jsindy_cli.common import limits
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import read_bytes, tidy
from jsindy_cli.data.table.across import upright
from jsindy_cli.data.table.arrays import mat_sheet, npy_sheet, npz_sheet
from jsindy_cli.data.table.assemble import assemble
from jsindy_cli.data.table.delimited import delimited_rows
from jsindy_cli.data.table.files import Paths, find_files
from jsindy_cli.data.table.frames import frame_sheet
from jsindy_cli.data.table.layout import lay_out
from jsindy_cli.data.table.parquet import feather_sheet, parquet_sheet
from jsindy_cli.data.table.settings import TableSettings
from jsindy_cli.data.table.sheet import Rows, Sheet
from jsindy_cli.data.table.summary import Table, TimeAxis
from jsindy_cli.data.table.unpack import members, unpacked, zip_kind
from jsindy_cli.data.table.workbook import other_rows, xlsx_rows

Reader = Callable[[bytes, str, TableSettings], Rows | Sheet]

# By a pattern of a file's first bytes, or the kind of its zip archive. All else is delimited text.
READERS: dict[bytes | str, Reader] = {
    "xlsx": xlsx_rows,
    "xlsb": other_rows,
    "ods": other_rows,
    b"\xd0\xcf\x11\xe0": other_rows,
    "npz": npz_sheet,
    b"\x93NUMPY": npy_sheet,
    b"MATLAB 5.0 MAT": mat_sheet,
    b"MATLAB 7.3 MAT": mat_sheet,
    rb"(# Created by Octave.*\s+)?# name: \w+\s+# type: ": mat_sheet,
    # Level 4 has no mark, but five integers and a name: in either order of bytes.
    rb"(?s)[\0-\x34]\0\0\0.{8}[\0\1]\0\0\0[\2-@]\0\0\0[A-Za-z]": mat_sheet,
    rb"(?s)\0\0[\3\4].{9}\0\0\0[\0\1]\0\0\0[\2-@][A-Za-z]": mat_sheet,
    b"PAR1\x15": parquet_sheet,
    b"ARROW1\0": feather_sheet,
}
_OTHER_FORMATS = {
    b"\x89HDF": "an HDF5 file",
    b"%PDF-": "a PDF file",
    b"\x28\xb5\x2f\xfd": "compressed by Zstandard",
    b"7z\xbc\xaf": "a 7-Zip archive",
    **{bytes([0x80, protocol]): "a pickle, which could run code" for protocol in range(2, 6)},
}


def read_tables(
    paths: Paths, settings: TableSettings | None = None, axis: TimeAxis | None = None
) -> Table:
    """Read a file, a glob or a list of them. Each file is one run, or more with a run column.

    `axis`, that of an earlier table, puts dates on the same unit and origin. Such data are for a
    fitted model, which chooses among the states, so columns that are constant in each run stay.
    """
    settings = settings or TableSettings()
    files = find_files(paths)
    if len(files) > 1:
        size = sum(path.stat().st_size for path in files if path.is_file())
        limits.DATA_BYTES.check(size, "The data")
    sheets: list[Sheet] = []
    rows = cells = size = 0
    for path in files:
        content = unpacked(read_bytes(path, limits.DATA_BYTES), str(path))
        size += len(content)
        limits.DATA_BYTES.check(size, "The data, unpacked,")
        sheets.append(_file_sheet(content, str(path), settings))
        rows += len(sheets[-1].lines)
        cells += len(sheets[-1].lines) * len(sheets[-1].columns)
        limits.ROWS.check(rows, "The data")
        limits.CELLS.check(cells, "The data")
    return assemble(sheets, settings, axis)


def read_frame(
    frame: Any, settings: TableSettings | None = None, axis: TimeAxis | None = None
) -> Table:
    """Read a DataFrame, a mapping of columns or a 2-D array; or a list of them, one a run."""
    settings = settings or TableSettings()
    if isinstance(frame, list | tuple) and frame and all(map(_is_table, frame)):
        sheets = [frame_sheet(run, f"table {k}", settings) for k, run in enumerate(frame, 1)]
    else:
        sheets = [frame_sheet(frame, "the table", settings)]
    return assemble(sheets, settings, axis)


def _is_table(item: Any) -> bool:
    """As opposed to one row of a table."""
    if isinstance(item, dict):
        return all(np.iterable(column) and not isinstance(column, str) for column in item.values())
    if isinstance(item, list | tuple):
        return bool(item) and isinstance(item[0], list | tuple)
    return getattr(item, "ndim", 0) == 2


def _file_sheet(content: bytes, source: str, settings: TableSettings) -> Sheet:
    for mark, name in _OTHER_FORMATS.items():
        if content.startswith(mark):
            raise InputError(f"{source} is {name}. Save the table as CSV.")
    marks = (mark for mark in READERS if isinstance(mark, bytes) and re.match(mark, content))
    read = READERS.get(next(marks, zip_kind(members(content, source))))
    try:
        found = (read or delimited_rows)(content, source, settings)
    except (InputError, MemoryError, KeyboardInterrupt):
        raise
    except BaseException as error:  # A damaged file raises whatever its parser does, or panics.
        if read is None:
            raise
        raise InputError(
            f"{source} is damaged, encrypted or of a kind that cannot be read "
            f"({tidy(str(error))[:100]}). Save the table again, or as CSV."
        ) from None
    return found if isinstance(found, Sheet) else lay_out(_checked(found, settings), settings)


def _checked(rows: Rows, settings: TableSettings) -> Rows:
    rows = upright(rows, settings)
    hint = "Each row must be one time, or else set table.across=true."
    limits.COLUMNS.check(max(map(len, rows.cells), default=0), rows.source, hint)
    return rows
