"""From a trajectory to a start: first numbers that match its derivatives."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.collocation.problem import WIDE_LIBRARY, CollocationProblem
from jsindy_cli.core.collocation.scales import Scales, measure
from jsindy_cli.core.collocation.smoothing import Smoothing
from jsindy_cli.core.collocation.solution import Estimate
from jsindy_cli.core.continuation.start import Start
from jsindy_cli.core.continuation.tightening import COMPARED, FIRM, LOOSE
from jsindy_cli.core.starts.hidden_states import completions, through_sensors, with_run_values
from jsindy_cli.core.starts.parameters import (
    MATCHED_POINTS,
    Matching,
    first_parameters,
    sized_draws,
)
from jsindy_cli.core.types.path import greedy_terms, ridge_regression

_SHORTLIST = 12  # terms for an equation, at most. Any other can still join later


def starts_on(smoothing: Smoothing, guessed: bool = True) -> Iterator[Start]:
    """One for each shape of what is unseen, and each promising set of named parameters."""
    seen = through_sensors(smoothing)
    for whole in completions(seen):
        yield from _matched(whole, guessed or whole is not seen)


def firm_start(trajectory: Smoothing) -> Start:
    """From a whole trajectory that follows some dynamics, which a warm-up would only spoil."""
    return replace(next(_matched(trajectory, guessed=True)), first_tightness=FIRM)


def _matched(smoothing: Smoothing, guessed: bool) -> Iterator[Start]:
    smoothing = replace(smoothing, problem=smoothing.problem.about(smoothing.state))
    problem, length, spec = smoothing.problem, smoothing.length, smoothing.problem.spec
    named, free = problem.field.parameters, problem.candidates

    def measured(whole: Smoothing, values: Floats) -> Scales:
        numbers = np.append(values[:named], np.zeros(spec.candidates.size))
        return measure(problem, Estimate(whole.state, numbers), length, whole.variance)

    others = sized_draws(problem.observations, spec, 1)[0][0]
    scales = measured(smoothing, others)
    match = Matching(problem.observations, spec, scales.rate)
    path = partial(problem.path, smoothing.state, MATCHED_POINTS)
    for values in first_parameters(match, path(), others) if len(others) else [others]:
        whole, parameters = with_run_values(smoothing, values), values[:named]
        scales = measured(whole, values) if len(values) else scales
        rows = problem.path(whole.state).weighted_regression(problem.field, parameters)
        held = smoothing.held * np.ones(spec.candidates.shape)
        rows = rows[0], rows[1] - rows[0] @ held.T
        if problem.candidates.sum() - named > WIDE_LIBRARY:
            free = _shortlist(problem, rows, length)
        # As in the first stage's loss.
        precision = LOOSE * problem.basis.point_weight.sum() / (length * scales.rate**2)
        used, usual = problem.coefficients(free), problem.coefficients(scales.usual)
        matched = ridge_regression(*rows, used, usual, precision)
        numbers = np.append(parameters, held + matched)
        free = free | (numbers != 0)
        guessed |= bool((match.inner | match.of_sensors).any())
        # Loose dynamics would let a sensor's gain grow without end, and its state shrink.
        first = COMPARED if match.of_sensors.any() else None
        yield Start(whole, scales, Estimate(whole.state, numbers), free, guessed, first)


def _shortlist(problem: CollocationProblem, rows: tuple[Floats, Floats], length: float) -> Mask:
    """The named parameters, and the terms that a generous greedy regression takes."""
    (features, targets), share = rows, 6 * length / problem.basis.point_weight.sum()
    chosen = [
        greedy_terms(features, target, np.zeros_like(allowed), allowed, _SHORTLIST, share)
        for target, allowed in zip(targets.T, problem.spec.candidates, strict=True)
    ]
    return np.append(np.ones(problem.field.parameters, dtype=bool), chosen)
