"""A library as JSON. Stored results hold this form, so it may be added to but never changed.

An expression is a number, a symbol such as "z0" or "p1", or a list: an operation's name and then
its arguments. A fraction is ["ratio", p, q].
"""

import json
import math
import re
from collections.abc import Iterable
from typing import Any, get_args

import sympy

from jsindy_cli.common.errors import InputError
from jsindy_cli.equations.model import ModelSpec, Term, Wording, parameter, variable
from jsindy_cli.equations.operations import Where, apply, number, operation, reciprocal
from jsindy_cli.equations.structure import (
    Delay,
    Distribution,
    Event,
    Range,
    Scale,
    StatedNoise,
    Structure,
    Variation,
)

_VERSION = 3


def version_of(spec: ModelSpec) -> int:
    """The first version that holds it."""
    structure = spec.structure
    added = structure.noises, structure.steady, structure.inflows, structure.derived
    whole = sympy.Tuple(*spec.known, *structure.expressions, *(t.expression for t in spec.terms))

    changing = [variable(j) for j in range(len(spec.variables)) if j not in spec.per_run]
    if (
        any((*added, structure.population, structure.compartments, structure.penalties))
        or whole.has(Where)
        or spec.senses_the_past
        or any(each.has(*changing) for event in structure.events for each in event.expressions)
    ):
        return 3
    return 2 if structure else 1


def spec_to_json(spec: ModelSpec) -> str:
    terms = [
        {"name": term.name, "expression": _tree(term.expression)}
        if term.factors is None
        else {"name": term.name, "factors": [int(j) for j in term.factors]}
        for term in spec.terms
    ]
    wording = {
        "equations": [[state, text, _tree(part)] for state, text, part in spec.still_worded()],
        "definitions": spec.wording.definitions,
    }
    return json.dumps(
        {
            "version": version_of(spec),
            "states": spec.states,
            "inputs": spec.inputs,
            "order": spec.order,
            "terms": terms,
            "searched": spec.candidates.astype(int).tolist(),
            "known": [_tree(known) for known in spec.known],
            "parameters": spec.parameters,
            "guess": spec.guess,
        }
        | ({"structure": _structure_tree(spec.structure)} if spec.structure else {})
        | ({"wording": wording} if spec.wording.equations else {})
    )


def spec_from_json(text: str | bytes) -> ModelSpec:
    try:
        content = json.loads(text)
        if content["version"] <= _VERSION:
            return _spec(content)
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
        raise InputError(f"The stored equations are damaged ({error!r}).") from None
    raise InputError("The equations were stored by a newer jsindy. Upgrade to read them.")


def _tree(expression: sympy.Expr) -> Any:
    if expression.is_Symbol:
        return expression.name
    if expression.is_Integer:
        return int(expression)
    if expression.is_Rational:
        return ["ratio", expression.p, expression.q]
    if expression.is_Number:
        return float(expression)
    return [operation(expression), *map(_tree, expression.args)]


def _spec(content: dict[str, Any]) -> ModelSpec:
    states, inputs, parameters = (
        tuple(map(str, content[key])) for key in ("states", "inputs", "parameters")
    )
    order = int(content["order"])
    counts = {"z": len(states) * order + len(inputs) + 1, "p": len(parameters)}
    terms = tuple(_term(entry, counts) for entry in content["terms"])
    searched = tuple(tuple(map(bool, row)) for row in content["searched"])
    known = tuple(_expression(tree, counts) for tree in content["known"])
    if [len(row) for row in searched] != [len(terms)] * len(states) or len(known) != len(states):
        raise ValueError("the parts differ in size")
    guess = tuple((str(name), float(value)) for name, value in content["guess"])
    structure = _structure(content["structure"], counts) if "structure" in content else Structure()
    words = content.get("wording", {"equations": [], "definitions": []})
    wording = Wording(
        tuple(
            (str(s), str(text), _expression(tree, counts)) for s, text, tree in words["equations"]
        ),
        tuple((str(name), str(text)) for name, text in words["definitions"]),
    )
    parts = terms, searched, known, parameters, guess, structure, wording
    return ModelSpec(states, inputs, order, *parts)


def _structure_tree(structure: Structure) -> dict[str, Any]:
    def pairs(items: Iterable[tuple[Any, sympy.Expr]]) -> list[Any]:
        return [[key, _tree(expression)] for key, expression in items]

    def bound(value: float) -> float | None:
        return value if math.isfinite(value) else None

    def optional(expression: sympy.Expr | None) -> Any:
        return None if expression is None else _tree(expression)

    def event_tree(event: Event) -> dict[str, Any]:
        return {
            "add": pairs(event.added),
            "set": pairs(event.replaced),
            **{key: optional(getattr(event, key)) for key in ("at", "every", "when", "over")},
            "times": event.times,
            "stated": event.stated and event_tree(event.stated),
            "closes": event.closes,
        }

    return {
        "observe": pairs(structure.sensors),
        "start": structure.start,
        "initial": pairs(structure.initial),
        "events": [event_tree(event) for event in structure.events],
        "columns": structure.columns,
        "delays": pairs((delay.variable, delay.lag) for delay in structure.delays),
        "ranges": [[r.name, bound(r.lower), bound(r.upper), r.prior] for r in structure.ranges],
        "constants": structure.constants,
        "orders": structure.orders,
        "per_run": structure.per_run,
        "runs": structure.runs,
        "noises": [[n.sensor, optional(n.size), n.scale, n.distribution] for n in structure.noises],
        "penalties": pairs(structure.penalties),
        "steady": structure.steady,
        "before": pairs((symbol.name, value) for symbol, value in structure.before),
        "inflows": structure.inflows,
        "report": pairs(structure.derived),
        "population": structure.population,
        "correlated": structure.correlated,
        "compartments": structure.compartments,
    }


def _structure(tree: dict[str, Any], counts: dict[str, int]) -> Structure:
    counts = counts | {"p": counts["p"] + len(tree["columns"])}

    def pairs(items: Any, kind: Any = int) -> tuple[tuple[Any, sympy.Expr], ...]:
        return tuple((kind(key), _expression(value, counts)) for key, value in items)

    def optional(value: Any) -> sympy.Expr | None:
        return None if value is None else _expression(value, counts)

    def event(entry: dict[str, Any]) -> Event:
        return Event(
            pairs(entry["add"]),
            pairs(entry["set"]),
            times=entry["times"] and int(entry["times"]),
            **{key: optional(entry.get(key)) for key in ("at", "every", "when", "over")},
            stated=event(entry["stated"]) if entry.get("stated") else None,
            closes=bool(entry.get("closes")),
        )

    ranges = (
        Range(
            str(name),
            -math.inf if lower is None else float(lower),
            math.inf if upper is None else float(upper),
            prior and (float(prior[0]), float(prior[1])),
        )
        for name, lower, upper, prior in tree["ranges"]
    )
    return Structure(
        sensors=pairs(tree["observe"], str),
        start=None if tree["start"] is None else float(tree["start"]),
        initial=pairs(tree["initial"]),
        events=tuple(map(event, tree["events"])),
        columns=tuple(map(str, tree["columns"])),
        delays=tuple(Delay(*pair) for pair in pairs(tree["delays"])),
        ranges=tuple(ranges),
        constants=tuple((str(name), float(value)) for name, value in tree["constants"]),
        orders=tuple(map(int, tree["orders"])),
        per_run=int(tree["per_run"]),
        runs=tuple(map(str, tree["runs"])),
        noises=tuple(
            StatedNoise(str(name), optional(size), _word(scale, Scale), _word(kind, Distribution))
            for name, size, scale, kind in tree.get("noises", ())
        ),
        penalties=pairs(tree.get("penalties", ()), str),
        steady=tuple(map(int, tree.get("steady", ()))),
        before=pairs(tree.get("before", ()), optional),
        inflows=int(tree.get("inflows", 0)),
        derived=pairs(tree.get("report", ()), str),
        population=tuple((str(n), _word(v, Variation)) for n, v in tree.get("population", ())),
        correlated=tuple(tuple(map(str, group)) for group in tree.get("correlated", ())),
        compartments=tuple((str(name), int(k)) for name, k in tree.get("compartments", ())),
    )


def _word(word: Any, choices: Any) -> Any:
    if word not in get_args(choices):
        raise ValueError("unknown word")
    return word


def _term(entry: dict[str, Any], counts: dict[str, int]) -> Term:
    if "factors" not in entry:
        return Term(str(entry["name"]), _expression(entry["expression"], counts))
    factors = tuple(map(int, entry["factors"]))
    product = sympy.Mul(*(_expression(f"z{j}", counts) for j in factors))
    return Term(str(entry["name"]), product, factors)


def _expression(tree: Any, counts: dict[str, int]) -> sympy.Expr:
    if isinstance(tree, str):
        if not re.fullmatch(r"[zp][0-9]+", tree) or int(tree[1:]) >= counts[tree[0]]:
            raise ValueError("unknown symbol")
        return (variable if tree[0] == "z" else parameter)(int(tree[1:]))
    if not isinstance(tree, list):
        return number(float(tree))
    arguments = [_expression(argument, counts) for argument in tree[1:]]
    if tree[0] == "ratio":
        return apply("mul", arguments[0], reciprocal(arguments[1]))
    return apply(tree[0], *arguments)
