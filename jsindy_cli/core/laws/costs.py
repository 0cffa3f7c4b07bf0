"""The prior of `selection/prior.py`, for laws that are not yet models."""

from collections.abc import Iterable, Sequence

import numpy as np

from jsindy_cli.core.laws.form import Product
from jsindy_cli.core.laws.law import Law
from jsindy_cli.core.selection import prior
from jsindy_cli.equations.model import ModelSpec


class Costs:
    """`products` are the library's own terms."""

    def __init__(self, spec: ModelSpec, products: Sequence[Product], hidden: bool) -> None:
        self._prior, self._named = prior.support_prior(spec, hidden), len(spec.parameters)
        self._by_equation = prior.equation_costs(spec, hidden).tolist()
        self._columns = {term: f for f, term in enumerate(products)}
        self._of_support: dict[frozenset[int], float] = {}

    def of(self, law: Law) -> float:
        terms = [(row, term) for row, each in enumerate(law.equations) for term in each.terms]
        any_form = any(term not in self._columns for _, term in terms)
        return self.of_terms(terms) + prior.forms_cost(any_form, len(law.ties))

    def of_terms(self, terms: Iterable[tuple[int, Product]]) -> float:
        """Each with its equation."""
        cost, places = 0.0, []
        paid: dict[Product, float] = {}
        for row, term in terms:
            if (column := self._columns.get(term)) is None:
                cost += self._by_equation[row] + paying(term, paid)
            else:
                places.append(self._named + row * len(self._columns) + column)
        if (key := frozenset(places)) not in self._of_support:
            support = np.zeros(len(self._prior.each), bool)
            support[places] = True
            self._of_support[key] = self._prior.cost(support)
        return cost + self._of_support[key]


def paying(term: Product, paid: dict[Product, float]) -> float:
    """What a term with forms costs after those that have `paid`, which it joins."""
    if term in paid:
        return prior.REPEATED * paid[term]
    # A cosine beside the sine of the same argument is only a phase.
    seen = {form.inner or form for other in paid for form in other.forms}
    own = [f.cost * (prior.REPEATED if (f.inner or f) in seen else 1) for f in term.forms]
    return paid.setdefault(term, prior.form_term_cost(len(term.factors), own))
