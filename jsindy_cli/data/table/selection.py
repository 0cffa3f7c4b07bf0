"""The states and inputs, found in each of several sheets."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jsindy_cli.common import limits
from jsindy_cli.common.arrays import Floats, Indices
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import listed, matches, quoted
from jsindy_cli.data.table.covariates import covariates
from jsindy_cli.data.table.roles import (
    Roles,
    column_named,
    find_columns,
    reason_to_ignore,
    record_columns,
)
from jsindy_cli.data.table.settings import TableSettings
from jsindy_cli.data.table.sheet import Column, Sheet
from jsindy_cli.data.table.standard_errors import error_columns

_SWITCH = {"true": 1.0, "on": 1.0, "yes": 1.0, "false": 0.0, "off": 0.0, "no": 0.0, "": np.nan}


@dataclass(frozen=True, eq=False)
class Quantity:
    """A state or an input, with its column in each sheet that has it."""

    name: str
    columns: list[Column | None]

    def values(self, sheets: Sequence[Roles], may_censor: bool = False) -> Floats:
        """Over all the sheets, end to end."""
        pairs = zip(sheets, self.columns, strict=True)
        return np.concatenate([_values(roles.sheet, column, may_censor) for roles, column in pairs])

    def censored(self, sheets: Sequence[Roles]) -> Indices:
        pairs = zip(sheets, self.columns, strict=True)
        return np.concatenate(
            [
                np.zeros(len(r.sheet.lines), int) if c is None or c.censored is None else c.censored
                for r, c in pairs
            ]
        )


@dataclass(frozen=True, eq=False)
class Selection:
    """`ignored` gives each unused column's reason. `covariates` are those that could be inputs."""

    states: list[Quantity]
    inputs: list[Quantity]
    ignored: dict[str, str]
    covariates: list[Column]
    records: list[Quantity]
    errors: list[Quantity]  # the standard errors of each state, with no columns if it has none


def select(sheets: Sequence[Roles], settings: TableSettings, for_model: bool) -> Selection:
    """Data `for_model` keep their covariates, since it may have been fitted with them as states."""
    inputs = [_named(sheets, key, "inputs") for key in settings.inputs]
    labels = (column.label for roles in sheets for column in record_columns(roles.rest, settings))
    records = [_named(sheets, label, "events") for label in dict.fromkeys(labels)]
    others = _columns_of([*inputs, *records])
    stated = {
        c for roles in sheets for key in settings.states for c in find_columns(roles.sheet, key)
    }
    errors = error_columns(sheets, {*others, *stated})
    others |= set(errors.values())
    aside: dict[Column, str] = {}
    if settings.states:
        states = [_named(sheets, key, "states") for key in settings.states]
    else:
        aside = covariates(sheets, others)
        if for_model:
            aside = {
                c: why for c, why in aside.items() if c.is_covariate or not _is_complete(c, sheets)
            }
        states = _default_states(sheets, {*others, *aside}, optional=for_model and bool(records))
    limits.STATES.check(len(states), sheets[0].sheet.source, "Choose columns with states=[...].")
    limits.INPUTS.check(len(inputs), "inputs")
    seen = set()
    for quantity in (*states, *inputs):
        if quantity.name in seen:
            raise InputError(f"{quoted(quantity.name)} is given twice among the states and inputs.")
        seen.add(quantity.name)
        _check_one_unit(sheets, quantity)
    weights = [Quantity(each.name, [c and errors.get(c) for c in each.columns]) for each in states]
    used = _columns_of([*states, *inputs, *records, *weights])
    ignored = {
        column.label: reason_to_ignore(column, roles) or aside.get(column) or "not in states"
        for roles in sheets
        for column in roles.rest
        if column not in used and (column.name or column.kind != "empty")
    }
    return Selection(states, inputs, ignored, list(aside), records, weights)


def _is_complete(column: Column, sheets: Sequence[Roles]) -> bool:
    """Whether every sheet has the column, with nothing but numbers in it."""
    twins = [[c for c in roles.rest if c.label == column.label] for roles in sheets]
    return all(len(c) == 1 and not (c[0].unread.any() or c[0].doubt) for c in twins)


def _columns_of(quantities: Sequence[Quantity]) -> set[Column | None]:
    return {column for quantity in quantities for column in quantity.columns}


def _named(sheets: Sequence[Roles], key: str | int, role: str) -> Quantity:
    having = [roles for roles in sheets if find_columns(roles.sheet, key)] or sheets[:1]
    columns: list[Column | None] = []
    for roles in sheets:
        column = column_named(roles.sheet, key, role) if roles in having else None
        if column is None:
            roles.sheet.notes.append(f"There is no column {quoted(str(key))}.")
        elif column not in roles.rest:
            raise InputError(
                f"{role}: {quoted(column.label)} is in use as time or as the run in "
                f"{roles.sheet.source}. Leave it out of {role}."
            )
        columns.append(column)
    return Quantity(next(column.label for column in columns if column), columns)


def _default_states(
    sheets: Sequence[Roles], others: set[Column | None], optional: bool
) -> list[Quantity]:
    states: list[Quantity] = []
    for roles in sheets:
        found = [c for c in roles.rest if c not in others and not reason_to_ignore(c, roles)]
        limits.STATES.check(len(found), roles.sheet.source, "Choose columns with states=[...].")
        labels = [column.label for column in found]
        for label in (label for label in labels if labels.count(label) > 1):
            raise InputError(
                f"{roles.sheet.source} has two columns called {quoted(label)}. Rename one, or "
                "choose by position, as in states=[2,3]."
            )
        taken = _columns_of(states)
        for column in (column for column in found if column not in taken):
            columns = [_twin(column, roles, other) for other in sheets]
            states.append(Quantity(column.label, list(columns)))
    if not states and not optional:
        first = sheets[0]
        unused = [f"{c.label} ({reason_to_ignore(c, first) or 'an input'})" for c in first.rest]
        alone = "If its only column is a state, give the time between rows with table.step=DT."
        raise InputError(
            f"{first.sheet.source} has no column of numbers to take as a state"
            + (f", among {listed(unused)}." if unused else f", beside time. {alone}")
        )
    return states


def _twin(column: Column, own: Roles, other: Roles) -> Column:
    if other is own:
        return column
    found = matches(column.label, [c.label for c in other.rest], loose=len(column.label) > 2)
    if len(found) != 1:
        raise InputError(
            f"{own.sheet.source} has a column {quoted(column.label)}, but {other.sheet.source} "
            f"has {listed([c.label for c in other.sheet.columns])}. Several files are runs of one "
            "system: give their columns the same names, or choose with states=[...]."
        )
    return other.rest[found[0]]


def _check_one_unit(sheets: Sequence[Roles], quantity: Quantity) -> None:
    pairs = zip(sheets, quantity.columns, strict=True)
    units = {column.unit: roles.sheet.source for roles, column in pairs if column and column.unit}
    if len(units) > 1:
        found = [f"in {quoted(unit)} in {source}" for unit, source in units.items()]
        raise InputError(f"{quoted(quantity.name)} is {found[0]}, but {found[1]}. Use one unit.")


def _values(sheet: Sheet, column: Column | None, may_censor: bool) -> Floats:
    if column is None:
        return np.full(len(sheet.lines), np.nan)
    if column.kind == "text" and all(cell.lower() in _SWITCH for cell in column.cells):
        return np.array([_SWITCH[cell.lower()] for cell in column.cells])
    return sheet.numbers(column, may_censor)
