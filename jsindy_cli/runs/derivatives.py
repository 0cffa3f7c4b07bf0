"""Higher time derivatives of a solution, from its equations."""

import math
from dataclasses import replace

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.types.observations import Inputs
from jsindy_cli.data.integrate import Flow
from jsindy_cli.store.records import Curve

HIGHEST = 4
_OFFSETS = np.arange(-3.0, 4.0)
# Row k weighs a function's values at the offsets to give its k-th Taylor coefficient.
_STENCILS = np.linalg.inv(np.vander(_OFFSETS, increasing=True))
_STEP = 0.003


def with_derivatives(curve: Curve, flow: Flow, inputs: Inputs | None) -> Curve:
    """The curve with columns up to the fourth derivative, to the order if it has inputs, or
    as it is if it has delays.

    The next Taylor coefficient of a solution follows from the equations along the Taylor
    polynomial so far. Differences along that polynomial do not depend on the curve's spacing.
    """
    if flow.spec is not None and flow.spec.structure.delays:
        return curve
    states, order = flow.field.states, flow.field.order
    values = curve.values[:, : states * order]
    driven = np.empty((len(values), 0)) if inputs is None else inputs.at(curve.time, curve.run)
    series = [values, flow.rates(curve.time, values, driven)]
    with np.errstate(all="ignore"):
        step = _STEP * time_scale(values, series[1])
        while inputs is None and 0 < step < math.inf and order + len(series) - 2 < HIGHEST:
            k, rate = len(series) - 1, np.zeros_like(values)
            for offset, weight in zip(step * _OFFSETS, _STENCILS[k], strict=True):
                point = np.sum([term * offset**j for j, term in enumerate(series)], axis=0)
                rate += weight * flow.rates(curve.time + offset, point, driven)
            series.append(rate / step**k / (k + 1))
    higher = [math.factorial(k) * term[:, -states:] for k, term in enumerate(series) if k]
    return replace(curve, values=np.hstack([values, *higher]))


def time_scale(values: Floats, rates: Floats) -> float:
    """The time in which the fastest column changes by its own spread: 1/omega for a sine."""
    spread, speed = values.std(axis=0), np.sqrt(np.mean(rates**2, axis=0))
    moving = (speed > 0) & (spread > 1e-9 * np.abs(values).max(axis=0))
    return float(np.min(spread[moving] / speed[moving], initial=math.inf))
