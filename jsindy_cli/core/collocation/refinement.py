"""Mesh control: knots go where the spline cannot follow the equations closely enough."""

from dataclasses import replace
from functools import partial

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.bases.basis import Basis
from jsindy_cli.core.bases.breakpoints import in_input_step, model_breaks, with_delayed_inputs
from jsindy_cli.core.bases.matern import gauss_points
from jsindy_cli.core.bases.mesh import Mesh, even_mesh
from jsindy_cli.core.bases.splines import DEGREE, project, sample_points, spline_basis
from jsindy_cli.core.collocation.problem import CollocationProblem
from jsindy_cli.core.collocation.solution import Estimate
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.stated_rows import StatedRows
from jsindy_cli.core.types.trajectory import powers
from jsindy_cli.equations.model import ModelSpec

# Within one refinement, no interval is cut into more than this many.
_MOST_SHARES = 3.0
# The kernel's norm grows as (length / width)^12, so it is shortened where the mesh is fine.
_MOST_INTERVALS_PER_LENGTH = 8.0
# The energy of one oscillation, odd or even, over that of its part of degree 3 or 4.
_WHOLE_OVER_PART = np.array([3.0, 12.0])


def even_problem(
    spec: ModelSpec, noise: Noise, length: float, per_length: float
) -> tuple[Mesh, CollocationProblem]:
    """With so many intervals to a `length` scale, and a knot wherever the state is not smooth."""
    rows, stated = noise.observations, StatedRows.of(noise.observations, spec)
    driven, breaks = with_delayed_inputs(rows, spec), partial(model_breaks, stated)
    mesh = even_mesh(driven, spec.order, length / per_length, breaks=breaks)
    basis = basis_on(rows, spec, mesh, length)
    return mesh, CollocationProblem(rows, spec, basis, noise.row_weights, stated=stated)


def basis_on(observations: Observations, spec: ModelSpec, mesh: Mesh, length: float) -> Basis:
    observations = with_delayed_inputs(observations, spec)
    lengths = np.minimum(length, _MOST_INTERVALS_PER_LENGTH * mesh.width)
    basis = spline_basis(mesh, spec.order, lengths)
    weight, real = basis.point_weight.copy(), basis.point_weight > 0
    steps = in_input_step(observations, basis.point_time[real], basis.point_run[real])
    weight[real] *= np.where(steps, 1e-8, 1.0)
    return replace(basis, point_weight=weight)


def carried_over(old: Basis, state: Floats, new: Basis) -> Floats:
    return project(new, old.evaluate(state, *sample_points(new)))


def truncation(problem: CollocationProblem, estimate: Estimate) -> tuple[Floats, Floats]:
    """(intervals, states): integrals of the squared defect that is the mesh's, and the model's.

    The mesh's oscillates once an interval, so it shows in Legendre degrees 3 and 4, where a
    smooth error of the model hardly does. The model's shows in the interval's mean.
    """
    field, pieces = problem.field, problem.basis.pieces
    nodes, weights = gauss_points(5)
    polynomials = problem.basis.piecewise(estimate.state).swapaxes(0, 1).reshape(-1, DEGREE + 1)
    shape = field.states, len(pieces.width), len(nodes)
    derivatives = [
        (polynomials @ powers(nodes, DEGREE + 1, k).T).reshape(shape) / pieces.width[:, None] ** k
        for k in range(field.order + 1)
    ]
    time = pieces.start[:, None] + nodes * pieces.width[:, None]
    drive = problem.drive(time.ravel(), np.repeat(pieces.run, len(nodes)))
    lower = np.reshape(derivatives[:-1], (-1, time.size))
    numbers = problem.coefficients(estimate.numbers), estimate.numbers[: field.parameters]
    rates = field.rates(np.concatenate([lower, drive.T]).T, *numbers)
    defect = np.nan_to_num(derivatives[-1] - rates.T.reshape(shape), posinf=0.0, neginf=0.0)
    legendre = np.polynomial.legendre.legvander(2 * nodes - 1, 4)[:, 3:] * np.sqrt([7, 9])
    energy = np.square(defect @ (weights[:, None] * legendre)) @ _WHOLE_OVER_PART
    return (energy * pieces.width).T, (np.square(defect @ weights) * pieces.width).T


def _power(order: int) -> int:
    return 2 * (DEGREE + 1 - order)


def refined(mesh: Mesh, losses: Floats, budget: float, order: int, most: int) -> Mesh:
    """The fewest intervals, up to `most`, that bring the sum of `losses` down to `budget`."""
    power = _power(order)
    density = losses ** (1 / (power + 1))
    # The indicator passes through zero, and a feature may yet move by an interval.
    padded = np.pad(density, 1, "edge")
    density = np.maximum(density, 0.85 * np.maximum(padded[:-2], padded[2:]))
    padded = np.pad(density, 1, "edge")
    density = (padded[:-2] + 2 * density + padded[2:]) / 4
    shares = np.clip(density * (density.sum() / budget) ** (1 / power), 1.0, _MOST_SHARES)
    room = max(most - len(shares), 0)
    return mesh.divided(1 + (shares - 1) * min(1.0, room / max((shares - 1).sum(), 1e-9)))
