"""What a set of equations may contain, and one such set with its numbers filled in.

Expressions never hold a user's names. Variable `j` is the symbol `z{j}` and parameter `j` is
`p{j}`. The variables are the states, then their first derivatives, and so on below the order,
then the inputs, then time.
"""

from dataclasses import dataclass, field, replace
from functools import cache
from itertools import combinations_with_replacement
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import sympy

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.equations.operations import substituted
from jsindy_cli.equations.structure import Event, Structure, mapped

FormFamily: TypeAlias = Literal[
    "saturation",
    "hill",
    "power",
    "exponential",
    "logarithm",
    "sigmoid",
    "trigonometric",
    "friction",
    "forcing",
]


@cache
def variable(index: int) -> sympy.Symbol:
    return sympy.Symbol(f"z{index}", real=True)


@cache
def parameter(index: int) -> sympy.Symbol:
    return sympy.Symbol(f"p{index}", real=True)


def variable_names(states: tuple[str, ...], inputs: tuple[str, ...], order: int) -> tuple[str, ...]:
    return (*(name + "'" * k for k in range(order) for name in states), *inputs, "t")


@dataclass(frozen=True)
class LibrarySettings:
    degree: int | Literal["auto"] = "auto"
    interactions: bool = True
    derivatives: bool = True
    extra: tuple[str, ...] = ()
    delays: tuple[float, ...] | Literal["auto"] = ()
    forms: tuple[FormFamily, ...] | Literal["auto", "none"] = "none"


@dataclass(frozen=True)
class Term:
    """One candidate function. A monomial lists its `factors`: variable indices, with repeats.

    One that the search for laws has added has a `cost`, in nats, which files do not hold.
    """

    name: str
    expression: sympy.Expr
    factors: tuple[int, ...] | None = None
    cost: float | None = field(default=None, compare=False)

    @property
    def degree(self) -> int:
        """A term that the user typed counts as linear: asking for it makes it plausible."""
        return 1 if self.factors is None else len(self.factors)


def monomial(factors: tuple[int, ...], names: tuple[str, ...]) -> Term:
    factors = tuple(sorted(factors))
    powers = {index: factors.count(index) for index in factors}
    name = "*".join(
        names[i] if power == 1 else f"{names[i]}^{power}" for i, power in powers.items()
    )
    return Term(name or "1", sympy.Mul(*(variable(i) for i in factors)), factors)


def monomials(
    indices: tuple[int, ...], names: tuple[str, ...], degree: int, interactions: bool = True
) -> tuple[Term, ...]:
    """All monomials in the variables at `indices`, by rising degree."""
    if interactions:
        products = [f for k in range(degree + 1) for f in combinations_with_replacement(indices, k)]
    else:
        products = [(), *((i,) * k for k in range(1, degree + 1) for i in indices)]
    return tuple(monomial(factors, names) for factors in products)


class Wording(NamedTuple):
    """A known file's own text, which is only ever printed."""

    # For each state: the known part of its equation, as text and as it was understood.
    equations: tuple[tuple[str, str, sympy.Expr], ...] = ()
    definitions: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True)
class ModelSpec:
    """The `order`-th derivative of state i is `known[i]` plus a sum over terms `searched[i]`.

    A system to simulate has no terms. `guess` holds starting values for parameters
    and for the first value of hidden states, by name.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    order: int
    terms: tuple[Term, ...]
    searched: tuple[tuple[bool, ...], ...]
    known: tuple[sympy.Expr, ...]
    parameters: tuple[str, ...] = ()
    guess: tuple[tuple[str, float], ...] = ()
    structure: Structure = field(default_factory=Structure)
    wording: Wording = field(default=Wording(), compare=False)

    @property
    def variables(self) -> tuple[str, ...]:
        return variable_names(self.states, self.inputs, self.order)

    @property
    def candidates(self) -> Mask:
        """`searched` as an array of shape (states, terms)."""
        return np.array(self.searched, dtype=bool).reshape(len(self.states), len(self.terms))

    @property
    def size(self) -> int:
        """Of the state, with its derivatives below the order."""
        return len(self.states) * self.order

    @property
    def has_known(self) -> bool:
        return any(known != 0 for known in self.known)

    @property
    def declared(self) -> tuple[str, ...]:
        """The states that the user named, which come first."""
        return self.states[: len(self.structure.orders) or None]

    @property
    def rows(self) -> dict[str, int]:
        """For each declared state, the row that holds the equation of its highest derivative."""
        count = len(self.declared)
        rows = dict(enumerate(range(count)))
        rows |= {i: count + k for k, (i, _) in enumerate(self.structure.derivatives)}
        return {self.states[i]: row for i, row in rows.items()}

    @property
    def orders(self) -> tuple[int, ...]:
        """Of each declared state's equation."""
        return self.structure.orders or (self.order,) * len(self.states)

    @property
    def per_run(self) -> range:
        """The states that are parameters with a value for each run."""
        return range(len(self.states) - self.structure.per_run, len(self.states))

    @property
    def effects(self) -> range:
        """Those of them that are random effects."""
        return range(len(self.states) - len(self.structure.population), len(self.states))

    @property
    def coupled(self) -> Mask:
        """(effects, effects): the entries of their covariance that are estimated."""
        names = [name for name, _ in self.structure.population]
        found = np.eye(len(names), dtype=bool)
        for group in self.structure.correlated:
            found |= np.outer(*[np.isin(names, group)] * 2)
        return found

    @property
    def inflows(self) -> range:
        """The states that are rates at which events add to others."""
        return range(self.per_run.start - self.structure.inflows, self.per_run.start)

    @property
    def moving(self) -> int:
        """How many entries of the state are the declared states and their derivatives."""
        return self.inflows.start * self.order

    @property
    def time(self) -> sympy.Symbol:
        return variable(len(self.variables) - 1)

    @property
    def delayed(self) -> list[sympy.Symbol]:
        end = len(self.variables) - 1
        return [variable(j) for j in range(end - len(self.structure.delays), end)]

    @property
    def senses_the_past(self) -> bool:
        """Whether a sensor, or its noise, holds a delayed variable."""
        formulas = sympy.Tuple(*dict(self.structure.sensors).values(), *self.structure.sizes)
        return bool(self.structure.delays and formulas.has(*self.delayed))

    @property
    def delayed_terms(self) -> Mask:
        return self._terms_with(set(self.delayed))

    @property
    def offered_delays(self) -> Mask:
        """The terms with a delayed variable that nothing but the library holds."""
        stated = sympy.Tuple(*self.known, *dict(self.structure.sensors).values())
        return self._terms_with(set(self.delayed) - stated.free_symbols)

    def _terms_with(self, symbols: set[sympy.Symbol]) -> Mask:
        return np.array([bool(symbols) and t.expression.has(*symbols) for t in self.terms], bool)

    @property
    def symbols_in_solutions(self) -> set[sympy.Symbol]:
        typed = (term.expression for term in self.terms if term.factors is None)
        return set(sympy.Tuple(*self.known, *typed, *self.structure.in_solutions).free_symbols)

    def still_worded(self) -> list[tuple[str, str, sympy.Expr]]:
        """Those of the `wording`'s equations that are still the model's known parts."""
        known, rows = self.as_written().known, self.rows
        return [e for e in self.wording.equations if e[0] in rows and known[rows[e[0]]] == e[2]]

    def as_written(self) -> "ModelSpec":
        """For display: without the inflows and the random effects, and with events as stated."""
        structure, added = self.structure, (*self.inflows, *self.effects)
        if not added:
            return self
        zeros = dict.fromkeys(map(variable, added), sympy.S.Zero)
        structure = replace(
            structure,
            initial=tuple(each for each in structure.initial if each[0] not in added),
            events=tuple(each.stated or each for each in structure.events if not each.closes),
        )
        known, structure = mapped((self.known, structure), lambda each: substituted(each, zeros))
        return replace(self, known=known, structure=structure)

    @property
    def measured_inputs(self) -> tuple[str, ...]:
        """The inputs that are no delayed variables."""
        return self.inputs[: len(self.inputs) - len(self.structure.delays)]

    @property
    def outputs(self) -> tuple[str, ...]:
        """What a simulation reports: the declared states, and then the sensors."""
        sensors = (
            name + " (measured)" * (name in self.states) for name, _ in self.structure.sensors
        )
        return (*self.declared, *sensors)

    def searching(self, candidates: Mask) -> "ModelSpec":
        """With the same terms, and other `candidates`."""
        return replace(self, searched=tuple(map(tuple, candidates.tolist())))

    def up_to(self, degree: int) -> "ModelSpec":
        """Only the candidates of at most `degree` are searched."""
        is_low = np.array([term.degree <= degree for term in self.terms], dtype=bool)
        return self.searching(self.candidates & is_low)


@dataclass(frozen=True, eq=False)
class Model:
    """A spec with numbers: `coefficients` (states, terms), zero where a term is left out."""

    spec: ModelSpec
    coefficients: Floats
    parameters: Floats

    @classmethod
    def of(cls, spec: ModelSpec, numbers: Floats) -> "Model":
        named, shape = len(spec.parameters), (len(spec.states), len(spec.terms))
        return cls(spec, numbers[named:].reshape(shape), numbers[:named])

    @property
    def numbers(self) -> Floats:
        """As the solvers hold them: the parameters, and then the coefficients row by row."""
        return np.append(self.parameters, self.coefficients)

    @property
    def free(self) -> Mask:
        """The `numbers` that are in use."""
        return np.append(np.ones(len(self.parameters), bool), self.coefficients != 0)

    def expressions(self) -> tuple[sympy.Expr, ...]:
        """Each right-hand side, in the anonymous variables, with every number filled in."""
        values = {parameter(j): sympy.Float(v, 17) for j, v in enumerate(self.parameters)}
        terms = self.spec.terms
        return tuple(
            known.xreplace(values)
            + sympy.Add(
                *(
                    sympy.Float(row[f], 17) * terms[f].expression.xreplace(values)
                    for f in np.flatnonzero(row)
                )
            )
            for known, row in zip(self.spec.known, self.coefficients, strict=True)
        )


def columns_of(event: Event, spec: ModelSpec) -> list[int]:
    """The places, among the structure's columns, of those that an event needs to happen."""
    return columns_in(spec, *(event.stated or event).expressions)


def columns_in(spec: ModelSpec, *expressions: sympy.Expr) -> list[int]:
    symbols, first = sympy.Tuple(*expressions).free_symbols, len(spec.parameters)
    return [j for j in range(len(spec.structure.columns)) if parameter(first + j) in symbols]


def happens_by_row(event: Event, spec: ModelSpec) -> bool:
    return event.when is None and (event.at is None or event.at.has(spec.time))
