"""NONMEM's layout: one row is a dose or a reading, as its codes say."""

from dataclasses import replace

import numpy as np

from jsindy_cli.common import limits
from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.common.text import quoted
from jsindy_cli.data.table.settings import TableSettings
from jsindy_cli.data.table.sheet import Column, Sheet

_CODES = ("AMT", "RATE", "EVID", "MDV", "CMT", "II", "ADDL", "SS")
# These change what a row means, so a file that uses one cannot be read without it.
_UNSUPPORTED = ("DATE", "DAT1", "DAT2", "DAT3", "PCMT", "CALL", "CONT", "L2", "CENS", "DUR")
_ENDPOINTS = ("DVID", "YTYPE")
# Earlier doses that stand for a steady state: to 0.1 %, if a half-life is under six intervals.
_STEADY_DOSES = 60


def is_nonmem(sheet: Sheet) -> bool:
    names = {column.name.upper().lstrip("#") for column in sheet.columns}
    return {"TIME", "DV"} <= names and not names.isdisjoint(("AMT", "EVID", "MDV"))


def from_nonmem(sheet: Sheet, settings: TableSettings) -> TableSettings:
    """In place: leave a reading only in the rows that have one, and an amount only in the doses,
    with a row for each dose that is implied. Returns the settings to read the sheet with."""
    table = _Table(sheet)
    table.refuse_unsupported()
    is_dose, is_read = table.kinds()
    table.blank("DV", ~is_read)
    for name in "AMT", "RATE":
        table.blank(name, ~is_dose)
    sheet.unused = table.that_matter(is_dose, is_read)
    table.number_subjects()
    table.add_implied_doses(is_dose)
    for column in sheet.columns:
        name = column.name.upper().lstrip("#")
        column.role = "NONMEM's code" if name in (*_CODES, *_UNSUPPORTED, *_ENDPOINTS) else ""
        column.is_covariate = not column.role and name not in ("ID", "TIME", "DV")
    sheet.notes.append(
        f"Read as NONMEM does: {is_dose.sum():,} rows of doses and {is_read.sum():,} of readings, "
        "in their order where times are equal."
    )
    subject = table.columns.get("ID")
    run = settings.run or (None if subject is None else subject.name)
    return replace(settings, time=settings.time or table.columns["TIME"].name, run=run)


class _Table:
    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.columns = {column.name.upper().lstrip("#"): column for column in sheet.columns}
        for column in (column for column in sheet.columns if column.cells):
            is_null = np.array(column.cells) == "."
            column.cells = np.where(is_null, "", column.cells).tolist()
            column.unread = column.unread & ~is_null
        labels = self.columns["ID"].texts() if "ID" in self.columns else [""] * len(sheet.lines)
        self.labels = np.array(labels, dtype=object)
        self.opens: Mask = np.append(True, self.labels[1:] != self.labels[:-1])
        self.subject: Indices = np.cumsum(self.opens) - 1

    def values(self, name: str) -> Floats:
        """An empty cell, or a column that is not there, is zero."""
        if name not in self.columns:
            return np.zeros(len(self.sheet.lines))
        return np.nan_to_num(self.sheet.numbers(self.columns[name]))

    def refuse(self, name: str, rows: Mask, problem: str) -> None:
        if rows.any():
            raise self.sheet.error(int(rows.argmax()), self.columns[name], problem)

    def refuse_unsupported(self) -> None:
        for name in (name for name in _UNSUPPORTED if name in self.columns):
            column = self.columns[name]
            is_used = column.unread | (np.nan_to_num(column.numbers) != 0)
            self.refuse(name, is_used, f"cannot be honoured: the column {name} is not supported.")
        rate, steady, interval = (self.values(name) for name in ("RATE", "SS", "II"))
        self.refuse(
            "RATE", rate < 0, 'is not supported. Give the duration as a parameter, under "over".'
        )
        self.refuse("CMT", self.values("CMT") < 0, "is not supported: it turns a compartment off.")
        self.refuse("SS", ~np.isin(steady, (0, 1)), "is not supported. SS may be 0 or 1.")
        self.refuse("SS", (steady == 1) & (interval <= 0), "is supported only with a positive II.")
        self.refuse(
            "SS", (steady == 1) & ~self.opens, "is supported only in a subject's first row."
        )
        more = self.values("ADDL")
        self.refuse("ADDL", (more < 0) | (more % 1 != 0), "must be a whole number, 0 or more.")
        self.refuse("ADDL", (more > 0) & (interval <= 0), "needs a positive II.")
        falls = (np.diff(self.values("TIME"), prepend=0.0) < 0) & ~self.opens
        self.refuse("TIME", falls, "is earlier than the row above, in the same subject.")

    def kinds(self) -> tuple[Mask, Mask]:
        """The doses, and the readings."""
        amount = self.values("AMT")
        code = self.values("EVID") if "EVID" in self.columns else 1.0 * (amount != 0)
        self.refuse("EVID", ~np.isin(code, range(5)), "is not supported. EVID may be 0 to 4.")
        problem = "is a reset, which is supported only in a subject's first row."
        self.refuse("EVID", (code > 2) & ~self.opens, problem)
        self.refuse(
            "MDV", ~np.isin(self.values("MDV"), (0, 1)), "is not supported. MDV may be 0 or 1."
        )
        is_dose, is_read = np.isin(code, (1, 4)), (code == 0) & (self.values("MDV") == 0)
        self.refuse(
            "AMT", (amount != 0) & ~is_dose, "is an amount in a row that is no dose, by its EVID."
        )
        for name in (name for name in _ENDPOINTS if name in self.columns):
            labels = np.array(self.columns[name].texts())
            other = is_read & (labels != labels[is_read.argmax()])
            self.refuse(name, other, f"cannot be honoured: tell readings apart by CMT, not {name}.")
        return is_dose, is_read

    def blank(self, name: str, rows: Mask) -> None:
        if (column := self.columns.get(name)) is not None:
            column.numbers, column.unread = (
                np.where(rows, np.nan, column.numbers),
                column.unread & ~rows,
            )
            column.cells = column.cells and np.where(rows, "", column.cells).tolist()
            column.censored = None if column.censored is None else column.censored * ~rows

    def that_matter(self, is_dose: Mask, is_read: Mask) -> dict[str, str]:
        """The columns that a model with doses must use, each with how."""
        found, places = {}, self.values("CMT")
        if (self.values("RATE")[is_dose] > 0).any():
            found[self.columns["RATE"].name] = 'Give its event "over: AMT/RATE".'
        if max(len(np.unique(places[rows])) for rows in (is_dose, is_read)) > 1:
            found[self.columns["CMT"].name] = 'Give each event and each sensor its "cmt".'
        return found

    def number_subjects(self) -> None:
        """An ID that comes again after another is a new subject."""
        firsts, seen = self.labels[self.opens].tolist(), dict[str, int]()
        if len(set(firsts)) == len(firsts):
            return
        for k, label in enumerate(firsts):
            seen[label] = seen.get(label, 0) + 1
            firsts[k] = label if seen[label] == 1 else f"{label} ({seen[label]})"
        column = self.columns["ID"]
        column.cells, column.unread = (
            [firsts[k] for k in self.subject],
            np.ones(len(self.subject), bool),
        )
        column.numbers = np.full(len(self.subject), np.nan)
        self.sheet.notes.append(
            f"Took an {quoted(column.label)} that comes again to be a new subject."
        )

    def add_implied_doses(self, is_dose: Mask) -> None:
        """Each follows any row that stands at its time."""
        later, earlier = self.values("ADDL") * is_dose, _STEADY_DOSES * self.values("SS") * is_dose
        limits.ROWS.check(
            int(later.sum() + earlier.sum()), "The data, with the doses that it implies,"
        )
        if not (counts := (later + earlier).astype(int)).any():
            return
        source = np.repeat(np.arange(len(counts)), counts)
        step = np.arange(len(source)) - np.searchsorted(source, source) - earlier[source]
        time = self.values("TIME")
        time = np.append(time, time[source] + (step + (step >= 0)) * self.values("II")[source])
        source = np.append(np.arange(len(counts)), source)
        order = np.lexsort((time, self.subject[source]))
        for column in self.sheet.columns:
            _take(column, source[order])
        self.columns["TIME"].numbers, self.columns["TIME"].cells = time[order], ()
        self.sheet.lines = [self.sheet.lines[row] for row in source[order]]
        if earlier.any():
            self.sheet.notes.append(
                f"Took a steady state (SS) to follow {_STEADY_DOSES} earlier doses."
            )


def _take(column: Column, rows: Indices) -> None:
    column.numbers, column.unread = column.numbers[rows], column.unread[rows]
    column.cells = column.cells and [column.cells[row] for row in rows]
    column.censored = None if column.censored is None else column.censored[rows]
