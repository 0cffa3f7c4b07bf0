"""Other laws that fit as well, and the states at which they part from the chosen one."""

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.types.fit import Parting
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.model import Model

_APART = 0.1  # of a right-hand side's size: a run of the usual accuracy would show that plainly
_FURTHEST = 3.0  # ranges of the data, beyond each of their ends
_GRID, _POINTS = 25, 60  # values of a variable in each range, and points of the data at each


def parting(model: Model, rival: Model, variables: Floats) -> Parting | None:
    """The nearest range of one variable in which the two differ, with the others as in the data.

    `variables` is (points, variables) along the data. None if they do not part within reach.
    """

    def rates(each: Model, at: Floats) -> Floats:
        return np.asarray(Field.of(each.spec).rates(at, each.coefficients, each.parameters))

    some = variables[:: max(len(variables) // _POINTS, 1)]
    usual = np.sqrt(np.mean(rates(model, some) ** 2, axis=0)) + 1e-300
    options = []
    for j, values in enumerate(variables.T):
        low, high = float(values.min()), float(values.max())
        beyond = np.linspace(0, _FURTHEST, 4 * _GRID)
        below = low - beyond * (high - low)
        if low > -0.01 * high:
            below = np.append(
                below[below > 0], np.geomspace(max(low, 1e-9), 1e-3 * max(low, 1e-9), 7)
            )
            below = np.sort(below)[::-1]
        is_time = j == variables.shape[1] - 1
        grid = np.r_[
            np.linspace(low, high, _GRID), high + beyond * (high - low), [] if is_time else below
        ]
        at = np.repeat(some[None], len(grid), axis=0)
        at[..., j] = grid[:, None]
        ours = rates(model, at)
        shares = np.sqrt(np.mean((rates(rival, at) - ours) ** 2, axis=1))
        shares /= np.maximum(usual, np.sqrt(np.mean(ours**2, axis=1)))
        apart = (shares > _APART).any(axis=1)
        if apart[:_GRID].any():
            inside = grid[:_GRID][apart[:_GRID]]
            options.append((-shares[:_GRID].max(), Parting(j, inside.min(), inside.max(), 0.0)))
        elif apart.any():
            distance = np.maximum(grid - high, low - grid) / (high - low)
            nearest = int(np.where(apart, distance, np.inf).argmin())
            edge, away = float(grid[nearest]), float(distance[nearest])
            ends = (edge, np.inf) if edge > high else (-np.inf, edge)
            options.append((away, Parting(j, *ends, away)))
    return min(options, key=lambda option: option[0])[1] if options else None
