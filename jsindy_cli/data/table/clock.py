"""A column of numbers, dates or times of day as numbers on one time axis.

pandas guesses the order of day and month, and may guess wrong in silence. Here a date must show it.
`benchmarks/own_code.py` counts the spellings that each reads rightly.
"""

import contextlib
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jsindy_cli.common.arrays import Floats
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import quoted, split_unit
from jsindy_cli.data.table import names
from jsindy_cli.data.table.cells import CLOCK, NUMERIC_DATE, YEAR_MONTH, is_date
from jsindy_cli.data.table.settings import TableSettings
from jsindy_cli.data.table.sheet import Column, Sheet
from jsindy_cli.data.table.summary import TimeAxis

_DAY = names.seconds_in("day")
_COMPACT_DATE = re.compile(
    r"((?:1[89]|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(?:([01]\d|2[0-3])([0-5]\d)([0-5]\d)?)?"
)
_PAST_MICROSECONDS = re.compile(r"(?<=:\d\d\.\d{6})\d+")
_ZONE = re.compile(r":\d\d(?:\.\d+)? ?(?:[AP]M ?)?(?:Z|[-+]\d\d(?::?\d\d)?)$", re.IGNORECASE)
# Abbreviations that stand for several zones, such as CST, IST and BST, are left out.
_ZONE_HOURS = {
    **{"UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9},
    **{"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}


def form(column: Column) -> str:
    """What a column holds, taken as time: "numbers", "dates", "clock" or "text"."""
    if column.kind == "numbers":
        cells = column.texts() if np.nanmin(column.numbers) > 1e7 else ["0"]
        return "dates" if all(_COMPACT_DATE.fullmatch(c) for c in cells if c) else "numbers"
    sample = [cell for cell in column.cells if cell][:25]
    for name, fits in (("clock", CLOCK.fullmatch), ("dates", is_date)):
        if 2 * sum(bool(fits(cell)) for cell in sample) > len(sample):
            return name
    return "text"


def read_times(
    sources: Sequence[tuple[Sheet, Column]], settings: TableSettings, axis: TimeAxis | None
) -> tuple[list[Floats], TimeAxis]:
    """Each sheet's times, NaN where there is none. Dates follow `axis`, if it has an origin."""
    (first_sheet, first), kind = sources[0], form(sources[0][1])
    for sheet, column in sources:
        same_unit = kind != "numbers" or _same_unit(_unit(column), _unit(first))
        if form(column) != kind or not same_unit:
            raise InputError(
                f"{sheet.source} and {first_sheet.source} give time in different forms or units, "
                f"in {quoted(column.label)} and {quoted(first.label)}. Make them the same."
            )
    name = split_unit(first.name)[0] or "t"
    if kind == "numbers":
        times = [sheet.numbers(column) for sheet, column in sources]
        unit = _unit(first) or _implied_unit(first)
        # Numbers follow a model's unit where both are known, and are otherwise taken as they are.
        wanted = settings.time_unit or (axis.unit if axis else "")
        own, other = names.seconds_in(unit), names.seconds_in(wanted)
        if own and other and own != other:
            return [time * own / other for time in times], TimeAxis(name, wanted)
        if settings.time_unit and unit and not own:
            raise InputError(f"table.time_unit cannot convert {quoted(name)} from {quoted(unit)}.")
        return times, TimeAxis(name, unit or settings.time_unit or "")
    if kind == "dates":
        seconds, origin = _calendar_seconds(sources, settings.dates, axis.origin if axis else "")
    else:
        seconds, origin = [_clock_seconds(sheet, column) for sheet, column in sources], ""
    steps = np.concatenate([np.diff(np.unique(time[~np.isnan(time)])) for time in seconds])
    # The change to summer time makes a day of 23 hours.
    daily = bool(origin) and len(steps) > 0 and np.median(steps) >= _DAY - names.seconds_in("h")
    kept = axis.unit if axis and names.seconds_in(axis.unit) else None
    unit = settings.time_unit or kept or ("days" if daily else "seconds")
    return [time / names.seconds_in(unit) for time in seconds], TimeAxis(name, unit, origin)


def _unit(column: Column) -> str:
    return column.unit or names.time_unit(column.name)


def _implied_unit(column: Column) -> str:
    """Time since 1970, or a spreadsheet's days since 1900, by the size of the numbers."""
    first, last = np.nanmin(column.numbers), np.nanmax(column.numbers)
    for unit, ticks in (("seconds", 1), ("ms", 1000)):
        if first > 1e9 * ticks and last < 3e9 * ticks:
            return unit
    return "days" if names.is_date(column.name) and first > 1e4 and last < 1e5 else ""


def _same_unit(first: str, second: str) -> bool:
    """A unit that is not stated may be any."""
    known = [names.seconds_in(unit) or unit for unit in (first, second) if unit]
    return len(set(known)) < 2


def _clock_seconds(sheet: Sheet, column: Column) -> Floats:
    seconds = np.full(len(column.cells), np.nan)
    parts = [CLOCK.fullmatch(cell) for cell in column.cells]
    short = [match for match in parts if match and not match[3]]
    stopwatch = any(m[4] for m in short) or bool(re.match(r"m+(in)?:s", column.unit, re.IGNORECASE))
    for row, (cell, match) in enumerate(zip(column.cells, parts, strict=True)):
        if match:
            first, second, third = int(match[1]), int(match[2]), int(match[3] or 0)
            if match[5]:
                first = first % 12 + 12 * (match[5].lower() == "p")
            whole = 60 * first + second
            whole = whole if stopwatch and not match[3] else 60 * whole + third
            seconds[row] = whole + float((match[4] or "0").replace(",", "."))
        elif cell:
            raise sheet.error(row, column, "is not a time such as 13:05:00.")
    if short and not stopwatch:
        sheet.notes.append(
            f"Read {quoted(short[0][0])} as hours and minutes. For minutes and seconds, end the "
            "column's name with (mm:ss)."
        )
    read = np.flatnonzero(~np.isnan(seconds))
    steps = np.diff(seconds[read])
    midnights = steps < -_DAY / 2
    if midnights.any() and seconds[read].max() < _DAY and (midnights | (steps >= 0)).all():
        seconds[read[1:]] += _DAY * np.cumsum(midnights)
        sheet.notes.append("Took the clock to pass midnight where it turns back.")
    return seconds


@dataclass(frozen=True, eq=False)
class _Dates:
    """The cells of all sheets, end to end: one sheet's 31 January settles the order for all."""

    sources: Sequence[tuple[Sheet, Column]]
    cells: list[str]

    def error(self, index: int, problem: str) -> InputError:
        places = [(sheet, c, row) for sheet, c in self.sources for row in range(len(sheet.lines))]
        sheet, column, row = places[index]
        return sheet.error(row, column, problem)

    def order(self) -> str:
        """The only order of day, month and year that fits the dates which start with no year."""
        found = (NUMERIC_DATE.fullmatch(cell) for cell in self.cells)
        dates = {i: match for i, match in enumerate(found) if match and len(match[1]) < 3}
        if not dates:
            return "ymd"
        day_first = any(int(match[1]) > 12 for match in dates.values())
        month_first = any(int(match[3]) > 12 for match in dates.values())
        index = next(iter(dates))
        if all(len(match[4]) < 3 and match[2] == "-" for match in dates.values()):
            raise self.error(
                index, "may start with the day, the month or the year. "
                "Set table.dates=dmy, table.dates=mdy or table.dates=ymd."
            )  # fmt: skip
        if day_first or month_first:
            return "dmy" if day_first else "mdy"
        # No country writes the month first with points.
        if dates[index][2] == "." or all(int(m[1]) == int(m[3]) for m in dates.values()):
            return "dmy"
        raise self.error(
            index, "may have the day or the month first. Set table.dates=dmy or table.dates=mdy."
        )


def _calendar_seconds(
    sources: Sequence[tuple[Sheet, Column]], order: str | None, origin: str
) -> tuple[list[Floats], str]:
    """Seconds since `origin`, or since the earliest date, and that date."""
    dates = _Dates(sources, [cell for _, column in sources for cell in column.texts()])
    order = order or dates.order()
    texts = [_standard(cell, order) for cell in dates.cells]
    stamps = _parsed(texts)
    present = np.fromiter(map(bool, texts), bool, len(texts))
    for index in np.flatnonzero(np.isnat(stamps) & present)[:1]:
        raise dates.error(index, "is not a date such as 2024-01-31 or 2024-01-31 13:05:00+01:00.")
    zoned = np.fromiter((bool(_ZONE.search(text)) for text in texts), bool, len(texts))
    for index in np.flatnonzero(present & ~zoned)[: int(zoned.any())]:
        raise dates.error(index, "has no time zone, but other rows have one.")
    start = _parsed([origin])[0] if origin else stamps[present].min()
    whole = start == start.astype("datetime64[s]")
    text = np.datetime_as_string(start, "s" if whole else "us") + ("Z" if zoned.any() else "")
    # The stamps end at microseconds, since nanoseconds would span only five centuries.
    finer = (_PAST_MICROSECONDS.search(text) for text in texts)
    seconds = (stamps - start) / np.timedelta64(1, "s")
    seconds += [float(f"0.000000{digits[0]}") if digits else 0.0 for digits in finer]
    edges = np.cumsum([len(sheet.lines) for sheet, _ in sources])[:-1]
    return np.split(seconds, edges), origin or str(text)


def _standard(cell: str, order: str) -> str:
    """A date with its year first and its zone in hours, so that nothing is left to guess."""
    if date := NUMERIC_DATE.fullmatch(cell):
        fields = "ymd" if len(date[1]) > 2 else order
        year, month, day = (date.group(1, 3, 4)[fields.index(field)] for field in "ymd")
        if len(year) == 2:
            year = ("19" if year >= "69" else "20") + year
        if int(month) > 12:
            return "?"
        cell = f"{year}-{month:0>2}-{day:0>2} {(date[5] or '').replace(',', '.')}".rstrip()
    elif date := YEAR_MONTH.fullmatch(cell):
        return f"{date[1] or date[4]}-{date[2] or date[3]:0>2}-01"
    elif date := _COMPACT_DATE.fullmatch(cell):
        return "{}-{}-{} {}:{}:{}".format(*date.groups("00"))
    elif cell and not (is_date(cell) and re.search(r"\d{4}|\d\d?[- /][^\W\d]+[- /]\d\d", cell)):
        return "?"  # Such as "Jan 5": the parser would make up a year.
    if zone := re.search(r" ?([A-Z]{3,4})([-+][\d:]+)?$", cell[-12:]):
        hours = _ZONE_HOURS.get(zone[1])
        if hours is not None:
            offset = zone[2] or f"{hours:+03}"
            cell = cell.removesuffix(zone[0]) + re.sub(r"^(.)(\d)\b", r"\g<1>0\2", offset)
    return cell


def _parsed(texts: list[str]) -> NDArray[np.datetime64]:
    """In UTC where a zone is given, and NaT for what is no date."""
    import pandas as pd

    def attempt(cells: Any, style: str) -> NDArray[np.datetime64]:
        stamps = pd.to_datetime(cells, format=style, utc=True, errors="coerce")
        return np.array(stamps.tz_localize(None), dtype="datetime64[us]")

    cells = np.array([_PAST_MICROSECONDS.sub("", text) for text in texts], dtype=object)
    stamps = attempt(cells, "ISO8601")
    left = np.isnat(stamps) & (cells != "")
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(FutureWarning):
        # pandas 2 only warns as it drops a zone that it does not know.
        warnings.filterwarnings("error", ".*un-recognized timezone", FutureWarning)
        stamps[left] = attempt(cells[left], "mixed")
    return stamps
