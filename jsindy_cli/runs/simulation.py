"""`simulate`: data from a system, or a fitted model run from a start or against new data."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import counted, listed
from jsindy_cli.core.types.constants import first_columns, with_initial
from jsindy_cli.core.types.observations import Inputs
from jsindy_cli.data.integrate import Flow, Solution
from jsindy_cli.data.operators import times_through
from jsindy_cli.data.run_model import run_model
from jsindy_cli.equations.printing import parameter_estimates
from jsindy_cli.report.judgement import inputs_text
from jsindy_cli.runs import validation
from jsindy_cli.runs.forecast import Course
from jsindy_cli.runs.schema import Config
from jsindy_cli.runs.trial import Trial, as_asked, read_trial
from jsindy_cli.runs.truth import check_start, failure_of, simulate_system
from jsindy_cli.store.data_file import (
    DATA_FILE,
    DATA_TABLE,
    StoredData,
    write_data,
    write_data_table,
)
from jsindy_cli.store.fit_file import StoredFit, read_fit
from jsindy_cli.store.records import Curve, Simulation

DATA_NAMES = (DATA_FILE, DATA_TABLE, "data.png")
_SMOOTH_POINTS = 500


@dataclass(frozen=True, eq=False)
class Outcome:
    """`failure` says why a solution stops short, if one does. The part before is in `stored`."""

    stored: StoredData
    notes: tuple[str, ...]
    failure: str


def run_simulation(config: Config, fitted: StoredFit | None = None, frame: Any = None) -> Outcome:
    """`fitted` and `frame` are in memory, in place of `config.model` and `config.data`."""
    if fitted is None and config.model:
        fitted = read_fit(Path(config.model).expanduser())
    source = (config.data or None) if frame is None else frame
    if fitted is None:
        outcome = _of_system(config, source)
    elif config.noise.sigma:
        raise InputError("noise.sigma has no use with model=, whose output is free of noise.")
    else:
        outcome = _free(config, fitted) if source is None else _against(config, fitted, source)
    stored = replace(outcome.stored, config=config.to_yaml(), seed=config.seed)
    return replace(outcome, stored=stored)


def write_simulation(folder: Path, stored: StoredData, plots: bool, overwrite: bool) -> list[Path]:
    files = [
        write_data(folder / DATA_FILE, stored, overwrite),
        write_data_table(folder / DATA_TABLE, stored, overwrite),
    ]
    if plots:
        from jsindy_cli.report.fit_plots import plot_data

        files += plot_data(folder, stored, overwrite)
    return files


def _of_system(config: Config, source: Any) -> Outcome:
    if source is not None:
        raise InputError("Name the fitted model with its key: model=FIT.h5, and then any data.")
    if not config.system.name:
        raise InputError("There is nothing to simulate. Give system=NAME or model=FIT.h5.")
    simulated = simulate_system(config)
    if len(simulated.time) < 2:
        return Outcome(StoredData(truth=simulated.truth), (), simulated.failure)
    rows = simulated.observed(config)
    notes = (simulated.described(config, rows), *config.idle_keys())
    return Outcome(StoredData(rows, simulated.truth), notes, simulated.failure)


def _free(config: Config, fitted: StoredFit) -> Outcome:
    """From where the fit's first run starts, and with that run's inputs."""
    course = Course(fitted.fit, fitted.observations, 0)
    flow = Flow.of(fitted.fit.model)
    first, start = _opening(config, course, flow)
    horizon = config.horizon or course.last - course.first
    rows = fitted.observations
    step = float(np.median(np.diff(np.unique(rows.time[rows.run == 0]))))
    dt = config.dt or step / math.ceil(_SMOOTH_POINTS * step / horizon)
    time = course.first + times_through(dt, horizon)
    inputs = course.inputs and as_asked(course.inputs, config.table)
    history = course.conditions.history if first > course.first else None
    conditions = replace(course.conditions, inputs=inputs, history=history)
    # Within one delay of the start the equations do not hold yet, and the estimate stands.
    early, later = time[time < first], time[time >= first]
    solution = run_model(
        flow, start, np.union1d(first, later), config.integrator, conditions, course.scale
    )
    kept = np.isin(solution.time, later)
    values = np.vstack([course.at(early), solution.values[kept]])
    solution = replace(solution, time=np.append(early, solution.time[kept]), values=values)
    names = fitted.fit.model.spec.variables
    state = listed([f"{name} = {value:.6g}" for name, value in zip(names, start, strict=False)])
    notes = [f"Ran the model from {state}, for t from {time[0]:.10g} to {time[-1]:.10g}."]
    if inputs is not None:
        notes.append("Its inputs are those that it was fitted with; data=FILE gives others.")
    return _predicted(fitted, [solution], (*notes, *_input_notes(inputs)), inputs, rows.records)


def _against(config: Config, fitted: StoredFit, source: Any) -> Outcome:
    """Over each run of the data, driven by its inputs, and scored on its measurements."""
    trial = read_trial(source, config.table, fitted)
    is_schedule = trial.observations is None and trial.records is not None
    for key in () if is_schedule else ("dt", "horizon"):
        if getattr(config, key) is not None:
            raise InputError(f"{key} has no use with data=, whose times the model follows.")
    course, flow = Course(fitted.fit, fitted.observations, 0), Flow.of(fitted.fit.model)
    rows, solutions, spec = trial.observations, [], fitted.fit.model.spec
    estimates = config.x0 is None and rows is not None
    starts, notes = _starts(config, course, flow, trial)
    for run, (time, start) in enumerate(zip(trial.times, starts, strict=True)):
        if estimates:
            start = validation.estimated_start(trial, run, flow, course, start)
        if is_schedule:
            # By default it runs on past the last event for half as long as the fit's first run.
            horizon = config.horizon or time[-1] - time[0] + (course.last - course.first) / 2
            even = time[0] + times_through(config.dt or horizon / _SMOOTH_POINTS, horizon)
            time = even if config.dt else np.union1d(even, time[time < even[-1]])
        grid = time if is_schedule else _with_input_times(time, trial.inputs, run)
        solutions.append(
            run_model(flow, start, grid, config.integrator, trial.conditions(run), course.scale)
        )
    origin = "as x0 gives" if config.x0 else "where the fit started"
    origin = "from a state estimated from its first samples" if estimates else origin
    if config.x0 is None and len(spec.structure.initial) + len(spec.per_run) == len(starts[0]):
        origin = "from its initial values"
    note = f"Ran the model over {counted(len(solutions), 'run')}, starting {origin}."
    outcome = _predicted(
        fitted,
        solutions,
        (*trial.notes, note, *notes, *_input_notes(trial.inputs)),
        trial.inputs,
        trial.records,
    )
    metrics = {} if rows is None else validation.scores(fitted.fit.model, rows, solutions)
    return replace(outcome, stored=replace(outcome.stored, observations=rows, metrics=metrics))


def _input_notes(inputs: Inputs | None) -> list[str]:
    return [] if inputs is None else [f"Inputs between samples: {inputs_text(inputs)}."]


def _opening(config: Config, course: Course, flow: Flow) -> tuple[float, Floats]:
    first, start = course.opening
    if config.x0 is None:
        return first, np.asarray(np.maximum(start, flow.lowest))
    check_start(config.x0, course.fit.model.spec)
    return course.first, np.append(config.x0, start[len(config.x0) :])


def _starts(config: Config, course: Course, flow: Flow, trial: Trial) -> tuple[Floats, list[str]]:
    """(runs, size), and what to say of them."""
    model, notes = course.fit.model, []
    spec, starts = (
        model.spec,
        np.tile(_opening(config, course, flow)[1], (len(trial.runs), 1)),
    )
    for j in spec.per_run:
        name = spec.states[j]
        fitted = {
            each.run: each.value for each in parameter_estimates(course.fit) if each.name == name
        }
        median = float(np.median(list(fitted.values())))
        starts[:, j] = [fitted.get(label, median) for label in trial.runs]
        notes.append(
            f"A run has the fit's {name} if it has a label that the fit had, and else the "
            f"median, {median:.4g}."
        )
    if config.x0 is None:
        columns = first_columns(trial.records, len(trial.runs))
        starts = with_initial(spec, model.parameters[:, None], starts.T, columns).T
    return starts, notes


def _with_input_times(time: Floats, inputs: Inputs | None, run: int) -> Floats:
    """The data's times, and those of inputs that are read between them."""
    driven = np.empty(0) if inputs is None else inputs.time[inputs.run == run]
    return np.union1d(time, driven[driven > time[0]])


def _predicted(
    fitted: StoredFit,
    solutions: list[Solution],
    notes: tuple[str, ...],
    inputs: Inputs | None,
    records: Inputs | None,
) -> Outcome:
    curves = tuple(Curve(s.time, s.values, run, s.stopped_at) for run, s in enumerate(solutions))
    prediction = Simulation(fitted.fit.model, solutions[0].values[0], curves)
    failure = next(filter(None, map(failure_of, solutions)), "")
    stored = StoredData(prediction=prediction, time_axis=fitted.time_axis)
    if fitted.fit.model.spec.structure:
        stored = replace(stored, inputs=inputs, records=records)
    return Outcome(stored, notes, failure)
