"""Measurement noise for simulated data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.compiled.program import Program


@dataclass(frozen=True)
class NoiseConfig:
    """The `noise` group. Under proportional noise, either level is a share of each value."""

    sigma: float | None = None
    proportional: bool = False
    robust: bool = False
    auto: bool = False
    ratio: float | None = None
    # What `ratio` is a share of. None: the standard deviation of all entries.
    spread: float | None = None
    # Draw an array this wide and use its first columns, as the paper does for two systems.
    columns: int | None = None

    def level(self, values: Floats) -> float | None:
        """The standard deviation, or its share of each value, for data with these entries."""
        if self.ratio is None:
            return self.sigma
        if self.proportional:
            return self.ratio
        return self.ratio * (float(values.std()) if self.spread is None else self.spread)

    def added_to(self, values: Floats, seed: int) -> Floats:
        level = self.level(values)
        if not level:
            return values
        rows, columns = values.shape
        errors = standard_normal(seed, (rows, max(columns, self.columns or 0)))[:, :columns]
        return values + level * errors * (np.abs(values) if self.proportional else 1.0)


def standard_normal(seed: int, shape: tuple[int, int]) -> Floats:
    """`jax.random.normal(jax.random.key(seed), shape)` in float64.

    An entry depends on its flat index alone, so a few sizes of draw serve every shape.
    """
    count, size = shape[0] * shape[1], 4096
    while size < count:
        size *= 8
    return np.asarray(_normal(size, np.int64(seed)))[:count].reshape(shape)


@Program
def _normal(size: int, seed: Any) -> Any:
    import jax

    with jax.threefry_partitionable(True):
        return jax.random.normal(jax.random.key(seed, impl="threefry2x32"), (size,), float)
