"""From the pool's best model to the fit that the user sees."""

from dataclasses import replace
from functools import partial

import numpy as np

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.common.errors import NumericalError
from jsindy_cli.compiled.devices import current_device
from jsindy_cli.core.checks import gauge
from jsindy_cli.core.checks.collocation_fit import CollocationFit
from jsindy_cli.core.checks.free_run import DEVIATIONS, SMALL, FreeRun
from jsindy_cli.core.checks.pattern import DRIFT
from jsindy_cli.core.checks.profile import with_profiles
from jsindy_cli.core.checks.twins import twin_parameters
from jsindy_cli.core.continuation.lengthening import lengthened
from jsindy_cli.core.methods.auto.finalists import past_a_saddle, shortest_that_predicts
from jsindy_cli.core.methods.outcome import Outcome, of_collocation
from jsindy_cli.core.noise.effects import Subjects
from jsindy_cli.core.search.pool import Pool
from jsindy_cli.core.search.terms import frontier, traced
from jsindy_cli.core.selection.alternatives import with_alternatives
from jsindy_cli.core.selection.evidence import Evidence
from jsindy_cli.core.shooting.correlation import Correlation
from jsindy_cli.core.shooting.errors import Errors
from jsindy_cli.core.shooting.problem import Unknowns
from jsindy_cli.core.shooting.solution import ShootingSolution
from jsindy_cli.core.shooting.solver import ShootingSolver
from jsindy_cli.core.types.fit import Fit, Population, Starts


def chosen(pool: Pool) -> Outcome:
    """The best model of the size that was asked for, by whichever solver knows its numbers best."""
    source, best, size = pool.collocated, pool.best, pool.task.settings.terms
    model = best.model if best else source.fit.model if source else None
    is_other = model is not None and np.count_nonzero(model.coefficients) != size
    if size is not None and is_other and (search := traced(pool)) is not None:
        best, pool.terms = search.of_size(size), search
        best = lengthened(best, source.layouts if source else [], pool.solver)
    if pool.needs_shooting and best is not None:
        source = None
    if source is not None and (best is None or (best is pool.best and _collocation_stands(pool))):
        outcome = of_collocation(source)
    else:
        assert best is not None
        pool.task.progress("Fitting the final model")
        if size is None:
            pool.best = best = shortest_that_predicts(best, pool)
        outcome = _of_shooting(past_a_saddle(pool.solver.solve_reweighted(best), pool), pool)
        if source is not None and not pool.has_hidden and _collocation_is_sharper(source, outcome):
            outcome = of_collocation(source)
    fit, laws = outcome.fit, pool.laws
    is_ranked = laws and (laws.model is None or laws.model.spec is fit.model.spec)
    if laws and is_ranked and not outcome.free_run.fails:
        fit = laws.with_rivals(fit)
    fit = replace(fit, warnings=(*fit.warnings, *pool.notices[:1]))
    return replace(outcome, fit=fit, frontier=partial(frontier, pool, outcome.free_run))


def _collocation_stands(pool: Pool) -> bool:
    """Whether shooting has added nothing to its terms, or had no time to, or has failed."""
    source, best, spec = pool.collocated, pool.best, pool.task.spec
    assert source is not None and best is not None
    run = FreeRun.of(best)
    if not pool.is_refined and pool.task.deadline.reached and not pool.has_law():
        return bool(source.free_run.unexplained.sum() < run.unexplained.sum())
    if pool.is_settled and not pool.has_law():
        has_named = bool(spec.parameters or spec.per_run)
        return not has_named or pool.task.settings.basis.name == "dense"
    is_usable = pool.searches_terms and source.numbers.any() and not source.free_run.diverged
    return best.diverged or bool(is_usable and run.fails and pool.task.settings.terms is None)


def _of_shooting(solution: ShootingSolution, pool: Pool) -> Outcome:
    source, solver = pool.collocated, pool.solver
    if solution.diverged:
        raise NumericalError(
            "The model diverges, or is undefined, for every value of its parameters that was "
            "tried. Check its signs and its initial values, or give guesses that work."
        )
    reported = solution.free
    solution = _gauged(solution, solver)
    observations, run = solution.observations, FreeRun.of(solution)
    correlation = Correlation.of(solution)
    errors = Errors(solution, correlation)
    uncertainty = errors.uncertainty(reported)
    residuals: Floats = observations.misses(solution.predicted[:, 0])
    # Where the model errs, an estimate that holds it loosely is nearer to the true state. That of
    # a hidden state, though, means something only under its own model.
    loose = run.verdict != "explains" and not (pool.has_hidden or pool.needs_shooting)
    weights = solution.noise.weights
    noise, stated = solution.noise, solver.settings.noise
    if stated.sigma is None:
        noise = replace(noise, level=noise.level * np.sqrt(correlation.excess))
    variances = np.bincount(observations.channel, noise.sd**2) / np.bincount(observations.channel)
    noise_sd: Floats = noise.level if stated.proportional else np.sqrt(variances)
    for stated_noise in solution.simulator.spec.structure.noises:
        if stated_noise.scale != "linear" and stated_noise.sensor in observations.channels:
            channel, base = (
                observations.channels.index(stated_noise.sensor),
                stated_noise.scale == "log10",
            )
            noise_sd[channel] = (
                noise.model(correlation.coefficient).share[channel] / np.log(10) ** base
            )
    if loose and source and weights @ source.fit.residuals**2 < weights @ residuals**2:
        trajectory, residuals = source.fit.trajectory, source.fit.residuals
        if stated.proportional or not source.noise.grows.any():
            noise_sd = source.fit.noise_sd
        end = source.fit.uncertainty.end_covariance
        uncertainty = replace(uncertainty, end_covariance=end, end_cross=0 * uncertainty.end_cross)
    else:
        trajectory = errors.trajectory()

    before = {} if source is None else source.fit.details
    losses: Floats = np.append(source.fit.losses if source else [], solution.losses)
    stages = source.fit.loss_stage if source else np.zeros(0, int)
    of_its_terms = "probability", "strain", "signal"
    details = {name: value for name, value in before.items() if name not in of_its_terms}
    details |= {
        "device": current_device().platform,
        "intervals": len(trajectory.start),
        "steps": len(losses),
        "windows": len(solution.windows),
    }
    fit = Fit(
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
        losses=losses,
        loss_stage=np.append(stages, np.full(len(solution.losses), stages.max(initial=-1) + 1)),
        details=details,
        noise_model=noise.model(correlation.coefficient),
        population=_population(solution),
        starts=Starts(np.sort(pool.drawn) - min(pool.drawn))
        if pool.drawn and not solution.terms
        else None,
    )
    if run.verdict != "fails" and len(fit.model.parameters):
        others = [each for each in pool.solutions if each is not pool.best]
        # A profile would hold a population's spreads, which the error of a typical value rests on.
        fit = fit if fit.population else with_profiles(fit, solution, solver)
        fit = replace(fit, twins=twin_parameters(solution, others, solver))
    # A term's probability means something only if the model could be the true one.
    is_weighed = solver.settings.sparsifier.name == "evidence" and solver.settings.terms is None
    if is_weighed and pool.searches_terms and run.verdict == "explains" and not pool.has_law():
        fit = with_alternatives(fit, Evidence(solution).among_all(replace(solution, free=reported)))
    return Outcome(fit, run, solution, bool(source and source.unresolved and run.fails))


def _population(solution: ShootingSolution) -> Population | None:
    if (covariance := solution.shooting.effects) is None:
        return None
    values, posterior = solution.effects
    subjects = Subjects.of(values, posterior, covariance)
    shrinkage = 1 - np.sqrt(np.square(values).mean(axis=0) / covariance.diagonal())
    errors = subjects.errors(covariance, solution.simulator.spec.coupled)
    return Population(covariance, errors, shrinkage, subjects.gains(covariance))


def _collocation_is_sharper(source: CollocationFit, shooting: Outcome) -> bool:
    """Whether it knows the numbers of the same terms better than shooting does.

    A slight disturbance of the dynamics adds up over a long run, and shooting bends the numbers to
    follow it. Collocation lets the dynamics give. Its numbers stand if shooting's wide errors allow
    them, and they too run almost perfectly.
    """
    fit, run, own = shooting.fit, shooting.free_run, source.free_run
    numbers = np.append(fit.model.parameters, fit.model.coefficients)
    used = numbers != 0
    drifts = fit.noise_model is not None and fit.noise_model.correlation.min() > DRIFT
    if not drifts or run.verdict != "approximates":
        return False
    if not np.array_equal(used, source.numbers != 0) or len(own.windows) > len(run.windows):
        return False
    wide, narrow = (np.append(f.parameter_errors, f.std_errors)[used] for f in (fit, source.fit))
    allowed = np.abs(source.numbers - numbers)[used] <= DEVIATIONS * wide
    return bool(allowed.all() and np.log(narrow / wide).sum() < 0 and own.unexplained.max() < SMALL)


def _gauged(solution: ShootingSolution, solver: ShootingSolver) -> ShootingSolution:
    """With hidden states at their conventional scale, and the coefficients that fix it held."""
    spec, point, model = solution.simulator.spec, solution.point, solution.model
    free_scale = gauge.arbitrary(solution.observations, spec)
    if not free_scale.any():
        return solution
    states = solution.states[:, : len(free_scale)]
    means = states.mean(axis=0) / (states.std(axis=0) + 1e-300)
    effects = solution.simulator.coefficients(np.abs(solution.numbers) / point.usual[0])
    factors, held = gauge.conventional_scale(spec, free_scale, model.coefficients, effects, means)
    change = np.append(np.ones(len(model.parameters)), gauge.coefficient_factors(spec, factors))
    factors = np.tile(factors, spec.order)
    point = Unknowns.single(
        solution.numbers * change,
        point.starts[0] * factors,
        point.usual[0] * np.abs(change),
        point.spread[0] * np.abs(factors),
    )
    free: Mask = solution.free & ~np.append(np.zeros(len(model.parameters), bool), held)
    return solver.solve(solution.shooting, point, free, solution.noise)
