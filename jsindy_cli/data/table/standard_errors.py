"""A column of standard errors beside its measurement, which weights that and is no state."""

import re
from collections.abc import Sequence

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.common.text import counted, fold, quoted, split_unit
from jsindy_cli.data.table.roles import Roles, reason_to_ignore
from jsindy_cli.data.table.sheet import Column

_WORD = "(?:se|sem|sd|std|stdev|stderr)"


def error_columns(sheets: Sequence[Roles], claimed: set[Column | None]) -> dict[Column, Column]:
    """By the column that each belongs to."""
    found = {}
    for roles in sheets:
        numeric = [column for column in roles.rest if not reason_to_ignore(column, roles)]
        by_name = {fold(split_unit(column.name)[0]): column for column in numeric}
        for name, column in by_name.items():
            match = re.fullmatch(rf"(.+)[_.]{_WORD}|{_WORD}[_.](.+)", name)
            owner = match and by_name.get(match[1] or match[2])
            if owner and column not in claimed and not (column.numbers < 0).any():
                found[owner] = column
    return found


def usable(errors: Floats, values: Floats, name: str, notes: list[str]) -> Floats:
    """An error that is zero or missing would give its reading all the weight, or none."""
    is_known = errors > 0
    if not is_known.any():
        return np.full(len(errors), np.nan)
    notes.append(
        f"Weighted {quoted(name)} by its standard errors, whose common factor is estimated."
    )
    if lacking := int((~is_known & ~np.isnan(values)).sum()):
        notes.append(f"Gave {counted(lacking, 'reading')} with no such error the median one.")
    return np.where(is_known, errors, np.median(errors[is_known]))
