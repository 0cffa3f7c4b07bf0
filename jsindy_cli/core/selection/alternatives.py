"""The probability of each term, and the runner-up models."""

from dataclasses import replace

import numpy as np

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.selection.quadratic import Node
from jsindy_cli.core.selection.search import Search
from jsindy_cli.core.selection.stepwise import Neighbourhood
from jsindy_cli.core.types.fit import Alternative, Fit

_WEIGHED = 200  # sets of terms, which hold nearly all the probability that a search has met
_RUNNERS_UP, _LEAST_PROBABILITY = 5, 0.005  # as many as a reader would look at


def with_alternatives(fit: Fit, near: Neighbourhood) -> Fit:
    model = fit.model
    search = near.search
    chosen = near.node
    columns = near.columns
    units = near.units

    def by_term(values: Floats) -> Floats:
        whole = np.zeros(len(model.parameters) + model.coefficients.size)
        whole[columns] = values
        return whole[len(model.parameters) :].reshape(model.coefficients.shape)

    supports = _likeliest_supports(search, chosen)
    inclusion = np.dot(*map(np.array, zip(*supports, strict=True)))
    alternatives = tuple(
        Alternative(by_term(search.node(support).numbers * support * units), probability)
        for probability, support in supports[1 : 1 + _RUNNERS_UP]
        if probability >= _LEAST_PROBABILITY
    )
    return replace(
        fit,
        inclusion=np.minimum(by_term(inclusion), 1.0),
        alternatives=alternatives,
        details=fit.details | {"probability": supports[0][0]},
    )


def _likeliest_supports(search: Search, here: Node) -> list[tuple[float, Mask]]:
    """With their probabilities. The chosen one, `here`, comes first."""
    search.expand(here.support)
    own = here.support.tobytes()
    others = [(s, m) for s, m in search.ranked(_WEIGHED) if m.tobytes() != own]
    scores = np.array([here.score, *(score for score, _ in others)])
    # No support that was passed over is likelier than the chosen one.
    odds = np.exp(np.minimum(here.score - scores, 0.0)) if np.isfinite(here.score) else np.ones(1)
    supports = [here.support, *(support for _, support in others)]
    return list(zip((odds / odds.sum()).tolist(), supports, strict=False))
