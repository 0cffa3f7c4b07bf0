"""The paper's algorithm: solve on a support, choose a new one, until it stays the same."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.common.errors import NumericalError
from jsindy_cli.core.bases.basis import Basis
from jsindy_cli.core.bases.nodes import Nodes
from jsindy_cli.core.bases.splines import project, sample_points
from jsindy_cli.core.collocation.problem import CollocationProblem
from jsindy_cli.core.collocation.solution import CollocationSolution, Estimate, Weights
from jsindy_cli.core.methods.paper.kernel_fit import Kernel
from jsindy_cli.core.methods.paper.start import regression_rows
from jsindy_cli.core.selection.sparsifiers import choose_support
from jsindy_cli.core.types.fit import Ending
from jsindy_cli.core.types.settings import MethodSettings, Settings, SolverSettings

# One step of annealing back divides beta by this.
_LOOSER_DYNAMICS = 5.0
# Of mu: what stays on a number that has no prior, so that its variance is finite.
_NEGLIGIBLE = 1e-9
_LARGEST_STIFFNESS = 1e12  # keeps a kernel's constant of zero finite
_STEPS_BETWEEN_REPORTS = 1024  # a few seconds


@dataclass(frozen=True, eq=False)
class Alternation:
    solution: CollocationSolution
    inclusion: Floats
    ending: Ending
    rounds: int
    losses: tuple[Floats, ...]  # of each solve


def paper_weights(
    problem: CollocationProblem, kernel: Kernel, method: MethodSettings, steps_back: int = 0
) -> Weights:
    """The objective's weights. A unit of damping adds the kernel's norm and |theta|^2."""
    each_state = np.ones(len(problem.spec.states))
    prior = method.anneal_prior**steps_back
    numbers = np.full(len(problem.candidates), prior * method.coefficient_weight)
    numbers[: len(problem.spec.parameters)] *= _NEGLIGIBLE
    constant = max(kernel.constant, kernel.variance / _LARGEST_STIFFNESS)
    return Weights(
        data=np.full(len(problem.observations.channels), method.data_weight),
        dynamics=each_state * method.dynamics_weight / _LOOSER_DYNAMICS**steps_back,
        kernel=each_state * prior * method.kernel_weight / kernel.variance,
        numbers=numbers,
        kernel_metric=each_state / kernel.variance,
        numbers_metric=np.ones(len(numbers)),
        stiffness=each_state * kernel.variance / constant,
    )


def alternate(
    problem: CollocationProblem,
    start: Estimate,
    kernel: Kernel,
    nodes: Nodes,
    settings: Settings,
    progress: Callable[[str], None],
) -> Alternation:
    """Of a cycle of supports, the smallest is returned."""
    method, spec = settings.method, problem.spec
    named = len(spec.parameters)
    losses: list[Floats] = []

    def solve(estimate: Estimate, free: Mask, weights: Weights, stage: str) -> CollocationSolution:
        solution = _solve(problem, estimate, free, weights, settings.solver, stage, progress)
        losses.append(solution.losses)
        return solution

    for steps_back in range(method.anneal_steps, -1, -1):
        count = f" ({len(losses) + 1} of {method.anneal_steps + 1})" if method.anneal_steps else ""
        weights = paper_weights(problem, kernel, method, steps_back)
        solution = solve(start, problem.candidates, weights, f"Solving with every term{count}")
        start = solution.estimate

    # Where a state is not measured, only mu keeps it from shrinking as its coefficients grow.
    measured = np.linalg.matrix_rank(problem.observations.matrix) == len(spec.states)
    if method.unbias and measured:
        weights = replace(weights, numbers=weights.numbers * _NEGLIGIBLE)

    visited: list[CollocationSolution] = []
    ending: Ending = "max_rounds"
    while True:
        state, parameters = solution.estimate.state, solution.estimate.numbers[:named]
        features, targets = regression_rows(problem, state, parameters, nodes)
        selection = choose_support(features, targets, spec.candidates, settings.sparsifier)
        free = np.append(np.ones(named, dtype=bool), selection.support)
        earlier = [i for i, past in enumerate(visited) if np.array_equal(past.free, free)]
        if earlier:
            cycle = visited[earlier[0] :]
            ending = "cycle" if len(cycle) > 1 else "stable" if selection.finished else "node_limit"
            solution = min(cycle, key=lambda member: (member.free.sum(), member.loss))
        if earlier or len(visited) == method.max_rounds:
            return Alternation(solution, selection.inclusion, ending, len(visited), tuple(losses))
        estimate = Estimate(state, np.append(parameters, selection.coefficients))
        solution = solve(estimate, free, weights, f"Solving with {selection.support.sum()} terms")
        visited.append(solution)


def polish(
    outcome: Alternation,
    basis: Basis,
    splines: CollocationProblem,
    solver: SolverSettings,
    progress: Callable[[str], None],
) -> Alternation:
    """Solve again on `splines`, where the equations hold between the nodes of `basis` too."""
    last = outcome.solution
    values = basis.evaluate(last.estimate.state, *sample_points(splines.basis))
    start = Estimate(project(splines.basis, values), last.estimate.numbers)
    solution = _solve(splines, start, last.free, last.weights, solver, "Polishing", progress)
    return replace(outcome, solution=solution, losses=(*outcome.losses, solution.losses))


def _solve(
    problem: CollocationProblem,
    start: Estimate,
    free: Mask,
    weights: Weights,
    solver: SolverSettings,
    stage: str,
    progress: Callable[[str], None],
) -> CollocationSolution:
    """One solve, which can take many thousand steps, and so says how far it has come."""
    losses, damping = [], solver.damping
    for done in range(0, solver.max_steps, _STEPS_BETWEEN_REPORTS):
        progress(f"{stage}, step {done:,}" if done else stage)
        steps = min(_STEPS_BETWEEN_REPORTS, solver.max_steps - done)
        part = replace(solver, max_steps=steps, damping=damping)
        solution = problem.solve(start, free, weights, part)
        if not np.isfinite(solution.loss):
            raise NumericalError(
                "The objective is not finite. Rescale the data to sizes near 1, or use method=auto."
            )
        losses.append(solution.losses)
        start, damping = solution.estimate, solution.damping
        if solution.converged:
            break
    return replace(solution, losses=np.concatenate(losses))
