"""Levenberg-Marquardt in the kernel's metric, as one compiled loop."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import sympy
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from jsindy_cli.compiled.program import Program
from jsindy_cli.core.collocation.objective import (
    Arrays,
    Columns,
    Objective,
    Parts,
    Point,
    WeightArrays,
)
from jsindy_cli.core.collocation.rows import RowArrays, RowModel, RowObjective
from jsindy_cli.core.linalg import band, cyclic
from jsindy_cli.equations.field import Field

# Steps in one call, so that the caller can show progress and be interrupted.
MOST_STEPS = 256
_ON_BOUND = 1e-9  # of a parameter's usual size: a step that short is lost in the rounding


@dataclass(frozen=True)
class StaticOptions:
    """What the compiled loop depends on besides shapes."""

    field: Field
    parallel: bool = False
    formulas: tuple[sympy.Expr, ...] = ()  # of the stated rows


class StepControl(NamedTuple):
    """`SolverSettings` as numbers. Damping under `min_damping` becomes none at all."""

    max_steps: Any
    tolerance: Any
    accelerate: Any
    backtracks: Any
    damping: Any
    min_damping: Any
    max_damping: Any
    reject_below: Any
    grow_below: Any
    shrink_above: Any
    reject_factor: Any
    grow_factor: Any
    shrink_factor: Any


class Linearisation(NamedTuple):
    """The quadratic model at a point, with the state eliminated."""

    factor: Any
    slopes: Any
    parts: Parts
    loss: Array
    schur: Array  # (border, border), with the prior and without damping
    gradient: Array  # (border,)
    state_fall: Array  # what a step in the state alone would take off the loss
    half_log_det: Array
    rows: RowModel | None


class Iterate(NamedTuple):
    point: Point
    damping: Array
    steps: Array
    losses: Array
    rejected_at: Array  # the loss where a step last failed
    converged: Array
    closing: Array  # the next pass only linearises, without damping
    done: Array


def _linearise(
    options: StaticOptions, objective: Objective, rows: RowObjective | None, damping: Array
) -> Linearisation:
    arrays, columns = objective.arrays, objective.columns
    algebra = cyclic if options.parallel else band
    stated = rows.linearised(objective.point) if rows else None

    def front(index: Array) -> band.Front:
        own = objective.front(index, damping)
        return rows.joined(own, index, stated) if rows and stated else own

    result = algebra.eliminate(front, arrays.used, len(arrays.elements.root_weight))
    parts, feature_gram, dense_rows = result.total
    loss = objective.loss(parts)
    if stated:
        gram = stated.by_border.T @ stated.by_border
        dense_rows = dense_rows.at[:, np.append(np.arange(len(gram) - 1), -1)].add(gram)
        loss += gram[-1, -1] / 2
    reduced = objective.border_block(feature_gram, dense_rows) - result.explained
    return Linearisation(
        factor=result.factor,
        slopes=result.kept,
        parts=parts,
        loss=loss,
        schur=reduced[:-1, :-1] + jnp.diag(columns.precision),
        gradient=reduced[:-1, -1] + columns.precision * objective.off_prior,
        state_fall=result.explained[-1, -1] / 2,
        half_log_det=result.half_log_det,
        rows=stated,
    )


class _Stepper:
    """Steps from one point, all of which reuse its factor."""

    def __init__(
        self,
        options: StaticOptions,
        here: Objective,
        rows: RowObjective | None,
        model: Linearisation,
        damping: Array,
    ) -> None:
        self.algebra = cyclic if options.parallel else band
        self.here, self.rows, self.model = here, rows, model
        self.free, self.ranges = here.columns.free, here.columns.ranges
        damped = model.schur + jnp.diag(damping * here.columns.metric)

        def factored(free: Array) -> Array:
            return band.cholesky(jnp.where(free[:, None] & free, damped, 0.0))

        if self.ranges is None:
            self.root = factored(self.free)
            return

        # A number on its bound stays there if the gradient, or else the step, leads outside.
        def narrowed(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            free, root = carry[0], factored(carry[0])
            out = self._blocked(-cho_solve((root, True), jnp.where(free, model.gradient, 0.0)))
            return free & ~out, root, (free & out).any()

        start = self.free & ~self._blocked(-model.gradient), damped, jnp.array(True)
        self.free, self.root, _ = lax.while_loop(lambda carry: carry[2], narrowed, start)

    def _room(self, direction: Array) -> Array:
        assert self.ranges is not None
        border = self.here.point.border
        return jnp.where(direction < 0, border - self.ranges[0], self.ranges[1] - border)

    def _blocked(self, direction: Array) -> Array:
        return self._room(direction) * jnp.sqrt(self.here.columns.metric) < _ON_BOUND

    def reach(self, step: Point) -> Array:
        """The share of a step that ends on the first bound that it meets."""
        shares = self._room(step.border) / jnp.abs(step.border)
        return jnp.where(self.free & (shares < 1), shares * (1 + 1e-12), 1.0).min(initial=1.0)

    def solve(self, whitened: Array, gradient: Array) -> Point:
        """The step for a reduced `gradient`, and L^-1 times the state's gradient."""
        factor = self.model.factor
        border = -cho_solve((self.root, True), jnp.where(self.free, gradient, 0.0))
        right = whitened + jnp.where(self.free, factor.border[..., :-1] * border, 0.0).sum(-1)
        state = -self.algebra.backward(factor, right)
        return Point(state.reshape(self.here.point.state.shape), border)

    def at(self, point: Point) -> Objective:
        here = self.here
        return Objective(here.field, here.arrays, here.weights, here.columns, point)

    def gather(self, visit: Any) -> tuple[Any, Any]:
        arrays = self.here.arrays
        return self.algebra.gather(visit, arrays.used, len(arrays.elements.root_weight))

    def correction(self, step: Point) -> Point:
        """Geodesic acceleration: the step that cancels the defect's curvature along `step`."""
        here, model = self.here, self.model
        moved = self.at(jax.tree.map(jnp.add, here.point, step))
        shift = moved.coefficients - here.coefficients
        (by_parameter, by_coefficient), by_window = self.gather(
            lambda e: here.curvature(e, band.take(model.slopes, e), step, moved, shift)
        )
        first, second = jnp.split(by_window, 2, axis=2)
        right = jnp.pad(first, ((0, 1), (0, 0), (0, 0))) + jnp.pad(second, ((1, 0), (0, 0), (0, 0)))
        if self.rows and model.rows:
            pulls = self.rows.curvature(model.rows, step, moved.point)
            right, by_parameter = right + pulls.state, by_parameter + pulls.border
        whitened = self.algebra.forward(model.factor, right.reshape(len(right), -1))
        by_column = by_coefficient[here.columns.equation, here.columns.term]
        explained = whitened.ravel() @ model.factor.border.reshape(whitened.size, -1)
        return self.solve(whitened, jnp.concatenate([by_parameter, by_column]) - explained[:-1])


def _advance(
    options: StaticOptions,
    here: Objective,
    rows: RowObjective | None,
    model: Linearisation,
    progress: Iterate,
    schedule: StepControl,
) -> Iterate:
    """Try one step, shortening it if the schedule allows, and update the damping."""
    damping = progress.damping
    stepper = _Stepper(options, here, rows, model, damping)
    step = stepper.solve(model.factor.border[..., -1], model.gradient)
    slope = 2 * model.state_fall - jnp.where(stepper.free, model.gradient * step.border, 0.0).sum()
    converged = slope / 2 < schedule.tolerance + 1e-13 * model.loss
    still = jax.tree.map(jnp.zeros_like, step)
    bends, ranges = (schedule.accelerate > 0) & ~converged, stepper.ranges
    if ranges is not None:
        reach = stepper.reach(step)
        bends &= reach == 1
    bend = lax.cond(bends, stepper.correction, lambda _: still, step)

    def attempt(search: tuple[Array, Point, Array, Array]) -> tuple[Array, Point, Array, Array]:
        tries = search[0]
        length = 0.5**tries if ranges is None else 0.5**tries * reach
        trial = jax.tree.map(lambda x, v, a: x + length * (v + length * a), here.point, step, bend)
        if ranges is not None:
            trial = trial._replace(border=jnp.clip(trial.border, ranges[0], ranges[1]))
        there = stepper.at(trial)
        (parts, norm), _ = stepper.gather(
            lambda e: ((there.parts(e), here.kernel_norm(e, step.state)), ())
        )
        size = here.weights.kernel_metric @ norm + here.columns.metric @ step.border**2
        predicted = length * slope - length**2 * (slope - damping * size) / 2
        loss = there.loss(parts)
        if rows:
            loss += jnp.square(rows.residuals(trial)).sum() / 2
        return tries + 1, trial, loss, jnp.nan_to_num((model.loss - loss) / predicted, nan=-1.0)

    def unsettled(search: tuple[Array, Point, Array, Array]) -> Array:
        tries, _, _, gain = search
        return ~converged & (tries <= schedule.backtracks) & (gain < schedule.reject_below)

    start = jnp.zeros(()), here.point, model.loss, jnp.full((), -1.0)
    tries, trial, loss, gain = lax.while_loop(unsettled, attempt, start)
    accepted = gain >= schedule.reject_below
    change = jnp.select(
        [~accepted, (gain < schedule.grow_below) | (tries > 1), gain > schedule.shrink_above],
        [schedule.reject_factor, schedule.grow_factor, 1 / schedule.shrink_factor],
        1.0,
    )
    raised = jnp.maximum(damping * change, schedule.min_damping)
    lowered = jnp.where(damping * change < schedule.min_damping, 0.0, damping * change)
    # The cap holds at each new point. A rejected step may need more.
    updated = jnp.where(change > 1, raised, lowered)
    updated = jnp.where(accepted, jnp.minimum(updated, schedule.max_damping), updated)
    # Heavy damping makes any step small, so that proves nothing until it has eased, unless
    # lighter damping has just failed here.
    easing = converged & (damping > schedule.damping) & (progress.steps < schedule.max_steps / 2)
    easing &= progress.rejected_at > model.loss + schedule.tolerance
    updated = jnp.where(easing, damping / 100, updated)
    converged &= ~easing
    steps = progress.steps + ~converged
    return Iterate(
        point=jax.tree.map(lambda new, old: jnp.where(accepted, new, old), trial, here.point),
        damping=jnp.where(converged, damping, updated),
        steps=steps,
        losses=progress.losses.at[progress.steps].set(jnp.where(accepted, loss, model.loss)),
        rejected_at=jnp.where(accepted | (tries == 0), progress.rejected_at, model.loss),
        converged=converged,
        closing=converged | (steps >= schedule.max_steps) | ~jnp.isfinite(model.loss),
        done=converged & (damping == 0),
    )


@Program
def minimise(
    options: StaticOptions,
    arrays: Arrays,
    weights: WeightArrays,
    columns: Columns,
    point: Point,
    numbers: Array,
    stated: RowArrays | None = None,
) -> tuple[Iterate, Linearisation]:
    """Step from `point` by the `StepControl` in `numbers`; return the undamped model at the end."""
    schedule = StepControl(*numbers)
    columns = columns._replace(free=columns.free > 0)
    rows = stated and RowObjective(options.field, options.formulas, stated)

    @jax.jit
    def linearise(point: Point, damping: Array) -> Linearisation:
        return _linearise(
            options, Objective(options.field, arrays, weights, columns, point), rows, damping
        )

    def iterate(carry: tuple[Iterate, Linearisation]) -> tuple[Iterate, Linearisation]:
        progress, _ = carry
        model = linearise(progress.point, jnp.where(progress.closing, 0.0, progress.damping))
        here = Objective(options.field, arrays, weights, columns, progress.point)
        progress = lax.cond(
            progress.closing,
            lambda: progress._replace(done=jnp.array(True)),
            lambda: _advance(options, here, rows, model, progress, schedule),
        )
        return progress, model

    no = jnp.array(False)
    history = jnp.array(0), jnp.zeros(MOST_STEPS + 1), jnp.array(np.inf, float)
    start = Iterate(point, schedule.damping, *history, no, schedule.max_steps < 1, no)
    shapes = jax.eval_shape(linearise, point, schedule.damping)
    blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
    return lax.while_loop(lambda carry: ~carry[0].done, iterate, (start, blank))


@Program
def invert(_: None, factor: band.Factor) -> tuple[Array, Array, Array]:
    return band.selected_inverse(factor)
