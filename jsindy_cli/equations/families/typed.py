"""The terms that the user types in `library.extra`."""

from collections.abc import Iterator

from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import quoted, tidy
from jsindy_cli.equations.families.offer import Offer
from jsindy_cli.equations.model import Term
from jsindy_cli.equations.parser import parse
from jsindy_cli.equations.scope import Scope


def typed_terms(offer: Offer) -> Iterator[Term]:
    spec = offer.spec
    scope = Scope(spec.states, spec.inputs, spec.order, clock=offer.clock)
    for text in (tidy(str(text)) for text in offer.settings.extra):
        where = f"library.extra, {quoted(text)}"
        expression = parse(text, scope, where)
        if expression == 0:
            raise InputError(f"{where} is zero everywhere.")
        yield Term(text, expression)
