"""Arrays in the few fixed shapes that programs are compiled for."""

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices

# Meshes are padded to at least this many elements, or to a factor of this size if that is less.
# Padding costs only memory, and each distinct size costs a compilation.
_SMALLEST_CAPACITY, _SMALL_FACTOR_BYTES = 48, 4e6


def capacity_for(elements: int, block: int) -> int:
    """Few distinct sizes where an element is cheap, and little waste where it is not."""
    smallest = int(np.clip(_SMALL_FACTOR_BYTES / (32 * block**2), 1, _SMALLEST_CAPACITY))
    growth = 4.0 if smallest == _SMALLEST_CAPACITY and elements < 1500 else 1.5
    capacity = smallest
    while capacity < elements:
        capacity = int(np.ceil(capacity * growth))
    return capacity


def compressed(rows: Floats, group: Indices, groups: int) -> Floats:
    """For each group, at most as many rows as columns, with the Gram matrix of its `rows`."""
    width = rows.shape[1]
    order = np.argsort(group, kind="stable")
    rows, group = rows[order], group[order]
    while True:
        counts = np.bincount(group, minlength=groups)
        rank = np.arange(len(group)) - (np.cumsum(counts) - counts)[group]
        if counts.max() <= width:
            result = np.zeros((groups, width, width))
            result[group, rank] = rows
            return result
        # Batches of bounded height keep one crowded group from padding all the others.
        height = min(counts.max(), 8 * width)
        batches = -(-counts // height)
        stacked = np.zeros((batches.sum(), height, width))
        stacked[(np.cumsum(batches) - batches)[group] + rank // height, rank % height] = rows
        rows = np.asarray(np.linalg.qr(stacked, mode="r")).reshape(-1, width)
        group = np.repeat(np.arange(groups), batches * width)
