"""The values of delayed variables: from given curves, or from the solution's own steps."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jsindy_cli.core.integrate.steps import Position, Step
from jsindy_cli.core.linalg.band import take


def _last_before(start_of: Callable[[Array], Array], low: Array, high: Array, time: Array) -> Array:
    """By bisection, among the pieces from `low` up to `high`. It is `low` if all begin later."""

    def halve(ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) >> 1
        begun = start_of(middle) <= time
        return jnp.where(begun, middle, ends[0]), jnp.where(begun, ends[1], middle)

    return lax.while_loop(lambda ends: ends[1] - ends[0] > 1, halve, (low, high))[0]


def on_curve(curves: Array, pieces: Array, time: Array, side: Array) -> Array:
    """Each row of `curves` is a start, and a polynomial in the time since. `pieces` are the ends of
    one curve's rows. Where it jumps, the value is that which holds at `time` + `side`."""
    found = _last_before(
        lambda k: take(curves, k)[0], pieces[0], pieces[1], lax.stop_gradient(time) + side
    )
    start, *coefficients = take(curves, found)
    since, value = jnp.where(time + side < start, 0.0, time - start), jnp.zeros(())
    for coefficient in reversed(coefficients):
        value = value * since + coefficient
    return value


class Past(NamedTuple):
    """The latest of `count` steps, in a ring: each one's start and length; the value and the slope
    at both its ends for each delayed state; and when an event on a condition last happened."""

    steps: Any
    count: Any

    def noting(self, before: Position, step: Step, entries: list[int], fired: Array) -> "Past":
        """With the `step` in the ring's free place. It is read only once it is counted."""
        ends = before.state, step.position.state, *step.slopes
        row = jnp.stack(
            [before.time, step.length, *(end[j] for j in entries for end in ends), fired]
        )
        place = self._place(self.count)
        return self._replace(steps=lax.dynamic_update_index_in_dim(self.steps, row, place, 0))

    def value(self, delay: int, time: Array, side: Array) -> Array:
        """By Hermite's cubic. Past the last step it follows the tangent."""
        step = self._step_at(sought := lax.stop_gradient(time) + side)
        first, last, first_slope, last_slope = step[2 + 4 * delay : 6 + 4 * delay]
        share = (time - step[0]) / step[1]
        u = jnp.where(share > 1, 1.0, share)
        bend = (1 - u) * (first_slope - last + first) - u * (last_slope - last + first)
        value = first + u * (last - first + (1 - u) * bend) + (share - u) * last_slope
        return jnp.where((self.count >= len(self.steps)) & (sought < step[0]), jnp.nan, value)

    def last_firing(self, time: Array) -> Array:
        """Before that `time`, or else minus infinity."""
        return jnp.where(self.count > 0, self._step_at(lax.stop_gradient(time))[-1], -jnp.inf)

    def _step_at(self, time: Array) -> Array:
        oldest = jnp.maximum(self.count - len(self.steps) + 1, 0)
        return self._step(_last_before(lambda k: self._step(k)[0], oldest, self.count, time))

    def _step(self, count: Array) -> Array:
        return jnp.asarray(take(self.steps, self._place(count)))

    def _place(self, count: Array) -> Array:
        """The ring's length is a power of two."""
        return count & (len(self.steps) - 1)
