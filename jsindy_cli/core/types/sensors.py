"""The values of a model's sensors."""

from dataclasses import replace

import numpy as np
import sympy

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.common.text import matches
from jsindy_cli.core.types.inputs import Inputs
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.model import Model, ModelSpec, variable


def nonlinear_sensors(observations: Observations, spec: ModelSpec) -> dict[int, sympy.Expr]:
    """By channel: those that the observations' matrix does not describe."""
    sensors = dict(spec.structure.sensors)
    channels = enumerate(observations.channels)
    return {
        c: sensors[name]
        for c, name in channels
        if name in sensors and not observations.matrix[c].any()
    }


def sensed_states(observations: Observations, spec: ModelSpec) -> Mask:
    """Those that only nonlinear sensors see. A run's parameters do not count."""
    held = sympy.Tuple(*nonlinear_sensors(observations, spec).values()).free_symbols
    moving = range(spec.per_run.start)
    return observations.hidden & [
        j in moving and variable(j) in held for j in range(len(spec.states))
    ]


def unseen_states(observations: Observations, spec: ModelSpec) -> Mask:
    """Those that no sensor of any kind sees. A run's parameters do not count."""
    moving = np.arange(len(spec.states)) < spec.per_run.start
    return np.asarray(observations.hidden & moving & ~sensed_states(observations, spec))


def sensed(spec: ModelSpec, parameters: Floats, state: Floats, drive: Floats) -> Floats:
    """(..., sensors), from a state with its derivatives and from the inputs with time.

    Those two have their entries last, and `parameters` has them first.
    """
    field, size = Field.of(spec), len(spec.states) * spec.order
    variables = np.zeros((*state.shape[:-1], field.variables))
    variables[..., :size], variables[..., -1] = state[..., :size], drive[..., -1]
    variables[..., size : size + drive.shape[-1] - 1] = drive[..., :-1]
    expressions = tuple(expression for _, expression in spec.structure.sensors)
    return np.asarray(field.evaluate(expressions, variables, parameters))


def outputs(model: Model, time: Floats, state: Floats, inputs: Inputs | None, run: int) -> Floats:
    """(times, outputs): the columns that `ModelSpec.outputs` names."""
    spec = model.spec
    declared = state[:, : len(spec.declared)]
    if not spec.structure.sensors:
        return declared
    drive = np.column_stack([*([] if inputs is None else [inputs.at(time, run)]), time])
    return np.hstack([declared, sensed(spec, model.parameters, state, drive)])


def readings(model: Model, rows: Observations, chosen: Mask, state: Floats, run: int) -> Floats:
    """What the `chosen` rows of one run should read, given the `state` at each."""
    channel = rows.channel[chosen]
    values = (state[:, : len(rows.states)] * rows.matrix[channel]).sum(axis=1)
    columns = outputs(model, rows.time[chosen], state, rows.inputs, run)[
        :, len(model.spec.declared) :
    ]
    for (name, _), column in zip(model.spec.structure.sensors, columns.T, strict=True):
        if name in rows.channels:
            values = np.where(channel == rows.channels.index(name), column, values)
    return np.asarray(values)


def in_states_of(spec: ModelSpec, rows: Observations) -> Observations | None:
    """Those of the channels that measure the library's states alone, or are its sensors."""
    pairing, channels = np.zeros((len(rows.states), len(spec.states))), list(rows.channels)
    for j, name in enumerate(spec.declared):
        # Short names such as s and S differ by case alone.
        pairing[matches(name, rows.states, loose=len(name) > 2)[:1], j] = 1
    kept = np.count_nonzero(rows.matrix[:, ~pairing.any(axis=1)], axis=1) == 0
    matrix = rows.matrix @ pairing
    for name, _ in spec.structure.sensors:
        for c in matches(name, rows.channels, loose=len(name) > 2)[:1]:
            channels[c], kept[c], matrix[c] = name, True, 0.0
    if not kept.any():
        return None
    chosen = kept[rows.channel]
    return replace(
        rows,
        states=spec.states,
        channels=tuple(name for name, keep in zip(channels, kept, strict=True) if keep),
        matrix=matrix[kept],
        run=rows.run[chosen],
        time=rows.time[chosen],
        channel=(np.cumsum(kept) - 1)[rows.channel[chosen]],
        value=rows.value[chosen],
        censored=None if rows.censored is None else rows.censored[chosen],
    )
