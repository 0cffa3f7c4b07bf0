"""What a user may say about a table. Whatever is left unsaid is detected."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import listed, quoted
from jsindy_cli.core.types.inputs import INTERPOLATIONS, Interpolation

# In order of precedence, where two of them split a file equally well.
SEPARATORS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
_TIME_UNITS = ("seconds", "minutes", "hours", "days", "weeks", "years")


@dataclass(frozen=True)
class TableSettings:
    """A column is given by its name, with or without its unit, or by its position from 1.

    The fields from `encoding` on are the keys `table.*`, which docs/data.md describes.
    """

    time: str | int | None = None
    states: tuple[str | int, ...] = ()
    inputs: tuple[str | int, ...] = ()
    run: str | int | None = None
    inputs_between: Literal["auto", "linear", "hold", "smooth"] = "auto"
    angles: tuple[str | int, ...] | None = None  # None: those that are seen to wrap
    same_time: Literal["events", "rows"] | None = None  # what comes first; by default as laid out
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    dates: str | None = None
    header: int | None = None
    sheet: str | int | None = None
    missing: tuple[str | float, ...] = ()
    time_unit: str | None = None
    step: float | None = None
    across: bool | None = None  # whether time runs across the columns
    records: tuple[str, ...] = ()  # columns for events, which are no states, if the file has them
    single_readings: bool | None = None  # whether a run that is read at only one time is kept

    def __post_init__(self) -> None:
        _check_choice("inputs_between", self.inputs_between, ("auto", *INTERPOLATIONS))
        _check_choice("table.separator", self.separator, SEPARATORS)
        _check_choice("table.decimal", self.decimal, ("point", "comma"))
        _check_choice("table.dates", self.dates, ("dmy", "mdy", "ymd"))
        _check_choice("table.time_unit", self.time_unit, _TIME_UNITS)
        if self.header is not None and self.header < 0:
            raise InputError(f"table.header must be a line number, or 0, not {self.header}.")
        if self.step is not None and not 0 < self.step < math.inf:
            raise InputError(f"table.step must be a positive number, not {self.step}.")
        if self.step is not None and self.time is not None:
            raise InputError("table.step is for data with no time column. Give it or time=.")

    @property
    def interpolation(self) -> Interpolation:
        """`auto` reads as lines, until a fit has chosen."""
        return "linear" if self.inputs_between == "auto" else self.inputs_between


def _check_choice(key: str, value: str | None, choices: Collection[str]) -> None:
    if value is not None and value not in choices:
        raise InputError(f"{key} must be one of {listed(list(choices))}, not {quoted(str(value))}.")
