"""The only operations that an expression may hold, and the one guarded way to apply them."""

import math
from collections.abc import Callable
from typing import Any

import sympy

# Larger fractions become floats: SymPy's exact arithmetic on them has no bound in time or memory.
_LARGEST_EXACT = 100


class UndefinedError(ValueError):
    """An operation with no finite real value. The message completes "This ..."."""


class RealSign(sympy.sign):
    """SymPy's own sign has a Dirac delta as its derivative, which no array library evaluates."""

    @classmethod
    def eval(cls, argument: sympy.Expr) -> None:
        return None

    @property
    def func(self) -> Any:
        # sympy2jax finds a node's array function under this attribute.
        return sympy.sign

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        return sympy.S.Zero


class RealAbs(sympy.Abs):
    """SymPy's own Abs splits an argument such as log(x) into real and imaginary parts."""

    @classmethod
    def eval(cls, argument: sympy.Expr) -> None:
        return None

    @property
    def func(self) -> Any:
        return sympy.Abs

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        return RealSign(self.args[0]) * self.args[0].diff(symbol)


class Where(sympy.Function):
    """The second argument where the first is positive, and else the third. The value that is not
    chosen may be undefined."""

    @classmethod
    def eval(cls, test: sympy.Expr, above: sympy.Expr, other: sympy.Expr) -> sympy.Expr | None:
        if test.is_Number:
            return above if test.is_extended_positive else other
        return above if above == other else None

    @property
    def extreme(self) -> str:
        """`max` or `min`, if it is one of those and so has no jump."""
        test, above, other = self.args
        return "max" if test == above - other else "min" if test == other - above else ""

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        return Where(self.args[0], *(side.diff(symbol) for side in self.args[1:]))


_PLAIN = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp log".split()  # noqa: SIM905
_PRIMITIVES: dict[str, tuple[Any, Callable[[float], float]]] = {
    **{name: (getattr(sympy, name), getattr(math, name)) for name in _PLAIN},
    "abs": (RealAbs, abs),
    "sign": (RealSign, lambda value: (value > 0) - (value < 0)),
}
_DERIVED: dict[str, Callable[[sympy.Expr], sympy.Expr]] = {
    "sqrt": lambda u: apply("pow", u, sympy.S.Half),
    "log10": lambda u: apply("log", u) / number(math.log(10)),
    "log2": lambda u: apply("log", u) / number(math.log(2)),
    "cot": lambda u: reciprocal(apply("tan", u)),
    "sec": lambda u: reciprocal(apply("cos", u)),
    "csc": lambda u: reciprocal(apply("sin", u)),
    "coth": lambda u: reciprocal(apply("tanh", u)),
    "sech": lambda u: reciprocal(apply("cosh", u)),
    "csch": lambda u: reciprocal(apply("sinh", u)),
    "heaviside": lambda u: (1 + apply("sign", u)) / 2,
}
_ALIASES = {"ln": "log", **{f"arc{name[1:]}": name for name in _PLAIN if name.startswith("a")}}

FUNCTIONS = (*_PRIMITIVES, *_DERIVED, *_ALIASES)
_NAMES = {
    **{function: name for name, (function, _) in _PRIMITIVES.items()},
    **{sympy.Abs: "abs", sympy.sign: "sign", sympy.Add: "add", sympy.Mul: "mul", sympy.Pow: "pow"},
    Where: "where",
}


def operation(expression: sympy.Expr) -> str:
    """The name under which `apply` builds the top node of `expression`."""
    return _NAMES[type(expression)]


def number(value: float) -> sympy.Expr:
    if not math.isfinite(value):
        raise UndefinedError("is too large a number")
    if abs(value) <= _LARGEST_EXACT and value == int(value):
        return sympy.Integer(int(value))
    return sympy.Float(float(value), 17)


def reciprocal(expression: sympy.Expr) -> sympy.Expr:
    if expression == 0:
        raise UndefinedError("divides by zero")
    return apply("pow", expression, sympy.S.NegativeOne)


def apply(name: str, *arguments: sympy.Expr) -> sympy.Expr:
    """`add`, `mul`, `pow`, `where` or one of FUNCTIONS. Every number in the result is finite."""
    name = _ALIASES.get(name, name)
    try:
        return _checked(_build(name, arguments))
    except OverflowError:
        raise UndefinedError("is too large a number") from None
    except UndefinedError:
        raise
    except ValueError:
        raise UndefinedError("has no real value") from None


def _build(name: str, arguments: tuple[sympy.Expr, ...]) -> sympy.Expr:
    if name in ("add", "mul"):
        return (sympy.Add if name == "add" else sympy.Mul)(*arguments)
    if name == "pow":
        return _power(*arguments)
    if name == "where":
        return Where(*arguments)
    (argument,) = arguments
    if name in _DERIVED:
        return _DERIVED[name](argument)
    symbolic, numeric = _PRIMITIVES[name]
    return symbolic(argument) if argument.free_symbols else number(numeric(float(argument)))


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    if not base.free_symbols and exponent.free_symbols:
        if float(base) <= 0:
            raise UndefinedError("has no real value")
    elif not base.free_symbols:
        value = math.pow(float(base), float(exponent))
        if not (base.is_Rational and exponent.is_Integer):
            return number(value)
    return sympy.Pow(base, exponent)


def _checked(expression: sympy.Expr) -> sympy.Expr:
    changes = {}
    for node in sympy.preorder_traversal(expression):
        if node.is_Symbol or (node.is_Rational and max(abs(node.p), node.q) <= _LARGEST_EXACT):
            continue
        if node.is_Number or node.is_NumberSymbol:
            rounded = number(float(node))
            if rounded != node:
                changes[node] = rounded
        elif type(node) not in _NAMES:
            raise UndefinedError("has no real value")
        elif type(node) in (sympy.Abs, sympy.sign):
            # SymPy makes these itself, as from sqrt(x^2), and whenever it rebuilds one of ours.
            changes[node] = _PRIMITIVES[operation(node)][0](node.args[0])
    return _checked(expression.xreplace(changes)) if changes else expression


def substituted(expression: sympy.Expr, changes: dict[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
    """With symbols replaced, and still made of the allowed operations."""
    return _checked(expression.xreplace(changes))
