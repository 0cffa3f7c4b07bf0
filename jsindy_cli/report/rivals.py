"""Runner-up models, in words."""

import numpy as np

from jsindy_cli.common.text import tidy
from jsindy_cli.core.types.fit import Alternative, Fit
from jsindy_cli.equations.model import Model


def searched_terms(model: Model) -> list[str]:
    """By name, since rivals and the models of a frontier may be over different libraries."""
    spec, primes = model.spec, "'" * model.spec.order
    names = ["a constant" if term.name == "1" else tidy(term.name) for term in spec.terms]
    return [
        f"{names[term]} in {tidy(spec.states[state])}{primes}"
        for state, term in np.argwhere(model.coefficients)
    ]


def differences(model: Model, other: Model) -> tuple[str, str]:
    """The terms that `other` adds, and those that it drops."""
    ours, theirs = searched_terms(model), searched_terms(other)
    return (
        ", ".join(term for term in theirs if term not in ours),
        ", ".join(term for term in ours if term not in theirs),
    )


def where_they_part(fit: Fit, other: Alternative) -> str:
    """Empty for a runner-up over the fit's own library."""
    if other.parting is None:
        return "they agree far beyond the data" * (other.law is not None)
    return f"they part {other.parting.text(fit.model.spec.variables)}"
