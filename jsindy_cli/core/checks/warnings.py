"""When not to trust a fit, and what to do about it."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from jsindy_cli.common.text import counted, listed
from jsindy_cli.core.checks.case import Case
from jsindy_cli.core.checks.gauge import arbitrary
from jsindy_cli.core.checks.held_out import VALUES_PER_NUMBER
from jsindy_cli.core.checks.misfit import misfit_notices
from jsindy_cli.core.checks.parameter_warnings import parameter_notices
from jsindy_cli.core.types.fit import Notice
from jsindy_cli.core.types.settings import Settings
from jsindy_cli.core.types.trajectory import powers

_SUBJECTS, _READINGS = 5, 5
_WILD = 6.0  # standard deviations
# Rivals are warned of from this probability, if they part within so many ranges of the data.
_RIVALLED, _NEAR_THE_DATA = 0.1, 1.0
_SETTLED = 0.75  # the probability at which a term is surely in, or surely out


def stop_notice(settings: Settings) -> Notice:
    if settings.is_interrupted():
        return Notice(
            "interrupted",
            "The search was interrupted, and this is the best model so far. Let it finish, or "
            "narrow it with library.degree or known=.",
        )
    return Notice(
        "time_limit",
        f"The search stopped at time_limit={settings.time_limit:g}, and this is the best model so "
        "far. Raise the limit, or narrow the search with library.degree or known=.",
    )


def diagnose(case: Case) -> tuple[Notice, ...]:
    """The warnings that a fit deserves: at most one for each code."""
    checks = (
        _variation,
        misfit_notices,
        _outliers,
        _sample_size,
        _dependence,
        _doubt,
        _rival_laws,
        _hidden,
        _convergence,
    )
    notices: dict[str, Notice] = {}
    found = (notice for check in checks for notice in check(case))
    for notice in (*found, *parameter_notices(case.fit)):
        notices.setdefault(notice.code, notice)
    return tuple(notices.values())


def _variation(case: Case) -> Iterator[Notice]:
    if case.flat.any():
        yield Notice(
            "no_variation",
            f"No change shows in {case.channels(case.flat)}, so the data say nothing of the "
            "dynamics there. Record a disturbance, or leave such columns out with states=[...].",
        )
    if case.unresolved and not case.flat.all():
        yield Notice(
            "unresolved",
            "No model explains these samples much better than plain noise does, so do not use "
            "these equations. Sample more often: three or more times in the fastest cycle.",
        )
    run = case.judgement.run
    if run.verdict == "explains" and run.may_be_motion.any():
        yield Notice(
            "unresolved",
            f"The residuals of {case.channels(run.may_be_motion)} are large, and follow a sine or "
            "each other. Unless the noise does that, the model misses motion that the samples "
            "hardly resolve. Sample more often, or give a guess for each parameter.",
        )
    if case.judgement.hides_events:
        yield Notice(
            "unresolved",
            "An event on a condition may happen every few samples, so jumps that the model misses "
            "would look like noise. Sample more often: ten or more times between events.",
        )


def _outliers(case: Case) -> Iterator[Notice]:
    observations = case.observations
    # Residuals far below the spread are rounding and truncation, which need not be Gaussian.
    usual = np.maximum(case.residual_rms, 1e-3 * observations.spreads())[observations.channel]
    wild = np.abs(case.trusted_residuals) > _WILD * usual
    if wild.any() and not (case.noise.proportional or case.noise.robust or case.noise.auto):
        row = int(wild.argmax())
        yield Notice(
            "outliers",
            f"{counted(int(wild.sum()), 'measurement')} lay far from the fit, the first in "
            f"{observations.channels[observations.channel[row]]} at t = "
            f"{observations.time[row]:.6g}. Try noise=auto, or noise=robust for outliers and "
            "noise=proportional if errors grow with the value.",
        )


def _sample_size(case: Case) -> Iterator[Notice]:
    observations, model = case.observations, case.fit.model
    values = len(observations.value)
    each = len(observations.states) * case.spec.order - len(case.spec.structure.opening)
    each -= len(case.spec.effects)
    starts = len(observations.runs) * each
    numbers = np.count_nonzero(model.coefficients) + len(model.parameters)
    own = [case.spec.states[j] for j in case.spec.per_run if j not in case.spec.effects]
    # A spread needs several subjects, and a value of its own several readings.
    if own and len(observations.runs) >= _SUBJECTS and values < _READINGS * starts:
        yield Notice(
            "few_samples",
            f"With {values / len(observations.runs):.2g} measurements in a run, each run's own "
            f"{listed(own)} will scatter more than the true values do. Put `population: lognormal` "
            "in place of `per: run`, so that the runs inform each other.",
        )
    if values - starts < VALUES_PER_NUMBER * max(int(numbers), 2):
        unknowns = f"{numbers} numbers" + f" and {starts} starting values" * bool(starts)
        advice = "give known terms with known=" if case.spec.candidates.any() else "state priors"
        yield Notice(
            "few_samples",
            f"{values} measurements are few for {unknowns}, so other models may fit as well. "
            f"Add samples or runs, or {advice}.",
        )


def _dependence(case: Case) -> Iterator[Notice]:
    observations, spec = case.observations, case.spec
    clear = (observations.spreads() > 3 * case.residual_rms) & ~observations.constant
    direct = np.count_nonzero(observations.matrix, axis=1) == 1
    # One channel for each state, so that two sensors of the same thing are no relation.
    _, first = np.unique(np.abs(observations.matrix[clear & direct]).argmax(1), return_index=True)
    chosen = np.flatnonzero(clear & direct)[first]
    if spec.candidates.any() and len(chosen) > 1:
        noise = np.maximum(case.residual_rms, 1e-4 * observations.spreads())[chosen]
        sensed = case.variables[:, : len(spec.states)] @ observations.matrix[chosen].T / noise
        sensed -= case.weight @ sensed
        values, vectors = np.linalg.eigh((sensed.T * case.weight) @ sensed)
        if values[0] < 0.25:
            part = np.abs(vectors[:, 0]) * case.rms(sensed)
            involved = np.isin(np.arange(len(clear)), chosen[part > 0.05 * part.max()])
            yield Notice(
                "dependent_terms",
                f"A weighted sum of {case.channels(involved)} is constant, so other equations fit "
                "equally well; these are the simplest. Leave one column out with states=[...], or "
                "add a run from another start.",
            )
    errors = case.fit.parameter_errors
    named = slice(np.count_nonzero(case.fit.model.coefficients), None)
    covariance = case.fit.uncertainty.covariance[named, named]
    tied = np.abs(covariance) > 0.99 * np.outer(errors, errors)
    vague = tied[(tied.sum(axis=1) > 1) & (2 * errors > np.abs(case.fit.model.parameters))].any(0)
    if vague.any():
        names = listed([name for name, v in zip(spec.parameters, vague, strict=True) if v])
        yield Notice(
            "dependent_terms",
            f"The data cannot tell the effects of {names} apart. Put a number in place of one of "
            "them, or add a run from another start.",
        )


def _doubt(case: Case) -> Iterator[Notice]:
    """Terms that are neither surely in nor surely out."""
    active, inclusion = case.fit.model.coefficients != 0, case.fit.inclusion
    sureness = np.nan_to_num(np.where(active, inclusion, 1 - inclusion), nan=1.0)
    # Mixing a hidden state with the others gives rival forms of the very same model.
    if not (sureness < _SETTLED).any() or arbitrary(case.observations, case.spec).any():
        return
    kept, left = (
        listed([case.term(*place) for place in np.argwhere((sureness < _SETTLED) & side)])
        for side in (active, ~active)
    )
    names = {term.name for term in case.spec.terms}
    for law in (other.law for other in case.fit.alternatives if other.law and not left):
        used = compress(law.spec.terms, np.count_nonzero(law.coefficients, axis=0))
        left = listed([term.name for term in used if term.name not in names])
    if kept and left:
        yield Notice(
            "dependent_terms",
            f"On these data {left} could stand in for {kept}; see the runner-up models. A run from "
            "another start would tell them apart.",
        )
    else:
        yield Notice(
            "few_samples",
            f"The samples are too few or too noisy to settle whether to include {kept or left}; "
            "see the runner-up models. Add samples or runs, or give known terms with known=.",
        )


def _rival_laws(case: Case) -> Iterator[Notice]:
    """Laws of another form that are likely enough, and part from this one near the data."""
    near = [
        (other.probability, other.parting)
        for other in case.fit.alternatives
        if other.parting is not None and other.parting.distance <= _NEAR_THE_DATA
    ]
    if sum(probability for probability, _ in near) > _RIVALLED:
        yield Notice(
            "rival_law",
            "A law of another form fits about as well; see the runner-up models. A new run would "
            f"tell them apart {near[0][1].text(case.spec.variables)}.",
        )


def _hidden(case: Case) -> Iterator[Notice]:
    observations, trajectory = case.observations, case.fit.trajectory
    free = arbitrary(observations, case.spec)
    middle = powers(np.array(0.5), trajectory.variance.shape[1])
    error = np.sqrt(np.abs(case.weight @ (middle @ trajectory.variance)))
    loose = observations.hidden & ~free & (2 * error > case.rms(case.variables[:, : len(free)]))
    loose[len(case.spec.declared) :] = False
    loose[[place % len(loose) for place in case.spec.structure.opening]] = False
    if free.any():
        names = listed([observations.states[i] for i in np.flatnonzero(free)])
        yield Notice(
            "hidden_scale",
            f"Nothing measures {names}, so the scale and sign are arbitrary, and a shift or a mix "
            "with other states would fit too. Compare only what does not depend on that, or fix "
            "the scale with a known term (known=).",
        )
    elif loose.any():
        names = listed([observations.states[i] for i in np.flatnonzero(loose)])
        yield Notice(
            "hidden_scale",
            f"Nothing measures {names}, and the known terms leave the scale open. Put a number in "
            "place of one parameter that involves it.",
        )


def _convergence(case: Case) -> Iterator[Notice]:
    if case.fit.ending == "node_limit":
        yield Notice(
            "not_converged",
            "MIOSR stopped at its limit of nodes, so these terms are the best that it met, and may "
            "not be the best there are. Use a smaller library, or lower sparsifier.max_terms.",
        )
    elif case.fit.status == "converged":
        return
    elif case.fit.ending != "stable":
        yield Notice(
            "not_converged",
            "The set of terms did not settle. Change the sparsifier's threshold or penalty, or use "
            "sparsifier=ensemble.",
        )
    else:
        yield Notice(
            "not_converged",
            "The solver stopped before it reached a minimum, so the numbers and their errors are "
            "provisional. Raise solver.max_steps, use a smaller library, or give guesses.",
        )
