"""A PEtab problem as the content of a known file, and its measurements as observations."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import sympy

from jsindy_cli.common.arrays import Floats, Indices
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import counted, listed, quoted
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.data.petab.columns import Columns
from jsindy_cli.data.petab.conditions import Conditioned
from jsindy_cli.data.petab.experiments import read_experiments, run_of
from jsindy_cli.data.petab.parameters import is_estimated, parameter_entry
from jsindy_cli.data.petab.tables import Files, Row, by_id, read_files
from jsindy_cli.data.table.ties import rest_time
from jsindy_cli.equations.operations import number
from jsindy_cli.equations.sbml.known import as_text, used_names
from jsindy_cli.equations.sbml.model import Formulas, Resolver, SbmlModel

# An observable, what its placeholders stand for, and those of its noise with numbers left empty.
_Channel = tuple[str, tuple[str, ...], tuple[str, ...]]


@dataclass(frozen=True, eq=False)
class PetabProblem:
    """Row n of the `observations` is row `order[n]` of the measurement table."""

    files: Files
    known: dict[str, Any]
    observations: Observations
    order: Indices
    notes: tuple[str, ...]


def read_problem(path: Path, guesses: bool = False) -> PetabProblem:
    """If it `guesses`, the nominal values are the guesses."""
    files = read_files(path)
    model, table = SbmlModel(files.model), by_id(files.tables["parameter"], "parameterId")
    for row in files.tables["mapping"]:
        if row["modelEntityId"] not in ("", row["petabEntityId"]):
            raise InputError(
                f"{row.where}: mapping an id to another is not supported. Use the model's."
            )
    for name in table.keys() & {*model.rates, *model.rules}:
        raise InputError(
            f"{table[name].where}: {quoted(name)} changes in the model, and is no parameter."
        )
    free = [name for name, row in table.items() if is_estimated(row)]
    fixed = {name: _finite(row, "nominalValue") for name, row in table.items() if name not in free}
    runs = read_experiments(files, model)
    observables = by_id(files.tables["observable"], "observableId")
    columns = Columns(model.maths, [*model.maths.ids.values(), *model.values, *table, *observables])
    conditioned = Conditioned(model, list(runs.values()), fixed, free, columns, files.version)
    sensors = _Sensors(files, observables, conditioned)
    content = {"observe": sensors.entries} | conditioned.sections()
    used = used_names(model, content)
    content["parameters"] = {
        name: parameter_entry(table[name], guesses) for name in free if name in used
    }
    rows, order = sensors.observations(list(runs))
    if rows.rests is not None:
        conditioned.refuse_events_at_rest()
    counts = {
        "measurement": len(rows.value),
        "observable": len({key[0] for key in sensors.names}),
        "run": len(runs),
        "state": len(rows.states),
        "free parameter": len(content["parameters"]),
    }
    sizes = listed([counted(count, noun) for noun, count in counts.items()])
    notes = [f"Read {path}, a PEtab problem of version {files.version}: {sizes}."]
    if idle := [name for name in free if name not in used]:
        notes.append(f"No measurement depends on {listed(idle)}, so those are not estimated.")
    if any(row["initializationPriorType"] for row in table.values()):
        notes.append("Starts are drawn within the bounds, and not from the initialization priors.")
    names = {*conditioned.rates, *used, *(() if rows.inputs is None else rows.inputs.names)}
    return PetabProblem(files, as_text(model, content, names), rows, order, tuple(notes))


def _finite(row: Row, column: str) -> sympy.Expr:
    if not math.isfinite(value := row.number(column)):
        raise InputError(f"{row.where}: {column} must be finite.")
    return number(value)


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", text, re.IGNORECASE))


class _Sensors:
    """An observable is a sensor for each way in which its measurements fill its placeholders."""

    def __init__(self, files: Files, observables: dict[str, Row], conditioned: Conditioned) -> None:
        self.files, self.observables, self.conditioned = files, observables, conditioned
        self.rows = files.tables["measurement"]
        self.keys = list(map(self._channel, self.rows))
        firsts = dict(zip(reversed(self.keys), reversed(self.rows), strict=True))
        counts = Counter(key[0] for key in firsts)
        self.names: dict[_Channel, str] = {}
        for key in dict.fromkeys(self.keys):
            label = ", ".join(dict.fromkeys(filter(None, key[1] if any(key[1]) else key[2])))
            name = key[0] if counts[key[0]] == 1 else f"{key[0]} with {label or 'numbers'}"
            self.names[key] = name + f" #{len(self.names) + 1}" * (name in self.names.values())
        self.numbers: dict[str, Floats] = {}  # the columns that hold the noise's numbers
        self._columns: dict[int, sympy.Symbol] = {}
        self.entries = {name: self._entry(key, firsts[key]) for key, name in self.names.items()}

    def _channel(self, row: Row) -> _Channel:
        if row["observableId"] not in self.observables:
            raise InputError(f"{row.where}: there is no observable {quoted(row['observableId'])}.")
        noise = tuple("" if _is_number(each) else each for each in row.entries("noiseParameters"))
        return row["observableId"], tuple(row.entries("observableParameters")), noise

    def _placeholders(self, stated: Row, kind: str, given: int, where: str) -> list[str]:
        names = stated.entries(f"{kind}Placeholders")
        if self.files.version == 1:
            found = re.findall(
                rf"\b{kind}Parameter(\d+)_{re.escape(stated['observableId'])}\b",
                stated[f"{kind}Formula"],
            )
            count = max(map(int, found), default=0)
            names = [
                f"{kind}Parameter{k + 1}_{stated['observableId']}"
                for k in range(min(count, given + 1))
            ]
        if len(names) != given and (names or self.files.version == 2):
            raise InputError(f"{where}: {kind}Parameters must have a value for each placeholder.")
        return names

    def _noise_column(self, place: int) -> sympy.Symbol:
        if place not in self._columns:
            cells = ((row.entries("noiseParameters")[place:] or [""])[0] for row in self.rows)
            values = [float(cell) if _is_number(cell) else np.nan for cell in cells]
            self._columns[place] = self.conditioned.columns.column(
                values, f"noise_{place + 1}", self.numbers
            )
        return self._columns[place]

    def _entry(self, key: _Channel, row: Row) -> dict[str, Any]:
        model, stated = self.conditioned.model, self.observables[key[0]]

        def formula(text: str, where: str, filled: Formulas) -> sympy.Expr:
            def meaning(name: str) -> sympy.Expr:
                return (
                    filled[name]
                    if name in filled
                    else self.conditioned.written(model.resolve.value(name))
                )

            return Resolver(model.maths, {}, where, meaning)(model.maths.of_text(text, where))

        filled: Formulas = {}
        for kind, given in ("observable", key[1]), ("noise", key[2]):
            for place, name in enumerate(self._placeholders(stated, kind, len(given), row.where)):
                is_column = kind == "noise" and not given[place]
                filled[name] = (
                    self._noise_column(place) if is_column else formula(given[place], row.where, {})
                )
        value = formula(stated["observableFormula"], stated.where, filled)
        sd = formula(stated["noiseFormula"], stated.where, filled | {key[0]: value})
        scale, _, distribution = (stated["noiseDistribution"] or "normal").rpartition("-")
        scale = scale or stated["observableTransformation"] or "lin"
        if scale not in ("lin", "log", "log10") or distribution not in ("normal", "laplace"):
            raise InputError(
                f"{stated.where}: {quoted(f'{scale}-{distribution}')} noise is not supported."
            )
        # PEtab gives the scale of Laplace's distribution, and not its standard deviation.
        sd = sd * number(math.sqrt(2)) if distribution == "laplace" else sd
        return {
            "value": value,
            "sd": sd,
            "scale": scale.replace("lin", "linear"),
            "distribution": distribution,
        }

    def observations(self, runs: list[str]) -> tuple[Observations, Indices]:
        conditioned, places = self.conditioned, {name: k for k, name in enumerate(runs)}
        run = np.array([places[run_of(row, self.files.version)] for row in self.rows])
        time = np.array([row.number("time") for row in self.rows])
        values = np.array([float(_finite(row, "measurement")) for row in self.rows])
        for early in np.flatnonzero(time < conditioned.origins[run]):
            raise InputError(f"{self.rows[early].where}: the time is before its experiment starts.")
        starts = [period.time for each in conditioned.runs for period in each]
        rest = rest_time(np.array([each for each in (*time, *starts) if math.isfinite(each)]))
        rests = np.full(len(runs), rest) if np.isinf(time).any() else None
        time, order = np.minimum(time, rest), np.lexsort((time, run))
        records, channels = (
            conditioned.records(list(self.numbers)),
            {key: k for k, key in enumerate(self.names)},
        )
        columns = None
        if records is not None:
            columns = np.transpose(
                [self.numbers.get(name, np.nan * time) for name in records.names]
            )[order]
        rows = Observations(
            states=tuple(conditioned.rates),
            channels=tuple(self.names.values()),
            matrix=np.zeros((len(self.names), len(conditioned.rates))),
            run=run[order],
            time=time[order],
            channel=np.array([channels[key] for key in self.keys])[order],
            value=values[order],
            runs=tuple(runs),
            inputs=conditioned.inputs(),
            origins=conditioned.origins,
            records=records,
            columns=columns,
            rests=rests,
        )
        return rows, order
