"""A steady state, as the end of ever longer implicit steps.

An implicit step that is long beside every time constant is a step of Newton's method, and its
tangent is that of the implicit function. Unlike Newton's, its matrix stays regular where totals are
conserved, and it keeps those totals.
"""

import jax.numpy as jnp
from jax import Array, lax

from jsindy_cli.core.integrate.steps import SMALL, STIFF_STEPS, Position, Rates, attempt

# Times the run's length. A slower change could hide behind the tolerance for that long, and the
# tangents of a state that is at rest from the start need the time too.
_LEAST_TIME = 100.0
_ROUNDING = 1e-7  # a step as long as that may move a conserved total by nearly this share


def at_rest(
    rates: Rates, state: Array, spread: Array, span: Array, tolerance: Array, most: Array
) -> tuple[Array, Array]:
    """Where `state` comes to rest, or NaN if it does not within the `most` steps; and the steps."""

    def advance(carry: tuple[Position, Array, Array]) -> tuple[Position, Array, Array]:
        at, steps, _ = carry
        at = at._replace(stiffness=jnp.full_like(at.stiffness, STIFF_STEPS))
        step = attempt(rates, at, jnp.asarray(1e200), spread, tolerance, False)
        after = step.position.state
        change = (jnp.abs(after - at.state) / (jnp.abs(after) + SMALL * spread)).sum()
        rests = step.kept & (step.length > at.time) & (at.time > _LEAST_TIME * span)
        rests &= change < jnp.maximum(tolerance, _ROUNDING)
        alive = (steps < most) & (step.position.step > 1e-14 * at.time) & ~jnp.isnan(after[0])
        after = jnp.where(rests | alive, after, jnp.nan)
        return step.position._replace(state=after), steps + 1, alive & ~rests

    none = jnp.zeros((), int)
    first = Position(jnp.zeros(()), state, 1e-3 * span, none), none, none == 0
    at, steps, _ = lax.while_loop(lambda carry: carry[-1], advance, first)
    return at.state, steps
