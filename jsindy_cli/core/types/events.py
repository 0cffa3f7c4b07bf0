"""When a model's events and switches happen in each run, for fits and simulations alike."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jsindy_cli.common import limits
from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.core.types.constants import constants, first_columns, lags
from jsindy_cli.core.types.inputs import Inputs
from jsindy_cli.core.types.switches import crossings, most_crossings
from jsindy_cli.equations.model import ModelSpec, columns_of
from jsindy_cli.equations.structure import Event


class Jumps(NamedTuple):
    """At `time` the state becomes `keep * state + add`."""

    time: Floats  # (events,)
    keep: Floats  # (events, size)
    add: Floats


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
        self._size = len(spec.states) * spec.order
        # For each event: its rows' times or the number of each repeat, and the columns it reads.
        self._slots = []
        for event in spec.structure.events:
            if event.at is None:
                self._slots.append(_rows(records, columns_of(event, spec), len(spans)))
            else:
                repeats = np.arange(_repeats(event, spans))[:, None] + np.zeros(len(spans))
                self._slots.append((repeats, firsts[:, None] + 0 * repeats))
        limits.EVENTS.check(sum(len(slots) for slots, _ in self._slots), "The model")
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
        events = sum(len(slots) for slots, _ in self._slots) * (1 + len(self._corners))
        return events + sum(map(len, self._corners)) + most_crossings(self.spec)

    def _happenings(
        self, run: Indices, parameters: Floats, state: Floats
    ) -> Iterator[tuple[Floats, Floats, Floats]]:
        """For each event: its times, the columns that it reads, and its amounts."""
        for event, (slots, columns) in zip(self.spec.structure.events, self._slots, strict=True):
            time, read = slots[:, run], columns[..., run]
            values = constants(
                self.spec, event.expressions, parameters[:, None], state[:, None], read
            )
            changes = len(event.replaced) + len(event.added)
            if event.at is not None:
                time = values[changes] + time * (0.0 if event.every is None else values[-1])
            # A run whose column is empty has no such event.
            absent = np.isnan(read[columns_of(event, self.spec)]).any(axis=0) | np.isnan(time)
            yield np.where(absent, np.inf, time), read, values[:changes]

    def of_run(self, run: int, parameters: Floats, state: Floats) -> Jumps:
        """Sorted by time."""
        parts = [(np.zeros(0), *np.zeros((2, 0, len(state))))]
        found = self._happenings(np.array([run]), parameters[:, None], state[:, None])
        for event, (time, _, amounts) in zip(self.spec.structure.events, found, strict=True):
            keep, add = np.ones((len(time), len(state))), np.zeros((len(time), len(state)))
            keep[:, [place for place, _ in event.replaced]] = 0.0
            for (place, _), amount in zip((*event.replaced, *event.added), amounts, strict=True):
                add[:, place] += amount[:, 0]
            parts.append((time[:, 0], keep, add))
        time, keep, add = (np.concatenate(part) for part in zip(*parts, strict=True))
        order = np.argsort(time, kind="stable")[: np.isfinite(time).sum()]
        return Jumps(time[order], keep[order], add[order])

    def stops(self, run: Indices, parameters: Floats, state: Floats) -> tuple[Indices, Floats]:
        """Every time that no step may cross: an event, a switch, or a corner of a delayed variable.

        Each lane has a `run`, parameters and a first state, on the last axis. Returns the lane of
        each stop, and its row: the time, the kind, the delay that it follows by or -1, the repeat,
        and the columns. The kinds are the events, then the switches, and one for all else. Rows are
        sorted by lane and then time, and one at infinity ends each lane.
        """
        spec, (first, last) = self.spec, self.spans[run].T
        blank, tiny = np.zeros((len(spec.structure.columns), 1, 1)), time_tolerance(first, last)

        def rows(time: Floats, kind: int, delay: int = -1, read: Floats = blank) -> Floats:
            parts: tuple[Any, ...] = time, kind, delay, np.arange(len(time))[:, None], *read
            return np.stack(np.broadcast_arrays(*parts), axis=-1)

        events = [
            (np.where(time < first - tiny, np.inf, time), read)
            for time, read, _ in self._happenings(run, parameters, state)
        ]
        parts = [rows(time, kind, -1, read) for kind, (time, read) in enumerate(events)]
        switches = crossings(spec, parameters, state, self.spans[run].T)
        parts += [rows(time, kind) for kind, time in enumerate(switches, len(events))]
        other, delays = len(parts), zip(spec.structure.delays, self._corners, strict=True)
        for k, ((delay, corners), lag) in enumerate(
            zip(delays, lags(spec, parameters), strict=True)
        ):
            parts.append(rows(corners[:, run] + lag, other, k))
            for kind, (time, read) in enumerate(events if delay.variable < self._size else ()):
                parts.append(rows(time + lag, kind, k, read))
        table = np.concatenate([*parts, rows(np.full((1, len(run)), np.inf), other)]).swapaxes(0, 1)
        time = table[..., 0]
        lane, place = np.nonzero((time <= (last + tiny)[:, None]) | _is_last(time))
        order = np.lexsort((time[lane, place], lane))
        lane, table = lane[order], table[lane[order], place[order]]
        # Delayed corners that coincide are one, or the change in the rates would count for each.
        is_delayed = table[:, 2] >= 0
        repeated = np.append(False, (np.diff(table[:, 0]) <= tiny[lane[1:]]) & is_delayed[:-1])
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
