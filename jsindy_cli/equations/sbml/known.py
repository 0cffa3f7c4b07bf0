"""An SBML model as the content of a known file."""

from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import sympy

from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import quoted
from jsindy_cli.equations.conditions import chosen, is_condition
from jsindy_cli.equations.operations import number
from jsindy_cli.equations.sbml.maths import TIME
from jsindy_cli.equations.sbml.model import Formulas, Resolver, SbmlModel
from jsindy_cli.equations.scope import find_name, time_name


def is_sbml(source: Any) -> bool:
    return isinstance(source, str) and Path(source).suffix.lower() in (".xml", ".sbml")


def at_start(model: SbmlModel, changes: Formulas, free: Collection[str], time: float) -> Resolver:
    """Of the starting values with some `changes`, in terms of the ids that are `free`."""

    def other(name: str) -> sympy.Expr:
        if name not in free:
            raise InputError(f"{model.source}: nothing gives {quoted(name)} a value.")
        return model.maths.symbol(name)

    values = {name: value for name, value in model.values.items() if name not in free}
    return Resolver(model.maths, values | changes, model.source, other, number(time))


def stated_events(
    model: SbmlModel, written: Callable[[sympy.Expr], sympy.Expr], start: float | None
) -> list[dict[str, Any]]:
    """With their formulas as `written`. `start` is None if the runs differ in it."""
    found: list[dict[str, Any]] = []
    for event in model.events:
        trigger, symbol = written(event.trigger), model.maths.symbol
        changes = {name: written(value) for name, value in event.changes.items()}
        if start is None and event.fires_at_start:
            raise InputError(
                f"{model.source}: the event {quoted(event.name)} may fire as a run starts, which "
                "is supported only if all runs start at one time."
            )
        first = trigger if start is None else trigger.xreplace({TIME: number(start)})
        if event.fires_at_start and first != 0:
            once = {name: chosen(first, value, symbol(name)) for name, value in changes.items()}
            found += [{"at": start, "set": once}] * bool(once)
        is_past = (
            first == 1
            and isinstance(trigger, sympy.Function)
            and trigger.args[1:] in ((0, 1), (1, 0))
        )
        is_past = is_past and trigger.xreplace({TIME: number(1e300)}) == 1
        if is_condition(trigger) and changes and not is_past:
            found.append({"when": trigger, "set": changes})
    return found


def as_text(model: SbmlModel, content: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
    """With each expression as text. `names` are all that it declares."""
    time = time_name(list(names))

    def written(part: Any) -> Any:
        if isinstance(part, dict):
            return {key: written(each) for key, each in part.items()}
        if isinstance(part, list):
            return list(map(written, part))
        return model.maths.text(part, time) if isinstance(part, sympy.Expr) else part

    return dict(written(content))


def used_names(model: SbmlModel, part: Any) -> set[str]:
    if isinstance(part, Mapping | list):
        parts = part.values() if isinstance(part, Mapping) else part
        return set().union(*(used_names(model, each) for each in parts))
    return set(model.maths.names_in(part)) if isinstance(part, sympy.Expr) else set()


def known_content(path: Path, columns: Sequence[str], inputs: Sequence[str]) -> dict[str, Any]:
    """Each parameter that is not zero is estimated, with its value as the guess. A rule whose id
    is among the `columns` is a sensor, and a constant among the `inputs` is that input."""
    model = SbmlModel(path)
    if not model.rates:
        raise InputError(f"{path} has nothing that changes with time.")
    constants = [name for name in model.values if name not in model.rates]
    driven = [name for name in constants if find_name(name, inputs) is not None]
    guesses = {
        name: float(value)
        for name in constants
        if name not in (*driven, *model.compartments, *model.species)
        and (value := model.values[name]).is_Number
        and value != 0
    }
    start = at_start(model, {}, [*guesses, *driven], 0.0)
    written = Resolver(
        model.maths,
        {name: start.value(name) for name in constants if name not in (*guesses, *driven)},
        model.source,
        lambda name: (
            model.maths.symbol(name)
            if name in (*model.rates, *guesses, *driven)
            else start.value(name)
        ),
    )
    content: dict[str, Any] = {
        "equations": {name: written(rate) for name, rate in model.rates.items()},
        "observe": {
            n: written(rule) for n, rule in model.rules.items() if find_name(n, columns) is not None
        },
        "start": 0.0,
        "initial": {name: start.value(name) for name in model.rates if name in model.values},
        "events": stated_events(model, written, 0.0),
    }
    used = used_names(model, content)
    content["parameters"] = {
        name: {"guess": value, "min" if value > 0 else "max": 0.0}
        for name, value in guesses.items()
        if name in used
    }
    return as_text(model, content, {*model.rates, *used})
