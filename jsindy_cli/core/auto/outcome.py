"""From the best rung of a ladder to the fit that the user sees."""

from dataclasses import replace

import numpy as np

from jsindy_cli.arrays import Floats
from jsindy_cli.core import gauge
from jsindy_cli.core.auto.kernel_fit import KernelFit
from jsindy_cli.core.auto.ladder import Ladder
from jsindy_cli.core.auto.rung import Rung
from jsindy_cli.core.auto.scales import sample
from jsindy_cli.core.auto.selection import posterior_supports
from jsindy_cli.core.fit import Alternative, Fit
from jsindy_cli.core.posterior import Posterior, build_fit
from jsindy_cli.core.problem import Estimate
from jsindy_cli.core.settings import SolverSettings

_RUNNERS_UP = 5
_LEAST_PROBABILITY = 0.005


def _gauged(rung: Rung) -> tuple[Posterior, Floats]:
    """The posterior with hidden states at their conventional scale, and each number's factor."""
    problem, solution = rung.problem, rung.solution
    library, estimate, old = problem.library, solution.estimate, solution.weights
    free_scale = gauge.arbitrary(problem.observations, library)
    if not free_scale.any():
        return rung.posterior, np.ones(len(estimate.numbers))
    variables, _, weight = sample(problem, estimate.state)
    states = variables[:, : len(free_scale)]
    means = weight @ states
    means /= np.sqrt(weight @ np.square(states - means)) + 1e-300
    effects = problem.coefficients(np.abs(estimate.numbers) / rung.scales.usual)
    coefficients = problem.coefficients(estimate.numbers)
    factors, held = gauge.conventional_scale(library, free_scale, coefficients, effects, means)
    named = np.ones(len(library.parameters))
    change = np.append(named, gauge.coefficient_factors(library, factors))
    weights = replace(
        old,
        dynamics=old.dynamics / factors**2,
        kernel=old.kernel / factors**2,
        numbers=old.numbers / change**2,
        kernel_metric=old.kernel_metric / factors**2,
        numbers_metric=old.numbers_metric / change**2,
    )
    scaled = Estimate(estimate.state * factors[:, None], estimate.numbers * change)
    moved = problem.solve(scaled, solution.free, weights, SolverSettings(max_steps=0))
    moved = replace(moved, converged=solution.converged)
    return Posterior(problem, moved, held=np.append(named == 0, held)), change


def report(ladder: Ladder, rung: Rung, kernel: KernelFit, starts: int) -> Fit:
    problem, choice = rung.problem, rung.choice
    posterior, change = _gauged(rung)
    fit = build_fit(posterior, rung.next_noise.sd, ladder.losses)

    supports = posterior_supports(choice)
    inclusion = np.zeros(len(change))
    inclusion[choice.solution.columns] = sum(p * support for p, support in supports)
    alternatives = tuple(
        Alternative(problem.coefficients(choice.numbers(choice.search.quadratic.node(s)) * change), p)
        for p, s in supports[1 : 1 + _RUNNERS_UP]
        if p >= _LEAST_PROBABILITY
    )
    details = {
        "length_scale": rung.scales.length,
        "tightness": rung.tightness,
        "starts": starts,
        "probability": supports[0][0],
        "solves": len(ladder.losses),
    }
    if ladder.wary:
        details["strain"] = min(ladder.rungs[-1].surprise - rung.surprise, 1e9)
    if kernel.resolved and rung.noise.counts.min() >= 40:
        excess = rung.next_noise.sd / ladder.rungs[0].noise.at(kernel.noise).sd
        details["excess_noise"] = float((excess / (1 + 3 / np.sqrt(rung.noise.counts))).max())
    if not kernel.traced:
        details["signal"] = max(kernel.surprise + kernel.gain.sum() - rung.surprise, -1e9)
    return replace(
        fit,
        inclusion=np.minimum(problem.coefficients(inclusion), 1.0),
        alternatives=alternatives,
        discounted=np.flatnonzero(rung.noise.trust < 0.5),
        details=fit.details | details,
    )
