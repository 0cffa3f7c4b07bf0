"""From the best stage of a continuation to the fit that the user sees."""

from dataclasses import dataclass, replace

import numpy as np

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.checks import gauge
from jsindy_cli.core.checks.free_run import LEAST_SIGNAL
from jsindy_cli.core.collocation.kernel_fit import KernelFit
from jsindy_cli.core.collocation.polish import polished
from jsindy_cli.core.collocation.posterior import Posterior, build_fit
from jsindy_cli.core.collocation.problem import CollocationProblem
from jsindy_cli.core.collocation.scales import Scales
from jsindy_cli.core.collocation.solution import CollocationSolution, Estimate
from jsindy_cli.core.continuation.stage import Stage
from jsindy_cli.core.continuation.tightening import Continuation
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.selection.alternatives import with_alternatives
from jsindy_cli.core.types.constraints import held_ranges
from jsindy_cli.core.types.fit import Fit
from jsindy_cli.core.types.settings import Settings, SolverSettings
from jsindy_cli.core.types.trajectory import Trajectory
from jsindy_cli.equations.model import Model

_DENSE_KERNEL_WEIGHT = 1e-3  # the paper's lambda


@dataclass(frozen=True, eq=False)
class Collocated:
    """`noise` is what the fit assumed."""

    fit: Fit
    noise: Noise
    # By which the evidence prefers loose dynamics to the tightest tried, if it was weighed.
    looseness_nats: float | None
    # By which the model beats plain noise, if the samples trace no curve.
    signal_nats: float | None

    @property
    def is_tight(self) -> bool:
        return not (self.looseness_nats or 0.0) > 0

    @property
    def unresolved(self) -> bool:
        return self.signal_nats is not None and not self.signal_nats >= LEAST_SIGNAL


def _on_dense_basis(
    stage: Stage, settings: Settings
) -> tuple[CollocationProblem, CollocationSolution]:
    """The stage's terms and weights, solved once more in the representer basis."""
    from jsindy_cli.core.bases import dense

    old, solution, kernel = stage.problem, stage.solution, settings.kernel
    observations, order = old.observations, old.field.order
    # The Gaussian kernel has no tail of high frequencies, so it needs a shorter length.
    length = stage.scales.length * (0.4 if kernel.name == "rbf" else 1.0)
    points = settings.basis.points
    sizes = np.square(solution.estimate.state).mean(axis=1) / stage.scales.variance
    basis = dense.dense_basis(
        observations, order, kernel.name, length, kernel.smoothness, points, constant=sizes.max()
    )
    nodes = basis.point_time[0], basis.point_run[0]
    values = [old.basis.evaluate(solution.estimate.state, *nodes, k) for k in range(order + 1)]
    start = Estimate(dense.project(basis, np.array(values)), solution.estimate.numbers)
    # Only the kernel says what this basis does between its nodes.
    weights = replace(
        solution.weights, kernel=_DENSE_KERNEL_WEIGHT * solution.weights.kernel_metric
    )
    problem = CollocationProblem(observations, old.spec, basis, old.row_weights)
    steps = replace(settings.solver, damping=_DENSE_KERNEL_WEIGHT, tolerance=1e-3)
    return problem, problem.solve(start, solution.free, weights, steps)


def _gauged(
    problem: CollocationProblem, solution: CollocationSolution, scales: Scales
) -> tuple[CollocationSolution, Floats, Mask]:
    """With hidden states at their conventional scale; each number's factor; those that fix it."""
    spec, estimate, old = problem.spec, solution.estimate, solution.weights
    if not gauge.arbitrary(problem.observations, spec).any():
        return solution, np.ones(len(estimate.numbers)), np.zeros_like(solution.free)
    model, path = Model.of(spec, estimate.numbers), problem.path(estimate.state)
    factors, change, held = gauge.conventional_scale(
        problem.observations, model, scales.usual, path
    )
    # A solve may creep along the scale for ever. Damping that is vast on the held numbers, and
    # slight on all else, lets this one come to rest.
    weights = replace(
        old,
        dynamics=old.dynamics / factors**2,
        kernel=old.kernel / factors**2,
        numbers=old.numbers / change**2,
        kernel_metric=old.kernel_metric / factors**2,
        numbers_metric=old.numbers_metric / change**2 * np.where(held, 1e30, 1.0),
    )
    wider = spec.searching(spec.candidates | (model.coefficients != 0))
    problem = problem.changed(problem.row_weights, spec=wider)
    scaled = Estimate(estimate.state * factors[:, None], estimate.numbers * change)
    steps = SolverSettings(max_steps=40, tolerance=0.02, backtracks=2, damping=1e-4)
    return problem.solve(scaled, solution.free, weights, steps), change, held


def _excess_noise(stage: Stage, kernel: KernelFit, noise: Noise) -> float | None:
    """The residuals' size over a smoother's, and over what chance allows."""
    if not kernel.resolved or kernel.fewest < 40:
        return None
    misfit = np.sqrt(stage.solution.misfit / noise.value_counts)
    allowed = np.maximum(kernel.noise, noise.observations.rounding) * (
        1 + 3 / np.sqrt(noise.counts)
    )
    return float((misfit / allowed).max())


def _reported(trajectory: Trajectory, problem: CollocationProblem) -> Trajectory:
    """Within the runs, and with their parameters as plain constants."""
    if not problem.spec.structure:
        return trajectory
    spec, spans = problem.spec, problem.observations.spans
    ranges = held_ranges(spec, slice(problem.field.parameters, None))
    own, mean = slice(spec.per_run.start, None), trajectory.coefficients.copy()
    first = mean[np.searchsorted(trajectory.run, trajectory.run), 0, own]
    mean[:, 0, own], mean[:, 1:, own] = ranges.clipped(first), 0.0
    return replace(trajectory, coefficients=mean).until(spans[:, 1])


def fit_of(continuation: Continuation, kernel: KernelFit, starts: int) -> Collocated:
    settings, stage = continuation.settings, continuation.finish()
    problem, solution = stage.problem, stage.solution
    if settings.basis.name == "dense":
        problem, solution = _on_dense_basis(stage, settings)
    solution, change, held = _gauged(problem, solution, stage.scales)
    unchanged = solution is stage.solution
    posterior = stage.posterior if unchanged else Posterior(problem, solution, held=held)
    noise = posterior.noise(stage.noise)
    # The weights hold the noise as it was estimated one solve earlier.
    posterior.scale = float(
        np.average((noise.level / stage.noise.level) ** 2, weights=noise.counts)
    )
    fit = build_fit(posterior, noise.level, continuation.losses)

    if settings.basis.name == "spline" and stage.tightness == continuation.stages[-1].tightness:
        fit = replace(fit, trajectory=polished(fit.trajectory, fit.model, problem))
    fit = replace(fit, trajectory=_reported(fit.trajectory, problem))
    if settings.sparsifier.name == "evidence":
        near = stage.choice.near
        fit = with_alternatives(fit, replace(near, units=near.units * change[near.columns]))
    if not stage.choice.finished:
        fit = replace(fit, status="not_converged", ending="node_limit")
        fit = replace(fit, details=fit.details | {"ending": fit.ending})

    looseness = signal = None
    if not continuation.skip_evidence:
        looseness = continuation.stages[-1].neg_log_evidence - stage.neg_log_evidence
    if not kernel.traced:
        signal = kernel.neg_log_evidence + kernel.gain.sum() - stage.neg_log_evidence
    # docs/method.md defines these, under the names that files have always had.
    figures = {
        "strain": looseness,
        "excess_noise": _excess_noise(stage, kernel, noise),
        "signal": signal,
    }
    details = fit.details | {
        "length_scale": stage.scales.length,
        "tightness": stage.tightness,
        "starts": starts,
        **{
            k: float(np.clip(np.nan_to_num(x), -1e9, 1e9))
            for k, x in figures.items()
            if x is not None
        },
        "solves": len(continuation.losses),
        "work": continuation.work,
    }
    return Collocated(
        replace(fit, discounted=noise.discounted, details=details), noise, looseness, signal
    )
