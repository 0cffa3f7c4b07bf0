"""Which column is time, which tells runs apart, and which are states and inputs."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import listed, matches, quoted, suggestion
from jsindy_cli.data.table import names
from jsindy_cli.data.table.clock import form, read_times
from jsindy_cli.data.table.labels import Groups, comparable
from jsindy_cli.data.table.run_columns import is_named_run, run_columns
from jsindy_cli.data.table.settings import TableSettings
from jsindy_cli.data.table.sheet import Column, Sheet
from jsindy_cli.data.table.time_column import detect_time, read_unit_first, rises, varying_in_runs
from jsindy_cli.data.table.time_parts import check_whole, with_its_parts


@dataclass(frozen=True, eq=False)
class Roles:
    """`time` is None where rows are `table.step` apart. `rest` may be states or inputs.

    `labels` are the columns that tell runs apart, and `run` is empty where the user pools them.
    """

    sheet: Sheet
    time: Column | None
    run: list[Column]
    labels: list[Column]
    rest: list[Column]

    @property
    def runs(self) -> Groups:
        whole = Groups(np.zeros(len(self.sheet.lines), dtype=int))
        return reduce(Groups.crossed, map(Groups.of, self.labels), whole)


def assign_roles(sheet: Sheet, settings: TableSettings) -> Roles:
    run = None if settings.run in (None, "none") else column_named(sheet, settings.run, "run")
    claimed = [c for key in (*settings.states, *settings.inputs) for c in find_columns(sheet, key)]
    claimed += [
        c for c in record_columns(sheet.columns, settings) if names.time_rank(c.name) is None
    ]
    free = [c for c in sheet.columns if c is not run and c not in claimed and c.kind != "empty"]
    headed = any(column.name for column in sheet.columns)
    time: Column | None = None
    parts: list[Column] = []
    if settings.step is None:
        if settings.time is not None and (headed or settings.time != "t"):
            time = column_named(sheet, settings.time, "time")
        else:
            time = detect_time(sheet, free)
        read_unit_first(time)
        if form(time) == "text":
            _refuse_as_time(sheet, time)
        if time is run:
            raise InputError(f"{quoted(time.label)} cannot be both time and run.")
        _check_one_clock(sheet, time)
        time, parts = with_its_parts(sheet, time, free)
        if settings.time is None and len(parts) == 1:
            check_whole(sheet, time, varying_in_runs(free))
    rest = [column for column in sheet.columns if column not in parts]
    labels = [run] if run else _detect_runs(sheet, rest, time, claimed, settings)
    chosen = [] if settings.run == "none" else labels
    if chosen and run is None:
        taken = " and ".join(quoted(column.label) for column in chosen)
        sheet.notes.append(f"Took {taken} to tell runs apart; run=none reads one.")
    rest = [column for column in rest if column not in chosen or column in claimed]
    if not headed:
        _name_by_place(sheet, rest, parts)
    return Roles(sheet, time, chosen, labels, rest)


def find_columns(sheet: Sheet, key: str | int) -> list[Column]:
    """The columns with a name, or else the one at a position."""
    found = matches(str(key), [column.label for column in sheet.columns])
    at_position = [column for column in sheet.columns if str(column.position) == str(key)]
    return [sheet.columns[j] for j in found] or at_position


def record_columns(columns: Sequence[Column], settings: TableSettings) -> list[Column]:
    """Those that `settings.records` names. Case counts in a short name, as it does in equations."""
    labels = [column.label for column in columns]
    found = (matches(name, labels, loose=len(name) > 2) for name in settings.records)
    return list(dict.fromkeys(columns[j] for places in found for j in places[:1]))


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
    if column.role or column.kind == "empty":
        return column.role or "no values"
    if column.kind == "text":
        example = quoted(column.cells[int(np.argmax(column.unread))])
        return "text" if np.isnan(column.numbers).all() else f"mostly text, such as {example}"
    if _is_index(column, roles.time) or roles.sheet.is_unnamed_index(column):
        return "row numbers"
    if column in roles.labels or is_named_run(column):
        return "labels"
    if roles.time is not None and names.time_rank(column.name) is not None:
        other = roles.time.numbers
        both = np.isfinite(column.numbers) & np.isfinite(other)
        along = column.numbers[both][np.argsort(other[both])] if both.any() else column.numbers
        if rises(along) and roles.runs.varying(column.numbers):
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
    return leads and column.counts_rows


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


def _detect_runs(
    sheet: Sheet,
    columns: Sequence[Column],
    time: Column | None,
    claimed: Sequence[Column],
    settings: TableSettings,
) -> list[Column]:
    if time is None:
        return [c for c in columns if c not in claimed and c.kind != "empty" and is_named_run(c)][
            :1
        ]
    if not any(is_named_run(column) or Groups.of(column).repeat for column in columns):
        return []
    return run_columns(columns, _instants(sheet, time, settings), claimed)


def _instants(sheet: Sheet, time: Column, settings: TableSettings) -> Floats:
    """Numbers in the order of the times. A fault in a date is reported when all sheets are read."""
    if form(time) == "numbers":
        return time.numbers
    with contextlib.suppress(InputError):
        return read_times([(replace(sheet, notes=[]), time)], settings, None)[0][0]
    return comparable(time)


def _name_by_place(sheet: Sheet, rest: list[Column], time: list[Column]) -> None:
    """With no header, the columns are t, x1, x2, ..., an index before time aside."""
    start = time[0].position if time else 0
    named = [c for c in rest if c.kind != "text" and not (c.position < start and c.counts_rows)]
    for number, column in enumerate(named, 1):
        column.name = f"x{number}"
    for column in time[:1]:
        column.name = "t"
    sheet.notes.append("There is no header, so the columns are called t, x1, x2, ...")
