"""A fitted model as SBML Level 3, set up for the first run of its data.

Each state is a species with a rate rule. SBML's time counts from the start of that run.
"""

import re
from typing import Any

import numpy as np
import sympy

from jsindy_cli.common.arrays import Floats
from jsindy_cli.common.text import tidy
from jsindy_cli.core.types.constants import first_columns
from jsindy_cli.core.types.events import EventTable
from jsindy_cli.core.types.inputs import Inputs
from jsindy_cli.equations.conditions import margin
from jsindy_cli.equations.model import parameter, variable
from jsindy_cli.equations.operations import Where, operation
from jsindy_cli.equations.sbml.document import libsbml
from jsindy_cli.equations.structure import Event
from jsindy_cli.store.fit_file import StoredFit
from jsindy_cli.store.python_source import Names, identifiers

_COMPARTMENT = "space_"  # no identifier of a name ends so


def sbml_text(stored: StoredFit) -> str:
    return _Export(stored).text()


class _Export:
    def __init__(self, stored: StoredFit) -> None:
        self.library, self.fit, self.rows = libsbml(), stored.fit, stored.observations
        self.spec, self.span = self.fit.model.spec, self.rows.spans[0].copy()
        spec, names = self.spec, Names(self.spec)
        self.start = np.hstack(
            [self.fit.trajectory(self.span[:1], k)[0] for k in range(spec.order)]
        )
        if spec.structure.constrains and self.fit.check is not None:
            restarts = self.fit.check.restarts
            self.span[0], self.start = restarts.first[0], restarts.state[0]
        own = [*names.variables[:-1], *names.constants[: len(spec.parameters)]]
        self.sensors = identifiers([*own, *dict(spec.structure.sensors)])[len(own) :]
        self.ids = {variable(j): name for j, name in enumerate(names.variables)}
        self.ids |= {parameter(j): name for j, name in enumerate(names.constants)}
        self.ids[spec.time] = f"(time + {_number(self.span[0])})" if self.span[0] else "time"
        self.document = self.library.SBMLDocument(3, 2)
        self.model, self.rules = self.document.createModel("jsindy"), list[tuple[Any, str]]()

    def text(self) -> str:
        spec, model, ids = self.spec, self.fit.model, self.ids
        space = self.model.createCompartment()
        (
            space.setId(_COMPARTMENT),
            space.setSize(1.0),
            space.setConstant(True),
            space.setSpatialDimensions(3),
        )
        for j, (name, value) in enumerate(zip(spec.parameters, model.parameters, strict=True)):
            self._parameter(ids[parameter(j)], name, value)
        for delayed, delay in zip(spec.delayed, spec.structure.delays, strict=True):
            ids[delayed] = f"delay({ids[variable(delay.variable)]}, {self._formula(delay.lag)})"
        self._inputs(self.rows.inputs)
        self._states()
        for identifier, (name, sensor) in zip(self.sensors, spec.structure.sensors, strict=True):
            self._parameter(identifier, name, self._formula(sensor))
        self._events()
        # Parsed last, so that an id such as `pi` is known to be the model's.
        for element, formula in self.rules:
            element.setMath(self.library.parseL3FormulaWithModel(formula, self.model))
        return str(self.library.writeSBMLToString(self.document))

    def _formula(self, node: sympy.Expr, numbers: dict[sympy.Symbol, float] | None = None) -> str:
        if node.is_Number or node in (numbers or {}):
            return _number(float(node) if node.is_Number else (numbers or {})[node])
        if node.is_Symbol:
            return self.ids[node]
        name, parts = operation(node), [self._formula(part, numbers) for part in node.args]
        if isinstance(node, Where):
            return f"piecewise({parts[1]}, {parts[0]} > 0, {parts[2]})"
        if name == "sign":
            return f"piecewise(1, {parts[0]} > 0, -1, {parts[0]} < 0, 0)"
        if joint := {"add": " + ", "mul": " * ", "pow": "^"}.get(name):
            return f"({joint.join(parts)})"
        name = re.sub("^a(?=sin|cos|tan)", "arc", "ln" if name == "log" else name)
        return f"{name}({parts[0]})"

    def _parameter(self, identifier: str, name: str, value: float | str) -> None:
        """A `value` that is text is the formula of its rule."""
        made = self.model.createParameter()
        (
            made.setId(identifier),
            made.setName(tidy(name)),
            made.setConstant(not isinstance(value, str)),
        )
        if isinstance(value, str):
            (rule := self.model.createAssignmentRule()).setVariable(identifier)
            self.rules.append((rule, value))
        else:
            made.setValue(float(value))

    def _inputs(self, inputs: Inputs | None) -> None:
        for column, name in enumerate(self.spec.measured_inputs):
            assert inputs is not None
            time, values = inputs.series(0, column)
            pieces = inputs.taylor(time, 0)[:, column]
            is_new = np.append(
                True,
                (np.diff(values) != 0) | pieces[1:, 1:].any(axis=1) | pieces[:-1, 1:].any(axis=1),
            )
            formula = _curve(time[is_new] - self.span[0], pieces[is_new])
            begins = _number(time[0] - self.span[0])
            formula = f"piecewise({_number(values[0])}, time < {begins}, {formula})"
            self._parameter(
                self.ids[variable(len(self.start) + column)],
                name,
                formula if np.ptp(values) else values[0],
            )

    def _states(self) -> None:
        spec, count, size = self.spec, len(self.spec.states), len(self.start)
        columns = self._columns(first_columns(self.rows.records, len(self.rows.runs))[:, 0])
        for j, value in enumerate(self.start):
            identifier = self.ids[variable(j)]
            if j in spec.per_run:
                self._parameter(identifier, spec.states[j], value)
                continue
            made = self.model.createSpecies()
            (
                made.setId(identifier),
                made.setName(tidy(spec.variables[j])),
                made.setCompartment(_COMPARTMENT),
            )
            made.setInitialConcentration(float(value)), made.setHasOnlySubstanceUnits(False)
            made.setBoundaryCondition(False), made.setConstant(False)
            (rule := self.model.createRateRule()).setVariable(identifier)
            if (row := j - size + count) < 0:
                self.rules.append((rule, self.ids[variable(j + count)]))
                continue
            found = self.fit.model.coefficients[row]
            terms = (
                f"{_number(found[f])} * {self._formula(spec.terms[f].expression)}"
                for f in np.flatnonzero(found)
            )
            self.rules.append((rule, " + ".join([self._formula(spec.known[row]), *terms])))
        for j, value in spec.structure.initial:
            if j not in spec.structure.steady:
                (made := self.model.createInitialAssignment()).setSymbol(self.ids[variable(j)])
                self.rules.append((made, self._formula(value, columns)))

    def _columns(self, values: Floats) -> dict[sympy.Symbol, float]:
        return {
            parameter(j): each for j, each in enumerate(values.tolist(), len(self.spec.parameters))
        }

    def _events(self) -> None:
        events, records = self.spec.structure.events, self.rows.records
        records = records and records.of_runs(np.zeros(1, int))
        jumps = EventTable(self.spec, records, self.span[None]).of_run(
            0, self.fit.model.parameters, self.start
        )
        for time, event, columns in zip(*jumps, strict=True):
            if time >= self.span[0]:
                self._event(events[event], f"time >= {_number(time - self.span[0])}", columns)
        first = first_columns(records, 1)[:, 0]
        for event in (event for event in events if event.when is not None):
            self._event(
                event, f"{self._formula(margin(event.when), self._columns(first))} > 0", first
            )

    def _event(self, event: Event, trigger: str, columns: Floats) -> None:
        """Those at one time happen in the order in which they are made."""
        made, numbers = self.model.createEvent(), self._columns(columns)
        made.setUseValuesFromTriggerTime(False)
        (
            (test := made.createTrigger()).setInitialValue(event.when is not None),
            test.setPersistent(True),
        )
        self.rules += [(test, trigger), (made.createPriority(), f"-{self.model.getNumEvents()}")]
        after = dict(event.replaced)
        after |= {j: after.get(j, variable(j)) + amount for j, amount in event.added}
        for j, value in after.items():
            (change := made.createEventAssignment()).setVariable(self.ids[variable(j)])
            self.rules.append((change, self._formula(value, numbers)))


def _number(value: float) -> str:
    return f"({float(value)!r})".replace("nan", "NaN").replace("inf", "INF")


def _curve(starts: Floats, pieces: Floats) -> str:
    """Polynomials in the time since each start, chosen by halves so that the formula is shallow."""
    if (middle := len(starts) // 2) == 0:
        since = f"(time - {_number(starts[0])})"
        powers = (f"{_number(c)} * {since}^{k}" for k, c in enumerate(pieces[0]) if k and c)
        return " + ".join([_number(pieces[0, 0]), *powers])
    early, late = _curve(starts[:middle], pieces[:middle]), _curve(starts[middle:], pieces[middle:])
    return f"piecewise({early}, time < {_number(starts[middle])}, {late})"
