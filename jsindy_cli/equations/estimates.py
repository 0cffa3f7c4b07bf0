"""The named parameters of a model or of a fit, with their errors."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.equations.model import Model


class Fitted(Protocol):
    """A fit, as far as its estimates need one."""

    @property
    def model(self) -> Model: ...

    @property
    def uncertainty(self) -> Any: ...

    @property
    def trajectory(self) -> Any: ...

    @property
    def intervals(self) -> Floats | None: ...

    @property
    def profiles(self) -> Any: ...

    @property
    def population(self) -> Any: ...

    @property
    def derived(self) -> Any: ...


@dataclass(frozen=True)
class NamedValue:
    """A parameter, with the label of its `run` if it has a value for each."""

    name: str
    value: float
    error: float | None
    run: str | None = None
    interval: tuple[float, float] | None = None  # by profile likelihood, where the error misleads
    lacks_profile: bool = False  # the error may mislead, and the profile could not be computed

    @property
    def key(self) -> str:
        return self.name if self.run is None else f"{self.name}[{self.run}]"


def model_of(result: Model | Fitted) -> Model:
    return result if isinstance(result, Model) else result.model


def covariance_of(result: Model | Fitted) -> Floats | None:
    return None if isinstance(result, Model) else np.asarray(result.uncertainty.covariance)


def error_of(gradient: dict[int, float], covariance: Floats | None) -> float | None:
    if covariance is None:
        return None
    slopes = np.array(list(gradient.values()))
    places = np.array(list(gradient), dtype=int)
    with np.errstate(invalid="ignore", over="ignore"):
        variance = slopes @ covariance[np.ix_(places, places)] @ slopes
    return float(np.sqrt(np.maximum(variance, 0.0)))


def parameter_estimates(result: Model | Fitted) -> list[NamedValue]:
    """The shared parameters, the fixed ones, and then those of each run."""
    model, covariance = model_of(result), covariance_of(result)
    spec, first = model.spec, int(np.count_nonzero(model.coefficients))
    found = [
        NamedValue(name, float(model.parameters[j]), error_of({first + j: 1.0}, covariance))
        for j, name in enumerate(spec.parameters)
    ]
    for j, (low, high) in enumerate(
        () if isinstance(result, Model) or result.intervals is None else result.intervals
    ):
        if not np.isnan(low):
            found[j] = replace(found[j], interval=(float(low), float(high)))
    for profile in () if isinstance(result, Model) else result.profiles:
        found[profile.parameter] = replace(
            found[profile.parameter], lacks_profile=not len(profile.values)
        )
    found += [NamedValue(name, value, 0.0) for name, value in spec.structure.constants]
    if isinstance(result, Model) or not spec.per_run:
        return found
    path, labels = result.trajectory, spec.structure.runs
    opens = np.searchsorted(path.run, np.arange(len(labels)))
    values, errors = path.coefficients[opens, 0], np.sqrt(np.abs(path.variance[opens, 0]))
    names = list(spec.states)
    for j, (name, variation) in zip(spec.effects, spec.structure.population, strict=True):
        place = first + (k := spec.parameters.index(name))
        typical, names[j] = model.parameters[k], name
        unit = typical if variation == "lognormal" else 1.0
        variance = errors[:, j] ** 2 + 2 * result.uncertainty.end_cross[:, j, place] / unit
        errors[:, j] = np.sqrt(
            np.abs(variance + result.uncertainty.covariance[place, place] / unit**2)
        )
        values[:, j] = (
            typical * np.exp(values[:, j]) if variation == "lognormal" else typical + values[:, j]
        )
        errors[:, j] *= values[:, j] if variation == "lognormal" else 1.0
    return found + [
        NamedValue(names[j], float(values[run, j]), float(errors[run, j]), label)
        for j in spec.per_run
        for run, label in enumerate(labels)
    ]
