"""What a model must beat: a random walk, a trivial model in its windows, and its own restarts."""

from dataclasses import replace

import numpy as np

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.checks.free_run import FreeRun
from jsindy_cli.core.noise.random_walk import RandomWalk
from jsindy_cli.core.shooting.solution import ShootingSolution
from jsindy_cli.core.shooting.windows import nested_windows

# Ranges of a channel, beyond its ends. A short record of chaos may see a third of its attractor.
_FAR = 3.0


def gain_on_a_walk(run: FreeRun, numbers: int) -> float:
    """The nats by which a model of so many `numbers`, starts included, beats a walk with drift.

    Its residuals may be a walk too, so only what the equations say of each step counts. Each number
    more than the walk has pays Schwarz's penalty.
    """
    rows, part = run.observations, run.windows.of_row
    residuals, gain = rows.misses(run.predicted), 0.0
    for channel in np.flatnonzero(~rows.constant).tolist():
        gain += RandomWalk.through(rows.value, run.noise, channel, part).nll
        moves = not run.white[channel]
        gain -= RandomWalk.through(residuals, run.noise, channel, part, False, moves).nll
    more = numbers - (len(run.windows) + 1) * len(rows.channels)
    return float(gain - more * np.log(len(residuals)) / 2)


def trivial_mean_square(run: FreeRun, degree: int) -> Floats:
    """(channels,): what a polynomial of time in each window leaves, outliers aside.

    That is the free run of the model whose highest derivatives are zero.
    """
    rows, windows, kept = run.observations, run.windows, run.kept
    group = windows.of_row * len(rows.channels) + rows.channel
    time = (rows.time - windows.first[windows.of_row]) / windows.length

    def less(values: Floats, shapes: list[Floats]) -> Floats:
        for shape in shapes:
            along = np.bincount(group, values * shape) / (np.bincount(group, shape**2) + 1e-20)
            values = values - along[group] * shape
        return values

    shapes: list[Floats] = []
    for power in range(degree + 1):
        shapes.append(less(kept * time**power, shapes))
    squares = np.bincount(rows.channel, less(kept * rows.value, shapes) ** 2)
    return np.asarray(squares / np.bincount(rows.channel, kept))


def strays_without_restarts(run: FreeRun, solution: ShootingSolution) -> Mask:
    """The channels that a run with no restarts takes far beyond their range."""
    rows = solution.observations
    if not run.is_restarted or run.diverged:
        return np.zeros(len(rows.channels), bool)
    if (predicted := run.unrestarted) is None:
        whole = nested_windows(rows, solution.windows.length, 1)[-1]
        point = solution.point.restarted(solution.starts_for(whole))
        predicted = replace(solution.shooting, windows=whole).predict(point)[0, :, 0]
    ranges = np.array([np.ptp(rows.value[rows.channel == c]) for c in range(len(rows.channels))])
    is_near = np.abs(rows.misses(predicted)) <= (1 + _FAR) * ranges[rows.channel]
    return np.asarray((np.bincount(rows.channel, ~is_near) > 0) & ~rows.constant)
