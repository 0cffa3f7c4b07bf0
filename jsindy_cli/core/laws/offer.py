"""Which terms each equation may take: its monomials, and forms times some of those."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.laws.dictionary import Entry
from jsindy_cli.core.laws.families import FORM_FAMILIES
from jsindy_cli.core.laws.form import SYMBOLS, Clock, Form, Product, Variable
from jsindy_cli.core.laws.rows import Discretisation
from jsindy_cli.equations.expansion import expand, factors_of
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.model import Model, ModelSpec, Term

# Of one form in one equation. A forcing has so many starts that it could pass this, and then it
# multiplies only the monomials that the model has.
_MOST_ATOMS = 6000
_STRAY = 0.05  # of its greatest value: how far under zero the estimate of an amount may be
_FASTEST = 5.0  # of a forcing, over the usual angular frequency of the data


def floors(grid: Discretisation) -> Floats:
    """(variables,): zero for an amount, whose forms are not defined under it, and else none.

    A wrong model takes an amount a little under zero, and anywhere under a detection limit.
    """
    rows, spec = grid.observations, grid.spec
    is_amount = grid.whole.min(axis=0) > -_STRAY * grid.whole.max(axis=0)
    sensors = rows.matrix[np.unique(rows.channel[(rows.sides < 0) & (rows.value > 0)])]
    is_amount[: len(spec.states)] |= (sensors[(sensors != 0).sum(axis=1) == 1] > 0).any(axis=0)
    is_amount[len(spec.states) : len(spec.variables) - 1 - len(spec.structure.delays)] = False
    return np.where(is_amount, 0.0, -np.inf)


def offered_forms(grid: Discretisation, families: Sequence[str], columns: Floats) -> list[Form]:
    spec, mesh = grid.spec, grid.basis.pieces
    used = {
        j for f in np.flatnonzero(spec.candidates.any(axis=0)) for j in spec.terms[f].factors or ()
    }
    variables = [Variable(j, columns[j]) for j in sorted(used)]
    # Of a switch or a constant, every function is a line.
    variables = [
        u for u in variables if len(np.unique(np.round(u.values / (u.top + 1e-300), 6))) > 3
    ]
    span = float(np.bincount(mesh.run, mesh.width).max())
    usual = float(grid.phase.sum() / mesh.width.sum())
    resolved = 1.5 / float(np.median(mesh.width))  # four intervals to a period
    clock = Clock(len(columns) - 1, span, min(_FASTEST * max(usual, 8 / span), resolved))
    return [form for name in families for form in FORM_FAMILIES[name](variables, clock)]


def library_products(spec: ModelSpec) -> list[Product]:
    """Each term of the library. One that the user typed is a form that costs nothing."""
    return [
        Product((), (_typed(term, spec),)) if term.factors is None else Product(term.factors)
        for term in spec.terms
    ]


def _typed(term: Term, spec: ModelSpec) -> Form:
    field = Field.of(spec)

    def function(namespace: Any, *columns: Any) -> Any:
        if namespace is SYMBOLS:
            return term.expression
        variables = np.stack(columns, axis=-1)
        return field.evaluate((term.expression,), variables, np.zeros(field.parameters))[..., 0]

    return Form(function, tuple(range(field.variables)), (), 0.0)


def entries_of(
    row: int, model: Model, products: Sequence[Product], forms: Sequence[Form]
) -> list[Entry]:
    spec, time = model.spec, len(model.spec.variables) - 1
    allowed = [products[f] for f in np.flatnonzero(spec.candidates[row]).tolist()]
    if not allowed:
        return []
    known = {factors_of(term) for term in expand(spec.known[row])}
    monomials = [
        term for term in products if not term.forms and (term in allowed or term.factors in known)
    ]
    monomials = list(dict.fromkeys([Product(()), *monomials]))
    usable = {j for term in monomials for j in term.factors} | {time}
    mixes = len(usable) < 3 or any(len(set(term.factors)) > 1 for term in products)
    present = (
        {products[f].factors for f in np.flatnonzero(model.coefficients[row]).tolist()}
        | known
        | {()}
    )
    entries: list[Entry] = [(term, None) for term in allowed]
    for form in (each for each in forms if usable.issuperset(each.variables)):
        for factor in monomials:
            is_plain = len({*factor.factors, *form.variables} - {time}) < 2
            is_cheap = len(form.starts) * len(monomials) <= _MOST_ATOMS
            if (
                len(factor.factors) <= form.degree
                and (mixes or is_plain)
                and (is_cheap or factor.factors in present)
            ):
                entries.append((factor, form))
    return entries
