"""When not to trust a fit, and what to do about it."""

from collections.abc import Iterator
from functools import cached_property
from itertools import compress

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.common.text import counted, listed
from jsindy_cli.core.bases.breakpoints import in_input_step
from jsindy_cli.core.checks.free_run import SLIGHT, SMALL, FreeRun
from jsindy_cli.core.checks.gauge import arbitrary
from jsindy_cli.core.checks.parameter_warnings import parameter_notices
from jsindy_cli.core.types.fit import Fit, Notice
from jsindy_cli.core.types.path import SampledPath
from jsindy_cli.core.types.settings import NoiseSettings, Settings
from jsindy_cli.core.types.trajectory import powers
from jsindy_cli.equations.field import Field

# Shares of a state's rate, or of a channel's spread, that the equations leave unexplained.
_POOR, _HOPELESS = 0.05, 0.35
_ONE_IN_200 = 7.88  # of a chi-square with one degree of freedom
_WILD = 6.0  # standard deviations
_VALUES_PER_NUMBER = 10  # the usual rule of thumb for a regression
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


def diagnose(
    run: FreeRun, fit: Fit, noise: NoiseSettings, unresolved: bool = False
) -> tuple[Notice, ...]:
    """The warnings that `fit`, with its free `run`, deserves: at most one for each code."""
    case = _Case(run, fit, noise, unresolved)
    checks = (
        _variation,
        _misfit,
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
    for notice in (*found, *parameter_notices(fit)):
        notices.setdefault(notice.code, notice)
    return tuple(notices.values())


class _Case:
    """A fit at the middle of each piece of its trajectory."""

    def __init__(self, run: FreeRun, fit: Fit, noise: NoiseSettings, unresolved: bool) -> None:
        self.run, self.noise, self.unresolved = run, noise, unresolved
        self.observations, self.fit, self.spec = run.observations, fit, fit.model.spec
        pieces = fit.trajectory
        path = SampledPath.of(pieces, self.observations, fit.model)
        self.variables, self.highest, self.weight = path.variables, path.highest, path.weight
        self.rms = path.rms
        self.driven = ~in_input_step(self.observations, pieces.start + pieces.width / 2, pieces.run)

    def channels(self, chosen: Mask) -> str:
        return listed([self.observations.channels[c] for c in np.flatnonzero(chosen)])

    def span(self, rows: Indices) -> str:
        """Consecutive rows of the free run, in one channel."""
        found = self.observations
        name, times = listed([found.channels[found.channel[rows[0]]]]), found.time[rows]
        run = f" of run {listed([found.runs[found.run[rows[0]]]])}" * (len(set(found.runs)) > 1)
        return f"{name} from t = {times[0]:.6g} to {times[-1]:.6g}{run}"

    def term(self, state: int, term: int) -> str:
        primes = "'" * self.spec.order
        return f"{self.spec.terms[term].name} in {self.spec.states[state]}{primes}"

    @cached_property
    def residual_rms(self) -> Floats:
        channel = self.observations.channel
        return np.sqrt(np.bincount(channel, self.trusted_residuals**2) / np.bincount(channel))

    @cached_property
    def trusted_residuals(self) -> Floats:
        residuals = self.fit.residuals.copy()
        residuals[self.fit.discounted] = 0.0
        return residuals

    @cached_property
    def flat(self) -> Mask:
        """Channels that are constant, or only jitter about a level."""
        observations = self.observations
        sums = np.bincount(observations.channel, observations.value)
        levels = np.abs(sums) / np.bincount(observations.channel)
        spread = observations.spreads()
        jitter = (self.residual_rms > 0.9 * spread) & (spread < 0.1 * levels)
        return np.asarray(observations.constant | jitter & (self.correlation < 0.3))

    @cached_property
    def correlation(self) -> Floats:
        """(channels,): of each residual with the next, less what chance would explain."""
        channel = self.observations.channel
        by_channel = np.argsort(channel, kind="stable")
        residuals, counts = self.trusted_residuals[by_channel], np.bincount(channel)
        products = np.bincount(channel[by_channel][1:], residuals[1:] * residuals[:-1], len(counts))
        return np.asarray(products / (counts * self.residual_rms**2 + 1e-300) - 2 / np.sqrt(counts))


def _variation(case: _Case) -> Iterator[Notice]:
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


def _series_cut_short(case: _Case) -> bool:
    """Whether an equation runs out of powers of a state, and the residuals ask for the next two.

    True equations with such terms fail this test about once in a hundred fits.
    """
    observations, terms = case.observations, case.spec.terms
    active = case.fit.model.coefficients != 0
    top = max((term.degree for term in terms), default=0)
    squares = []
    for channel in np.flatnonzero(case.residual_rms > 1e-3 * observations.spreads()):
        sensed = set(observations.matrix[channel].nonzero()[0])
        rows = observations.channel == channel
        degree = np.array([t.degree * (set(t.factors or ()) == sensed) for t in terms], dtype=int)
        series = active[:, degree == top].any(1) & active[:, (degree > 0) & (degree < top)].any(1)
        values = observations.value[rows] - case.fit.residuals[rows]
        if series.any() and len(values) >= 40 and np.ptp(values) > 0:
            scaled = 2 * (values - values.min()) / np.ptp(values) - 1
            shapes = np.linalg.qr(np.polynomial.legendre.legvander(scaled, top + 2))[0][:, -2:]
            residuals = case.trusted_residuals[rows]
            # Each point vouches for its own noise, which may grow with the value.
            squares.append(max((residuals @ shapes) ** 2 / (residuals**2 @ shapes**2 + 1e-300)))
    return bool(squares) and max(squares) > _ONE_IN_200 + 2 * np.log(len(squares))


def _misfit(case: _Case) -> Iterator[Notice]:
    model = case.fit.model
    rates = Field.of(case.spec).rates(case.variables, model.coefficients, model.parameters)
    rate = case.rms(case.highest)
    shares = case.rms(np.nan_to_num(case.highest - rates) * case.driven[:, None]) / (rate + 1e-300)
    # The defect of a state that hardly moves is no share of anything.
    states = case.variables[:, : len(rate)]
    swing = np.abs(case.observations.matrix) * case.rms(states - case.weight @ states)
    moves = (swing > 0.5 * case.residual_rms[:, None])[~case.flat].any(axis=0)
    defect = float(shares[moves].max(initial=0.0))
    patterned = (case.correlation > 0.3) & ~case.flat
    leftover = float((case.residual_rms / case.observations.spreads())[patterned].max(initial=0.0))

    run = case.run
    if run.fails:
        finding = "Run freely, the model does not follow the data. Do not rely on its terms"
    elif len(run.missed_excursion):
        finding = (
            f"The free run misses {case.span(run.missed_excursion)}. Those readings were "
            "discounted, but they form a smooth curve, as outliers would not. Take the model as "
            "an approximation"
        )
    elif not (np.nan_to_num(run.r2, nan=1.0) < 1 - SLIGHT).any():
        return
    elif run.lacks_a_term.any():
        finding = (
            f"What the free run leaves of {case.channels(run.lacks_a_term)} has a pattern that "
            "noise would not have, so a term is missing. Take the model as an approximation"
        )
    elif defect > _POOR and not run.fitted and run.missed.max() > SMALL:
        finding = (
            f"The equations leave {defect:.1%} of a state's rate of change unexplained. Take the "
            "model as an approximation"
        )
    elif run.white.all() and _series_cut_short(case):
        finding = (
            "The residuals vary with the state, as if the terms were a series cut short. Take the "
            "model as an approximation"
        )
    else:
        return
    yield Notice(
        "poor_fit",
        f"{finding}, and raise library.degree, add terms with "
        "library.extra=[...], or name what drives the system with inputs=[...].",
    )
    if (
        run.fails
        and max(defect, leftover) > _HOPELESS
        and not (case.observations.hidden.any() or case.spec.structure)
    ):
        yield Notice(
            "try_higher_order",
            "The same state is followed by different changes, so something is missing from it. "
            f"Try order={case.spec.order + 1}, or hidden=1.",
        )


def _outliers(case: _Case) -> Iterator[Notice]:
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


def _sample_size(case: _Case) -> Iterator[Notice]:
    observations, model = case.observations, case.fit.model
    values = len(observations.value)
    each = len(observations.states) * case.spec.order - len(case.spec.structure.initial)
    starts = len(observations.runs) * each
    numbers = np.count_nonzero(model.coefficients) + len(model.parameters)
    if values - starts < _VALUES_PER_NUMBER * max(int(numbers), 2):
        yield Notice(
            "few_samples",
            f"{values} measurements are few for {numbers} numbers and {starts} starting values, so "
            "other models may fit as well. Add samples or runs, or give known terms with known=.",
        )


def _dependence(case: _Case) -> Iterator[Notice]:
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


def _doubt(case: _Case) -> Iterator[Notice]:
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


def _rival_laws(case: _Case) -> Iterator[Notice]:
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


def _hidden(case: _Case) -> Iterator[Notice]:
    observations, trajectory = case.observations, case.fit.trajectory
    free = arbitrary(observations, case.spec)
    middle = powers(np.array(0.5), trajectory.variance.shape[1])
    error = np.sqrt(np.abs(case.weight @ (middle @ trajectory.variance)))
    loose = observations.hidden & ~free & (2 * error > case.rms(case.variables[:, : len(free)]))
    loose[len(case.spec.declared) :] = False
    loose[[place % len(loose) for place, _ in case.spec.structure.initial]] = False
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


def _convergence(case: _Case) -> Iterator[Notice]:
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
