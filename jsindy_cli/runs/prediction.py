"""A fitted model run over each run of new data, from a start that suits that run."""

import numpy as np
from scipy.special import stdtrit

from jsindy_cli.common.arrays import Floats
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import counted
from jsindy_cli.core.types.constants import first_columns, with_initial
from jsindy_cli.core.types.observations import Inputs
from jsindy_cli.data.integrate import Flow, Solution
from jsindy_cli.data.operators import times_through
from jsindy_cli.data.run_model import run_model
from jsindy_cli.equations.printing import parameter_estimates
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
        # For each parameter of a run: its value in each of the fit's runs, by their labels.
        self.by_run = {
            j: {e.run: e.value for e in parameter_estimates(fitted.fit) if e.name == name}
            for j in self.spec.per_run
            for name in [self.spec.states[j]]
        }
        self.starts = [self._first_state(run, start) for run, start in enumerate(self._guesses())]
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
        stated = len(spec.structure.initial) + len(spec.per_run)
        if self.config.x0 is None and stated == len(self.starts[0].value):
            origin = "from its initial values"
        return [
            f"Ran the model over {counted(len(self.solutions), 'run')}, starting {origin}.",
            *(
                f"A run has the fit's {spec.states[j]} if it has a label that the fit had, and "
                f"else the median, {np.median(list(fitted.values())):.4g}."
                for j, fitted in self.by_run.items()
            ),
        ]

    def _guesses(self) -> Floats:
        """(runs, size)"""
        runs = self.trial.runs
        starts = np.tile(opening(self.config, self.course, self.flow)[1], (len(runs), 1))
        for j, fitted in self.by_run.items():
            median = float(np.median(list(fitted.values())))
            starts[:, j] = [fitted.get(label, median) for label in runs]
        if self.config.x0 is not None:
            return starts
        columns = first_columns(self.trial.records, len(runs))
        parameters = self.course.fit.model.parameters[:, None]
        return with_initial(self.spec, parameters, starts.T, columns).T

    def _first_state(self, run: int, guess: Floats) -> FirstState:
        rows = self.trial.rows_of(run) if self.estimates else None
        if rows is None:
            return FirstState(guess)
        return first_state(self.posterior, self.course, rows, guess, self.flow.lowest)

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
        return run_model(self.flow, start, time, config.integrator, conditions, course.scale)

    def _draws(self, run: int) -> Draws | None:
        posterior, start, label = self.posterior, self.starts[run], self.trial.runs[run]
        draws = posterior.of_start(start.value, start.response, start.covariance)
        if draws is None:
            return None
        starts, moving = draws.points.starts[:, 0], slice(len(start.value) - len(self.by_run))
        if self.config.x0 is None and not self.estimates and (own := posterior.of_run(0)):
            starts[:, moving] = own.points.starts[:, 0, moving]
        for j, fitted in self.by_run.items():
            if label in fitted and (own := posterior.of_run(list(fitted).index(label))):
                starts[:, j] = own.points.starts[:, 0, j]
            else:
                scores = draws.narrowed * draws.normal[:, len(posterior.columns) + j]
                starts[:, j] = _of_another_run(np.array(list(fitted.values())), scores)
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
