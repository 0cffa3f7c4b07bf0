"""System files: equations as text, and the sampling that goes with them by default."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from jsindy_cli.common import limits, resources
from jsindy_cli.common.arrays import Floats
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import listed, quoted, suggestion
from jsindy_cli.equations.build import system_model
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.known import equation_texts, left_side
from jsindy_cli.equations.model import Model
from jsindy_cli.equations.sections import Sections, check_keys, mapping_at, read_sections
from jsindy_cli.equations.yaml_file import finite_number, place, read_yaml

_DEFAULTS = ("x0", "dt", "horizon", "seed", "noise", "library", "inputs_between")
_SECTIONS = ("define", "observe", "initial", "before", "events")
_KEYS = (
    "order",
    "size",
    "params",
    "equations",
    "inputs",
    "with_obs",
    "detection_limits",
    *_SECTIONS,
    *_DEFAULTS,
)
_SITE = re.compile(r"\{\s*i\s*(?:([-+])\s*([0-9]{1,6})\s*)?\}")
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class SystemSettings:
    """The `system` key: a name or a file, and what replaces the file's own values."""

    name: str = ""
    size: int | None = None
    params: dict[str, float | tuple[float, ...]] = field(default_factory=dict)


@dataclass(frozen=True)
class System:
    """Equations with every number chosen. `inputs` are functions of time, as text."""

    source: str
    order: int
    equations: tuple[tuple[str, str], ...]
    params: tuple[tuple[str, float], ...]
    inputs: tuple[tuple[str, str], ...] = ()
    sections: Sections = field(default_factory=Sections)
    detection_limits: tuple[tuple[str, float, float], ...] = ()  # a column, its least and its most

    @property
    def model(self) -> Model:
        return _parsed(self)

    def inputs_at(self, time: Floats) -> Floats:
        """The inputs, as (times, inputs)."""
        drives = system_model(dict(self.inputs), dict(self.params), 1, (), f"{self.source}: inputs")
        # With NaN for the inputs themselves, only a function of time alone comes out finite.
        variables = np.column_stack([np.full((len(time), len(self.inputs)), np.nan), time])
        values = Field.of(drives.spec).rates(variables, drives.coefficients, drives.parameters)
        if not np.isfinite(values).all():
            raise InputError(f"{self.source}: each of inputs must be a finite function of t alone.")
        return np.asarray(values)


@lru_cache(maxsize=32)
def _parsed(system: System) -> Model:
    """A sweep loads its system for every fit, and parses it once."""
    equations, inputs = dict(system.equations), [name for name, _ in system.inputs]
    return system_model(
        equations, dict(system.params), system.order, inputs, system.source, system.sections
    )


def load_system(
    settings: SystemSettings, obs: str, config_dir: Path | None = None
) -> tuple[System, dict[str, Any]]:
    """The system, and the config values that its file gives for the operator `obs`."""
    path = _locate(settings.name, config_dir)
    content = _content(path, path.stat().st_mtime_ns if path.exists() else 0)
    source = f"system={settings.name}"
    defaults = {key: content[key] for key in ("order", *_DEFAULTS) if key in content}
    defaults |= content.get("with_obs", {}).get(obs, {})
    equations = equation_texts(content.get("equations"), source)
    size = content.get("size") if settings.size is None else settings.size
    if "size" not in content and size is not None:
        raise InputError(f"system.size is for a ring such as duffing, and {source} is none.")
    if size is not None:
        limits.STATES.check(size * len(equations), f"system.size={size}")
        if isinstance(start := defaults.get("x0"), list):
            defaults["x0"] = [value for value in start for _ in range(size)]
        equations = tuple(
            (_at_site(key, site, size), _at_site(text, site, size))
            for key, text in equations
            for site in range(size)
        )
    params = _params(content.get("params", {}), settings.params, size, source)
    inputs = equation_texts(content["inputs"], f"{source}: inputs") if "inputs" in content else ()
    stated = {left_side(key)[1] or 0 for key, _ in equations} - {0}
    order = content.get("order", stated.pop() if len(stated) == 1 else 1)
    sections = read_sections({key: content.get(key) for key in _SECTIONS}, str(path))
    return System(
        source, order, equations, params, inputs, sections, _detection_limits(content, str(path))
    ), defaults


def _detection_limits(
    content: Mapping[str, Any], source: str
) -> tuple[tuple[str, float, float], ...]:
    columns, found = mapping_at(content, "detection_limits", source, "y: {min: 0.2}"), []
    for name in columns:
        stated = mapping_at(columns, name, source, "min: 0.2, max: 100")
        check_keys(stated, ("min", "max"), source)
        ends = {
            key: finite_number(value, f"{place(source, stated, key)}: {key}")
            for key, value in stated.items()
        }
        found.append((name, ends.get("min", -np.inf), ends.get("max", np.inf)))
    return tuple(found)


def _locate(name: str, config_dir: Path | None) -> Path:
    if name.lower().endswith((".yaml", ".yml")):
        return Path(name).expanduser()
    folders = (
        [resources.SYSTEMS] if config_dir is None else [config_dir / "system", resources.SYSTEMS]
    )
    for folder in folders:
        if len(name) < 200 and (folder / f"{name}.yaml").is_file():
            return folder / f"{name}.yaml"
    names = resources.options("system", config_dir)
    raise InputError(
        f"Unknown system {quoted(name)}.{suggestion(name, names)} "
        f"The systems are {listed(names)}, or your own FILE.yaml."
    )


@lru_cache(maxsize=32)
def _content(path: Path, modified: int) -> dict[str, Any]:
    """The file's entries, with the form of each checked. `modified` keeps the cache fresh."""
    placed = read_yaml(path, lines=True)
    content = {key: value for key, value in read_yaml(path).items() if value is not None}
    content |= {key: placed[key] for key in (*_SECTIONS, "detection_limits") if key in content}
    _check_keys(content, _KEYS, str(path))
    for key in ("order", "size"):
        if type(value := content.get(key, 1)) is not int or value < 1:
            raise InputError(f"{path}: {key} must be a whole number, 1 or more.")
    _check_mapping(content.get("params", {}), f"{path}: params")
    _check_mapping(content.get("with_obs", {}), f"{path}: with_obs")
    _check_keys(content.get("with_obs", {}), tuple(resources.options("obs")), f"{path}: with_obs")
    for name, values in content.get("with_obs", {}).items():
        _check_mapping(values, f"{path}: with_obs.{name}")
        _check_keys(values, _DEFAULTS, f"{path}: with_obs.{name}")
    return content


def _check_mapping(value: Any, where: str) -> None:
    if not isinstance(value, dict):
        raise InputError(f"{where} must hold names with values, as in {{a: 1, b: 2}}.")


def _check_keys(content: Mapping[str, Any], keys: tuple[str, ...], where: str) -> None:
    for key in content:
        if key not in keys:
            hint = suggestion(key, keys) or f" The keys are {listed(keys)}."
            raise InputError(f"{where}: unknown key {quoted(key)}.{hint}")


def _at_site(text: str, site: int, size: int) -> str:
    """`x{i+1}` as the name of the next site's x, counting from 1 and round the ring."""
    return _SITE.sub(lambda m: str((site + int((m[1] or "") + (m[2] or "0"))) % size + 1), text)


def _params(
    stated: Mapping[str, Any], changes: Mapping[str, Any], size: int | None, source: str
) -> tuple[tuple[str, float], ...]:
    values: dict[str, float] = {}
    for name, value in stated.items():
        where = f"system.params.{name}" if name in changes else f"{source}: params.{name}"
        chosen = changes.get(name, value)
        if size is not None and isinstance(value, list):
            numbers = [finite_number(v, where) for v in np.ravel(np.array(chosen, dtype=object))]
            if not numbers:
                raise InputError(f"{where} is empty.")
            values |= {f"{name}{j + 1}": v for j, v in enumerate(_for_sites(numbers, size))}
        else:
            values[name] = finite_number(chosen, where)
    for name in changes.keys() - stated.keys():
        if name not in values:
            names = list(dict.fromkeys([*stated, *values]))
            have = f"Its parameters are {listed(names)}." if names else "It has none."
            raise InputError(
                f"system.params.{name}: {source} has no such parameter."
                f"{suggestion(name, names)} {have}"
            )
        values[name] = finite_number(changes[name], f"system.params.{name}")
    return tuple(values.items())


def _for_sites(numbers: list[float], size: int) -> list[float]:
    """Sites past the list get distinct values within its range: repeats would move in step."""
    low, high = min(numbers), max(numbers)
    further = [
        low + (high - low) * (site * _GOLDEN % 1) for site in range(len(numbers) + 1, size + 1)
    ]
    return [*numbers[:size], *further]
