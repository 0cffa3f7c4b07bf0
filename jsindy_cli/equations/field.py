"""The rates of a spec as array functions, for JAX to trace and for NumPy to evaluate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import sympy

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.equations.model import ModelSpec, parameter, variable
from jsindy_cli.equations.operations import Where


@dataclass(frozen=True)
class Field:
    """All that compiled code depends on: specs that differ only in names share a field.

    `variables` has the layout of `ModelSpec.variables` on its last axis.
    """

    states: int
    inputs: int
    order: int
    parameters: int
    terms: tuple[tuple[int, ...] | sympy.Expr, ...]
    known: tuple[sympy.Expr, ...]

    @classmethod
    def of(cls, spec: ModelSpec) -> "Field":
        terms = tuple(t.expression if t.factors is None else t.factors for t in spec.terms)
        sizes = len(spec.states), len(spec.inputs), spec.order, len(spec.parameters)
        return cls(*sizes, terms, spec.known)

    @property
    def variables(self) -> int:
        return self.states * self.order + self.inputs + 1

    @cached_property
    def typed(self) -> tuple[sympy.Expr, ...]:
        """The terms that are not monomials."""
        return tuple(term for term in self.terms if not isinstance(term, tuple))

    @cached_property
    def factor_table(self) -> Indices:
        """Each term as a product of entries of [variables, 1, typed terms]."""
        typed = iter(range(self.variables + 1, self.variables + 1 + len(self.typed)))
        rows = [term if isinstance(term, tuple) else (next(typed),) for term in self.terms]
        table = np.full((len(rows), max([1, *map(len, rows)])), self.variables)
        for row, factors in zip(table, rows, strict=True):
            row[: len(factors)] = factors
        return table

    @cached_property
    def dependence(self) -> tuple[Mask, Mask]:
        """Which states each term holds, and each known part, at any order of derivative."""

        def held(term: tuple[int, ...] | sympy.Expr) -> Mask:
            size = self.states * self.order
            if not isinstance(term, tuple):
                term = tuple(j for j in range(size) if variable(j) in term.free_symbols)
            return np.isin(np.arange(self.states), [j % self.states for j in term if j < size])

        by_term, by_known = (
            np.array([held(term) for term in terms], bool).reshape(-1, self.states)
            for terms in (self.terms, self.known)
        )
        return by_term, by_known

    def features(self, variables: Any, xp: Any = np, parameters: Any = None) -> Any:
        """Every term's value, on the last axis. `xp` is `numpy` or `jax.numpy`.

        Only the terms of a found law hold `parameters`.
        """
        parameters = np.zeros(self.parameters) if parameters is None else parameters
        typed = self.evaluate(self.typed, variables, parameters, xp)
        entries = xp.concatenate([variables, xp.ones_like(variables[..., :1]), typed], axis=-1)
        values = entries[..., self.factor_table[:, 0]]
        for column in self.factor_table.T[1:]:
            values = values * entries[..., column]
        return values

    def rates(self, variables: Any, coefficients: Any, parameters: Any, xp: Any = np) -> Any:
        """The highest derivative of each state."""
        known = self.evaluate(self.known, variables, parameters, xp)
        if not self.terms:
            return known
        # A term that is left out must not spread its NaN.
        used = xp.any(coefficients != 0, axis=0)
        return (
            known + xp.where(used, self.features(variables, xp, parameters), 0.0) @ coefficients.T
        )

    def evaluate(
        self, expressions: tuple[sympy.Expr, ...], variables: Any, parameters: Any, xp: Any = np
    ) -> Any:
        """The values of `expressions`, on the last axis."""
        shape = variables.shape[:-1]
        if all(expression == 0 for expression in expressions):
            return xp.zeros((*shape, len(expressions)))
        symbols = (*map(variable, range(self.variables)), *map(parameter, range(self.parameters)))
        values = [variables[..., j] for j in range(self.variables)]
        values += [parameters[j] for j in range(self.parameters)]
        build: Callable[..., Any] = numpy_function if xp is np else _jax_function
        with np.errstate(all="ignore"):
            results = build(expressions, symbols)(values)
        return xp.stack([xp.zeros(shape) + result for result in results], axis=-1)


@lru_cache(maxsize=256)
def numpy_function(
    expressions: tuple[sympy.Expr, ...], symbols: tuple[sympy.Symbol, ...], shared: bool = False
) -> Callable[[Sequence[Floats]], Any]:
    """Parts that are `shared` are worked out once, which takes longer to set up."""
    # The generated source holds anonymous symbols and whitelisted functions only.
    modules = [{"Where": partial(_where, np)}, "scipy", "numpy"]
    return sympy.lambdify(
        [symbols], list(expressions), modules=modules, cse=shared, docstring_limit=0
    )


def _where(xp: Any, test: Any, above: Any, other: Any) -> Any:
    return xp.where(test > 0, 1.0 * above, 1.0 * other)


def _jax_function(
    expressions: tuple[sympy.Expr, ...], symbols: tuple[sympy.Symbol, ...]
) -> Callable[[Sequence[Any]], Any]:
    import jax.numpy as jnp
    import sympy2jax

    def power(base: Any, exponent: Any) -> Any:
        """Square roots take a tenth of the time of a general power."""
        if not isinstance(exponent, float) or exponent % 0.25 or not exponent % 1:
            return base**exponent
        is_half = not exponent % 0.5
        root = jnp.sqrt(base if is_half else jnp.sqrt(base))
        return root ** round(exponent * (2 if is_half else 4))

    # Integer powers must stay Python integers: a float power of a negative state is NaN.
    functions = {sympy.Pow: power, Where: partial(_where, jnp)}
    module = sympy2jax.SymbolicModule(list(expressions), functions, make_array=False)
    return lambda values: module(**{s.name: v for s, v in zip(symbols, values, strict=True)})
