"""A trajectory at some points, and the regression of its derivatives on the library there."""

from typing import NamedTuple

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.core.types.constants import first_columns, lags, with_initial
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.trajectory import Trajectory, powers
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.model import Model, ModelSpec


class SampledPath(NamedTuple):
    """Means over the path are sums with `weight`, which adds up to one."""

    variables: Floats  # (points, variables)
    highest: Floats  # (points, states): the derivative that the equations give
    weight: Floats

    @classmethod
    def of(cls, trajectory: Trajectory, observations: Observations, model: Model) -> "SampledPath":
        """At the middle of each piece."""
        spec, order = model.spec, model.spec.order
        count, width = trajectory.coefficients.shape[1], trajectory.width
        *lower, highest = (
            powers(np.array(0.5), count, k) @ trajectory.coefficients / width[:, None] ** k
            for k in range(order + 1)
        )
        time, run = trajectory.start + width / 2, trajectory.run
        drive = observations.drive(time, run)
        past = delayed_values(spec, model.parameters, trajectory, observations, time, run)
        variables = np.hstack([*lower, drive[:, :-1], past, drive[:, -1:]])
        return cls(variables, highest, width / width.sum())

    def rms(self, values: Floats) -> Floats:
        return np.asarray(np.sqrt(self.weight @ np.square(values)))

    def spread(self, values: Floats) -> Floats:
        return self.rms(values - self.weight @ values)

    def regression(self, field: Field, parameters: Floats) -> tuple[Floats, Floats]:
        """Every term's values, and the highest derivatives less what is known of them."""
        known = field.evaluate(field.known, self.variables, parameters)
        return field.features(self.variables, np, parameters), self.highest - known

    def weighted_regression(self, field: Field, parameters: Floats) -> tuple[Floats, Floats]:
        """Those rows times the roots of their weights, with zero for what is undefined."""
        features, targets = self.regression(field, parameters)
        roots = np.sqrt(self.weight)[:, None]
        return np.nan_to_num(features, posinf=0.0, neginf=0.0) * roots, np.nan_to_num(
            targets
        ) * roots


def greedy_terms(
    features: Floats, target: Floats, support: Mask, allowed: Mask, most: int, least_share: float
) -> Mask:
    """`support` and up to `most` more, while each explains `least_share` of what is left."""
    support, whole = support.copy(), np.square(features).sum(axis=0)
    basis = np.linalg.qr(features[:, support])[0]
    sizes = whole - np.square(basis.T @ features).sum(axis=0)
    left = target - basis @ (basis.T @ target)
    for _ in range(most):
        gains = (allowed & ~support) * (left @ features) ** 2
        gains /= np.maximum(sizes, 1e-9 * whole + 1e-300)
        best = gains.argmax()
        if not gains[best] > least_share * (left @ left):
            break
        new = features[:, best] - basis @ (basis.T @ features[:, best])
        new /= np.linalg.norm(new) + 1e-300
        support[best], basis = True, np.column_stack([basis, new])
        sizes, left = sizes - (new @ features) ** 2, left - new * (new @ left)
    return support


def delayed_values(
    spec: ModelSpec,
    parameters: Floats,
    trajectory: Trajectory,
    observations: Observations,
    time: Floats,
    run: Indices,
) -> Floats:
    """(times, delays). `run` is sorted."""
    size = len(spec.states) * spec.order
    values = np.empty((len(time), len(spec.structure.delays)))
    for column, delay, lag in zip(
        values.T, spec.structure.delays, lags(spec, parameters), strict=True
    ):
        if delay.variable < size:
            column[:] = trajectory.past(delay.variable, time - lag, run)
            if delay.variable in dict(spec.structure.initial):
                # A trajectory opens after the first events, and the past is before them.
                begin, runs = observations.spans[:, 0], np.arange(len(observations.runs))
                state = np.hstack([trajectory(begin, k, runs) for k in range(spec.order)]).T
                columns = first_columns(observations.records, len(runs))
                first = with_initial(spec, parameters[:, None], state, columns)[delay.variable]
                column[:] = np.where(time - lag < begin[run], first[run], column)
        else:
            column[:] = observations.drive(time - lag, run)[:, delay.variable - size]
    return values


def undelayed(spec: ModelSpec, values: Floats) -> Floats:
    """Variables on the last axis, with each delayed one put in as a copy of its source.

    That gives it the right size, which is all that units and draws need.
    """
    sources = [delay.variable for delay in spec.structure.delays]
    return np.concatenate([values[..., :-1], values[..., sources], values[..., -1:]], axis=-1)
