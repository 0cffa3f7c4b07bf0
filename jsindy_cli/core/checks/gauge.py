"""The scale of a hidden state, which the data leave open, and the rule that fixes it."""

from typing import NamedTuple

import numpy as np

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.path import SampledPath
from jsindy_cli.equations.model import Model, ModelSpec, variable


def arbitrary(observations: Observations, spec: ModelSpec) -> Mask:
    """The hidden states that appear only in monomials of the library, and so have no scale."""
    if not observations.hidden.any():
        return observations.hidden
    states = len(spec.states)
    written = [*spec.known, *(t.expression for t in spec.terms if t.factors is None)]
    structure = spec.structure
    symbols = set().union(*(e.free_symbols for e in (*written, *structure.expressions)))
    changes = (*structure.initial, *(c for e in structure.events for c in (*e.added, *e.replaced)))
    symbols |= {variable(place) for place, amount in changes if amount != 0}
    symbols |= set(map(variable, spec.inflows))
    symbols |= {variable(delay.variable) for delay in structure.delays}
    named = [
        known != 0 or any(variable(k * states + i) in symbols for k in range(spec.order))
        for i, known in enumerate(spec.known)
    ]
    return observations.hidden & ~np.array(named)


class Gauge(NamedTuple):
    """What multiplies each state and each number, and the numbers that then fix the scales."""

    states: Floats
    numbers: Floats
    held: Mask


def conventional_scale(
    rows: Observations, model: Model, usual: Floats, path: SampledPath | None = None
) -> Gauge:
    """Each `arbitrary` state is scaled so that the strongest term by which it drives a state of
    settled scale has a coefficient of 1 or -1. Terms are as strong as they are beside their `usual`
    sizes. The state's mean along the `path` is made positive, or if it is near zero, that
    coefficient.
    """
    spec, coefficients, named = model.spec, model.coefficients, len(model.parameters)
    powers, settled = _powers(spec), ~arbitrary(rows, spec)
    factors, held = np.ones(len(settled)), np.zeros(coefficients.shape, dtype=bool)
    effects, means = np.abs(coefficients) / usual[named:].reshape(held.shape), factors.copy()
    if path is not None:
        states = path.variables[:, : len(settled)]
        means = path.weight @ states / (path.spread(states) + 1e-300)

    def change() -> Floats:
        return np.asarray(factors[:, None] / np.prod(factors**powers, axis=1))

    while not settled.all():
        alone = (powers[:, ~settled] > 0).sum(axis=1) == 1
        if not (strength := np.where(settled[:, None] & alone, effects, 0.0)).any():
            break
        equation, term = np.unravel_index(strength.argmax(), strength.shape)
        state = np.flatnonzero(~settled & (powers[term] > 0))[0]
        value = coefficients[equation, term] * change()[equation, term]
        sign = np.sign(means[state] if abs(means[state]) > 0.3 else value)
        factors[state] = sign * abs(value) ** (1 / powers[term, state])
        held[equation, term] = settled[state] = True
    return Gauge(
        factors, np.append(np.ones(named), change()), np.append(np.zeros(named, bool), held)
    )


def _powers(spec: ModelSpec) -> Floats:
    """(terms, states): the power of each state, with its derivatives, in each monomial."""
    states = len(spec.states)
    powers = np.zeros((len(spec.terms), states))
    for row, term in zip(powers, spec.terms, strict=True):
        for index in term.factors or ():
            if index < states * spec.order:
                row[index % states] += 1
    return powers
