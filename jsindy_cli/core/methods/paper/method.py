"""The paper's method from end to end."""

from dataclasses import replace

import numpy as np

from jsindy_cli.common.errors import InputError
from jsindy_cli.core.bases.nodes import default_points, even_nodes
from jsindy_cli.core.checks.collocation_fit import CollocationFit
from jsindy_cli.core.collocation.posterior import Posterior, build_fit
from jsindy_cli.core.collocation.problem import CollocationProblem
from jsindy_cli.core.methods.outcome import Outcome, of_collocation
from jsindy_cli.core.methods.paper.alternation import alternate, polish
from jsindy_cli.core.methods.paper.checks import check_settings
from jsindy_cli.core.methods.paper.kernel_fit import fit_kernel
from jsindy_cli.core.methods.paper.spaces import BASES
from jsindy_cli.core.methods.paper.start import starting_estimate
from jsindy_cli.core.noise.model import FLOOR, Noise
from jsindy_cli.core.types.fit import Fit
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.settings import Settings
from jsindy_cli.core.types.task import Progress, Task
from jsindy_cli.equations.model import ModelSpec


def fit_paper(task: Task) -> Outcome:
    if (
        task.spec.structure.constrains
        or task.observations.censored is not None
        or task.observations.rests is not None
    ):
        raise InputError(
            "method=paper takes equations and guesses alone. Sensors, initial values, events, "
            "delays, bounds, priors, parameters of a run and detection limits need method=auto."
        )
    fit = _fit(task.observations, task.spec, task.settings, task.progress)
    rows = task.observations
    noise = Noise.even(rows, np.maximum(fit.noise_sd, FLOOR * rows.spreads()))
    return of_collocation(CollocationFit(task, fit, noise))


def _fit(
    observations: Observations, spec: ModelSpec, settings: Settings, progress: Progress
) -> Fit:
    """The fit has converged if its last solve did and its terms stopped changing."""
    check_settings(observations, spec.order, settings)
    stated, held = settings.noise.sigma, settings.kernel
    if stated is not None and held.noise_variance is None:
        held = replace(held, noise_variance=stated**2)
    progress("Fitting the kernel")
    kernel = fit_kernel(observations, held)

    points = settings.basis.points or default_points(observations, kernel.length_scale)
    basis = BASES[settings.basis.name](observations, spec.order, kernel, points, settings)
    problem = CollocationProblem(observations, spec, basis)
    start = starting_estimate(problem, kernel, even_nodes(observations, points))
    nodes = even_nodes(observations, points, settings.basis.padding)
    outcome = alternate(problem, start, kernel, nodes, settings, progress)
    if settings.basis.polish and settings.basis.name == "markov":
        splines = BASES["spline"](observations, spec.order, kernel, points, settings)
        problem = CollocationProblem(observations, spec, splines)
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
        ending=outcome.ending,
        inclusion=outcome.inclusion,
        details=fit.details | details,
    )
