"""A proposer of the model with every term up to the first degree, which cannot blow up."""

from dataclasses import replace

import numpy as np

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.checks import gauge
from jsindy_cli.core.checks.collocation_fit import CollocationFit
from jsindy_cli.core.linear.identify import identify
from jsindy_cli.core.linear.realisation import Realisation, by_derivatives, in_series
from jsindy_cli.core.linear.record import Record
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.search.pool import Pool, Proposal, Proposals
from jsindy_cli.core.shooting.problem import Unknowns
from jsindy_cli.core.shooting.units import measure
from jsindy_cli.core.starts.random_draws import DRAW_TOLERANCE
from jsindy_cli.core.types.path import SampledPath
from jsindy_cli.core.types.task import Task

_MOST_LINEAR = 80  # coefficients; a linear model with more is no short model
_NEARLY = 0.01  # of a derivative. Those of data without noise are estimated far better than this


def linear_model(pool: Pool) -> Proposals:
    """Unless it has no terms, or too many."""
    task, source = pool.task, pool.collocated
    chosen, named = task.spec.up_to(1).candidates, len(task.spec.parameters)
    is_wanted = pool.needs_terms() and task.settings.sparsifier.name == "evidence"
    if source is None or not is_wanted or not 0 < chosen.sum() <= _MOST_LINEAR:
        return
    # Terms that leave only noise are a better start, unless a hidden state could be simpler.
    has_free_state = bool(gauge.arbitrary(task.observations, task.spec).any())
    if pool.is_solved() and not (has_free_state or is_nearly_linear(source)):
        return
    free, windows = np.append(np.ones(named, bool), chosen), source.layouts[0]
    shooting = replace(source.shooting(windows), tolerance=DRAW_TOLERANCE / 10)
    solver, path, point = pool.solver.limited(shooting, free), source.path, source.point(windows)
    # The estimate says nothing sound of such a state.
    if has_free_state and (linear := _identified(task)) is not None:
        path = linear.path(task.spec)
        units = measure(path, task.observations, task.spec, source.numbers[:named])
        point = Unknowns.single(source.numbers, linear.starts(windows), units.usual, units.spread)
    coefficients = _regressed(source, path, point.usual[0], chosen)
    point = replace(point, numbers=np.append(source.numbers[:named], coefficients)[None])
    noise = source.noise if source.explains else Noise.even(task.observations)
    yield Proposal(solver.in_own_units(solver.solve_roughly(shooting, point, free, noise)))


def is_nearly_linear(source: CollocationFit) -> bool:
    """Whether the data are free of noise, and a linear model nearly matches the derivatives of an
    estimate that has products. Collocation cannot tell two such nearly exact models apart."""
    simulator, path, model = source.simulator, source.path, source.fit.model
    linear = simulator.spec.up_to(1).candidates
    if not source.noise.at_floor.all() or not model.coefficients[~linear].any():
        return False
    coefficients = _regressed(source, path, source.units.usual, linear)
    rates = simulator.field.rates(path.variables, coefficients, model.parameters)
    return bool((path.rms(rates - path.highest) <= _NEARLY * path.rms(path.highest)).all())


def _regressed(source: CollocationFit, path: SampledPath, usual: Floats, chosen: Mask) -> Floats:
    """The `chosen` coefficients, matched to the derivatives along the `path`."""
    field, parameters = source.simulator.field, source.fit.model.parameters
    features, targets = path.weighted_regression(field, parameters)
    usual = source.simulator.coefficients(usual)
    coefficients = np.zeros(chosen.shape)
    for row, used, width, target in zip(coefficients, chosen, usual, targets.T, strict=True):
        row[used] = width[used] * np.linalg.lstsq(features[:, used] * width[used], target, 1e-6)[0]
    return coefficients


def _identified(task: Task) -> Realisation | None:
    """The linear model with all the task's states, if the channels read the first of those."""
    rows, spec = task.observations, task.spec
    if spec.per_run or not np.array_equal(rows.matrix, np.eye(*rows.matrix.shape)):
        return None
    size = len(spec.states) * spec.order
    fits = identify(Record(rows), size, size, is_spent=task.deadline.passed)
    if (best := min(fits, key=lambda fit: fit.loss, default=None)) is None:
        return None
    try:
        return in_series(best) if spec.order == 1 else by_derivatives(best, spec.order)
    except np.linalg.LinAlgError:  # the channels repeat each other
        return None
