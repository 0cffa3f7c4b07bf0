"""The values of a model's sensors."""

from dataclasses import replace

import numpy as np
import sympy

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.common.text import matches
from jsindy_cli.core.types.constants import guessed, lags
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


def at_its_own_time(spec: ModelSpec, sensor: sympy.Expr) -> tuple[sympy.Expr, int | None]:
    """A `sensor` as a formula of the state at the latest time that it reads, and the delay of that
    time, if it has one. Which is the latest goes by the guesses."""
    delays = spec.structure.delays
    held = [
        k
        for k, each in enumerate(delays)
        if each.variable < spec.moving and sensor.has(spec.delayed[k])
    ]
    if not held or sensor.has(*map(variable, range(spec.moving))):
        return sensor, None
    least = held[int(lags(spec, guessed(spec))[held].argmin())]
    alike = (k for k in held if delays[k].lag == delays[least].lag)
    return sensor.xreplace({spec.delayed[k]: variable(delays[k].variable) for k in alike}), least


def sensed_states(observations: Observations, spec: ModelSpec) -> Mask:
    """Those that only nonlinear or delayed sensors see. A run's parameters do not count."""
    sensors = nonlinear_sensors(observations, spec).values()
    held = set().union(*(at_its_own_time(spec, each)[0].free_symbols for each in sensors))
    moving, states = spec.inflows.start, range(len(spec.states))
    return observations.hidden & [j < moving and variable(j) in held for j in states]


def read_variables(observations: Observations, spec: ModelSpec) -> tuple[Floats, Mask, Indices]:
    """The variables at the sample times, which of them the data give, and each sample's run."""
    new, sample = observations.first_rows, observations.sample
    time, run = observations.time[new], observations.run[new]
    values = np.zeros((len(time), len(spec.variables)))
    given = np.arange(values.shape[1]) >= spec.size
    for channel, row in enumerate(observations.matrix):
        if np.count_nonzero(row) == 1:
            rows, state = observations.channel == channel, row.nonzero()[0][0]
            read = observations.value[rows] / row[state]
            # The latest reading stands in for a missing one, so no value is made up.
            latest = np.searchsorted(sample[rows], np.arange(len(time)), "right") - 1
            values[:, state], given[state] = read[np.maximum(latest, 0)], True
    inputs = observations.drive(time, run)[:, :-1]
    first_delay = spec.size + inputs.shape[1]
    values[:, spec.size : first_delay], values[:, -1] = inputs, time
    given[first_delay:-1] = False
    return values, given, run


def unseen_states(observations: Observations, spec: ModelSpec) -> Mask:
    """Those that no sensor of any kind sees. A run's parameters do not count."""
    moving = np.arange(len(spec.states)) < spec.inflows.start
    return np.asarray(observations.hidden & moving & ~sensed_states(observations, spec))


def reads_every_state(observations: Observations, spec: ModelSpec) -> bool:
    """Whether linear channels determine them all. A run's parameters do not count."""
    return bool(np.linalg.matrix_rank(observations.matrix) >= spec.inflows.start)


def sensed(spec: ModelSpec, parameters: Floats, state: Floats, drive: Floats) -> Floats:
    """(..., times, sensors), from a state with its derivatives and from the inputs with time.

    Those two have their entries last, and `parameters` has them first. A delayed variable is
    interpolated between the times, and keeps its first value before them.
    """
    field, size = Field.of(spec), spec.size
    variables = np.zeros((*state.shape[:-1], field.variables))
    variables[..., :size], variables[..., -1] = state[..., :size], drive[..., -1]
    variables[..., size : size + drive.shape[-1] - 1] = drive[..., :-1]
    if spec.senses_the_past:
        time, delays = drive[:, -1], spec.structure.delays
        each_lag = np.broadcast_to(
            lags(spec, parameters).reshape(len(delays), -1).T,
            (variables[..., 0, 0].size, len(delays)),
        )
        for own, own_lags in zip(
            variables.reshape(-1, *variables.shape[-2:]), each_lag, strict=True
        ):
            for place, (delay, lag) in enumerate(
                zip(delays, own_lags, strict=True), -1 - len(delays)
            ):
                own[:, place] = np.interp(time - lag, time, own[:, delay.variable])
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


def with_lagged_times(model: Model, time: Floats) -> Floats:
    """And those that a sensor looks back to from them, so that it need not interpolate."""
    if not model.spec.senses_the_past:
        return time
    earlier = np.unique(time - lags(model.spec, model.parameters)[:, None])
    tiny = 1e-9 * (time[-1] - time[0])
    is_new = time.searchsorted(earlier - tiny) == time.searchsorted(earlier + tiny)
    return np.union1d(time, earlier[is_new & (earlier > time[0])])


def readings(
    model: Model, rows: Observations, chosen: Mask, time: Floats, state: Floats, run: int
) -> Floats:
    """What the `chosen` rows of one run should read, by a solution. NaN past its end."""
    channel, place = rows.channel[chosen], np.searchsorted(time, rows.time[chosen])
    table = np.hstack([state, outputs(model, time, state, rows.inputs, run)])
    table = np.vstack([table, np.full(table.shape[1], np.nan)])[place]
    values = (table[:, : len(rows.states)] * rows.matrix[channel]).sum(axis=1)
    columns = table[:, state.shape[1] + len(model.spec.declared) :]
    for (name, _), column in zip(model.spec.structure.sensors, columns.T, strict=True):
        if name in rows.channels:
            values = np.where(channel == rows.channels.index(name), column, values)
    return np.asarray(values)


def in_states_of(spec: ModelSpec, rows: Observations) -> Observations | None:
    """Those of the channels that measure the spec's states alone, or are its sensors."""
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
        rows.taking(chosen),
        states=spec.states,
        channels=tuple(name for name, keep in zip(channels, kept, strict=True) if keep),
        matrix=matrix[kept],
        channel=(np.cumsum(kept) - 1)[rows.channel[chosen]],
    )
