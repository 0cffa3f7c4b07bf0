"""A model's sensors, initial values and events, as lines of text or of LaTeX."""

from collections.abc import Callable, Mapping
from functools import partial

import sympy

from jsindy_cli.equations.model import ModelSpec, columns_of, happens_by_row, parameter, variable
from jsindy_cli.equations.names import symbol_spellings
from jsindy_cli.equations.scope import spelled
from jsindy_cli.equations.source import expression_latex, expression_text, latex_name, latex_number
from jsindy_cli.equations.structure import Event, StatedNoise


def structure_text(spec: ModelSpec) -> list[str]:
    names, structure = symbol_spellings(spec, spelled), spec.as_written().structure
    write = partial(expression_text, names=names)
    lines = [f"{spelled(name)} = {write(sensor)}" for name, sensor in structure.sensors]
    lines += [
        f"noise of {spelled(noise.sensor)}: {_noise(noise, write)}" for noise in structure.noises
    ]
    initial = {j: f"{names[variable(j)]} = {write(value)}" for j, value in structure.initial}
    before = [initial.pop(j) for j in structure.steady if j in initial]
    before += [f"{names[symbol]} = {write(value)}" for symbol, value in structure.before]
    lines += [f"before the start: {', '.join(before)}"] * bool(before)
    if values := [*initial.values(), *(f"{names[variable(j)]} at rest" for j in structure.steady)]:
        when = "the start" if structure.start is None else f"{structure.start:.12g}"
        lines.append(f"at {when}: {', '.join(values)}")
    for event in structure.events:
        changes = [f"{names[variable(j)]} = {write(value)}" for j, value in event.replaced]
        changes += [f"{names[variable(j)]} += {write(value)}" for j, value in event.added]
        lines.append(f"{_timing(event, spec, write, str)}: {', '.join(changes)}")
    return lines


def structure_latex(spec: ModelSpec, names: Mapping[sympy.Symbol, str]) -> list[str]:
    """As `left &= right`, like the equations."""
    structure, write = spec.as_written().structure, partial(expression_latex, names=names)
    lines = [f"{latex_name(name)} &= {write(sensor)}" for name, sensor in structure.sensors]
    when = "t_0" if structure.start is None else latex_number(f"{structure.start:.12g}")
    lines += [
        f"{names[variable(j)]}({when}) &= {write(value)}"
        for j, value in structure.initial
        if j not in structure.steady
    ]
    lines += [rf"{{{names[variable(j)]}}}'({when}^-) &= 0" for j in structure.steady]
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
    text = "" if event.at is None else words("at ") + write(event.at)
    if event.when is not None:
        text = words("when ") + write(event.when)
    elif happens_by_row(event, spec):
        columns = (parameter(len(spec.parameters) + j) for j in columns_of(event, spec))
        text += words(f"{' for' if text else 'at'} each row with ") + words(" and ").join(
            map(write, columns)
        )
    if event.over is not None:
        text += words(", over ") + write(event.over)
    if event.every is not None:
        text += words(", every ") + write(event.every)
        text += "" if event.times is None else words(f", {event.times} times")
    return text


def _noise(noise: StatedNoise, write: Callable[[sympy.Expr], str]) -> str:
    parts = [noise.distribution.replace("_", " ")]
    parts += [f"on the {noise.scale} scale"] * (noise.scale != "linear")
    word = "dispersion" if noise.distribution == "negative_binomial" else "sd"
    return ", ".join(parts if noise.size is None else [*parts, f"{word} {write(noise.size)}"])
