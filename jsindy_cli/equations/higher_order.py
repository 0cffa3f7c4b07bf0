"""The equation of higher order that a chain of hidden derivatives amounts to."""

import math
from collections.abc import Collection

import sympy

from jsindy_cli.equations.expansion import index_of
from jsindy_cli.equations.model import Model, variable
from jsindy_cli.equations.names import symbol_spellings
from jsindy_cli.equations.printing import (
    Summand,
    format_number,
    signed_sum,
    summands,
    without_units,
)
from jsindy_cli.equations.scope import spelled
from jsindy_cli.equations.source import expression_text


def higher_order_text(model: Model, hidden: Collection[str]) -> list[str]:
    """Such as `x'' = -4 x - 0.2 x'`, for x' = h1 and h1' = -4 x - 0.2 h1."""
    spec = without_units(model.spec)
    if max(spec.orders) > 1 or not hidden:
        return []
    rows, names = summands(model), symbol_spellings(spec, spelled)
    free = {j for j, name in enumerate(model.spec.declared) if name in hidden}
    scales: dict[sympy.Symbol, sympy.Expr] = {}
    ends = []
    for head in sorted(range(len(spec.declared)), key=lambda j: j in free):
        if variable(head) in scales:
            continue
        state, factor, name = head, 1.0, names[variable(head)]
        while len(rows[state]) == 1 and len((link := rows[state][0]).term.factors or ()) == 1:
            following = index_of(link.term.expression)
            # Between two hidden states, any other factor is a rate that means something.
            is_rate = head in free and not math.isclose(abs(link.value), 1)
            if following not in free or following == head or is_rate:
                break
            free.remove(following)
            state, factor, name = following, factor * link.value, name + "'"
            names[variable(state)] = name
            scales[variable(state)] = variable(state) / (1 if factor == 1 else factor)
        if state != head:
            free.discard(head)
            ends.append((name + "'", factor, rows[state]))
    return [f"{left} = {_side(row, factor, scales, names)}" for left, factor, row in ends]


def _side(
    row: list[Summand],
    factor: float,
    scales: dict[sympy.Symbol, sympy.Expr],
    names: dict[sympy.Symbol, str],
) -> str:
    scaled, pieces = [], []
    for summand in row:
        number, term = summand.term.expression.xreplace(scales).as_coeff_Mul()
        value, body = factor * summand.value * float(number), expression_text(term.evalf(4), names)
        body = expression_text(term, names) if summand.term.factors is not None else body
        body = f"({body})" if term.is_Add else body
        scaled.append(Summand(summand.term, value, None))
        amount = format_number(abs(value))
        pieces.append(amount if term == 1 else body if amount == "1" else f"{amount} {body}")
    return signed_sum(scaled, pieces)
