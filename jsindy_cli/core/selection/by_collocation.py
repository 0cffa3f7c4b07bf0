"""Collocation's solutions as the search for terms sees them; and the paper's sparsifiers."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.collocation.problem import CollocationProblem
from jsindy_cli.core.collocation.scales import Scales
from jsindy_cli.core.collocation.solution import CollocationSolution
from jsindy_cli.core.selection.prior import SupportPrior
from jsindy_cli.core.selection.sparsifiers import choose_support
from jsindy_cli.core.selection.stepwise import Neighbourhood
from jsindy_cli.core.types.settings import SparsifierSettings

_MOST_ROUNDS = 40  # of a sparsifier, which settles or cycles long before
_REGRESSION_ROWS = 500  # the paper's number of nodes, for which its thresholds were set


@dataclass(frozen=True, eq=False)
class ScoredSolution:
    solution: CollocationSolution
    near: Neighbourhood
    score: float
    finished: bool = True  # false if a sparsifier's search stopped at its limit

    def neighbourhood(self) -> Neighbourhood:
        return self.near


Refit = Callable[[ScoredSolution, Floats, Mask], ScoredSolution]


def scored(solution: CollocationSolution, scales: Scales, prior: SupportPrior) -> ScoredSolution:
    columns, units = solution.columns, scales.width[solution.columns]
    held = solution.held[columns]
    moving = units * ~held
    loss = solution.schur * moving * moving[:, None] + np.diag(held), solution.gradient * moving
    numbers = solution.estimate.numbers
    near = Neighbourhood.of(loss, numbers, solution.free, columns, units, scales.usual, prior, held)
    score = solution.loss + near.node.score - solution.state_fall
    score -= near.stated_occam
    if not solution.converged:
        # What an unfinished solve still promises may never come.
        promised = -float(loss[1] @ (near.node.numbers - numbers[columns] / units)) / 2
        score += (solution.state_fall + promised) / 2
    return ScoredSolution(solution, near, score if np.isfinite(score) else np.inf)


def alternate(
    problem: CollocationProblem, choice: ScoredSolution, refit: Refit, settings: SparsifierSettings
) -> ScoredSolution:
    """Let one of the paper's sparsifiers choose, on the trajectory, until a support recurs."""
    field, seen = problem.field, {choice.solution.free.tobytes()}
    for _ in range(_MOST_ROUNDS):
        estimate = choice.solution.estimate
        parameters = estimate.numbers[: field.parameters]
        rows = problem.path(estimate.state, _REGRESSION_ROWS).regression(field, parameters)
        held = estimate.numbers * choice.solution.held
        rows = rows[0], rows[1] - rows[0] @ problem.coefficients(held).T
        chosen = choose_support(*rows, problem.spec.candidates, settings)
        free = np.append(np.ones(field.parameters, dtype=bool), chosen.support) | (held != 0)
        if free.tobytes() in seen:
            break
        seen.add(free.tobytes())
        choice = refit(choice, np.append(parameters, chosen.coefficients) + held, free)
    return replace(choice, finished=chosen.finished)
