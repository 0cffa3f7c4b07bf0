"""An SBML model as rates, starting values and events, with its rules written out."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import sympy

from jsindy_cli.common import limits
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import quoted
from jsindy_cli.equations.operations import UndefinedError, number, substituted
from jsindy_cli.equations.sbml.document import read_document
from jsindy_cli.equations.sbml.maths import TIME, Maths, bounded

Formulas = dict[str, sympy.Expr]  # by id


class SbmlEvent(NamedTuple):
    name: str
    trigger: sympy.Expr
    changes: Formulas
    fires_at_start: bool  # if its trigger holds then


class Resolver:
    """Writes out `formulas` that use each other. Any other id stands for what `other` gives."""

    def __init__(
        self,
        maths: Maths,
        formulas: Mapping[str, sympy.Expr],
        where: str,
        other: Callable[[str], sympy.Expr] | None = None,
        time: sympy.Expr = TIME,
    ) -> None:
        self.maths, self.formulas, self.where, self.time = maths, formulas, where, time
        self.other = other or maths.symbol
        self._found: dict[str, sympy.Expr | None] = {}

    def value(self, name: str) -> sympy.Expr:
        if name not in self.formulas:
            return self.other(name)
        if name not in self._found:
            self._found[name] = None
            limits.XML_DEPTH.check(
                list(self._found.values()).count(None), f"{self.where}, with its rules,"
            )
            self._found[name] = self(self.formulas[name])
        if (found := self._found[name]) is None:
            raise InputError(f"{self.where}: the value of {quoted(name)} depends on itself.")
        return found

    def __call__(self, expression: sympy.Expr) -> sympy.Expr:
        values = {
            self.maths.symbol(name): self.value(name) for name in self.maths.names_in(expression)
        }
        try:
            return substituted(
                bounded(expression.xreplace(values | {TIME: self.time}), self.where), {}
            )
        except UndefinedError as error:
            names = ", ".join(self.maths.names_in(expression))
            raise InputError(f"{self.where}: a formula of {names} {error}.") from None


class SbmlModel:
    """`values` has what every id starts as, in terms of the others. The ids that change have
    `rates`, and those that follow from others have `rules`. No formula holds one of those."""

    def __init__(self, path: Path) -> None:
        self.source, self._document = str(path), read_document(path)
        self._model = model = self._document.getModel()
        limits.SBML_ELEMENTS.check(model.getNumSpecies() + model.getNumReactions(), self.source)
        self.maths = Maths(model)
        self.compartments = [each.getId() for each in model.getListOfCompartments()]
        self.species = [each.getId() for each in model.getListOfSpecies()]
        # The species that stand for a concentration, each with its compartment.
        self._dissolved = {
            each.getId(): each.getCompartment()
            for each in model.getListOfSpecies()
            if not each.getHasOnlySubstanceUnits() and self._has_size(each.getCompartment())
        }
        self._refuse_unsupported()
        self.values, rules, self.rates = self._stated_values(), Formulas(), Formulas()
        for rule in model.getListOfRules():
            formula = self._formula(rule, f"the rule for {quoted(rule.getVariable())}")
            (self.rates if rule.isRate() else rules)[rule.getVariable()] = formula
        rules |= {each.getId(): self._kinetic_law(each) for each in model.getListOfReactions()}
        for each in model.getListOfInitialAssignments():
            self.values[each.getSymbol()] = self._formula(
                each, f"the start of {quoted(each.getSymbol())}"
            )
        self.resolve = Resolver(self.maths, rules, self.source)
        self.rules = {name: self.resolve.value(name) for name in rules}
        self.values = {n: self.resolve(v) for n, v in self.values.items() if n not in rules}
        self.events = [self._event(each, k) for k, each in enumerate(model.getListOfEvents(), 1)]
        self.rates = self._all_rates()

    def knows(self, name: str) -> bool:
        return name in self.values or self._model.getElementBySId(name) is not None

    def _formula(self, element: Any, what: str, local: Formulas | None = None) -> sympy.Expr:
        return self.maths.of_tree(element and element.getMath(), f"{self.source}: {what}", local)

    def _has_size(self, compartment: str) -> bool:
        if (found := self._model.getCompartment(compartment)) is None:
            raise InputError(f"{self.source}: there is no compartment {quoted(compartment)}.")
        return bool(found.getSpatialDimensionsAsDouble() != 0)

    def _refuse_unsupported(self) -> None:
        model = self._model
        events, reactions = model.getListOfEvents(), model.getListOfReactions()
        found = {
            "an algebraic rule": any(rule.isAlgebraic() for rule in model.getListOfRules()),
            "a constraint": model.getNumConstraints(),
            "a fast reaction": any(each.isSetFast() and each.getFast() for each in reactions),
            "an event with a delay": any(each.isSetDelay() for each in events),
            "an event with a priority": len(events) > 1 and any(e.isSetPriority() for e in events),
        }
        for what in (what for what, is_there in found.items() if is_there):
            raise InputError(f"{self.source} has {what}, which is not supported.")

    def _stated_values(self) -> Formulas:
        model = self._model
        stated = {
            each.getId(): each.getValue()
            for each in model.getListOfParameters()
            if each.isSetValue()
        }
        stated |= {
            each.getId(): each.getSize()
            for each in model.getListOfCompartments()
            if each.isSetSize()
        }
        for reaction in model.getListOfReactions():
            references = *reaction.getListOfReactants(), *reaction.getListOfProducts()
            stated |= {
                each.getId(): each.getStoichiometry() for each in references if each.isSetId()
            }
        found = {name: number(value) for name, value in stated.items() if math.isfinite(value)}
        for each in model.getListOfSpecies():
            name, size = each.getId(), self.maths.symbol(each.getCompartment())
            is_amount = name not in self._dissolved
            if each.isSetInitialAmount() and math.isfinite(each.getInitialAmount()):
                found[name] = number(each.getInitialAmount()) / (1 if is_amount else size)
            elif each.isSetInitialConcentration() and math.isfinite(each.getInitialConcentration()):
                found[name] = number(each.getInitialConcentration()) * (size if is_amount else 1)
        return found

    def _kinetic_law(self, reaction: Any) -> sympy.Expr:
        """Its own parameters get the reaction's id before theirs."""
        law, local = reaction.getKineticLaw(), {}
        for each in () if law is None else map(law.getParameter, range(law.getNumParameters())):
            name = f"{reaction.getId()}_{each.getId()}"
            while self.knows(name):
                name += "_"
            local[each.getId()] = self.maths.symbol(name)
            self.values |= {name: number(each.getValue())} if math.isfinite(each.getValue()) else {}
        return self._formula(law, f"the reaction {quoted(reaction.getId())}", local)

    def _event(self, event: Any, place: int) -> SbmlEvent:
        name, symbol = event.getId() or str(place), self.maths.symbol
        what, trigger = f"the event {quoted(name)}", event.getTrigger()
        changes = {
            each.getVariable(): self.resolve(self._formula(each, what))
            for each in event.getListOfEventAssignments()
        }
        # A compartment that changes keeps the amounts in it.
        for species, compartment in self._dissolved.items():
            if compartment in changes and species not in self.rules:
                before = changes.get(species, symbol(species))
                changes[species] = before * symbol(compartment) / changes[compartment]
        condition = self.resolve(self._formula(trigger, what))
        return SbmlEvent(name, condition, changes, not trigger.getInitialValue())

    def _all_rates(self) -> Formulas:
        """In the order of the species, and then whatever else changes."""
        model, symbol, flows = self._model, self.maths.symbol, Formulas()
        for reaction in model.getListOfReactions():
            sides = (-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())
            for sign, each in ((sign, each) for sign, side in sides for each in side):
                if (species := model.getSpecies(each.getSpecies())) is None:
                    raise InputError(
                        f"{self.source}: there is no species {quoted(each.getSpecies())}."
                    )
                if not (species.getBoundaryCondition() or species.getConstant()):
                    flow = sign * self._stoichiometry(each, species) * symbol(reaction.getId())
                    size = (
                        symbol(self._dissolved[name])
                        if (name := species.getId()) in self._dissolved
                        else 1
                    )
                    flows[name] = flows.get(name, 0) + flow / size
        rates = {name: self.resolve(rate) for name, rate in (flows | self.rates).items()}
        for event in self.events:
            rates |= {name: sympy.S.Zero for name in event.changes if name not in rates}
        changing = {symbol(name): rate for name, rate in rates.items()} | {TIME: sympy.S.One}
        for name, compartment in self._dissolved.items():
            size = self.resolve.value(compartment)
            growth = sympy.Add(
                *(size.diff(each) * rate for each, rate in changing.items() if size.has(each))
            )
            if growth != 0 and name not in (*self.rates, *self.rules):
                rates[name] = substituted(rates.get(name, 0) - symbol(name) * growth / size, {})
        limits.STATES.check(len(rates), self.source)
        return {name: rates[name] for name in (*self.species, *rates) if name in rates}

    def _stoichiometry(self, reference: Any, species: Any) -> sympy.Expr:
        factor = species.getConversionFactor() or self._model.getConversionFactor()
        if reference.isSetStoichiometryMath():
            found = self._formula(reference.getStoichiometryMath(), "a stoichiometry")
        elif reference.isSetId():
            found = self.maths.symbol(reference.getId())
        else:
            found = number(size if math.isfinite(size := reference.getStoichiometry()) else 1.0)
        return found * self.maths.symbol(factor) if factor else found
