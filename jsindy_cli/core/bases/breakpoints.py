"""Where the state is less smooth: at events, switches, and the jumps and corners of inputs."""

from collections.abc import Container, Iterator
from dataclasses import replace

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.core.types.constants import guessed, lags
from jsindy_cli.core.types.firings import stand_out
from jsindy_cli.core.types.inputs import Inputs, Interpolation
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.stated_rows import StatedRows
from jsindy_cli.core.types.switches import switch_arguments
from jsindy_cli.equations.model import ModelSpec

# An input is no smooth signal if its corners hold this share of all its bending. Among random
# smooth signals, chance gives them a few hundredths.
_IN_CORNERS = 0.2
_FEWEST_SAMPLES = 8  # in a run, for a spline to be better than lines


def _readings(inputs: Inputs | None, run: int, kind: str) -> Iterator[tuple[Floats, Floats]]:
    """The times and values of each input of that kind. Of a repeated time, the latest counts."""
    for column, own in enumerate(inputs.kinds if inputs else ()):
        if inputs and own == kind:
            time, values = inputs.series(run, column)
            latest = np.append(np.diff(time) > 0, True)
            yield time[latest], values[latest]


def corners(time: Floats, values: Floats) -> Mask:
    """The samples at which the lines through them bend far more than at those beside."""
    slopes = np.diff(values) / np.diff(time)
    return stand_out(np.abs(np.diff(slopes, prepend=0.0, append=0.0)))


def input_breaks(inputs: Inputs | None, run: int) -> tuple[Floats, Floats]:
    """The times of the inputs' corners, and those of their jumps."""
    bends = [t[corners(t, u)] for t, u in _readings(inputs, run, "linear") if len(t) > 1]
    jumps = [t[1:][np.diff(u) != 0] for t, u in _readings(inputs, run, "hold")]
    return np.concatenate([np.empty(0), *bends]), np.concatenate([np.empty(0), *jumps])


def with_delayed_inputs(observations: Observations, spec: ModelSpec) -> Observations:
    """Each delayed input as one more, at its guessed delay."""
    inputs, size = observations.inputs, spec.size
    if inputs is None or not spec.structure.delays:
        return observations
    delays = zip(spec.structure.delays, lags(spec, guessed(spec)), strict=True)
    series = [inputs.shifted(j) for j in range(len(inputs.names))]
    series += [inputs.shifted(d.variable - size, lag) for d, lag in delays if d.variable >= size]
    return replace(observations, inputs=Inputs.of_series(("",) * len(series), series))


def model_breaks(stated: StatedRows, run: int) -> list[tuple[Floats, int]]:
    """Times, and how many derivatives stay continuous at them. The state itself jumps at -1."""
    spec = stated.spec
    if not (spec.structure or switch_arguments(spec)):
        return []
    time, kind, delay = stated.stops[run].T[:3]
    in_rates = (kind >= len(spec.structure.events)) | (delay >= 0)
    return [(stated.jumps(run), -1), (time[in_rates], spec.order - 1)]


def in_input_step(observations: Observations, time: Floats, run: Indices) -> Mask:
    """Which times fall where an interpolated input steps between two samples. `run` is sorted.

    Nobody knows when in that gap it did, so the equations cannot be held to it.
    """
    inputs, result = observations.inputs, np.zeros(len(time), dtype=bool)
    if inputs is None:
        return result
    edges = np.searchsorted(run, np.arange(len(observations.runs) + 1))
    for index, rows in enumerate(map(slice, edges[:-1], edges[1:])):
        for known, values in _readings(inputs, index, "linear"):
            if len(known) > 3:
                steps = stand_out(np.abs(np.diff(values) / np.diff(known)))
                result[rows] |= np.pad(steps, 1)[np.searchsorted(known, time[rows])]
    return result


def first_kinds(inputs: Inputs, delayed: Container[int] = ()) -> tuple[Interpolation, ...]:
    """By their shapes alone. Steps are taken as lines, which do not presume when each step fell.

    Those of a `delayed` input are held: its delay then counts from the sample that shows the step.
    """
    kinds: list[Interpolation] = []
    for column in range(len(inputs.names)):
        bends, in_corners, jumps = 0.0, 0.0, False
        for run in np.unique(inputs.run).tolist():
            time, values = inputs.series(run, column)
            jumps |= bool(
                (np.diff(time) == 0).any() and (np.diff(values)[np.diff(time) == 0]).any()
            )
            time, values = time[(first := np.append(True, np.diff(time) > 0))], values[first]
            if len(time) >= _FEWEST_SAMPLES:
                squares = np.diff(np.diff(values) / np.diff(time)) ** 2
                bends += squares.sum()
                in_corners += squares[corners(time, values)[1:-1]].sum()
        if column in delayed and np.mean(np.diff(inputs.shifted(column)[2]) == 0) > 0.5:
            kinds.append("hold")
            continue
        kinds.append("smooth" if in_corners < _IN_CORNERS * bends and not jumps else "linear")
    return tuple(kinds)
