"""Between its knots, make a trajectory follow its equations, so that high derivatives do too."""

from dataclasses import replace
from functools import cache

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.bases.matern import gauss_points
from jsindy_cli.core.collocation.problem import CollocationProblem
from jsindy_cli.core.types.trajectory import Trajectory, powers
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.model import Model

_NODES, _SWEEPS = 9, 4  # a sweep for each of the four derivatives that are reported


def _held(count: int, order: int) -> Floats:
    """Rows that give a polynomial's first value, and the rise of each derivative below `order`."""
    ends = [powers(np.array([0.0, 1.0]), count, k) for k in range(order)]
    return np.array([ends[0][0], *(last - first for first, last in ends)])


@cache
def _solver(order: int) -> tuple[Floats, Floats]:
    """The polynomial whose highest derivative is given at the nodes, up to a constant defect.

    Returns its linear parts from those rates and from what is held.
    """
    nodes, count = gauss_points(_NODES)[0], _NODES + order
    rates = np.column_stack([powers(nodes, count, order), np.ones(_NODES)])
    held = np.pad(_held(count, order), ((0, 0), (0, 1)))
    inverse = np.linalg.inv(np.concatenate([rates, held]))[:count]
    return inverse[:, :_NODES], inverse[:, _NODES:]


def polished(trajectory: Trajectory, model: Model, problem: CollocationProblem) -> Trajectory:
    """Picard's iteration on each piece, with its ends held. Each sweep mends one derivative."""
    field, order = Field.of(model.spec), model.spec.order
    nodes, count = gauss_points(_NODES)[0], _NODES + order
    width = trajectory.width
    time = trajectory.start + nodes[:, None] * width
    drive = problem.drive(time.T.ravel(), np.repeat(trajectory.run, _NODES))
    drive = drive.reshape(len(width), _NODES, -1).T

    # As (states, powers, pieces), so that the long axis is the last.
    first = np.zeros((field.states, count, len(width)))
    first[:, : trajectory.coefficients.shape[1]] = trajectory.coefficients.T
    level = first[:, 0].copy()
    first[:, 0] = 0.0
    from_rates, from_held = _solver(order)
    held = from_held @ _held(count, order) @ first
    rows = [powers(nodes, count, k) for k in range(order)]
    current, moves = first, []
    with np.errstate(all="ignore"):
        for _ in range(_SWEEPS):
            lower = [row @ current / width**k for k, row in enumerate(rows)]
            lower[0] += level[:, None]
            variables = np.concatenate([*lower, drive]).transpose(1, 2, 0)
            rates = field.rates(variables, model.coefficients, model.parameters)
            previous, current = current, held + from_rates @ rates.transpose(2, 0, 1) * width**order
            moves.append(np.abs(rows[0] @ (current - previous)).max(axis=1))
        # On a stiff piece the sweeps do not settle, and the spline stands.
        scale = np.abs(rows[0] @ first).max(axis=(1, 2))[:, None] + 1e-300
        settled = (moves[-1] / scale).max(axis=0) <= (moves[0] / scale).max(axis=0) / 2 + 1e-9
    result = np.where(settled, current, first)
    result[:, 0] += level
    return replace(trajectory, coefficients=result.T)
