"""Jumps, initial values and the ranges of a run's parameters, as rows on one entry of the state."""

from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np
import sympy

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.types.constants import first_columns, guessed
from jsindy_cli.core.types.constraints import held_ranges
from jsindy_cli.core.types.events import EventTable, time_tolerance
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.equations.model import ModelSpec, parameter, variable

_INITIAL = -1  # in place of an event's index
_UNCHANGED = 1.0, 0, (), 0.0  # the fields of a row after its entry


class EntryRow(NamedTuple):
    """Its fields are those of `StatedRows`. The entry before the row's time counts `keep` times."""

    run: int
    time: float
    entry: int
    keep: float = 0.0
    formula: sympy.Expr = sympy.S.Zero
    columns: tuple[float, ...] = ()
    target: float = 0.0
    side: int = 0
    precision: float = 0.0


def guessed_stops(rows: Observations, spec: ModelSpec, spans: Floats) -> list[Floats]:
    """For each run, its rows of `EventTable.stops` under the guessed parameters."""
    runs = np.arange(len(spans))
    state = np.tile(guessed(spec, spec.states), spec.order)
    lanes = (np.repeat(part[:, None], len(runs), 1) for part in (guessed(spec), state))
    run, stops = EventTable(spec, rows.records, spans).stops(runs, *lanes)
    return [each[:-1] for each in np.split(stops, np.searchsorted(run, runs[1:]))]


def jump_rows(rows: Observations, spec: ModelSpec) -> list[EntryRow]:
    """Each run's initial values, and a row for every entry at each time when any may change."""
    structure, found = spec.structure, []
    if not (structure.events or structure.initial):
        return []
    firsts, size = first_columns(rows.records, len(rows.runs)), spec.size
    for run, stops in enumerate(guessed_stops(rows, spec, rows.spans)):
        samples = rows.time[slice(*np.searchsorted(rows.run, [run, run + 1]))]
        first, tiny = rows.spans[run, 0], time_tolerance(*rows.spans[run])
        groups = [(first, [(_INITIAL, firsts[:, run])])]
        for stop in stops[(stops[:, 1] < len(structure.events)) & (stops[:, 2] < 0)]:
            if (time := stop[0]) > groups[-1][0] + tiny:
                # A reading at an event's time comes after it, whatever the rounding.
                groups.append((min(time, samples[np.searchsorted(samples[:-1], time - tiny)]), []))
            groups[-1][1].append((int(stop[1]), stop[4:]))
        for time, group in groups:
            indices, read = zip(*sorted(group, key=lambda each: each[0]), strict=True)
            values = tuple(np.nan_to_num(list(chain(*read))).tolist())
            changes = _changes(spec, indices, values)
            if time == first:
                found += [EntryRow(run, time, *change) for change in changes if not change[1]]
            elif [change[1:] for change in changes] != [_UNCHANGED] * size:
                found += [EntryRow(run, time, *change) for change in changes]
    return found


def restart_rows(spec: ModelSpec, firings: list[dict[float, list[int]]]) -> list[EntryRow]:
    """What holds across a firing wherever in the gap it falls, if it falls there at all: an entry
    that only events change stays as it is, or takes the value that it is set to."""
    found = []
    is_still = (np.array(spec.known) == 0) & ~spec.candidates.any(axis=1) & (spec.order == 1)
    columns = (0.0,) * len(spec.structure.columns)
    for run, own in enumerate(firings):
        for time, events in own.items():
            for change in _changes(spec, tuple(events), columns * len(events)):
                row = EntryRow(run, time, *change)
                if is_still[row.entry % len(is_still)] and (
                    not row.keep or change[1:] == _UNCHANGED
                ):
                    found.append(row)
    return found


@lru_cache(maxsize=1024)
def _changes(
    spec: ModelSpec, events: tuple[int, ...], columns: tuple[float, ...]
) -> list[tuple[int, float, sympy.Expr, tuple[float, ...], float]]:
    """What `events` do together, as the fields of each entry's row. Each has its own `columns`.

    A row's formula sees only the state after them. An entry whose jump needs more has no row, and
    nor has one that begins at rest: those are left to shooting.
    """
    structure, named = spec.structure, len(spec.parameters)
    size, count = spec.size, len(structure.columns)
    entries = [variable(j) for j in range(size)]
    after = dict(zip(entries, entries, strict=True))
    for place, index in enumerate(events):
        own = {parameter(named + j): parameter(named + place * count + j) for j in range(count)}
        event, own = None if index == _INITIAL else structure.events[index], own | after
        stated = [each for each in structure.initial if each[0] not in structure.steady]
        for entry, amount in stated if event is None else event.replaced:
            after[entries[entry]] = amount.xreplace(own)
        for entry, amount in () if event is None else event.added:
            after[entries[entry]] += amount.xreplace(own)
    changed = [entry for entry in entries if after[entry] != entry]
    slopes = [after[entry].diff(entry) for entry in entries]
    keep = [float(slope) if slope.is_number else 0.0 for slope in slopes]
    add = [
        after[z].xreplace({z: 0}) if s.is_number else after[z]
        for z, s in zip(entries, slopes, strict=True)
    ]
    add = list(map(sympy.sympify, add))
    read = {
        parameter(named + j): sympy.Float(value) if value else sympy.S.Zero
        for j, value in enumerate(columns)
    }
    # An amount that is a mere number needs no formula, and so no program of its own.
    return [
        (j, keep[j], sympy.S.Zero, (), float(value))
        if (value := add[j].xreplace(read)).is_number and value.is_real
        else (j, keep[j], -add[j], columns, 0.0)
        for j in range(size)
        if not add[j].has(*changed)
    ]


def range_rows(rows: Observations, spec: ModelSpec) -> list[EntryRow]:
    """The priors and the bounds of each run's parameters."""
    if not spec.per_run:
        return []
    found = []
    ranges = held_ranges(spec, slice(len(spec.parameters), None))
    for entry, lower, upper, mean, precision in zip(spec.per_run, *ranges, strict=True):
        for run, first in enumerate(rows.spans[:, 0]):
            row = EntryRow(run, first, entry)
            found += [row._replace(target=mean, precision=precision)] * int(precision > 0)
            found += [row._replace(target=lower, side=1)] * int(lower > -np.inf)
            found += [row._replace(target=upper, side=-1)] * int(upper < np.inf)
    return found
