"""A form: a function of one or two variables, whose inner parameters are free."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import sympy

from jsindy_cli.common.arrays import Floats
from jsindy_cli.equations.model import variable
from jsindy_cli.equations.operations import RealAbs, RealSign

NUDGE = 1e-6  # of a parameter's unit, for a derivative
_PLAIN = "sin", "cos", "tanh", "sinh", "exp", "log"
# A form is written once, with the functions of one of these. A power goes on through zero as an odd
# function, as it does in the simulator, so that an estimate may stray a little below it. A
# sign is smoothed over a `width`, so that a state can stick at its switch.
ARRAYS = SimpleNamespace(
    **{name: getattr(np, name) for name in (*_PLAIN, "abs")},
    sign=lambda value, width: np.tanh(value / width),
    power=lambda base, exponent: np.sign(base) * np.abs(base) ** np.asarray(exponent, float),
)
SYMBOLS = SimpleNamespace(
    **{name: getattr(sympy, name) for name in _PLAIN},
    abs=RealAbs,
    sign=lambda value, _: RealSign(value),
    power=sympy.Pow,
)


@dataclass(frozen=True)
class Variable:
    """What the data show of one variable."""

    index: int
    values: Floats

    @cached_property
    def low(self) -> float:
        return float(self.values.min())

    @cached_property
    def top(self) -> float:
        return float(np.abs(self.values).max())

    @cached_property
    def spread(self) -> float:
        return float(self.values.std())

    @property
    def nonnegative(self) -> bool:
        """An estimate of what dies out strays below zero by a little."""
        return self.low > -0.01 * self.top

    @property
    def positive(self) -> bool:
        """Clear of zero, so that a pole may lie there."""
        return self.low > 0.003 * self.top

    @property
    def changes_sign(self) -> bool:
        return not self.nonnegative and float(self.values.max()) > 0.01 * self.top


@dataclass(frozen=True)
class Clock:
    """Time as a variable: the longest run's `span`, and the `fastest` angular frequency to try."""

    index: int
    span: float
    fastest: float


@dataclass(frozen=True, eq=False)
class Inner:
    """An inner parameter, which forms may share. With no `scale`, it moves by factors.

    Its name, such as K, is numbered in a model. Two of one `kind` may be found to be equal.
    """

    name: str
    kind: str
    starts: Floats
    low: float
    high: float
    scale: float | None = None

    def unit(self, value: Any) -> Any:
        return value if self.scale is None else self.scale

    def moved(self, value: float, step: float) -> float:
        """By `step` units, within its range."""
        moved = value * math.exp(step) if self.scale is None else value + step * self.scale
        return min(max(moved, self.low), self.high)


def level(kind: str, u: Variable, least: float = 0.01, count: int = 7) -> Inner:
    """A constant K in the unit of `u`. Its range keeps a pole at -K clear of the data."""
    low = max(1e-3 * u.top, -3 * u.low)
    starts = np.geomspace(max(least * u.top, low), 2 * u.top, count)
    return Inner("K", kind, starts, low, 10 * u.top)


@dataclass(frozen=True, eq=False)
class Form:
    """`function` takes `ARRAYS` or `SYMBOLS`, then the variables, then the inner parameters.

    `cost` is minus the log of its prior odds. A monomial of up to `degree` may multiply it.
    """

    function: Callable[..., Any]
    variables: tuple[int, ...]
    inner: tuple[Inner, ...]
    cost: float
    degree: int = 1
    switches: bool = False

    @cached_property
    def starts(self) -> Floats:
        """(starts, inner): every combination."""
        return np.array(list(product(*(each.starts for each in self.inner))), dtype=float)

    def values(self, columns: Floats, inner: Sequence[Any]) -> Floats:
        """`columns` has the variables on its first axis."""
        return np.asarray(self.function(ARRAYS, *(columns[j] for j in self.variables), *inner))

    def expression(self, symbols: Mapping[Inner, sympy.Expr]) -> sympy.Expr:
        inner = (symbols[each] for each in self.inner)
        return self.function(SYMBOLS, *map(variable, self.variables), *inner)


class Product(NamedTuple):
    """A term: a monomial, as its variables with repeats, times some forms."""

    factors: tuple[int, ...]
    forms: tuple[Form, ...] = ()

    def values(self, columns: Floats, inner: Mapping[Inner, float]) -> Floats:
        values = np.ones(columns.shape[1])
        for index in self.factors:
            values = values * columns[index]
        for form in self.forms:
            values = values * form.values(columns, [inner[each] for each in form.inner])
        return values

    def expression(self, symbols: Mapping[Inner, sympy.Expr]) -> sympy.Expr:
        forms = (form.expression(symbols) for form in self.forms)
        return sympy.Mul(*map(variable, self.factors), *forms)

    def holds(self, inner: Inner) -> bool:
        return any(inner in form.inner for form in self.forms)
