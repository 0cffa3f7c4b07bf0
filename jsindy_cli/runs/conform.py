"""Observations as a model with sensors, events or added states needs them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import listed, quoted, suggestion, tidy
from jsindy_cli.core.types.constants import first_columns
from jsindy_cli.core.types.inputs import Inputs
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.equations.expansion import expand
from jsindy_cli.equations.known import Knowledge, left_side
from jsindy_cli.equations.model import ModelSpec, parameter, variable
from jsindy_cli.equations.scope import find_name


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
        if all(term in states and weight.is_number for term, weight in terms.items()):
            matrix[rows.channels.index(name)] = [float(terms.get(state, 0)) for state in states]
    origins = run_origins(spec, rows.runs, rows.spans[:, 0], rows.inputs, rows.records)
    moved = not np.array_equal(origins, rows.spans[:, 0])
    return replace(rows, states=spec.states, matrix=matrix, origins=origins if moved else None)


def run_origins(
    spec: ModelSpec,
    runs: Sequence[str],
    firsts: Floats,
    inputs: Inputs | None,
    records: Inputs | None,
) -> Floats:
    """When each run begins, given its first measurement. Each must have what `initial` reads."""
    structure, origins = spec.structure, np.array(firsts)
    used = set().union(*(expression.free_symbols for _, expression in structure.initial))
    for j, values in enumerate(first_columns(records, len(runs))):
        if parameter(len(spec.parameters) + j) in used and np.isnan(values).any():
            run = runs[int(np.isnan(values).argmax())]
            raise InputError(
                f"`initial` needs {quoted(structure.columns[j])}, which the run {quoted(run)} "
                "has no value of."
            )
    if structure.start is not None:
        if structure.start > origins.min():
            raise InputError(
                f"start: {structure.start:.12g} is after the first measurement, at "
                f"{origins.min():.12g}."
            )
        return np.full(len(runs), structure.start)
    for table in (inputs, records) if structure.initial or structure.events else ():
        if table is not None:
            np.minimum.at(origins, table.run, table.time)
    return origins
