"""Runs with long gaps. Where nothing was read for many cycles, the state's phase is lost.

The stretches on either side of such a gap are fitted as runs of their own, and then joined again.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices
from jsindy_cli.core.collocation.kernel_fit import fit_kernel
from jsindy_cli.core.noise.model import FLOOR
from jsindy_cli.core.types.fit import Fit
from jsindy_cli.core.types.inputs import Inputs
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.task import Task
from jsindy_cli.core.types.trajectory import Trajectory

# A gap is long if it is this many times the gaps beside it, and this many of the data's length
# scales: about four cycles, past which a wrong count of cycles fits as well as the right one.
_LONG = 12.0
_BESIDE = 3  # gaps on each side, so that each stretch has more samples than this


def in_stretches(task: Task) -> Task:
    """With the same rows in the same order, and a run for each stretch."""
    observations, structure = task.observations, task.spec.structure
    # These would belong to each stretch, and they belong to the run.
    if structure.opening or structure.per_run or structure.delays or observations.rests is not None:
        return task
    first = np.flatnonzero(observations.first_rows)
    time, run = observations.time[first], observations.run[first]
    gaps = np.where(np.diff(run) == 0, np.diff(time), np.inf)
    within = gaps[np.isfinite(gaps)]
    if not len(within) or within.max() < _LONG * within.min():
        return task
    around = np.lib.stride_tricks.sliding_window_view(
        np.pad(gaps, _BESIDE, constant_values=np.inf), 2 * _BESIDE + 1
    )
    long = np.isfinite(gaps) & (gaps > _LONG * np.delete(around, _BESIDE, axis=1).max(axis=1))
    if long.any():
        weights, floor = np.ones(len(observations.value)), FLOOR * observations.spreads()
        long &= gaps > _LONG * fit_kernel(observations, weights, floor).length_scale
    if not long.any():
        return task
    opens = first[np.append(True, long | np.isinf(gaps))]
    part = np.searchsorted(opens, np.arange(len(observations.run)), "right") - 1
    owner, origins = observations.run[opens], observations.origins
    if origins is not None:
        origins = np.where(np.diff(owner, prepend=-1), origins[owner], observations.time[opens])
    split = replace(
        observations,
        run=part,
        runs=tuple(observations.runs[r] for r in owner),
        inputs=observations.inputs and _shared(observations.inputs, owner),
        records=observations.records and _shared(observations.records, owner),
        origins=origins,
    )
    return replace(
        task, observations=split, rejoins=(partial(_rejoined, split, owner), *task.rejoins)
    )


def _rejoined(split: Observations, owner: Indices, fit: Fit) -> Fit:
    """`owner` is the run that each stretch belongs to."""
    last, old, check = np.flatnonzero(np.diff(owner, append=-1)), fit.uncertainty, fit.check
    known = replace(old, end_covariance=old.end_covariance[last], end_cross=old.end_cross[last])
    if check is not None:
        check = replace(check, restarts=replace(check.restarts, run=owner[check.restarts.run]))
    trajectory = _bridged(fit.trajectory, owner, split.spans)
    return replace(fit, trajectory=trajectory, uncertainty=known, check=check)


def _bridged(pieces: Trajectory, owner: Indices, spans: Floats) -> Trajectory:
    """In a gap, the state is known only by its mean and its variance elsewhere."""
    before = np.flatnonzero(np.diff(owner) == 0)
    # A stretch keeps its last sample, so the gap opens just after that.
    start = np.nextafter(spans[before, 1], np.inf)
    place = np.searchsorted(pieces.run, before + 1)
    states = pieces.coefficients[:, 0]
    mean = np.average(states, 0, pieces.width)

    def inserted(polynomials: Floats, constant: Floats) -> Floats:
        filler = np.zeros(polynomials.shape[1:])
        filler[0] = constant
        return np.insert(polynomials, place, filler, axis=0)

    return Trajectory(
        run=np.insert(owner[pieces.run], place, owner[before]),
        start=np.insert(pieces.start, place, start),
        width=np.insert(pieces.width, place, spans[before + 1, 0] - start),
        coefficients=inserted(pieces.coefficients, mean),
        variance=inserted(pieces.variance, np.average((states - mean) ** 2, 0, pieces.width)),
    )


def _shared(inputs: Inputs, owner: Indices) -> Inputs:
    """Each stretch has all the inputs or records of its run."""
    rows = [np.flatnonzero(inputs.run == run) for run in owner]
    run, taken = np.repeat(np.arange(len(owner)), list(map(len, rows))), np.concatenate(rows)
    return replace(inputs, run=run, time=inputs.time[taken], values=inputs.values[taken])
