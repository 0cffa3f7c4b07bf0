"""Checks of the library against the data, before any solve."""

from dataclasses import replace

import numpy as np
import sympy

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import quoted
from jsindy_cli.core.bases.breakpoints import first_kinds
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.sensors import read_variables
from jsindy_cli.core.types.task import Task
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.model import ModelSpec, variable

_MOST_SAMPLES = 2000  # with the extremes, enough to see that two terms differ


def _undefined_at(field: Field, expression: sympy.Expr, values: Floats, run: Indices) -> int | None:
    """The first sample where `expression` has no value, or just after it passes a pole."""
    divisors = [p.base for p in expression.atoms(sympy.Pow) if p.exp.is_negative]
    divisors += [sympy.cos(tangent.args[0]) for tangent in expression.atoms(sympy.tan)]
    results = field.evaluate((expression, *divisors), values, np.zeros(field.parameters))
    bad = ~np.isfinite(results[:, 0])
    bad[1:] |= (results[1:, 1:] * results[:-1, 1:] < 0).any(axis=1) & (np.diff(run) == 0)
    return int(bad.argmax()) if bad.any() else None


def prepared(task: Task) -> Task:
    """With the library screened, and a first interpolation for each input if that is open."""
    rows, spec = task.observations, screened(task.observations, task.spec)
    if task.settings.choose_inputs and rows.inputs is not None:
        lagged = {d.variable - spec.size for d in spec.structure.delays if d.lag.free_symbols}
        rows = rows.interpolated(first_kinds(rows.inputs, lagged))
    return replace(task, observations=rows, spec=spec)


def screened(observations: Observations, spec: ModelSpec) -> ModelSpec:
    """The spec without the candidates that these data cannot tell from simpler ones.

    A term that is undefined on the data is an error. A state that never changes has no terms.
    """
    field = Field.of(spec)
    values, given, run = read_variables(observations, spec)
    measured = {variable(index) for index in np.flatnonzero(given).tolist()}
    written = [
        (f"The term {quoted(t.name)}", t.expression) for t in spec.terms if t.factors is None
    ]
    for state, known in zip(spec.states, spec.known, strict=True):
        subject = f"A known term in the equation of {quoted(state)}"
        written += [(subject, part) for part in sympy.Add.make_args(known) if not part.is_number]
    for subject, expression in written:
        if expression.free_symbols <= measured:
            where = _undefined_at(field, expression, values, run)
            if where is not None:
                raise InputError(
                    f"{subject} is undefined on the data, at or just before t = "
                    f"{values[where, -1]:.6g}. Leave it out, or keep its argument in range."
                )

    # What the data do not give, and what they give only here and there, is taken to be generic.
    constant = np.ptp(values, axis=0) <= 1e-13 * np.abs(values).max(axis=0)
    states = len(spec.states)
    still = constant[:states] & given[:states]
    random = np.random.default_rng(0)
    if len(values) > _MOST_SAMPLES:
        extremes = np.append(values.argmin(axis=0), values.argmax(axis=0))
        values = values[np.append(extremes, random.choice(len(values), _MOST_SAMPLES))]
    values = np.tile(values, (1 + 16 // len(values), 1))
    for index in (
        *range(states * spec.order),
        *range(len(given) - 1 - len(spec.structure.delays), len(given) - 1),
    ):
        if index >= states * spec.order or not still[index % states]:
            low, high = (
                (values[:, index].min(), values[:, index].max()) if given[index] else (0.1, 1)
            )
            values[:, index] = random.uniform(low, high, len(values))
    candidates = spec.candidates & ~_repeats(field.features(values)) & ~still[:, None]
    return spec.searching(candidates)


def _repeats(features: Floats) -> Mask:
    """The terms that are zero, or a multiple of an earlier one."""
    finite = np.isfinite(features).all(axis=0)
    features = np.where(finite, features, 0.0)
    peak = np.abs(features).max(axis=0, initial=0.0)
    features = features / np.where(peak > 0, peak, 1.0)
    features /= np.maximum(np.linalg.norm(features, axis=0), 1.0)
    repeats = finite & (peak == 0)
    for earlier, later in np.argwhere(np.triu(np.abs(features.T @ features) > 1 - 1e-12, 1)):
        sign = np.sign(features[:, earlier] @ features[:, later])
        repeats[later] |= np.linalg.norm(features[:, earlier] - sign * features[:, later]) < 1e-12
    return np.asarray(repeats)
