"""Expressions multiplied out into terms, with a bound on the work."""

import math
from collections import defaultdict

import sympy

# An expression that would have more summands than this keeps its brackets.
_MOST_SUMMANDS = 2_000


def index_of(symbol: sympy.Symbol) -> int:
    return int(symbol.name[1:])


def is_variable(symbol: sympy.Symbol) -> bool:
    return bool(symbol.name.startswith("z"))


def expand(expression: sympy.Expr) -> dict[sympy.Expr, sympy.Expr]:
    """Each term's coefficient, which holds numbers and parameters alone.

    Only products and whole powers are multiplied out: functions and denominators stay as written.
    """
    small = _size(expression) <= _MOST_SUMMANDS
    coefficients = defaultdict(list)
    for summand in sympy.Add.make_args(_multiplied(expression) if small else expression):
        factors = sympy.Mul.make_args(summand)
        varying = [f for f in factors if any(map(is_variable, f.free_symbols))]
        constant = [f for f in factors if f not in varying]
        coefficients[sympy.Mul(*varying)].append(sympy.Mul(*constant))
    sums = {term: sympy.Add(*parts) for term, parts in coefficients.items()}
    return {term: total for term, total in sums.items() if total != 0}


def factors_of(term: sympy.Expr) -> tuple[int, ...] | None:
    """A monomial's variables, with repeats, or None for any other term."""
    factors: list[int] = []
    for factor in sympy.Mul.make_args(term) if term != 1 else ():
        base, power = factor.as_base_exp()
        if not (base.is_Symbol and is_variable(base) and power.is_Integer and 0 < power <= 100):
            return None
        factors += [index_of(base)] * int(power)
    return tuple(sorted(factors))


def _is_power_of_sum(expression: sympy.Expr) -> bool:
    if not expression.is_Pow:
        return False
    return bool(expression.base.is_Add and expression.exp.is_Integer and expression.exp > 0)


def _size(expression: sympy.Expr) -> int:
    """A bound on the products that multiplying out takes, cut off once it is past the most."""
    if expression.is_Add:
        size = sum(map(_size, expression.args))
    elif expression.is_Mul:
        size = math.prod(map(_size, expression.args))
    elif _is_power_of_sum(expression):
        base = _size(expression.base)
        size = base * math.comb(base + int(expression.exp) - 1, base)
    else:
        size = 1
    return min(size, _MOST_SUMMANDS + 1)


def _multiplied(expression: sympy.Expr) -> sympy.Expr:
    if expression.is_Add:
        return sympy.Add(*map(_multiplied, expression.args))
    if expression.is_Mul:
        factors = [_multiplied(factor) for factor in expression.args]
    elif _is_power_of_sum(expression):
        factors = [_multiplied(expression.base)] * int(expression.exp)
    else:
        return expression
    if not any(factor.is_Add for factor in factors):
        return sympy.Mul(*factors)
    product = sympy.S.One
    for factor in factors:
        left, right = sympy.Add.make_args(product), sympy.Add.make_args(factor)
        product = sympy.Add(*(a * b for a in left for b in right))
    return product
