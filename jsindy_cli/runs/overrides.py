"""Command-line arguments, in Hydra's override grammar, as plain values under dotted keys."""

import os
import re
import shlex
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

from jsindy_cli.common import limits, resources
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import quoted
from jsindy_cli.runs.groups import default_option
from jsindy_cli.runs.schema import GROUPS, SHORT_KEYS, Config
from jsindy_cli.runs.typed import key_types

if TYPE_CHECKING:
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.core.override_parser.types import Override

_KEY = re.compile(r"(\+{0,2}|~)([^\W\d][\w./@-]*)(=|$)")
# Their values are paths or names, which are taken as typed: `out=2024`, `data=run (2).csv`.
_VERBATIM = ("data", "test", "out", "known", "model", "system", "time", "run")
_NAMES_OF_COLUMNS = ("states", "inputs", "angles", "time", "run", "table.records", "table.sheet")
_LISTS = (
    "library.extra",
    "states",
    "inputs",
    "data",
    "test",
    "angles",
    "library.delays",
    "library.forms",
)


def is_path(argument: str) -> bool:
    """Whether an argument is a data file and not an override."""
    key = _KEY.match(argument)
    return key is None or not (key[3] or key[1] == "~") or os.path.exists(argument)


def split_arguments(arguments: Sequence[str]) -> dict[str, Any]:
    """The value of each key. An argument without a key is a file for `data`."""
    values: dict[str, Any] = {}
    files = [argument for argument in arguments if is_path(argument)]
    for argument in arguments:
        if argument not in files:
            key, value = _key_and_value(argument)
            values.pop(key, None)
            values[key] = value
    for file in files:
        _check_not_a_slip(file)
    if files:
        named = values.get("data") or []
        values["data"] = [*(named if isinstance(named, list) else [named]), *files]
    return values


def parse_override(argument: str) -> "Override":
    from hydra.errors import HydraException

    limits.YAML_BYTES.check(len(argument), "An argument")
    try:
        return _parser().parse_override(_names_quoted(argument))
    except (HydraException, RecursionError) as error:
        key, _, value = argument.partition("=")
        if re.match(r"(range|glob|choice|interval)\(", value):
            reason = str(error).splitlines()[0]
            raise InputError(f"Cannot read {quoted(argument)}: {reason}") from None
        form = _quoted_form(key, value)
        hint = f" Quote it like this: {form}" if form else " An argument is key=value."
        raise InputError(f"Hydra's grammar does not allow {quoted(argument)}.{hint}") from None


def _names_quoted(argument: str) -> str:
    """A column called 1_2, 007 or 1e3 keeps its name. A plain whole number may be a position."""
    key, sign, text = argument.partition("=")
    if key.lstrip("+") not in _NAMES_OF_COLUMNS:
        return argument
    position = r"[1-9]\d*(?![^\],\s])"
    token = rf"""'[^']*'|"[^"]*"|(?<![^\[,\s])(?!{position})([\d.][\w.+-]*)(?=\s*(?:[\],]|$))"""
    return key + sign + re.sub(token, lambda m: f"'{m[1]}'" if m[1] else m[0], text)


@cache
def _parser() -> "OverridesParser":
    from hydra.core.override_parser.overrides_parser import OverridesParser

    return OverridesParser.create()


def _check_not_a_slip(file: str) -> None:
    """A bare word that is no file is more likely an override that has lost its key or its sign."""
    if os.path.lexists(file) or not re.fullmatch(r"=?[\w.]*", file):
        return
    for group in ("system", "experiment", "obs"):
        if file in resources.options(group):
            raise InputError(f"{file}: no such file. Did you mean {group}={file}?")
    if file.startswith("=") or file in (*GROUPS, *SHORT_KEYS, *key_types(Config)):
        raise InputError(f"{quoted(file)} is no file. Write key=value, with no space in it.")


def _key_and_value(argument: str) -> tuple[str, Any]:
    key, _, text = argument.lstrip("+").partition("=")
    if re.match(r"hydra[./]", key):
        raise InputError(f"{key} is for `jsindy sweep`. The output folder is out=DIR.")
    if key in _VERBATIM and _is_plain_text(key, text):
        return key, text
    override = parse_override(argument)
    if override.is_sweep_override():
        hint = f" For one list, write {_quoted_form(key, text)}" if key in (*_LISTS, "x0") else ""
        raise InputError(
            f"{quoted(argument)} has several values: that is `jsindy sweep`, or -m.{hint}"
        )
    key, value = override.key_or_group, None if override.is_delete() else override.value()
    # A group always has an option, so without the experiment's it has the default.
    return key, default_option(key) if key in GROUPS and value is None else value


def _is_plain_text(key: str, text: str) -> bool:
    if key != "out" and text and os.path.exists(text):
        return True
    return text not in ("", "null") and text[0] not in "[{'\"" and "," not in text


def _quoted_form(key: str, value: str) -> str:
    """The argument as it is typed in a shell so that Hydra reads it, or "" if none does."""
    from hydra.errors import HydraException

    bracketed = value.startswith(("[", "(") if key == "x0" else "[")
    if bracketed or key in (*_LISTS, "x0"):
        inner = re.sub(r"^[\[(]|[\])]$", "", value) if bracketed else value
        separator = r"[,\s]+" if key == "x0" else r",(?![^()]*\))"
        items = [item.strip() for item in re.split(separator, inner) if item.strip()]
        text = f"{key}=[{','.join(map(_literal, items))}]"
    else:
        text = f"{key}={_literal(value)}"
    try:
        _parser().parse_override(text)
    except (HydraException, RecursionError):
        return ""
    return shlex.quote(text) if re.search(r'["$`!]|\\\\', text) else f'"{text}"'


def _literal(text: str) -> str:
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        text = text[1:-1]
    if re.fullmatch(r"[A-Za-z0-9_.+-]+", text):
        return text
    return "'" + text.replace("'", "\\'") + "'"
