"""The constant that makes the dynamics' loss a probability over trajectories.

It is half the log determinant of that loss's Hessian, with a prior on where each run starts
and with the rows of its initial values and jumps.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dpbtrf

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.bases.mesh import SEPARATE, Mesh
from jsindy_cli.core.bases.splines import band_of
from jsindy_cli.core.collocation.problem import CollocationProblem
from jsindy_cli.core.collocation.scales import Scales
from jsindy_cli.core.collocation.solution import CollocationSolution, Estimate, Weights
from jsindy_cli.core.types.settings import SolverSettings
from jsindy_cli.core.types.trajectory import powers

# Past this much contraction between collocation points, the mesh no longer follows it.
_STIFF = 2.0


def _without_dynamics(
    problem: CollocationProblem, estimate: Estimate, weights: Weights, scales: Scales
) -> float:
    """For x^(p) = noise. Each unbroken part is pinned at its end, where factorising is stable."""
    basis, order = problem.basis, problem.field.order
    rows = basis.collocation[:, order] * np.sqrt(basis.point_weight)[..., None]
    if basis.paired is not None:
        partners = rows[:, np.arange(rows.shape[1]) ^ 1]
        rows += weights.partner_share * basis.paired[..., None] * (partners - rows)
    mesh = basis.pieces
    assert isinstance(mesh, Mesh)
    last = np.append(mesh.continuity[1:] == SEPARATE, True)
    ends = mesh.width[last]
    pins = np.zeros_like(problem.kernel_gram)
    for k in range(order):
        at_end = powers(np.array(1.0), basis.polynomials.shape[-1], k)
        row = basis.polynomials[last] @ at_end / ends[:, None] ** k
        np.add.at(
            pins, basis.element[last], scales.length ** (2 * k) * row[:, :, None] * row[:, None]
        )
    dynamics, kernel, pins = (
        band_of(basis, x) for x in (rows.mT @ rows, problem.kernel_gram, pins)
    )
    total = 0.0
    for beta, kernel_weight, variance in zip(
        weights.dynamics, weights.kernel, scales.variance, strict=True
    ):
        pin = 1e4 * beta * scales.length ** (1 - 2 * order)
        band = beta * dynamics + kernel_weight * kernel + pin * pins
        band[0, band[0] == 0] = 1.0
        factor, failed = dpbtrf(band, lower=1)
        if failed:
            return np.inf
        total += np.log(factor[0]).sum() - order * len(ends) * np.log(pin * variance) / 2
    if problem.rows:
        # A row that says where a part starts takes the place of the vague prior there.
        weight = problem.rows.weights(estimate, weights, problem.row_weights)
        held = (problem.stated.entry >= 0) & (weight > 0)
        derivative, state = np.divmod(problem.stated.entry[held], problem.field.states)
        vague = scales.variance[state] / scales.length ** (2 * derivative)
        total += np.log(weight[held] * vague).sum() / 2
    return total


def _contraction(problem: CollocationProblem, estimate: Estimate, scales: Scales) -> float:
    """Minus the integral of the vector field's divergence along the trajectory."""
    field = problem.field
    variables, _, weight = problem.collocate(estimate.state)
    numbers = problem.coefficients(estimate.numbers), estimate.numbers[: field.parameters]
    rates = field.rates(variables, *numbers)
    nudges = 1e-7 * np.sqrt(scales.variance) / scales.length ** (field.order - 1)
    shrinking = np.zeros(len(weight))
    for state, nudge in enumerate(nudges):
        nudged = variables.copy()
        nudged[:, field.states * (field.order - 1) + state] += nudge
        shrinking -= weight * (field.rates(nudged, *numbers) - rates)[:, state] / nudge
    beyond = np.log(np.maximum(shrinking / _STIFF, 1.0))
    return float(np.nansum(np.minimum(shrinking, _STIFF) + beyond))


def normaliser(
    problem: CollocationProblem, solution: CollocationSolution, scales: Scales, vague: Floats
) -> float:
    """The lesser of two estimates, each of which can only err upwards.

    One is Onsager and Machlup's formula, which overrates stiff equations. The other eliminates the
    state under data weights so `vague` that they only say where the trajectory is, which forgives
    chaos its unpredictability.
    """
    weights = replace(solution.weights, data=vague)
    again = problem.solve(solution.estimate, solution.free, weights, SolverSettings(max_steps=0))
    formula = _without_dynamics(problem, solution.estimate, weights, scales)
    formula += _contraction(problem, solution.estimate, scales) / 2
    return float(np.fmin(again.half_log_det, formula))
