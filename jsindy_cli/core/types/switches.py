"""Switches in time: each sign or test of time and parameters alone, and when it jumps."""

from functools import lru_cache

import numpy as np
import sympy

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.types.constants import constants
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.model import ModelSpec, variable
from jsindy_cli.equations.operations import Where

# An argument that is not linear in time is scanned at this many points of a run. A pulse that is
# narrower than their spacing shows as an extreme between them, which is looked for too.
_SCAN = 2048
_HALVINGS = 50  # of an interval of the scan, which reach the rounding of the time


@lru_cache(maxsize=64)
def switch_arguments(spec: ModelSpec) -> tuple[sympy.Expr, ...]:
    time = variable(len(spec.variables) - 1)
    moving = [variable(j) for j in range(len(spec.variables) - 1) if j not in spec.per_run]
    rates = sympy.Tuple(*spec.known, *(t.expression for t in spec.terms if t.factors is None))
    arguments = {sign.args[0] for sign in rates.atoms(sympy.sign, Where)}
    found = (each for each in arguments if each.has(time) and not each.has(*moving))
    return tuple(sorted(found, key=sympy.default_sort_key))


@lru_cache(maxsize=256)
def newton_step(argument: sympy.Expr, time: sympy.Symbol) -> sympy.Expr:
    """The root, if `argument` is linear in time. If not, it has the root's derivatives there."""
    slope = argument.diff(time)
    if slope == 0:
        return time
    return time - argument / slope if slope.has(time) else -argument.subs(time, 0) / slope


def switch_times(
    spec: ModelSpec, parameters: Floats, span: Floats, state: Floats | None = None
) -> Floats:
    """The rising times of all switches within one run. `state` gives the run's own parameters."""
    state = np.zeros(spec.size) if state is None else state
    lane = parameters[:, None], state[:, None], np.array(span, float)[:, None]
    times = np.concatenate([np.zeros((0, 1)), *crossings(spec, *lane)])
    return np.unique(times[(times > span[0]) & (times < span[1])])


def crossings(spec: ModelSpec, parameters: Floats, state: Floats, span: Floats) -> list[Floats]:
    """For each argument, (crossings, lanes), padded with infinity. Lanes are on the last axes."""
    time, found = variable(len(spec.variables) - 1), []
    for argument in switch_arguments(spec):
        if (root := newton_step(argument, time)).has(time):
            found.append(_scanned(spec, argument, parameters, state, span))
        else:
            found.append(constants(spec, [root], parameters, state))
    return [np.where(np.isfinite(times), times, np.inf) for times in found]


def most_crossings(spec: ModelSpec) -> int:
    time = variable(len(spec.variables) - 1)
    return sum(_SCAN if newton_step(a, time).has(time) else 1 for a in switch_arguments(spec))


def _scanned(
    spec: ModelSpec, argument: sympy.Expr, parameters: Floats, state: Floats, span: Floats
) -> Floats:
    field = Field.of(spec)

    def roots(expression: sympy.Expr, grid: Floats) -> Floats:
        def is_above(time: Floats, lane: np.ndarray) -> np.ndarray:
            variables = np.zeros((*time.shape, field.variables))
            variables[..., : len(state)], variables[..., -1] = state.T[lane], time
            return field.evaluate((expression,), variables, parameters[:, lane])[..., 0] > 0

        above = is_above(grid, np.arange(grid.shape[1]))
        lane, before = np.nonzero(np.diff(above, axis=0).T)
        low, high = grid[before, lane], grid[before + 1, lane]
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_early = is_above(middle, lane) == above[before, lane]
            low, high = np.where(is_early, middle, low), np.where(is_early, high, middle)
        rank = np.arange(len(lane)) - np.searchsorted(lane, lane)
        times = np.full((rank.max(initial=-1) + 1, grid.shape[1]), np.inf)
        times[rank, lane] = high
        return times

    even = np.linspace(span[0], span[1], _SCAN)
    extremes = np.minimum(roots(argument.diff(variable(field.variables - 1)), even), span[1])
    return roots(argument, np.sort(np.vstack([even, extremes]), axis=0))
