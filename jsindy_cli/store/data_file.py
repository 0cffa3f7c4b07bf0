"""data.h5 and data.csv: what `simulate` writes. docs/files.md gives the layout."""

import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices
from jsindy_cli.core.types.observations import Inputs, Observations
from jsindy_cli.core.types.sensors import outputs
from jsindy_cli.data.table import TimeAxis
from jsindy_cli.store import groups, hdf5
from jsindy_cli.store.csv_file import write_csv
from jsindy_cli.store.records import Simulation

DATA_FILE = "data.h5"
DATA_TABLE = "data.csv"


@dataclass(frozen=True, eq=False)
class StoredData:
    """A system's `observations` and their `truth`, or a fitted model's `prediction`.

    Beside a prediction, `observations` are those that drove it and that `metrics` scores it on.
    """

    observations: Observations | None = None
    truth: Simulation | None = None
    prediction: Simulation | None = None
    config: str = ""
    seed: int = 0
    metrics: dict[str, Any] = field(default_factory=dict)
    time_axis: TimeAxis = field(default_factory=TimeAxis)
    versions: dict[str, str] = field(default_factory=hdf5.library_versions)
    # What drove a prediction, where its sensors or its events need that.
    inputs: Inputs | None = None
    records: Inputs | None = None

    @property
    def drive(self) -> Inputs | None:
        return self.inputs or (self.observations.inputs if self.observations else None)


def write_data(path: Path, stored: StoredData, overwrite: bool = False) -> Path:
    models = (each.model for each in (stored.truth, stored.prediction) if each)
    version = groups.version_for(stored.observations, *models)
    with hdf5.created(
        path, "data", stored.config, stored.seed, stored.versions, overwrite, version
    ) as file:
        groups.put_time_axis(file.create_group("time_axis"), stored.time_axis)
        put_record(file, stored)
    return path


def read_data(path: Path) -> StoredData:
    """`path` is the file, or the folder that holds it."""
    with hdf5.opened(path / DATA_FILE if path.is_dir() else path, "data") as file:
        return replace(
            get_record(file, groups.get_time_axis(file["time_axis"])),
            config=file.attrs["config"],
            seed=int(file.attrs["seed"]),
            versions=json.loads(file.attrs["versions"]),
        )


def put_record(group: hdf5.Group, stored: StoredData) -> None:
    """What data.h5 has in common with the test record of a fit.h5."""
    hdf5.put_mapping(group, "metrics", stored.metrics)
    if stored.observations is not None:
        groups.put_observations(group.create_group("observations"), stored.observations)
    for name, simulation in ("truth", stored.truth), ("prediction", stored.prediction):
        if simulation is not None:
            groups.put_simulation(group.create_group(name), simulation)
    for name, table in ("inputs", stored.inputs), ("records", stored.records):
        if table is not None:
            groups.put_inputs(group.create_group(name), table)


def get_record(group: hdf5.Group, axis: TimeAxis) -> StoredData:
    measured = "observations" in group
    return StoredData(
        observations=groups.get_observations(group["observations"]) if measured else None,
        truth=groups.get_simulation(group["truth"]) if "truth" in group else None,
        prediction=groups.get_simulation(group["prediction"]) if "prediction" in group else None,
        metrics=hdf5.get_mapping(group, "metrics"),
        time_axis=axis,
        inputs=groups.get_inputs(group["inputs"]) if "inputs" in group else None,
        records=groups.get_inputs(group["records"]) if "records" in group else None,
    )


def write_data_table(path: Path, stored: StoredData, overwrite: bool = False) -> Path:
    """A table that `fit` reads: the prediction if there is one, or else the observations."""
    rows, inputs = stored.observations, stored.drive
    if stored.prediction is None and rows is not None:
        names = rows.channels + (inputs.names if inputs else ())
        run, time, values = _observed_table(rows)
        if rows.censored is not None:
            sides = _observed_table(replace(rows, value=1.0 * rows.censored))[2]
            values = with_limits(values, sides[:, : len(rows.channels)])
    else:
        simulation = stored.prediction or stored.truth
        assert simulation is not None, "there is nothing to write"
        names = simulation.model.spec.outputs + (inputs.names if inputs else ())
        run, time, values = _simulated_table(simulation, inputs)
        if (band := simulation.band) is not None:
            edges = band_columns(simulation.model.spec.outputs, *band, taken=names)
            names, values = (*names, *edges), np.column_stack([values, *edges.values()])
    header = [stored.time_axis.name, *names]
    lines = (line.tolist() for line in np.column_stack([time, values]))
    if not run.any():
        return write_csv(path, header, lines, overwrite)
    labels = (rows.runs[index] if rows else index + 1 for index in run.tolist())
    label_name = "run"
    while label_name in header:
        label_name += "_"
    labelled = ([label, *line] for label, line in zip(labels, lines, strict=True))
    return write_csv(path, [label_name, *header], labelled, overwrite)


def band_columns(
    names: Sequence[str], lower: Floats, upper: Floats, taken: Collection[str]
) -> dict[str, Floats]:
    """NAME_lower and NAME_upper for each of `names`, with a further _ on a name that is `taken`."""
    columns = {}
    for j, name in enumerate(names):
        for side, edge in ("lower", lower), ("upper", upper):
            label = f"{name}_{side}"
            while label in taken or label in columns:
                label += "_"
            columns[label] = edge[:, j]
    return columns


def with_limits(values: Floats, sides: Floats | Indices) -> Any:
    """With text such as <0.2 where `sides`, over the first columns, has a detection limit."""
    cells = values.astype(object)
    for line, column in np.argwhere(np.nan_to_num(sides)):
        cells[line, column] = (
            f"{'<' if sides[line, column] < 0 else '>'}{float(values[line, column])!r}"
        )
    return cells


def _simulated_table(
    simulation: Simulation, inputs: Inputs | None
) -> tuple[Indices, Floats, Floats]:
    blocks = [
        np.hstack(
            [
                outputs(simulation.model, curve.time, curve.values, inputs, curve.run),
                *([inputs.at(curve.time, curve.run)] if inputs else []),
            ]
        )
        for curve in simulation.curves
    ]
    run = np.concatenate([np.full(len(curve.time), curve.run) for curve in simulation.curves])
    return run, np.concatenate([curve.time for curve in simulation.curves]), np.concatenate(blocks)


def _observed_table(rows: Observations) -> tuple[Indices, Floats, Floats]:
    """A line for each time, and a further one for each repeated reading at that time."""
    run, time, column, value = rows.run, rows.time, rows.channel, rows.value
    width = len(rows.channels)
    if rows.inputs is not None:
        sample, drive = np.nonzero(~np.isnan(rows.inputs.values))
        run = np.concatenate([run, rows.inputs.run[sample]])
        time = np.concatenate([time, rows.inputs.time[sample]])
        column = np.concatenate([column, width + drive])
        value = np.concatenate([value, rows.inputs.values[sample, drive]])
        width += len(rows.inputs.names)
    order = np.lexsort((column, time, run))
    run, time, column, value = run[order], time[order], column[order], value[order]
    index = np.arange(len(time))
    fresh = np.r_[True, (np.diff(run) != 0) | (np.diff(time) != 0) | (np.diff(column) != 0)]
    repeat = index - np.maximum.accumulate(np.where(fresh, index, 0))
    lines, line = np.unique(np.column_stack([run, time, repeat]), axis=0, return_inverse=True)
    table = np.full((len(lines), width), np.nan)
    table[line.ravel(), column] = value
    return lines[:, 0].astype(int), lines[:, 1], table
