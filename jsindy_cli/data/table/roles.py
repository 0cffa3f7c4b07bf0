"""Which column is time, which tells runs apart, and which are states and inputs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jsindy_cli.arrays import Floats, Indices
from jsindy_cli.data.table import names
from jsindy_cli.data.table.clock import form
from jsindy_cli.data.table.settings import TableSettings
from jsindy_cli.data.table.sheet import Column, Sheet
from jsindy_cli.data.table.time_parts import check_whole, with_its_parts
from jsindy_cli.errors import InputError
from jsindy_cli.text import fold, listed, matches, quoted, suggestion


@dataclass(frozen=True, eq=False)
class Roles:
    """`time` is None where rows are `table.step` apart. `rest` may be states or inputs."""

    sheet: Sheet
    time: Column | None
    run: Column | None
    rest: list[Column]


def assign_roles(sheet: Sheet, settings: TableSettings) -> Roles:
    run = None if settings.run in (None, "none") else column_named(sheet, settings.run, "run")
    claimed = [c for key in (*settings.states, *settings.inputs) for c in find_columns(sheet, key)]
    free = [c for c in sheet.columns if c is not run and c not in claimed and c.kind != "empty"]
    headed = any(column.name for column in sheet.columns)
    time: Column | None = None
    parts: list[Column] = []
    if settings.step is None:
        if settings.time is not None and (headed or settings.time != "t"):
            time = column_named(sheet, settings.time, "time")
        else:
            time = _detect_time(sheet, free)
        if form(time) == "text":
            _refuse_as_time(sheet, time)
        if time is run:
            raise InputError(f"{quoted(time.label)} cannot be both time and run.")
        _check_one_clock(sheet, time)
        time, parts = with_its_parts(sheet, time, free)
        if settings.time is None and len(parts) == 1:
            check_whole(sheet, time, free)
    free = [column for column in free if column not in parts]
    if settings.run is None:
        run = _detect_run(sheet, free, time)
    rest = [column for column in sheet.columns if column not in parts and column is not run]
    if not headed:
        _name_by_place(sheet, rest, parts)
    return Roles(sheet, time, run, rest)


def find_columns(sheet: Sheet, key: str | int) -> list[Column]:
    """The columns with a name, or else the one at a position."""
    found = matches(str(key), [column.label for column in sheet.columns])
    at_position = [column for column in sheet.columns if str(column.position) == str(key)]
    return [sheet.columns[j] for j in found] or at_position


def column_named(sheet: Sheet, key: str | int, role: str) -> Column:
    found = find_columns(sheet, key)
    labels = [column.label for column in sheet.columns]
    if not found:
        raise InputError(
            f"{role}: {sheet.source} has no column {quoted(str(key))}."
            f"{suggestion(str(key), labels)} Its columns are {listed(labels)}."
        )
    if len(found) > 1:
        raise InputError(
            f"{role}: {quoted(str(key))} could be any of {listed([c.label for c in found])} in "
            f"{sheet.source}. Give the name in full, or the column's position from 1."
        )
    return found[0]


def reason_to_ignore(column: Column, roles: Roles) -> str | None:
    """Why a column is no state unless `states` names it."""
    if column.kind == "empty":
        return "no values"
    if column.kind == "text":
        example = quoted(column.cells[int(np.argmax(column.unread))])
        return "text" if np.isnan(column.numbers).all() else f"mostly text, such as {example}"
    if _is_index(column, roles.time):
        return "row numbers"
    if _labels_runs(column):
        return "labels"
    if roles.time is not None and names.time_rank(column.name) is not None:
        other = roles.time.numbers
        both = np.isfinite(column.numbers) & np.isfinite(other)
        along = column.numbers[both][np.argsort(other[both])] if both.any() else column.numbers
        if _rises(along):
            return "another clock"
    return None


def _is_index(column: Column, time: Column | None) -> bool:
    """A state may count 1, 2, 3 too, so an index must also be named or placed like one."""
    numbers = column.numbers
    if not np.isfinite(numbers).all() or (numbers % 1).any() or numbers.min() < 0:
        return False
    steps = np.diff(numbers)
    if names.is_counter(column.name):
        restarts = numbers[1:] == numbers[0]
        counts = ((steps == 1) | restarts).all() and not restarts.all()
        labels = column.position == 1 or not names.is_unnamed(column.name)
        return bool(counts or (labels and len(np.unique(numbers)) == len(numbers)))
    leads = time is not None and column.position == 1
    return leads and _counts_rows(column)


def _has_fractions(column: Column) -> bool:
    return bool((column.numbers[np.isfinite(column.numbers)] % 1).any())


def _counts_rows(column: Column) -> bool:
    return column.numbers[0] in (0, 1) and bool((np.diff(column.numbers) == 1).all())


def _rises(numbers: Floats) -> bool:
    """Whether numbers run one way, as time does, but for restarts and a few rows out of place."""
    steps = np.diff(numbers[np.isfinite(numbers)])
    up, down = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(up > 0 and down <= up / 4)


def _is_even(numbers: Floats) -> bool:
    """Whether numbers, in whatever order, are evenly spaced but for rounding and a few gaps."""
    steps = np.diff(np.unique(numbers[np.isfinite(numbers)]))
    return len(steps) > 1 and bool(np.mean(np.abs(steps / np.median(steps) - 1) < 0.01) > 0.8)


def _detect_time(sheet: Sheet, free: Sequence[Column]) -> Column:
    forms = {column: form(column) for column in free}
    ranks = {column: names.time_rank(column.name) for column in free}
    for column in free:
        if forms[column] == "clock" or (forms[column] == "dates" and column.kind == "text"):
            ranks[column] = 0 if ranks[column] == 0 else 1
    named = [column for column in free if ranks[column] is not None]
    usable = [c for c in named if forms[c] != "text"] or [c for c in named if ranks[c] == 0]
    if usable:
        return min(usable, key=lambda c: (len(set(c.texts()[:5000])) < 2, ranks[c]))
    numeric = [c for c in free if c.kind == "numbers" and not names.is_run(c.name)]
    capital = [column for column in numeric if fold(column.name) == "t"]
    first = _leading_column(capital or numeric)
    if first is None or not (_rises(first.numbers) or _is_even(first.numbers)):
        raise InputError(
            f"{sheet.source}: no column is plainly time, among "
            f"{listed([column.label for column in sheet.columns])}. Name it with time=NAME, or "
            "give the time between rows with table.step=DT. Each row must be one time."
        )
    if not capital:
        sheet.notes.append(f"Took column {first.position} for time; time= chooses another.")
    return first


def _leading_column(columns: Sequence[Column]) -> Column | None:
    """The first column, or the second after an index; None if it could be either."""
    if len(columns) < 2 or not _counts_rows(columns[0]):
        return columns[0] if columns else None
    first, second = columns[:2]
    if not _rises(second.numbers) or _counts_rows(second):
        return first
    indexed = first.name != second.name and names.is_counter(first.name)
    if _is_even(second.numbers):
        return second if indexed or _has_fractions(second) else None
    return None if indexed else first


def _refuse_as_time(sheet: Sheet, column: Column) -> None:
    if column.kind == "empty":
        raise InputError(f"{sheet.source}: the time column {quoted(column.label)} has no values.")
    raise sheet.error(
        int(np.argmax(column.unread)),
        column,
        "is no number, date or time of day. Choose the time column with time=NAME.",
    )


def _check_one_clock(sheet: Sheet, time: Column) -> None:
    for column in sheet.columns:
        if time.name and column.name == time.name and column.texts() != time.texts():
            raise InputError(
                f"{sheet.source} has two columns called {quoted(time.name)}. Put all times in one "
                "column, and leave a cell empty where its sensor was not read."
            )


def _detect_run(sheet: Sheet, free: Sequence[Column], time: Column | None) -> Column | None:
    found = [column for column in free if _labels_runs(column)]
    if not found and time is not None:
        restarts = np.flatnonzero(np.diff(time.numbers) < 0) + 1
        if 0 < len(restarts) < len(sheet.lines) / 2:
            found = [column for column in free if _changes_at(column, restarts)]
    for column in found[:1]:
        sheet.notes.append(f"Took {quoted(column.label)} to tell runs apart; run=none reads one.")
    return found[0] if found else None


def _changes_at(column: Column, restarts: Indices) -> bool:
    """Whether a column takes a new label just where time starts again."""
    if names.is_variable(column.name) or _has_fractions(column):
        return False
    labels = np.array(column.texts(), dtype=object)
    changes = np.flatnonzero(labels[1:] != labels[:-1]) + 1
    return np.array_equal(changes, restarts) and len({*labels} - {""}) == len(restarts) + 1


def _labels_runs(column: Column) -> bool:
    """Whether a column is named like a run, and its labels hold several rows each."""
    if not names.is_run(column.name):
        return False
    if column.kind == "text":
        return 2 * len(set(column.cells)) <= len(column.cells)
    labels = np.unique(column.numbers[np.isfinite(column.numbers)])
    return not (labels % 1).any() and 2 * len(labels) <= len(column.numbers)


def _name_by_place(sheet: Sheet, rest: list[Column], time: list[Column]) -> None:
    """With no header, the columns are t, x1, x2, ..., an index before time aside."""
    start = time[0].position if time else 0
    named = [c for c in rest if c.kind != "text" and not (c.position < start and _counts_rows(c))]
    for number, column in enumerate(named, 1):
        column.name = f"x{number}"
    for column in time[:1]:
        column.name = "t"
    sheet.notes.append("There is no header, so the columns are called t, x1, x2, ...")
