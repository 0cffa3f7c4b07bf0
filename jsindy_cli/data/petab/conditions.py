"""A model under a problem's conditions: its inputs, its starts and its events.

A constant that differs between runs or periods becomes an input that is held. What a condition does
to a state is an initial value, or an event at a row of its own.
"""

import math
from collections.abc import Collection, Sequence
from functools import partial
from typing import Any

import numpy as np
import sympy

from jsindy_cli.common.arrays import Floats
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import quoted
from jsindy_cli.core.types.inputs import Inputs
from jsindy_cli.data.petab.columns import Columns
from jsindy_cli.data.petab.experiments import Period
from jsindy_cli.equations.operations import number
from jsindy_cli.equations.sbml.known import at_start, stated_events
from jsindy_cli.equations.sbml.maths import TIME
from jsindy_cli.equations.sbml.model import Formulas, Resolver, SbmlModel


class Conditioned:
    """The parameter table gives `fixed` values, and names those that are `free`. In version 1, a
    period keeps no constant of the one before. `sections` comes after every use of `written`.
    """

    def __init__(
        self,
        model: SbmlModel,
        runs: Sequence[Sequence[Period]],
        fixed: Formulas,
        free: Collection[str],
        columns: Columns,
        version: int,
    ) -> None:
        self.model, self.runs, self.columns, self.version = model, runs, columns, version
        self.origins = np.array([next(p.time for p in run if p.time > -math.inf) for run in runs])
        self.rests_first = np.array([run[0].time == -math.inf for run in runs])
        self.rates = model.rates | dict.fromkeys(self._set_from_states(), sympy.S.Zero)
        # A model in which nothing changes still needs a state.
        self.rates = self.rates or {columns.name("nothing"): sympy.S.Zero}
        given = (
            dict.fromkeys(
                self.rates.keys() - model.rates.keys() - model.values.keys(), sympy.S.Zero
            )
            | fixed
        )
        self._starts = [
            at_start(model, given | run[0].changes, free, t)
            for run, t in zip(runs, self.origins, strict=True)
        ]
        self._plain = at_start(model, given, free, 0.0)
        self._periods = [(run, k) for run, each in enumerate(runs) for k in range(len(each))]
        self._inputs: dict[str, Floats] = {}  # by period
        self._firsts: dict[str, Floats] = {}  # by run
        self._changes: dict[str, Floats] = {}  # by period that changes a state
        self._changing = [
            (r, k) for r, k in self._periods if k and runs[r][k].changes.keys() & self.rates
        ]
        self._constants: Formulas = {}
        self.written = Resolver(model.maths, {}, model.source, self._symbol)

    def _set_from_states(self) -> list[str]:
        """The constants whose new value depends on the moment, and which are states therefore."""
        later = [each for run in self.runs for period in run[1:] for each in period.changes.items()]
        found = dict.fromkeys(self.model.rates)
        while more := [
            name
            for name, value in later
            if name not in found
            and (value.has(TIME) or found.keys() & self.model.maths.names_in(value))
        ]:
            found |= dict.fromkeys(more)
        return [name for name in found if name not in self.model.rates]

    def _in_period(self, run: int, k: int, name: str) -> sympy.Expr:
        """Of a constant; or the state of that name."""
        if name in self.rates:
            return self.model.maths.symbol(name)
        if k == 0:
            return self._starts[run].value(name)
        if name in (changes := self.runs[run][k].changes):
            return self._before(run, k)(changes[name])
        is_undone = self.version == 1 and name in self.runs[run][0].changes
        return self._plain.value(name) if is_undone else self._in_period(run, k - 1, name)

    def _before(self, run: int, k: int) -> Resolver:
        return Resolver(
            self.model.maths, {}, self.model.source, partial(self._in_period, run, k - 1)
        )

    def _symbol(self, name: str) -> sympy.Expr:
        if name not in self._constants:
            values = [self._in_period(run, k, name) for run, k in self._periods]
            own = (
                name
                if not any(value.has(self.model.maths.symbol(name)) for value in values)
                else ""
            )
            self._constants[name] = self.columns.formula(values, name, self._inputs, own)
        return self._constants[name]

    def sections(self) -> dict[str, Any]:
        """Of a known file, with expressions in place of text."""
        start = float(self.origins[0]) if len(set(self.origins)) == 1 else None
        rates = {name: self.written(rate) for name, rate in self.rates.items()}
        events = [*self._state_changes(), *stated_events(self.model, self.written, start)]
        initial = {
            name: self.columns.formula(
                [each.value(name) for each in self._starts], f"{name}_start", self._firsts
            )
            for name in self.rates
        }
        content = {"equations": rates, "start": start, "initial": initial, "events": events}
        if not self.rests_first.any():
            return content
        self.refuse_events_at_rest()
        opens = np.array([k == 0 for _, k in self._periods])
        before = {
            name: self.columns.formula(
                list(map(number, values[opens])), f"{name}_before", self._firsts
            )
            for name, values in self._inputs.items()
        }
        if not self.rests_first.all():
            # In a run with no such period the model stands still, and so is at rest at once.
            moving = self.columns.column(np.ones(len(opens)), "moving", self._inputs)
            before[self.model.maths.ids[moving]] = self.columns.column(
                1.0 * self.rests_first, "settles", self._firsts
            )
            content["equations"] = {name: moving * rate for name, rate in rates.items()}
        return content | {"initial": "steady", "before": initial | before}

    def refuse_events_at_rest(self) -> None:
        for event in self.model.events:
            if self.rates.keys() & self.model.maths.names_in(event.trigger):
                raise InputError(
                    f"{self.model.source}: the event {quoted(event.name)} may fire on the way to a "
                    "steady state, which is not supported."
                )

    def _state_changes(self) -> list[dict[str, Any]]:
        if not self._changing:
            return []
        periods = [self.runs[run][k].changes for run, k in self._changing]
        befores, symbol = [self._before(*each) for each in self._changing], self.model.maths.symbol
        changes = {
            name: self.columns.formula(
                [
                    before(each.get(name, symbol(name)))
                    for each, before in zip(periods, befores, strict=True)
                ],
                f"{name}_new",
                self._changes,
            )
            for name in self.rates
            if any(name in each for each in periods)
        }
        wait = self.columns.column(np.zeros(len(periods)), "wait", self._changes)
        return [{"at": TIME + wait, "set": changes}]

    def inputs(self) -> Inputs | None:
        run, time = self._rows(self._periods)
        if not self._inputs:
            return None
        values, is_finite = np.transpose(list(self._inputs.values())), time > -math.inf
        return Inputs(
            tuple(self._inputs), run[is_finite], time[is_finite], values[is_finite], "hold"
        )

    def records(self, others: Sequence[str]) -> Inputs | None:
        """With empty columns for the `others`, which readings fill."""
        if not (names := (*self._firsts, *self._changes, *others)):
            return None
        run, time = self._rows(self._changing)
        run, time = np.append(np.arange(len(self.runs)), run), np.append(self.origins, time)
        values = np.full((len(run), len(names)), np.nan)
        for table, rows in (
            (self._firsts, slice(len(self.runs))),
            (self._changes, slice(len(self.runs), None)),
        ):
            for name, column in table.items():
                values[rows, names.index(name)] = column
        order = np.lexsort((time, run))
        return Inputs(names, run[order], time[order], values[order])

    def _rows(self, periods: Sequence[tuple[int, int]]) -> tuple[Any, Floats]:
        return np.array([run for run, _ in periods], int), np.array(
            [self.runs[r][k].time for r, k in periods]
        )
