"""`simulate`: data from a system, or a fitted model run from a start or against new data."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from jsindy_cli.common.errors import InputError
from jsindy_cli.data.petab.tables import is_petab
from jsindy_cli.runs.outcome import Outcome
from jsindy_cli.runs.petab import at_nominal, posed
from jsindy_cli.runs.schema import Config
from jsindy_cli.runs.truth import simulate_system
from jsindy_cli.store.data_file import (
    DATA_FILE,
    DATA_TABLE,
    StoredData,
    write_data,
    write_data_table,
)
from jsindy_cli.store.files import write_text
from jsindy_cli.store.fit_file import StoredFit, read_fit
from jsindy_cli.store.records import Simulation

DATA_NAMES = (DATA_FILE, DATA_TABLE, "data.png", "simulations.tsv")


def run_simulation(config: Config, fitted: StoredFit | None = None, frame: Any = None) -> Outcome:
    """`fitted` and `frame` are in memory, in place of `config.model` and `config.data`."""
    if fitted is None and config.model:
        fitted = read_fit(Path(config.model).expanduser())
    source = (config.data or None) if frame is None else frame
    if fitted is None and config.band:
        raise InputError("band=true is for a fitted model. Name one with model=FIT.h5.")
    if config.test:
        raise InputError("test= is for `jsindy fit`. A fitted model is scored on data=FILE.")
    if fitted is None and frame is None and is_petab(config.data):
        outcome = _of_petab(config)
    elif fitted is None:
        outcome = _of_system(config, source)
    elif config.noise.sigma:
        raise InputError("noise.sigma has no use with model=, whose output is free of noise.")
    else:
        # Its bands need the fit's integrator, which a system's simulation should not wait for.
        from jsindy_cli.runs.fitted_simulation import against_data, on_its_own

        config = replace(config, band=True) if fitted.fit.population else config
        outcome = (
            on_its_own(config, fitted) if source is None else against_data(config, fitted, source)
        )
    stored = replace(outcome.stored, config=config.to_yaml(), seed=config.seed)
    return replace(outcome, stored=stored)


def write_simulation(folder: Path, outcome: Outcome, plots: bool, overwrite: bool) -> list[Path]:
    stored = outcome.stored
    files = [
        write_data(folder / DATA_FILE, stored, overwrite),
        write_data_table(folder / DATA_TABLE, stored, overwrite),
    ]
    if outcome.nominal is not None:
        files.append(write_text(folder / "simulations.tsv", outcome.nominal.table, overwrite))
    if plots:
        from jsindy_cli.report.fit_plots import plot_data

        files += plot_data(folder, stored, overwrite)
    return files


def _of_petab(config: Config) -> Outcome:
    problem, rows, spec = posed(config)
    found = at_nominal(problem, rows, spec)
    prediction = Simulation(found.model, found.curves[0].values[0], found.curves)
    stored = StoredData(rows, prediction=prediction, inputs=rows.inputs, records=rows.records)
    note = "At the nominal values, nll = {nll:.6f} and chi2 = {chi2:.6g}.".format(
        **found.likelihood
    )
    return Outcome(stored, (*problem.notes, note), "", found)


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
