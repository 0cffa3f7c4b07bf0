"""The observations that `data=` names: tables, or the data.h5 of `simulate`."""

import os
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import counted, listed
from jsindy_cli.core.types.observations import Inputs, Observations
from jsindy_cli.data import table
from jsindy_cli.data.table import Summary, Table, TableSettings, TimeAxis
from jsindy_cli.store.data_file import DATA_FILE, DATA_TABLE, read_data
from jsindy_cli.store.records import Simulation


@dataclass(frozen=True, eq=False)
class Measurements:
    """`notes` say what was read, in sentences, and `read` says it of a table in values."""

    observations: Observations
    time_axis: TimeAxis
    notes: tuple[str, ...]
    read: Summary | None = None
    truth: Simulation | None = None
    table: Table | None = None


def measurements(
    source: Any, settings: TableSettings, axis: TimeAxis | None = None
) -> Measurements:
    """`source` is a tuple of paths and patterns, or else data in memory."""
    if not _is_files(source):
        return _of_table(table.read_frame(source, settings, axis))
    paths = tuple(table.find_files(source))
    files = filter(os.path.isfile, paths)
    stamps = tuple((p.resolve(), p.stat().st_size, p.stat().st_mtime_ns) for p in files)
    read = _read_once if len(stamps) == len(paths) else _read
    return read(paths, settings, axis, stamps)


def is_simulation(source: Any) -> bool:
    return _is_files(source) and all(map(_is_hdf5, table.find_files(source)))


def _is_files(source: Any) -> bool:
    return isinstance(source, tuple) and all(isinstance(path, str) for path in source)


def _is_hdf5(path: Path) -> bool:
    return path.suffix.lower() in (".h5", ".hdf5") or os.path.exists(path / DATA_FILE)


def _read(
    paths: tuple[Path, ...], settings: TableSettings, axis: TimeAxis | None, _stamps: Any
) -> Measurements:
    if not all(map(_is_hdf5, paths)):
        return _of_table(table.read_tables(paths, settings, axis))
    if replace(settings, inputs_between="auto", single_readings=None) != TableSettings():
        raise InputError(
            f"{paths[0]} is read whole. To choose columns, fit the {DATA_TABLE} beside it."
        )
    return _of_simulations(paths)


# A sweep reads its file once, unless the file changes.
_read_once = lru_cache(maxsize=2)(_read)


def _of_table(found: table.Table) -> Measurements:
    notes = tuple(found.summary.lines())
    return Measurements(found.observations, found.time_axis, notes, found.summary, table=found)


def _of_simulations(paths: tuple[Path, ...]) -> Measurements:
    files, parts = [read_data(path) for path in paths], []
    for path, stored in zip(paths, files, strict=True):
        if stored.observations is None or stored.prediction is not None:
            raise InputError(
                f"{path} holds a model's prediction, and no measurements of its own. "
                f"Give the {DATA_TABLE} beside it."
            )
        parts.append(stored.observations)
    rows = parts[0] if len(parts) == 1 else _joined(parts, paths)
    note = (
        f"Read {listed([str(path) for path in paths])}: {counted(rows.samples, 'sample')} of "
        f"{listed(rows.channels)}, in {counted(len(rows.runs), 'run')}."
    )
    truths = [stored.truth for stored in files if stored.truth is not None]
    truth = None
    if len(truths) == len(files) and all(_same_system(truths[0], other) for other in truths):
        curves = tuple(replace(t.curves[0], run=run) for run, t in enumerate(truths))
        truth = replace(truths[0], curves=curves)
    return Measurements(rows, files[0].time_axis, (note,), truth=truth)


def _same_system(one: Simulation, other: Simulation) -> bool:
    same_numbers = np.array_equal(one.model.parameters, other.model.parameters)
    return same_numbers and one.model.spec == other.model.spec


def _joined(parts: list[Observations], paths: tuple[Path, ...]) -> Observations:
    """Each file holds one run."""
    first = parts[0]
    for rows, path in zip(parts, paths, strict=True):
        if _layout(rows) != _layout(first):
            raise InputError(
                f"{path} does not have the states, sensors and inputs of {paths[0]}. "
                "Several files are runs of one system."
            )

    def stacked(items: list[Any], *names: str) -> dict[str, Any]:
        run = np.concatenate([item.run + number for number, item in enumerate(items)])
        return {"run": run} | {n: np.concatenate([getattr(i, n) for i in items]) for n in names}

    inputs: Inputs | None = first.inputs
    if inputs is not None:
        inputs = replace(inputs, **stacked([rows.inputs for rows in parts], "time", "values"))
    columns = stacked(parts, "time", "channel", "value")
    return replace(first, runs=tuple(map(str, paths)), inputs=inputs, **columns)


def _layout(rows: Observations) -> tuple[Any, ...]:
    return rows.states, rows.channels, rows.matrix.tolist(), rows.inputs and rows.inputs.names
