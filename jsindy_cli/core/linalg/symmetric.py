"""Small dense symmetric matrices."""

import numpy as np

from jsindy_cli.common.arrays import Floats


def solved(matrix: Floats, right: Floats) -> Floats:
    """For a batch. One that rounding has left singular gets zeros, and does not stop the others."""
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        is_regular = (np.abs(np.linalg.slogdet(matrix)[0]) == 1)[..., None, None]
        matrix = np.where(is_regular, matrix, np.eye(matrix.shape[-1]))
        return np.linalg.solve(matrix, np.where(is_regular, right, 0.0))


def inverse(matrix: Floats) -> Floats:
    """Of symmetric matrices that should be positive definite, but for rounding. It is NaN if they
    are not finite."""
    scale = 1 / np.sqrt(np.maximum(np.abs(matrix.diagonal(0, -2, -1)), 1e-300))[..., None]
    if not np.isfinite(scaled := matrix * scale * scale.mT).all():
        return np.full_like(matrix, np.nan)
    values, vectors = np.linalg.eigh(scaled)
    root = scale * vectors / np.sqrt(np.maximum(np.abs(values), 1e-15))[..., None, :]
    return np.asarray(root @ root.mT)
