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
        drive = whole_drive(spec, model.parameters, trajectory, observations, time, run)
        return cls(np.hstack([*lower, drive]), highest, width / width.sum())

    @classmethod
    def at(cls, variables: Floats, model: Model) -> "SampledPath":
        """At points of equal weight, with the `model`'s own derivatives."""
        highest = Field.of(model.spec).rates(variables, model.coefficients, model.parameters)
        return cls(variables, np.nan_to_num(highest), np.full(len(highest), 1 / len(highest)))

    def rms(self, values: Floats) -> Floats:
        return np.asarray(np.sqrt(self.weight @ np.square(values)))

    def spread(self, values: Floats) -> Floats:
        return self.rms(values - self.weight @ values)

    def unexplained(self, model: Model) -> Floats:
        """(states,): the share of each highest derivative that the `model` misses."""
        rates = Field.of(model.spec).rates(self.variables, model.coefficients, model.parameters)
        return self.rms(self.highest - rates) / (self.rms(self.highest) + 1e-300)

    def regression(self, field: Field, parameters: Floats) -> tuple[Floats, Floats]:
        """Every term's values, and the highest derivatives less what is known of them."""
        known = field.evaluate(field.known, self.variables, parameters)
        return field.features(self.variables, np, parameters), self.highest - known

    def weighted_regression(self, field: Field, parameters: Floats) -> tuple[Floats, Floats]:
        """Those rows times the roots of their weights, with zero for what is undefined."""
        features, targets = self.regression(field, parameters)
        roots = np.sqrt(self.weight)[:, None]
        features = np.nan_to_num(features, posinf=0.0, neginf=0.0)
        return features * roots, np.nan_to_num(targets) * roots


def ridge_regression(
    features: Floats, targets: Floats, free: Mask, usual: Floats, precision: Floats
) -> Floats:
    """(states, terms): the `free` coefficients, under priors as wide as their `usual` sizes.
    `precision` is that of each state's column of `targets`."""
    gram, products = features.T @ features, features.T @ targets
    coefficients = np.zeros(free.shape)
    for state, used in enumerate(free):
        width = usual[state, used]
        normal = precision[state] * gram[used][:, used] * width * width[:, None]
        right = precision[state] * products[used, state] * width
        coefficients[state, used] = width * np.linalg.solve(normal + np.eye(len(width)), right)
    return coefficients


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


def whole_drive(
    spec: ModelSpec,
    parameters: Floats,
    past: Trajectory | None,
    rows: Observations,
    time: Floats,
    run: Indices,
) -> Floats:
    """(times, inputs + 1): the inputs, the delayed variables and time. `run` is sorted.

    A delayed state is read from the rows' history before its run, and else from `past`. With no
    `past`, all delayed variables are zero.
    """
    drive = rows.drive(time, run)
    if not spec.structure.delays:
        return drive
    delayed: Floats = np.zeros((len(time), len(spec.structure.delays)))
    if past is not None:
        delayed = _delayed_values(spec, parameters, past, rows, time, run)
        if rows.history is not None:
            early = time[:, None] - lags(spec, parameters) < rows.spans[run, :1]
            delayed[early] = _delayed_values(spec, parameters, rows.history, rows, time, run)[early]
    return np.hstack([drive[:, :-1], delayed, drive[:, -1:]])


def _delayed_values(
    spec: ModelSpec,
    parameters: Floats,
    trajectory: Trajectory,
    observations: Observations,
    time: Floats,
    run: Indices,
) -> Floats:
    size = spec.size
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
