"""Events that happen as a condition becomes true.

A step that passes one is taken again, only as far as the root on its cubic interpolant. One step of
Newton's method in time then corrects the rest, and gives the jump its tangent.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.lax import stop_gradient

from jsindy_cli.core.integrate.steps import Position, Rates, Step
from jsindy_cli.core.linalg.band import take

_HALVINGS = 30  # of a step: far finer than its interpolant is right
_TRUSTED = 0.05  # of the step. A longer correction shows a margin that jumped, and has no root


class Watch(NamedTuple):
    """`margins` are those of the latest position. The condition that is `due`, unless that is -1,
    becomes true after this `length` of time, and within `reach` of that. The latest `fired` at
    that time."""

    margins: Any
    due: Any
    length: Any
    reach: Any
    fired: Any


class Triggers(NamedTuple):
    """`margins` gives one for each condition, positive where it holds. `jumped` takes the number of
    a condition first."""

    rates: Rates
    margins: Rates
    jumped: Callable[[Array, Array, Array], Array]
    tiny: Any

    def after(self, at: Position, step: Step, watch: Watch) -> tuple[Step, Watch]:
        """The `step` from `at`, taken back if it passed an event, or with the one it reached."""
        end = step.position
        margins = stop_gradient(self.margins(end.state, end.time))
        crossed = (watch.margins <= 0) & (margins > 0)
        passes, fires = step.kept & crossed.any() & (watch.due < 0), step.arrived & (watch.due >= 0)

        def taken_back() -> tuple[Step, Watch]:
            share, due = self._root(*stop_gradient((at, step, crossed)))
            length = stop_gradient(step.length)
            undone = step._replace(position=at, kept=~passes, arrived=~passes)
            return undone, watch._replace(due=due, length=share * length, reach=_TRUSTED * length)

        def fired() -> tuple[Step, Watch]:
            state, time, moment = self._fired(end.state, end.time, watch)
            own = jnp.arange(len(margins)) == watch.due
            # Another that became true with it is still to happen.
            now = stop_gradient(self.margins(state, time))
            now = jnp.where(own | (watch.margins > 0), now, watch.margins)
            moved = step._replace(position=end._replace(state=state, time=time), arrived=~fires)
            return moved, watch._replace(margins=now, due=0 * watch.due - 1, fired=moment)

        def plain() -> tuple[Step, Watch]:
            now = jnp.where(step.kept, margins, watch.margins)
            return step, watch._replace(margins=now, due=0 * watch.due - 1)

        found: tuple[Step, Watch] = lax.switch(1 * passes + 2 * fires, [plain, taken_back, fired])
        return found

    def _root(self, at: Position, step: Step, crossed: Array) -> tuple[Array, Array]:
        """The share of the step after which the first of those `crossed` holds, and its number."""
        rise, (first, last) = step.position.state - at.state, step.slopes

        def holding(u: Array) -> Array:
            bend = (1 - u) * (first - rise) - u * (last - rise)
            state = at.state + u * (rise + (1 - u) * bend)
            return crossed & (self.margins(state, at.time + u * step.length) > 0)

        def halve(_: Array, found: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            low, high, due = found
            holds = holding(middle := (low + high) / 2)
            is_late = holds.any()
            ends = jnp.where(is_late, low, middle), jnp.where(is_late, middle, high)
            return *ends, jnp.where(is_late, _first(holds), due)

        start = jnp.zeros(()), jnp.ones(()), _first(crossed)
        _, share, due = lax.fori_loop(0, _HALVINGS, halve, start)
        return share, due

    def _fired(self, state: Array, time: Array, watch: Watch) -> tuple[Array, Array, Array]:
        """The state and the time just after the event, where the margin shows which way the
        solution goes on; and that time with the event's tangent."""
        rates = self.rates(state, time)
        found = jax.jvp(self.margins, (state, time), (rates, jnp.ones(())))
        margin, speed = take(found, watch.due)
        wait = jnp.where(jnp.abs(margin / speed) < watch.reach, -margin / speed, 0.0)
        state = self.jumped(watch.due, state + rates * wait, time + wait)
        onward = stop_gradient(wait) + 10 * self.tiny
        state += self.rates(state, time + wait) * (onward - wait)
        return state, time + onward, time + onward + (wait - stop_gradient(wait))


def _first(chosen: Array) -> Array:
    return jnp.where(chosen, jnp.arange(len(chosen)), len(chosen) - 1).min()
