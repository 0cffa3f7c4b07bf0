"""The paper's method from end to end."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jsindy_cli.core.fit import Fit
from jsindy_cli.core.nodes import default_points, even_nodes
from jsindy_cli.core.observations import Observations
from jsindy_cli.core.paper.alternation import alternate, polish
from jsindy_cli.core.paper.checks import check_settings
from jsindy_cli.core.paper.kernel_fit import fit_kernel
from jsindy_cli.core.paper.spaces import BASES
from jsindy_cli.core.paper.start import starting_estimate
from jsindy_cli.core.posterior import Posterior, build_fit
from jsindy_cli.core.problem import Problem
from jsindy_cli.core.settings import Settings
from jsindy_cli.equations.library import Library


def fit_paper(
    observations: Observations,
    library: Library,
    settings: Settings,
    progress: Callable[[str], None],
) -> Fit:
    """The fit has converged if its last solve did and its terms stopped changing."""
    check_settings(observations, library.order, settings)
    stated, held = settings.noise.sigma, settings.kernel
    if stated is not None and held.noise_variance is None:
        held = replace(held, noise_variance=stated**2)
    progress("Fitting the kernel")
    kernel = fit_kernel(observations, held)

    points = settings.basis.points or default_points(observations, kernel.length_scale)
    basis = BASES[settings.basis.name](observations, library.order, kernel, points, settings)
    problem = Problem(observations, library, basis)
    start = starting_estimate(problem, kernel, even_nodes(observations, points))
    nodes = even_nodes(observations, points, settings.basis.padding)
    outcome = alternate(problem, start, kernel, nodes, settings, progress)
    if settings.basis.polish and settings.basis.name == "markov":
        splines = BASES["spline"](observations, library.order, kernel, points, settings)
        problem = Problem(observations, library, splines)
        outcome = polish(outcome, basis, problem, settings.solver, progress)

    posterior = Posterior(problem, outcome.solution)
    counts = np.bincount(observations.channel)
    variances = outcome.solution.misfit / np.maximum(counts - posterior.leverage, 1.0)
    if stated is not None:
        variances = np.full(len(counts), stated**2)
    # The objective is a log posterior only if alpha is the inverse of the noise's variance.
    posterior.scale = settings.method.data_weight * float(np.average(variances, weights=counts))
    fit = build_fit(posterior, np.sqrt(variances), outcome.losses)
    details: dict[str, float | int | str] = {
        "length_scale": kernel.length_scale,
        "kernel_constant": kernel.constant,
        "kernel_variance": kernel.variance,
        "kernel_noise": float(np.sqrt(kernel.noise_variance)),
        "rounds": outcome.rounds,
        "ending": outcome.ending,
    }
    return replace(
        fit,
        status=fit.status if outcome.ending == "stable" else "not_converged",
        inclusion=outcome.inclusion,
        details=fit.details | details,
    )
