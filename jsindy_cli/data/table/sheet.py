"""One source of data on its way from rows of text to named columns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import quoted
from jsindy_cli.data.table import names


@dataclass(frozen=True, eq=False)
class Rows:
    """A file's rows that are not empty, with the line on which each starts.

    `comments` are the comment lines above the data, split like rows: one may be the header.
    """

    source: str
    cells: list[list[str]]
    lines: list[int]
    separator: str = ""
    comments: dict[int, list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    is_turned: bool = False  # then a row here is a column of the file


@dataclass(eq=False)
class Column:
    """`numbers` is NaN where a cell is missing or is no number; `unread` marks the latter.

    `cells` is the text, empty where a value is missing. Data that were never text have none.
    """

    name: str
    position: int
    numbers: Floats
    unread: Mask
    cells: Sequence[str] = ()
    unit: str = ""
    doubt: str = ""  # why the numbers cannot be trusted, should the column be used
    has_unit_in_cells: bool = False  # as in `12 kg`, of which `cells` keeps the number
    censored: Indices | None = None  # -1 for a cell such as <0.2, 1 for >100, and else 0
    # Where the file's layout says so: why it is no state, or that it describes its run.
    role: str = ""
    is_covariate: bool = False

    @property
    def label(self) -> str:
        return self.name or f"column{self.position}"

    @property
    def kind(self) -> Literal["numbers", "text", "empty"]:
        numbers, unread = np.count_nonzero(~np.isnan(self.numbers)), np.count_nonzero(self.unread)
        return "numbers" if numbers > unread else "text" if unread else "empty"

    @property
    def is_worded(self) -> bool:
        return self.has_unit_in_cells or self.kind == "text"

    @property
    def has_fractions(self) -> bool:
        return bool((self.numbers[np.isfinite(self.numbers)] % 1).any())

    @property
    def counts_rows(self) -> bool:
        return self.numbers[0] in (0, 1) and bool((np.diff(self.numbers) == 1).all())

    def texts(self) -> Sequence[str]:
        return self.cells or ["" if np.isnan(x) else f"{x:.17g}" for x in self.numbers]


@dataclass(eq=False)
class Sheet:
    """`lines` gives each row's place in the source, which calls it a `row_word`."""

    source: str
    columns: list[Column]
    lines: Sequence[int]
    notes: list[str]
    row_word: str = "line"
    # The columns that a model with events must not leave unused, each with how to use it.
    unused: dict[str, str] = field(default_factory=dict)

    def is_unnamed_index(self, column: Column) -> bool:
        """Whether a column is the row names of R or pandas, which sorting leaves in any order."""
        whole = np.isfinite(column.numbers).all() and not column.has_fractions
        headed = any(other.name for other in self.columns)
        return bool(headed and column.position == 1 and names.is_unnamed(column.name) and whole)

    def error(self, row: int, column: Column, problem: str) -> InputError:
        """An error whose sentence starts with one cell's text."""
        across = "row" if self.row_word == "column" else "column"
        return InputError(
            f"{self.source}, {self.row_word} {self.lines[row]}, {across} {quoted(column.label)}: "
            f"{quoted(column.texts()[row])} {problem}"
        )

    def numbers(self, column: Column, may_censor: bool = False) -> Floats:
        """The values of a column that is in use, where a cell that is no number is an error."""
        if column.doubt:
            raise InputError(f"{self.source}, column {quoted(column.label)}: {column.doubt}")
        if column.censored is not None and not may_censor:
            row = int(np.flatnonzero(column.censored)[0])
            raise self.error(
                row, column, "is a detection limit, which only a measured column may have."
            )
        for row in np.flatnonzero(column.unread | np.isinf(column.numbers))[:1]:
            mark = quoted(column.texts()[row]).replace('"', "'")
            raise self.error(
                row,
                column,
                "is not a finite number like the column's others. Correct it, or read it as "
                f'missing with "table.missing=[{mark}]".',
            )
        return column.numbers
