"""Many variants of a fitted model, run at once by the integrator that it was fitted with."""

from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.integrate.simulator import Segments, Simulator
from jsindy_cli.core.shooting.problem import Unknowns
from jsindy_cli.core.types.events import time_tolerance
from jsindy_cli.core.types.fit import Fit
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.sensors import sensed
from jsindy_cli.data.run_model import Conditions
from jsindy_cli.equations.model import ModelSpec

TOLERANCE = 1e-7  # far below any band that can be seen

# What a start is: that of a run, where `initial` holds; or a state just before or after any events.
Moment: TypeAlias = Literal["opening", "before", "after"]


def state_spread(fit: Fit) -> Floats:
    """The usual variation of each state, and of each derivative below the order. None is zero."""
    path = fit.trajectory
    middles = path.start + path.width / 2
    values = np.hstack([path(middles, k, path.run) for k in range(fit.model.spec.order)])
    spread = np.maximum(values.std(axis=0), 1e-3 * np.abs(values).max(axis=0))
    return np.where(spread > 0, spread, 1.0)


def batch_of(numbers: Floats, starts: Floats, usual: Floats, spread: Floats) -> Unknowns:
    """`numbers` is (batch, numbers), and `starts` is (batch, windows, size)."""
    single = Unknowns.single(numbers[0], starts[0], usual, spread)
    return replace(single[np.zeros(len(numbers), int)], numbers=numbers, starts=starts)


def run_states(
    spec: ModelSpec,
    fitted_rows: Observations,
    points: Unknowns,
    time: Floats,
    conditions: Conditions,
    moment: Moment,
) -> Floats:
    """(batch, times, size), from each point's one start at `time[0]`, and NaN past a divergence.

    The channels of `fitted_rows`, and no needless history, keep the compiled program the fit's.
    """
    own = np.array([conditions.run])
    history = conditions.history if spec.structure.delays else None
    first = float(time[0])
    origin = first if conditions.origin is None or moment == "opening" else conditions.origin
    if moment == "before":
        # The integrator restarts after the events of its first time.
        first -= 4 * float(time_tolerance(np.array(origin), time[-1]))
    time = np.append(first, time)
    rows = replace(
        fitted_rows.taking(np.zeros(2, int)),
        run=np.zeros(2, int),
        time=time[[0, -1]],
        channel=np.zeros(2, int),
        value=np.zeros(2),
        runs=("1",),
        censored=None,
        rests=None if fitted_rows.rests is None else np.array([np.inf]),
        origins=np.array([min(origin, first)]),
        inputs=conditions.inputs and conditions.inputs.of_runs(own),
        records=conditions.records and conditions.records.of_runs(own),
        history=history and history.of_runs(own),
    )
    simulator = Simulator(rows, spec)
    probes = simulator.probes(np.zeros(len(time), int), time, simulator.size)
    whole = Segments(
        np.zeros(1, int), np.array([len(probes.time)]), np.array([moment == "opening"])
    )
    arrays = points.starts, points.numbers, points.spread
    found, _ = simulator.run(probes, whole, *arrays, np.zeros(0, int), TOLERANCE)
    return found[:, 0].reshape(len(points), len(time), simulator.size)[:, 1:]


def outputs_of(
    spec: ModelSpec, points: Unknowns, states: Floats, time: Floats, conditions: Conditions
) -> Floats:
    """(batch, times, outputs), from what `run_states` gives."""
    declared, inputs = states[..., : len(spec.declared)], conditions.inputs
    if not spec.structure.sensors:
        return declared
    drive = np.column_stack([*([] if inputs is None else [inputs.at(time, conditions.run)]), time])
    parameters = points.numbers[:, : len(spec.parameters)].T[..., None]
    return np.concatenate([declared, sensed(spec, parameters, states, drive)], axis=-1)
