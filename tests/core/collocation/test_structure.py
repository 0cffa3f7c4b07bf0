"""Collocation alone on models that are more than equations, against SciPy and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import curve_fit, least_squares, minimize
from scipy.stats import norm

from jsindy_cli.api.arguments import config_and_frame
from jsindy_cli.common.errors import NumericalError
from jsindy_cli.core.collocation.problem import CollocationProblem
from jsindy_cli.core.discover import discover
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.search.delays import at_scanned_delays
from jsindy_cli.core.search.stretches import in_stretches
from jsindy_cli.core.starts.collocate import Guess, collocate
from jsindy_cli.core.starts.kernels import fitted_kernel
from jsindy_cli.core.starts.multistart import Multistart
from jsindy_cli.core.types.deadline import Deadline
from jsindy_cli.core.types.settings import SolverSettings
from jsindy_cli.core.types.task import Task
from jsindy_cli.equations.model import Model, Term, parameter, variable
from jsindy_cli.runs.problem import prepare
from tests.core.known_systems import PREDATION, dosed_runs, integrate, noisy, predation

pytestmark = pytest.mark.slow  # each model compiles its own program

TIME = np.linspace(0, 6, 61)
DECAY = {"equations": {"x": "-k*x"}, "initial": {"x": "first"}}


def task_of(data, known=None, **keys):
    case = prepare(*config_and_frame(data, None, {"known": known, **keys}))
    return Task(case.observations, case.spec, case.settings, lambda _: None, Deadline())


def collocated(data, known=None, guess=None, **keys):
    with np.errstate(all="ignore"):
        return next(collocate(at_scanned_delays(task_of(data, known, **keys)), guess))


def by_shooting(data, known, alone=None):
    """The known terms `alone`, as a guess."""
    task, closed = task_of(data, known), task_of(data, alone or known)
    fit = discover(closed.observations, closed.spec, closed.settings)
    model = Model(task.spec, 0.0 * task.spec.candidates, fit.model.parameters)
    return Guess(model, fit.trajectory, Noise.even(task.observations, fit.residuals.std()[None]))


def values(found):
    model = found.fit.model
    return dict(zip(model.spec.parameters, model.parameters, strict=True))


def terms(found):
    model = found.fit.model
    names = [term.name for term in model.spec.terms]
    return {
        f"{state}: {names[j]}": row[j]
        for state, row in zip(model.spec.states, model.coefficients, strict=True)
        for j in np.flatnonzero(row)
    }


def assert_is_least_squares(found, curve, readings, first):
    """The values to a third of a standard error, and those errors. The rest of `first` is free."""
    best, covariance = curve_fit(lambda _, *z: curve(*z), None, readings, first)
    count = len(found.fit.model.parameters)
    errors = np.sqrt(covariance.diagonal())[:count]
    np.testing.assert_array_less(np.abs(found.fit.model.parameters - best[:count]), errors / 3)
    np.testing.assert_allclose(found.fit.parameter_errors, errors, rtol=0.1)
    misses = readings - curve(*best)
    assert found.noise.level[0] ** 2 == pytest.approx(
        misses @ misses / (len(misses) - len(best)), 0.05
    )
    np.testing.assert_allclose(found.fit.residuals, misses, atol=0.2 * misses.std())
    return best


def pulses(k, times, amounts):
    since = TIME[:, None] - times
    return ((since > -1e-9) * np.exp(-k * since) * amounts).sum(axis=1)


def test_initial_comes_first_then_the_events_in_order_and_then_the_reading():
    events = [{"at": 3, "set": {"x": "first"}}, {"add": {"x": "share*dose"}}]
    doses = np.where(np.isin(TIME, [0, 3, 6]), 2.0, np.nan)

    def curve(k, first, share):
        since = np.where(TIME < 3, TIME, TIME - 3)
        return (first + 2 * share) * np.exp(-k * since) + 2 * share * (TIME == 6)

    readings = noisy(curve(0.7, 1.0, 0.8), 0.02)
    found = collocated({"t": TIME, "x": readings, "dose": doses}, DECAY | {"events": events})
    assert_is_least_squares(found, curve, readings, [0.7, 1.0, 0.8])
    assert found.fit.trajectory.span() == pytest.approx((0, 6))


def test_a_kick_changes_the_velocity_and_leaves_the_position():
    known = {"equations": {"x''": "-k*x"}, "events": [{"at": 2.05, "add": {"x'": "kick"}}]}

    def curve(k, kick, a, b):
        w = np.sqrt(k)
        return (
            a * np.cos(w * TIME)
            + b * np.sin(w * TIME)
            + kick / w * np.sin(w * np.maximum(TIME - 2.05, 0))
        )

    readings = noisy(curve(4, -3, 1, 0), 0.02)
    assert_is_least_squares(
        collocated({"t": TIME, "x": readings}, known), curve, readings, [4, -3, 1, 0]
    )


def test_a_nonlinear_sensor_of_a_run_that_starts_before_its_first_sample():
    known = {
        "equations": {"a": "-k*a"},
        "observe": {"x": "top*a/(1 + a) + 0.1*t"},
        "start": -1,
        "initial": {"a": 5},
    }

    def curve(k, top):
        amount = 5 * np.exp(-k * (TIME + 1))
        return top * amount / (1 + amount) + 0.1 * TIME

    readings = noisy(curve(0.6, -3), 0.02)
    assert_is_least_squares(
        collocated({"t": TIME, "x": readings}, known), curve, readings, [0.6, -3]
    )


@pytest.mark.parametrize("most", [10.0, 0.72])
def test_each_run_has_its_own_constant_within_its_bounds_and_under_its_prior(most):
    ranges = {"k": {"per": "run", "max": most, "prior": [0.7, 0.02]}}

    def curves(z):
        return z[0] * np.exp(-np.outer(z[1:], TIME))

    readings = noisy(curves([3, 0.66, 0.7, 0.75]), 0.05)
    runs = [{"t": TIME, "x": each} for each in readings]
    found = collocated(runs, DECAY | {"parameters": ranges}, noise={"sigma": 0.05})
    best = least_squares(
        lambda z: np.append((curves(z) - readings) / 0.05, (z[1:] - 0.7) / 0.02),
        [3, 0.5, 0.5, 0.5],
        bounds=(-np.inf, [np.inf, most, most, most]),
    ).x
    rates = np.array([found.fit.trajectory(TIME, 0, run)[:, 1] for run in range(3)])
    assert not np.ptp(rates, axis=1).any()
    np.testing.assert_allclose([values(found)["first"], *rates[:, 0]], best, rtol=1e-3)


def test_bounds_and_a_prior_give_scipys_bounded_least_squares():
    readings = noisy(3 * np.exp(-0.4 * TIME), 0.2)
    ranges = {"k": {"max": 0.37}, "first": {"min": 0, "prior": [2.5, 0.05]}}
    for most in (0.37, 0.3):
        ranges["k"]["max"] = most
        found = collocated(
            {"t": TIME, "x": readings}, DECAY | {"parameters": ranges}, noise={"sigma": 0.2}
        )
        best = least_squares(
            lambda z: np.append(
                (z[1] * np.exp(-z[0] * TIME) - readings) / 0.2, (z[1] - 2.5) / 0.05
            ),
            [0.1, 3],
            bounds=(0, [most, np.inf]),
        ).x
        np.testing.assert_allclose(found.fit.model.parameters, best, rtol=0.01)
    assert values(found)["k"] == 0.3


def test_readings_under_a_limit_give_the_censored_maximum_likelihood():
    time = np.linspace(0, 10, 200)
    readings = noisy(3 * np.exp(-0.4 * time), 0.15)
    cells = [f"{value:.17g}" if value > 0.5 else "<0.5" for value in readings]

    def loss(z):
        curve, sd = z[1] * np.exp(-z[0] * time), np.exp(z[2])
        each = np.where(
            readings > 0.5, norm.logpdf(readings, curve, sd), norm.logcdf(0.5, curve, sd)
        )
        return -each.sum()

    best = minimize(loss, [0.4, 3, -2], method="Nelder-Mead", tol=1e-9).x
    found = collocated({"t": time, "x": cells}, DECAY)
    np.testing.assert_allclose(found.fit.model.parameters, best[:2], rtol=3e-3)
    assert found.noise.level[0] == pytest.approx(np.exp(best[2]), rel=0.03)


@pytest.mark.long
def test_a_pulse_between_two_samples_is_not_missed():
    known = {"equations": {"x": "q*(heaviside(t - 2.02) - heaviside(t - 2.05)) - k*x"}}

    def curve(q, k, first):
        filled = (
            q
            / k
            * (np.exp(-k * np.maximum(TIME - 2.05, 0)) - np.exp(-k * np.maximum(TIME - 2.02, 0)))
        )
        return first * np.exp(-k * TIME) + filled

    readings = noisy(curve(100, 0.5, 1), 0.01)
    assert_is_least_squares(
        collocated({"t": TIME, "x": readings}, known), curve, readings, [100, 0.5, 1]
    )


@pytest.mark.long
def test_the_time_of_an_event_is_held_at_its_guess():
    known = {"equations": {"x": "-k*x"}, "events": [{"at": "when", "add": {"x": "amount"}}]}
    data = {"t": TIME, "x": noisy(pulses(0.5, np.array([0, 3.65]), [2, 1]), 0.02)}
    found = values(collocated(data, known | {"guess": {"when": 3.65}}))
    assert found == pytest.approx({"k": 0.5, "when": 3.65, "amount": 1}, rel=0.03)
    assert found["when"] == 3.65
    # With no guess it is held where the readings break, and refused if they do not.
    assert values(collocated(data, known))["when"] == pytest.approx(3.65, abs=0.1)
    with pytest.raises(NumericalError, match="when"):
        collocated({"t": TIME, "x": 2 * np.exp(-0.5 * TIME)}, known)


@pytest.mark.long
def test_a_dose_arrives_late_in_another_state():
    time = np.linspace(0, 12, 121)
    known = {
        "equations": {"x": "-a*x", "y": "x + x(t - tau)/2 - b*y"},
        "events": [{"at": [0, 5], "add": {"x": 4}}],
        "initial": {"x": 0, "y": 0},
    }
    since = time[:, None] - [0, 5]
    late = np.maximum(since - 1.3, 0)
    x = (4 * (since >= 0) * np.exp(-0.6 * since)).sum(axis=1)
    y = sum(
        (share * 4 / 0.35 * (np.exp(-0.25 * t) - np.exp(-0.6 * t))).sum(axis=1)
        for share, t in ((1, np.maximum(since, 0)), (0.5, late))
    )
    data = dict(zip("txy", [time, *noisy(np.array([x, y]), 0.02)], strict=True))
    expected = {"a": 0.6, "b": 0.25, "tau": 1.3}
    assert values(collocated(data, known)) == pytest.approx(expected, rel=0.05)

    # With x unseen, no scan can give the delay. Another solver's guess does.
    del data["x"]
    with pytest.raises(NumericalError, match="tau"):
        collocated(data, known)
    assert values(collocated(data, known, by_shooting(data, known))) == pytest.approx(
        expected, rel=0.03
    )


@pytest.mark.long
def test_a_missing_term_is_found_through_doses_an_unseen_state_and_a_sensor():
    runs = dosed_runs()
    known = {
        "equations": {"gut": "-ka*gut", "blood": "ka*gut - ke*blood + ..."},
        "observe": {"signal": "top*blood/(half + blood)"},
        "initial": {"gut": 0, "blood": 0},
        "events": [{"add": {"gut": "dose"}}],
    }
    alone = known | {"equations": {"gut": "-ka*gut", "blood": "ka*gut - ke*blood"}}
    found = collocated(runs, known, by_shooting(runs, known, alone))
    expected = {"ka": 1.1, "ke": 0.1, "top": 3, "half": 6, "blood: blood^2": -0.04}
    assert values(found) | terms(found) == pytest.approx(expected, rel=0.15)


@pytest.mark.long
def test_a_sparsifier_of_the_paper_chooses_terms_across_a_jump():
    time = 0.1 * np.arange(200)
    early = integrate(predation, [4, 2], time[:101])
    truth = np.vstack([early[:-1], integrate(predation, early[-1] + [2, 0], time[100:])])
    data = dict(zip("txy", [time, *noisy(truth, 0.02).T], strict=True))
    keys = {"sparsifier": {"name": "stlsq", "threshold": 0.2}, "library": {"degree": 2}}
    found = collocated(data, {"events": [{"at": 10, "add": {"x": 2}}]}, **keys)
    np.testing.assert_allclose(found.fit.model.coefficients, PREDATION, rtol=0.02)


@pytest.mark.long
def test_a_long_gap_splits_a_run_with_doses_and_bounds():
    time = np.append(TIME, 900 + TIME)
    doses = np.where(np.isin(time, [2, 903]), 2.0, np.nan)
    readings = noisy(np.append(pulses(2, np.array([0, 2]), [1, 2]), pulses(2, 3, 2)), 0.01)
    known = {"equations": {"x": "-k*x"}, "events": [{"add": {"x": "dose"}}]}
    task = task_of(
        {"t": time, "x": readings, "dose": doses}, known | {"parameters": {"k": {"min": 0}}}
    )
    split = in_stretches(task).observations
    assert len(split.runs) == 2
    assert values(next(collocate(replace(task, observations=split)))) == pytest.approx(
        {"k": 2}, rel=0.01
    )


@pytest.mark.long
def test_a_parameter_inside_a_searched_term_is_fitted_with_it():
    truth = integrate(lambda _, x: -3 * x / (2 + x), [10], TIME)[:, 0]
    task = task_of({"t": TIME, "x": noisy(truth, 0.01)}, library={"degree": 1})
    offered = (*task.spec.terms, Term("form", variable(0) / (parameter(0) + variable(0))))
    spec = replace(task.spec, terms=offered, searched=((True,) * 3,), parameters=("K",))
    found = next(collocate(replace(task, spec=replace(spec, guess=(("K", 1.0),)))))
    assert values(found) | terms(found) == pytest.approx({"K": 2, "x: form": -3}, rel=0.03)


def test_the_logarithmic_factorisation_takes_the_stated_rows_too():
    known = DECAY | {"events": [{"at": 3, "add": {"x": "amount"}}], "parameters": {"k": {"min": 0}}}
    readings = noisy(pulses(0.5, np.array([0, 3]), [2, 1]), 0.02)
    start = next(fitted_kernel(Multistart(task_of({"t": TIME, "x": readings}, known))))
    one, weights = start.smoothing.problem, start.scales.weights(np.array([0.02]), 1e5, 1)
    other = CollocationProblem(one.observations, one.spec, one.basis, parallel=True)
    first, second = (
        p.solve(start.estimate, start.free, weights, SolverSettings()) for p in (one, other)
    )
    np.testing.assert_allclose(second.estimate.numbers, first.estimate.numbers, rtol=1e-6)
    assert second.half_log_det == pytest.approx(first.half_log_det)
