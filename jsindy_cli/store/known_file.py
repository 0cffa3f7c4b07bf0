"""A fitted model as a known file, to edit and fit again."""

import math
from collections.abc import Iterable
from functools import partial
from itertools import count
from typing import Any

import numpy as np
import sympy
import yaml

from jsindy_cli.common import limits
from jsindy_cli.common.text import tidy
from jsindy_cli.core.types.fit import Fit
from jsindy_cli.equations.estimates import parameter_estimates
from jsindy_cli.equations.model import ModelSpec, variable
from jsindy_cli.equations.names import symbol_spellings
from jsindy_cli.equations.scope import spelled
from jsindy_cli.equations.source import expression_text

HEADER = "# A model fitted by jsindy. Edit it, and fit again with known= this file.\n"
_HINT = '# End an equation with "+ ..." to search for more terms.\n'


def known_text(fit: Fit, hidden: Iterable[str]) -> str:
    """Each found coefficient becomes a parameter, with its value as the guess."""
    spec = fit.model.spec.as_written()
    guess = dict(zip(spec.parameters, map(_rounded, fit.model.parameters), strict=True))
    content = {"equations": _equations(fit, guess), **_structure(spec)}
    first = fit.trajectory(np.array(fit.trajectory.span()[:1]))[0]
    stated = {spec.states[j] for j, _ in spec.structure.initial if j < len(first)}
    for name in (name for name in hidden if name in spec.declared and name not in stated):
        guess[tidy(name)] = _rounded(first[spec.states.index(name)])
    content |= {"parameters": _parameters(fit), "guess": guess}
    body = {key: value for key, value in content.items() if value or value == 0}
    inputs = "# Name its inputs with inputs=[...], as before.\n" * bool(spec.measured_inputs)
    text = yaml.safe_dump(body, sort_keys=False, allow_unicode=True, width=math.inf)
    return HEADER + _HINT + inputs + text


def _rounded(value: float) -> float:
    return float(f"{value:.8g}")


def _equations(fit: Fit, guess: dict[str, float]) -> dict[str, str]:
    """The coefficients' names are added to `guess`."""
    model, spec = fit.model, fit.model.spec.as_written()
    write = partial(expression_text, names=symbol_spellings(spec, spelled))
    structure = spec.structure
    taken = {*spec.variables, *guess, *structure.columns, *dict(structure.sensors)}
    names = (name for k in count(1) if (name := f"c{k}") not in taken)
    equations = {}
    for (state, row), order in zip(spec.rows.items(), spec.orders, strict=True):
        parts = [] if spec.known[row] == 0 else [f"+ {write(spec.known[row])}"]
        for f in np.flatnonzero(model.coefficients[row]):
            value, term = model.coefficients[row, f], spec.terms[f].expression
            size = repr(_rounded(abs(value)))
            # One with no error fixes the scale of a hidden state, and stays a number.
            if fit.std_errors[row, f] and len(guess) < limits.PARAMETERS.most:
                guess[size := next(names)] = _rounded(abs(value))
            body = f"({write(term)})" if term.is_Add or write(term)[0] == "-" else write(term)
            product = size + body[1:] if term == 1 or body.startswith("1/") else f"{size}*{body}"
            parts.append(f"{'-' if value < 0 else '+'} {product}")
        side = " ".join(parts).removeprefix("+ ") or "0"
        equations[spelled(state) + "'" * order] = "-" + side[2:] if side[:2] == "- " else side
    return equations


def _structure(spec: ModelSpec) -> dict[str, Any]:
    names, structure = symbol_spellings(spec, spelled), spec.structure
    write = partial(expression_text, names=names)

    def by_state(pairs: Iterable[tuple[int, sympy.Expr]]) -> dict[str, str]:
        return {names[variable(j)]: write(value) for j, value in pairs}

    events = []
    for event in structure.events:
        timing = {"at": event.at, "every": event.every, "when": event.when, "over": event.over}
        entry: dict[str, Any] = {
            key: write(each) for key, each in timing.items() if each is not None
        }
        entry["times"] = event.every is not None and event.times
        changes = {"set": by_state(event.replaced), "add": by_state(event.added)}
        events.append({key: value for key, value in (entry | changes).items() if value})
    sensors: dict[str, Any] = {name: {"value": write(sensor)} for name, sensor in structure.sensors}
    for noise in structure.noises:
        word = "dispersion" if noise.distribution == "negative_binomial" else "sd"
        sensors[noise.sensor] |= {} if noise.size is None else {word: write(noise.size)}
        sensors[noise.sensor] |= {"scale": noise.scale, "distribution": noise.distribution}
    for name, number in structure.compartments:
        sensors[name]["cmt"] = number
    initial, steady = by_state(structure.initial), [names[variable(j)] for j in structure.steady]
    # The keys of `before` are plain names, whatever they hold.
    plain = symbol_spellings(spec, tidy)
    before = {
        plain[variable(j)]: write(value) for j, value in structure.initial if j in structure.steady
    }
    return {
        "observe": {
            tidy(n): each if len(each) > 1 else each["value"] for n, each in sensors.items()
        },
        "start": structure.start,
        "initial": initial | dict.fromkeys(steady, "steady"),
        "before": before | {plain[symbol]: write(value) for symbol, value in structure.before},
        "events": events,
        "report": {name: write(value) for name, value in structure.derived},
        "correlated": [list(group) for group in structure.correlated],
    }


def _parameters(fit: Fit) -> dict[str, dict[str, Any]]:
    spec = fit.model.spec
    stated: dict[str, dict[str, Any]] = {}
    effects = [spec.states[j] for j in spec.effects]
    for each in (each for each in spec.structure.ranges if each.name not in effects):
        ends = {"min": each.lower, "max": each.upper}
        stated[each.name] = {key: value for key, value in ends.items() if math.isfinite(value)} | (
            {"prior": list(each.prior)} if each.prior else {}
        )
    for name, formula in spec.structure.penalties:
        stated[name] = stated.get(name, {}) | {
            "penalty": expression_text(formula, symbol_spellings(spec, spelled))
        }
    for name, variation in spec.structure.population:
        stated[name] = stated.get(name, {}) | {"population": variation}
    for name in (spec.states[j] for j in spec.per_run if j not in spec.effects):
        values = [each.value for each in parameter_estimates(fit) if each.name == name]
        stated[name] = stated.get(name, {}) | {"per": "run", "guess": float(np.median(values))}
    return stated
