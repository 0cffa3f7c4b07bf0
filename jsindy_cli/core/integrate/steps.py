"""One adaptive step, explicit or implicit as the solution's own stiffness asks.

The step's length and its Jacobian are constants to `jax.jvp`. Tangents then solve the sensitivity
equations on the state's own steps, with the state's one inverse.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.lax import stop_gradient

from jsindy_cli.core.integrate.tableaus import GAMMA, IMPLICIT_STAGES, ORDERS, STAGES, TABLEAUS
from jsindy_cli.core.linalg.band import take

# Below this share of its spread, a state's error is no longer held relative to its value.
SMALL = 1e-4
# The Rosenbrock method's estimate is that of an order less, and overrates its error by about this.
_IMPLICIT_SLACK = 20.0
# The step times the fastest rate of decay, from which stability and not accuracy bounds explicit
# steps: the limit is 3.3. After this many such steps they turn implicit, until they are as short.
_STIFF, STIFF_STEPS = 2.5, 4
STRETCH = 1.05  # of a step, to reach its target and spare a tiny one after it

# Within so many widths of a rounded sign, a step may change the logarithm of the distance so much.
_NEAR_WIDTHS, _LONGEST_LEAP = 100.0, 1.5

Rates = Callable[[Array, Array], Array]  # of the state and the time


class Position(NamedTuple):
    """How far a solution has come. The next step is implicit if `stiffness` is at its most."""

    time: Any
    state: Any
    step: Any
    stiffness: Any


class Step(NamedTuple):
    """An attempt. `slopes` are the rates at its two ends, times its `length`."""

    position: Position
    kept: Any
    arrived: Any
    length: Any
    slopes: Any


def _inverse(matrix: Array) -> Array:
    """Gauss-Jordan. It does not pivot: a poor result only fails the step."""
    index = jnp.arange(len(matrix))

    def eliminate(k: Array, matrix: Array) -> Array:
        column, row = take(matrix.T, k)[:, None], take(matrix, k)
        pivot = jnp.where(index == k, 1.0, row) / take(row, k)
        cleared = jnp.where(index == k, 0.0, matrix) - column * pivot
        return jnp.where(index[:, None] == k, pivot, cleared)

    return jnp.asarray(lax.fori_loop(0, len(matrix), eliminate, matrix))


def _linearised(rates: Rates, state: Array, time: Array, length: Array) -> tuple[Array, ...]:
    """For an implicit step: its inverse, the rates' change in time, and its stiffness."""
    slopes = jax.jacfwd(lambda z: rates(z[:-1], z[-1]))(jnp.append(state, time))
    slopes = jnp.where(jnp.isfinite(slopes), slopes, 0.0) * length
    jacobian = slopes[:, :-1]
    # The root of the trace of a square is near the largest eigenvalue, in any units.
    stiffness = jnp.sqrt(jnp.abs(jacobian * jacobian.T).sum())
    return _inverse(jnp.eye(len(state)) / GAMMA - jacobian), slopes[:, -1] * length, stiffness


def _combined(weights: Array, stages: Array) -> Any:
    return sum(weights[k] * stages[k] for k in range(STAGES))


def attempt(
    rates: Rates, at: Position, target: Array, spread: Array, tolerance: Array, dense: bool
) -> Step:
    """Towards the time `target`. Only if it is `dense` does an implicit step get its last slope."""
    implicit = at.stiffness == STIFF_STEPS
    tableau = take(jax.tree.map(jnp.asarray, TABLEAUS), implicit.astype(int))
    arrives = STRETCH * at.step >= target - at.time
    length = jnp.where(arrives, target - at.time, at.step)
    size = len(at.state)
    inverse, drift, stiffness = stop_gradient(
        lax.cond(
            implicit,
            lambda *point: stop_gradient(_linearised(rates, *point)),
            lambda *_: (jnp.zeros((size, size)), jnp.zeros(size), jnp.zeros(())),
            *stop_gradient((at.state, at.time, length)),
        )
    )

    # A loop, so that the equations are compiled once and not for each stage.
    def add_stage(index: Array, carry: tuple[Array, Any]) -> tuple[Array, Any]:
        stages, slopes = carry
        row, coupling, node, share = take(tableau[:4], index)
        slope = length * rates(at.state + _combined(row, stages), at.time + node * length)
        stage = lax.cond(
            implicit,
            lambda: (inverse * (slope + _combined(coupling, stages) + share * drift)).sum(axis=1),
            lambda: slope,
        )
        slopes = (jnp.where(index == 0, slope, slopes[0]), slope) if dense else ()
        return lax.dynamic_update_index_in_dim(stages, stage, index, 0), slopes

    count = jnp.where(implicit, IMPLICIT_STAGES + dense, STAGES)
    empty = jnp.zeros((STAGES, size)), (jnp.zeros(size),) * (2 * dense)
    stages, slopes = lax.fori_loop(0, count, add_stage, empty)
    after = at.state + _combined(tableau.weights, stages)

    stages, tried = stop_gradient((stages, length))
    scale = stop_gradient(jnp.maximum(jnp.abs(at.state), jnp.abs(after)))
    scale = jnp.minimum(scale + SMALL * spread, spread + 0.01 * scale)
    ratio = (jnp.abs(_combined(tableau.errors, stages)) / scale).sum() / tolerance
    ratio = jnp.where(jnp.isfinite(ratio), ratio / jnp.where(implicit, _IMPLICIT_SLACK, 1.0), 1e10)
    kept = ratio <= 1
    factor = jnp.clip(0.85 * ratio ** (-1 / jnp.where(implicit, *ORDERS[::-1])), 0.1, 5.0)
    # A step that was cut short to land on a sample says nothing against a longer one.
    step = jnp.where(kept & arrives, jnp.maximum(at.step, tried * factor), tried * factor)

    apart = _combined(tableau.rows[-1] - tableau.rows[-2], stages)
    change = (jnp.abs(stages[-1] - stages[-2]) / scale).sum() / (jnp.abs(apart) / scale).sum()
    is_stiff = jnp.where(implicit, stiffness * factor, change) > _STIFF
    counted = jnp.where(
        is_stiff,
        jnp.minimum(at.stiffness + 1, STIFF_STEPS),
        jnp.where(implicit, 0, jnp.maximum(at.stiffness - 1, 0)),
    )
    position = Position(
        jnp.where(kept, jnp.where(arrives, target, at.time + length), at.time),
        jnp.where(kept, after, at.state),
        step,
        jnp.where(kept & ~arrives, counted, at.stiffness),
    )
    return Step(position, kept, kept & arrives, length, slopes)


def resolving(step: Step, at: Position, before: Array, after: Array, least: Array) -> Step:
    """Taken back if it leapt through a rounded sign, whose arguments it took from `before` to
    `after`. The state would be right, but its tangents gather their whole jump within that width.
    """
    ends = jnp.clip(stop_gradient(jnp.stack([before, after])), -_NEAR_WIDTHS, _NEAR_WIDTHS)
    ends = jnp.sign(ends) * jnp.log1p(jnp.abs(ends))
    leap, length = jnp.abs(ends[1] - ends[0]).max(), stop_gradient(step.length)
    holds = ~(step.kept & (leap > _LONGEST_LEAP) & (length > least))
    shorter = at._replace(step=length * jnp.maximum(0.7 * _LONGEST_LEAP / leap, 0.25))
    position = jax.tree.map(lambda a, b: jnp.where(holds, a, b), step.position, shorter)
    return step._replace(position=position, kept=step.kept & holds, arrived=step.arrived & holds)
