"""The sections of a known or system file beside its equations, checked for their form alone."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, get_args

from jsindy_cli.common import limits
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import listed, quoted, suggestion, tidy
from jsindy_cli.equations.structure import Distribution, Scale, Variation
from jsindy_cli.equations.yaml_file import finite_number, place

COMPARTMENT = "CMT"  # NONMEM's column, which `cmt` chooses rows by
SECTIONS = (
    "define",
    "observe",
    "start",
    "initial",
    "before",
    "events",
    "parameters",
    "correlated",
    "report",
    "search",
)
_SENSOR_KEYS = ("value", "sd", "dispersion", "scale", "distribution", "cmt")
_EVENT_KEYS = ("add", "set", "at", "every", "times", "when", "over", "cmt")
_PARAMETER_KEYS = ("guess", "min", "max", "value", "prior", "penalty", "per", "population")
_STEADY = "steady"


@dataclass(frozen=True)
class Entry:
    """A name with an expression. `where` is the file and the line, to open a message with."""

    name: str
    text: str
    where: str


@dataclass(frozen=True)
class SensorEntry(Entry):
    """`size` is the noise's `sd`, or its `dispersion`."""

    size: Entry | None = None
    scale: Scale = "linear"
    distribution: Distribution = "normal"
    compartment: int | None = None
    states_noise: bool = False


@dataclass(frozen=True)
class EventEntry:
    where: str
    added: tuple[Entry, ...]
    replaced: tuple[Entry, ...]
    at: Entry | None
    every: Entry | None
    times: int | None
    when: Entry | None = None
    over: Entry | None = None
    compartment: int | None = None

    @property
    def entries(self) -> list[Entry]:
        return [*self.added, *self.replaced, *filter(None, (self.at, self.every, self.over))]


@dataclass(frozen=True)
class ParameterEntry:
    name: str
    where: str
    guess: float | None = None
    lower: float = -math.inf
    upper: float = math.inf
    value: float | None = None
    prior: tuple[float, float] | None = None
    per_run: bool = False
    population: Variation | None = None
    penalty: Entry | None = None


@dataclass(frozen=True)
class SearchEntry:
    name: str
    where: str
    variables: tuple[Entry, ...] | None
    without: tuple[Entry, ...]


@dataclass(frozen=True)
class Sections:
    define: tuple[Entry, ...] = ()
    observe: tuple[SensorEntry, ...] = ()
    start: float | None = None
    initial: tuple[Entry, ...] = ()
    events: tuple[EventEntry, ...] = ()
    parameters: tuple[ParameterEntry, ...] = ()
    search: tuple[SearchEntry, ...] = ()
    steady: tuple[Entry, ...] = ()
    all_steady: bool = False
    before: tuple[Entry, ...] = ()
    correlated: tuple[tuple[str, ...], ...] = ()
    report: tuple[Entry, ...] = ()


def read_sections(content: Mapping[str, Any], source: str) -> Sections:
    start, where = content.get("start"), place(source, content, "start")
    parameters = mapping_at(content, "parameters", source, "k: {guess: 1, min: 0}")
    search = mapping_at(content, "search", source, "x: {variables: [x]}")
    sensors = mapping_at(content, "observe", source, "x: 2*k")
    all_steady = content.get("initial") == _STEADY
    initial = () if all_steady else entries_at(content, "initial", source)
    steady = tuple(e for e in initial if e.text.strip() == _STEADY and _STEADY not in parameters)
    entries = tuple(_parameter(parameters, name, source) for name in parameters)
    return Sections(
        define=entries_at(content, "define", source),
        observe=tuple(_sensor(sensors, name, source) for name in sensors),
        start=None if start is None else finite_number(start, f"{where}: start"),
        initial=tuple(entry for entry in initial if entry not in steady),
        steady=steady,
        all_steady=all_steady,
        before=entries_at(content, "before", source),
        events=_events(content, source),
        parameters=entries,
        correlated=_correlated(content, entries, source),
        report=entries_at(content, "report", source),
        search=tuple(_search(search, name, source) for name in search),
    )


def check_keys(content: Mapping[Any, Any], keys: Sequence[str], source: str) -> None:
    for key in content:
        if key not in keys:
            hint = suggestion(str(key), keys) or f" The keys are {listed(keys)}."
            raise InputError(
                f"{place(source, content, key)}: unknown key {quoted(str(key))}.{hint}"
            )


def mapping_at(
    content: Mapping[Any, Any], key: Any, source: str, example: str
) -> Mapping[Any, Any]:
    value = content.get(key)
    if value is not None and not isinstance(value, Mapping):
        raise InputError(
            f"{place(source, content, key)}: {quoted(str(key))} must hold names with values, "
            f"as in {{{example}}}."
        )
    return value or {}


def entries_at(content: Mapping[Any, Any], key: str, source: str) -> tuple[Entry, ...]:
    mapping = mapping_at(content, key, source, "x: 2*k")
    return tuple(_entry(mapping, name, source) for name in mapping)


def _entry(container: Any, key: Any, source: str, name: str | None = None) -> Entry:
    value, where, name = container[key], place(source, container, key), name or tidy(str(key))
    if isinstance(value, numbers.Real):
        value = repr(finite_number(value, f"{where}: {quoted(name)}"))
    if not isinstance(value, str) or not name:
        raise InputError(f"{where}: {quoted(name)} needs a number or a formula.")
    limits.EXPRESSION_LENGTH.check(len(value), where)
    return Entry(name, value, where)


def _listed(content: Mapping[Any, Any], key: str, source: str) -> tuple[Entry, ...]:
    """One value stands for a list of one."""
    if not isinstance(items := content[key], list | tuple):
        return (_entry(content, key, source),)
    return tuple(_entry(items, index, source, key) for index in range(len(items)))


def _word(content: Mapping[Any, Any], key: str, source: str, choices: Any) -> Any:
    """One of a Literal's `choices`, or None."""
    if (word := content.get(key)) is not None and word not in get_args(choices):
        raise InputError(
            f"{place(source, content, key)}: {quoted(key)} must be one of "
            f"{listed(get_args(choices))}, not {quoted(str(word))}."
        )
    return word


def _optional(content: Mapping[Any, Any], key: str, source: str) -> Entry | None:
    return None if content.get(key) is None else _entry(content, key, source)


def _compartment(content: Mapping[Any, Any], source: str) -> int | None:
    if (number := content.get("cmt")) is not None and not isinstance(number, numbers.Integral):
        raise InputError(f'{place(source, content, "cmt")}: "cmt" must be a whole number.')
    return None if number is None else int(number)


def _sensor(sensors: Mapping[Any, Any], key: Any, source: str) -> SensorEntry:
    if not isinstance(stated := sensors[key], Mapping):
        return SensorEntry(**vars(_entry(sensors, key, source)))
    check_keys(stated, _SENSOR_KEYS, source)
    name, where = tidy(str(key)), place(source, sensors, key)
    if (value := _optional(stated, "value", source)) is None:
        raise InputError(f'{where}: {quoted(name)} needs a "value", the formula of what it reads.')
    scale = _word(stated, "scale", source, Scale)
    distribution = _word(stated, "distribution", source, Distribution)
    sd, dispersion = (_optional(stated, word, source) for word in ("sd", "dispersion"))
    if distribution in ("poisson", "negative_binomial") and (sd or scale not in (None, "linear")):
        raise InputError(f'{where}: counts take no "sd" or "scale": their mean gives their noise.')
    if dispersion and distribution != "negative_binomial":
        raise InputError(f'{where}: "dispersion" is for distribution: negative_binomial.')
    size = sd or dispersion
    return SensorEntry(
        **vars(replace(value, name=name)),
        size=size and replace(size, name=name),
        scale=scale or "linear",
        distribution=distribution or "normal",
        compartment=_compartment(stated, source),
        states_noise=bool(size or scale or distribution),
    )


def _correlated(
    content: Mapping[str, Any], parameters: Sequence[ParameterEntry], source: str
) -> tuple[tuple[str, ...], ...]:
    groups, where = content.get("correlated") or [], place(source, content, "correlated")
    if isinstance(groups, list | tuple) and all(isinstance(name, str) for name in groups):
        groups = [groups] * bool(groups)
    if not isinstance(groups, list | tuple) or not all(
        isinstance(group, list | tuple) and len(group) > 1 for group in groups
    ):
        raise InputError(f'{where}: "correlated" must hold lists of names, as in [[CL, V]].')
    found = tuple(tuple(tidy(str(name)) for name in group) for group in groups)
    varying, names = [e.name for e in parameters if e.population], [n for g in found for n in g]
    for name in names:
        if name not in varying:
            hint = suggestion(name, varying)
            raise InputError(f'{where}: {quoted(name)} is no parameter with "population".{hint}')
        if names.count(name) > 1:
            raise InputError(f"{where}: {quoted(name)} stands twice. Join its groups into one.")
    return found


def _events(content: Mapping[str, Any], source: str) -> tuple[EventEntry, ...]:
    items = content.get("events") or []
    items, found = items if isinstance(items, list | tuple) else [items], []
    for index, item in enumerate(items):
        where = (
            place(source, items, index)
            if hasattr(items, "lines")
            else place(source, content, "events")
        )
        if not isinstance(item, Mapping):
            raise InputError(f"{where}: an event must look like {{at: 24, add: {{x: 100}}}}.")
        check_keys(item, _EVENT_KEYS, source)
        added, replaced = (entries_at(item, key, source) for key in ("add", "set"))
        every, when, over = (_optional(item, key, source) for key in ("every", "when", "over"))
        if when and (every or item.get("at") is not None):
            raise InputError(f'{where}: an event takes "when" or "at", and not both.')
        if over and not added:
            raise InputError(f'{where}: "over" needs "add", the amount to give in that time.')
        times = item.get("times")
        if not added and not replaced:
            raise InputError(f'{where}: an event needs "add" or "set", as in add: {{x: 100}}.')
        if times is not None and (not isinstance(times, numbers.Integral) or int(times) < 1):
            raise InputError(f'{where}: "times" must be a whole number, 1 or more.')
        if every is None and times not in (None, 1):
            raise InputError(f'{where}: "times" needs "every", the time between the repeats.')
        if every is not None and item.get("at") is None:
            raise InputError(f'{where}: "every" needs "at", the time of the first event.')
        limits.EVENTS.check(int(times or 0), where)
        moments = [None] if item.get("at") is None else _listed(item, "at", source)
        rest = every, None if times is None else int(times), when, over, _compartment(item, source)
        found += [EventEntry(where, added, replaced, at, *rest) for at in moments]
        limits.EVENT_RULES.check(len(found), source, "List them in a column of the data.")
    return tuple(found)


def _parameter(parameters: Mapping[Any, Any], key: Any, source: str) -> ParameterEntry:
    name, where = tidy(str(key)), place(source, parameters, key)
    stated = mapping_at(parameters, key, source, "guess: 1, min: 0")
    check_keys(stated, _PARAMETER_KEYS, source)

    def number(word: str, value: Any) -> float:
        return finite_number(value, f"{place(source, stated, word)}: the {word} of {quoted(name)}")

    words = "prior", "penalty", "per", "population"
    if (penalty := _optional(stated, "penalty", source)) and stated.keys() & {"per", "value"}:
        raise InputError(f'{where}: "penalty" is for an estimated parameter that all runs share.')
    given = {k: number(k, v) for k, v in stated.items() if k not in words and v is not None}
    population = _word(stated, "population", source, Variation)
    if population and stated.get("per"):
        raise InputError(f'{where}: {quoted(name)} takes "population" or "per", and not both.')
    if population == "lognormal":
        given["min"] = max(given.get("min", 0.0), 0.0)
    lower, upper = given.get("min", -math.inf), given.get("max", math.inf)
    if not lower < upper:
        raise InputError(
            f'{where}: the min of {quoted(name)} must be under its max. "value" fixes it.'
        )
    for word in ("guess", "value"):
        if word in given and not lower <= given[word] <= upper:
            raise InputError(f"{where}: the {word} of {quoted(name)} lies outside its min and max.")
    prior = None
    if (pair := stated.get("prior")) is not None:
        if not isinstance(pair, list | tuple) or len(pair) != 2 or number("prior", pair[1]) <= 0:
            raise InputError(
                f"{where}: the prior of {quoted(name)} must be a mean and a positive standard "
                "deviation, as in [2.5, 0.5]."
            )
        prior = number("prior", pair[0]), number("prior", pair[1])
    if stated.get("per") not in (None, "run"):
        raise InputError(f'{where}: "per" must be "run", not {quoted(str(stated["per"]))}.')
    if "value" in given and (prior or stated.get("per") or population):
        raise InputError(
            f'{where}: {quoted(name)} is fixed by "value", so it takes no "prior", "per" or '
            '"population".'
        )
    guess, value, per_run = given.get("guess"), given.get("value"), bool(stated.get("per"))
    return ParameterEntry(
        name, where, guess, lower, upper, value, prior, per_run, population, penalty
    )


def _search(search: Mapping[Any, Any], key: Any, source: str) -> SearchEntry:
    stated = mapping_at(search, key, source, "variables: [x], without: [x^3]")
    check_keys(stated, ("variables", "without"), source)
    variables, without = (
        None if stated.get(word) is None else _listed(stated, word, source)
        for word in ("variables", "without")
    )
    return SearchEntry(tidy(str(key)), place(source, search, key), variables, without or ())
