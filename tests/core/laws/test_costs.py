"""A set of terms costs the same in the search for laws as in a model."""

import numpy as np
import pytest

from jsindy_cli.core.laws.as_model import as_model
from jsindy_cli.core.laws.costs import Costs
from jsindy_cli.core.laws.form import Product
from jsindy_cli.core.laws.law import Equation, Law
from jsindy_cli.core.laws.offer import library_products
from jsindy_cli.core.selection.prior import support_prior
from jsindy_cli.equations.build import build_spec
from jsindy_cli.equations.known import Knowledge
from jsindy_cli.equations.model import LibrarySettings, Model
from tests.core.laws.test_forms import COLUMNS, forms_of

LIBRARY = build_spec(
    ["s", "x"], [], 1, LibrarySettings(degree=2), Knowledge((("x", "-death*x + ..."),))
)
PRODUCTS = library_products(LIBRARY)
SATURATION = forms_of("saturation", COLUMNS[[0, 1, -1]])[0]
ROOT = forms_of("power", COLUMNS[[0, 1, -1]])[2]
SINE, COSINE = forms_of("forcing", COLUMNS[[0, 1, -1]])
PLAIN = [Product((0,)), Product((0, 1))], [Product((0, 1))]


def model_cost(model, hidden):
    support = np.append(np.ones(len(model.parameters), bool), model.coefficients != 0)
    return support_prior(model.spec, hidden).cost(support)


def law_of(*sides):
    def equation(terms):
        inner = {each: 1.0 for term in terms for form in term.forms for each in form.inner}
        return Equation(tuple(terms), np.ones(len(terms)), inner)

    return Law.untied(map(equation, sides), np.ones(1))


@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize("tied", [False, True])
def test_a_law_costs_what_its_model_does(hidden, tied):
    uptake, drive = Product((1,), (SATURATION,)), [Product((), (f,)) for f in (SINE, COSINE)]
    law = law_of([*PLAIN[0], uptake], [*PLAIN[1], uptake, *drive])
    if tied:
        law = Law(law.equations, law.named, (law.ties[0] + law.ties[1], law.ties[2]))
    cost = Costs(LIBRARY, PRODUCTS, hidden).of(law)
    assert cost == pytest.approx(model_cost(as_model(law, LIBRARY), hidden))
    assert cost > Costs(LIBRARY, PRODUCTS, hidden).of(law_of(*PLAIN))


def test_a_polynomial_costs_the_same_in_a_library_that_forms_have_widened():
    plain = as_model(law_of(*PLAIN), LIBRARY)
    wide = as_model(law_of([*PLAIN[0], Product((), (ROOT,))], PLAIN[1]), LIBRARY)
    without = Model(wide.spec, np.pad(plain.coefficients, ((0, 0), (0, 1))), wide.parameters)
    assert model_cost(without, False) == pytest.approx(model_cost(plain, False))
    assert Costs(LIBRARY, PRODUCTS, False).of(law_of(*PLAIN)) == model_cost(plain, False)
