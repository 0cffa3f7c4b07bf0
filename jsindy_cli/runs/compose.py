"""From chosen keys to a typed config.

Later layers win: the system's file, the groups with the experiment, the `paper` block, and the
keys themselves. The groups are composed once for each set of options, so a sweep can afford a
config for every fit: that is over 200 times faster than a composition by Hydra for each.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from jsindy_cli.common import resources
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import listed, quoted, suggestion
from jsindy_cli.data.systems import SystemSettings, load_system
from jsindy_cli.runs import typed
from jsindy_cli.runs.groups import hydra_tree
from jsindy_cli.runs.interpolation import interpolated, refers
from jsindy_cli.runs.schema import GROUPS, SHORT_KEYS, Config

Values = dict[str, Any]
TreeReader = Callable[[str, Mapping[str, str], Path | None], Values]

# An option of these that the user names outranks the experiment's values for the group.
_DATA_GROUPS = ("obs", "noise", "library")
_SIMULATION_KEYS = (
    "system",
    "x0",
    "dt",
    "horizon",
    "obs",
    "noise.ratio",
    "noise.spread",
    "noise.columns",
)
_MAIN_KEYS = {"noise": "noise.sigma", "library": "library.degree"}
# With data, the shape of the noise is chosen from them unless one of these says what it is.
_STATED_NOISE = ("noise.sigma", "noise.proportional", "noise.robust")
_LEVELS = ("noise.sigma", "noise.ratio")
_PROPORTIONAL_RATIO = 0.05


class Composer:
    def __init__(self, config_dir: Path | None = None, reader: TreeReader = hydra_tree) -> None:
        if config_dir is not None and not config_dir.is_dir():
            raise InputError(f"--config-dir {config_dir} is not a folder.")
        self.config_dir = config_dir
        self._reader = reader
        self._layers: dict[Any, tuple[Values, Values]] = {}

    def options(self, group: str) -> list[str]:
        return resources.options(group, self.config_dir)

    def config(self, keys: Mapping[str, Any]) -> Config:
        """`keys` maps a group to an option's name, and any other key to its value."""
        choices, given = _separated(keys)
        values, paper = self._groups(choices)
        if given.get("method.name", values.get("method.name")) == "paper":
            choices, for_paper = _with_paper(paper, choices)
            values = _overlaid(self._groups(choices)[0], for_paper)
        values = _overlaid(_for_source(values, given, choices), given)
        if values.get("system.name"):
            values = _overlaid(self._system_defaults(values), values)
        elif "noise" not in choices and not any(values.get(key) for key in _STATED_NOISE):
            values.setdefault("noise.auto", not values.get("model"))
        if _searches_forms(values):
            values.setdefault("library.forms", "auto")
            if all(values.get(key) is None for key in ("known", "order", "hidden")):
                values["hidden"] = "auto"
        values["experiment"] = choices.get("experiment")
        values["config_dir"] = self.config_dir
        return typed.build(Config, typed.nested(interpolated(values)))

    def _groups(self, choices: Mapping[str, str]) -> tuple[Values, Values]:
        """The groups' values, and the `paper` block."""
        key = frozenset(choices.items())
        if key not in self._layers:
            for group, option in choices.items():
                self._check_option(group, option)
            tree = self._reader("config", choices, self.config_dir)
            paper = tree.pop("paper", None) or {}
            values = _stated(tree, "In the config files")
            for group in _DATA_GROUPS:
                if group in choices and "experiment" in choices:
                    tree = self._reader(f"{group}/{choices[group]}", {}, self.config_dir)
                    layer = _stated(tree, "In the config files")
                    values = _overlaid({k: v for k, v in values.items() if k not in layer}, layer)
            self._layers[key] = values, paper
        return self._layers[key]

    def _check_option(self, group: str, option: str) -> None:
        if option not in (names := self.options(group)):
            hint = suggestion(option, names)
            if option[:1].isdigit() and group in _MAIN_KEYS:
                hint = f" Did you mean {_MAIN_KEYS[group]}={option}?"
            raise InputError(
                f"Unknown {group} {quoted(option)}.{hint} The options are {listed(names)}."
            )

    def _system_defaults(self, values: Values) -> Values:
        own = {key: value for key, value in values.items() if key.startswith("system.")}
        if any(map(refers, own.values())):
            own = interpolated(values, own)
        settings = typed.build(SystemSettings, typed.nested(own)["system"], "system.")
        _, defaults = load_system(settings, str(values.get("obs.name")), self.config_dir)
        return _stated(defaults, f"system={settings.name}")


def _searches_forms(values: Values) -> bool:
    """By default: in data, unless the user has said what the terms are or how to choose them."""
    stated = "system.name", "model", "library.extra", "library.delays"
    return (
        not any(values.get(key) for key in stated)
        and values.get("library.degree") is None
        and values.get("method.name", "auto") == "auto"
        and values.get("sparsifier.name", "evidence") == "evidence"
    )


def _separated(keys: Mapping[str, Any]) -> tuple[dict[str, str], Values]:
    """The options chosen for groups, and the values of other keys."""
    choices, given = {}, {}
    for key, value in typed.flattened(keys, ("known",)).items():
        group = key.removesuffix(".name")
        if group not in GROUPS:
            given[key] = value
        elif value is not None:
            choices[group] = str(value)
    return choices, _checked(given)


def _checked(values: Values) -> Values:
    values = {SHORT_KEYS.get(key, key): value for key, value in values.items()}
    for key in values:
        name = key.removeprefix("system.").removeprefix("params.")
        aside = "" if "." in name else f" A system's parameter is set by system.params.{name}=."
        typed.check_key(Config, key, (*GROUPS, *SHORT_KEYS), aside)
    if "config_dir" in values:
        raise InputError("config_dir is not a key. Write --config-dir DIR.")
    return values


def _stated(tree: Mapping[str, Any], source: str) -> Values:
    """A file's values. A null there leaves the key to other layers."""
    values = typed.flattened(tree, ("known",))
    try:
        return _checked({key: value for key, value in values.items() if value is not None})
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _with_paper(paper: Values, chosen: dict[str, str]) -> tuple[dict[str, str], Values]:
    """A key of the block such as `sparsifier=sr3` holds values for that option alone."""
    choices = {key: str(value) for key, value in paper.items() if key in GROUPS} | chosen
    values = {key: value for key, value in paper.items() if key not in GROUPS and "=" not in key}
    for group, option in choices.items():
        values |= paper.get(f"{group}={option}", {})
    return choices, _checked(typed.flattened(values))


def _overlaid(base: Values, layer: Values) -> Values:
    """`noise.sigma` and `noise.ratio` are two ways to say one thing, so either replaces both."""
    states_level = any(layer.get(key) is not None for key in _LEVELS)
    turns_proportional = layer.get("noise.proportional") and not base.get("noise.proportional")
    if states_level or turns_proportional:
        had_level = any(key in base for key in _LEVELS)
        base = {key: value for key, value in base.items() if key not in _LEVELS}
        if had_level and not states_level:
            # An absolute level would make no sense as a share of each value.
            base["noise.ratio"] = _PROPORTIONAL_RATIO
    return base | layer


def _for_source(values: Values, given: Values, choices: Mapping[str, str]) -> Values:
    """Refuse keys that the source of the data has no use for, and drop an experiment's."""
    stated = [key for key, value in given.items() if value is not None]
    stated += [group for group in choices if group == "obs"]
    source = next((key for key in ("model", "data") if given.get(key) is not None), None)
    if source is None and not given.get("system.name"):
        source = next((key for key in ("model", "data") if values.get(key)), None)
    elif source is not None:
        dropped = (*_SIMULATION_KEYS, "noise.sigma") if "system.name" in values else ()
        values = {key: value for key, value in values.items() if not _under(key, dropped)}
    else:
        values = {key: value for key, value in values.items() if key not in ("model", "data")}
    if source is None and not (given | values).get("system.name"):
        return values
    unused = ("table",) if source is None else _SIMULATION_KEYS
    shared = ("table.inputs_between", *(("x0", "dt", "horizon") if source == "model" else ()))
    for key in stated:
        if _under(key, unused) and key not in shared:
            short = next((name for name, full in SHORT_KEYS.items() if full == key), key)
            raise InputError(_misplaced(short, source))
    return values


def _under(key: str, names: tuple[str, ...]) -> bool:
    return key in names or key.partition(".")[0] in names


def _misplaced(key: str, source: str | None) -> str:
    if source is None:
        return f"{key} is for reading a file, and has no use with system=."
    if key == "system":
        return f"Give either system= or {source}=, not both."
    remedies = {"noise.ratio": "State a known level with noise.sigma.", "horizon": "See forecast=."}
    remedy = remedies.get(key, "") if source == "data" else ""
    return f"{key} is for simulating a system, and has no use with {source}=. {remedy}".rstrip()
