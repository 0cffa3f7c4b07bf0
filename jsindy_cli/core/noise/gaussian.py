"""Gaussian noise, under which every row counts in full."""

import numpy as np

from jsindy_cli.common.arrays import Floats


def likelihood(squares: Floats, freedom: Floats) -> tuple[Floats, Floats]:
    variance = squares @ freedom / freedom.sum()
    return freedom.sum() / 2 * np.log(2 * np.pi * np.e * variance), variance


def log_density(squares: Floats) -> Floats:
    return np.asarray(-(squares + np.log(2 * np.pi)) / 2)


def row_weights(deviations: Floats) -> Floats:
    return np.ones(len(deviations))
