"""Pieces of Python source. A user's name becomes a string, or its ASCII letters and digits."""

import keyword
import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import sympy

from jsindy_cli.equations.model import Model, ModelSpec
from jsindy_cli.equations.source import numpy_source

_RESERVED = (
    "np",
    "t",
    "state",
    "rates",
    "inputs",
    "parameters",
    "callable",
    "float",
    "past",
    "table",
    "row",
    "found",
    "until",
    "time",
    "range",
    "int",
    "repeat",
    "before",
    "lambda",
    "len",
    "max",
    "rhs",
    "solve",
)
_TERMS_A_STATEMENT = 200  # Python's compiler recurses over a sum


def rate_summands(
    model: Model, state: int, variables: list[str], parameters: list[str]
) -> list[str]:
    """Each with its sign."""
    known, row = model.spec.known[state], model.coefficients[state]
    parts = [] if known == 0 else [numpy_source(known, variables, parameters)]
    for index in np.flatnonzero(row):
        term = model.spec.terms[index]
        source = numpy_source(term.expression, variables, parameters)
        factor = f"*({source})" if term.factors is None else f"*{source}" if term.factors else ""
        parts.append(float_source(row[index]) + factor)
    return [f"- {part[1:]}" if part.startswith("-") else f"+ {part}" for part in parts]


def statements(target: str, summands: list[str]) -> list[str]:
    lines = [] if summands else [f"{target} = 0.0"]
    for start in range(0, len(summands), _TERMS_A_STATEMENT):
        first, *rest = summands[start : start + _TERMS_A_STATEMENT]
        parts = [first[2:] if first[0] == "+" else f"-{first[2:]}", *rest]
        head = f"{target} {'+=' if start else '='} "
        line = head + " ".join(parts)
        lines += [line] if len(line) <= 96 else [f"{head}(", *(f"    {p}" for p in parts), ")"]
    return lines


def identifiers(names: Iterable[str]) -> list[str]:
    taken = dict.fromkeys([*_RESERVED, *keyword.kwlist])
    result = []
    for name in names:
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        stem = "_".join(re.findall("[A-Za-z0-9]+", plain))[:40]
        identifier = stem = stem if stem[:1].isalpha() else f"x{stem}"
        copy = 1
        while identifier in taken:
            copy += 1
            identifier = f"{stem}_{copy}"
        taken[identifier] = None
        result.append(identifier)
    return result


def targets(names: list[str]) -> str:
    return ", ".join(names) if len(names) > 1 else f"({names[0]},)"


def names_source(names: Iterable[str]) -> str:
    return repr(tuple(map(str, names)))


def float_source(value: float) -> str:
    return repr(float(value)).replace("nan", "np.nan").replace("inf", "np.inf")


class Names:
    """The identifier of each symbol of a library, and the lines that give those their values."""

    def __init__(self, spec: ModelSpec) -> None:
        self.spec, self.size = spec, spec.size
        states = [
            ("", "d", f"d{k}")[min(k, 2)] + name for k in range(spec.order) for name in spec.states
        ]
        for place, (state, k) in enumerate(spec.structure.derivatives, len(spec.declared)):
            states[place] = ("d" if k == 1 else f"d{k}") + spec.states[state]
        names = identifiers([*states, *spec.inputs, *spec.parameters, *spec.structure.columns])
        count = self.size + len(spec.inputs)
        self.variables, self.constants = [*names[:count], "t"], names[count:]

    def source(self, expression: sympy.Expr) -> str:
        return numpy_source(expression, self.variables, self.constants)

    def state_lines(self) -> list[str]:
        return [f"{targets(self.variables[: self.size])} = state"]

    def input_lines(self) -> list[str]:
        names = self.variables[self.size : self.size + len(self.spec.measured_inputs)]
        given = "np.atleast_1d(inputs(t) if callable(inputs) else inputs).astype(float)"
        return [f"{targets(names)} = {given}"] if names else []

    def parameter_lines(self) -> list[str]:
        pairs = zip(self.constants, self.spec.parameters, strict=False)
        return [f"{identifier} = parameters[{name!r}]" for identifier, name in pairs]

    def delay_lines(self) -> list[str]:
        lines, first = [], self.size + len(self.spec.measured_inputs)
        for name, delay in zip(self.variables[first:], self.spec.structure.delays, strict=False):
            function, place = (
                ("past", delay.variable)
                if delay.variable < self.size
                else ("inputs", delay.variable - self.size)
            )
            lines.append(
                f"{name} = np.atleast_1d({function}(t - ({self.source(delay.lag)})))[{place}]"
            )
        return lines


def indented(lines: Iterable[str]) -> str:
    return "\n".join(f"    {line}" for line in lines)
