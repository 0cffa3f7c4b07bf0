"""New data for a fitted model: what drives it, and what it is scored on."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import listed, matches, quoted
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.types.constants import lags
from jsindy_cli.core.types.inputs import Inputs
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.sensors import in_states_of
from jsindy_cli.core.types.settings import NoiseSettings
from jsindy_cli.core.types.trajectory import Trajectory
from jsindy_cli.data.run_model import Conditions
from jsindy_cli.data.table.settings import TableSettings
from jsindy_cli.data.table.summary import Labels, NoMeasurementsError
from jsindy_cli.equations.model import Model, ModelSpec, columns_in
from jsindy_cli.runs.conform import by_compartment, run_origins
from jsindy_cli.runs.measurements import Measurements, is_simulation, measurements
from jsindy_cli.store.fit_file import StoredFit


@dataclass(frozen=True, eq=False)
class Trial:
    """`observations` are over the model's states, and None where the file holds inputs alone."""

    observations: Observations | None
    inputs: Inputs | None
    times: list[Floats]
    notes: tuple[str, ...]
    runs: tuple[str, ...]
    records: Inputs | None = None
    history: Trajectory | None = None  # the data before each run's first time, for a delay
    labels: Labels = ()

    def conditions(self, run: int) -> Conditions:
        rests = None if self.observations is None else self.observations.rests
        rest = None if rests is None else float(rests[run])
        return Conditions(self.inputs, run, self.records, self.history, rests=rest)

    def rows_of(self, run: int) -> Observations | None:
        """One run's, in the channels that it has. None if it has no measurement."""
        rows, own = self.observations, np.array([run])
        if rows is None or not (kept := rows.run == run).any():
            return None
        read, channel = np.unique(rows.channel[kept], return_inverse=True)
        return replace(
            rows.taking(kept),
            channels=tuple(rows.channels[c] for c in read),
            matrix=rows.matrix[read],
            run=0 * channel,
            channel=channel,
            runs=(rows.runs[run],),
            inputs=self.inputs and self.inputs.of_runs(own),
            rests=None if rows.rests is None else rows.rests[own],
            origins=self.times[run][:1],
            records=self.records and self.records.of_runs(own),
            history=self.history and self.history.of_runs(own),
        )


def read_trial(source: Any, settings: TableSettings, fitted: StoredFit) -> Trial:
    spec, drive = fitted.fit.model.spec, fitted.observations.inputs
    if settings.inputs and len(settings.inputs) != len(spec.measured_inputs):
        raise InputError(
            f"inputs must name a column for each of: {listed(spec.measured_inputs) or 'none'}."
        )
    is_table = not is_simulation(source)
    if drive is not None and is_table:
        settings = replace(settings, inputs=settings.inputs or drive.names)
    if is_table:
        structure = spec.structure
        settings = replace(
            settings, records=structure.columns, single_readings=bool(structure.opening)
        )
        settings = replace(settings, angles=settings.angles or ()) if structure.events else settings
    try:
        found, is_measured = _read(source, settings, fitted)
    except NoMeasurementsError as table:
        inputs = (
            table.inputs
            and drive
            and as_asked(replace(table.inputs, between=drive.between), settings)
        )
        tables = [each for each in (table.records, inputs) if each is not None]
        times = [
            np.unique(np.concatenate([each.time[each.run == run] for each in tables]))
            for run in range(len(table.runs))
        ]
        for run in (run for run, time in zip(table.runs, times, strict=True) if not len(time)):
            raise InputError(f"The run {quoted(run)} has no event, input or measurement.") from None
        trial = Trial(None, inputs, times, (), table.runs, table.records, labels=table.labels)
        return _from_origins(trial, spec)
    return after_history(trial_of(found, settings, spec, drive, is_measured), fitted.fit.model)


def trial_of(
    found: Measurements,
    settings: TableSettings,
    spec: ModelSpec,
    drive: Inputs | None,
    is_measured: bool = True,
) -> Trial:
    """`drive` is the fit's inputs. Unless it `is_measured`, what was found are the inputs."""
    rows, inputs = found.observations, found.observations.inputs
    rows = by_compartment(rows, dict(spec.structure.compartments)) if is_measured else rows
    if not is_measured:
        values = np.where(
            rows.channel[:, None] == np.arange(len(rows.channels)), rows.value[:, None], np.nan
        )
        inputs = Inputs(spec.measured_inputs, rows.run, rows.time, values)
    if len(() if inputs is None else inputs.names) != len(spec.measured_inputs):
        raise InputError(
            f"The model's inputs are: {listed(spec.measured_inputs) or 'none'}. The data differ."
        )
    if inputs is not None and drive is not None:
        # A simulation's inputs come with the interpolation that drove it.
        inherited = replace(inputs, between=drive.between) if found.read is not None else inputs
        inputs = as_asked(inherited, settings)
        rows = replace(rows, inputs=inputs)
    times = [np.unique(rows.time[rows.run == run]) for run in range(len(rows.runs))]
    scored = in_states_of(spec, rows) if is_measured else None
    if scored is None and inputs is None and rows.records is None:
        raise InputError(
            f"The data have {listed(rows.states)}, and none of the model's states: "
            f"{listed(spec.outputs)}. Give the columns those names."
        )
    unscored = ("No state of the model is measured, so there is no score.",)
    notes = (found.notes if is_measured else ()) + (() if scored else unscored)
    labels = tuple(zip(rows.runs)) if found.table is None else found.table.labels
    trial = Trial(scored, inputs, times, notes, rows.runs, rows.records, labels=labels)
    return _from_origins(trial, spec)


def _from_origins(trial: Trial, spec: ModelSpec) -> Trial:
    """With the model's columns in its own order, and each run from the time when it begins."""
    records = trial.records
    if not spec.structure.constrains:
        return trial
    if names := spec.structure.columns:
        places = [
            matches(name, () if records is None else records.names, loose=len(name) > 2)
            for name in names
        ]
        for j in (j for j in columns_in(spec, *spec.structure.in_solutions) if not places[j]):
            raise InputError(
                f"The model needs the column {quoted(names[j])} for its events or initial values."
            )
        # Those of the noise alone may be missing: a prediction does not need them.
        records = records or Inputs((), np.zeros(0, int), np.zeros(0), np.zeros((0, 0)))
        values = np.pad(records.values, ((0, 0), (0, 1)), constant_values=np.nan)
        records = replace(
            records, names=names, values=values[:, [(*found, -1)[0] for found in places]]
        )
    firsts = np.array([time[0] for time in trial.times])
    origins = run_origins(spec, trial.runs, firsts, trial.inputs, records)
    times = [np.union1d(origin, time) for origin, time in zip(origins, trial.times, strict=True)]
    rows = trial.observations and replace(
        trial.observations, origins=origins, records=records, columns=None
    )
    return replace(trial, observations=rows, times=times, records=records)


def after_history(trial: Trial, model: Model) -> Trial:
    """As in a fit, the data of the first delay are the history, and are not scored."""
    spec, rows = model.spec, trial.observations
    if (
        not spec.structure.delays
        or spec.structure.opening
        or spec.senses_the_past
        or rows is None
        or rows.hidden.any()
    ):
        return trial
    kept = rows.time >= rows.spans[rows.run, 0] + lags(spec, model.parameters).max()
    later = rows.of_rows(kept)
    if (
        later is None
        or np.bincount(later.run[later.first_rows], minlength=len(rows.runs)).min() < 2
    ):
        return trial
    from jsindy_cli.core.collocation.smoothing import fitted_smoothing, smoothed_trajectory

    later = replace(later, origins=None)
    history = smoothed_trajectory(
        fitted_smoothing(spec, Noise.initial(rows, NoiseSettings()), None)[1]
    )
    times = [
        time[time >= first] for time, first in zip(trial.times, later.spans[:, 0], strict=True)
    ]
    note = (
        "The samples within one delay of each run's start serve as its history, and are not scored."
    )
    return replace(
        trial, observations=later, times=times, history=history, notes=(*trial.notes, note)
    )


def as_asked(inputs: Inputs, settings: TableSettings) -> Inputs:
    """With the interpolation that `inputs_between` names, or under `auto` with their own."""
    asked = settings.inputs_between
    return inputs if asked == "auto" else replace(inputs, between=asked)


def _read(source: Any, settings: TableSettings, fitted: StoredFit) -> tuple[Measurements, bool]:
    """A table of inputs alone has no states, so its inputs are read as if they were the states."""
    try:
        return measurements(source, settings, fitted.time_axis), True
    except NoMeasurementsError:
        raise
    except InputError as error:
        if not settings.inputs or settings.states:
            raise
        try:
            as_states = replace(settings, states=settings.inputs, inputs=())
            found = measurements(source, as_states, fitted.time_axis)
        except InputError:
            raise error from None
        ignored = {} if found.read is None else found.read.ignored
        others = [name for name, reason in ignored.items() if reason != "no values"]
        if found.observations.hidden.any() or any(
            matches(s, others) for s in fitted.fit.model.spec.states
        ):
            raise
        return found, False
