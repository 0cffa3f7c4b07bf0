"""The values of a model's expressions that do not change with time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.types.inputs import Inputs
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.model import ModelSpec, parameter, variable


def constants(
    spec: ModelSpec,
    expressions: Sequence[sympy.Expr],
    parameters: Floats,
    state: Floats | None = None,
    columns: Floats | None = None,
) -> Floats:
    """(expressions, ...). Each argument has its entries first, and the rest broadcast together.

    `state` gives the parameters of a run, and `columns` the values from the data.
    """
    values = [*parameters, *(() if columns is None else columns)]
    field = replace(Field.of(spec), parameters=len(values))
    shapes = [part.shape[1:] for part in (parameters, state, columns) if part is not None]
    variables = np.zeros((*np.broadcast_shapes(*shapes), field.variables))
    for index in spec.per_run if state is not None else ():
        variables[..., index] = np.asarray(state)[index]
    return np.moveaxis(field.evaluate(tuple(expressions), variables, values), -1, 0)


def value_symbols(spec: ModelSpec) -> list[sympy.Symbol]:
    """A model's values are its shared parameters, and then each parameter of a run."""
    return [*map(parameter, range(len(spec.parameters))), *map(variable, spec.per_run)]


def value_names(spec: ModelSpec) -> list[str]:
    return [*spec.parameters, *(spec.states[j] for j in spec.per_run)]


def held_by(spec: ModelSpec, *expressions: sympy.Expr) -> Mask:
    """The values that `expressions` hold."""
    held = set().union(*(each.free_symbols for each in expressions))
    return np.array([symbol in held for symbol in value_symbols(spec)], bool)


def guessed(spec: ModelSpec, names: Sequence[str] | None = None) -> Floats:
    """The guess of each parameter, or of each of `names`. It is 1 where there is none."""
    guess = dict(spec.guess)
    return np.array([guess.get(n, 1.0) for n in (spec.parameters if names is None else names)])


def guessing(spec: ModelSpec, values: dict[str, float]) -> ModelSpec:
    return replace(spec, guess=tuple((dict(spec.guess) | values).items()))


def lags(spec: ModelSpec, parameters: Floats) -> Floats:
    """(delays, ...). None is negative."""
    found = constants(spec, [delay.lag for delay in spec.structure.delays], parameters)
    return np.maximum(np.nan_to_num(found), 0.0)


def with_initial(spec: ModelSpec, parameters: Floats, state: Floats, columns: Floats) -> Floats:
    """`state`, with the entries that `initial` gives."""
    if not spec.structure.initial:
        return state
    places, expressions = zip(*spec.structure.initial, strict=True)
    result = np.array(state)
    result[list(places)] = constants(spec, expressions, parameters, state, columns)
    return result


def first_columns(records: Inputs | None, runs: int) -> Floats:
    """(columns, runs), as `initial` and timed events read them."""
    return np.zeros((0, runs)) if records is None else records.firsts(runs).T


def reading_columns(rows: Observations) -> Floats:
    """(columns, rows): as each reading's own row has them, or else as its run has them first."""
    firsts = first_columns(rows.records, len(rows.runs))[:, rows.run]
    return (
        firsts
        if rows.columns is None
        else np.where(np.isnan(rows.columns.T), firsts, rows.columns.T)
    )


def evaluated(
    spec: ModelSpec,
    expressions: Sequence[sympy.Expr],
    parameters: Floats,
    variables: Floats,
    columns: Floats,
) -> Floats:
    """(..., expressions), where `variables` has its entries last."""
    values = [*parameters, *columns]
    field = replace(Field.of(spec), parameters=len(values))
    return np.asarray(field.evaluate(tuple(expressions), variables, values))
