"""PEtab's parameter table, as the entries of a known file."""

import math
from collections.abc import Callable
from typing import Any

from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import quoted
from jsindy_cli.data.petab.tables import Row

# Minus the log density of x, but for a constant, by each prior's name in version 2.
_PENALTIES: dict[str, Callable[..., str]] = {
    "normal": lambda x, mean, sd: f"(({x} - {mean})/{sd})^2/2",
    "laplace": lambda x, mean, scale: f"abs({x} - {mean})/{scale}",
    "cauchy": lambda x, mean, scale: f"log(1 + (({x} - {mean})/{scale})^2)",
    "log-normal": lambda x, mean, sd: f"((log({x}) - {mean})/{sd})^2/2 + log({x})",
    "log-laplace": lambda x, mean, scale: f"abs(log({x}) - {mean})/{scale} + log({x})",
    "log-uniform": lambda x, _, __: f"log({x})",
    "exponential": lambda x, scale: f"{x}/{scale}",
    "gamma": lambda x, shape, scale: f"{x}/{scale} - ({shape} - 1)*log({x})",
    "chisquare": lambda x, degrees: f"{x}/2 - ({degrees}/2 - 1)*log({x})",
    "rayleigh": lambda x, scale: f"({x}/{scale})^2/2 - log({x})",
}
_FIRST_NAMES = {"logNormal": "log-normal", "logLaplace": "log-laplace"}
_ON_SCALE = "parameterScale"
_SCALES: dict[str, tuple[str, Callable[[float], float]]] = {
    "lin": ("{}", float),
    "log": ("log({})", math.exp),
    "log10": ("log10({})", lambda x: math.pow(10, x)),
}


def is_estimated(row: Row) -> bool:
    if (word := row["estimate"].lower()) not in ("1", "1.0", "true", "0", "0.0", "false"):
        raise InputError(f"{row.where}: estimate must be 1, 0, true or false, not {quoted(word)}.")
    return word in ("1", "1.0", "true")


def parameter_entry(row: Row, guesses: bool) -> dict[str, Any]:
    """Its nominal value is used only if it `guesses`."""
    lower, upper = row.number("lowerBound", -math.inf), row.number("upperBound", math.inf)
    if (scale := row["parameterScale"] or "lin") not in _SCALES:
        raise InputError(f"{row.where}: the parameterScale {quoted(scale)} is not supported.")
    lower, entry = lower if scale == "lin" else max(lower, 0.0), dict[str, Any]()
    kind = row["priorDistribution"] or row["objectivePriorType"]
    given = row.entries("priorParameters") or row.entries("objectivePriorParameters")
    kind = kind or f"{_ON_SCALE}Uniform" * bool(given)
    form, inverse = _SCALES[scale if kind.startswith(_ON_SCALE) else "lin"]
    name = _FIRST_NAMES.get(kind, kind.removeprefix(_ON_SCALE).lower())
    if name not in (*_PENALTIES, "uniform", ""):
        raise InputError(f"{row.where}: the prior {quoted(kind)} is not supported.")
    try:
        values = list(map(float, given))
        if name in _PENALTIES:
            value = form.format(f"`{row['parameterId']}`")
            entry["penalty"] = _PENALTIES[name](value, *(f"({each!r})" for each in values))
        if name.endswith("uniform") and values:
            low, high = map(inverse, values)
            lower, upper = max(lower, low), min(upper, high)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{row.where}: {quoted(';'.join(given))} does not suit the prior {kind}."
        ) from None
    lower = lower if name in ("normal", "laplace", "cauchy", "uniform", "") else max(lower, 0.0)
    entry |= {key: end for key, end in (("min", lower), ("max", upper)) if math.isfinite(end)}
    if guesses and row["nominalValue"]:
        entry["guess"] = min(max(row.number("nominalValue"), lower), upper)
    return entry
