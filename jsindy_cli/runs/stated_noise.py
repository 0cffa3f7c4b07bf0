"""Observations as a model that states its noise needs them."""

from dataclasses import replace

import numpy as np

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import quoted
from jsindy_cli.core.types.constants import evaluated, guessed, reading_columns
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.path import undelayed
from jsindy_cli.equations.model import ModelSpec, columns_in, parameter, variable
from jsindy_cli.equations.structure import StatedNoise


def with_stated_noise(rows: Observations, spec: ModelSpec) -> Observations:
    """With each noise's scale, and its shape as far as that is known before a fit."""
    noises = spec.structure.noises
    rows = rows if columns_in(spec, *spec.structure.sizes) else replace(rows, columns=None)
    if not noises:
        return rows
    shape = (
        np.full(len(rows.value), np.nan) if rows.relative_sd is None else rows.relative_sd.copy()
    )
    for noise in noises:
        own, values = rows.channel == rows.channels.index(noise.sensor), rows.value
        if noise.distribution in ("poisson", "negative_binomial"):
            _refuse(rows, own & (values < 0), "is negative, and so no count")
            _refuse(rows, own & (rows.sides != 0), "is a detection limit, which counts cannot have")
            shape[own] = np.sqrt(np.maximum(values[own], 1.0))
            continue
        if noise.scale != "linear":
            _refuse(rows, own & (values <= 0), "has no logarithm. Write a detection limit, as <0.1")
        sizes = _sizes(rows, spec, noise, own)
        if noise.scale != "linear":
            shape[own] = (sizes * values)[own]
        elif noise.size is not None or np.isnan(shape[own]).any():
            shape[own] = sizes[own]
    logarithmic = tuple(noise.sensor for noise in noises if noise.scale != "linear")
    return replace(rows, relative_sd=shape, logarithmic=logarithmic)


def _sizes(rows: Observations, spec: ModelSpec, noise: StatedNoise, own: Mask) -> Floats:
    ones, size = np.ones(len(own)), spec.size
    if noise.size is None:
        return ones
    columns = reading_columns(rows)
    for j in columns_in(spec, noise.size):
        _refuse(rows, own & np.isnan(columns[j]), f"has no {quoted(spec.structure.columns[j])}")
    if noise.size.has(*map(variable, range(size)), *spec.delayed):
        return ones
    variables = undelayed(
        spec, np.hstack([np.zeros((len(own), size)), rows.drive(rows.time, rows.run)])
    )
    found = np.abs(evaluated(spec, [noise.size], guessed(spec), variables, columns)[:, 0])
    is_usable = np.isfinite(found) & (found > 0)
    if not noise.size.has(*map(parameter, range(len(spec.parameters)))):
        _refuse(rows, own & ~is_usable, "has a standard deviation of zero")
    return found if is_usable[own].all() else ones


def _refuse(rows: Observations, faulty: Mask, problem: str) -> None:
    if faulty.any():
        row = int(faulty.argmax())
        run = f" in the run {quoted(rows.runs[rows.run[row]])}" * (len(rows.runs) > 1)
        raise InputError(
            f"The reading {rows.value[row]:g} of {quoted(rows.channels[rows.channel[row]])} at t = "
            f"{rows.time[row]:.10g}{run} {problem}."
        )
