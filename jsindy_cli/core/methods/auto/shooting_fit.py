"""From a solution by shooting to the fit that the user sees."""

from dataclasses import replace

import numpy as np

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.common.errors import NumericalError
from jsindy_cli.compiled.devices import current_device
from jsindy_cli.core.checks import gauge
from jsindy_cli.core.checks.collocation_fit import CollocationFit
from jsindy_cli.core.checks.free_run import FreeRun
from jsindy_cli.core.checks.profile import with_profiles
from jsindy_cli.core.checks.twins import with_twins
from jsindy_cli.core.methods.outcome import Outcome
from jsindy_cli.core.noise.effects import Subjects
from jsindy_cli.core.search.pool import Pool
from jsindy_cli.core.selection.alternatives import with_alternatives
from jsindy_cli.core.selection.evidence import Evidence
from jsindy_cli.core.shooting.correlation import Correlation
from jsindy_cli.core.shooting.errors import Errors
from jsindy_cli.core.shooting.problem import Unknowns
from jsindy_cli.core.shooting.solution import ShootingSolution
from jsindy_cli.core.shooting.solver import ShootingSolver
from jsindy_cli.core.types.fit import Fit, Population, Starts

_OF_ITS_TERMS = "probability", "strain", "signal"  # details that hold only for collocation's model


def of_shooting(solution: ShootingSolution, pool: Pool) -> Outcome:
    if solution.diverged:
        raise NumericalError(
            "The model diverges, or is undefined, for every value of its parameters that was "
            "tried. Check its signs and its initial values, or give guesses that work."
        )
    source, solver, reported = pool.collocated, pool.solver, solution.free
    solution = _gauged(solution, solver)
    has_values = len(solution.model.parameters) and not FreeRun.of(solution).fails
    solution, *twins = with_twins(solution, pool.solutions if has_values else (), solver)
    run, errors = FreeRun.of(solution), Errors(solution, Correlation.of(solution))
    # Where the model errs, an estimate that holds it loosely is nearer to the true state. That of
    # a hidden state, though, means something only under its own model.
    is_loose = run.verdict != "explains" and not (pool.has_hidden or pool.needs_shooting)
    fit = _fit(errors, reported, pool, source if is_loose else None)
    if source is not None:
        fit = _after(source.fit, fit)
    if pool.drawn and not solution.terms:
        fit = replace(fit, starts=Starts(np.sort(pool.drawn) - min(pool.drawn)))
    if has_values:
        # A profile would hold a population's spreads, which the error of a typical value rests on.
        fit = fit if fit.population else with_profiles(fit, solution, solver)
        fit = replace(fit, twins=tuple(twin.model.parameters for twin in twins))
    # A term's probability means something only if the model could be the true one.
    if pool.weighs_terms and run.verdict == "explains" and fit.model.spec is pool.task.spec:
        fit = with_alternatives(fit, Evidence(solution).among_all(replace(solution, free=reported)))
    return Outcome(fit, run, solution, bool(source and source.unresolved and run.fails))


def _fit(errors: Errors, reported: Mask, pool: Pool, loose: CollocationFit | None) -> Fit:
    """With the trajectory of the `loose` estimate, if that is nearer to the data than its own."""
    solution, correlation, stated = errors.solution, errors.correlation, pool.task.settings.noise
    rows, noise, uncertainty = solution.observations, solution.noise, errors.uncertainty(reported)
    residuals: Floats = rows.misses(solution.predicted[:, 0])
    is_nearer = loose and noise.weights @ loose.fit.residuals**2 < noise.weights @ residuals**2
    if stated.sigma is None:
        noise = replace(noise, level=noise.level * np.sqrt(correlation.excess))
    noise_model = noise.model(correlation.coefficient)
    noise_sd: Floats = noise.level if stated.proportional else np.sqrt(rows.means(noise.sd**2))
    for each in solution.simulator.spec.structure.noises:
        if each.scale != "linear" and each.sensor in rows.channels:
            channel, base = rows.channels.index(each.sensor), 10 if each.scale == "log10" else np.e
            noise_sd[channel] = noise_model.share[channel] / np.log(base)
    if loose and is_nearer:
        trajectory, residuals = loose.fit.trajectory, loose.fit.residuals
        if stated.proportional or not loose.noise.grows.any():
            noise_sd = loose.fit.noise_sd
        end = loose.fit.uncertainty.end_covariance
        uncertainty = replace(uncertainty, end_covariance=end, end_cross=0 * uncertainty.end_cross)
    else:
        trajectory = errors.trajectory()
    return Fit(
        model=solution.model,
        trajectory=trajectory,
        status="converged" if solution.converged else "not_converged",
        uncertainty=uncertainty,
        inclusion=np.full(
            solution.model.coefficients.shape, np.nan if pool.searches_terms else 0.0
        ),
        alternatives=(),
        noise_sd=noise_sd,
        residuals=residuals,
        discounted=noise.discounted,
        warnings=(),
        losses=solution.losses,
        loss_stage=np.zeros(len(solution.losses), int),
        details={
            "device": current_device().platform,
            "intervals": len(trajectory.start),
            "steps": len(solution.losses),
            "windows": len(solution.windows),
        },
        noise_model=noise_model,
        population=_population(solution),
    )


def _after(first: Fit, fit: Fit) -> Fit:
    """With the steps and the details of the fit that came `first`."""
    losses, later = np.append(first.losses, fit.losses), first.loss_stage.max(initial=-1) + 1
    details = {name: value for name, value in first.details.items() if name not in _OF_ITS_TERMS}
    return replace(
        fit,
        losses=losses,
        loss_stage=np.append(first.loss_stage, fit.loss_stage + later),
        details=details | fit.details | {"steps": len(losses)},
    )


def _population(solution: ShootingSolution) -> Population | None:
    if (covariance := solution.shooting.effects) is None:
        return None
    values, posterior = solution.effects
    subjects = Subjects.of(values, posterior, covariance)
    shrinkage = 1 - np.sqrt(np.square(values).mean(axis=0) / covariance.diagonal())
    errors = subjects.errors(covariance, solution.simulator.spec.coupled)
    return Population(covariance, errors, shrinkage, subjects.gains(covariance))


def _gauged(solution: ShootingSolution, solver: ShootingSolver) -> ShootingSolution:
    """With hidden states at their conventional scale, and the coefficients that fix it held."""
    rows, point, model = solution.observations, solution.point, solution.model
    if not gauge.arbitrary(rows, model.spec).any():
        return solution
    factors, change, held = gauge.conventional_scale(rows, model, point.usual[0], solution.path())
    factors = np.tile(factors, model.spec.order)
    units = point.usual[0] * np.abs(change), point.spread[0] * np.abs(factors)
    point = Unknowns.single(solution.numbers * change, point.starts[0] * factors, *units)
    return solver.solve(solution.shooting, point, solution.free & ~held, solution.noise)
