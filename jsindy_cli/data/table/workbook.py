"""A workbook as rows of cells: .xlsx by openpyxl, and .xls, .xlsb and .ods by calamine."""

import datetime
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from jsindy_cli.common import limits
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import counted, listed, matches, quoted, tidy
from jsindy_cli.data.table.cells import is_number
from jsindy_cli.data.table.settings import TableSettings
from jsindy_cli.data.table.sheet import Rows
from jsindy_cli.data.table.unpack import ZIP

_STRICT = b"purl.oclc.org/ooxml/spreadsheetml"
_DURATION = re.compile(r"PT(\d+)H(\d+)M(\d+(?:\.\d+)?)S")  # as an .ods has those past a day
_SAVE_AGAIN = "Open the workbook in a spreadsheet and save it, which stores the values."


def xlsx_rows(content: bytes, source: str, settings: TableSettings) -> Rows:
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(content))
    parts = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
    if any(_STRICT in part for part in parts):  # in which openpyxl finds no sheet
        return other_rows(content, source, settings)
    sheets = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
    has_formulas = any(re.search(rb"<(\w+:)?f[ >]", sheet) for sheet in sheets)

    def read(index: int) -> Rows:
        # The size that a sheet declares is often wrong, and would cut its rows short.
        (sheet := book.worksheets[index]).reset_dimensions()
        rows = _rows(sheet.iter_rows(values_only=True), source)
        if has_formulas:
            written = openpyxl.load_workbook(io.BytesIO(content), read_only=True).worksheets[index]
            written.reset_dimensions()
            _check_formulas(written, sheet, rows, settings)
        return rows

    # The warnings are about styles and extensions, which hold no data.
    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        shown = {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}
        return _chosen(shown, read, source, settings.sheet)


def other_rows(content: bytes, source: str, settings: TableSettings) -> Rows:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    if (
        content.startswith(ZIP)
        and "content.xml" in (z := zipfile.ZipFile(io.BytesIO(content))).namelist()
    ):
        _check_extent(z.read("content.xml"), source)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))

    def read(index: int) -> Rows:
        sheet = book.get_sheet_by_index(index)
        limits.CELLS.check(sheet.total_height * sheet.total_width, source)
        return _rows(sheet.to_python(skip_empty_area=False), source)

    shown = {each.name: each.visible == SheetVisibleEnum.Visible for each in book.sheets_metadata}
    return _chosen(shown, read, source, settings.sheet)


def _chosen(
    shown: dict[str, bool], read: Callable[[int], Rows], source: str, wanted: str | int | None
) -> Rows:
    """The sheet that is `wanted`, or else the first with two rows of numbers: a hidden one last."""
    titles, is_hidden = [tidy(title) for title in shown], [not each for each in shown.values()]
    if wanted is not None:
        found = matches(str(wanted), titles) or [
            i for i in range(len(titles)) if str(i + 1) == str(wanted)
        ]
        if not found:
            raise InputError(
                f"{source} has no sheet {quoted(str(wanted))}. Its sheets are {listed(titles)}."
            )
        return read(found[0])
    for index, title in sorted(enumerate(titles), key=lambda each: is_hidden[each[0]]):
        rows = read(index)
        if sum(any(map(is_number, row)) for row in rows.cells[:1000]) > 1:
            if len(titles) > 1:
                rows.notes.append(
                    f"Read the sheet {quoted(title)} of {listed(titles)}; table.sheet chooses."
                )
            return rows
    raise InputError(f"{source} has no sheet with rows of numbers.")


def _rows(table: Iterable[Sequence[object]], source: str) -> Rows:
    rows = Rows(source, [], [])
    widest, clocks, early = 0, set[int](), []
    for number, values in enumerate(table, 1):
        limits.ROWS.check(number - 1, source)
        width = max((j for j, value in enumerate(values, 1) if value not in (None, "")), default=0)
        widest = max(widest, width)
        limits.COLUMNS.check(min(widest, number), source)
        limits.CELLS.check(widest * len(rows.cells), source)
        cells = [_text(value) for value in values[:width]]
        if any(cells) and not (cells[0].startswith("# ") and width == 1):
            rows.cells.append(cells)
            rows.lines.append(number)
            for j, value in enumerate(values[:width]):
                if isinstance(value, datetime.time):
                    clocks.add(j)
                elif isinstance(value, datetime.date) and 1899 <= value.year <= 1904:
                    early.append((cells, j, value))
    # A time past 24 hours comes as a date just after the workbook's epoch.
    for cells, j, value in (each for each in early if each[1] in clocks):
        cells[j] = _text(_since_epoch(value))
    return rows


def _since_epoch(date: datetime.date) -> datetime.timedelta:
    from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, to_excel

    days = to_excel(date, MAC_EPOCH if date.year == MAC_EPOCH.year else WINDOWS_EPOCH)
    return datetime.timedelta(milliseconds=round(days * 86_400_000))


def _check_formulas(written: Any, saved: Any, rows: Rows, settings: TableSettings) -> None:
    """A program that writes formulas does not work them out. It saves nothing for each, or 0."""
    formulas = [
        (cell, value)
        for row, values in zip(written.iter_rows(), saved.iter_rows(), strict=True)
        for cell, value in zip(row, values, strict=True)
        if cell.data_type == "f" and value.data_type == "n"
    ]
    none_saved = len(formulas) > 2 and not any(value.value for _, value in formulas)
    unsaved = [cell for cell, value in formulas if none_saved or value.value is None]
    if not unsaved:
        return
    message = (
        f"has no saved value for {counted(len(unsaved), 'formula')}, the first in "
        f"{unsaved[0].coordinate}. {_SAVE_AGAIN}"
    )
    fills_a_column = 2 * max(Counter(cell.column for cell in unsaved).values()) > len(rows.cells)
    if fills_a_column and not settings.states:
        raise InputError(f"{rows.source} {message} Or name the other columns with states=[...].")
    rows.notes.append(f"The sheet {message}")


def _check_extent(document: bytes, source: str) -> None:
    """An .ods may repeat a cell or a row any number of times, and calamine writes them all out."""

    def repeats(tag: bytes, direction: bytes) -> int:
        found = re.search(rb"number-%b-repeated\s*=\s*.(\d{1,18})" % direction, tag)
        return int(found[1]) if found else 1

    cells = 0
    for table in re.split(rb"<\w+:table[ >]", document)[1:]:
        height = width = row = 0
        for text in re.split(rb"<\w+:table-row\b", table)[1:]:
            row, column = row + repeats(text.partition(b">")[0], b"rows"), 0
            for tag in re.findall(rb"<\w+:(?:covered-)?table-cell\b[^>]*", text):
                column += repeats(tag, b"columns")
                if b"value" in tag or b"formula" in tag:
                    height, width = row, max(width, column)
        cells += height * width
        limits.CELLS.check(cells, source)


def _text(value: object) -> str:
    if isinstance(value, str) and (duration := _DURATION.fullmatch(value)):
        return f"{duration[1]}:{duration[2]:0>2}:{float(duration[3]):09.6f}"
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, float):
        # With an exponent, 1.234 cannot be taken for a number with a thousands mark.
        text = repr(value)
        return f"{value:.16e}" if len(text.partition(".")[2]) == 3 else text.removesuffix(".0")
    return "" if value is None else str(value).strip()
