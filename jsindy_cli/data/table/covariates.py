"""Columns of numbers that describe a run, such as a weight or a dose, and so are no states."""

import re
from collections.abc import Sequence

import numpy as np

from jsindy_cli.common.text import listed, matches, split_unit
from jsindy_cli.data.table import names
from jsindy_cli.data.table.labels import Groups, comparable
from jsindy_cli.data.table.roles import Roles, reason_to_ignore
from jsindy_cli.data.table.sheet import Column
from jsindy_cli.data.table.time_column import rises


def covariates(sheets: Sequence[Roles], inputs: set[Column | None]) -> dict[Column, str]:
    """Each such column with its reason. There are none where no state would be left."""
    several = sum(roles.runs.count for roles in sheets) > 1
    reasons = {
        column: _reason(column, roles.runs, several)
        for roles in sheets
        for column in roles.rest
        if column not in inputs and not reason_to_ignore(column, roles)
    }
    states = list(dict.fromkeys(column.label for column, reason in reasons.items() if not reason))
    # What varies in one file is a state in all.
    return {
        column: reason
        for column, reason in reasons.items()
        if reason and states and not matches(column.label, states, loose=len(column.label) > 2)
    }


def covariate_note(columns: Sequence[Column]) -> str:
    """How to use the columns after all."""
    by_label = {column.label: column for column in columns}
    keys = ",".join(map(_key, by_label.values()))
    return (
        f"Set aside {listed(list(by_label))}. inputs=[{keys}] lets the equations depend on "
        f"{'them' if len(by_label) > 1 else 'it'}; states=[...] chooses the states."
    )


def _reason(column: Column, runs: Groups, several: bool) -> str:
    is_constant = not runs.varying(comparable(column))
    if column.is_covariate:
        return "a covariate"
    if is_constant and several:
        return "constant within each run"
    if not column.has_unit_in_cells:
        return ""
    is_period = names.is_time_unit(column.unit) and not column.has_fractions
    values = column.numbers[np.isfinite(column.numbers)]
    repeats = 2 * len(np.unique(values)) <= len(values)
    # Such as `60 weeks`. A duration that is measured neither repeats nor only rises.
    is_label = (repeats and is_constant) or (is_period and (repeats or rises(values)))
    return "labels" if is_label else ""


def _key(column: Column) -> str:
    """A way to give the column that needs no quotes."""
    name = split_unit(column.label)[0].replace(" ", "_")
    return name if re.fullmatch(r"[\w.]+", name) else str(column.position)
