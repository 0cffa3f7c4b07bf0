"""A file's initial values and events, resolved against the model's names."""

from collections.abc import Sequence
from dataclasses import replace

import sympy

from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import listed, quoted, suggestion, tidy
from jsindy_cli.equations.conditions import COMPARISONS, chosen, is_condition, margin
from jsindy_cli.equations.model import ModelSpec, variable
from jsindy_cli.equations.operations import apply, number, reciprocal, substituted
from jsindy_cli.equations.parser import parse
from jsindy_cli.equations.scope import Scope, find_name, record_symbol
from jsindy_cli.equations.sections import COMPARTMENT, Entry, EventEntry, Sections
from jsindy_cli.equations.structure import Changes, Event, Structure
from jsindy_cli.equations.tokens import plain


def inflow_targets(sections: Sections) -> list[str]:
    """The names that some event adds to over a time."""
    lasting = (event for event in sections.events if event.over is not None)
    return list(dict.fromkeys(plain(entry.name) for event in lasting for entry in event.added))


class StatedEvents:
    """`blank` has the model's variables. `inflows` maps an entry to the rate that flows into it."""

    def __init__(self, sections: Sections, scope: Scope, blank: ModelSpec) -> None:
        self.sections, self.scope, self.blank = sections, scope, blank
        self.names = [tidy(name) for name in blank.variables[: blank.moving]]
        self.inflows = dict(zip(inflow_targets(sections), blank.inflows, strict=True))
        first_input = scope.states * scope.order
        self._as_records = {
            variable(first_input + j): record_symbol(scope.records.index(tidy(name)))
            for j, name in enumerate(blank.inputs)
            if tidy(name) in scope.records
        }

    def structure(self) -> Structure:
        """That of `blank`, with how each run starts and what happens in it."""
        sections = self.sections
        initial = {self.place(e, "initial"): self._constant(e, "initial") for e in sections.initial}
        steady = [self.place(entry, "initial") for entry in sections.steady]
        steady = list(range(len(self.names))) if sections.all_steady else steady
        before = {}
        for entry in sections.before:
            symbol, value = self._changed_before(entry, steady), self._constant(entry, "before")
            if symbol in map(variable, steady):
                initial[int(symbol.name[1:])] = value
            else:
                before[symbol] = value
        return replace(
            self.blank.structure,
            start=sections.start,
            initial=(*initial.items(), *((place, sympy.S.Zero) for place in self.blank.inflows)),
            steady=tuple(steady),
            before=tuple(before.items()),
            events=tuple(event for entry in sections.events for event in self._events(entry)),
        )

    def place(self, entry: Entry, section: str) -> int:
        name, names = plain(entry.name), self.names
        if len(base := name.rstrip("'")) > 2 and base[0] == base[-1] == "`":
            name = (base := base[1:-1].replace("``", "`")) + name[len(name.rstrip("'")) :]
        state = find_name(base, names[: len(self.blank.declared)])
        whole = name if state is None else names[state] + name[len(base) :]
        if whole not in names:
            hint = suggestion(name, names) or f" The states are {listed(names)}."
            raise InputError(f"{entry.where}: {section}: {quoted(name)} is no state.{hint}")
        return names.index(whole)

    def _changed_before(self, entry: Entry, steady: Sequence[int]) -> sympy.Symbol:
        if not steady:
            raise InputError(f'{entry.where}: "before" needs a steady state under "initial".')
        scope, name = self.scope, entry.name
        symbol = None if name in scope.defined else scope.symbol(name, 0)
        inputs = range(scope.states * scope.order, len(self.blank.variables) - 1)
        if symbol is None or not (
            symbol.name[0] == "p" or symbol in map(variable, (*steady, *inputs))
        ):
            raise InputError(
                f"{entry.where}: before: {quoted(name)} is no input, steady state or estimated "
                f"parameter that all runs share.{suggestion(name, scope.names)}"
            )
        return symbol

    def _parsed(self, entry: Entry, section: str, reads_columns: bool = True) -> sympy.Expr:
        where = f"{entry.where}: {section}, {entry.name}"
        expression = parse(entry.text, self.scope, where)
        if _holds(expression, "d"):
            raise InputError(f"{where} uses a delayed variable. Give that a state of its own.")
        return substituted(expression, self._as_records) if reads_columns else expression

    def _constant(self, entry: Entry, section: str, may_hold_time: bool = False) -> sympy.Expr:
        """An expression of numbers, parameters and columns."""
        expression, time = self._parsed(entry, section), self.scope.time_symbol
        rest = expression - time if may_hold_time and expression.has(time) else expression
        if _holds(rest.xreplace(dict.fromkeys(map(variable, self.blank.per_run), _OWN)), "z"):
            lag = ", or else be t plus those" * may_hold_time
            raise InputError(
                f"{entry.where}: {section}, {entry.name} may hold numbers, parameters and "
                f"columns{lag}, but no state or time."
            )
        return expression

    def _events(self, entry: EventEntry) -> list[Event]:
        at = None if entry.at is None else self._constant(entry.at, "events", may_hold_time=True)
        every, over = (e and self._constant(e, "events") for e in (entry.every, entry.over))
        when = entry.when and self._parsed(entry.when, "events", reads_columns=False)
        if when is not None and not is_condition(when):
            raise InputError(f'{entry.where}: "when" needs a condition that can change, as x < 0.')
        if when is not None and (moment := self._moment_of(when)) is not None:
            at, when = moment, None
        by_row = when is None and (at is None or at.has(self.scope.time_symbol))
        added, replaced = (
            self._changes(entry, entries, key, by_row)
            for entries, key in ((entry.added, "add"), (entry.replaced, "set"))
        )
        event = Event(added, replaced, at, every, 1 if every is None else entry.times, when, over)
        self._check(entry, event, by_row)
        return [event] if over is None else self._infusion(entry, event)

    def _moment_of(self, condition: sympy.Expr) -> sympy.Expr | None:
        """When it becomes true, if it only waits for a time."""
        moment = self.scope.time_symbol - margin(condition)
        return None if _holds(moment, "z") else moment

    def _changes(
        self, event: EventEntry, entries: Sequence[Entry], key: str, by_row: bool
    ) -> Changes:
        found = {self.place(entry, key): self._parsed(entry, key, by_row) for entry in entries}
        if event.compartment is None:
            return tuple(found.items())
        if not by_row or COMPARTMENT not in self.scope.records:
            raise InputError(
                f'{event.where}: "cmt" is for an event at the rows of a file with a column '
                f"{COMPARTMENT}."
            )
        column = record_symbol(self.scope.records.index(COMPARTMENT))
        is_own = COMPARISONS["=="](column, number(event.compartment))
        return tuple(
            (place, chosen(is_own, amount, sympy.S.Zero if key == "add" else variable(place)))
            for place, amount in found.items()
        )

    def _check(self, entry: EventEntry, event: Event, by_row: bool) -> None:
        whole, every = sympy.Tuple(*event.expressions), event.every
        if by_row and not _holds(whole, "c"):
            used = [s.name for s in whole.free_symbols if s.name[0] == "p"]
            names = sorted(self.scope.parameters[int(name[1:])] for name in used)
            hint = next(filter(None, (suggestion(n, self.blank.declared) for n in names)), "")
            raise InputError(
                f'{entry.where}: an event needs "at" with a time, or an amount that is a column.'
                + hint
            )
        if every is not None and every.is_number and every <= 0:
            raise InputError(f'{entry.where}: "every" must be positive.')
        if every is not None and every.free_symbols and event.times is None:
            raise InputError(f'{entry.where}: an event needs "times", unless "every" is a number.')

    def _infusion(self, entry: EventEntry, event: Event) -> list[Event]:
        """A duration that is zero, infinite or missing gives the amount at once."""
        assert event.over is not None
        changing = {*map(variable, range(self.blank.moving)), self.scope.time_symbol}
        if event.when is not None or any(amount.has(*changing) for _, amount in event.added):
            raise InputError(
                f'{entry.where}: an event with "over" takes no "when", and its amounts no state.'
            )
        zero, over = sympy.S.Zero, event.over
        speed = zero if over == 0 else apply("where", over, reciprocal(over), zero)
        pairs = zip(entry.added, event.added, strict=True)
        rates = [(self.inflows[plain(each.name)], amount) for each, (_, amount) in pairs]
        opened = tuple((j, apply("where", speed, amount / over, zero)) for j, amount in rates)
        at_once = tuple((j, apply("where", speed, zero, amount)) for j, amount in event.added)
        begin = self.scope.time_symbol if event.at is None else event.at
        first = replace(event, added=(*at_once, *opened), over=None, stated=event)
        end, closed = begin + apply("where", speed, over, zero), [(j, -r) for j, r in opened]
        return [first, replace(first, added=tuple(closed), replaced=(), at=end, closes=True)]


_OWN = sympy.Symbol("own")  # stands for any parameter of a run


def _holds(expression: sympy.Basic, kind: str) -> bool:
    """Any variable (z), delayed variable (d) or column (c)."""
    return any(symbol.name[0] == kind for symbol in expression.free_symbols)
