"""The probability of each term, and the runner-up models."""

from dataclasses import replace

import numpy as np

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.selection.quadratic import Node
from jsindy_cli.core.selection.search import Search
from jsindy_cli.core.selection.stepwise import Neighbourhood
from jsindy_cli.core.types.fit import Alternative, Fit
from jsindy_cli.equations.model import Model

_WEIGHED = 200  # sets of terms, which hold nearly all the probability that a search has met
_RUNNERS_UP, _LEAST_PROBABILITY = 5, 0.005  # as many as a reader would look at


def with_alternatives(fit: Fit, near: Neighbourhood) -> Fit:
    model, (probabilities, supports) = fit.model, _likeliest_supports(near.search, near.node)

    def by_term(values: Floats) -> Floats:
        whole = np.zeros(len(near.free))
        whole[near.columns] = values
        return Model.of(model.spec, whole).coefficients

    runners = zip(probabilities[1 : 1 + _RUNNERS_UP].tolist(), supports[1:], strict=False)
    return replace(
        fit,
        inclusion=np.minimum(by_term(probabilities @ supports), 1.0),
        alternatives=tuple(
            Alternative(Model.of(model.spec, near.expected(support)[0]).coefficients, probability)
            for probability, support in runners
            if probability >= _LEAST_PROBABILITY
        ),
        details=fit.details | {"probability": float(probabilities[0])},
    )


def _likeliest_supports(search: Search, here: Node) -> tuple[Floats, Mask]:
    """Their probabilities, and one support in each row. The chosen one, `here`, comes first."""
    search.expand(here.support)
    scores, supports = search.ranked(_WEIGHED)
    others = (supports != here.support).any(axis=1) & np.isfinite(here.score)
    # No support that was passed over is likelier than the chosen one.
    odds = np.append(1.0, np.exp(np.minimum(here.score - scores[others], 0.0)))
    return odds / odds.sum(), np.vstack([here.support, supports[others]])
