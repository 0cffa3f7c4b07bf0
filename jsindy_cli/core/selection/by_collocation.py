"""Choose terms by Laplace evidence: the quadratic model proposes, and a refit decides."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.collocation.problem import CollocationProblem
from jsindy_cli.core.collocation.scales import Scales
from jsindy_cli.core.collocation.solution import CollocationSolution, Estimate
from jsindy_cli.core.selection.prior import SupportPrior
from jsindy_cli.core.selection.quadratic import Node, Quadratic
from jsindy_cli.core.selection.search import Search
from jsindy_cli.core.selection.sparsifiers import choose_support
from jsindy_cli.core.types.settings import SparsifierSettings

# Proposals that must fail before a model stands, and refits in all.
_TRIES, _MOST_REFITS = 3, 40
# A thorough search expands this many further supports, within this many nats of the best. They
# seldom win, but they are the runner-up models.
_WIDENINGS, _REACH = 8, 4.0
_REGRESSION_ROWS = 500  # the paper's number of nodes, for which its thresholds were set


@dataclass(frozen=True, eq=False)
class ScoredSolution:
    """A solution, and the search on its quadratic model."""

    solution: CollocationSolution
    search: Search
    width: Floats  # (columns,): the unit of each number in the search
    node: Node  # of the solution's own support
    score: float  # minus the log evidence, but for what all supports share
    finished: bool = True  # false if a sparsifier's search stopped at its limit

    def support(self, narrow: Mask) -> Mask:
        free = np.zeros(len(self.solution.free), dtype=bool)
        free[self.solution.columns] = narrow
        return free

    def numbers(self, node: Node) -> Floats:
        numbers = np.zeros(len(self.solution.free))
        numbers[self.solution.columns] = np.where(node.support, node.numbers * self.width, 0.0)
        return numbers


Refit = Callable[[Estimate, Mask], ScoredSolution]


def scored(
    problem: CollocationProblem, solution: CollocationSolution, scales: Scales, prior: SupportPrior
) -> ScoredSolution:
    columns = solution.columns
    width, fixed = scales.width[columns], columns < problem.field.parameters
    # The prior's tails fall as 1 / size^2.
    outgrown = np.where(fixed, 0.0, np.log(width / scales.usual[columns]))
    quadratic = Quadratic(
        solution.schur * width * width[:, None],
        solution.gradient * width,
        solution.estimate.numbers[columns] / width,
        fixed,
        prior.over(columns, outgrown),
    )
    search = Search(quadratic)
    node = quadratic.node(solution.free[columns])
    score = solution.loss + node.score - solution.state_fall
    if not solution.converged:
        # What an unfinished solve still promises may never come.
        promised = -float(quadratic.gradient @ (node.numbers - quadratic.numbers)) / 2
        score += (solution.state_fall + promised) / 2
    return ScoredSolution(solution, search, width, node, score if np.isfinite(score) else np.inf)


def _proposals(choice: ScoredSolution, thorough: bool) -> list[Mask]:
    """Supports worth a refit, the most promising first."""
    search, here = choice.search, choice.node
    everything = np.ones(len(here.support), dtype=bool)
    path = [] if here.support.all() and not thorough else search.descend(here.support)
    if thorough or not path:
        search.from_above(everything)
    if thorough:
        search.descend(search.quadratic.fixed)
        search.from_below(here.support)
        search.widen(_WIDENINGS, _REACH)
    # The quadratic model errs by a little, so a close second may yet be first. A quick search
    # leaves small gains to later stages.
    limit = here.score + (0.5 if thorough else -1.0)
    ranked = [support for score, support in search.ranked(2 * _TRIES) if score < limit]
    # If the best is too far for the quadratic model to hold, part of the way may do.
    partial = [path[len(path) // part].support for part in (2, 4) if ranked and len(path) // part]
    return [*ranked[:1], *partial, *ranked[1:]]


def select(
    choice: ScoredSolution, refit: Refit, thorough: bool, spent: Callable[[], bool]
) -> ScoredSolution:
    """Move to better supports until the most promising few have failed, or the work is spent."""
    # By the free numbers, since each solution of a wide library has other columns.
    scores = {choice.solution.free.tobytes(): choice.score}
    while len(scores) < (_TRIES if spent() else _MOST_REFITS) and np.isfinite(choice.score):
        waiting = {choice.support(s).tobytes(): s for s in _proposals(choice, thorough)}
        fresh = [support for key, support in waiting.items() if key not in scores]
        for support in fresh[:_TRIES]:
            numbers = choice.numbers(choice.search.quadratic.node(support))
            start = Estimate(choice.solution.estimate.state, numbers)
            tried = refit(start, choice.support(support))
            scores[tried.solution.free.tobytes()] = tried.score
            if tried.score < choice.score:
                choice = tried
                break
        else:
            break
    # Where a support was refitted, that overrules the quadratic model.
    for key, score in scores.items() if np.isfinite(choice.score) else ():
        free = np.frombuffer(key, dtype=bool)
        if (support := free[choice.solution.columns]).sum() == free.sum():
            choice.search.scores[support.tobytes()] = score + choice.node.score - choice.score
            choice.search.settled.add(support.tobytes())
    return choice


def alternate(
    problem: CollocationProblem, choice: ScoredSolution, refit: Refit, settings: SparsifierSettings
) -> ScoredSolution:
    """Let one of the paper's sparsifiers choose, on the trajectory, until a support recurs."""
    field, seen = problem.field, {choice.solution.free.tobytes()}
    for _ in range(_MOST_REFITS):
        estimate = choice.solution.estimate
        parameters = estimate.numbers[: field.parameters]
        rows = problem.path(estimate.state, _REGRESSION_ROWS).regression(field, parameters)
        chosen = choose_support(*rows, problem.library.candidates, settings)
        free = np.append(np.ones(field.parameters, dtype=bool), chosen.support)
        if free.tobytes() in seen:
            break
        seen.add(free.tobytes())
        choice = refit(Estimate(estimate.state, np.append(parameters, chosen.coefficients)), free)
    return replace(choice, finished=chosen.finished)
