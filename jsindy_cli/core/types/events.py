"""When a model's events and switches happen in each run, for fits and simulations alike."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import sympy

from jsindy_cli.common import limits
from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.core.types.constants import constants, evaluated, first_columns, lags
from jsindy_cli.core.types.inputs import Inputs
from jsindy_cli.core.types.switches import crossings, most_crossings
from jsindy_cli.equations.model import ModelSpec, columns_of, happens_by_row
from jsindy_cli.equations.structure import Event


class Jumps(NamedTuple):
    """At each `time`, one of the model's events happens, and reads these `columns`."""

    time: Floats
    event: Indices
    columns: Floats  # (times, columns)


def jumped(
    spec: ModelSpec, event: int, parameters: Floats, variables: Floats, columns: Floats
) -> Floats:
    """The state after an event. Its amounts are of the `variables` before it, on the last axis."""
    stated, state = spec.structure.events[event], variables[..., : spec.size].copy()
    amounts = evaluated(spec, stated.amounts, parameters, variables, columns)
    state[..., [place for place, _ in stated.replaced]] = 0.0
    np.add.at(state.T, [place for place, _ in (*stated.replaced, *stated.added)], amounts.T)
    return state


def time_tolerance(first: Floats, last: Floats) -> Floats:
    """Times that differ by less are the same, but for rounding."""
    return np.maximum(1e-10 * (last - first), 4 * np.spacing(np.maximum(abs(first), abs(last))))


class EventTable:
    """For runs with these `spans`. Events at the same time keep the order of the file."""

    def __init__(
        self,
        spec: ModelSpec,
        records: Inputs | None,
        spans: Floats,
        inputs: Inputs | None = None,
    ) -> None:
        self.spec, self.spans, firsts = spec, spans, first_columns(records, len(spans))
        self._size = spec.size
        # For each time that an event may happen: that of its row, its repeat, and its columns.
        self._slots = []
        for event in spec.structure.events:
            time: Floats = np.zeros((int(event.when is None), len(spans)))
            read = firsts[:, None]
            if happens_by_row(event, spec):
                time, read = _rows(records, columns_of(event, spec), len(spans))
            count = _repeats(event, spans)
            limits.EVENTS.check(len(time) * count, "The model")
            row, repeat = np.divmod(np.arange(len(time) * count), count)
            self._slots.append((time[row], repeat[:, None], read[:, row]))
        limits.EVENTS.check(sum(len(slots[0]) for slots in self._slots), "The model")
        # For each delay: where its variable is not smooth, beside events.
        self._corners = [
            spans[None, :, 0]
            if inputs is None or delay.variable < self._size
            else _corners(inputs, delay.variable - self._size, len(spans))
            for delay in spec.structure.delays
        ]

    @property
    def most(self) -> int:
        """How many stops a run can have."""
        events = sum(len(slots[0]) for slots in self._slots) * (1 + len(self._corners))
        return events + sum(map(len, self._corners)) + most_crossings(self.spec)

    def _happenings(
        self, run: Indices, parameters: Floats, state: Floats
    ) -> Iterator[tuple[Floats, Floats, Floats]]:
        """For each event: its times, the columns that it reads, and the number of each repeat."""
        spec, zero = self.spec, sympy.S.Zero
        for event, (rows, repeat, columns) in zip(spec.structure.events, self._slots, strict=True):
            time, read = rows[:, run], columns[..., run]
            if event.at is not None:
                timing = event.at, event.every or zero
                at, every = constants(spec, timing, parameters[:, None], state[:, None], read)
                time = time + at + repeat * every
            # A run whose column is empty has no such event.
            absent = np.isnan(read[columns_of(event, spec)]).any(axis=0) | np.isnan(time)
            yield np.where(absent, np.inf, time), read, repeat

    def of_run(self, run: int, parameters: Floats, state: Floats) -> Jumps:
        """Sorted by time. Those that wait for a condition are not among them."""
        parts: list[Any] = [
            (np.zeros(0), np.zeros(0, int), np.zeros((0, len(self.spec.structure.columns))))
        ]
        found = self._happenings(np.array([run]), parameters[:, None], state[:, None])
        for event, (time, read, _) in enumerate(found):
            parts.append((time[:, 0], np.full(len(time), event), read[..., 0].T))
        whole = Jumps._make(np.concatenate(part) for part in zip(*parts, strict=True))
        order = np.argsort(whole.time, kind="stable")[: np.isfinite(whole.time).sum()]
        return Jumps._make(part[order] for part in whole)

    def stops(self, run: Indices, parameters: Floats, state: Floats) -> tuple[Indices, Floats]:
        """Every time that no step may cross: an event, a switch, or a corner of a delayed variable.

        Each lane has a `run`, parameters and a first state, on the last axis. Returns the lane of
        each stop, and its row: the time, the kind, the delay that it follows by or -1, the repeat,
        and the columns. The kinds are the events, then the switches, and one for all else. Rows are
        sorted by lane and then time, and one at infinity ends each lane.
        """
        spec, (first, last) = self.spec, self.spans[run].T
        blank, tiny = np.zeros((len(spec.structure.columns), 1, 1)), time_tolerance(first, last)

        def rows(time: Floats, kind: int, delay: int, read: Any = blank, repeat: Any = 0) -> Floats:
            parts: tuple[Any, ...] = time, kind, delay, repeat, *read
            return np.stack(np.broadcast_arrays(*parts), axis=-1)

        events = [
            (np.where(time < first - tiny, np.inf, time), *rest)
            for time, *rest in self._happenings(run, parameters, state)
        ]
        parts = [rows(time, kind, -1, *rest) for kind, (time, *rest) in enumerate(events)]
        switches = crossings(spec, parameters, state, self.spans[run].T)
        parts += [rows(time, kind, -1) for kind, time in enumerate(switches, len(events))]
        other, delays = len(parts), zip(spec.structure.delays, self._corners, strict=True)
        for k, ((delay, corners), lag) in enumerate(
            zip(delays, lags(spec, parameters), strict=True)
        ):
            parts.append(rows(corners[:, run] + lag, other, k))
            for kind, (time, *rest) in enumerate(events if delay.variable < self._size else ()):
                parts.append(rows(time + lag, kind, k, *rest))
        table = np.concatenate([*parts, rows(np.full((1, len(run)), np.inf), other, -1)]).swapaxes(
            0, 1
        )
        time = table[..., 0]
        lane, place = np.nonzero((time <= (last + tiny)[:, None]) | _is_last(time))
        order = np.lexsort((time[lane, place], lane))
        lane, table = lane[order], table[lane[order], place[order]]
        # Delayed corners that coincide are one, or the change in the rates would count for each.
        is_delayed = table[:, 2] >= 0
        repeated = np.append(
            False, (table[1:, 0] <= table[:-1, 0] + tiny[lane[1:]]) & is_delayed[:-1]
        )
        kept = ~(repeated & is_delayed)
        return lane[kept], table[kept]


def _is_last(values: Floats) -> Mask:
    return np.arange(values.shape[-1]) == values.shape[-1] - 1


def _corners(inputs: Inputs, column: int, runs: int) -> Floats:
    """(corners, runs), padded with infinity."""
    found = []
    for run in range(runs):
        time, values = inputs.series(run, column)
        steps = time[1:][np.diff(values) != 0]
        found.append({"hold": steps, "linear": time, "smooth": time[[0, -1]]}[inputs.kinds[column]])
    corners = np.full((max(map(len, found)), runs), np.inf)
    for own, time in zip(corners.T, found, strict=True):
        own[: len(time)] = time
    return corners


def _repeats(event: Event, spans: Floats) -> int:
    if event.times is not None:
        return event.times
    assert event.at is not None and event.every is not None
    first = float(event.at) if event.at.is_number else spans[:, 0].min()
    count = int(np.clip((spans[:, 1].max() - first) / float(event.every) + 2, 0, 1e15))
    limits.EVENTS.check(count, "The model", 'Raise "every", or give "times".')
    return count


def _rows(records: Inputs | None, used: list[int], runs: int) -> tuple[Floats, Floats]:
    """The times as (events, runs), and the columns as (columns, events, runs)."""
    assert records is not None
    filled = ~np.isnan(records.values[:, used]).any(axis=1)
    run = records.run[filled]
    rank = np.arange(len(run)) - np.searchsorted(run, run)
    count = int(rank.max(initial=-1)) + 1
    limits.EVENTS.check(count, "The data")
    limits.CELLS.check(count * runs * len(records.names), "The table of events")
    time = np.full((count, runs), np.inf)
    columns = np.full((len(records.names), count, runs), np.nan)
    time[rank, run], columns[:, rank, run] = records.time[filled], records.values[filled].T
    return time, columns
