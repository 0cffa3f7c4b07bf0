"""What the data cannot determine of the named parameters."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from jsindy_cli.common.text import listed, tidy
from jsindy_cli.core.types.fit import Fit, Notice
from jsindy_cli.equations.estimates import parameter_estimates


def parameter_notices(fit: Fit) -> Iterator[Notice]:
    spec = fit.model.spec
    findings = [*_on_bounds(fit), *_one_sided(fit)]
    if findings:
        yield Notice(
            "at_bound",
            f"{listed(findings, 8, 200)}. Such a value and its standard error mean little. Quote "
            "the limit, or check the bound, or add data that depend on it.",
        )
    if fit.population is not None and not fit.population.supported.all():
        names = [name for name, _ in spec.structure.population]
        yield Notice(
            "no_spread",
            f"The data do not show that {listed(list(compress(names, ~fit.population.supported)))} "
            "varies between subjects: with no spread they are about as likely. Take `population` "
            "out of its entry, or add subjects or samples.",
        )
    if fit.twins:
        options = (
            ", ".join(
                f"{tidy(name)} = {value:.4g}"
                for name, value in zip(spec.parameters, values, strict=True)
            )
            for values in (fit.model.parameters, *fit.twins)
        )
        yield Notice(
            "twin_solution",
            f"These values fit the data equally well: {'; or '.join(options)}. A min, a max or a "
            "prior chooses between them, and so may a measurement of another state.",
        )


def _on_bounds(fit: Fit) -> Iterator[str]:
    range_of = fit.model.spec.structure.range_of
    for each in parameter_estimates(fit):
        stated = range_of(each.name)
        for word, bound in ("min", stated.lower), ("max", stated.upper):
            if np.isclose(each.value, bound, rtol=1e-9, atol=0.0):
                yield f"{each.key} rests on its {word} of {bound:g}"


def _one_sided(fit: Fit) -> Iterator[str]:
    spec = fit.model.spec
    intervals = () if fit.intervals is None else fit.intervals
    for name, (low, high) in zip(spec.parameters, intervals, strict=False):
        stated = spec.structure.range_of(name)
        if low == stated.lower and high == stated.upper:
            yield f"{name} is not determined on either side"
        elif low == stated.lower:
            yield f"{name} is bounded only from above (under {high:.3g})"
        elif high == stated.upper:
            yield f"{name} is bounded only from below (over {low:.3g})"
