"""The best model so far in another form, which may be sparser."""

from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.checks.gauge import arbitrary
from jsindy_cli.core.collocation.problem import CollocationProblem
from jsindy_cli.core.collocation.smoothing import Smoothing
from jsindy_cli.core.collocation.solution import Estimate
from jsindy_cli.core.continuation.start import Start
from jsindy_cli.core.starts.gradient_matching import firm_start
from jsindy_cli.core.starts.multistart import Multistart

_MOST = 6  # a model that is nearly sparse offers fewer
# Spreads from zero, past which a state's powers are so alike that their evidence is not sound.
_FURTHEST = 30.0


def hidden_mixtures(search: Multistart) -> Iterator[Start]:
    stage = search.best.best
    problem, length, variance = stage.problem, stage.scales.length, stage.scales.variance
    for state in islice(_mixtures(problem, stage.solution.estimate), _MOST):
        yield firm_start(Smoothing(stage.mesh, problem, stage.noise, length, variance, state))


def _mixtures(problem: CollocationProblem, estimate: Estimate) -> Iterator[Floats]:
    """With a constant or another state mixed into a hidden one, so that a term cancels."""
    spec = problem.spec
    column = {term.factors: index for index, term in enumerate(spec.terms)}
    addends = {(): problem.basis.unit} | {(j,): row for j, row in enumerate(estimate.state)}
    for hidden in np.flatnonzero(arbitrary(problem.observations, spec)).tolist():
        for row, factors in product(problem.coefficients(estimate.numbers), column):
            if factors is None or factors.count(hidden) != 1 or row[column[factors]] == 0:
                continue
            rest = tuple(index for index in factors if index != hidden)
            for other, addend in addends.items():
                twin = column.get(tuple(sorted(rest + other)))
                if other != (hidden,) and twin is not None and row[twin] != 0:
                    state = estimate.state.copy()
                    state[hidden] += row[twin] / row[column[factors]] * addend
                    values = state[hidden, problem.basis.unit > 0]
                    if abs(values.mean()) < _FURTHEST * values.std():
                        yield state
