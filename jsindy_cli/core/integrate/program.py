"""Many solutions and their tangents, in one compiled loop.

One solution is a plain function of its start and its numbers, and `jax.jvp` gives its tangents. A
stop whose time depends on those ends one step and begins the next, so the lengths of the two carry
the change in the rates there. Diffrax takes several times as long to compile for this.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import sympy
from jax import Array, lax
from jax.lax import stop_gradient

from jsindy_cli.compiled.kernel import Kernel
from jsindy_cli.core.integrate.equations import Changes, CompiledModel
from jsindy_cli.core.integrate.past import Past, on_curve
from jsindy_cli.core.integrate.steps import Position, attempt
from jsindy_cli.core.linalg.band import take

TANGENTS = 8  # of a job: two vectors of most processors. More unknowns take further jobs
STEPS_KEPT = 8  # the capacity over the steps that a delay may span, and over the stops of a call
_DIVERGED = 1e6  # times its spread, that a state has moved
# A delay that is under this share of a solution's length no longer bounds its steps.
_SHORTEST_DELAY = 1 / 2000


class Grid(NamedTuple):
    """The points that solutions pass, sorted by run and then time, and padded to a capacity."""

    time: Any
    output: Any  # the row of `outputs` that is read there, or -1
    inputs: Any  # (points, powers, inputs): polynomials in the time since the point
    outputs: Any  # the weights of each entry of the state, and of each sensor
    curves: Any  # of the delayed variables, for `on_curve`


class Job(NamedTuple):
    """One solution, from the point `first` up to `end`, with one set of tangents."""

    first: Any
    end: Any
    stop: Any  # the first of the table's that it meets
    opens: Any  # whether it begins a run, so that `initial` holds
    steps: Any  # that it may take
    tiny: Any  # times that differ by less are the same
    start: Any
    spreads: Any  # of each variable
    parameters: Any
    columns: Any  # of the data, as `initial` reads them
    curves: Any  # (delays, 2): the rows of each one's curve. None of a state's: its start held
    coefficients: Any  # of the terms in use
    seeds: Any  # (TANGENTS,), or none at all: places in the start and the parameters, or -1
    probes: Any  # (TANGENTS, 1 + degree): terms as in `Call.terms`, for the other tangents


class Call(NamedTuple):
    jobs: Job
    count: Any
    terms: Any  # (slots, 1 + degree): the equation and the factors of each term in use
    used: Any
    stops: Any  # rows of a time, a kind, a delay that it follows by or -1, a repeat, and columns
    tolerance: Any


class _Solution:
    """Time counts from the job's first point. `probed` is zero, and multiplies the probes."""

    def __init__(
        self, model: CompiledModel, grid: Grid, call: Call, job: Job, unknowns: Array, probed: Array
    ) -> None:
        self.model, self.grid, self.call, self.job, self.probed = model, grid, call, job, probed
        self.begin, size = take(grid.time, job.first), len(job.start)
        self.span = take(grid.time, job.end - 1) - self.begin
        self.own, self.parameters = unknowns[model.moving : size], unknowns[size:]
        self.start = unknowns[: model.moving]
        if model.initial:
            keep, add = self._changes([(model.initial, ())], 0, job.columns)
            self.start = jnp.where(job.opens > 0, keep * self.start + add, self.start)
        self.lags = jnp.maximum(self._constants([lag for _, lag in model.delays], job.columns), 0.0)

    def _evaluate(self, expressions: Any, variables: Array, columns: Array, *last: Any) -> Array:
        parameters = [*self.parameters, *columns, *self.job.spreads, *(last or (0.0, 0.0))]
        return jnp.asarray(
            self.model.field.evaluate(tuple(expressions), variables, parameters, jnp)
        )

    def _constants(
        self, expressions: Any, columns: Array, time: Any = 0.0, repeat: Any = 0.0
    ) -> Array:
        still, inputs = jnp.zeros(self.model.moving), jnp.zeros(self.model.field.inputs)
        variables = jnp.concatenate([still, self.own, inputs, jnp.reshape(time, 1)])
        return self._evaluate(expressions, variables, columns, 0.0, repeat)

    def _changes(
        self, changes: list[tuple[Changes, Changes]], kind: Any, columns: Array
    ) -> tuple[Array, Array]:
        """The factor and the shift of the state, by one `kind` of what is replaced and added."""
        keep = np.ones((len(changes), self.model.moving))
        amounts: dict[tuple[int, int], sympy.Expr] = {}
        for row, (replaced, added) in enumerate(changes):
            keep[row, [place for place, _ in replaced]] = 0.0
            for place, amount in (*replaced, *added):
                amounts[row, place] = amounts.get((row, place), sympy.S.Zero) + amount
        add = self._looked_up(amounts, keep.shape, kind, columns)
        return take(jnp.asarray(keep), kind), add

    def _looked_up(
        self, table: dict[tuple[int, int], sympy.Expr], shape: Any, row: Any, *known: Any
    ) -> Array:
        """One row of a sparse table of formulas. Its numbers are data, so they compile at once."""
        formulas = [each for each in dict.fromkeys(table.values()) if each.free_symbols]
        numbers, which = np.zeros(shape), np.full(shape, -1)
        for place, each in table.items():
            if each.free_symbols:
                which[place] = formulas.index(each)
            else:
                numbers[place] = float(each)
        numbers, which = take((jnp.asarray(numbers), jnp.asarray(which)), row)
        chosen = which[:, None] == jnp.arange(len(formulas))
        return numbers + jnp.where(chosen, self._constants(formulas, *known), 0.0).sum(axis=1)

    def _stop(self, row: Array) -> tuple[Array, Array, Array]:
        """What has the tangents of a stop's time; and the factor and the shift of the state."""
        (time, kind, delay, repeat), stops = row[:4], self.model.stops
        lag = jnp.where(jnp.arange(len(self.lags)) == delay, self.lags, 0.0).sum()
        times, kind = {(k, 0): stop[0] for k, stop in enumerate(stops)}, kind.astype(int)
        known = row[4:], stop_gradient(time - lag), repeat
        source = self._looked_up(times, (len(stops), 1), kind, *known)[0]
        keep, add = self._changes([stop[1:] for stop in stops], kind, row[4:])
        return source + lag, jnp.where(delay < 0, keep, 1.0), jnp.where(delay < 0, add, 0.0)

    def _inputs(self, point: Array, time: Array) -> Array:
        first, powers = take((self.grid.time, self.grid.inputs), point)
        since, inputs = time - (first - self.begin), powers[-1]
        for coefficient in powers[-2::-1] if inputs.size else ():
            inputs = inputs * since + coefficient
        return jnp.asarray(inputs)

    def _delayed(self, past: Past, time: Array, between: Array) -> list[Array]:
        """At a stop, on the side of it that lies towards `between`."""
        side, values, states = 4 * self.job.tiny * jnp.sign(stop_gradient(between - time)), [], 0
        for (index, _), lag, pieces in zip(
            self.model.delays, self.lags, self.job.curves, strict=True
        ):
            value = on_curve(self.grid.curves, pieces, self.begin + time - lag, side)
            if index < self.model.moving:
                value = jnp.where(pieces[1] > pieces[0], value, self.start[index])
                is_own = (time - lag + side >= 0) & (past.count > 0)
                value = jnp.where(is_own, past.value(states, time - lag, side), value)
                states += 1
            values.append(value[None])
        return values

    def _rates(self, point: Array, past: Past, between: Array, state: Array, time: Array) -> Array:
        field, call, job = self.model.field, self.call, self.job
        drive = self._inputs(point, time), *self._delayed(past, time, between)
        variables = jnp.concatenate([state, self.own, *drive, (self.begin + time)[None]])
        stated = self._evaluate(
            (*field.known, *field.typed), variables, job.columns, self.begin + between, 0.0
        )
        highest, rows = stated[: field.states], jnp.arange(field.states)
        if field.terms:
            entries = jnp.concatenate([variables, jnp.ones(1), stated[field.states :]])

            def add_term(slot: Array, highest: Array) -> Array:
                (equation, *factors), value = take((call.terms, job.coefficients), slot)
                for factor in factors:
                    value *= take(entries, factor)
                return highest + jnp.where(rows == equation, value, 0.0)

            highest = lax.fori_loop(0, call.used, add_term, highest)
            chosen = stop_gradient(entries).at[job.probes[:, 1:]].get(mode="promise_in_bounds")
            values = chosen.prod(axis=1)
            acts = (rows[:, None] == job.probes[:, 0]) & jnp.isfinite(values)
            highest += (jnp.where(acts, values, 0.0) * self.probed).sum(axis=1)
        return jnp.concatenate([state[field.states :], highest])[: self.model.moving]

    def _reading(self, point: Array, at: Position) -> Array:
        values = [at.state, self.own]
        if self.model.sensors:
            drive = take(self.grid.inputs, point)[0], jnp.zeros(len(self.model.delays))
            variables = jnp.concatenate([*values, *drive, take(self.grid.time, point)[None]])
            values.append(self._evaluate(self.model.sensors, variables, self.job.columns))
        weights = take(self.grid.outputs, jnp.maximum(take(self.grid.output, point), 0))
        return jnp.where(weights != 0, weights * jnp.concatenate(values), 0.0).sum()

    def _advance(
        self, carry: tuple[Any, ...], point: Array, target: Array, between: Array
    ) -> tuple[Any, ...]:
        """One step on the way to `target`. A solution that cannot go on turns NaN."""
        at, past, steps, _ = carry
        entries, spread = self.model.delayed_states, self.job.spreads[: self.model.moving]
        if entries:
            # A step reaches only as far as its delayed states are known.
            is_state = jnp.array([index < self.model.moving for index, _ in self.model.delays])
            shortest = stop_gradient(jnp.where(is_state, self.lags, jnp.inf)).min() / 1.05
            longest = jnp.maximum(shortest, _SHORTEST_DELAY * self.span)
            at = at._replace(step=jnp.minimum(at.step, longest))
        rates = partial(self._rates, jnp.maximum(point - 1, self.job.first), past, between)
        step = attempt(rates, at, target, spread, self.call.tolerance, bool(entries))
        past = past.extended(at, step, entries, self.job.tiny) if entries else past
        at = step.position
        alive = (jnp.abs(at.state - self.start) / spread).sum() < _DIVERGED
        alive &= (steps < self.job.steps) & (at.step > 1e-14 * at.time)
        at = at._replace(state=jnp.where(alive, at.state, jnp.nan))
        return at, past, steps + 1, alive & ~step.arrived

    def _visit(self, carry: tuple[Any, ...]) -> tuple[Any, ...]:
        """On to the next stop or point. A stop at a point's time comes first."""
        point, stop, since, stopped, at, past, steps, (results, place) = carry
        target = take(self.grid.time, point) - self.begin
        between, is_stop = target, jnp.array(False)
        if self.model.stops:
            row = take(self.call.stops, stop)
            is_stop = row[0] - self.begin <= target + self.job.tiny
            between = (since + jnp.minimum(row[0] - self.begin, 2 * self.span)) / 2
            time, keep, add = self._stop(row)
            reached = jnp.clip(row[0] - self.begin, stop_gradient(at.time), target)
            since = jnp.where(is_stop, reached, since)
            target = jnp.where(is_stop, reached + (time - stop_gradient(time)), target)
        # Beside a stop, even a step of no length has a tangent.
        going = ((at.time < target) | is_stop | stopped) & ~jnp.isnan(at.state[0])
        advance = partial(self._advance, point=point, target=target, between=between)
        at, past, steps, _ = lax.while_loop(lambda c: c[-1], advance, (at, past, steps, going))
        if self.model.stops:
            at = at._replace(state=jnp.where(is_stop, keep * at.state + add, at.state))
        results = lax.dynamic_update_index_in_dim(results, self._reading(point, at), place, 0)
        place += ~is_stop & (take(self.grid.output, point) >= 0)
        return point + ~is_stop, stop + is_stop, since, is_stop, at, past, steps, (results, place)

    def solve(self, results: Array, ring: Array, place: Array) -> tuple[Any, Any]:
        """The two buffers, with the readings from `place` on; the next place, and the steps."""
        job, zero, none = self.job, jnp.zeros(()), jnp.zeros((), int)
        at = Position(zero, self.start, self.span + job.tiny, none)
        first = job.first, job.stop, zero, none > 0, at, Past(ring, none), none, (results, place)
        *_, past, steps, (results, place) = lax.while_loop(
            lambda carry: carry[0] < job.end, self._visit, first
        )
        return (results, past.steps), (place, steps)


@Kernel
def solve_jobs(model: CompiledModel, grid: Grid, call: Call) -> tuple[Array, Array, Array]:
    """The jobs' readings end to end, their tangents as (seeds, readings), and the steps."""
    width = call.jobs.seeds.shape[1]

    def run(index: Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
        buffers, tangents, place, steps = carry
        job = take(call.jobs, index)
        unknowns = jnp.concatenate([job.start, job.parameters])

        def solve(unknowns: Array, probed: Array, buffers: tuple[Array, Array]) -> tuple[Any, Any]:
            return _Solution(model, grid, call, job, unknowns, probed).solve(*buffers, place)

        def along(*direction: Any) -> Any:
            return jax.jvp(solve, (unknowns, jnp.zeros(width), buffers), direction, has_aux=True)

        if width:
            seeds = 1.0 * (job.seeds[:, None] == jnp.arange(len(unknowns)))
            buffers, tangents, (place, taken) = jax.vmap(along, out_axes=(None, 0, None))(
                seeds, jnp.eye(width), tangents
            )
        else:
            buffers, (place, taken) = solve(unknowns, jnp.zeros(0), buffers)
        return buffers, tangents, place, steps + taken

    capacity, delayed = len(grid.time), len(model.delayed_states)
    shapes = (capacity,), (capacity // STEPS_KEPT if delayed else 0, 2 + 4 * delayed)
    buffers = tuple(jnp.zeros(shape) for shape in shapes)
    tangents = tuple(jnp.zeros((width, *shape)) for shape in shapes)
    none = jnp.zeros((), int)
    buffers, tangents, _, steps = lax.fori_loop(0, call.count, run, (buffers, tangents, none, none))
    return buffers[0], tangents[0], steps
