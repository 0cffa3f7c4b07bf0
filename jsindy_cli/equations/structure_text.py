"""A model's sensors, initial values and events, as lines of text or of LaTeX."""

from collections.abc import Callable, Mapping
from functools import partial

import sympy

from jsindy_cli.equations.model import ModelSpec, columns_of, parameter, variable
from jsindy_cli.equations.names import symbol_spellings
from jsindy_cli.equations.scope import spelled
from jsindy_cli.equations.source import expression_latex, expression_text, latex_name, latex_number
from jsindy_cli.equations.structure import Event


def structure_text(spec: ModelSpec) -> list[str]:
    names, structure = symbol_spellings(spec, spelled), spec.structure
    write = partial(expression_text, names=names)
    lines = [f"{spelled(name)} = {write(sensor)}" for name, sensor in structure.sensors]
    if structure.initial:
        when = "the start" if structure.start is None else f"{structure.start:.12g}"
        values = (f"{names[variable(j)]} = {write(value)}" for j, value in structure.initial)
        lines.append(f"at {when}: {', '.join(values)}")
    for event in structure.events:
        changes = [f"{names[variable(j)]} = {write(value)}" for j, value in event.replaced]
        changes += [f"{names[variable(j)]} += {write(value)}" for j, value in event.added]
        lines.append(f"{_timing(event, spec, write, str)}: {', '.join(changes)}")
    return lines


def structure_latex(spec: ModelSpec, names: Mapping[sympy.Symbol, str]) -> list[str]:
    """As `left &= right`, like the equations."""
    structure, write = spec.structure, partial(expression_latex, names=names)
    lines = [f"{latex_name(name)} &= {write(sensor)}" for name, sensor in structure.sensors]
    when = "t_0" if structure.start is None else latex_number(f"{structure.start:.12g}")
    lines += [f"{names[variable(j)]}({when}) &= {write(value)}" for j, value in structure.initial]
    for event in structure.events:
        timing = _timing(event, spec, write, lambda words: rf"\text{{{words}}}")
        added = [(j, variable(j) + value) for j, value in event.added]
        for j, value in (*event.replaced, *added):
            lines.append(rf"{names[variable(j)]} &\leftarrow {write(value)} \quad {timing}")
    return lines


def _timing(
    event: Event,
    spec: ModelSpec,
    write: Callable[[sympy.Expr], str],
    words: Callable[[str], str],
) -> str:
    if event.at is None:
        columns = (parameter(len(spec.parameters) + j) for j in columns_of(event, spec))
        return words("at each row with ") + words(" and ").join(map(write, columns))
    text = words("at ") + write(event.at)
    if event.every is not None:
        text += words(", every ") + write(event.every)
        text += "" if event.times is None else words(f", {event.times} times")
    return text
