"""A linear model in the one language, as a known file would give its dead times and sensors."""

from collections.abc import Container, Iterable
from dataclasses import replace
from itertools import chain, count

import numpy as np
import sympy

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.linear.realisation import Realisation
from jsindy_cli.core.linear.record import Record
from jsindy_cli.equations.model import Model, ModelSpec, Term, monomial, parameter, variable
from jsindy_cli.equations.names import symbol_spellings, variable_spellings
from jsindy_cli.equations.scope import spelled
from jsindy_cli.equations.source import expression_text
from jsindy_cli.equations.structure import Delay, Range, Structure


def as_model(linear: Realisation, unstated: ModelSpec) -> Model:
    """`unstated` has the library over the channels and all hidden states. A channel with a direct
    term becomes a sensor, and each term reads an input with a dead time that much later."""
    fit, size = linear.fit, len(linear.rates)
    lags, direct = fit.modes.lags[: len(unstated.inputs)], fit.modes.direct
    sensed, delayed = np.flatnonzero(direct.any(axis=1)).tolist(), np.flatnonzero(lags).tolist()
    kept = [j for j in range(len(unstated.states)) if j not in sensed]
    names = (
        *_names("L", len(delayed), unstated.variables),
        *_names("d", direct.sum(), unstated.variables),
    )
    values = np.append(lags[delayed], fit.direct[direct])
    gains = map(parameter, count(len(delayed)))
    sensors = [
        sympy.Add(
            *(variable(j) for j in np.flatnonzero(linear.outputs[c]).tolist()),
            *(next(gains) * variable(size + i) for i in np.flatnonzero(direct[c]).tolist()),
        )
        for c in sensed
    ]
    structure = Structure(
        sensors=tuple(zip((unstated.states[c] for c in sensed), sensors, strict=True)),
        delays=tuple(Delay(size + i, parameter(k)) for k, i in enumerate(delayed)),
        ranges=tuple(Range(name, lower=0.0) for name in names[: len(delayed)]),
    )
    spec = replace(
        unstated,
        states=tuple(unstated.states[j] for j in kept),
        inputs=(*unstated.inputs, *[""] * len(delayed)),
        known=(sympy.S.Zero,) * size,
        parameters=names,
        guess=tuple(zip(names, values.tolist(), strict=True)),
        structure=structure,
    )
    spec = replace(spec, inputs=variable_spellings(spec, str)[size:-1])
    inputs = size + np.arange(len(lags))
    inputs[delayed] = size + len(lags) + np.arange(len(delayed))
    old = [*kept, *range(len(unstated.states), len(unstated.variables))]
    places = dict(zip(old, [*range(size), *inputs.tolist(), len(spec.variables) - 1], strict=True))
    known = set(map(variable, places))
    usable = [f for f, term in enumerate(unstated.terms) if term.expression.free_symbols <= known]
    spec = replace(
        spec,
        terms=tuple(_moved(unstated.terms[f], places, spec) for f in usable),
        searched=tuple(map(tuple, unstated.candidates[np.ix_(kept, usable)].tolist())),
    )
    return Model(spec, _in_terms_of(spec, linear.rates, fit.record), values)


def _in_terms_of(spec: ModelSpec, rates: Floats, record: Record) -> Floats:
    """(states, terms), from a matrix over the states, the `record`'s inputs and 1."""
    size, delays = len(rates), spec.structure.delays
    source = [*range(size + len(spec.measured_inputs)), *(delay.variable for delay in delays)]
    products = [(j,) for j in range(size)], [tuple(size + i for i in f) for f in record.factors]
    columns = dict(zip(chain(*products, [()]), rates.T, strict=True))
    coefficients = np.zeros(spec.candidates.shape)
    for f, term in enumerate(spec.terms):
        if term.factors is not None:
            coefficients[:, f] = columns.get(tuple(source[j] for j in term.factors), 0.0)
    return coefficients * spec.candidates


def _names(letter: str, wanted: int, taken: Container[str]) -> Iterable[str]:
    if wanted == 1 and letter not in taken:
        return [letter]
    free = (name for k in count(1) if (name := f"{letter}{k}") not in taken)
    return [next(free) for _ in range(wanted)]


def _moved(term: Term, places: dict[int, int], spec: ModelSpec) -> Term:
    if term.factors is not None:
        return monomial(tuple(places[j] for j in term.factors), spec.variables)
    expression = term.expression.xreplace({variable(j): variable(k) for j, k in places.items()})
    return Term(expression_text(expression, symbol_spellings(spec, spelled)), expression)
