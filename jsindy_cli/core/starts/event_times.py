"""First values for the unknown times of events and switches, from the breaks in the readings."""

from itertools import compress

import numpy as np
import scipy  # which loads `optimize` on first use, and most fits have none

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.types.constants import evaluated, first_columns, guessed, guessing, held_by
from jsindy_cli.core.types.constraints import Ranges
from jsindy_cli.core.types.firings import sharpest_breaks
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.switches import switch_arguments
from jsindy_cli.equations.model import ModelSpec, parameter


def with_times_at_breaks(rows: Observations, spec: ModelSpec) -> ModelSpec:
    """Those that come once and have no guess take the sharpest breaks, in the order of the file.
    If the readings show too few, no guess is added."""
    unknown = [
        parameter(j) for j, name in enumerate(spec.parameters) if name not in dict(spec.guess)
    ]
    times = (e.at for e in spec.structure.events if e.at is not None and e.every is None)
    zeros = [*(spec.time - at for at in times if not at.has(spec.time)), *switch_arguments(spec)]
    formulas = [
        each
        for each in dict.fromkeys(zeros)
        if each.has(*unknown) and not each.diff(spec.time).has(spec.time)
    ]
    if not formulas or len(breaks := sharpest_breaks(rows, spec)) < len(formulas):
        return spec
    variables, values = np.zeros((len(formulas), len(spec.variables))), guessed(spec)
    variables[:, -1], variables[:, spec.per_run] = (
        np.sort(breaks[: len(formulas)]),
        guessed(spec, spec.states)[spec.per_run],
    )
    free = (held_by(spec, *formulas) & held_by(spec, *unknown))[: len(values)]
    columns = first_columns(rows.records, len(rows.runs))[:, 0]

    def misses(trial: Floats) -> Floats:
        values[free] = trial
        return np.nan_to_num(evaluated(spec, formulas, values, variables, columns).diagonal())

    values[free] = scipy.optimize.least_squares(misses, np.full(free.sum(), breaks[0])).x
    values = Ranges.of([spec.structure.range_of(name) for name in spec.parameters]).clipped(values)
    return guessing(spec, dict(compress(zip(spec.parameters, values.tolist(), strict=True), free)))
