"""`test=`: a record that is read before the fit, and that only the finished model meets."""

from dataclasses import replace
from typing import Any

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import listed, tidy
from jsindy_cli.core.noise.serial import chance_correlation, serial_correlation
from jsindy_cli.core.types.fit import Notice, PredictionScore
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.data.integrate import IntegratorSettings
from jsindy_cli.data.table import TableSettings, TimeAxis
from jsindy_cli.equations.model import ModelSpec
from jsindy_cli.runs import validation
from jsindy_cli.runs.band import MOST_BANDS
from jsindy_cli.runs.measurements import Measurements, is_simulation, measurements
from jsindy_cli.runs.prediction import SMOOTH_POINTS, Prediction
from jsindy_cli.runs.schema import Config
from jsindy_cli.runs.trial import after_history, trial_of
from jsindy_cli.store.data_file import StoredData
from jsindy_cli.store.fit_file import StoredFit
from jsindy_cli.store.records import Simulation

# Enough for any score, and few enough steps that a wild model does not hold up its own fit.
_INTEGRATOR = IntegratorSettings(tolerance=1e-10, max_steps=5_000_000)
# A column is mispredicted if its error is this many times the fit's, and it loses this much r2.
_WORSE, _LOST = 3.0, 0.01
_TELLING = 0.7  # if chance gives a correlation this large, the misses are too few to call white


def read_test(
    source: Any, settings: TableSettings, axis: TimeAxis, rows: Observations, spec: ModelSpec
) -> Measurements:
    """With the `settings` that read the data's `rows`. It must be able to score any model."""
    try:
        is_table = not is_simulation(source)
        if is_table and rows.inputs is not None:
            settings = replace(settings, inputs=settings.inputs or rows.inputs.names)
        found = measurements(source, settings if is_table else TableSettings(), axis)
        trial = trial_of(found, settings, spec, rows.inputs)
        if trial.observations is None or not {*trial.observations.channels} & {*rows.channels}:
            raise InputError(
                f"It has {listed(found.observations.channels)}, and none of the data's measured "
                f"columns: {listed(rows.channels)}."
            )
    except InputError as error:
        raise InputError(f"test: {error}") from None
    return found


def tested(
    stored: StoredFit, found: Measurements, settings: TableSettings, drawn: bool
) -> StoredFit:
    """With the model's free run on the test record, and its score.

    One that is to be `drawn` is solved between the samples too, and has a band.
    """
    fit, model, drive = stored.fit, stored.fit.model, stored.observations.inputs
    trial = after_history(trial_of(found, settings, model.spec, drive), model)
    rows, channels = trial.observations, stored.observations.channels
    assert rows is not None and fit.check is not None
    if drawn:
        trial = replace(trial, times=[_smooth(time, run) for run, time in enumerate(trial.times)])
    prediction = Prediction(Config(integrator=_INTEGRATOR), stored, trial)
    curves = prediction.curves(MOST_BANDS * drawn)
    metrics = validation.scores(model, rows, prediction.solutions)
    # A part of the record could flatter a model that diverges.
    errors = {} if metrics["partial"] else metrics["rmse"]
    rmse = np.array([errors.get(name) for name in channels], dtype=float)
    spreads = dict(zip(rows.channels, np.where(rows.constant, np.nan, rows.spreads()), strict=True))
    score = PredictionScore(
        rmse, 1 - (rmse / [spreads.get(name, np.nan) for name in channels]) ** 2
    )
    record = StoredData(
        rows,
        prediction=Simulation(model, curves[0].values[0], curves),
        metrics=metrics,
        time_axis=stored.time_axis,
        records=trial.records,
    )
    stored = replace(stored, fit=replace(fit, check=replace(fit.check, test=score)), test=record)
    noisy = _white_columns(rows, validation.misses(model, rows, prediction.solutions))
    return replace(stored, fit=replace(stored.fit, warnings=fit.warnings + _notices(stored, noisy)))


def _smooth(time: Floats, run: int) -> Floats:
    return np.union1d(time, np.linspace(time[0], time[-1], SMOOTH_POINTS * (run < MOST_BANDS)))


def _white_columns(rows: Observations, misses: Floats) -> list[str]:
    """Those whose misses are many, and independent: the record is noisier than the fit's."""
    chance = chance_correlation(np.bincount(rows.channel).astype(float))
    is_white = (np.abs(serial_correlation(rows, misses)) < chance) & (chance < _TELLING)
    return [name for name, white in zip(rows.channels, is_white, strict=True) if white]


def _notices(stored: StoredFit, noisy: list[str]) -> tuple[Notice, ...]:
    check, record, rows = stored.fit.check, stored.test, stored.observations
    assert check is not None and check.test is not None and record is not None
    with np.errstate(all="ignore"):
        is_worse = (check.test.rmse > _WORSE * check.rmse) & (check.test.r2 < check.r2 - _LOST)
    is_worse &= ~np.isin(rows.channels, noisy)
    if record.metrics["partial"]:
        finding = "The model diverges on the test record"
    elif is_worse.any():
        columns = [
            f"{tidy(rows.channels[c])} by {check.test.rmse[c]:.3g} against {check.rmse[c]:.3g}"
            for c in np.flatnonzero(is_worse)
        ]
        finding = f"The model errs more on the test record than on its own data: {listed(columns)}"
    else:
        return ()
    advice = (
        "Its own free run was restarted, and this one is not. If the system is chaotic, test it on "
        f"runs no longer than {check.window:.3g}."
        if len(check.restarts.run) > len(rows.runs)
        else "Do not rely on it beyond the conditions of its data. If both records are of one "
        "system, fit them together."
    )
    return (Notice("poor_prediction", f"{finding}. {advice}"),)
