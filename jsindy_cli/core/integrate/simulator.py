"""A spec's models, run over stretches of a record in batches, with their derivatives."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
import sympy

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.compiled.padding import fourfold_capacity, padded
from jsindy_cli.compiled.program import own_settings
from jsindy_cli.core.integrate.equations import compiled_model
from jsindy_cli.core.integrate.program import STEPS_KEPT, TANGENTS, Call, Grid, Job, solve_jobs
from jsindy_cli.core.integrate.readings import Readings
from jsindy_cli.core.noise.stated import StatedLikelihood
from jsindy_cli.core.types.constants import first_columns, with_initial
from jsindy_cli.core.types.constraints import Constraints
from jsindy_cli.core.types.events import EventTable, time_tolerance
from jsindy_cli.core.types.inputs import DEGREE
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.path import undelayed
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.model import ModelSpec, parameter

# The least capacities of a call: in points, in jobs and in terms. Each is grown fourfold as needed,
# since every size is compiled. Clearing these takes a fraction of a millisecond.
_POINTS, _JOBS, _TERMS = 32_768, 512, 64
# A solution may take this many steps, and so many more for each point and for each stop, which
# starts a new transient. That is at a tolerance of 1e-4.
_STEPS, _STEPS_PER_POINT, _STEPS_PER_STOP = 600, 6, 40
# Work is counted in seconds of a usual core, so that a result does not depend on the clock: for a
# call with the algebra round it, for a step, and for each of that step's states and terms.
_CALL_WORK, _STEP_WORK, _TERM_WORK = 1.5e-3, 5e-7, 2e-7


class Segments(NamedTuple):
    """Each is solved from a start of its own, and gives `sizes` probes from the one at `opens`.

    One that `opens_a_run` begins with that run, and any other at its first probe.
    """

    opens: Indices
    sizes: Indices
    opens_a_run: Mask


@dataclass(frozen=True, eq=False)
class Probes:
    """Where solutions are read, sorted by run and then time. An output is an entry of the state,
    or after those a channel or a delayed variable. The state comes to rest at any that `rests`."""

    simulator: "Simulator"
    run: Indices
    time: Floats
    output: Indices
    rests: Mask | None = None

    @cached_property
    def points(self) -> tuple[Indices, Floats, Indices]:
        """The runs and times of the grid, and each probe's place in it. A step ends at each run's
        start, at each sample of an input, and at each probe."""
        rows = self.simulator.observations
        run, time = np.arange(len(rows.runs)), rows.spans[:, 0]
        if (inputs := rows.inputs) is not None:
            inside = inputs.time > time[inputs.run]
            inside &= inputs.time < rows.spans[inputs.run, 1]
            run, time = np.append(run, inputs.run[inside]), np.append(time, inputs.time[inside])
        own, more = self.run + 1j * self.time, np.unique(run + 1j * time)
        more = more[own[np.minimum(own.searchsorted(more), len(own) - 1)] != more]
        keys = np.append(more, own)
        order = np.argsort(keys, kind="stable")
        return keys.real[order].astype(int), keys.imag[order], np.flatnonzero(order >= len(more))

    @cached_property
    def grid(self) -> Grid:
        simulator, (run, time, place) = self.simulator, self.points
        inputs, output = simulator.observations.inputs, np.full(len(time), -1)
        output[place] = self.output
        drive: Floats = np.zeros((len(time), DEGREE + 1, 0))
        if inputs is not None:
            times = np.split(time, np.flatnonzero(np.diff(run)) + 1)
            drive = np.concatenate([inputs.taylor(each, k) for k, each in enumerate(times)]).mT
            # Covariates never change, and a polynomial for each would slow every step.
            drive = drive[:, :1] if inputs.are_constant else drive
        rests = np.zeros(len(time), bool)
        if self.rests is not None:
            rests[place] = self.rests & (np.diff(self.run + 1j * self.time, prepend=np.nan) != 0)
        capacity = fourfold_capacity(
            max(len(time), STEPS_KEPT * (simulator.events.most + 1)), _POINTS
        )
        parts = (padded(part, capacity) for part in (time, output, drive))
        rests = padded(rests, capacity)[: capacity * simulator.model.reads_rest]
        with own_settings():
            return Grid._make(
                jax.device_put((*parts, simulator.outputs, rests, simulator.curves[0]))
            )


class Simulator:
    def __init__(self, observations: Observations, spec: ModelSpec) -> None:
        self.observations, self.spec, self.field = observations, spec, Field.of(spec)
        self.size, self.model = self.field.states * self.field.order, compiled_model(spec)
        if observations.rests is not None:
            self.model = replace(self.model, reads_rest=True)
        self.spans = observations.spans
        self.events = EventTable(spec, observations.records, self.spans, observations.inputs)
        self.constraints = Constraints.of(spec)
        self.columns = first_columns(observations.records, len(observations.runs))
        self.candidates = np.append(np.ones(len(spec.parameters), bool), spec.candidates)

    @cached_property
    def readings(self) -> Readings:
        return Readings(self.observations, self.spec)

    @cached_property
    def rows(self) -> Probes:
        """What the `readings` are made of."""
        rows, row = self.observations, self.readings.row
        return Probes(self, rows.run[row], rows.time[row], self.readings.output, rows.at_rest[row])

    @cached_property
    def likelihood(self) -> StatedLikelihood | None:
        is_stated = self.spec.structure.has_likelihood
        return StatedLikelihood(self.observations, self.spec) if is_stated else None

    @cached_property
    def in_solutions(self) -> Mask:
        """The numbers that a solution can depend on."""
        found, held = np.ones(len(self.candidates), bool), self.spec.symbols_in_solutions
        found[: self.field.parameters] = [
            parameter(j) in held for j in range(self.field.parameters)
        ]
        return found

    @cached_property
    def states(self) -> Probes:
        """The whole state at each sample."""
        rows = self.observations
        return self.probes(rows.run[rows.first_rows], rows.time[rows.first_rows], self.size)

    def probes(self, run: Indices, time: Floats, entries: int) -> Probes:
        """Of the first so many `entries` of the state."""
        each = np.tile(np.arange(entries), len(run))
        return Probes(self, np.repeat(run, entries), np.repeat(time, entries), each)

    def opened(self, starts: Floats, numbers: Floats, run: Indices) -> Floats:
        """The first states of runs, as (runs, size), with the model's initial values."""
        parameters = numbers[: self.field.parameters, None]
        return with_initial(self.spec, parameters, starts.T, self.columns[:, run]).T

    def coefficients(self, numbers: np.ndarray) -> np.ndarray:
        """The library's part of `numbers`, as (..., states, terms)."""
        field = self.field
        shape = *numbers.shape[:-1], field.states, len(field.terms)
        return numbers[..., field.parameters :].reshape(shape)

    def run_work(self, unknowns: int) -> float:
        """Of one run over the record, at a step to each sample, with so many derivatives."""
        steps = -(-unknowns // TANGENTS) * self.observations.samples
        return _CALL_WORK + steps * self._step_work(
            min(unknowns, 3 * self.size) * bool(self.field.terms)
        )

    def run(
        self,
        probes: Probes,
        segments: Segments,
        starts: Floats,
        numbers: Floats,
        spread: Floats,
        unknowns: Indices,
        tolerance: float,
        first_events: bool = True,
    ) -> tuple[Floats, float]:
        """(batch, 1 + unknowns, probes): each probe's value, NaN past a divergence, and then its
        derivatives. `starts` is (batch, segments, size), and the `unknowns` are places in a start
        followed by the `numbers`. Also returns the work that it took. Without its `first_events`, a
        run shows its start."""
        named, grid, width = self.field.parameters, probes.grid, TANGENTS
        chunks = max(-(-len(unknowns) // TANGENTS), 1)
        starts = starts[:, segments.sizes > 0]
        segments = Segments._make(part[segments.sizes > 0] for part in segments)
        model, chunk, segment = np.indices((len(starts), chunks, len(segments.opens))).reshape(
            3, -1
        )
        used = np.flatnonzero(numbers[:, named:].any(axis=0))
        slots = min(fourfold_capacity(len(used), _TERMS), numbers.shape[1] - named)
        wanted = np.full(chunks * width, -1)
        wanted[: len(unknowns)] = unknowns
        probed = self._terms[np.maximum(wanted - self.size - named, -1)]

        point_run, time, place = probes.points
        run, end = probes.run[segments.opens], place[segments.opens + segments.sizes - 1] + 1
        first = np.where(segments.opens_a_run, point_run.searchsorted(run), place[segments.opens])
        tiny = time_tolerance(*self.spans.T)[run]
        # A restart is the state just after any event at its time. A run's start is before them.
        since = time[first] + np.where(segments.opens_a_run & first_events, -tiny, tiny)
        stops, stop, last_stop = self._stops(starts, numbers, run, since, time[end - 1] + tiny)
        steps = _STEPS + _STEPS_PER_POINT * (end - first) + _STEPS_PER_STOP * (last_stop - stop)
        steps *= 1 + bool(self.model.triggers or self.model.rounded)
        is_stated = segments.opens_a_run & bool(self.spec.structure.opening)
        is_state = np.array([index < self.size for index, _ in self.model.delays], bool)
        spreads = np.hstack([spread, np.tile(self._drive_spread, (len(spread), 1))])
        jobs = Job(
            first=first[segment],
            end=end[segment],
            stop=stop[model, segment],
            opens=1 * segments.opens_a_run[segment],
            steps=steps[model, segment] * (1e-4 / tolerance) ** 0.3,
            length=np.ptp(self.spans, axis=1)[run][segment],
            tiny=tiny[segment],
            start=starts[model, segment],
            spreads=undelayed(self.spec, spreads)[model],
            parameters=numbers[model, :named],
            columns=self.columns.T[run][segment],
            curves=(self.curves[1][run] * ~np.outer(is_stated, is_state)[..., None])[segment],
            coefficients=padded(numbers[:, named + used].T, slots).T[model],
            seeds=wanted.reshape(chunks, width)[chunk],
            probes=probed.reshape(chunks, width, probed.shape[1])[chunk],
        )
        terms, ends = padded(self._terms[used], slots), np.cumsum(segments.sizes[segment])
        found, done, work = np.empty((1 + width, ends[-1])), 0, 0.0
        room, last_stop = len(grid.time) // STEPS_KEPT, last_stop[model, segment]
        while done < len(ends):
            ahead, before = slice(done, done + _JOBS), ends[done - 1] if done else 0
            low = np.minimum.accumulate(jobs.stop[ahead])
            fits = np.maximum.accumulate(last_stop[ahead]) - low < room
            count = int((fits & (ends[ahead] - before <= len(grid.time))).sum())
            some = Job._make(padded(part[done : done + count], _JOBS) for part in jobs)
            some.stop[:count] -= low[count - 1]
            table = padded(stops[low[count - 1] :][:room], room * bool(self.model.stops))
            counts = np.int64(count), np.int64(len(used))
            call = Call(some, counts[0], terms, counts[1], table, np.float64(tolerance))
            values, tangents, taken = map(np.asarray, solve_jobs(self.model, grid, call))
            done += count
            after = ends[done - 1]
            found[0, before:after] = values[: after - before]
            found[1:, before:after] = tangents[:, : after - before]
            work += _CALL_WORK + int(taken) * self._step_work(len(used)) * (1 + width / 4) / 3
        found = found.reshape(1 + width, len(starts), chunks, -1)
        slopes = (
            found[1:].transpose(1, 2, 0, 3).reshape(len(starts), chunks * width, found.shape[-1])
        )
        return np.concatenate([found[0, :, :1], slopes[:, : len(unknowns)]], axis=1), work

    def _stops(
        self, starts: Floats, numbers: Floats, run: Indices, since: Floats, until: Floats
    ) -> tuple[Floats, Indices, Indices]:
        """The table of each model's stops in each run; and by model and segment, the first row
        after `since` and after `until`. A row at infinity ends each run."""
        if not self.model.stops:
            none = np.zeros(starts.shape[:2], int)
            return np.zeros((0, 4)), none, none
        runs, opening, place = np.unique(run, return_index=True, return_inverse=True)
        model, own = np.indices((len(starts), len(runs))).reshape(2, -1)
        parameters, state = numbers[model, : self.field.parameters].T, starts[model, opening[own]].T
        lane, table = self.events.stops(runs[own], parameters, state)
        keys, lanes = np.empty(len(lane), complex), len(runs) * np.arange(len(starts))[:, None]
        keys.real, keys.imag = lane, table[:, 0]
        first, last = (keys.searchsorted(lanes + place + 1j * time) for time in (since, until))
        return table, first, last

    def _step_work(self, terms: int) -> float:
        return _STEP_WORK + _TERM_WORK * (terms + self._operations)

    @cached_property
    def _operations(self) -> float:
        """In terms' worth."""
        field = self.model.field
        nodes = sum(1 for _ in sympy.preorder_traversal(sympy.Tuple(*field.known, *field.typed)))
        return self.size + self.size**2 / 30 + nodes / 6 + 4 * len(self.model.delays)

    @cached_property
    def _terms(self) -> Indices:
        """Each coefficient's equation and factors, and last a row that acts in no equation."""
        table = self.field.factor_table
        rows = np.column_stack(
            [
                np.repeat(np.arange(self.field.states), len(table)),
                np.tile(table, (self.field.states, 1)),
            ]
        )
        return np.vstack([rows, -np.eye(1, rows.shape[1], dtype=int)])

    @cached_property
    def outputs(self) -> Floats:
        rows, delays = self.observations, len(self.model.delays) * self.model.reads_past
        own = np.eye(self.size + delays)
        channels = np.pad(rows.matrix, ((0, 0), (0, len(own) - len(rows.states))))
        return np.vstack([own[: self.size], channels, own[self.size :]])

    @cached_property
    def curves(self) -> tuple[Floats, Indices]:
        """What is given of the delayed variables, and its rows as (runs, delays, 2)."""
        rows, parts = self.observations, []
        history, count = rows.history, DEGREE + 1
        count = count if history is None else max(count, history.coefficients.shape[1])
        for run, (index, _) in ((r, d) for r in range(len(rows.runs)) for d in self.model.delays):
            time: Floats = np.zeros(0)
            powers: Floats = np.zeros((0, count))
            if rows.inputs is not None and index >= self.size:
                time = rows.inputs.series(run, index - self.size)[0]
                powers = rows.inputs.taylor(time, run, count)[:, index - self.size]
            elif history is not None:
                order, state = divmod(index, self.field.states)
                time = history.start[history.run == run]
                slopes = [history(time, order + k, run)[:, state] for k in range(count)]
                powers = np.transpose(slopes) / np.cumprod(np.maximum(np.arange(count), 1))
            parts.append(np.column_stack([time, powers]))
        table = np.vstack([np.zeros((0, 1 + count)), *parts])
        edges = np.cumsum([0, *map(len, parts)])
        pieces = np.column_stack([edges[:-1], edges[1:]]).reshape(
            len(rows.runs), len(self.model.delays), 2
        )
        return padded(
            table, fourfold_capacity(len(table), _POINTS // STEPS_KEPT) * bool(parts)
        ), pieces

    @cached_property
    def _drive_spread(self) -> Floats:
        inputs = self.observations.inputs
        spreads = [] if inputs is None else np.nanstd(inputs.values, axis=0)
        return np.append(spreads, self.observations.longest)
