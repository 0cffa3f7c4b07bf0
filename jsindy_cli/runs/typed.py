"""Plain values under dotted keys, checked and turned into nested dataclasses by their types."""

import dataclasses
import math
import numbers
import os
import types
import typing
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any, Literal, TypeVar

from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import listed, quoted, suggestion

Schema = TypeVar("Schema")
_NAMES = {bool: "true or false", int: "a whole number", float: "a finite number", str: "text"}


class _Mismatch(Exception):
    """A value is not of the type that was tried."""


def flattened(tree: Mapping[str, Any], leaves: tuple[str, ...] = ()) -> dict[str, Any]:
    """Nested mappings under dotted keys. A mapping under one of `leaves` stays whole."""
    return dict(_walk(tree, "", leaves))


def _walk(tree: Mapping[str, Any], prefix: str, leaves: tuple[str, ...]) -> Iterator[Any]:
    for name, value in tree.items():
        key = f"{prefix}{name}"
        if isinstance(value, Mapping) and key not in leaves:
            yield from _walk(value, f"{key}.", leaves)
        else:
            yield key, value


def nested(values: Mapping[str, Any]) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for key, value in values.items():
        *groups, name = key.split(".")
        branch = tree
        for group in groups:
            branch = branch.setdefault(group, {})
        branch[name] = value
    return tree


@cache
def key_types(schema: type) -> dict[str, Any]:
    """The type under each dotted key."""
    found: dict[str, Any] = {}
    for name, kind in _field_types(schema).items():
        if isinstance(kind, type) and dataclasses.is_dataclass(kind):
            found |= {f"{name}.{key}": inner for key, inner in key_types(kind).items()}
        else:
            found[name] = kind
    return found


def check_key(schema: type, key: str, aliases: tuple[str, ...], aside: str) -> None:
    """Refuse a key that the schema lacks, with the nearest key or alias, or else with `aside`."""
    known = key_types(schema)
    owner = key.rpartition(".")[0]
    if key in known or typing.get_origin(known.get(owner)) is dict:
        return
    moved = [other for other in known if other.rpartition(".")[2] == key.rpartition(".")[2]]
    hint = f" Did you mean {' or '.join(map(quoted, moved))}?" if 0 < len(moved) < 3 else ""
    others = [name for name in (*known, *aliases) if name != owner]
    hint = hint or suggestion(key, others) or f"{aside} --show-config lists the keys."
    siblings = [other.rpartition(".")[2] for other in known if other.rpartition(".")[0] == owner]
    if owner and siblings:
        hint += f" The keys of {owner} are {listed(siblings)}."
    raise InputError(f"Unknown key {quoted(key)}.{hint}")


def build(schema: type[Schema], tree: Mapping[str, Any], prefix: str = "") -> Schema:
    """An instance from a tree of known keys. None stands for a field's default."""
    kinds, fields = _field_types(typing.cast(Any, schema)), {}
    for name, value in tree.items():
        kind = kinds[name]
        if isinstance(kind, type) and dataclasses.is_dataclass(kind):
            fields[name] = build(kind, value, f"{prefix}{name}.")
        elif value is not None:
            fields[name] = _convert(kind, value, prefix + name)
    return schema(**fields)


def _convert(kind: Any, value: Any, key: str) -> Any:
    if typing.get_origin(kind) is dict and isinstance(value, Mapping):
        entry = typing.get_args(kind)[1]
        return {str(name): _convert(entry, v, f"{key}.{name}") for name, v in value.items()}
    try:
        return _converter(kind)(value)
    except _Mismatch:
        hint = suggestion(str(value), _choices(kind))
        message = f"{key} must be {_described(kind)}, not {quoted(str(value))}.{hint}"
        raise InputError(message) from None


@cache
def _field_types(schema: Any) -> dict[str, Any]:
    hints = typing.get_type_hints(schema)
    return {field.name: hints[field.name] for field in dataclasses.fields(schema)}


def _alternatives(kind: Any) -> list[Any]:
    union = typing.get_origin(kind) in (typing.Union, types.UnionType)
    return [k for k in typing.get_args(kind) if k is not type(None)] if union else [kind]


@cache
def _converter(kind: Any) -> Callable[[Any], Any]:
    # Where both are allowed, text stays text and a number a number.
    kinds = sorted(_alternatives(kind), key=lambda alternative: alternative is str)
    converters = [_single_converter(alternative) for alternative in kinds]

    def first_that_fits(value: Any) -> Any:
        if isinstance(value, str) and str in kinds:
            return value
        for converter in converters:
            try:
                return converter(value)
            except _Mismatch:
                continue
        raise _Mismatch

    return first_that_fits


def _single_converter(kind: Any) -> Callable[[Any], Any]:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is Literal:
        return lambda value: _require(value, isinstance(value, str) and value in arguments)
    if origin is tuple:
        item = _converter(arguments[0])
        return lambda value: tuple(map(item, _items(value)))
    if origin is dict:
        return lambda value: dict(_require(value, isinstance(value, Mapping)))
    return _SCALARS.get(kind, lambda value: _require(value, isinstance(value, kind)))


def _require(value: Any, holds: bool) -> Any:
    if not holds:
        raise _Mismatch
    return value


def _items(value: Any) -> Any:
    """A lone value counts as a list of one."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return value if isinstance(value, list | tuple) else [value]


def _float(value: Any) -> float:
    _require(value, isinstance(value, numbers.Real | str) and not isinstance(value, bool))
    try:
        number = float(value)
    except (ValueError, OverflowError):
        raise _Mismatch from None
    return float(_require(number, math.isfinite(number)))


def _bool(value: Any) -> Any:
    words = {"yes": True, "on": True, "no": False, "off": False}
    value = words.get(value.lower(), value) if isinstance(value, str) else value
    return _require(value, isinstance(value, bool))


def _int(value: Any) -> int:
    number = _float(value)
    _require(number, number.is_integer())
    whole = int(value if isinstance(value, numbers.Integral) else number)
    return int(_require(whole, abs(whole) < 2**63))


def _text(value: Any) -> str:
    """A column may well be called 1."""
    is_text = isinstance(value, str | os.PathLike | numbers.Real) and not isinstance(value, bool)
    return str(_require(value, is_text))


_SCALARS: dict[type, Callable[[Any], Any]] = {
    bool: _bool,
    int: _int,
    float: _float,
    str: _text,
}


def _choices(kind: Any) -> list[str]:
    literals = (k for k in _alternatives(kind) if typing.get_origin(k) is Literal)
    return [str(choice) for literal in literals for choice in typing.get_args(literal)]


def _described(kind: Any) -> str:
    parts = []
    for alternative in _alternatives(kind):
        origin, arguments = typing.get_origin(alternative), typing.get_args(alternative)
        if origin is tuple:
            parts.append(f"a list, each entry {_described(arguments[0])}")
        elif origin is dict:
            parts.append("names with values")
        elif origin is None:
            parts.append(_NAMES[alternative])
    return " or ".join([*parts, *_choices(kind)])
