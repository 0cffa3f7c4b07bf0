"""Arrays padded to a few lengths, since a program is compiled for each."""

import numpy as np


def fourfold_capacity(count: int, least: int) -> int:
    """The first of `least` times a power of four that holds `count`."""
    while least < count:
        least *= 4
    return least


def padded(values: np.ndarray, length: int) -> np.ndarray:
    result = np.zeros((length, *values.shape[1:]), np.result_type(values, int))
    result[: len(values)] = values
    return result
