"""A model's stated rows on one basis, and their share of the compiled objective."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import sympy
from jax import Array, lax
from jax.scipy.special import log_ndtr

from jsindy_cli.common.arrays import Floats
from jsindy_cli.common.errors import NumericalError
from jsindy_cli.compiled.padding import fourfold_capacity, padded
from jsindy_cli.core.bases.basis import Basis
from jsindy_cli.core.collocation.objective import Point
from jsindy_cli.core.collocation.solution import Estimate, Weights
from jsindy_cli.core.linalg.band import Front, take
from jsindy_cli.core.types.stated_rows import StatedRows
from jsindy_cli.equations.field import Field

_CHUNK = 16  # rows that join an element's normal equations at once
_FEWEST = 256  # rows are padded to this times a power of four, since each size is compiled
# A jump may err as a defect would that acts for this share of an interval. So it tightens with the
# dynamics, and adds little to their slack.
_JUMP_SHARE = 0.1
_BOUND_WEIGHT = 1e12  # over a run's parameter's squared size: it passes its bound by a hair
_SURE = 8.0  # deviations inside a tail, past which its loss is under the rounding


class RowArrays(NamedTuple):
    """Sorted by element. A window is its two blocks, as (2, states, block)."""

    edges: Any  # (elements + 1,): where each element's rows begin
    element: Any
    linear: Any  # (rows, 2, states, block)
    basis: Any  # (rows, order, 2, block): the derivatives below the order, at t+
    drive: Any
    columns: Any
    formula: Any
    target: Any
    side: Any  # of a detection limit
    root_weight: Any


class PlacedRows:
    """`order` sorts the stated rows as `arrays` has them."""

    def __init__(self, stated: StatedRows, basis: Basis, capacity: int) -> None:
        field, block, count = stated.field, basis.block, len(stated)
        self.stated, self.basis = stated, basis

        def sides(before: bool) -> tuple[Any, Floats]:
            found = [basis.rows(stated.time, stated.run, k, before) for k in range(field.order)]
            return found[0][0], np.stack([rows for _, rows in found], axis=1)

        # The two sides of a jump hold neighbouring coefficients, which one window then has.
        (late, after), (early, before) = sides(False), sides(True)
        size = basis.polynomials.shape[-1]
        piece = basis.pieces.locate(stated.time, stated.run)[0]
        first = late * block + np.abs(basis.polynomials[piece]).any(axis=2).argmax(axis=1)
        element = np.where(stated.is_jump, (first - min(field.order, size // 2)) // block, late)
        if stated.is_jump.any() and 2 * field.order > size:
            raise NumericalError(f"Splines cannot join derivatives past order {size // 2 - 1}.")

        def shifted(rows: Floats, own: Any) -> Floats:
            place = np.arange(2 * block) + (element - own)[:, None, None] * block
            inside = (place >= 0) & (place < 2 * block)
            moved = np.take_along_axis(rows, np.clip(place, 0, 2 * block - 1), axis=2) * inside
            return np.asarray(moved.reshape(count, field.order, 2, block))

        self._after, self._before = shifted(after, late), shifted(before, early)
        linear = sum(
            np.einsum("nks,nkhb->nhsb", part.reshape(count, field.order, -1), rows)
            for part, rows in ((stated.after, self._after), (-stated.before, self._before))
        )
        self.element, self.width = element, basis.pieces.width[piece]
        self.order = np.argsort(element, kind="stable")
        self._capacity = fourfold_capacity(count + _CHUNK, _FEWEST)
        parts = element, linear, self._after, stated.drive, stated.columns, stated.formula
        edges = np.searchsorted(element[self.order], np.arange(capacity + 1))
        tails = stated.side * (stated.reading >= 0)
        self._arrays = edges, *map(self._sorted, (*parts, stated.target, tails))

    def _sorted(self, values: Any) -> Any:
        return padded(values[self.order], self._capacity)

    def arrays(self, weights: Floats) -> RowArrays:
        return RowArrays._make((*self._arrays, self._sorted(np.sqrt(weights))))

    def weights(self, start: Estimate, weights: Weights, row_weights: Floats) -> Floats:
        """A bound counts only where the solve's `start` has passed it."""
        stated, field = self.stated, self.stated.field
        derivative, state = np.divmod(stated.entry, field.states)
        jump = weights.dynamics[state] / self.width ** (2 * (field.order - derivative) - 1)
        read = (
            weights.data[stated.observations.channel[stated.reading]] * row_weights[stated.reading]
        )
        bound = _BOUND_WEIGHT * weights.kernel_metric[state] * self._passed(start)
        kinds = [stated.reading >= 0, stated.precision > 0, stated.side != 0]
        return np.select(kinds, [read, stated.precision, bound], jump / _JUMP_SHARE)

    def _passed(self, estimate: Estimate) -> Any:
        bound = self.stated.side * (self.stated.reading < 0)
        return bound.any() and bound * self.misses(estimate) < 0

    def meets_other_bounds(self, start: Estimate, end: Estimate) -> bool:
        return not np.array_equal(self._passed(start), self._passed(end))

    def misses(self, estimate: Estimate) -> Floats:
        windows = self.basis.windows(estimate.state)[self.element]
        after, before = (
            (rows.reshape(*rows.shape[:2], -1) @ windows.mT).reshape(len(windows), -1)
            for rows in (self._after, self._before)
        )
        named = len(self.stated.spec.parameters)
        return self.stated.misses(estimate.numbers[:named], after, before)

    def by_channel(self, values: Floats) -> Floats:
        """The sums of `values`, in the program's order, over readings that are no mere limits."""
        rows, reading = self.stated.observations, self.stated.reading[self.order]
        valued = (reading >= 0) & (self.stated.side[self.order] == 0)
        return np.bincount(rows.channel[reading[valued]], values[valued], len(rows.channels)) + 0.0

    def squares(self, model: "RowModel") -> tuple[Floats, Floats]:
        """Of the weighted residuals: the readings' by channel, and the jumps' by state."""
        stated, states = self.stated, self.stated.field.states
        squares = np.asarray(model.by_border)[: len(stated), -1] ** 2
        is_jump = ((stated.entry >= 0) & (stated.side == 0) & (stated.precision == 0))[self.order]
        by_state = np.bincount(stated.entry[self.order] % states, squares * is_jump, states)
        return self.by_channel(squares), by_state + 0.0


class RowModel(NamedTuple):
    """The weighted residuals at a point, and their derivatives."""

    by_window: Array  # (rows, 2 * states * block)
    by_border: Array  # (rows, parameters + 1): the last is the residual


class RowObjective:
    def __init__(self, field: Field, formulas: tuple[sympy.Expr, ...], arrays: RowArrays) -> None:
        self.formulas, self.arrays, self.named = formulas, arrays, field.parameters
        self.field = replace(field, parameters=self.named + arrays.columns.shape[1])

    def _windows(self, state: Array) -> Array:
        return jnp.stack([state[self.arrays.element], state[self.arrays.element + 1]], axis=1)

    def _residuals(self, linear: Array, entries: Array, parameters: Array) -> Array:
        arrays = self.arrays
        variables = jnp.concatenate([entries.reshape(len(entries), -1), arrays.drive], axis=1)
        values = self.field.evaluate(
            self.formulas, variables, [*parameters, *arrays.columns.T], jnp
        )
        own = arrays.formula[:, None] == jnp.arange(len(self.formulas))
        misses = linear + jnp.where(own, values, 0.0).sum(axis=1) - arrays.target
        weighted = jnp.where(arrays.root_weight > 0, misses * arrays.root_weight, 0.0)
        # Beyond a detection limit, the square is twice minus the log probability of the tail.
        tail = jnp.sqrt(-2 * log_ndtr(jnp.minimum(arrays.side * weighted, _SURE)))
        return jnp.where(arrays.side == 0, weighted, tail)

    def _arguments(self, point: Point) -> tuple[Array, Array, Array]:
        windows = self._windows(point.state)
        entries = (self.arrays.basis[:, :, :, None] * windows[:, None]).sum((2, 4))
        return (self.arrays.linear * windows).sum((1, 2, 3)), entries, point.border[: self.named]

    def residuals(self, point: Point) -> Array:
        return self._residuals(*self._arguments(point))

    def linearised(self, point: Point) -> RowModel:
        linear, entries, parameters = self._arguments(point)
        size = entries[0].size

        # Rows do not interact, so one nudge to a variable in all rows gives its derivative.
        def nudged(nudge: Array) -> tuple[Array, Array]:
            by_entry = nudge[1 : 1 + size].reshape(entries.shape[1:])
            found = self._residuals(
                linear + nudge[0], entries + by_entry, parameters + nudge[1 + size :]
            )
            return found, found

        slopes, residual = jax.jacfwd(nudged, has_aux=True)(jnp.zeros(1 + size + self.named))
        # A root's slope is infinite where its state is zero, as it may be at a run's start.
        slopes = jnp.where(jnp.isfinite(slopes), slopes, 0.0)
        by_entry = slopes[:, 1 : 1 + size].reshape(entries.shape)
        by_window = (by_entry[:, :, None, :, None] * self.arrays.basis[:, :, :, None]).sum(1)
        by_window += slopes[:, :1, None, None] * self.arrays.linear
        by_border = jnp.column_stack([slopes[:, 1 + size :], residual])
        return RowModel(by_window.reshape(len(slopes), -1), by_border)

    def joined(self, front: Front, index: Array, model: RowModel) -> Front:
        """An element's normal equations, with those of its rows."""
        first, stop = take(self.arrays.edges, index), take(self.arrays.edges, index + 1)
        size, width = front.lower.shape[0], model.by_window.shape[1]
        terms = front.upper.shape[1] - width - self.named - 1

        def add(done: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            begin = first + done * _CHUNK
            own, border = (lax.dynamic_slice_in_dim(part, begin, _CHUNK) for part in model)
            own = jnp.where(begin + jnp.arange(_CHUNK)[:, None] < stop, own, 0.0)
            gram = own.T @ jnp.concatenate([own, border], axis=1)
            gram = jnp.hstack([gram[:, :-1], jnp.zeros((width, terms)), gram[:, -1:]])
            return sums[0] + gram[:size], sums[1] + gram[size:, size:]

        upper, lower = lax.fori_loop(0, -((first - stop) // _CHUNK), add, front[:2])
        return front._replace(upper=upper, lower=lower)

    def curvature(self, model: RowModel, step: Point, moved: Point) -> Point:
        """J^T times what the linear model missed of the residuals at `moved`, one `step` away."""
        windows = self._windows(step.state)
        by_parameter = model.by_border[:, :-1]
        missed = self.residuals(moved) - model.by_border[:, -1]
        missed -= (model.by_window * windows.reshape(len(missed), -1)).sum(axis=1)
        missed -= by_parameter @ step.border[: self.named]
        pulls = (model.by_window * missed[:, None]).reshape(windows.shape)
        blocks = self.arrays.element[:, None] + jnp.arange(2)
        return Point(jnp.zeros_like(step.state).at[blocks].add(pulls), missed @ by_parameter)
