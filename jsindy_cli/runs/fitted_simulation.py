"""A fitted model run from a start, or against new data."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.common.text import listed
from jsindy_cli.core.types.fit import Fit
from jsindy_cli.core.types.observations import Inputs
from jsindy_cli.core.types.sensors import with_lagged_times
from jsindy_cli.data.integrate import Flow, Solution
from jsindy_cli.data.operators import times_through
from jsindy_cli.data.run_model import run_model
from jsindy_cli.report.judgement import inputs_text
from jsindy_cli.runs import validation
from jsindy_cli.runs.band import banded
from jsindy_cli.runs.forecast import Course
from jsindy_cli.runs.outcome import Outcome
from jsindy_cli.runs.posterior import Posterior
from jsindy_cli.runs.prediction import SMOOTH_POINTS, Prediction, moment_of, opening
from jsindy_cli.runs.schema import Config
from jsindy_cli.runs.trial import as_asked, read_trial
from jsindy_cli.runs.truth import failure_of
from jsindy_cli.store.data_file import (
    StoredData,
)
from jsindy_cli.store.fit_file import StoredFit
from jsindy_cli.store.records import Curve, Simulation


def on_its_own(config: Config, fitted: StoredFit) -> Outcome:
    """From where the fit's first run starts, and with that run's inputs."""
    course = Course(fitted.fit, fitted.observations, 0)
    flow = Flow.of(fitted.fit.model)
    first, start = opening(config, course, flow)
    horizon = config.horizon or course.last - course.first
    rows = fitted.observations
    step = float(np.median(np.diff(np.unique(rows.time[rows.run == 0]))))
    dt = config.dt or step / math.ceil(SMOOTH_POINTS * step / horizon)
    time = with_lagged_times(flow.model, course.first + times_through(dt, horizon))
    inputs = course.inputs and as_asked(course.inputs, config.table)
    history = course.conditions.history if first > course.first else None
    conditions = replace(course.conditions, inputs=inputs, history=history)
    # Within one delay of the start the equations do not hold yet, and the estimate stands.
    early, later = time[time < first], time[time >= first]
    solution = run_model(
        flow, start, np.union1d(first, later), config.integrator, conditions, course.scale
    )
    curve = Curve(solution.time, solution.values, 0, solution.stopped_at)
    if config.band:
        posterior = Posterior(fitted.fit, rows)
        draws = posterior.of_run(0) if config.x0 is None else None
        draws = draws or posterior.of_start(start)
        curve = banded(curve, posterior, draws, conditions, moment_of(config))
    curve = _after(early, course, curve, np.isin(curve.time, later))
    names = fitted.fit.model.spec.variables
    state = listed([f"{name} = {value:.6g}" for name, value in zip(names, start, strict=False)])
    notes = [f"Ran the model from {state}, for t from {time[0]:.10g} to {time[-1]:.10g}."]
    if inputs is not None:
        notes.append("Its inputs are those that it was fitted with; data=FILE gives others.")
    return _predicted(config, fitted, [solution], (curve,), notes, inputs, rows.records)


def _after(early: Floats, course: Course, curve: Curve, kept: Mask) -> Curve:
    """The estimate at the `early` times, which has no band, and then what is `kept` of `curve`."""
    blank = (len(early), 0), (0, 0)
    lower, upper = (
        None if edge is None else np.pad(edge[kept], blank, constant_values=np.nan)
        for edge in (curve.lower, curve.upper)
    )
    values = np.vstack([course.at(early), curve.values[kept]])
    time = np.append(early, curve.time[kept])
    return replace(curve, time=time, values=values, lower=lower, upper=upper)


def against_data(config: Config, fitted: StoredFit, source: Any) -> Outcome:
    """Over each run of the data, driven by its inputs, and scored on its measurements."""
    trial = read_trial(source, config.table, fitted)
    prediction, rows = Prediction(config, fitted, trial), trial.observations
    solutions, curves = prediction.solutions, prediction.curves(len(trial.runs) * config.band)
    notes = [*trial.notes, *prediction.notes]
    outcome = _predicted(config, fitted, solutions, curves, notes, trial.inputs, trial.records)
    metrics = {} if rows is None else validation.scores(fitted.fit.model, rows, solutions)
    return replace(outcome, stored=replace(outcome.stored, observations=rows, metrics=metrics))


def _band_note(fit: Fit, curves: tuple[Curve, ...]) -> str:
    if all(curve.lower is None for curve in curves):
        return "There is no band, since the fit has no finite errors."
    of_what = "numbers, start and subjects" if fit.population else "numbers and start"
    note = f"The 95 % band is that of the model's {of_what}, without the noise of a reading."
    if fit.check is not None and fit.check.verdict != "explains":
        note += " It leaves out the model's own error, which its data showed to be more than noise."
    return note


def _predicted(
    config: Config,
    fitted: StoredFit,
    solutions: list[Solution],
    curves: tuple[Curve, ...],
    notes: list[str],
    inputs: Inputs | None,
    records: Inputs | None,
) -> Outcome:
    prediction = Simulation(fitted.fit.model, curves[0].values[0], curves)
    failure = next(filter(None, map(failure_of, solutions)), "")
    stored = StoredData(prediction=prediction, time_axis=fitted.time_axis)
    if fitted.fit.model.spec.structure:
        stored = replace(stored, inputs=inputs, records=records)
    between = [f"Inputs between samples: {text}."] if (text := inputs_text(inputs)) else []
    band = [_band_note(fitted.fit, curves)] if config.band else []
    return Outcome(stored, (*notes, *between, *band), failure)
