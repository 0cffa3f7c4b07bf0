"""Measurements as rows. Full, missing, alternating and hidden data differ only in their rows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.core.types.inputs import Inputs, Interpolation
from jsindy_cli.core.types.trajectory import Trajectory

__all__ = ["Inputs", "Observations"]

_LEAST_RATIO = 1e-12  # of a prediction to its reading. Less is the integrator's error


@dataclass(frozen=True, eq=False)
class Observations:
    """Row n says `matrix[channel[n]] @ state(time[n], run[n]) = value[n] + noise`.

    A channel is a sensor: a column of the table, with its own noise level and at least one row.
    `states` includes the hidden ones, whose columns of `matrix` are zero. Rows are finite and
    sorted by run and then time; times may repeat, and are in the user's unit. A run has at least
    two distinct times, unless the model gives its start.

    A channel that one of the model's sensors describes may have a row of zeros in `matrix`.
    """

    states: tuple[str, ...]
    channels: tuple[str, ...]
    matrix: Floats
    run: Indices
    time: Floats
    channel: Indices
    value: Floats
    runs: tuple[str, ...] = ("1",)
    inputs: Inputs | None = None
    # (rows,): -1 where the value is only known to lie below `value`, 1 above, and else 0.
    censored: Indices | None = None
    origins: Floats | None = None  # (runs,): when each begins, if that may be before its first row
    records: Inputs | None = None  # the columns that events and initial values use
    history: Trajectory | None = None  # the state before a restart, for a model with delays
    columns: Floats | None = None  # (rows, records): what those hold in each reading's own row
    # (rows,): in proportion to the standard deviation in its channel, or NaN if none is stated.
    relative_sd: Floats | None = None
    logarithmic: tuple[str, ...] = ()  # the channels whose noise is on that scale
    # (runs,): the time that stands for infinity, where readings are of the steady state.
    rests: Floats | None = None

    @classmethod
    def from_columns(
        cls,
        time: Floats,
        values: Floats,
        states: tuple[str, ...],
        *,
        run: Indices | None = None,
        runs: tuple[str, ...] = ("1",),
        channels: tuple[str, ...] | None = None,
        matrix: Floats | None = None,
        inputs: Inputs | None = None,
        censored: Indices | None = None,
        columns: Floats | None = None,
        relative_sd: Floats | None = None,
    ) -> "Observations":
        """Rows from a (times, channels) table in any order, with NaN for a missing value.

        By default column j measures state j. A column with no values is no channel.
        """
        run = np.zeros(len(time), dtype=int) if run is None else run
        matrix = np.eye(values.shape[1], len(states)) if matrix is None else matrix
        names = states[: values.shape[1]] if channels is None else channels
        read = np.flatnonzero(~np.isnan(values).all(axis=0))
        order = np.lexsort((time, run))
        table = values[order][:, read]
        row, channel = np.nonzero(~np.isnan(table))
        return cls(
            states=states,
            channels=tuple(names[j] for j in read),
            matrix=np.asarray(matrix, dtype=float)[read],
            run=run[order][row],
            time=np.asarray(time, dtype=float)[order][row],
            channel=channel,
            value=table[row, channel].astype(float),
            runs=runs,
            inputs=inputs,
            censored=None
            if censored is None or not censored.any()
            else censored[order][:, read][row, channel],
            columns=None if columns is None else columns[order][row],
            relative_sd=None if relative_sd is None else relative_sd[order][:, read][row, channel],
        )

    @cached_property
    def hidden(self) -> Mask:
        """Which states no channel measures."""
        return _read_only(np.asarray(~self.matrix.any(axis=0)))

    @cached_property
    def constant(self) -> Mask:
        """Which channels always read the same."""
        some = np.empty(len(self.channels))
        some[self.channel] = self.value
        differs = np.abs(self.value - some[self.channel]) > 1e-13 * np.abs(self.value)
        return np.asarray(np.bincount(self.channel, differs) == 0)

    @cached_property
    def sides(self) -> Indices:
        """`censored` for every row. A channel that has too few values stands on its limits."""
        if self.censored is None:
            return np.zeros(len(self.value), int)
        enough = np.bincount(self.channel, self.censored == 0) >= 2
        return np.asarray(self.censored * enough[self.channel])

    def spreads(self, weights: Floats | None = None) -> Floats:
        """Each channel's standard deviation. That of a constant one is its size, or else 1."""
        if weights is None or (weights == 1).all():
            return self._spreads.copy()
        return self._spreads_by(weights)

    def _spreads_by(self, weights: Floats) -> Floats:
        counts = np.bincount(self.channel, weights)
        mean = np.bincount(self.channel, weights * self.value) / counts
        squares = np.bincount(self.channel, weights * (self.value - mean[self.channel]) ** 2)
        return np.where(self.constant, np.abs(mean) + (mean == 0), np.sqrt(squares / counts))

    @cached_property
    def _spreads(self) -> Floats:
        return self._spreads_by(np.ones(len(self.value)))

    @cached_property
    def rounding(self) -> Floats:
        """(channels,): the standard deviation that the digits of the readings alone imply."""
        steps = [_resolution(self.value[self.channel == c]) for c in range(len(self.channels))]
        return np.minimum(np.array(steps) / np.sqrt(12), 0.1 * self.spreads())

    def interpolated(self, kinds: tuple[Interpolation, ...]) -> "Observations":
        """With these interpolations, one for each input."""
        if self.inputs is None or kinds in ((), self.inputs.kinds):
            return self
        between = kinds[0] if len(set(kinds)) == 1 else kinds
        return replace(self, inputs=replace(self.inputs, between=between))

    def of_rows(self, kept: Mask) -> "Observations | None":
        """None if that would leave a channel with no row."""
        if len(np.unique(self.channel[kept])) < len(self.channels):
            return None
        return self.taking(kept)

    def taking(self, kept: Mask | Indices) -> "Observations":
        """Those rows, with the same channels and runs."""
        names = "run", "time", "channel", "value", "censored", "columns", "relative_sd"
        present = {name: rows for name in names if (rows := getattr(self, name)) is not None}
        return replace(self, **{name: rows[kept] for name, rows in present.items()})

    def of_runs(self, runs: Indices) -> "Observations | None":
        """Those of some `runs`, in rising order. None if that would leave a channel with no row."""
        some = self.of_rows(np.isin(self.run, runs))
        return some and replace(
            some,
            run=np.searchsorted(runs, some.run),
            runs=tuple(self.runs[run] for run in runs),
            inputs=self.inputs and self.inputs.of_runs(runs),
            origins=None if self.origins is None else self.origins[runs],
            rests=None if self.rests is None else self.rests[runs],
            records=self.records and self.records.of_runs(runs),
            history=self.history and self.history.of_runs(runs),
        )

    def misses(self, predicted: Floats) -> Floats:
        """Each value less its prediction, or zero where both are beyond a detection limit."""
        return self._within_limits(self.value - predicted)

    def deviations(self, predicted: Floats) -> Floats:
        """As `misses`, on the scale of each channel's noise."""
        return self._within_limits(self.on_scale(predicted)[0])

    def on_scale(self, predicted: Floats) -> tuple[Floats, Floats | float]:
        """The residuals, and the factor on the prediction's derivatives. On a logarithmic scale a
        residual is the reading times the logarithm of the ratio, and so keeps the data's unit."""
        if not self.logarithmic:
            return self.value - predicted, 1.0
        with np.errstate(all="ignore"):
            ratio = self.value / np.maximum(predicted, _LEAST_RATIO * self.value)
            residuals = np.where(self.is_logged, self.value * np.log(ratio), self.value - predicted)
        return residuals, np.where(self.is_logged, ratio * (ratio < 0.5 / _LEAST_RATIO), 1.0)

    @cached_property
    def is_logged(self) -> Mask:
        return np.isin(self.channels, self.logarithmic)[self.channel]

    def _within_limits(self, residuals: Floats) -> Floats:
        sides = self.censored
        return residuals if sides is None else np.where(sides * residuals < 0, 0.0, residuals)

    @cached_property
    def stated_shape(self) -> tuple[Floats, Mask]:
        """Each row's variance over that usual in its channel, and the channels that state it."""
        if self.relative_sd is None:
            return np.ones(len(self.value)), np.zeros(len(self.channels), bool)
        logs = np.log(np.nan_to_num(self.relative_sd, nan=1.0))
        usual = self.means(logs)
        is_stated = np.bincount(self.channel, ~np.isnan(self.relative_sd)) > 0
        return np.exp(2 * (logs - usual[self.channel])), is_stated

    @property
    def at_rest(self) -> Mask:
        """The readings of a steady state."""
        return self.time >= (np.inf if self.rests is None else self.rests[self.run])

    def drive(self, time: Floats, run: Indices) -> Floats:
        """(times, inputs + 1): the inputs, and then time itself. `run` is sorted."""
        if self.inputs is None:
            return time[:, None]
        first = np.flatnonzero(np.diff(run, prepend=-1))
        parts = zip(np.split(time, first[1:]), run[first].tolist(), strict=True)
        return np.column_stack([np.concatenate([self.inputs.at(*part) for part in parts]), time])

    @cached_property
    def spans(self) -> Floats:
        """The first and last time of each run, as (runs, 2). One that is read only at its start is
        given the length of the shortest other."""
        edges = np.searchsorted(self.run, np.arange(len(self.runs) + 1))
        first = self.time[edges[:-1]] if self.origins is None else self.origins
        last = self.time[edges[1:] - 1]
        if not (lasts := last > first).all():
            last = np.where(
                lasts, last, first + ((last - first)[lasts].min() if lasts.any() else 1)
            )
        return _read_only(np.stack([first, last], axis=1))

    @cached_property
    def first_rows(self) -> Mask:
        """The rows that open a sample: a distinct time of a run."""
        return _read_only(np.append(True, (np.diff(self.time) != 0) | (np.diff(self.run) != 0)))

    @cached_property
    def sample(self) -> Indices:
        """That of each row, counted through all runs."""
        return _read_only(np.cumsum(self.first_rows) - 1)

    @property
    def sample_in_run(self) -> Indices:
        return self.sample - self.sample[self.run.searchsorted(self.run)]

    @property
    def samples(self) -> int:
        return int(self.first_rows.sum())

    @property
    def longest(self) -> float:
        """The length of the longest run."""
        return float((self.spans[:, 1] - self.spans[:, 0]).max())

    @cached_property
    def counts(self) -> Indices:
        """(channels,): how many rows each has."""
        return _read_only(np.bincount(self.channel))

    def means(self, values: Floats) -> Floats:
        """(channels,): of `values` over the rows of each."""
        return np.bincount(self.channel, values) / self.counts

    def predecessors(self, part: Indices | None = None) -> Indices:
        """The row before each in its channel and its run, or its `part` of a run; or else -1."""
        previous = self._previous
        return previous if part is None else np.where(part[previous] == part, previous, -1)

    @cached_property
    def _previous(self) -> Indices:
        order = np.argsort(self.channel, kind="stable")
        linked = (np.diff(self.channel[order]) == 0) & (np.diff(self.run[order]) == 0)
        previous = np.full(len(order), -1)
        previous[order[1:][linked]] = order[:-1][linked]
        return _read_only(previous)


def _read_only(values: np.ndarray) -> np.ndarray:
    """What is cached is shared by all who ask."""
    values.flags.writeable = False
    return values


def _resolution(values: Floats) -> float:
    """The step of a coarse lattice that holds all `values`, or zero if there is none."""
    gaps = np.diff(np.sort(values))
    least = 1e-4 * gaps.sum()
    gaps = gaps[gaps > 1e-3 * least]
    step = gaps.min() if len(gaps) > 3 else 0.0
    while step > least:
        left = np.abs(gaps - step * np.round(gaps / step))
        if left.max() < 1e-3 * step:
            return float(step)
        step = left[left >= 1e-3 * step].min()
    return 0.0
