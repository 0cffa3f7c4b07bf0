"""A law as a model over the library, with its forms as further terms."""

from dataclasses import replace
from itertools import count

import numpy as np

from jsindy_cli.core.laws.costs import paying
from jsindy_cli.core.laws.form import Product
from jsindy_cli.core.laws.law import Law
from jsindy_cli.equations.model import Model, ModelSpec, Term, parameter
from jsindy_cli.equations.names import symbol_spellings
from jsindy_cli.equations.operations import substituted
from jsindy_cli.equations.scope import spelled
from jsindy_cli.equations.source import expression_text
from jsindy_cli.equations.structure import Structure, mapped


def as_model(law: Law, spec: ModelSpec) -> Model:
    """The inner parameters follow the user's own, as K1, K2, n1 and so on."""
    taken = {*spec.variables, *spec.parameters, *dict(spec.structure.constants)}
    names: list[str] = []
    for (_, inner), *_ in law.ties:
        free = (name for k in count(1) if (name := f"{inner.name}{k}") not in (*taken, *names))
        names.append(next(free))
    guess = (*spec.guess, *zip(names, law.inner_values, strict=True))
    first = len(spec.parameters)
    structure = _after(spec.structure, first, len(names))
    wider = replace(spec, parameters=(*spec.parameters, *names), guess=guess, structure=structure)
    symbols = {slot: parameter(first + k) for k, tie in enumerate(law.ties) for slot in tie}
    spellings = symbol_spellings(wider, spelled)
    terms = {term.expression: term for term in spec.terms}
    values: dict[tuple[int, Term], float] = {}
    paid: dict[Product, float] = {}
    for row, equation in enumerate(law.equations):
        own = {inner: symbols[row, inner] for inner in equation.inner}
        for product, size in zip(equation.terms, equation.coefficients, strict=True):
            # SymPy turns sin(y - x) into -sin(x - y).
            sign, expression = substituted(product.expression(own), {}).as_coeff_Mul()
            if product.expression(own) in terms:
                sign, expression = 1, product.expression(own)
            cost = paying(product, paid) if product.forms else None
            term = terms.setdefault(
                expression, Term(expression_text(expression, spellings), expression, cost=cost)
            )
            values[row, term] = values.get((row, term), 0.0) + float(sign) * size
    coefficients = np.array(
        [
            [values.get((row, term), 0.0) for term in terms.values()]
            for row in range(len(law.equations))
        ]
    )
    searched = np.hstack([spec.candidates, coefficients[:, len(spec.terms) :] != 0])
    wider = replace(wider, terms=tuple(terms.values())).searching(searched)
    return Model(wider, coefficients, np.append(law.named, law.inner_values))


def _after(structure: Structure, first: int, added: int) -> Structure:
    """The symbols of the data's columns follow the parameters', and so make room for more."""
    moves = {
        parameter(first + j): parameter(first + added + j) for j in range(len(structure.columns))
    }
    return mapped(structure, lambda expression: expression.xreplace(moves))
