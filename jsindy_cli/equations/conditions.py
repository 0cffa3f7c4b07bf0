"""Comparisons, `where`, `min` and `max`. Each is a `Where`, and a condition is worth 1 or 0."""

from collections.abc import Callable
from functools import reduce

import sympy

from jsindy_cli.equations.operations import Where, apply

_YES, _NO = sympy.S.One, sympy.S.Zero


def _greater(a: sympy.Expr, b: sympy.Expr) -> sympy.Expr:
    return apply("where", a - b, _YES, _NO)


def _unequal(a: sympy.Expr, b: sympy.Expr) -> sympy.Expr:
    return apply("where", apply("abs", a - b), _YES, _NO)


def chosen(condition: sympy.Expr, true: sympy.Expr, false: sympy.Expr) -> sympy.Expr:
    """Any value but zero counts as true."""
    if condition.is_Number:
        return true if condition else false
    if isinstance(condition, Where):
        test, *sides = condition.args
        return apply("where", test, *(chosen(side, true, false) for side in sides))
    return apply("where", apply("abs", condition), true, false)


def negated(condition: sympy.Expr) -> sympy.Expr:
    return chosen(condition, _NO, _YES)


def both(one: sympy.Expr, other: sympy.Expr) -> sympy.Expr:
    return chosen(one, chosen(other, _YES, _NO), _NO)


def either(one: sympy.Expr, other: sympy.Expr) -> sympy.Expr:
    return chosen(one, _YES, chosen(other, _YES, _NO))


def largest(*values: sympy.Expr) -> sympy.Expr:
    return reduce(lambda a, b: apply("where", a - b, a, b), values)


def smallest(*values: sympy.Expr) -> sympy.Expr:
    return reduce(lambda a, b: apply("where", a - b, b, a), values)


COMPARISONS: dict[str, Callable[[sympy.Expr, sympy.Expr], sympy.Expr]] = {
    ">": _greater,
    "<": lambda a, b: _greater(b, a),
    ">=": lambda a, b: negated(_greater(b, a)),
    "<=": lambda a, b: negated(_greater(a, b)),
    "!=": _unequal,
    "==": lambda a, b: negated(_unequal(a, b)),
}
# Each with how it is written, and its fewest and most arguments. Every further argument of `min`
# doubles the formula's size.
CHOICES: dict[str, tuple[Callable[..., sympy.Expr], str, int, int]] = {
    "min": (smallest, "min(a, b)", 2, 8),
    "max": (largest, "max(a, b)", 2, 8),
    "clip": (lambda x, low, high: smallest(largest(x, low), high), "clip(x, low, high)", 3, 3),
    "where": (chosen, "where(x > 0, a, b)", 3, 3),
}


def is_condition(expression: sympy.Expr) -> bool:
    sides = expression.args[1:] if isinstance(expression, Where) else ()
    return bool(sides) and all(side in (0, 1) or is_condition(side) for side in sides)


def margin(condition: sympy.Expr) -> sympy.Expr:
    """A continuous formula that is positive where the `condition` holds."""
    test, *sides = condition.args
    return largest(
        *(
            inside if side == 1 else smallest(inside, margin(side))
            for inside, side in zip((test, -test), sides, strict=True)
            if side != 0
        )
    )
