"""A proposer of the model with every term up to the first degree, which cannot blow up."""

from dataclasses import replace

import numpy as np

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.checks.collocation_fit import CollocationFit
from jsindy_cli.core.linear.identify import identify
from jsindy_cli.core.linear.realisation import Realisation, by_derivatives, in_series
from jsindy_cli.core.linear.record import Record
from jsindy_cli.core.search.pool import Pool, Proposal, Proposals
from jsindy_cli.core.shooting.solver import ROUGH_TOLERANCE
from jsindy_cli.core.shooting.units import point_along
from jsindy_cli.core.types.path import SampledPath, ridge_regression
from jsindy_cli.core.types.task import Task
from jsindy_cli.equations.model import Model

_MOST_LINEAR = 80  # coefficients; a linear model with more is no short model
_SHARP = 1e-5  # of a derivative: a regression on which the prior has no say but to keep it finite
_NEARLY = 0.01  # of a derivative. Those of data without noise are estimated far better than this


def linear_model(pool: Pool) -> Proposals:
    """Unless it has no terms, or too many."""
    task, source = pool.task, pool.collocated
    chosen = task.spec.up_to(1).candidates
    is_wanted = pool.needs_terms() and task.settings.sparsifier.name == "evidence"
    if source is None or not is_wanted or not 0 < chosen.sum() <= _MOST_LINEAR:
        return
    # Terms that leave only noise are a better start, unless a hidden state could be simpler.
    if pool.is_solved() and not (pool.has_scaleless or is_nearly_linear(source)):
        return
    parameters, windows = source.fit.model.parameters, source.layouts[0]
    path, point = source.path, source.point(windows)
    # The estimate says nothing sound of such a state.
    if pool.has_scaleless and (linear := _identified(task)) is not None:
        path = linear.path(task.spec)
        point = point_along(path, task.observations, source.fit.model, linear.starts(windows))
    point = replace(point, numbers=_regressed(source, path, point.usual[0], chosen).numbers[None])
    free = np.append(np.ones(len(parameters), bool), chosen)
    shooting = replace(source.shooting(windows), tolerance=ROUGH_TOLERANCE)
    solution = pool.solver.solve_roughly(shooting, point, free, source.rough_noise)
    yield Proposal(pool.solver.in_own_units(solution))


def is_nearly_linear(source: CollocationFit) -> bool:
    """Whether the data are free of noise, and a linear model nearly matches the derivatives of an
    estimate that has products. Collocation cannot tell two such nearly exact models apart."""
    path, model = source.path, source.fit.model
    linear = model.spec.up_to(1).candidates
    if not source.noise.at_floor.all() or not model.coefficients[~linear].any():
        return False
    return bool(
        path.unexplained(_regressed(source, path, source.units.usual, linear)).max() <= _NEARLY
    )


def _regressed(source: CollocationFit, path: SampledPath, usual: Floats, chosen: Mask) -> Model:
    """With the `chosen` coefficients matched to the derivatives along the `path`."""
    model, simulator = source.fit.model, source.simulator
    rows = path.weighted_regression(simulator.field, model.parameters)
    precision = (_SHARP * path.rms(path.highest) + 1e-100) ** -2
    found = ridge_regression(*rows, chosen, simulator.coefficients(usual), precision)
    return replace(model, coefficients=found)


def _identified(task: Task) -> Realisation | None:
    """The linear model with all the task's states, if the channels read the first of those."""
    rows, spec = task.observations, task.spec
    if spec.per_run or not np.array_equal(rows.matrix, np.eye(*rows.matrix.shape)):
        return None
    size = spec.size
    fits = identify(Record(rows), size, size, is_spent=task.deadline.passed)
    if (best := min(fits, key=lambda fit: fit.loss, default=None)) is None:
        return None
    try:
        return in_series(best) if spec.order == 1 else by_derivatives(best, spec.order)
    except np.linalg.LinAlgError:  # the channels repeat each other
        return None
