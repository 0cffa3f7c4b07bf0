"""Equations that share their highest derivatives, as a mass matrix gives them."""

from collections.abc import Mapping

import sympy

from jsindy_cli.common import limits
from jsindy_cli.common.errors import InputError
from jsindy_cli.equations.operations import UndefinedError, substituted


def solved(sides: Mapping[sympy.Symbol, sympy.Expr], where: str) -> dict[sympy.Symbol, sympy.Expr]:
    """Each highest derivative, from right-hand `sides` that may hold them linearly."""
    held = sympy.Tuple(*sides.values()).free_symbols
    if not (shared := [symbol for symbol in sides if symbol in held]):
        return dict(sides)
    limits.SHARED_DERIVATIVES.check(len(shared), where)
    slopes = sympy.Matrix(list(sides.values())).jacobian(shared)
    if slopes.has(*shared) or any(f.has(*shared) for f in _functions(sides)):
        raise InputError(f"{where}: the equations must be linear in their highest derivatives.")
    rows = [list(sides).index(symbol) for symbol in shared]
    mass = sympy.eye(len(shared)) - slopes[rows, :]
    forces = sympy.Matrix([sides[symbol].xreplace(dict.fromkeys(shared, 0)) for symbol in shared])
    # Cramer's rule has no pivot that could vanish along a solution.
    determinant = mass.det("laplace")
    try:
        if determinant == 0:
            raise UndefinedError
        values = dict(zip(shared, mass.adjugate("laplace") @ forces / determinant, strict=True))
        return {key: substituted(values.get(key, side), values) for key, side in sides.items()}
    except UndefinedError:
        raise InputError(f"{where}: the equations do not fix their highest derivatives.") from None


def _functions(sides: Mapping[sympy.Symbol, sympy.Expr]) -> set[sympy.Function]:
    """A sign's derivative is zero, so the slopes do not show what it holds."""
    return set(sympy.Tuple(*sides.values()).atoms(sympy.Function))
