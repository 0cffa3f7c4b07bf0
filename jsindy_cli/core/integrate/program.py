"""Many solutions and their tangents, in one compiled loop.

One solution is a plain function of its start and its numbers, and `jax.jvp` gives its tangents. A
stop whose time depends on those ends one step and begins the next, so the lengths of the two carry
the change in the rates there. Diffrax takes several times as long to compile for this.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import sympy
from jax import Array, lax
from jax.lax import stop_gradient

from jsindy_cli.compiled.kernel import Kernel
from jsindy_cli.core.integrate.crossings import Triggers, Watch
from jsindy_cli.core.integrate.equations import CompiledModel
from jsindy_cli.core.integrate.past import Past, on_curve
from jsindy_cli.core.integrate.rest import at_rest
from jsindy_cli.core.integrate.steps import STRETCH, Position, attempt, resolving
from jsindy_cli.core.linalg.band import take
from jsindy_cli.equations.expansion import index_of, is_variable
from jsindy_cli.equations.model import variable
from jsindy_cli.equations.structure import Changes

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
    outputs: Any  # the weights of each entry of the state, and of any delayed variable that is read
    rests: Any  # whether the state comes to rest there. Empty if it does nowhere
    curves: Any  # of the delayed variables, for `on_curve`


class Job(NamedTuple):
    """One solution, from the point `first` up to `end`, with one set of tangents."""

    first: Any
    end: Any
    stop: Any  # the first of the table's that it meets
    opens: Any  # whether it begins a run, so that `initial` holds
    steps: Any  # that it may take
    length: Any  # of its run, by which a state is judged to be at rest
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
        self.lags = jnp.maximum(self._constants([lag for _, lag in model.delays], job.columns), 0.0)
        self.spread, self.steps = job.spreads[: model.moving], jnp.zeros((), int)
        if model.initial:
            variables = self._variables(self.start, job.first, jnp.zeros(()))
            stated = self._changed([(model.initial, ())], 0, variables, job.columns)
            self.start = jnp.where(job.opens > 0, stated, self.start)
        if model.steady:
            unmoved = self.start, self.steps
            self.start, self.steps = lax.cond(job.opens > 0, self._first_rest, lambda: unmoved)

    def _evaluate(
        self, expressions: Any, variables: Array, columns: Array, *last: Any, named: Any = None
    ) -> Array:
        parameters = [
            *(self.parameters if named is None else named),
            *columns,
            *self.job.spreads,
            *(last or (0.0, 0.0)),
        ]
        return jnp.asarray(
            self.model.field.evaluate(tuple(expressions), variables, parameters, jnp)
        )

    def _constants(
        self, expressions: Any, columns: Array, time: Any = 0.0, repeat: Any = 0.0
    ) -> Array:
        still, inputs = jnp.zeros(self.model.moving), jnp.zeros(self.model.field.inputs)
        variables = jnp.concatenate([still, self.own, inputs, jnp.reshape(time, 1)])
        return self._evaluate(expressions, variables, columns, 0.0, repeat)

    def _variables(self, state: Array, point: Array, time: Array, delayed: Any = None) -> Array:
        """With no `delayed` variables given, each has its present value."""
        values = jnp.concatenate([state, self.own, self._inputs(point, time)])
        delayed = delayed or [values[index][None] for index, _ in self.model.delays]
        return jnp.concatenate([values, *delayed, (self.begin + time)[None]])

    def _changed(
        self, changes: list[tuple[Changes, Changes]], kind: Any, variables: Array, columns: Array
    ) -> Array:
        """The state after one `kind` of what is replaced and added."""
        keep = np.ones((len(changes), self.model.moving))
        amounts: dict[tuple[int, int], sympy.Expr] = {}
        for row, (replaced, added) in enumerate(changes):
            keep[row, [place for place, _ in replaced]] = 0.0
            for place, amount in (*replaced, *added):
                amounts[row, place] = amounts.get((row, place), sympy.S.Zero) + amount
        values = partial(self._evaluate, variables=variables, columns=columns)
        add = _looked_up(amounts, keep.shape, kind, values)
        return take(jnp.asarray(keep), kind) * variables[: self.model.moving] + add

    def _jumped(self, point: Array, columns: Array, kind: Any, state: Array, time: Array) -> Array:
        changes = [stop[1:] for stop in self.model.stops]
        return self._changed(changes, kind, self._variables(state, point, time), columns)

    def _stop_time(self, row: Array) -> Array:
        """What has the tangents of that time."""
        (time, kind, delay, repeat), stops = row[:4], self.model.stops
        lag = jnp.where(jnp.arange(len(self.lags)) == delay, self.lags, 0.0).sum()
        times = {(k, 0): stop[0] for k, stop in enumerate(stops)}
        known = {"columns": row[4:], "time": stop_gradient(time - lag), "repeat": repeat}
        values = partial(self._constants, **known)
        return _looked_up(times, (len(stops), 1), kind.astype(int), values)[0] + lag

    def _first_rest(self) -> tuple[Array, Array]:
        """Before the run: time stands at its start, and every switch is as it was until then."""
        model, job, named = self.model, self.job, list(self.parameters)
        values = self._constants([value for _, value in model.before], job.columns)
        moves = np.isin(np.arange(model.moving), model.steady)
        changed = {symbol: value for (symbol, _), value in zip(model.before, values, strict=True)}
        for symbol in (symbol for symbol in changed if not is_variable(symbol)):
            named[index_of(symbol)] = changed[symbol]
        first_delay = model.field.variables - 1 - len(model.delays)
        sources = [
            *range(first_delay),
            *(index for index, _ in model.delays),
            first_delay + len(model.delays),
        ]

        def rates(state: Array, _: Array) -> Array:
            now = self._variables(state, job.first, jnp.zeros(()))
            now = jnp.stack([changed.get(variable(j), now[j]) for j in sources])
            return jnp.where(moves, self._rates_at(now, -4 * job.tiny, named), 0.0)

        return at_rest(rates, self.start, self.spread, job.length, self.call.tolerance, job.steps)

    def _last_rest(self, point: Array, at: Position) -> tuple[Array, Array]:
        """After the run: time goes on, and the inputs stay as they are."""

        def rates(state: Array, since: Array) -> Array:
            variables = self._variables(state, point, at.time)
            return self._rates_at(variables.at[-1].add(since), at.time + since)

        job = self.job
        return at_rest(rates, at.state, self.spread, job.length, self.call.tolerance, job.steps)

    def _inputs(self, point: Array, time: Array) -> Array:
        first, powers = take((self.grid.time, self.grid.inputs), point)
        since, inputs = time - (first - self.begin), powers[-1]
        for coefficient in powers[-2::-1] if inputs.size else ():
            inputs = inputs * since + coefficient
        return jnp.asarray(inputs)

    def _delayed(self, past: Past, time: Array, towards: Array) -> list[Array]:
        """At a jump, on the side of it that lies `towards` that time."""
        side, values, states = 4 * self.job.tiny * jnp.sign(stop_gradient(towards - time)), [], 0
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

    def _until_a_delayed_firing(self, at: Position, past: Past, target: Array) -> Array:
        """The `target`, or any time within the next step at which a delayed state jumps."""
        reach, tiny = jnp.minimum(at.time + STRETCH * at.step, target), self.job.tiny
        for (index, _), lag in zip(self.model.delays, self.lags, strict=True):
            if index < self.model.moving:
                time = past.last_firing(reach - lag) + lag
                target = jnp.where((time > at.time + tiny) & (time < target - tiny), time, target)
        return target

    def _rates(
        self, point: Array, past: Past, between: Array, towards: Array, state: Array, time: Array
    ) -> Array:
        delayed = self._delayed(past, time, towards)
        return self._rates_at(self._variables(state, point, time, delayed), between)

    def _rates_at(self, variables: Array, between: Array, named: Any = None) -> Array:
        field, call, job = self.model.field, self.call, self.job
        formulas = (*field.known, *field.typed)
        stated = self._evaluate(
            formulas, variables, job.columns, self.begin + between, 0.0, named=named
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
        moving = self.model.moving
        return jnp.concatenate([variables[:moving][field.states :], highest])[:moving]

    def _margins(self, point: Array, state: Array, time: Array) -> Array:
        margins = [margin for _, margin in self.model.triggers]
        return self._evaluate(margins, self._variables(state, point, time), self.job.columns)

    def _triggered(self, point: Array, due: Array, state: Array, time: Array) -> Array:
        kind = take(jnp.array([kind for kind, _ in self.model.triggers]), due)
        return self._jumped(point, self.job.columns, kind, state, time)

    def _reading(self, point: Array, at: Position, past: Past) -> Array:
        values = [at.state, self.own]
        if self.model.reads_past:
            values += self._delayed(past, at.time, at.time + self.span)
        weights = take(self.grid.outputs, jnp.maximum(take(self.grid.output, point), 0))
        return jnp.where(weights != 0, weights * jnp.concatenate(values), 0.0).sum()

    def _advance(
        self, carry: tuple[Any, ...], point: Array, target: Array, between: Array
    ) -> tuple[Any, ...]:
        """One step on the way to `target`. A solution that cannot go on turns NaN."""
        at, past, watch, steps, _ = carry
        entries, spread, point = (
            self.model.delayed_states,
            self.spread,
            jnp.maximum(point - 1, self.job.first),
        )
        if entries:
            # A step reaches only as far as its delayed states are known.
            is_state = jnp.array([index < self.model.moving for index, _ in self.model.delays])
            shortest = stop_gradient(jnp.where(is_state, self.lags, jnp.inf)).min() / STRETCH
            longest = jnp.maximum(shortest, _SHORTEST_DELAY * self.span)
            at = at._replace(step=jnp.minimum(at.step, longest))
        end, towards = target, between
        if watch:
            # A branch, or XLA would put off this read of the ring until after a copy of it.
            unwatched = partial(self._until_a_delayed_firing, at, past, target)
            end = lax.cond(watch.due < 0, unwatched, lambda: at.time + watch.length)
            towards = (at.time + end) / 2
        rates = partial(self._rates, point, past, between, towards)
        step = attempt(rates, at, end, spread, self.call.tolerance, bool(entries or watch))
        if self.model.rounded:
            ends = (self._variables(each.state, point, each.time) for each in (at, step.position))
            first, last = (
                self._evaluate(self.model.rounded, end, self.job.columns) for end in ends
            )
            step = resolving(step, at, first, last, self.job.tiny)
        past = (
            past.noting(at, step, entries, watch.fired if watch else at.time) if entries else past
        )
        if watch:
            # These read the new ring. If they read the old one, each step would copy it.
            rates = partial(self._rates, point, past, between, towards)
            margins, jumped = partial(self._margins, point), partial(self._triggered, point)
            step, watch = Triggers(rates, margins, jumped, self.job.tiny).after(at, step, watch)
        if entries:
            past = past._replace(count=past.count + (step.kept & (step.length > self.job.tiny)))
        at = step.position
        alive = (jnp.abs(at.state - self.start) / spread).sum() < _DIVERGED
        alive &= (steps < self.job.steps) & (at.step > 1e-14 * at.time)
        at = at._replace(state=jnp.where(alive, at.state, jnp.nan))
        return at, past, watch, steps + 1, alive & ~(step.arrived & (end == target))

    def _visit(self, carry: tuple[Any, ...]) -> tuple[Any, ...]:
        """On to the next stop or point. A stop at a point's time comes first."""
        point, stop, since, stopped, at, past, watch, steps, (results, place) = carry
        target = take(self.grid.time, point) - self.begin
        between, is_stop = target, jnp.array(False)
        if self.model.stops:
            row = take(self.call.stops, stop)
            is_stop = row[0] - self.begin <= target + self.job.tiny
            between = (since + jnp.minimum(row[0] - self.begin, 2 * self.span)) / 2
            time = self._stop_time(row)
            reached = jnp.clip(row[0] - self.begin, stop_gradient(at.time), target)
            since = jnp.where(is_stop, reached, since)
            target = jnp.where(is_stop, reached + (time - stop_gradient(time)), target)
        # Beside a stop, even a step of no length has a tangent.
        going = ((at.time < target) | is_stop | stopped) & ~jnp.isnan(at.state[0])
        advance = partial(self._advance, point=point, target=target, between=between)
        first = at, past, watch, steps, going
        at, past, watch, steps, _ = lax.while_loop(lambda carry: carry[-1], advance, first)
        if self.model.stops:
            # An event at a sample of an input sees that sample.
            is_there = row[0] >= take(self.grid.time, point) - self.job.tiny
            latest = jnp.maximum(point - 1 + is_there, self.job.first)
            state = self._jumped(latest, row[4:], row[1].astype(int), at.state, at.time)
            at = at._replace(state=jnp.where(is_stop & (row[2] < 0), state, at.state))
        if self.model.reads_rest:
            rests, unmoved = take(self.grid.rests, point) & ~is_stop, (at.state, 0 * steps)
            state, taken = lax.cond(rests, partial(self._last_rest, point, at), lambda: unmoved)
            at, steps = at._replace(state=state), steps + taken
        results = lax.dynamic_update_index_in_dim(results, self._reading(point, at, past), place, 0)
        place += ~is_stop & (take(self.grid.output, point) >= 0)
        progress = point + ~is_stop, stop + is_stop, since, is_stop
        return *progress, at, past, watch, steps, (results, place)

    def solve(self, results: Array, ring: Array, place: Array) -> tuple[Any, Any]:
        """The two buffers, with the readings from `place` on; the next place, and the steps."""
        job, zero, none = self.job, jnp.zeros(()), jnp.zeros((), int)
        at = Position(zero, self.start, self.span + job.tiny, none)
        watch = None
        if self.model.triggers:
            margins = stop_gradient(self._margins(job.first, self.start, zero))
            watch = Watch(margins, none - 1, zero, zero, zero - jnp.inf)
        progress = job.first, job.stop, zero, none > 0
        first = *progress, at, Past(ring, none), watch, none, (results, place)
        *_, past, _, steps, (results, place) = lax.while_loop(
            lambda carry: carry[0] < job.end, self._visit, first
        )
        return (results, past.steps), (place, steps + self.steps)


def _looked_up(
    table: dict[tuple[int, int], sympy.Expr], shape: Any, row: Any, values: Callable[[Any], Array]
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
    return numbers + jnp.where(chosen, values(formulas), 0.0).sum(axis=1)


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

        seeds = 1.0 * (job.seeds[:, None] == jnp.arange(len(unknowns)))
        buffers, tangents, (place, taken) = jax.vmap(along, out_axes=(None, 0, None))(
            seeds, jnp.eye(width), tangents
        )
        return buffers, tangents, place, steps + taken

    capacity, delayed = len(grid.time), len(model.delayed_states)
    shapes = (capacity,), (capacity // STEPS_KEPT if delayed else 0, 3 + 4 * delayed)
    buffers = tuple(jnp.zeros(shape) for shape in shapes)
    tangents = tuple(jnp.zeros((width, *shape)) for shape in shapes)
    none = jnp.zeros((), int)
    buffers, tangents, _, steps = lax.fori_loop(0, call.count, run, (buffers, tangents, none, none))
    return buffers[0], tangents[0], steps
