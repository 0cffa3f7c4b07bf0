"""Continuation in the length of the windows: long ones say more, and have more local minima."""

from dataclasses import replace

from jsindy_cli.core.checks.free_run import FreeRun
from jsindy_cli.core.shooting.solution import ShootingSolution
from jsindy_cli.core.shooting.solver import ROUGH_SHARE, ShootingSolver
from jsindy_cli.core.shooting.windows import Windows

# Of the sensitivity to the start, as windows double. A drift of phase doubles it. Under chaos it
# grows faster, and the likelihood becomes too curved for its error bars.
MOST_GROWTH = 2.5


def lengthened(
    solution: ShootingSolution, layouts: list[Windows], solver: ShootingSolver
) -> ShootingSolution:
    """Double its windows for as long as the fit holds."""
    shortest = FreeRun.of(solution)
    for windows in layouts:
        if solution.shooting.deadline.passed():
            break
        if len(windows) < len(solution.windows) and not shortest.diverged:
            longer = refitted_on(windows, solution, solver)
            chaotic = longer.sensitivity > MOST_GROWTH * solution.sensitivity
            if chaotic or not FreeRun.of(longer).holds_beside(shortest):
                break
            solution = longer
    return solution


def refitted_on(
    windows: Windows, solution: ShootingSolution, solver: ShootingSolver
) -> ShootingSolution:
    """Roughly, and with the noise that its residuals then show."""
    if len(windows) != len(solution.windows):
        solution = solver.on_windows(solution, windows, 15, ROUGH_SHARE * len(windows.of_row))
    return replace(solution, noise=solver.noise_of(solution))
