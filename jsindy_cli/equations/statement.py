"""A known or system file's text, resolved against the data's columns into a library."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import sympy

from jsindy_cli.common import limits
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import listed, quoted, suggestion, tidy
from jsindy_cli.equations.known import Knowledge, left_side
from jsindy_cli.equations.model import ModelSpec, parameter, variable
from jsindy_cli.equations.names import variable_spellings
from jsindy_cli.equations.operations import number, substituted
from jsindy_cli.equations.parser import define, parse, parse_known
from jsindy_cli.equations.scope import Scope, delay_symbol, find_name, record_symbol
from jsindy_cli.equations.sections import Entry, EventEntry
from jsindy_cli.equations.structure import Event, Structure
from jsindy_cli.equations.tokens import plain

_LAG_NAME = "tau"  # of the delay that `library.delays=auto` looks for


@dataclass(frozen=True)
class Columns:
    """The data's names. `records` are the columns for events and `sensors` those for `observe`."""

    states: tuple[str, ...]
    inputs: tuple[str, ...] = ()
    clock: str = "t"
    records: tuple[str, ...] = ()
    sensors: tuple[str, ...] = ()


class Statement:
    """`spec` has no terms yet, and `open_rows` are the equations that ask for a search.

    With `parameters`, every name must be one of those, as in a system file.
    """

    def __init__(
        self,
        knowledge: Knowledge,
        columns: Columns,
        order: int,
        delays: tuple[float, ...] | Literal["auto"] = (),
        parameters: tuple[str, ...] | None = None,
    ) -> None:
        self.knowledge, self.sections, self.columns = knowledge, knowledge.sections, columns
        sides = self._left_sides(order)
        self.scope, shape = self._scope(sides, order, parameters)
        count = self.scope.states
        blank = ModelSpec(
            tuple(self.scope.columns[:count]),
            columns.inputs,
            self.scope.order,
            (),
            ((),) * count,
            (),
            structure=shape,
        )
        blank = replace(blank, states=(*columns.states, *blank.states[len(columns.states) :]))
        self._read_definitions()
        known, self.open_rows = self._equations(blank, sides)
        self._offer_delays(delays, blank)
        structure = replace(
            shape,
            sensors=tuple(map(self._sensor, self.sections.observe, columns.sensors)),
            start=self.sections.start,
            initial=self._changes(self.sections.initial, blank, "initial"),
            events=tuple(self._event(event, blank) for event in self.sections.events),
            columns=columns.records,
        )
        self.spec = self._numbered(replace(blank, known=known, structure=structure))

    def _left_sides(self, order: int) -> dict[int, tuple[int, int]]:
        """For each state that has an equation: its place in the file, and its order."""
        states, names = (
            self.columns.states,
            [tidy(n) for n in (*self.columns.states, *self.columns.inputs)],
        )
        stated = [left_side(key, names) for key, _ in self.knowledge.equations]
        mixed = len({each for _, each in stated if each}) > 1
        sides = {}
        for j, ((key, _), (name, own)) in enumerate(
            zip(self.knowledge.equations, stated, strict=True)
        ):
            where = self.knowledge.place(j)
            if own not in (None, order) and not mixed:
                raise InputError(f"{where}: {quoted(key)} needs order={own}, but order is {order}.")
            limits.ORDER.check(own or order, f"{where}: {quoted(key)}")
            index, where = find_name(name, names), f"{where}: the equation of {key}"
            if index is None:
                raise InputError(f"{where} belongs to no state. The states are {listed(states)}.")
            if index >= len(states):
                raise InputError(
                    f"{where} cannot be used: {key} is an input. Take it out of inputs."
                )
            if index in sides:
                raise InputError(f"{where} is the second for the state {names[index]}.")
            sides[index] = j, own or order
        return sides

    def _scope(
        self, sides: dict[int, tuple[int, int]], order: int, parameters: tuple[str, ...] | None
    ) -> tuple[Scope, Structure]:
        states, entries = self.columns.states, self.sections.parameters
        orders = tuple(sides.get(i, (0, order))[1] for i in range(len(states)))
        per_run = tuple(entry.name for entry in entries if entry.per_run)
        limits.RUN_PARAMETERS.check(len(per_run), self.knowledge.source)
        for entry in entries:
            if entry.name in map(tidy, (*states, *self.columns.inputs)):
                raise InputError(
                    f"{entry.where}: {quoted(entry.name)} is a state or an input, and no parameter."
                )
        shape = Structure()
        if per_run or len(set(orders)) > 1:
            shape = Structure(orders=orders, per_run=len(per_run))
            derivatives = (states[i] + "'" * k for i, k in shape.derivatives)
            states, order = (*states, *derivatives, *per_run), 1
            limits.STATES.check(len(states), "The model, with its derivatives,")
        scope = Scope(
            states,
            self.columns.inputs,
            order,
            parameters or (),
            open=parameters is None,
            clock=self.columns.clock,
        )
        scope.records, scope.delays = [tidy(name) for name in self.columns.records], []
        return scope, shape

    def _read_definitions(self) -> None:
        scope = self.scope
        for entry in self.sections.parameters:
            if entry.value is not None:
                scope.defined[entry.name] = number(entry.value), 0, 1
        scope.undefined = {entry.name for entry in self.sections.define}
        for each in self.sections.define:
            if each.name in scope.names:
                raise InputError(f"{each.where}: {quoted(each.name)} already names something else.")
            define(each.name, each.text, scope, f"{each.where}: the definition of {each.name}")

    def _equations(
        self, blank: ModelSpec, sides: dict[int, tuple[int, int]]
    ) -> tuple[tuple[sympy.Expr, ...], set[int]]:
        known, rows = [sympy.S.Zero] * len(blank.states), list(blank.rows.values())
        latest = list(range(len(rows)))
        for place, (state, _) in enumerate(blank.structure.derivatives, len(rows)):
            known[latest[state]], latest[state] = variable(place), place
        open_rows = set(rows)
        for state, (j, _) in sides.items():
            key, text = self.knowledge.equations[j]
            where = f"{self.knowledge.place(j)}: the equation of {key}"
            if self.scope.open:
                known[rows[state]], searches = parse_known(text, self.scope, where)
            else:
                known[rows[state]], searches = parse(text, self.scope, where), False
            self._refuse(
                known[rows[state]], "c", where, "a column that is no input. Name it in inputs=[...]"
            )
            open_rows -= set() if searches else {rows[state]}
        return tuple(known), open_rows

    def _offer_delays(self, delays: tuple[float, ...] | Literal["auto"], blank: ModelSpec) -> None:
        scope = self.scope
        if not delays or not self.open_rows:
            return
        if delays == "auto":
            names = (_LAG_NAME + "_" * k for k in range(len(scope.names) + 1))
            lags = [scope.new_parameter(next(name for name in names if name not in scope.names))]
        elif min(delays) <= 0:
            raise InputError(f"library.delays must be positive, not {min(delays):g}.")
        else:
            lags = [number(lag) for lag in delays]
        first_input = scope.states * scope.order
        for lag in lags:
            for index in (
                *range(len(blank.declared)),
                *range(first_input, first_input + len(blank.inputs)),
            ):
                scope.delayed(variable(index), scope.time_symbol - lag)

    def _sensor(self, entry: Entry, column: str) -> tuple[str, sympy.Expr]:
        where = f"{entry.where}: observe, {entry.name}"
        expression = parse(entry.text, self.scope, where)
        self._refuse(expression, "d", where, "a delayed variable. Give that a state of its own")
        self._refuse(expression, "c", where, "a column that is no input. Name it in inputs=[...]")
        states = {variable(j) for j in range(self.scope.states * self.scope.order)}
        if not expression.free_symbols & states:
            names = self.columns.states
            near = (suggestion(name, names) for name in reversed(self.scope.parameters))
            hint = next(filter(None, near), f" The states are {listed(names)}.")
            raise InputError(f"{where} depends on no state.{hint}")
        return column, expression

    def _changes(
        self, entries: Sequence[Entry], blank: ModelSpec, section: str
    ) -> tuple[tuple[int, sympy.Expr], ...]:
        names = [tidy(name) for name in blank.variables[: len(blank.states) * blank.order]]
        names = names[: len(names) - len(blank.per_run)]
        found = {}
        for entry in entries:
            name = plain(entry.name)
            base = name.rstrip("'")
            state = find_name(base, names[: len(blank.declared)])
            whole = name if state is None else names[state] + name[len(base) :]
            if whole not in names:
                hint = suggestion(name, names) or f" The states are {listed(names)}."
                raise InputError(f"{entry.where}: {section}: {quoted(name)} is no state.{hint}")
            found[names.index(whole)] = self._constant(entry, blank, section)
        return tuple(found.items())

    def _constant(self, entry: Entry, blank: ModelSpec, section: str) -> sympy.Expr:
        """An expression of numbers, parameters and columns."""
        scope, where = self.scope, f"{entry.where}: {section}, {entry.name}"
        first_input = scope.states * scope.order
        as_records = {
            variable(first_input + blank.inputs.index(name)): record_symbol(j)
            for j, name in enumerate(self.columns.records)
            if name in blank.inputs
        }
        expression = substituted(parse(entry.text, scope, where), as_records)
        changing = expression.free_symbols - set(map(variable, blank.per_run))
        if any(symbol.name[0] in "zd" for symbol in changing):
            raise InputError(
                f"{where} may hold numbers, parameters and columns, but no state or time."
            )
        return expression

    def _event(self, entry: EventEntry, blank: ModelSpec) -> Event:
        at, every = (
            None if e is None else self._constant(e, blank, "events")
            for e in (entry.at, entry.every)
        )
        added, replaced = (
            self._changes(entry.added, blank, "add"),
            self._changes(entry.replaced, blank, "set"),
        )
        event = Event(added, replaced, at, every, 1 if every is None else entry.times)
        symbols = set().union(*(expression.free_symbols for expression in event.expressions))
        if at is None and not any(symbol.name[0] == "c" for symbol in symbols):
            names = [self.scope.parameters[int(s.name[1:])] for s in symbols if s.name[0] == "p"]
            hint = next(
                filter(None, (suggestion(n, self.columns.states) for n in sorted(names))), ""
            )
            raise InputError(
                f'{entry.where}: an event needs "at", or an amount that is a column.{hint}'
            )
        if every is not None and every.is_number and every <= 0:
            raise InputError(f'{entry.where}: "every" must be positive.')
        if every is not None and every.free_symbols and event.times is None:
            raise InputError(f'{entry.where}: an event needs "times", unless "every" is a number.')
        return event

    @staticmethod
    def _refuse(expression: sympy.Expr, kind: str, where: str, what: str) -> None:
        if any(symbol.name[0] == kind for symbol in expression.free_symbols):
            raise InputError(f"{where} uses {what}.")

    def _numbered(self, draft: ModelSpec) -> ModelSpec:
        """With the delays as inputs, and the records after the parameters."""
        scope, old, delays = self.scope, draft.structure, tuple(self.scope.delays or ())
        time = len(draft.variables) - 1
        changes = {delay_symbol(k): variable(time + k) for k in range(len(delays))}
        changes |= {variable(time): variable(time + len(delays))} if delays else {}
        changes |= {
            record_symbol(j): parameter(len(scope.parameters) + j) for j in range(len(old.columns))
        }

        def final(expression: Any) -> Any:
            return (
                substituted(expression, changes)
                if changes and expression is not None
                else expression
            )

        def pairs(items: tuple[tuple[Any, sympy.Expr], ...]) -> tuple[tuple[Any, sympy.Expr], ...]:
            return tuple((key, final(expression)) for key, expression in items)

        events = (
            Event(pairs(e.added), pairs(e.replaced), final(e.at), final(e.every), e.times)
            for e in old.events
        )
        structure = replace(
            old,
            sensors=pairs(old.sensors),
            initial=pairs(old.initial),
            events=tuple(events),
            delays=delays,
        )
        spec = replace(
            draft,
            inputs=(*draft.inputs, *[""] * len(delays)),
            known=tuple(map(final, draft.known)),
            parameters=tuple(scope.parameters),
            structure=structure,
        )
        inputs = variable_spellings(spec, str)[len(spec.states) * spec.order : -1]
        return replace(spec, inputs=inputs)
