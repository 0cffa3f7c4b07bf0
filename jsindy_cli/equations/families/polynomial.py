"""Products of the variables, up to `library.degree`."""

import math

from jsindy_cli.common import limits
from jsindy_cli.common.errors import InputError
from jsindy_cli.equations.families.offer import Offer
from jsindy_cli.equations.model import LibrarySettings, Term, monomials
from jsindy_cli.equations.names import variable_spellings
from jsindy_cli.equations.scope import spelled

_AUTO_DEGREE = 3  # few laws have a higher one
# `auto` lowers the degree while the library would have more candidate coefficients than this.
_AUTO_COEFFICIENTS = 2_500


def polynomial_terms(offer: Offer) -> tuple[Term, ...]:
    spec, settings = offer.spec, offer.settings
    degree = _degree(len(spec.declared), len(offer.indices), settings)
    terms = monomials(offer.indices, spec.variables, degree, settings.interactions)
    if len({term.name for term in terms}) == len(terms):
        return terms
    # Names such as `1` or `x*y` would give two terms one name.
    return monomials(
        offer.indices, variable_spellings(spec, spelled), degree, settings.interactions
    )


def _degree(states: int, variables: int, settings: LibrarySettings) -> int:
    def coefficients(degree: int) -> int:
        with_products = math.comb(variables + degree, degree)
        count = with_products if settings.interactions else 1 + variables * degree
        return states * (count + len(settings.extra))

    if settings.degree == "auto":
        fitting = [d for d in range(1, _AUTO_DEGREE + 1) if coefficients(d) <= _AUTO_COEFFICIENTS]
        degree = max(fitting, default=1)
    elif isinstance(settings.degree, int) and settings.degree >= 0:
        degree = settings.degree
    else:
        raise InputError(f"library.degree must be auto, 0 or more, not {settings.degree}.")
    limits.DEGREE.check(degree, "library.degree")
    remedy = "Lower library.degree, set library.interactions=false, or choose fewer states."
    limits.COEFFICIENTS.check(coefficients(degree), "The library", remedy)
    return degree
