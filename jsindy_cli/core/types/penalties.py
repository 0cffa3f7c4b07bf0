"""Priors that a model gives as formulas: minus the log density of one parameter each."""

from functools import lru_cache

import numpy as np
import sympy

from jsindy_cli.common.arrays import Floats
from jsindy_cli.equations.field import numpy_function
from jsindy_cli.equations.model import ModelSpec, parameter

_WORST = 1e6  # nats, where a density is zero or undefined


@lru_cache(maxsize=256)
def _with_slopes(formula: sympy.Expr, symbol: sympy.Symbol) -> tuple[sympy.Expr, ...]:
    return formula, (slope := formula.diff(symbol)), slope.diff(symbol)


def penalties(spec: ModelSpec, numbers: Floats) -> Floats:
    """(3, ..., numbers): each one's penalty, its slope, and a curvature that is never negative."""
    found = np.zeros((3, *numbers.shape))
    for name, formula in spec.structure.penalties:
        symbol, values = parameter(j := spec.parameters.index(name)), numbers[..., j]
        with np.errstate(all="ignore"):
            loss, slope, curvature = numpy_function(_with_slopes(formula, symbol), (symbol,))(
                [values]
            )
            # Steps may be by factors, and a prior on the logarithm is convex in those.
            curvature = np.fmax(np.fmax(curvature, curvature + slope / values), 0.0)
        found[0][..., j] = np.nan_to_num(loss, nan=_WORST, posinf=_WORST, neginf=_WORST)
        found[1][..., j], found[2][..., j] = (
            np.nan_to_num(x, posinf=0, neginf=0) for x in (slope, curvature)
        )
    return found
