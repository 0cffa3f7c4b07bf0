"""Times that need more than their numbers: infinity, and a reading before an event at its time."""

from collections.abc import Sequence

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.data.table import names
from jsindy_cli.data.table.roles import find_columns
from jsindy_cli.data.table.settings import TableSettings
from jsindy_cli.data.table.sheet import Sheet

_BEYOND = 0.25  # of the record's length: how far after it a steady state is drawn
_MOMENT = 1e-7  # of the record's length: far above the rounding of times, and below any effect


def rest_time(finite: Floats) -> float:
    """The time that stands for infinity, after these."""
    return float(finite.max() + (_BEYOND * np.ptp(finite) or 1.0)) if len(finite) else 1.0


def without_infinity(sheets: Sequence[Sheet], settings: TableSettings) -> float | None:
    """In place. Returns the time that now stands for it, if any time was infinite."""
    clocks = [
        column
        for sheet in sheets
        for column in (
            find_columns(sheet, settings.time)
            if settings.time
            else [each for each in sheet.columns if names.time_rank(each.name) is not None]
        )
    ]
    if not any(np.isposinf(column.numbers).any() for column in clocks):
        return None
    times = np.concatenate([column.numbers for column in clocks])
    rest = rest_time(times[np.isfinite(times)])
    for column in clocks:
        column.numbers = np.where(np.isposinf(column.numbers), rest, column.numbers)
        column.cells = column.cells if column.unread.any() else ()
    return rest


def in_row_order(time: Floats, run: Indices, is_read: Mask, is_event: Mask) -> Floats:
    """Each event below a reading of its own time, and what follows it, comes a moment later."""
    order = np.lexsort((time, run))
    order = order[(is_read | is_event)[order]]
    opens = np.append(True, (np.diff(time[order]) != 0) | (np.diff(run[order]) != 0))
    turns = np.cumsum(~opens & is_event[order] & np.roll(is_read[order], 1))
    found = time.copy()
    if turns.any():
        moment = _MOMENT * (np.nanmax(time) - np.nanmin(time) or 1.0)
        found[order] += moment * (turns - turns[opens][np.cumsum(opens) - 1])
    return found
