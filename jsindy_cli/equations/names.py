"""The names of a library's variables, as one or another output spells them."""

from collections.abc import Callable, Mapping

import sympy

from jsindy_cli.equations.model import ModelSpec, variable_names
from jsindy_cli.equations.scope import time_name
from jsindy_cli.equations.source import by_symbol, expression_text

Writer = Callable[[sympy.Expr, Mapping[sympy.Symbol, str]], str]


def variable_spellings(
    spec: ModelSpec, spell: Callable[[str], str], write: Writer = expression_text
) -> tuple[str, ...]:
    """In the order of `library.variables`. `write` gives the text of a delay."""
    structure = spec.structure
    states = [spell(name) for name in spec.states]
    for place, (state, order) in enumerate(structure.derivatives, len(spec.declared)):
        states[place] = states[state] + "'" * order
    inputs = tuple(map(spell, spec.measured_inputs))
    names = variable_names(tuple(states), inputs, spec.order)[:-1]
    time = spell(time_name([*spec.states, *spec.inputs, *spec.parameters]))
    parameters = by_symbol((), [spell(name) for name in spec.parameters])
    delayed = []
    for delay in structure.delays:
        lag = write(delay.lag, parameters)
        lag = f"({lag})" if delay.lag.is_Add or lag.startswith("-") else lag
        delayed.append(f"{names[delay.variable]}({time} - {lag})")
    return (*names, *delayed, time)


def symbol_spellings(
    spec: ModelSpec, spell: Callable[[str], str], write: Writer = expression_text
) -> dict[sympy.Symbol, str]:
    """For every symbol that the library's expressions may hold."""
    constants = (*spec.parameters, *spec.structure.columns)
    return by_symbol(variable_spellings(spec, spell, write), [spell(name) for name in constants])
