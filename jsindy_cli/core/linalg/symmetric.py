"""Small dense symmetric matrices."""

import numpy as np

from jsindy_cli.common.arrays import Floats


def inverse(matrix: Floats) -> Floats:
    """Of symmetric matrices that should be positive definite, but for rounding."""
    scale = 1 / np.sqrt(np.maximum(np.abs(matrix.diagonal(0, -2, -1)), 1e-300))[..., None]
    values, vectors = np.linalg.eigh(matrix * scale * scale.mT)
    root = scale * vectors / np.sqrt(np.maximum(np.abs(values), 1e-15))[..., None, :]
    return np.asarray(root @ root.mT)
