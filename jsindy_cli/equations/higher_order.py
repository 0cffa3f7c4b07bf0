"""The equation of higher order that a chain of hidden derivatives amounts to."""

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
    for head in (j for j in range(len(spec.declared)) if model.spec.declared[j] not in hidden):
        state, factor, name = head, 1.0, names[variable(head)]
        while len(rows[state]) == 1 and (link := rows[state][0]).term.expression.is_Symbol:
            if (
                following := index_of(link.term.expression)
            ) not in free or link.term.factors is None:
                break
            free.remove(following)
            state, factor, name = following, factor * link.value, name + "'"
            names[variable(state)] = name
            scales[variable(state)] = variable(state) / (1 if factor == 1 else factor)
        if state != head:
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
