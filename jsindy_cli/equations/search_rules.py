"""The `search` section of a known file: what the search may put into each equation."""

from collections.abc import Sequence
from dataclasses import replace

import sympy

from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import listed, quoted, suggestion, tidy
from jsindy_cli.equations.known import left_side
from jsindy_cli.equations.model import ModelSpec
from jsindy_cli.equations.parser import parse
from jsindy_cli.equations.scope import Scope, find_name
from jsindy_cli.equations.sections import Entry, SearchEntry


def narrowed(
    spec: ModelSpec, rules: Sequence[SearchEntry], open_rows: set[int], clock: str
) -> ModelSpec:
    if not rules:
        return spec
    names = [tidy(name) for name in spec.declared]
    scope, searched = (
        Scope(spec.states, spec.inputs, spec.order, clock=clock),
        spec.candidates,
    )
    for rule in rules:
        state = find_name(left_side(rule.name, names)[0], names)
        if state is None:
            hint = suggestion(rule.name, names) or f" The states are {listed(names)}."
            raise InputError(f"{rule.where}: search: {quoted(rule.name)} is no state.{hint}")
        row = spec.rows[spec.declared[state]]
        if row not in open_rows:
            raise InputError(
                f'{rule.where}: the equation of {rule.name} is not searched. Add "+ ..." to it.'
            )
        if rule.variables is not None:
            allowed = {_variable(entry, scope) for entry in rule.variables}
            searched[row] &= [term.expression.free_symbols <= allowed for term in spec.terms]
        for entry in rule.without:
            unwanted = parse(entry.text, scope, f"{entry.where}: without")
            searched[row] &= [term.expression != unwanted for term in spec.terms]
    return replace(spec, searched=tuple(map(tuple, searched.tolist())))


def _variable(entry: Entry, scope: Scope) -> sympy.Symbol:
    symbol = parse(entry.text, scope, f"{entry.where}: variables")
    if not symbol.is_Symbol:
        raise InputError(f"{entry.where}: variables takes names, and {quoted(entry.text)} is none.")
    return symbol
