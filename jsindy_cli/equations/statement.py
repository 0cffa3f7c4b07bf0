"""A known or system file's text, resolved against the data's columns into a library."""

from dataclasses import dataclass, replace
from typing import Literal

import sympy

from jsindy_cli.common import limits
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import listed, quoted, suggestion, tidy
from jsindy_cli.equations.implicit import solved
from jsindy_cli.equations.known import Knowledge, left_side
from jsindy_cli.equations.model import ModelSpec, parameter, variable
from jsindy_cli.equations.names import variable_spellings
from jsindy_cli.equations.operations import apply, number, substituted
from jsindy_cli.equations.parser import define, parse, parse_known
from jsindy_cli.equations.scope import Scope, delay_symbol, find_name, highest_symbol, record_symbol
from jsindy_cli.equations.sections import Entry, SensorEntry
from jsindy_cli.equations.stated_events import StatedEvents, inflow_targets
from jsindy_cli.equations.structure import StatedNoise, Structure, mapped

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
        observed = list(zip(self.sections.observe, columns.sensors, strict=False))
        sensors = tuple(self._sensor(*each) for each in observed)
        events = StatedEvents(self.sections, self.scope, blank)
        structure = replace(
            events.structure(),
            sensors=sensors,
            noises=tuple(self._noise(e, column) for e, column in observed if e.states_noise),
            compartments=tuple(
                (c, e.compartment) for e, c in observed if e.compartment is not None
            ),
            penalties=tuple(
                self._penalty(e.name, e.penalty) for e in self.sections.parameters if e.penalty
            ),
            derived=tuple(self._derived(entry, blank) for entry in self.sections.report),
            columns=columns.records,
        )
        for name, inflow in events.inflows.items():
            place = events.place(Entry(name, "", knowledge.source), "add")
            known = (*known[:place], known[place] + variable(inflow), *known[place + 1 :])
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
        population = tuple((e.name, e.population) for e in entries if e.population)
        reserved = [entry.name for entry in entries] + [
            entry.name for entry in self.sections.define
        ]
        taken = {*reserved, *states, *self.columns.inputs}
        inflows = [_unused(f"{name}_inflow", taken) for name in inflow_targets(self.sections)]
        per_run = [entry.name for entry in entries if entry.per_run]
        per_run += [_unused(f"eta_{name}", taken) for name, _ in population]
        limits.RUN_PARAMETERS.check(len(per_run), self.knowledge.source)
        for entry in entries:
            if entry.name in map(tidy, (*states, *self.columns.inputs)):
                raise InputError(
                    f"{entry.where}: {quoted(entry.name)} is a state or an input, and no parameter."
                )
        shape = Structure()
        if per_run or inflows or len(set(orders)) > 1:
            shape = Structure(
                orders=orders,
                per_run=len(per_run),
                inflows=len(inflows),
                population=population,
                correlated=self.sections.correlated,
            )
            derivatives = (states[i] + "'" * k for i, k in shape.derivatives)
            states, order = (*states, *derivatives, *inflows, *per_run), 1
            limits.STATES.check(len(states), "The model, with its derivatives,")
        scope = Scope(
            states,
            self.columns.inputs,
            order,
            parameters or (),
            open=parameters is None,
            clock=self.columns.clock,
            reserved=[name for name in reserved if name not in per_run],
        )
        scope.records, scope.delays = [tidy(name) for name in self.columns.records], []
        return scope, shape

    def _read_definitions(self) -> None:
        scope = self.scope
        for entry in self.sections.parameters:
            if entry.value is not None:
                scope.defined[entry.name] = number(entry.value), 0, 1
        varying = [entry for entry in self.sections.parameters if entry.population]
        for j, entry in enumerate(varying, scope.states - len(varying)):
            typical = scope.symbol(entry.name, 0) or scope.new_parameter(entry.name)
            is_factor, effect = entry.population == "lognormal", variable(j)
            own = typical * apply("exp", effect) if is_factor else typical + effect
            scope.defined[entry.name] = own, 0, 1
        scope.undefined = {entry.name for entry in self.sections.define}
        for each in self.sections.define:
            if each.name in scope.names and each.name != scope.clock:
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
            # With no primes in its key, a state's own derivative is likelier to mean a wrong order.
            is_primed = left_side(key, self.scope.columns)[1] is not None
            self.scope.highest = {i: n for i, (_, n) in sides.items() if i != state or is_primed}
            if self.scope.open:
                known[rows[state]], searches = parse_known(text, self.scope, where)
            else:
                known[rows[state]], searches = parse(text, self.scope, where), False
            self._refuse(
                known[rows[state]], "c", where, "a column that is no input. Name it in inputs=[...]"
            )
            open_rows -= set() if searches else {rows[state]}
        self.scope.highest = {}
        written = {highest_symbol(state): known[rows[state]] for state in sides}
        self.texts = {
            rows[state]: self.knowledge.equations[j][1] for state, (j, _) in sides.items()
        }
        for state, side in zip(sides, solved(written, self.knowledge.source).values(), strict=True):
            if open_rows and side != known[rows[state]]:  # found terms add to the solved equations
                del self.texts[rows[state]]
            known[rows[state]] = side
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

    def _sensor(self, entry: SensorEntry, column: str) -> tuple[str, sympy.Expr]:
        where = f"{entry.where}: observe, {entry.name}"
        expression = parse(entry.text, self.scope, where)

        self._refuse(expression, "c", where, "a column that is no input. Name it in inputs=[...]")
        states = {variable(j) for j in range(self.scope.states * self.scope.order)}
        states |= set(map(delay_symbol, range(len(self.scope.delays or ()))))
        if not expression.free_symbols & states and not entry.size:
            names = self.columns.states
            near = (suggestion(name, names) for name in reversed(self.scope.parameters))
            hint = next(filter(None, near), f" The states are {listed(names)}.")
            raise InputError(f"{where} depends on no state.{hint}")
        return column, expression

    def _noise(self, entry: SensorEntry, column: str) -> StatedNoise:
        """A distribution that needs a size, and has none, gets a parameter for it."""
        size, where = None, f"{entry.where}: the noise of {entry.name}"
        if entry.size is not None:
            size = parse(entry.size.text, self.scope, where)
            if size.is_number and size <= 0:
                raise InputError(f"{where} must be positive.")
        elif entry.distribution in ("laplace", "negative_binomial"):
            word = "sd" if entry.distribution == "laplace" else "dispersion"
            size = self.scope.new_parameter(_unused(f"{entry.name}_{word}", {*self.scope.names}))
        return StatedNoise(column, size, entry.scale, entry.distribution)

    def _penalty(self, name: str, entry: Entry) -> tuple[str, sympy.Expr]:
        formula = parse(
            entry.text, Scope((), (), 1, [name]), f"{entry.where}: the penalty of {name}"
        )
        if formula.has(variable(0)):
            raise InputError(f"{entry.where}: the penalty of {name} may hold no time.")
        own = self.scope.symbol(name, 0) or self.scope.new_parameter(name)
        return name, formula.xreplace({parameter(0): own})

    def _derived(self, entry: Entry, blank: ModelSpec) -> tuple[str, sympy.Expr]:
        where, scope, count = (
            f"{entry.where}: report, {entry.name}",
            self.scope,
            len(self.scope.parameters),
        )
        expression = parse(entry.text, scope, where)
        if unknown := scope.parameters[count:]:
            hint = suggestion(unknown[0], scope.parameters[:count])
            raise InputError(f"{where}: the model has no parameter {quoted(unknown[0])}.{hint}")
        self._refuse(expression, "c", where, "a column that is no input. Name it in inputs=[...]")
        self._refuse(expression, "d", where, "a delayed variable")
        if expression.has(scope.time_symbol, *map(variable, range(blank.moving))):
            raise InputError(f"{where} may hold parameters and covariates, but no state or time.")
        return entry.name, expression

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

        known, structure = mapped(
            (draft.known, old), lambda each: substituted(each, changes) if changes else each
        )
        spec = replace(
            draft,
            inputs=(*draft.inputs, *[""] * len(delays)),
            known=known,
            parameters=tuple(scope.parameters),
            structure=replace(structure, delays=delays),
        )
        inputs = variable_spellings(spec, str)[spec.size : -1]
        return replace(spec, inputs=inputs)


def _unused(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_"
    return name
