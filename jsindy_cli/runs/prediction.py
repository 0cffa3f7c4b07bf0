"""A fitted model run over each run of new data, from a start that suits that run."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import stdtrit

from jsindy_cli.common.arrays import Floats
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import counted
from jsindy_cli.core.types.observations import Inputs
from jsindy_cli.core.types.sensors import with_lagged_times
from jsindy_cli.data.integrate import Flow, Solution
from jsindy_cli.data.operators import times_through
from jsindy_cli.data.run_model import opened, run_model
from jsindy_cli.runs.band import banded
from jsindy_cli.runs.batch import Moment
from jsindy_cli.runs.first_state import FirstState, first_state
from jsindy_cli.runs.forecast import Course
from jsindy_cli.runs.posterior import Z_95, Draws, Posterior
from jsindy_cli.runs.schema import Config
from jsindy_cli.runs.trial import Trial
from jsindy_cli.runs.truth import check_start
from jsindy_cli.store.fit_file import StoredFit
from jsindy_cli.store.records import Curve

SMOOTH_POINTS = 500  # of a solution whose times nobody gave


def opening(config: Config, course: Course, flow: Flow) -> tuple[float, Floats]:
    """The time and the state of the fit's own start, or of `x0`."""
    first, start = course.opening
    if config.x0 is None:
        return first, np.asarray(np.maximum(start, flow.lowest))
    check_start(config.x0, course.fit.model.spec)
    return course.first, np.append(config.x0, start[len(config.x0) :])


def moment_of(config: Config) -> Moment:
    """`x0` stands in place of any initial values."""
    return "opening" if config.x0 is None else "before"


class Prediction:
    """`config` gives any `x0`, the integrator, and the times of a schedule of events."""

    def __init__(self, config: Config, fitted: StoredFit, trial: Trial) -> None:
        self.is_schedule = trial.observations is None and trial.records is not None
        for key in () if self.is_schedule else ("dt", "horizon"):
            if getattr(config, key) is not None:
                raise InputError(f"{key} has no use with data=, whose times the model follows.")
        self.config, self.trial, self.spec = config, trial, fitted.fit.model.spec
        self.course, self.flow = (
            Course(fitted.fit, fitted.observations, 0),
            Flow.of(fitted.fit.model),
        )
        self.posterior = Posterior(fitted.fit, fitted.observations)
        self.estimates = config.x0 is None and trial.observations is not None
        fit, labels = fitted.fit, self.spec.structure.runs
        # (runs, parameters): each of the fit's runs' own. For each new run, which of those it is.
        firsts = fit.trajectory.run.searchsorted(np.arange(len(labels)))
        self.own = fit.trajectory.coefficients[firsts, 0][:, self.spec.per_run]
        places = {label: run for run, label in enumerate(labels)}
        self.known_as = [
            next((places[n] for n in names if n in places), None) for names in trial.labels
        ]
        self.usual = np.median(self.own, axis=0) if labels else np.zeros(0)
        self.usual[len(self.usual) - len(self.spec.effects) :] = 0.0
        self.starts = [self._first_state(run) for run in range(len(trial.runs))]
        self.solutions = [self._solved(run) for run in range(len(trial.runs))]

    def curves(self, bands: int) -> tuple[Curve, ...]:
        """One for each run, of which the first so many have `bands`."""
        moment, curves = moment_of(self.config), []
        for run, solution in enumerate(self.solutions):
            curve = Curve(solution.time, solution.values, run, solution.stopped_at)
            draws = self._draws(run) if run < bands else None
            curves.append(banded(curve, self.posterior, draws, self.trial.conditions(run), moment))
        return tuple(curves)

    @property
    def notes(self) -> list[str]:
        spec = self.spec
        origin = "as x0 gives" if self.config.x0 else "where the fit started"
        origin = "from a state estimated from its first samples" if self.estimates else origin
        stated = len(spec.structure.opening) + len(spec.per_run)
        if self.config.x0 is None and stated == len(self.starts[0].value):
            origin = "from its initial values"
        return [
            f"Ran the model over {counted(len(self.solutions), 'run')}, starting {origin}.",
            *(
                f"A run has the fit's {spec.states[j]} if it has a label that the fit had, and "
                f"else the median, {usual:.4g}."
                for j, usual in zip(spec.per_run, self.usual, strict=True)
                if j not in spec.effects
            ),
            *[
                "A subject with a label that the fit had keeps its own values. Any other is a new "
                "one: it has the median values, and its band holds 95 % of such subjects."
            ]
            * bool(spec.effects),
        ]

    def _first_state(self, run: int) -> FirstState:
        start, known = opening(self.config, self.course, self.flow)[1].copy(), self.known_as[run]
        start[list(self.spec.per_run)] = self.usual if known is None else self.own[known]
        if self.config.x0 is not None:
            return FirstState(start)
        time = self.trial.times[run]
        stated = partial(
            opened, self.flow.model, conditions=self.trial.conditions(run), span=(time[0], time[-1])
        )
        if not self.estimates or (rows := self.trial.rows_of(run)) is None:
            return FirstState(stated(start))
        found = first_state(self.posterior, self.course, rows, stated(start), self.flow.lowest)
        return found if found.response is None else replace(found, value=stated(found.value))

    def _solved(self, run: int) -> Solution:
        config, course, time = self.config, self.course, self.trial.times[run]
        if self.is_schedule:
            # By default it runs on past the last event for half as long as the fit's first run.
            horizon = config.horizon or time[-1] - time[0] + (course.last - course.first) / 2
            even = time[0] + times_through(config.dt or horizon / SMOOTH_POINTS, horizon)
            time = even if config.dt else np.union1d(even, time[time < even[-1]])
        else:
            time = _with_input_times(time, self.trial.inputs, run)
        start, conditions = self.starts[run].value, self.trial.conditions(run)
        time = with_lagged_times(self.flow.model, time)
        return run_model(self.flow, start, time, config.integrator, conditions, course.scale)

    def _draws(self, run: int) -> Draws | None:
        posterior, start, known = self.posterior, self.starts[run], self.known_as[run]
        draws = posterior.of_start(start.value, start.response, start.covariance)
        if draws is None:
            return None
        starts, moving = draws.points.starts[:, 0], slice(len(start.value) - len(self.usual))
        if self.config.x0 is None and not self.estimates and (own := posterior.of_run(0)):
            starts[:, moving] = own.points.starts[:, 0, moving]
        if known is not None and (own := posterior.of_run(known)):
            starts[:, moving.stop :] = own.points.starts[:, 0, moving.stop :]
        elif len(self.usual):
            scores = draws.narrowed * draws.normal[:, len(posterior.columns) :][:, moving.stop :]
            for j, values, own_scores in zip(self.spec.per_run, self.own.T, scores.T, strict=True):
                starts[:, j] = _of_another_run(values, own_scores)
            if (population := posterior.fit.population) is not None:
                root = np.linalg.cholesky(population.covariance)
                starts[:, -len(root) :] = scores[:, -len(root) :] @ root.T
        starts[:] = posterior.constraints.starts.clipped(starts)
        return draws


def _of_another_run(values: Floats, scores: Floats) -> Floats:
    """Draws of a parameter about its median, as widely as its `values` in the fit's runs vary."""
    count, middle = len(values), np.median(values)
    if count < 2:
        return np.full(len(scores), middle)
    scores = scores * stdtrit(count - 1, 0.975) / Z_95 * np.sqrt(1 + 1 / count)
    if (values > 0).all():
        return np.asarray(middle * np.exp(scores * np.log(values).std(ddof=1)))
    return np.asarray(middle + scores * values.std(ddof=1))


def _with_input_times(time: Floats, inputs: Inputs | None, run: int) -> Floats:
    """The data's times, and those of inputs that are read between them."""
    driven = np.empty(0) if inputs is None else inputs.time[inputs.run == run]
    return np.union1d(time, driven[driven > time[0]])
