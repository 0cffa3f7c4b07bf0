"""First values for the thresholds and times of events and switches, from breaks in the readings."""

from collections.abc import Callable, Container
from itertools import compress
from typing import Any

import numpy as np
import scipy  # which loads `optimize` on first use, and most fits have none

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.core.starts.parameters import sized_draws
from jsindy_cli.core.types.constants import (
    evaluated,
    first_columns,
    guessed,
    guessing,
    held_by,
    value_names,
)
from jsindy_cli.core.types.constraints import Ranges, conditions, left_to_shooting
from jsindy_cli.core.types.entry_rows import guessed_stops
from jsindy_cli.core.types.firings import SampledVariables
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.switches import switch_arguments
from jsindy_cli.equations.conditions import margin
from jsindy_cli.equations.model import ModelSpec, parameter

_USUAL_MISS = 0.05  # of a margin's spread. A break that misses a threshold by more is no firing


def with_thresholds(rows: Observations, spec: ModelSpec) -> ModelSpec:
    """With guesses for the conditions, at which one of them is just met at each break; and for all
    that is left to shooting."""
    if not (wanted := held_by(spec, *conditions(spec)) | left_to_shooting(spec)).any():
        return spec
    first = zip(value_names(spec), sized_draws(rows, spec, 1)[0][0].tolist(), strict=True)
    spec, samples = guessing(spec, dict(compress(first, wanted))), SampledVariables(rows, spec)
    formulas = [each for each in map(margin, conditions(spec)) if samples.give(each)]
    edges = _stretches(samples.breaks())

    def misses(values: Floats) -> Floats:
        margins = np.transpose([samples.of(each, values) for each in formulas])
        peaks = [margins[low:high].max(axis=0) / margins.std(axis=0) for low, high in edges]
        return np.array([min(each, key=abs) for each in peaks])

    free = held_by(spec, *formulas) & bool(len(edges))
    return _solved(spec, free, guessed(spec), misses, loss="soft_l1", f_scale=_USUAL_MISS)


def with_times_at_breaks(rows: Observations, spec: ModelSpec, held: Container[str]) -> ModelSpec:
    """The times that come once take the sharpest breaks, in the order of the file, unless their
    parameters are `held`. If the readings show too few, no guess is changed."""
    unknown = [parameter(j) for j, name in enumerate(spec.parameters) if name not in held]
    times = (e.at for e in spec.structure.events if e.at is not None and e.every is None)
    zeros = [*(spec.time - at for at in times if not at.has(spec.time)), *switch_arguments(spec)]
    formulas = [
        each
        for each in dict.fromkeys(zeros)
        if each.has(*unknown) and not each.diff(spec.time).has(spec.time)
    ]
    if not formulas or len(breaks := _sharpest_breaks(rows, spec)) < len(formulas):
        return spec
    variables = np.zeros((len(formulas), len(spec.variables)))
    variables[:, spec.per_run] = guessed(spec, spec.states)[spec.per_run]
    variables[:, -1] = np.sort(breaks[: len(formulas)])
    free = (held_by(spec, *formulas) & held_by(spec, *unknown))[: len(spec.parameters)]
    columns = first_columns(rows.records, len(rows.runs))[:, 0]

    def misses(values: Floats) -> Floats:
        return evaluated(spec, formulas, values, variables, columns).diagonal() / rows.longest

    return _solved(spec, free, np.where(free, breaks[0], guessed(spec)), misses)


def _sharpest_breaks(rows: Observations, spec: ModelSpec) -> Floats:
    """Their times, but for those at which the model has an event or a switch by its guesses."""
    samples, stops = SampledVariables(rows, spec), guessed_stops(rows, spec, rows.spans)
    sizes, found = samples.breaks(), []
    for low, high in _stretches(sizes):
        stated, (early, late) = stops[samples.run[low]][:, 0], samples.time[[low, high]]
        if not ((stated >= early) & (stated <= late)).any():
            found.append((sizes[low:high].max(), (early + late) / 2))
    return np.array([time for _, time in sorted(found, reverse=True)])


def _solved(
    spec: ModelSpec, free: Mask, first: Floats, misses: Callable[[Floats], Floats], **options: Any
) -> ModelSpec:
    """With the `free` parameters guessed by least squares, from their `first` values."""
    values, units = first.copy(), np.abs(first) + (first == 0)
    if not (free := free[: len(first)]).any():
        return spec

    def scaled(change: Floats) -> Floats:
        values[free] = first[free] + change * units[free]
        return np.nan_to_num(misses(values))

    scaled(scipy.optimize.least_squares(scaled, np.zeros(free.sum()), **options).x)
    values = Ranges.stated(spec, spec.parameters).clipped(values)
    return guessing(spec, dict(compress(zip(spec.parameters, values.tolist(), strict=True), free)))


def _stretches(values: Floats) -> Indices:
    """(stretches, 2): where each stretch of positive values begins, and where it has ended."""
    return np.flatnonzero(np.diff(values > 0, prepend=False, append=False)).reshape(-1, 2)
