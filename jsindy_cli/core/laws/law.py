"""A model whose terms may hold forms."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.laws.form import NUDGE, Form, Inner, Product

Slot = tuple[int, Inner]  # an inner parameter in one equation


@dataclass(frozen=True, eq=False)
class Equation:
    """The searched part of one right-hand side."""

    terms: tuple[Product, ...]
    coefficients: Floats
    inner: dict[Inner, float]

    def features(self, columns: Floats) -> Floats:
        """(terms, points), from the variables as (variables, points)."""
        values = [term.values(columns, self.inner) for term in self.terms]
        return np.reshape(values, (len(values), columns.shape[1]))

    def slopes(self, columns: Floats, features: Floats) -> Floats:
        """(inner, points): the derivative of its sum by each inner parameter, in its unit."""
        slopes = np.zeros((len(self.inner), columns.shape[1]))
        for slope, (inner, value) in zip(slopes, self.inner.items(), strict=True):
            nudged = self.inner | {inner: value + NUDGE * inner.unit(value)}
            for term, size, before in zip(self.terms, self.coefficients, features, strict=True):
                if term.holds(inner):
                    slope += size / NUDGE * (term.values(columns, nudged) - before)
        return slopes


@dataclass(frozen=True, eq=False)
class Law:
    """`named` are the user's own parameters. The slots of one of the `ties` have one value."""

    equations: tuple[Equation, ...]
    named: Floats
    ties: tuple[tuple[Slot, ...], ...]

    @classmethod
    def untied(cls, equations: Iterable[Equation], named: Floats) -> "Law":
        equations = tuple(equations)
        slots = (((row, inner),) for row, each in enumerate(equations) for inner in each.inner)
        return cls(equations, named, tuple(slots))

    @property
    def key(self) -> tuple[frozenset[Product], ...]:
        return tuple(frozenset(equation.terms) for equation in self.equations)

    @property
    def forms(self) -> frozenset[Form]:
        return frozenset(f for each in self.equations for term in each.terms for f in term.forms)

    @property
    def inner_values(self) -> list[float]:
        return [self.equations[row].inner[inner] for (row, inner), *_ in self.ties]

    @property
    def numbers(self) -> int:
        return sum(len(equation.terms) for equation in self.equations) + len(self.ties)

    def with_equation(self, row: int, equation: Equation) -> "Law":
        return self.untied(
            [*self.equations[:row], equation, *self.equations[row + 1 :]], self.named
        )

    def with_inner(self, values: Iterable[float]) -> "Law":
        inner = [dict(equation.inner) for equation in self.equations]
        for tie, value in zip(self.ties, values, strict=True):
            for row, each in tie:
                inner[row][each] = value
        pairs = zip(self.equations, inner, strict=True)
        return replace(self, equations=tuple(replace(each, inner=own) for each, own in pairs))

    def rates(self, columns: Floats) -> Floats:
        """(equations, points), without the known terms."""
        return np.array([each.coefficients @ each.features(columns) for each in self.equations])
