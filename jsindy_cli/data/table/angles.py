"""Columns that wrap at a full turn."""

import math

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices, Mask

_TURNS = {2 * math.pi: "2 pi", 360.0: "360"}
_SLACK = 0.05  # of a turn, by which noise may take a wrapped value out of its range
# A jump is a wrap if a whole turn less leaves a step like those beside it: within this many times
# the usual change of a step. That change must itself be under this share of a turn.
_LIKENESS, _SMOOTH = 5.0, 1 / 12


def unwrapped(values: Floats, time: Floats, run: Indices, stated: bool) -> tuple[Floats, str]:
    """And the turn at which they wrapped, if they did. A `stated` angle needs no proof."""
    rows = np.lexsort((time, run))
    rows = rows[~np.isnan(values[rows])]
    if len(rows) < 2:
        return values, ""
    read, within = values[rows], np.diff(run[rows]) == 0
    turn = 360.0 if np.ptp(read) > 2 * math.pi * (1 + 4 * _SLACK) else 2 * math.pi
    turns = np.round(np.diff(read) / turn) * within
    if not turns.any() or not (stated or _wraps(read, within, turns != 0, turn)):
        return values, ""
    total = np.append(0.0, np.cumsum(turns))
    result = values.copy()
    result[rows] -= turn * (total - total[np.searchsorted(run[rows], run[rows])])
    return result, _TURNS[turn]


def _wraps(read: Floats, within: Mask, jumps: Mask, turn: float) -> bool:
    centred = np.abs(read).max() < turn * (0.5 + _SLACK)
    if not (centred or np.abs(read - turn / 2).max() < turn * (0.5 + _SLACK)):
        return False
    steps = (np.diff(read) + turn / 2) % turn - turn / 2
    changes, paired = np.abs(np.diff(steps)), within[1:] & within[:-1]
    at_jump = paired & (jumps[1:] | jumps[:-1])
    elsewhere = changes[paired & ~at_jump]
    # A jump at the very start or end of a run may be a steep transient.
    if len(elsewhere) < 3 or not (jumps[1:-1] & paired[1:] & paired[:-1]).any():
        return False
    # An angle turns on through a wrap, where a switched signal rests on both sides of its jump.
    moves = np.pad(np.abs(steps) * within, 1)
    beside = np.maximum(moves[:-2], moves[2:]) + 2 * np.median(elsewhere) + 1e-6 * turn
    if (moves[1:-1] > _LIKENESS * beside)[jumps].any():
        return False
    usual = np.sqrt(np.mean(elsewhere**2))
    return bool(usual < _SMOOTH * turn and changes[at_jump].max() < _LIKENESS * usual + 1e-6 * turn)
