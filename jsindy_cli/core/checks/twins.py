"""Distinct values of the parameters that fit the data equally well."""

from collections.abc import Sequence

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.shooting.solution import ShootingSolution
from jsindy_cli.core.shooting.solver import ShootingSolver

_SAME_NATS = 1.0  # odds of under 3 to 1
_APART = 4.0  # standard errors, at both minima. Nearer ones share a valley, which an error covers


def twin_parameters(
    best: ShootingSolution, others: Sequence[ShootingSolution], solver: ShootingSolver
) -> tuple[Floats, ...]:
    """Of `others`, which are local minima from other starts, those that are twins of `best`."""
    found = [best]
    for other in others:
        if len(other.windows) != len(best.windows) or not np.array_equal(other.free, best.free):
            continue
        if not _are_apart(other, best):
            continue
        other = solver.solve(best.shooting, other.point, best.free, best.noise)
        is_equal = other.loss < best.loss + _SAME_NATS
        if is_equal and all(_are_apart(other, earlier) for earlier in found):
            found.append(other)
    return tuple(twin.model.parameters for twin in found[1:])


def _are_apart(one: ShootingSolution, other: ShootingSolution) -> bool:
    """Whether some parameter is well determined at both, and differs."""
    named = one.simulator.field.parameters
    errors = [
        np.sqrt(s.covariance.diagonal()[:named]) * s.point.number_units[0, :named]
        for s in (one, other)
    ]
    distance = np.abs(one.numbers - other.numbers)[:named]
    return bool((distance > _APART * np.maximum(*errors)).any())
