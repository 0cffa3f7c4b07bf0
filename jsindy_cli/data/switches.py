"""Where equations are not Lipschitz: the jump of a sign, and the infinite slope of a root at zero.

Each such function is taken out of the equations, and its value becomes one more variable. The
stepper can then choose that value where the function's argument is zero.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import permutations
from typing import Any

import numpy as np
import sympy

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.model import variable
from jsindy_cli.equations.operations import UndefinedError, Where, apply, operation

_BEYOND = sympy.Float(1e-300, 17)  # a test of exactly zero does not hold


@dataclass(frozen=True)
class Switches:
    """Each is a root s^p of its argument s, or if `signed` then sign(s) |s|^p, where p may be 0."""

    field: Field  # its variables end with the switches' values, after time
    arguments: tuple[sympy.Expr, ...]
    exponents: tuple[sympy.Expr, ...]
    signed: tuple[bool, ...]

    @cached_property
    def is_jump(self) -> Mask:
        return np.array([exponent == 0 for exponent in self.exponents])

    @cached_property
    def one_sided(self) -> Mask:
        """The switches whose argument must not be negative."""
        return ~np.array(self.signed)

    def evaluate(
        self, expressions: tuple[sympy.Expr, ...], variables: Any, parameters: Any, xp: Any = np
    ) -> Any:
        """`variables` are the model's own, without the switches' values."""
        unused = xp.zeros((*variables.shape[:-1], len(self.arguments)))
        padded = xp.concatenate([variables, unused], axis=-1)
        return self.field.evaluate(expressions, padded, parameters, xp)

    def values(self, arguments: Any, parameters: Any, xp: Any = np) -> Any:
        """A root of a negative number counts as zero, since a trial step may overshoot."""
        exponents = self.field.evaluate(
            self.exponents, xp.zeros(self.field.variables), parameters, xp
        )
        arguments = xp.where(self.one_sided & (arguments < 0), 0.0, arguments)
        # The slope at zero must not be infinite, for the implicit solver's sake.
        return xp.sign(arguments) * xp.where(arguments == 0, 1.0, xp.abs(arguments)) ** exponents

    def nonnegative(self, parameters: Floats) -> Mask:
        """The entries of the state that stand under a root, alone or times a positive constant."""
        count = self.field.variables - len(self.arguments)
        positive = self.evaluate(self.arguments, np.ones(count), parameters) > 0
        return np.asarray(self._multiples[self.one_sided & positive].any(axis=0))

    @cached_property
    def _multiples(self) -> Mask:
        """(switches, entries of the state): whether the argument is a multiple of the entry."""
        entries = [variable(j) for j in range(self.field.states * self.field.order)]
        return np.array(
            [[not _varies(a / entry, self.field) for entry in entries] for a in self.arguments]
        )


@lru_cache(maxsize=64)
def with_signs(field: Field, constant: range) -> Field:
    """Each choice that jumps with the state or with time, written with a sign, so that a solution
    can slide along it. Neither side is evaluated where it does not hold."""
    entries = (j for j in range(field.states * field.order) if j not in constant)
    changing = [*map(variable, entries), variable(field.variables - 1)]

    def rewritten(node: Any) -> Any:
        if isinstance(node, tuple) or not node.has(Where):
            return node
        parts = [rewritten(part) for part in node.args]
        if not isinstance(node, Where) or node.extreme or not parts[0].has(*changing):
            return _with_arguments(node, parts)
        side, (above, other) = apply("sign", parts[0] - _BEYOND), parts[1:]
        return (
            Where(1 + side, above, 0) * (1 + side) / 2 + Where(1 - side, other, 0) * (1 - side) / 2
        )

    return replace(
        field, known=tuple(map(rewritten, field.known)), terms=tuple(map(rewritten, field.terms))
    )


def find_switches(field: Field, coefficients: Floats, parameters: Floats) -> Switches | None:
    """None if the terms in use have no sign, and no root of what may turn negative."""
    used = tuple(np.any(coefficients != 0, axis=0).tolist())
    signs, powers = _candidates(field, used)
    exponents = np.zeros(0)
    if powers:
        anywhere = np.zeros(field.variables)
        exponents = field.evaluate(tuple(power.exp for power in powers), anywhere, parameters)
    fractional = (exponents > 0) & (exponents % 1 != 0)
    either_sign = np.array([not power.base.is_nonnegative for power in powers], dtype=bool)
    if not signs and not (fractional & (exponents < 1) & either_sign).any():
        return None
    # Powers above 1 are smooth enough, but share the domain of a root of the same argument.
    roots = frozenset(power for power, chosen in zip(powers, fractional, strict=True) if chosen)
    return _taken_out(field, used, roots)


def _varies(expression: sympy.Expr, field: Field) -> bool:
    return bool(expression.has(*map(variable, range(field.variables))))


@lru_cache(maxsize=64)
def _candidates(field: Field, used: tuple[bool, ...]) -> tuple[bool, tuple[sympy.Pow, ...]]:
    """Whether there is a sign, and the powers that may be roots, in the terms that are `used`."""
    terms = [t for t, use in zip(field.terms, used, strict=True) if use]
    whole = sympy.Tuple(*field.known, *(t for t in terms if not isinstance(t, tuple)))
    powers = tuple(
        power
        for power in whole.atoms(sympy.Pow)
        if _varies(power.base, field) and not (power.exp.is_Integer or _varies(power.exp, field))
    )
    return any(_varies(sign, field) for sign in whole.atoms(sympy.sign)), powers


@lru_cache(maxsize=64)
def _taken_out(field: Field, used: tuple[bool, ...], roots: frozenset[sympy.Pow]) -> Switches:
    symbols: dict[tuple[sympy.Expr, sympy.Expr, bool], sympy.Symbol] = {}
    one_sided = {root for root in roots if not root.base.is_nonnegative}

    def symbol(argument: sympy.Expr, exponent: sympy.Expr, signed: bool = False) -> sympy.Expr:
        # sign(a - b) and sign(b - a) are one switch.
        side = -1 if signed and argument.could_extract_minus_sign() else 1
        key = side * argument, exponent, signed
        return side * symbols.setdefault(key, variable(field.variables + len(symbols)))

    def clipped(node: sympy.Expr) -> sympy.Expr:
        """Within an argument a root is only clipped. It is listed, so that its domain is kept."""
        if node not in one_sided:
            return _with_arguments(node, [clipped(part) for part in node.args])
        base = clipped(node.base)
        symbol(base, node.exp)
        return apply("pow", (base + apply("abs", base)) / 2, node.exp)

    def rewritten(node: sympy.Expr) -> sympy.Expr:
        if node in one_sided:
            return symbol(clipped(node.base), node.exp)
        if isinstance(node, sympy.sign) and _varies(node, field):
            return symbol(clipped(node.args[0]), sympy.S.Zero, signed=True)
        if pair := _signed_root(node, roots):
            sign, root = pair
            others = [rewritten(part) for part in node.args if part not in pair]
            return apply("mul", symbol(clipped(sign.args[0]), root.exp, signed=True), *others)
        return _with_arguments(node, [rewritten(part) for part in node.args])

    def whole(expression: sympy.Expr) -> sympy.Expr:
        expression = rewritten(expression)
        for (_, exponent, _), value in symbols.items():
            expression = _convex(expression, value) if exponent == 0 else expression
        return expression

    known = tuple(map(whole, field.known))
    terms = tuple(
        whole(term) if use and not isinstance(term, tuple) else term
        for term, use in zip(field.terms, used, strict=True)
    )
    wider = replace(field, inputs=field.inputs + len(symbols), terms=terms, known=known)
    arguments, exponents, signed = zip(*symbols, strict=True)
    return Switches(wider, arguments, exponents, signed)


def _signed_root(
    node: sympy.Expr, roots: frozenset[sympy.Pow]
) -> tuple[sympy.Expr, sympy.Pow] | None:
    """The factors sign(s) and abs(s)^p of a product, as in the flow through an orifice."""
    for sign, root in permutations(node.args if node.is_Mul else (), 2):
        is_pair = (
            isinstance(sign, sympy.sign) and root in roots and isinstance(root.base, sympy.Abs)
        )
        if is_pair and root.base.args[0] in (sign.args[0], -sign.args[0]):
            return sign, root
    return None


def _convex(expression: sympy.Expr, sign: sympy.Symbol) -> sympy.Expr:
    """Linear in `sign` between its two sides, as Filippov's solution takes it."""
    if expression.diff(sign).has(sign):
        with suppress(UndefinedError):
            above, below = (_substituted(expression, sign, sympy.Integer(s)) for s in (1, -1))
            return (1 + sign) / 2 * above + (1 - sign) / 2 * below
    return expression


def _substituted(node: sympy.Expr, symbol: sympy.Symbol, value: sympy.Expr) -> sympy.Expr:
    if node == symbol:
        return value
    return _with_arguments(node, [_substituted(part, symbol, value) for part in node.args])


def _with_arguments(node: sympy.Expr, arguments: list[sympy.Expr]) -> sympy.Expr:
    return node if tuple(arguments) == node.args else apply(operation(node), *arguments)
