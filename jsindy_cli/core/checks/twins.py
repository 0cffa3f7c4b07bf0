"""Distinct values of the parameters that fit the data equally well."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.shooting.problem import ShootingProblem, Unknowns
from jsindy_cli.core.shooting.solution import ShootingSolution
from jsindy_cli.core.shooting.solver import ShootingSolver
from jsindy_cli.core.types.constants import guessed, value_names
from jsindy_cli.core.types.signs import guess_cost, sign_cost

_SAME_NATS = 1.0  # odds of under 3 to 1
_APART = 4.0  # standard errors, at both minima. Nearer ones share a valley, which an error covers
_TIED_NATS, _SAME_SHARE = 0.05, 0.02  # of a loss and of a value: what a finished solve leaves open
# In nats, of `guess_cost` and of a hidden state's start with the other sign. They only break ties.
_PER_GUESS, _OPPOSED_START = 0.1, 0.2


def surprise(shooting: ShootingProblem, points: Unknowns) -> Floats:
    """(batch,), in nats. Of values that fit alike, the user wants the expected ones."""
    spec, hidden = shooting.simulator.spec, shooting.simulator.observations.hidden
    cost = sign_cost(spec, points.numbers) + _PER_GUESS * guess_cost(spec, points.numbers)
    starts = (points.starts.mean(axis=1) / points.spread)[:, : len(hidden)]
    is_opposed = (starts * np.sign(guessed(spec, spec.states)) < -0.1) & hidden
    is_opposed &= ~np.isin(range(len(hidden)), list(spec.structure.opening))
    return np.asarray(cost + _OPPOSED_START * is_opposed.sum(axis=1))


def with_twins(
    best: ShootingSolution, others: Sequence[ShootingSolution], solver: ShootingSolver
) -> list[ShootingSolution]:
    """It and its twins among `others`, which are local minima from other starts. The one to report
    is first."""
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
    # Else the order of the draws, or rounding, would decide between those that tie.
    tied = [each for each in found if each is best or abs(each.loss - best.loss) < _TIED_NATS]
    costs = np.nan_to_num([surprise(each.shooting, each.point)[0] for each in tied])
    first, *rest = compress(tied, costs <= costs.min() + _PER_GUESS * _SAME_SHARE)
    for twin in rest:
        new, old = _by_name(twin), _by_name(first)
        rises = (new > old)[~np.isclose(new, old, _SAME_SHARE, 0)]
        first = twin if rises[:1].any() else first
    return [first, *(each for each in found if each is not first)]


def _by_name(solution: ShootingSolution) -> Floats:
    """Its values by the alphabet. The twin with the larger is reported, so ka exceeds ke."""
    spec = solution.simulator.spec
    values = np.append(solution.model.parameters, solution.starts[:, spec.per_run].mean(axis=0))
    return values[np.argsort([name.casefold() for name in value_names(spec)])]


def _are_apart(one: ShootingSolution, other: ShootingSolution) -> bool:
    """Whether some parameter is well determined at both, and differs."""
    named = one.simulator.field.parameters
    errors = [
        np.sqrt(s.covariance.diagonal()[:named]) * s.point.number_units[0, :named]
        for s in (one, other)
    ]
    distance = np.abs(one.numbers - other.numbers)[:named]
    return bool((distance > _APART * np.maximum(*errors)).any())
