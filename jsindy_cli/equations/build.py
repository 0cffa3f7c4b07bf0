"""Libraries to search and systems to simulate, from settings and text."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import sympy

from jsindy_cli.common import limits
from jsindy_cli.common.arrays import Floats
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import quoted, tidy
from jsindy_cli.equations.expansion import expand
from jsindy_cli.equations.families import FAMILIES
from jsindy_cli.equations.families.offer import Offer
from jsindy_cli.equations.known import Knowledge, equation_texts, left_side
from jsindy_cli.equations.model import (
    LibrarySettings,
    Model,
    ModelSpec,
    Term,
    Wording,
    parameter,
    variable,
    variable_names,
)
from jsindy_cli.equations.operations import number
from jsindy_cli.equations.parameters import with_parameters
from jsindy_cli.equations.search_rules import narrowed
from jsindy_cli.equations.sections import Sections
from jsindy_cli.equations.statement import Columns, Statement
from jsindy_cli.equations.yaml_file import finite_number

_NEEDLESS_QUOTES = re.compile(r"`([^\W\d]\w*)`|`[^`]*`")
_SEARCH_MARK = re.compile(r"[-+]?\s*(?:\.\.\.|\N{HORIZONTAL ELLIPSIS})(?=[^`]*(?:`[^`]*`[^`]*)*$)")


def build_spec(
    states: Sequence[str],
    inputs: Sequence[str],
    order: int,
    settings: LibrarySettings,
    knowledge: Knowledge | None = None,
    clock: str = "t",
    records: tuple[str, ...] = (),
    sensors: tuple[str, ...] = (),
) -> ModelSpec:
    """The candidates for each equation. `states` includes `knowledge.hidden_states(...)`.

    `clock` is the name of the data's time column, which equations may use for `t`. `records` are
    the columns that events use, and `sensors` has the column of each entry under `observe`.
    """
    states, inputs, knowledge = tuple(states), tuple(inputs), knowledge or Knowledge(())
    _check_names(states, inputs, order)
    columns = Columns(states, inputs, clock, records, sensors)
    statement = Statement(knowledge, columns, order, settings.delays)
    spec = with_parameters(statement.spec, knowledge)
    terms = _terms(Offer(spec, settings, clock)) if statement.open_rows else ()
    # A run's own parameter is a coefficient like any other.
    as_numbers = {variable(j): parameter(len(spec.parameters) + j) for j in spec.per_run}
    searched = [
        _not_held(terms, known.xreplace(as_numbers))
        if row in statement.open_rows
        else (False,) * len(terms)
        for row, known in enumerate(spec.known)
    ]
    wording = _wording(spec, knowledge, statement)
    spec = replace(spec, terms=terms, searched=tuple(searched), wording=wording)
    return narrowed(spec, knowledge.sections.search, statement.open_rows, clock)


def _wording(spec: ModelSpec, knowledge: Knowledge, statement: Statement) -> Wording:
    known, equations = spec.as_written().known, []
    for row, text in statement.texts.items():
        text = _SEARCH_MARK.sub("", tidy(text)).strip().removeprefix("+").strip()
        text = _NEEDLESS_QUOTES.sub(lambda found: found[1] or found[0], text)
        state = next(state for state, own in spec.rows.items() if own == row)
        equations += [(state, text, known[row])] * (known[row] != 0)
    definitions = ((entry.name, tidy(entry.text)) for entry in knowledge.sections.define)
    return Wording(tuple(equations), tuple(definitions))


def system_model(
    equations: Mapping[str, str],
    params: Mapping[str, float],
    order: int,
    inputs: Sequence[str] = (),
    source: str = "system",
    sections: Sections | None = None,
) -> Model:
    """A fully known system. `source` opens any message about it."""
    knowledge = Knowledge(equation_texts(equations, source), (), source, sections or Sections())
    states = tuple(left_side(key)[0] for key, _ in knowledge.equations)
    names = tuple(map(str, params))
    _check_names(states, tuple(inputs), order, names)
    values = [finite_number(v, f"{source}: params.{name}") for name, v in params.items()]
    sensors = tuple(entry.name for entry in knowledge.sections.observe)
    columns = Columns(states, tuple(inputs), sensors=sensors)
    spec = Statement(knowledge, columns, order, parameters=names).spec
    spec = replace(spec, parameters=names)
    return Model(spec, np.zeros((len(spec.states), 0)), np.array(values, dtype=float))


def coefficients_in(model: Model, spec: ModelSpec) -> Floats | None:
    """The whole of `model` as (states, terms) of `spec`, or None if those cannot express it.

    States are paired by name where both have the same names, and otherwise by position.
    """
    expressions = _in_variables_of(model, spec)
    if expressions is None:
        return None
    sides = [expand(expression) for expression in expressions]
    terms = [_expanded(term) for term in spec.terms]
    single = {next(iter(t)): f for f, t in reversed(list(enumerate(terms))) if len(t) == 1}
    if not all(key in single for side in sides for key in side):
        return _by_projection(sides, terms)
    coefficients = np.zeros((len(sides), len(terms)))
    for row, side in zip(coefficients, sides, strict=True):
        for key, value in side.items():
            row[single[key]] = float(value) / float(terms[single[key]][key])
    return coefficients


def _check_names(
    states: tuple[str, ...], inputs: tuple[str, ...], order: int, parameters: tuple[str, ...] = ()
) -> None:
    if order < 1:
        raise InputError(f"order must be 1 or more, not {order}.")
    if not states:
        raise InputError("A model needs at least one state.")
    limits.ORDER.check(order, "order")
    limits.STATES.check(len(states), "The model", "Choose columns with states=[...].")
    limits.INPUTS.check(len(inputs), "The model")
    limits.PARAMETERS.check(len(parameters), "The model")
    names = Counter(map(tidy, (*variable_names(states, inputs, order)[:-1], *parameters)))
    name, count = names.most_common(1)[0]
    if count > 1:
        raise InputError(
            f"{quoted(name)} names two things among the states, their derivatives, the inputs and "
            "the parameters. Rename one, or leave it out."
        )


def _terms(offer: Offer) -> tuple[Term, ...]:
    found: dict[sympy.Expr, Term] = {}
    for family in FAMILIES:
        for term in family(offer):
            found.setdefault(term.expression, term)
    return tuple(found.values())


def _expanded(term: Term) -> dict[sympy.Expr, sympy.Expr]:
    return expand(term.expression) if term.factors is None else {term.expression: sympy.S.One}


def _not_held(terms: tuple[Term, ...], known: sympy.Expr) -> tuple[bool, ...]:
    if known == 0:
        return (True,) * len(terms)
    # A heaviside is written with a sign and a constant, but holds no term that is always there.
    signs = known.atoms(sympy.sign)
    sides = [expand(known.xreplace(dict.fromkeys(signs, side))) for side in map(number, (-1, 1))]
    held = {t for t in expand(known) if t.has(*signs) or all(t in side for side in sides)}
    return tuple(not _expanded(term).keys() <= held for term in terms)


def _in_variables_of(model: Model, spec: ModelSpec) -> list[sympy.Expr] | None:
    own = model.spec
    if (len(own.states), own.order) != (len(spec.states), spec.order):
        return None
    by_name = set(own.states) == set(spec.states)
    states = own.states if by_name else spec.states
    if not set(own.inputs) <= set(spec.inputs):
        return None
    places = [spec.variables.index(n) for n in variable_names(states, own.inputs, own.order)[:-1]]
    places.append(len(spec.variables) - 1)
    moves = {variable(j): variable(k) for j, k in enumerate(places) if j != k}
    # `number` keeps whole values whole, so that x^n with n = 2 is the monomial x^2.
    moves |= {parameter(j): number(value) for j, value in enumerate(model.parameters)}
    sides = [
        sympy.Add(known, *(number(row[f]) * own.terms[f].expression for f in np.flatnonzero(row)))
        for known, row in zip(own.known, model.coefficients, strict=True)
    ]
    return [sides[states.index(name)].xreplace(moves) for name in spec.states]


def _by_projection(
    sides: list[dict[sympy.Expr, sympy.Expr]], terms: list[dict[sympy.Expr, sympy.Expr]]
) -> Floats | None:
    """For typed terms that are sums, such as x*(1 - x), which no look-up finds."""
    keys = list(dict.fromkeys(key for term in terms for key in term))
    if not keys or not all(side.keys() <= set(keys) for side in sides):
        return None
    basis = np.array([[float(term.get(key, 0)) for term in terms] for key in keys])
    target = np.array([[float(side.get(key, 0)) for side in sides] for key in keys])
    solution = np.linalg.lstsq(basis, target)[0]
    tolerance = 1e-12 * np.abs(target).max(axis=0)
    if (np.abs(basis @ solution - target) > tolerance).any():
        return None
    return np.where(np.abs(solution) > tolerance, solution, 0.0).T
