"""How large a coefficient is expected to be, so that no prior or step depends on the units."""

import numpy as np

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.types.constants import guessed
from jsindy_cli.core.types.path import SampledPath
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.model import ModelSpec

# A term's usual effect, over the size of the derivative. Terms partly cancel each other.
_USUAL = 3.0


def usual_coefficients(
    spec: ModelSpec, path: SampledPath, rate: Floats, offset_factor: Floats | None = None
) -> tuple[Floats, Floats]:
    """`usual_sizes` of the library's terms, row by row."""
    features = Field.of(spec).features(path.variables, np, guessed(spec))
    linear = np.array([term.degree == 1 for term in spec.terms], dtype=bool)
    sizes, offset_factor = usual_sizes(features, path.weight, linear, offset_factor)
    return np.outer(rate, sizes).ravel(), offset_factor


def usual_sizes(
    features: Floats, weight: Floats, offset: Mask | bool = True, factor: Floats | None = None
) -> tuple[Floats, Floats]:
    """The coefficient at which each term accounts for a few times a rate of 1, and its `factor`.

    A term that varies little about its mean, as a temperature in kelvin does, needs a coefficient
    that is larger by that factor. A constant needs as much, to cancel the means of those `offset`.
    """
    features = np.nan_to_num(features, posinf=0.0, neginf=0.0)
    size = np.sqrt(weight @ np.square(features))
    size = np.where(size > 0, size, 1.0)
    if factor is None:
        variation = _USUAL * np.sqrt(weight @ np.square((features - weight @ features) / size))
        factor = 1 / np.where(varies := variation > 1e-7, np.minimum(variation, 1.0), 1.0)
        factor = np.where(varies, factor, factor.max(initial=1.0, where=offset))
    return _USUAL * factor / size, factor
