"""What a model states beside its equations, as rows of a least-squares problem on any basis."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.core.types.constants import guessed, lags, reading_columns
from jsindy_cli.core.types.entry_rows import guessed_stops, jump_rows, range_rows, restart_rows
from jsindy_cli.core.types.firings import possible_firings
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.path import whole_drive
from jsindy_cli.core.types.sensors import at_its_own_time, nonlinear_sensors
from jsindy_cli.core.types.trajectory import Trajectory
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.model import ModelSpec, columns_in, parameter, variable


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
    restarts: list[Floats]  # for each run: the times near which a condition may become true
    past: Trajectory | None  # what a sensor reads of earlier times than that of its row

    @classmethod
    def of(
        cls, observations: Observations, spec: ModelSpec, past: Trajectory | None = None
    ) -> "StatedRows":
        """Events happen, and delayed sensors read, at the times that `spec.guess` gives."""
        sensors, time, read = _readings(observations, spec, past)
        by_channel = np.zeros(len(observations.channels), int)
        by_channel[list(sensors)] = 1 + np.arange(len(sensors))
        reading = np.flatnonzero(by_channel[observations.channel] | (observations.sides != 0))
        channel, firings = observations.channel[reading], _restarts(observations, spec)
        rows = [
            *jump_rows(observations, spec),
            *restart_rows(spec, firings),
            *range_rows(observations, spec),
        ]
        formulas = [sympy.S.Zero, *sensors.values()]
        formulas += dict.fromkeys(row.formula for row in rows if row.formula != 0)

        def stacked(read: Any, name: str, kind: type = float) -> Any:
            stated: Any = np.array([getattr(row, name) for row in rows], kind)
            return np.append(np.full(len(reading), read, kind), stated)

        entry = stacked(-1, "entry", int)
        own = 1.0 * (entry[:, None] == np.arange(spec.size))
        after = own.copy()
        after[: len(reading), : len(spec.states)] = observations.matrix[channel]
        columns = np.zeros((len(entry), max([len(read), *(len(row.columns) for row in rows)])))
        columns[: len(reading), : len(read)] = read[:, reading].T
        for values, row in zip(columns[len(reading) :], rows, strict=True):
            values[: len(row.columns)] = row.columns
        return cls(
            observations,
            spec,
            tuple(formulas),
            run=stacked(observations.run[reading], "run", int),
            time=stacked(time[reading], "time"),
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
            restarts=[np.array(list(each)) for each in firings],
            past=past,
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
        """(rows, inputs + 1). A reading has that of its own time, whenever it sees the state."""
        rows, spec, order = self.observations, self.spec, np.argsort(self.run, kind="stable")
        time = np.where(self.reading >= 0, rows.time[self.reading], self.time)[order]
        drive = whole_drive(spec, guessed(spec), self.past, rows, time, self.run[order])
        return drive[np.argsort(order)]

    @property
    def is_jump(self) -> Mask:
        return np.asarray((self.entry >= 0) & (self.time > self.observations.spans[self.run, 0]))

    @cached_property
    def stops(self) -> list[Floats]:
        """From the start of any history on, since a delay carries its events into the run."""
        rows, spans = self.observations, self.observations.spans.copy()
        if rows.history is not None:
            spans[:, 0] = [rows.history.span(run)[0] for run in range(len(spans))]
        return guessed_stops(rows, self.spec, spans)

    @property
    def breaks_a_run(self) -> bool:
        return bool(self.is_jump.any() or any(map(len, self.restarts)))

    def jumps(self, run: int) -> Floats:
        """The rising times, after the run's start, at which its state may jump."""
        return np.union1d(self.time[self.is_jump & (self.run == run)], self.restarts[run])

    def misses(self, parameters: Floats, after: Floats, before: Floats) -> Floats:
        """The left side less the target, from z at each row's time, as (rows, entries)."""
        variables = np.hstack([after, self.drive])
        values = self.field.evaluate(self.formulas, variables, [*parameters, *self.columns.T])
        linear = (self.after * after - self.before * before).sum(axis=1)
        return np.asarray(linear + values[np.arange(len(self)), self.formula] - self.target)


def _restarts(rows: Observations, spec: ModelSpec) -> list[dict[float, list[int]]]:
    """The possible firings, and with no event the times at which a delayed state meets their jumps.
    Each is moved by a little, or it could fall within rounding of another jump."""
    if not any(firings := possible_firings(rows, spec)):
        return firings
    gaps, is_state = np.diff(rows.time), [d.variable < spec.size for d in spec.structure.delays]
    shifts = np.unique(np.append(0.0, lags(spec, guessed(spec))[is_state]))
    shifts += gaps[gaps > 0].min() / 100 * np.arange(1, len(shifts) + 1)
    return [
        {
            time + shift: [] if k else events
            for time, events in own.items()
            for k, shift in enumerate(shifts)
            if time + shift < end
        }
        for own, end in zip(firings, rows.spans[:, 1], strict=True)
    ]


def _readings(
    rows: Observations, spec: ModelSpec, past: Trajectory | None
) -> tuple[dict[int, sympy.Expr], Floats, Floats]:
    """The formulas of the nonlinear sensors; the time at which each row sees the state; and the
    columns of those formulas, as (columns, rows).

    A delayed sensor is placed at its guessed delay, and follows another along the `past`'s tangent.
    """
    sensors, time = nonlinear_sensors(rows, spec), rows.time.copy()
    has_columns = bool(sensors) and bool(columns_in(spec, *sensors.values()))
    columns = list(np.nan_to_num(reading_columns(rows))) if has_columns else []
    for channel, sensor in sensors.items():
        sensors[channel], delay = at_its_own_time(spec, sensor)
        if delay is None:
            continue
        lag, own, first = (
            lags(spec, guessed(spec))[delay],
            rows.channel == channel,
            rows.spans[rows.run, 0],
        )
        time[own] = np.maximum(time - lag, first)[own]
        if (formula := spec.structure.delays[delay].lag).free_symbols:
            moves = {}
            for j in (j for j in range(spec.moving) if sensors[channel].has(variable(j))):
                order, state = divmod(j, len(spec.states))
                slope = (time > first) * (
                    past(time, order + 1, rows.run)[:, state] if past else 0.0
                )
                offset, by_lag = (
                    parameter(len(spec.parameters) + len(columns) + k) for k in (0, 1)
                )
                moves[variable(j)] = variable(j) + offset - by_lag * formula
                columns += [slope * lag, slope]
            sensors[channel] = sensors[channel].xreplace(moves)
    return sensors, time, np.reshape(columns, (-1, len(time)))
