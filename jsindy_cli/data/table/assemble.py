"""Sheets as one set of observations."""

import os
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from pathlib import PurePath

import numpy as np

from jsindy_cli.common import limits
from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import counted, listed, quoted, tidy
from jsindy_cli.core.types.observations import Inputs, Observations
from jsindy_cli.data.table.angles import unwrapped
from jsindy_cli.data.table.clock import read_times
from jsindy_cli.data.table.covariates import covariate_note
from jsindy_cli.data.table.long_form import widened
from jsindy_cli.data.table.nonmem import from_nonmem, is_nonmem
from jsindy_cli.data.table.roles import Roles, assign_roles, column_named
from jsindy_cli.data.table.selection import Quantity, select
from jsindy_cli.data.table.settings import TableSettings
from jsindy_cli.data.table.sheet import Column, Sheet
from jsindy_cli.data.table.standard_errors import usable
from jsindy_cli.data.table.summary import Labels, NoMeasurementsError, Summary, Table, TimeAxis
from jsindy_cli.data.table.ties import in_row_order, without_infinity

# Squares of differences must stay within floating point.
_LARGEST = 1e150
_SENTINELS = (-999.0, -9999.0, -99999.0, -999.9, -999.99, 9999.0, 99999.0)


def assemble(sheets: Sequence[Sheet], settings: TableSettings, axis: TimeAxis | None) -> Table:
    for sheet in sheets:
        _blank_stated_numbers(sheet, settings)
    rest, layouts = without_infinity(sheets, settings), [is_nonmem(sheet) for sheet in sheets]
    parts = [
        widened(assign_roles(sheet, from_nonmem(sheet, settings) if is_coded else settings))
        for sheet, is_coded in zip(sheets, layouts, strict=True)
    ]
    selection = select(parts, settings, for_model=axis is not None)
    states, inputs = selection.states, selection.inputs
    where = listed([sheet.source for sheet in sheets], 3, 200)
    run, runs, labels = _runs(parts)
    limits.CELLS.check(len(run) * (len(states) + len(inputs)), where)
    time, axis = _times(parts, run, settings, axis)
    columns = [
        *(each.values(parts, may_censor=True) for each in states),
        *(each.values(parts) for each in inputs),
    ]
    table = np.array(columns).reshape(len(columns), len(time)).T
    censored = (
        np.array([each.censored(parts) for each in states], int).reshape(len(states), len(time)).T
    )
    recorded = np.array([each.values(parts) for each in selection.records]).reshape(-1, len(time)).T
    is_read = np.asarray(~np.isnan(table[:, : len(states)]).all(axis=1))
    in_order = in_row_order(
        time, run, is_read, ~is_read & (np.nan_to_num(recorded) != 0).any(axis=1)
    )
    if settings.same_time == "rows" or (settings.same_time is None and any(layouts)):
        time = in_order
    reordered = len(np.unique((run + 1j * time)[in_order > time])) * (settings.same_time is None)
    records = _records(selection.records, recorded, time, run)
    if np.fmax.reduce(np.abs(np.column_stack([time, table])), axis=None) > _LARGEST:
        raise InputError(f"{where} holds a number past {_LARGEST:g}. Use a larger unit.")
    names = tuple(quantity.name for quantity in (*states, *inputs))

    notes = _sheet_notes(sheets)
    if selection.covariates:
        notes.append(covariate_note(selection.covariates))
    timed = ~np.isnan(time)
    if untimed := int(np.sum(~timed & ~np.isnan(table).all(axis=1))):
        notes.append(f"Left out {counted(untimed, 'row')} with no time.")
    measured = timed & is_read
    long_enough = _has_two_times(time[measured], run[measured], len(runs))
    long_enough[run[measured]] |= bool(settings.single_readings)
    if records is not None and not measured.any():
        drives = _inputs(
            names[len(states) :],
            time[timed],
            run[timed],
            runs,
            table[timed, len(states) :],
            settings,
        )
        raise NoMeasurementsError(
            f"{where} has no measurements.", tuple(runs), labels, records, drives
        )
    if not long_enough.any():
        hint = " No run has them; run=none reads all rows as one." if len(runs) > 1 else ""
        raise InputError(
            f"{where} needs measurements at two different times at least, or a known file that "
            f"gives the initial values.{hint}"
        )
    if not long_enough.all():
        short = [runs[r] for r in np.flatnonzero(~long_enough)]
        notes.append(f"Left out each run with fewer than two times: {listed(short)}.")
    kept = timed & long_enough[run]
    time, table, run = time[kept], table[kept], (np.cumsum(long_enough) - 1)[run[kept]]
    runs = [runs[r] for r in np.flatnonzero(long_enough)]
    censored, angles = (
        censored[kept],
        _unwrap(table, time, run, [*states, *inputs], parts, settings),
    )
    notes += [
        f"Unwrapped {quoted(name)} at {turn}; angles=[] leaves it as it is."
        for name, turn in angles.items()
    ]
    if limited := int(np.count_nonzero(censored)):
        notes.append(f"Took {counted(limited, 'cell')} to be beyond a detection limit.")
    values = table[:, : len(states)]
    notes += _order_notes(time, run, values) + _value_notes(names, table)

    state_names, input_names = names[: len(states)], names[len(states) :]
    drives = _inputs(input_names, time, run, runs, table[:, len(states) :], settings)
    errors = np.column_stack(
        [
            usable(each.values(parts)[kept], column, each.name, notes)
            for each, column in zip(selection.errors, values.T, strict=True)
        ]
    )
    observations = Observations.from_columns(
        time,
        values,
        state_names,
        run=run,
        runs=tuple(runs),
        inputs=drives,
        censored=censored,
        columns=None if records is None else recorded[kept],
        relative_sd=None if np.isnan(errors).all() else errors,
    )
    if rest is not None:
        observations = replace(observations, rests=np.full(len(runs), rest))
        notes.append(f"Took a time of inf to mean the steady state, which is drawn at {rest:.10g}.")
    if records is not None:
        observations = replace(observations, records=records.of_runs(np.flatnonzero(long_enough)))
    summary = Summary(
        sources=tuple(sheet.source for sheet in sheets),
        rows=len(time),
        runs=len(runs),
        time=axis,
        span=(float(time.min()), float(time.max())),
        states=state_names,
        inputs=input_names,
        ignored=selection.ignored,
        missing_cells=int(np.isnan(table).sum()),
        notes=tuple(notes),
        run_columns=tuple(dict.fromkeys(c.label for roles in parts for c in roles.run)),
        covariates=tuple(dict.fromkeys(column.label for column in selection.covariates)),
        records=() if records is None else records.names,
        angles=tuple(angles),
        censored_cells=limited,
    )
    unused = {name: remedy for sheet in sheets for name, remedy in sheet.unused.items()}
    described = {name: _firsts(parts, name, kept, run) for name in summary.covariates}
    return Table(
        observations, summary, tuple(compress(labels, long_enough)), described, reordered, unused
    )


def _firsts(parts: Sequence[Roles], label: str, kept: Mask, run: Indices) -> Floats:
    """Each run's first number in a column. `run` is that of the rows that are `kept`."""
    columns = [
        next(
            (c.numbers for c in roles.rest if c.label == label),
            np.full(len(roles.sheet.lines), np.nan),
        )
        for roles in parts
    ]
    values = np.concatenate(columns)[kept]
    return Inputs((label,), run, 0 * values, values[:, None]).firsts(int(run.max()) + 1)[:, 0]


def _records(
    quantities: Sequence[Quantity], values: Floats, time: Floats, run: Indices
) -> Inputs | None:
    if not quantities:
        return None
    order = np.lexsort((time, run))
    order = order[~np.isnan(time[order]) & ~np.isnan(values[order]).all(axis=1)]
    return Inputs(tuple(each.name for each in quantities), run[order], time[order], values[order])


def _unwrap(
    table: Floats,
    time: Floats,
    run: Indices,
    quantities: Sequence[Quantity],
    parts: Sequence[Roles],
    settings: TableSettings,
) -> dict[str, str]:
    """In place. Returns the turn of each column that wrapped."""
    stated = [column_named(parts[0].sheet, key, "angles") for key in settings.angles or ()]
    found: dict[str, str] = {}
    for column, quantity in zip(table.T, quantities, strict=True):
        is_stated = quantity.columns[0] in stated
        if is_stated or settings.angles is None:
            column[:], turn = unwrapped(column, time, run, is_stated)
            found |= {quantity.name: turn} if turn else {}
    return found


def _blank_stated_numbers(sheet: Sheet, settings: TableSettings) -> None:
    """table.missing=[-999] also covers a cell written as -999.0."""
    stated = [mark for mark in settings.missing if not isinstance(mark, str)]
    stated += [float(m) for m in settings.missing if str(m).lower() in ("inf", "-inf")]
    for column in sheet.columns:
        column.numbers[np.isin(column.numbers, _as_stored(stated))] = np.nan


def _as_stored(marks: Sequence[float]) -> Floats:
    """Each as it is, and as a file of single precision has it."""
    exact = np.array(marks, float)
    return np.append(exact, exact[np.abs(exact) < np.finfo(np.float32).max].astype(np.float32))


def _runs(parts: Sequence[Roles]) -> tuple[Indices, list[str], Labels]:
    """Each row's run, and the runs' names, in the order in which they first appear."""
    sources = [roles.sheet.source for roles in parts]
    files = [PurePath(source).name for source in sources]
    files = files if len(set(files)) == len(files) else sources
    run: list[int] = []
    runs: list[str] = []
    known_as: list[tuple[str, ...]] = []
    for file, roles in zip(map(tidy, files), parts, strict=True):
        labels = _run_labels(roles)
        index = {label: len(runs) + k for k, label in enumerate(dict.fromkeys(labels))}
        run += [index[label] for label in labels]
        is_file = os.path.exists(roles.sheet.source)
        known_as += [
            (f"{file}: {tidy(label)}", tidy(label))
            if label
            else (file, roles.sheet.source) * is_file
            for label in index
        ]
        if len(parts) == 1:
            runs += [tidy(label) or "1" for label in index]
        else:
            runs += [f"{file}: {tidy(label)}" if label else file for label in index]
    return np.array(run), runs, tuple(known_as)


def _run_labels(roles: Roles) -> list[str]:
    columns = [_labels(roles.sheet, column) for column in roles.run]
    return [", ".join(row) for row in zip(*columns, strict=True)] or [""] * len(roles.sheet.lines)


def _labels(sheet: Sheet, column: Column) -> list[str]:
    labels = list(column.texts())
    if not column.unread.any() and np.fmax.reduce(np.abs(column.numbers)) < 1e15:
        # 1 and 1.0 are one run, but 1.1 and 1.10 may be two.
        whole = zip(labels, column.numbers.tolist(), strict=True)
        labels = [f"{x:.0f}" if x.is_integer() else label for label, x in whole]
    if column.has_unit_in_cells:
        labels = [label and f"{label} {column.unit}" for label in labels]
    if not labels[0]:
        raise sheet.error(0, column, "is empty, so the row belongs to no run.")
    if "" in labels:
        sheet.notes.append(f"Took an empty {quoted(column.label)} to repeat the one above it.")
        for row, label in enumerate(labels):
            labels[row] = label or labels[row - 1]
    return labels


def _times(
    parts: Sequence[Roles], run: Indices, settings: TableSettings, axis: TimeAxis | None
) -> tuple[Floats, TimeAxis]:
    if settings.step is None:
        sources = [(roles.sheet, roles.time) for roles in parts if roles.time is not None]
        times, axis = read_times(sources, settings, axis)
        return np.concatenate(times), axis
    order = np.argsort(run, kind="stable")
    time = np.empty(len(run))
    time[order] = settings.step * (np.arange(len(run)) - np.searchsorted(run[order], run[order]))
    return time, TimeAxis("t", settings.time_unit or "")


def _has_two_times(time: Floats, run: Indices, runs: int) -> Mask:
    first, last = np.full(runs, np.inf), np.full(runs, -np.inf)
    np.minimum.at(first, run, time)
    np.maximum.at(last, run, time)
    return last > first


def _inputs(
    names: tuple[str, ...],
    time: Floats,
    run: Indices,
    runs: Sequence[str],
    values: Floats,
    settings: TableSettings,
) -> Inputs | None:
    if not names:
        return None
    read = ~np.isnan(values)
    for name, column in zip(names, read.T, strict=True):
        for lacking in np.setdiff1d(np.arange(len(runs)), run[column])[:1]:
            where = f" in the run {quoted(runs[lacking])}" if len(runs) > 1 else ""
            raise InputError(f"The input {quoted(name)} has no value{where}.")
    order = np.lexsort((time, run))
    order = order[read[order].any(axis=1)]
    return Inputs(names, run[order], time[order], values[order], settings.interpolation)


def _sheet_notes(sheets: Sequence[Sheet]) -> list[str]:
    """A note that holds for every sheet stands once."""
    sources: dict[str, list[str]] = {}
    for sheet in sheets:
        for note in dict.fromkeys(sheet.notes):
            sources.setdefault(note, []).append(sheet.source)
    return [
        note if len(found) == len(sheets) else f"{listed(found, 3, 200)}: {note}"
        for note, found in sources.items()
    ]


def _order_notes(time: Floats, run: Indices, values: Floats) -> list[str]:
    by_run, order = np.argsort(run, kind="stable"), np.lexsort((time, run))
    unsorted = bool((by_run != order).any())
    repeats = 0
    for column in values[order].T:
        rows = order[~np.isnan(column)]
        same = (np.diff(time[rows]) == 0) & (np.diff(run[rows]) == 0)
        repeats = max(repeats, int(same.sum()))
    notes = ["Sorted the rows by time."] if unsorted else []
    if repeats:
        notes.append(
            f"Kept {counted(repeats, 'repeated reading')} at a time already read. If these are "
            "separate runs, name the column that tells them apart with run=NAME."
        )
    return notes


def _value_notes(names: Sequence[str], table: Floats) -> list[str]:
    notes = []
    for name, column in zip(names, table.T, strict=True):
        if np.isnan(column).all():
            notes.append(f"{quoted(name)} has no values, so it is a hidden state.")
        for mark in np.intersect1d(column, _as_stored(_SENTINELS)):
            others = column[(column != mark) & ~np.isnan(column)]
            if len(others) and np.abs(others).max() < abs(mark) / 2:
                notes.append(
                    f"{quoted(name)} holds {mark:g}, far from its other values. If that marks a "
                    f"missing value, set table.missing=[{mark:g}]."
                )
    return notes
