"""The runs of a PEtab problem: the conditions that hold in each, and from when."""

import math
from collections import defaultdict
from typing import NamedTuple

from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import quoted
from jsindy_cli.data.petab.tables import Files, Row, by_id
from jsindy_cli.equations.sbml.model import Formulas, SbmlModel


class Period(NamedTuple):
    """One that begins at minus infinity lasts until the model is at rest."""

    time: float
    changes: Formulas


def run_of(row: Row, version: int) -> str:
    """Of a measurement."""
    if version == 2:
        return row["experimentId"] or "1"
    before = row["preequilibrationConditionId"]
    return row["simulationConditionId"] + f" after {before}" * bool(before)


def read_experiments(files: Files, model: SbmlModel) -> dict[str, list[Period]]:
    """Those that have measurements. Each has a period that begins at a finite time."""
    conditions, rows = _conditions(files, model), files.tables["measurement"]

    def changes(row: Row, column: str) -> Formulas:
        if row[column] not in conditions:
            raise InputError(f"{row.where}: there is no condition {quoted(row[column])}.")
        return conditions[row[column]]

    stated: dict[str, dict[float, Formulas]] = defaultdict(lambda: defaultdict(dict))
    for row in files.tables["experiment"]:
        period = stated[row["experimentId"]][row.number("time")]
        more = changes(row, "conditionId") if row["conditionId"] else {}
        for name in period.keys() & more.keys():
            raise InputError(f"{row.where}: two conditions change {quoted(name)} at one time.")
        period |= more
    found = {}
    for row in rows:
        if (run := run_of(row, files.version)) in found:
            continue
        if files.version == 1:
            periods = {0.0: changes(row, "simulationConditionId")}
            if row["preequilibrationConditionId"]:
                periods[-math.inf] = changes(row, "preequilibrationConditionId")
        elif row["experimentId"] and run not in stated:
            raise InputError(f"{row.where}: there is no experiment {quoted(run)}.")
        else:
            periods = dict(stated[run]) if row["experimentId"] else {}
        periods |= {} if any(map(math.isfinite, periods)) else {0.0: {}}
        found[run] = [Period(time, periods[time]) for time in sorted(periods) if time < math.inf]
    return found


def _conditions(files: Files, model: SbmlModel) -> dict[str, Formulas]:
    rows, found = files.tables["condition"], defaultdict[str, Formulas](dict)
    if files.version == 1:
        found |= {name: {} for name in by_id(rows, "conditionId")}
        targets = [
            (r, c, c)
            for r in rows
            for c in r.cells
            if c not in ("conditionId", "conditionName", "")
        ]
    else:
        targets = [(row, row["targetId"], "targetValue") for row in rows]
    for row, name, column in targets:
        if name in model.rules:
            raise InputError(
                f"{row.where}: {quoted(name)} follows a rule, so no condition can set it."
            )
        changes = found[row["conditionId"]]
        if row[column]:
            changes[name] = model.resolve(model.maths.of_text(row[column], row.where))
    return dict(found)
