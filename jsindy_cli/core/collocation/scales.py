"""The sizes of things along a trajectory. All weights follow from them, so no unit matters."""

from dataclasses import dataclass

import numpy as np

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.collocation.problem import CollocationProblem
from jsindy_cli.core.collocation.solution import Estimate, Weights
from jsindy_cli.core.types.coefficient_sizes import usual_coefficients

# A named parameter's prior is this much wider than a coefficient's: it only keeps it finite.
_PARAMETER_WIDTH = 300.0
# Of the rate that the kernel suggests: a state that hardly moves must not get a vast weight.
_SLOWEST = 0.1
# Truncation error is held no tighter than this, for even and for odd orders; else fits take six
# times as long. At an even order nothing else holds down the mesh's fastest oscillation.
_TRUNCATION_TIGHTNESS = 30.0, 0.1
# A run's parameter is held this tightly at every stage. Any more, and rounding would be its prior.
_CONSTANT_TIGHTNESS = 1e9


@dataclass(frozen=True, eq=False)
class Scales:
    length: float
    variance: Floats  # (states,): the kernel's
    rate: Floats  # (states,): the usual size of the highest derivative, r
    offset_factor: (
        Floats  # (terms,): how much more than its size suggests a term's coefficient may be
    )
    usual: Floats  # (numbers,): the size at which a number would account for a few times `rate`
    width: Floats  # (numbers,): of the prior. Wider than `usual` for a number that has outgrown it
    constant: Mask  # (states,): the parameters of a run, and inflows between their events

    def weights(self, noise: Floats, tightness: float, order: int) -> Weights:
        """`tightness` is kappa."""
        # The kernel's prior is scaffolding: a hundredth as much for ten times the tightness.
        kernel_weight = np.clip((3 / tightness) ** 2, 1e-10, 1.0)
        return Weights(
            data=1 / noise**2,
            dynamics=np.where(self.constant, _CONSTANT_TIGHTNESS, tightness)
            / (self.rate**2 * self.length),
            kernel=np.where(self.constant, 1e-10, kernel_weight) / self.variance,
            numbers=1 / self.width**2,
            kernel_metric=1 / self.variance,
            numbers_metric=1 / np.maximum(self.usual, np.minimum(self.width, 10 * self.usual)) ** 2,
            stiffness=np.full(len(self.rate), 1e-8),
            truncation=min(1.0, _TRUNCATION_TIGHTNESS[order % 2] / tightness),
        )


def measure(
    problem: CollocationProblem,
    estimate: Estimate,
    length: float,
    variance: Floats,
    offset_factor: Floats | None = None,
) -> Scales:
    """The first call finds the `offset_factor`. Later ones keep it."""
    field, named = problem.field, problem.field.parameters
    variables, highest, weight = path = problem.path(estimate.state)
    hidden = problem.observations.hidden
    constant = np.arange(field.states) >= problem.spec.inflows.start
    if hidden.any():
        states = variables[:, : field.states]
        spread = weight @ np.square(states - weight @ states * ~constant)
        variance = np.where(hidden, np.maximum(spread, variance * _SLOWEST**2), variance)
    expected = np.sqrt(variance) / length**field.order
    rate = np.maximum(path.rms(highest), np.where(constant, 1.0, _SLOWEST) * expected)

    usual, offset_factor = usual_coefficients(problem.spec, path, rate, offset_factor)

    parameters, coefficients = estimate.numbers[:named], problem.coefficients(estimate.numbers)
    own = np.abs(parameters)
    for index in range(named):
        nudge = 1e-6 * (own[index] or 1.0)
        ends = [parameters + sign * nudge * (np.arange(named) == index) for sign in (1, -1)]
        high, low = (field.rates(variables, coefficients, end) for end in ends)
        effect = np.sqrt(np.nansum(weight @ np.square((high - low) / (2 * nudge * rate))))
        own[index] = max(own[index], 1 / effect if 0 < effect < np.inf else 0.0) or 1.0
    width = np.append(_PARAMETER_WIDTH * own, np.maximum(usual, np.abs(estimate.numbers[named:])))
    stated = np.flatnonzero(problem.ranges.precision)
    width[stated] = problem.ranges.precision[stated] ** -0.5
    return Scales(length, variance, rate, offset_factor, np.append(own, usual), width, constant)
