"""Values that differ between runs or periods, as one formula of columns of numbers."""

from collections.abc import Iterable, Sequence

import numpy as np
import sympy

from jsindy_cli.common.arrays import Floats
from jsindy_cli.common.text import fold
from jsindy_cli.equations.conditions import COMPARISONS, chosen
from jsindy_cli.equations.operations import number
from jsindy_cli.equations.sbml.maths import Maths


class Columns:
    """New columns get names that are unlike the `taken` ones, even in their case."""

    def __init__(self, maths: Maths, taken: Iterable[str]) -> None:
        self.maths, self._taken = maths, set(map(fold, taken))

    def name(self, stem: str) -> str:
        while fold(stem) in self._taken:
            stem += "_"
        self._taken.add(fold(stem))
        return stem

    def formula(
        self, values: Sequence[sympy.Expr], stem: str, table: dict[str, Floats], own: str = ""
    ) -> sympy.Expr:
        """One that has each of the `values` in its own row of the columns that it adds to `table`.

        A column holds a value's factor, and another says which formula that multiplies. Plain
        numbers may have their `own` name.
        """
        if len(set(values)) == 1:
            return values[0]
        factors, rests = zip(*(value.as_coeff_Mul() for value in values), strict=True)
        kinds = list(dict.fromkeys(r for f, r in zip(factors, rests, strict=True) if f != 0))
        found = kinds[0]
        if len(kinds) > 1:
            case = self.column(
                [kinds.index(r) if r in kinds else 0 for r in rests], f"{stem}_case", table
            )
            tests = (COMPARISONS["=="](case, number(k)) for k in range(len(kinds)))
            found = sympy.Add(*map(chosen, tests, kinds, [sympy.S.Zero] * len(kinds)))
        if len(set(factors)) == 1:
            return factors[0] * found
        if own and found == 1:
            table[own] = np.array(factors, float)
            return self.maths.symbol(own)
        return self.column(factors, f"{stem}_factor" if own else stem, table) * found

    def column(
        self, numbers: Sequence[float] | Floats, stem: str, table: dict[str, Floats]
    ) -> sympy.Symbol:
        table[name := self.name(stem)] = np.array(numbers, float)
        return self.maths.symbol(name)
