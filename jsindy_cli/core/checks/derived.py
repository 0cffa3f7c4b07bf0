"""The quantities that a model reports, with their errors by the delta method."""

import numpy as np

from jsindy_cli.core.types.fit import Derived, Fit
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.path import undelayed
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.model import parameter, variable


def derived_values(fit: Fit, rows: Observations) -> tuple[Derived, ...]:
    """One that differs between runs has a value for each. A population has a typical one too."""
    model, spec, found = fit.model, fit.model.spec, list[Derived]()
    if not spec.structure.derived:
        return ()
    runs, own, field = np.arange(len(rows.runs)), list(spec.per_run), Field.of(spec)
    state = np.hstack([fit.trajectory(rows.spans[:, 1], k, runs) for k in range(spec.order)])
    variables = undelayed(spec, np.hstack([state, rows.drive(rows.spans[:, 0], runs)]))
    variables = np.vstack([variables, np.zeros(variables.shape[1])])
    symbols = [*map(parameter, range(len(spec.parameters))), *map(variable, own)]
    named, known = slice(np.count_nonzero(model.coefficients), None), fit.uncertainty
    for name, formula in spec.structure.derived:
        values = field.evaluate((formula, *map(formula.diff, symbols)), variables, model.parameters)
        by_number, by_own = np.split(values[:, 1:], [len(spec.parameters)], axis=1)
        variances = (by_number @ known.covariance[named, named] * by_number).sum(axis=1)
        cross = 2 * known.end_cross[:, own][..., named] @ by_number[:-1, :, None]
        cross += known.end_covariance[:, own][..., own] @ by_own[:-1, :, None]
        variances[:-1] += (by_own[:-1] * cross[..., 0]).sum(axis=1)
        each = np.column_stack([values[:, 0], np.sqrt(np.maximum(variances, 0.0))]).tolist()
        held = {j for j in range(field.variables) if formula.has(variable(j))}
        found += [Derived(name, *each[-1])] * (held <= set(spec.effects))
        found += [Derived(f"{name}[{rows.runs[r]}]", *each[r]) for r in runs if held]
    return tuple(found)
