"""The scale of a hidden state, which the data leave open, and the rule that fixes it."""

import numpy as np

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.equations.model import ModelSpec, variable


def arbitrary(observations: Observations, spec: ModelSpec) -> Mask:
    """The hidden states that appear only in monomials of the library, and so have no scale."""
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


def conventional_scale(
    spec: ModelSpec, free_scale: Mask, coefficients: Floats, effects: Floats, means: Floats
) -> tuple[Floats, Mask]:
    """Factors for the states, and the coefficients that fix them, as (states, terms).

    Each `free_scale` state is scaled so that the strongest term by which it drives a state of
    settled scale has a coefficient of 1 or -1, and signed so that its mean is positive. One whose
    `means`, in spreads, is near zero is signed so that this coefficient is 1.
    """
    powers = _powers(spec)
    factors, held = np.ones(len(free_scale)), np.zeros(coefficients.shape, dtype=bool)
    settled = ~free_scale
    for _ in range(free_scale.sum()):
        alone = (powers[:, ~settled] > 0).sum(axis=1) == 1
        strength = np.where(settled[:, None] & alone & (coefficients != 0), effects, 0.0)
        if not strength.any():
            break
        equation, term = np.unravel_index(strength.argmax(), strength.shape)
        state = np.flatnonzero(~settled & (powers[term] > 0))[0]
        value = coefficients[equation, term] * coefficient_factors(spec, factors)[equation, term]
        sign = np.sign(means[state] if abs(means[state]) > 0.3 else value)
        factors[state] = sign * abs(value) ** (1 / powers[term, state])
        held[equation, term] = settled[state] = True
    return factors, held


def _powers(spec: ModelSpec) -> Floats:
    """(terms, states): the power of each state, with its derivatives, in each monomial."""
    states = len(spec.states)
    powers = np.zeros((len(spec.terms), states))
    for row, term in zip(powers, spec.terms, strict=True):
        for index in term.factors or ():
            if index < states * spec.order:
                row[index % states] += 1
    return powers


def coefficient_factors(spec: ModelSpec, factors: Floats) -> Floats:
    """(states, terms): what multiplying the states by `factors` does to the coefficients."""
    return np.asarray(factors[:, None] / np.prod(factors ** _powers(spec), axis=1))
