"""Observations as a model with sensors, events or added states needs them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import listed, quoted, suggestion, tidy
from jsindy_cli.core.types.constants import constants, first_columns
from jsindy_cli.core.types.inputs import Inputs
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.equations.expansion import expand
from jsindy_cli.equations.known import Knowledge, left_side
from jsindy_cli.equations.model import (
    ModelSpec,
    columns_in,
    columns_of,
    happens_by_row,
    parameter,
    variable,
)
from jsindy_cli.equations.scope import find_name
from jsindy_cli.equations.sections import COMPARTMENT
from jsindy_cli.runs.stated_noise import with_stated_noise


def by_compartment(rows: Observations, sensors: Mapping[str, int]) -> Observations:
    """With NONMEM's DV split into a channel for each of the `sensors`, by its number in CMT."""
    if not sensors:
        return rows
    source = find_name("DV", rows.channels)
    column = find_name(COMPARTMENT, () if rows.records is None else rows.records.names)
    if source is None or column is None or rows.columns is None:
        raise InputError(f'A sensor with "cmt" needs the columns DV and {COMPARTMENT}.')
    if len(set(sensors.values())) < len(sensors):
        raise InputError('Two sensors have the same "cmt".')
    names, numbers = np.array(rows.channels, dtype=object)[rows.channel], rows.columns[:, column]
    for number in np.unique(numbers[rows.channel == source]):
        if number not in sensors.values():
            raise InputError(
                f'The data have readings with CMT {number:g}, and no sensor has that "cmt".'
            )
    for name, number in sensors.items():
        names[(rows.channel == source) & (numbers == number)] = name
    channels = tuple(name for name in dict.fromkeys([*sensors, *rows.channels]) if name in names)
    states = (
        *channels,
        *(name for name, unseen in zip(rows.states, rows.hidden, strict=True) if unseen),
    )
    channel = np.array([channels.index(name) for name in names])
    return replace(
        rows,
        states=states,
        channels=channels,
        matrix=np.eye(len(channels), len(states)),
        channel=channel,
    )


def without_sensors(
    rows: Observations, knowledge: Knowledge | None
) -> tuple[Observations, tuple[str, ...]]:
    """A column that `observe` names is no state. Also returns the column of each such entry."""
    if knowledge is None or not knowledge.sections.observe:
        return rows, ()
    sensors: list[str] = []
    for entry in knowledge.sections.observe:
        found = find_name(entry.name, [tidy(name) for name in rows.channels])
        if found is None or rows.channels[found] in sensors:
            hint = suggestion(entry.name, rows.channels) or f" Those are {listed(rows.channels)}."
            raise InputError(
                f"{entry.where}: observe: {quoted(entry.name)} is no measured column of its "
                f"own.{hint}"
            )
        sensors.append(rows.channels[found])
    names = [tidy(name) for name in rows.states]
    written = {find_name(left_side(key, names)[0], names) for key, _ in knowledge.equations}
    kept = [j for j, name in enumerate(rows.states) if name not in sensors or j in written]
    matrix = rows.matrix[:, kept] * ~np.isin(rows.channels, sensors)[:, None]
    return replace(rows, states=tuple(rows.states[j] for j in kept), matrix=matrix), tuple(sensors)


def with_run_labels(spec: ModelSpec, labels: tuple[str, ...]) -> ModelSpec:
    if not spec.per_run:
        return spec
    return replace(spec, structure=replace(spec.structure, runs=labels))


def conformed(rows: Observations, spec: ModelSpec) -> Observations:
    """Over all the library's states, with its linear sensors in the matrix, from its start."""
    if not spec.structure:
        return rows
    matrix = np.pad(rows.matrix, ((0, 0), (0, len(spec.states) - len(rows.states))))
    states = [variable(j) for j in range(len(spec.states))]
    for name, sensor in spec.structure.sensors:
        terms = expand(sensor)
        if terms and all(term in states and weight.is_number for term, weight in terms.items()):
            matrix[rows.channels.index(name)] = [float(terms.get(state, 0)) for state in states]
    origins = run_origins(spec, rows.runs, rows.spans[:, 0], rows.inputs, rows.records)
    if rows.origins is None and rows.rests is not None:
        # A run that is read only at rest begins with the others.
        origins = np.where(origins < rows.rests, origins, min(origins.min(), rows.rests.min() - 1))
    moved = rows.origins is not None or not np.array_equal(origins, rows.spans[:, 0])
    rows = replace(rows, states=spec.states, matrix=matrix, origins=origins if moved else None)
    if (
        rows.rests is not None
        and (_stated_times(spec, rows.records, len(origins)) > rows.rests).any()
    ):
        raise InputError(
            "An event comes after the last finite time, and before a reading at inf. "
            "Add a row at its time."
        )
    return with_stated_noise(rows, spec)


def _stated_times(spec: ModelSpec, records: Inputs | None, runs: int) -> Floats:
    """(events, runs): the first time of each event, where that needs no parameter or row."""
    named = [parameter(j) for j in range(len(spec.parameters))]
    changing = [*named, *map(variable, range(len(spec.variables)))]
    times = [e.at for e in spec.structure.events if e.at is not None and not e.at.has(*changing)]
    return constants(spec, times, np.zeros((len(named), runs)), None, first_columns(records, runs))


def _check_columns(spec: ModelSpec, runs: Sequence[str], records: Inputs) -> None:
    """What is read at no row of its own takes a column's first value, and must leave none out."""
    structure, firsts = spec.structure, first_columns(records, len(runs))
    for j in columns_in(spec, *(value for _, value in (*structure.initial, *structure.before))):
        for run in np.flatnonzero(np.isnan(firsts[j]))[:1]:
            raise InputError(
                f"`initial` needs {quoted(structure.columns[j])}, which the run "
                f"{quoted(runs[run])} has no value of."
            )
    by_row = {j for e in structure.events if happens_by_row(e, spec) for j in columns_of(e, spec)}
    for j in {j for event in structure.events for j in columns_of(event, spec)} - by_row:
        values = records.values[:, j]
        for row in np.flatnonzero(
            (np.nan_to_num(values) != 0) & (values != firsts[j, records.run])
        )[:1]:
            run = records.run[row]
            raise InputError(
                f'An event with "at" or "when" reads only the first value of '
                f"{quoted(structure.columns[j])} in a run, and the run {quoted(runs[run])} has "
                f"{firsts[j, run]:g} and {values[row]:g}. For an event after each row that has a "
                'value, write "at: t + lag".'
            )
    is_early = records.time < (-np.inf if structure.start is None else structure.start)
    if np.nan_to_num(records.values[is_early][:, sorted(by_row)]).any():
        raise InputError(
            f"start: {structure.start:.12g} is after an event of the data, "
            f"at {records.time[is_early].min():.12g}."
        )


def run_origins(
    spec: ModelSpec,
    runs: Sequence[str],
    firsts: Floats,
    inputs: Inputs | None,
    records: Inputs | None,
) -> Floats:
    """When each run begins, given its first measurement. Each must have what `initial` reads."""
    structure, origins = spec.structure, np.array(firsts)
    if records is not None:
        _check_columns(spec, runs, records)
    if structure.start is not None:
        if structure.start > origins.min():
            raise InputError(
                f"start: {structure.start:.12g} is after the first measurement, at "
                f"{origins.min():.12g}."
            )
        return np.full(len(runs), structure.start)
    for table in (inputs, records) if structure.opening or structure.events else ():
        if table is not None:
            np.minimum.at(origins, table.run, table.time)
    # With a free start, whatever happened before the first row is in that start.
    if structure.opening and structure.events:
        origins = np.fmin.reduce(np.vstack([origins, _stated_times(spec, records, len(runs))]))
    return origins
