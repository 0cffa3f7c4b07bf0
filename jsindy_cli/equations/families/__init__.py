"""The families of terms that a library is made of."""

from collections.abc import Callable, Iterable

from jsindy_cli.equations.families.offer import Offer
from jsindy_cli.equations.families.polynomial import polynomial_terms
from jsindy_cli.equations.families.typed import typed_terms
from jsindy_cli.equations.model import Term

# Of equal terms, the earlier family's is kept.
FAMILIES: tuple[Callable[[Offer], Iterable[Term]], ...] = (polynomial_terms, typed_terms)
