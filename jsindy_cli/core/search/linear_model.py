"""A proposer of the model with every term up to the first degree, which cannot blow up."""

from dataclasses import replace

import numpy as np

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.checks import gauge
from jsindy_cli.core.checks.collocation_fit import CollocationFit
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.search.pool import Pool, Proposal, Proposals
from jsindy_cli.core.shooting.problem import Unknowns
from jsindy_cli.core.starts.random_draws import DRAW_TOLERANCE, Draw, best_of_draws
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.equations.model import ModelSpec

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
    point = source.point(windows)
    shooting = replace(source.shooting(windows), tolerance=DRAW_TOLERANCE)
    if has_free_state:
        draws = _chain_draws(source, point, free)
        point = best_of_draws(shooting, np.flatnonzero(free), draws, False, rounds=1).minima[0][0]
    else:
        numbers = np.append(source.numbers[:named], _regressed(source, chosen))
        point = replace(point, numbers=numbers[None])
    shooting, solver = (
        replace(shooting, tolerance=DRAW_TOLERANCE / 10),
        pool.solver.limited(shooting, free),
    )
    noise = source.noise if source.explains else Noise.even(task.observations)
    yield Proposal(solver.in_own_units(solver.solve_roughly(shooting, point, free, noise)))


def is_nearly_linear(source: CollocationFit) -> bool:
    """Whether the data are free of noise, and a linear model nearly matches the derivatives of an
    estimate that has products. Collocation cannot tell two such nearly exact models apart."""
    simulator, path, model = source.simulator, source.path, source.fit.model
    linear = simulator.spec.up_to(1).candidates
    if not source.noise.at_floor.all() or not model.coefficients[~linear].any():
        return False
    rates = simulator.field.rates(path.variables, _regressed(source, linear), model.parameters)
    return bool((path.rms(rates - path.highest) <= _NEARLY * path.rms(path.highest)).all())


def _regressed(source: CollocationFit, chosen: Mask) -> Floats:
    """The `chosen` coefficients, matched to the derivatives of the estimated trajectory."""
    field, parameters = source.simulator.field, source.fit.model.parameters
    features, targets = source.path.weighted_regression(field, parameters)
    usual = source.simulator.coefficients(source.units.usual)
    coefficients = np.zeros(chosen.shape)
    for row, used, width, target in zip(coefficients, chosen, usual, targets.T, strict=True):
        row[used] = width[used] * np.linalg.lstsq(features[:, used] * width[used], target, 1e-6)[0]
    return coefficients


def _chain_draws(source: CollocationFit, point: Unknowns, free: Mask) -> Draw:
    """Random stable linear models, for hidden states of which the estimate says nothing sound."""
    simulator, path = source.simulator, source.path
    spec: ModelSpec = simulator.spec
    observations: Observations = simulator.observations
    states, order, named = len(spec.states), spec.order, len(spec.parameters)
    size, unseen = states * order, np.tile(observations.hidden, order)
    column = {term.factors: index for index, term in enumerate(spec.terms)}
    variables = [j for j in range(len(spec.variables) - 1) if (j,) in column]
    mean, spread = path.weight @ path.variables, path.spread(path.variables)
    mean[:size], spread[:size] = mean[:size] * ~unseen, source.units.spread
    rate = 2 * np.pi / source.units.cycle
    spread[:size] = np.where(unseen, np.repeat(rate ** np.arange(order), states), spread[:size])
    spread[spread == 0] = 1.0

    def draw(count: int, random: np.random.Generator, _: int) -> Unknowns:
        pace = rate * np.exp(random.normal(0, 0.8, (count, states, 1)))
        coupling = 0.5 * random.normal(size=(count, states, len(mean)))
        for k in range(order):
            coupling[:, np.arange(states), k * states + np.arange(states)] = -1.0
        coupling *= pace**order * spread[:states, None] / spread
        coefficients = np.zeros((count, *spec.candidates.shape))
        coefficients[..., [column[j,] for j in variables]] = coupling[..., variables]
        usual = np.ones(spec.candidates.shape)
        usual[:, [column[j,] for j in variables]] = (rate**order * spread[:states, None] / spread)[
            :, variables
        ]
        if () in column:
            coefficients[..., column[()]] = -coupling[..., variables] @ mean[variables]
            usual[:, column[()]] = rate**order * spread[:states]
        points = point[np.zeros(count, int)]
        points.numbers[:, named:] = coefficients.reshape(count, -1) * free[named:]
        points.usual[:, named:], points.spread[:] = usual.ravel(), spread[:size]
        points.starts[..., unseen] = 0.0
        return points

    return draw
