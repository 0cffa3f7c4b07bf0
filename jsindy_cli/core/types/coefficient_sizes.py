"""How large a coefficient is expected to be, so that no prior or step depends on the units."""

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.types.constants import guessed
from jsindy_cli.core.types.path import SampledPath
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.model import ModelSpec

# A term's usual effect, over the size of the derivative. Terms partly cancel each other.
_USUAL = 3.0


def usual_coefficients(
    spec: ModelSpec, path: SampledPath, rate: Floats, offset_factor: Floats | None = None
) -> tuple[Floats, Floats]:
    """The size at which each coefficient accounts for a few times `rate`, and `offset_factor`."""
    features = Field.of(spec).features(path.variables, np, guessed(spec))
    features = np.nan_to_num(features, posinf=0.0, neginf=0.0)
    size = path.rms(features)
    size = np.where(size > 0, size, 1.0)
    if offset_factor is None:
        offset_factor = _offset_factor(spec, _USUAL * path.spread(features / size))
    return (_USUAL * rate[:, None] * offset_factor / size).ravel(), offset_factor


def _offset_factor(spec: ModelSpec, variation: Floats) -> Floats:
    """A term that varies little about its mean, as a temperature in kelvin does, needs a large
    coefficient to matter, and a large constant to cancel that mean."""
    varies = variation > 1e-7
    factor = 1 / np.where(varies, np.minimum(variation, 1.0), 1.0)
    linear = np.array([term.degree == 1 for term in spec.terms], dtype=bool)
    return np.where(varies, factor, factor[linear].max(initial=1.0))
