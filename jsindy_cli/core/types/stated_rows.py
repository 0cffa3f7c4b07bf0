"""What a model states beside its equations, as rows of a least-squares problem on any basis."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import sympy

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.core.types.constants import first_columns, guessed
from jsindy_cli.core.types.constraints import held_ranges
from jsindy_cli.core.types.events import EventTable, time_tolerance
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.sensors import nonlinear_sensors
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.model import ModelSpec, parameter, variable

_INITIAL = -1  # in place of an event's index


class _Row(NamedTuple):
    run: int
    time: float
    entry: int
    keep: float = 0.0
    formula: sympy.Expr = sympy.S.Zero
    columns: tuple[float, ...] = ()
    target: float = 0.0
    side: int = 0
    precision: float = 0.0


@dataclass(frozen=True, eq=False)
class StatedRows:
    """Row n says `after[n] @ z(t+) - before[n] @ z(t-) + formulas[formula[n]] = target[n]`.

    z is the state with its derivatives. A formula holds the variables at t+, the parameters, and
    then `columns[n]`. A row with a `side` says only that the left lies below (-1) or above (1).

    A row is a `reading` by a nonlinear sensor or beyond a detection limit. Or it is of one `entry`
    of z: a jump, an initial value, or the prior or a bound of a run's parameter.
    """

    observations: Observations
    spec: ModelSpec
    formulas: tuple[sympy.Expr, ...]  # the first is zero
    run: Indices
    time: Floats
    reading: Indices  # the row of the observations, or -1
    entry: Indices  # or -1
    after: Floats
    before: Floats
    formula: Indices
    columns: Floats
    target: Floats
    side: Indices
    precision: Floats  # of a prior, and else zero

    @classmethod
    def of(cls, observations: Observations, spec: ModelSpec) -> "StatedRows":
        """Events happen at the times that `spec.guess` gives."""
        size = len(spec.states) * spec.order
        sensors = nonlinear_sensors(observations, spec)
        by_channel = np.zeros(len(observations.channels), int)
        by_channel[list(sensors)] = 1 + np.arange(len(sensors))
        reading = np.flatnonzero(by_channel[observations.channel] | (observations.sides != 0))
        channel = observations.channel[reading]
        rows = [*_jump_rows(observations, spec), *_range_rows(observations, spec)]
        formulas = [sympy.S.Zero, *sensors.values()]
        formulas += dict.fromkeys(row.formula for row in rows if row.formula != 0)

        def stacked(read: Any, name: str, kind: type = float) -> Any:
            stated: Any = np.array([getattr(row, name) for row in rows], kind)
            return np.append(np.full(len(reading), read, kind), stated)

        entry = stacked(-1, "entry", int)
        own = 1.0 * (entry[:, None] == np.arange(size))
        after = own.copy()
        after[: len(reading), : len(spec.states)] = observations.matrix[channel]
        columns = np.zeros((len(entry), max((len(row.columns) for row in rows), default=0)))
        for values, row in zip(columns[len(reading) :], rows, strict=True):
            values[: len(row.columns)] = row.columns
        return cls(
            observations,
            spec,
            tuple(formulas),
            run=stacked(observations.run[reading], "run", int),
            time=stacked(observations.time[reading], "time"),
            reading=np.append(reading, np.full(len(rows), -1)),
            entry=entry,
            after=after,
            before=own * stacked(0.0, "keep")[:, None],
            formula=np.array(
                [*by_channel[channel], *(formulas.index(r.formula) for r in rows)], int
            ),
            columns=columns,
            target=stacked(observations.value[reading], "target"),
            side=stacked(observations.sides[reading], "side", int),
            precision=stacked(0.0, "precision"),
        )

    def __len__(self) -> int:
        return len(self.run)

    @cached_property
    def field(self) -> Field:
        """That which evaluates the `formulas`."""
        field = Field.of(self.spec)
        return replace(field, parameters=field.parameters + self.columns.shape[1])

    @cached_property
    def drive(self) -> Floats:
        """(rows, inputs + 1). No formula holds a delayed variable, so those are left at zero."""
        order = np.argsort(self.run, kind="stable")
        measured = self.observations.drive(self.time[order], self.run[order])
        drive = np.zeros((len(self), self.field.inputs + 1))
        drive[order, : measured.shape[1] - 1], drive[:, -1] = measured[:, :-1], self.time
        return drive

    @property
    def is_jump(self) -> Mask:
        return np.asarray((self.entry >= 0) & (self.time > self.observations.spans[self.run, 0]))

    @cached_property
    def stops(self) -> list[Floats]:
        """From the start of any history on, since a delay carries its events into the run."""
        rows, spans = self.observations, self.observations.spans
        if rows.history is not None:
            spans[:, 0] = [rows.history.span(run)[0] for run in range(len(spans))]
        return _guessed_stops(rows, self.spec, spans)

    def jumps(self, run: int) -> Floats:
        """The rising times, after the run's start, at which its state jumps."""
        return np.unique(self.time[self.is_jump & (self.run == run)])

    def misses(self, parameters: Floats, after: Floats, before: Floats) -> Floats:
        """The left side less the target, from z at each row's time, as (rows, entries)."""
        variables = np.hstack([after, self.drive])
        values = self.field.evaluate(self.formulas, variables, [*parameters, *self.columns.T])
        linear = (self.after * after - self.before * before).sum(axis=1)
        return np.asarray(linear + values[np.arange(len(self)), self.formula] - self.target)


def _guessed_stops(rows: Observations, spec: ModelSpec, spans: Floats) -> list[Floats]:
    """For each run, its rows of `EventTable.stops` under the guessed parameters."""
    runs = np.arange(len(spans))
    state = np.tile(guessed(spec, spec.states), spec.order)
    lanes = (np.repeat(part[:, None], len(runs), 1) for part in (guessed(spec), state))
    run, stops = EventTable(spec, rows.records, spans).stops(runs, *lanes)
    return [each[:-1] for each in np.split(stops, np.searchsorted(run, runs[1:]))]


def _jump_rows(rows: Observations, spec: ModelSpec) -> list[_Row]:
    """Each run's initial values, and a row for every entry at each time when any may change."""
    structure, found = spec.structure, []
    if not (structure.events or structure.initial):
        return []
    firsts, size = first_columns(rows.records, len(rows.runs)), len(spec.states) * spec.order
    for run, stops in enumerate(_guessed_stops(rows, spec, rows.spans)):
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
                found += [_Row(run, time, *change) for change in changes if not change[1]]
            elif [change[1:] for change in changes] != [(1.0, 0, (), 0.0)] * size:
                found += [_Row(run, time, *change) for change in changes]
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
    size, count = len(spec.states) * spec.order, len(structure.columns)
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


def _range_rows(rows: Observations, spec: ModelSpec) -> list[_Row]:
    """The priors and the bounds of each run's parameters."""
    found = []
    ranges = held_ranges(spec, slice(len(spec.parameters), None))
    for entry, lower, upper, mean, precision in zip(spec.per_run, *ranges, strict=True):
        for run, first in enumerate(rows.spans[:, 0]):
            row = _Row(run, first, entry)
            found += [row._replace(target=mean, precision=precision)] * int(precision > 0)
            found += [row._replace(target=lower, side=1)] * int(lower > -np.inf)
            found += [row._replace(target=upper, side=-1)] * int(upper < np.inf)
    return found
