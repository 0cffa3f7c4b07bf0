"""Values over time: what `simulate` and a forecast return."""

import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices
from jsindy_cli.compiled.devices import running_on
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.sensors import outputs
from jsindy_cli.runs.folders import claimed_folder
from jsindy_cli.runs.schema import Config
from jsindy_cli.runs.simulation import DATA_NAMES, run_simulation, write_simulation
from jsindy_cli.store.data_file import band_columns, with_limits
from jsindy_cli.store.fit_file import StoredFit
from jsindy_cli.store.records import Simulation

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False)
class Series:
    """`values` is (times, columns), with NaN where a column was not measured.

    A system's `truth` is its noise-free states at the same times. A forecast, and a model that is
    run with `band=True`, have a 95 % band from `lower` to `upper`. `run` counts from 0. `metrics`
    score a model against new data.
    """

    time: Floats
    values: Floats
    columns: tuple[str, ...]
    run: Indices
    time_name: str = "t"
    inputs: dict[str, Floats] = field(default_factory=dict)
    truth: Floats | None = None
    lower: Floats | None = None
    upper: Floats | None = None
    diverged_at: float | None = None
    metrics: dict[str, Any] = field(default_factory=dict)
    censored: Indices | None = None  # like `values`: -1 below a detection limit, and 1 above one

    def __getitem__(self, column: str) -> Floats:
        return dict(zip(self.columns, self.values.T, strict=True))[column]

    def __repr__(self) -> str:
        end = "" if self.diverged_at is None else f", diverged near t = {self.diverged_at:.6g}"
        return f"<Series of {', '.join(self.columns)} at {len(self.time)} times{end}>"

    def to_frame(self) -> "pandas.DataFrame":
        """Time, the columns and the inputs, after a column `run` if there are several.

        A band follows as NAME_lower and NAME_upper.
        """
        import pandas

        runs = {"run": self.run} if len(np.unique(self.run)) > 1 else {}
        cells = self.values if self.censored is None else with_limits(self.values, self.censored)
        values = dict(zip(self.columns, cells.T, strict=True))
        table = {**runs, self.time_name: self.time, **values, **self.inputs}
        if self.lower is not None and self.upper is not None:
            table |= band_columns(self.columns, self.lower, self.upper, taken=table)
        return pandas.DataFrame(table)


def simulated_series(config: Config, frame: Any, fitted: StoredFit | None = None) -> Series:
    with running_on(config.device):
        outcome = run_simulation(config, fitted, frame)
        stored = outcome.stored
        if config.out is not None:
            with claimed_folder(config, "simulate", DATA_NAMES) as folder:
                write_simulation(folder, outcome, config.plots, config.overwrite)
    if outcome.failure:
        warnings.warn(outcome.failure, RuntimeWarning, stacklevel=3)
    simulation = stored.prediction or stored.truth
    assert simulation is not None
    ends = [curve.diverged_at for curve in simulation.curves if curve.diverged_at is not None]
    diverged_at = ends[0] if ends else None
    if stored.prediction is None and stored.observations is not None:
        return _measured(stored.observations, simulation, diverged_at)
    model, curves = simulation.model, simulation.curves
    lower, upper = simulation.band or (None, None)
    return Series(
        time=np.concatenate([curve.time for curve in curves]),
        values=np.vstack([outputs(model, c.time, c.values, stored.drive, c.run) for c in curves]),
        columns=model.spec.outputs,
        run=np.concatenate([np.full(len(curve.time), curve.run) for curve in curves]),
        time_name=stored.time_axis.name,
        lower=lower,
        upper=upper,
        diverged_at=diverged_at,
        metrics=stored.metrics,
    )


def _measured(rows: Observations, truth: Simulation, diverged_at: float | None) -> Series:
    """A state that is never read keeps its column, unless the sensors mix the states."""
    columns = rows.states if set(rows.channels) <= set(rows.states) else rows.channels
    time, line = np.unique(rows.time, return_inverse=True)
    values = np.full((len(time), len(columns)), np.nan)
    place = np.array([columns.index(name) for name in rows.channels])[rows.channel]
    values[line, place] = rows.value
    censored = None
    if rows.censored is not None:
        censored = np.zeros(values.shape, int)
        censored[line, place] = rows.censored
    curve, drive = truth.curves[0], rows.inputs
    return Series(
        time=time,
        values=values,
        columns=columns,
        run=np.zeros(len(time), dtype=int),
        inputs={} if drive is None else dict(zip(drive.names, drive.at(time).T, strict=True)),
        truth=curve.values[np.searchsorted(curve.time, time), : len(truth.model.spec.declared)],
        censored=censored,
        diverged_at=diverged_at,
    )
