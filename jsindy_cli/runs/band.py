"""The 95 % band of a solution, from draws of the model that it solves."""

from dataclasses import replace

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.types.sensors import outputs
from jsindy_cli.data.run_model import Conditions
from jsindy_cli.runs.batch import Moment, outputs_of, run_states
from jsindy_cli.runs.posterior import Z_95, Draws, Posterior
from jsindy_cli.store.records import Curve

MOST_BANDS = 24  # that are made for a figure alone: more would lie over each other
# Values of one draw, which fit the integrator's smallest program. Of a longer solution, the band's
# width is interpolated.
_MOST_VALUES = 16_000
_ROUNDING = 1e-4  # of an output's size: how far below zero the integrator may stray


def banded(
    curve: Curve,
    posterior: Posterior,
    draws: Draws | None,
    conditions: Conditions,
    moment: Moment,
) -> Curve:
    """`draws` start at the curve's first time. With none, it gets no band."""
    if draws is None or len(curve.time) < 2:
        return curve
    model, spec = posterior.fit.model, posterior.spec
    middle = outputs(model, curve.time, curve.values, conditions.inputs, conditions.run)
    count = min(len(curve.time), max(_MOST_VALUES // len(posterior.spread), 2))
    some = np.linspace(0, len(curve.time) - 1, count).round().astype(int)
    time = curve.time[some]
    with np.errstate(all="ignore"):
        states = run_states(spec, posterior.rows, draws.points, time, conditions, moment)
        values = outputs_of(spec, draws.points, states, time, conditions)
        deviations = values - middle[some]
        if draws.narrowed < 1:
            # Only the slope is to be scaled up, which opposite draws give free of the curvature.
            deviations = (values - np.roll(values, len(values) // 2, 0)) / (2 * draws.narrowed)
        reaches = _reaches(deviations, draws.normal)
    below, above = (
        np.transpose([np.interp(curve.time, time, column) for column in side.T]) for side in reaches
    )
    is_amount = ~(values < -_ROUNDING * np.abs(middle).max(axis=0)).any(axis=(0, 1))
    lower = np.maximum(middle - below, np.where(is_amount, np.minimum(middle, 0.0), -np.inf))
    return replace(curve, lower=lower, upper=middle + above)


def _reaches(deviations: Floats, normal: Floats) -> tuple[Floats, Floats]:
    """How far the 2.5 % and 97.5 % points of (draws, ...) `deviations` lie below and above zero.

    So few draws would give rough quantiles. But the linear part of each deviation is a standard
    normal score, so the rank at which the scores pass 1.96 is the one to read the deviations at.
    Both are NaN from where more than one draw in twenty has diverged.
    """
    reached = np.isfinite(deviations)
    flat = np.where(reached, deviations, 0.0).reshape(len(normal), -1)
    basis = np.linalg.qr(normal[:, : len(normal) // 2])[0]
    scores = basis @ (basis.T @ flat)
    scores = np.where(scores.any(axis=0), scores, normal[:, :1])
    scores = np.sort(scores / np.sqrt(np.mean(scores**2, axis=0)), axis=0)
    place = np.arange(flat.shape[1])
    rank = np.minimum((scores < Z_95).sum(axis=0), len(normal) - 1)
    low, high = scores[rank - 1, place], scores[rank, place]
    share = np.minimum((Z_95 - low) / (high - low + 1e-300), 1.0)

    def upper_point(values: Floats) -> Floats:
        values = np.sort(values, axis=0)
        point = (1 - share) * values[rank - 1, place] + share * values[rank, place]
        point = np.maximum(point, 0.0) * np.maximum(Z_95 / high, 1.0)
        return np.where(reached.mean(axis=0) < 0.95, np.nan, point.reshape(reached.shape[1:]))

    return upper_point(-flat), upper_point(flat)
