"""The warnings that a model may be wrong, with advice that fits the case."""

from collections.abc import Iterator

import numpy as np

from jsindy_cli.common.text import listed
from jsindy_cli.core.checks.case import Case
from jsindy_cli.core.checks.free_run import SLIGHT, SMALL
from jsindy_cli.core.types.fit import Notice
from jsindy_cli.core.types.sensors import unseen_states
from jsindy_cli.equations.field import Field

# Shares of a state's rate, or of a channel's spread, that the equations leave unexplained.
_POOR, _HOPELESS = 0.05, 0.35
_ONE_IN_200 = 7.88  # of a chi-square with one degree of freedom


def misfit_notices(case: Case) -> Iterator[Notice]:
    judgement, run, defect = case.judgement, case.run, _defect(case)
    is_poor = (finding := _finding(case, defect)) is not None
    if finding is not None:
        yield Notice("poor_fit", f"{finding}. {_remedies(case)}")
    is_plain_noise = case.unresolved or case.flat.all() or (run.no_signal and run.white.all())
    if not is_plain_noise and judgement.no_law:
        remedy = (
            "Record for longer or from other starts, or name what drives it with inputs=[...]."
            if judgement.is_a_walk or run.white.all()
            else _remedies(case)
        )
        yield Notice(
            "no_law",
            "A random walk with drift accounts for these data as well as the equations do, so "
            f"they are no evidence of a law. {remedy}",
        )
    elif run.fails and _lacks_a_state(case, defect):
        can_choose = case.has_fixed_states and case.task.settings.method.name == "auto"
        yield Notice(
            "try_higher_order",
            "The same state is followed by different changes, so something is missing from it. "
            f"Try order={case.spec.order + 1}, or hidden={'auto' if can_choose else 1}.",
        )
    elif not is_poor and judgement.verdict == "approximates" and run.is_correlated.any():
        yield Notice(
            "smooth_residuals",
            f"What the free run leaves of {case.channels(run.is_correlated)} changes so slowly "
            "that noise and a missing state cannot be told apart. Test the model on another "
            f"record with test=. {_remedies(case)}",
        )
    elif not is_poor and judgement.mispredicted.any():
        yield Notice(
            "poor_prediction",
            f"Stretches of {case.channels(judgement.mispredicted)} that are left out of the fit "
            "are predicted worse than the noise allows, so the numbers differ from one part of "
            f"the data to another. {_remedies(case)}",
        )
    if judgement.contrived and not is_poor:
        yield Notice(
            "long_law",
            f"The equation of {listed(judgement.contrived)} has more numbers than laws usually do, "
            "and may only imitate these runs. A hidden state or an input may be missing. Test the "
            "model on a run from another start, with test=.",
        )
    if judgement.bunched.any() and not len(run.missed_excursion):
        yield Notice(
            "outliers",
            f"The discounted readings of {case.channels(judgement.bunched)} bunch in time, or at "
            "one stage of each run, as outliers would not. The model misses something there, and "
            "its scores leave that out. Look at the residuals at those times.",
        )
    if judgement.unstable.any():
        yield Notice(
            "unstable",
            f"Unless it is restarted, the model takes {case.channels(judgement.unstable)} far "
            f"beyond the data's range. Predict no further ahead than {run.windows.length:.3g}.",
        )


def _finding(case: Case, defect: float) -> str | None:
    """What makes the fit poor, if anything does."""
    run, caution = case.run, "Take the model as an approximation"
    if case.judgement.verdict == "fails":
        return "Run freely, the model does not follow the data. Do not rely on its terms"
    if len(run.missed_excursion):
        return (
            f"The free run misses {case.span(run.missed_excursion)}. Those readings were "
            f"discounted, but they form a smooth curve, as outliers would not. {caution}"
        )
    if not (np.nan_to_num(run.r2, nan=1.0) < 1 - SLIGHT).any():
        return None
    if run.lacks_a_term.any():
        return (
            f"What the free run leaves of {case.channels(run.lacks_a_term)} has a pattern that "
            f"noise would not have, so a term or a state is missing. {caution}"
        )
    if defect > _POOR and not run.fitted and run.missed.max() > SMALL:
        return (
            f"The equations leave {defect:.1%} of a state's rate of change unexplained. {caution}"
        )
    if run.white.all() and _series_cut_short(case):
        return f"The residuals vary with the state, as if from a series cut short. {caution}"
    return None


def _remedies(case: Case) -> str:
    """Those that the task leaves open, the likeliest first."""
    task, drive = case.task, "name what drives the system with inputs=[...]"
    has_known = task.spec.has_known or bool(task.spec.structure.constrains)
    if not task.spec.candidates.any() and has_known:
        return (
            "Check the known equations, let the search add to one with `+ ...`, or write an "
            "equation for a hidden state that they lack."
        )
    terms = f"raise library.degree, add terms with library.extra=[...], or {drive}"
    # A lag or a second compartment leaves a smooth curve, and never white residuals.
    if not case.has_fixed_states or case.run.white.all() or case.judgement.is_a_walk:
        return f"To do better, {terms}."
    if has_known:
        return f"A hidden state may be missing: write an equation for it. Or else {terms}."
    more = int(unseen_states(task.observations, task.spec).sum()) + 1
    hidden = "auto" if task.settings.method.name == "auto" else more
    return f"A hidden state may be missing: try hidden={hidden}. Or else {terms}."


def _defect(case: Case) -> float:
    """The greatest share of a state's rate that the equations leave along the trajectory."""
    model = case.fit.model
    rates = Field.of(case.spec).rates(case.variables, model.coefficients, model.parameters)
    rate = case.rms(case.highest)
    shares = case.rms(np.nan_to_num(case.highest - rates) * case.driven[:, None]) / (rate + 1e-300)
    # The defect of a state that hardly moves is no share of anything.
    states = case.variables[:, : len(rate)]
    swing = np.abs(case.observations.matrix) * case.rms(states - case.weight @ states)
    moves = (swing > 0.5 * case.residual_rms[:, None])[~case.flat].any(axis=0)
    return float(shares[moves].max(initial=0.0))


def _lacks_a_state(case: Case, defect: float) -> bool:
    patterned = (case.correlation > 0.3) & ~case.flat
    leftover = float((case.residual_rms / case.observations.spreads())[patterned].max(initial=0.0))
    is_open = case.spec.candidates.any() and not unseen_states(case.observations, case.spec).any()
    return bool(is_open and max(defect, leftover) > _HOPELESS)


def _series_cut_short(case: Case) -> bool:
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
