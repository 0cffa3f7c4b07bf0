"""The config groups, composed into one tree: by Hydra, or for one fit from the built-in files.

The plain reader is about 15 times faster, and leaves the state of a caller's own Hydra alone.
"""

import contextlib
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from jsindy_cli.common import resources
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import tidy
from jsindy_cli.equations.yaml_file import read_yaml
from jsindy_cli.runs.typed import flattened, nested

_TEXT_TAG = "tag:yaml.org,2002:str"
_SURPRISES = re.compile(r"(?i:yes|no|on|off|[-+]?0\d+|[-+]?\d[\d.]*[_:][\d_:.]*)$")


def hydra_tree(name: str, choices: Mapping[str, str], config_dir: Path | None) -> dict[str, Any]:
    """The config `name`, with an option chosen for some groups. Interpolations stay as text."""
    import yaml
    from hydra import compose
    from hydra.errors import HydraException
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException

    overrides = [f"{group}={_hydra_text(option)}" for group, option in choices.items()]
    if config_dir is not None and name == "config":
        overrides.append(f"hydra.searchpath=[{_hydra_text(f'file://{config_dir.resolve()}')}]")
    is_own = config_dir is not None and not (resources.CONF / f"{name}.yaml").is_file()
    try:
        with _own_hydra(config_dir if config_dir and is_own else resources.CONF), _plain_scalars():
            tree = OmegaConf.to_container(compose(name, overrides))
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, OSError, ValueError) as error:
        cause = error.__cause__ or error
        chosen = " ".join(f"{group}={option}" for group, option in choices.items()) or name
        raise InputError(f"Cannot compose {chosen}: {tidy(str(cause))[:400]}") from None
    assert isinstance(tree, dict)
    return {str(key): value for key, value in tree.items()}


def plain_tree(name: str, choices: Mapping[str, str], config_dir: Path | None) -> dict[str, Any]:
    """What `hydra_tree` gives for the built-in groups, which use few of Hydra's features."""
    assert config_dir is None, "a user's own groups need Hydra"
    if name != "config":
        return nested(_option_values(*name.split("/")))
    root = read_yaml(resources.CONF / "config.yaml")
    chosen = _defaults(root)
    if choices.get("experiment"):
        chosen |= _defaults(_option_file("experiment", choices["experiment"]))
    values = flattened(root, ("paper",))
    for group, option in (chosen | dict(choices)).items():
        layer = {} if option is None else _option_values(group, option)
        values |= layer | {"paper": _merged(values["paper"], layer.get("paper", {}))}
    del values["defaults"]
    return nested(values)


def default_option(group: str) -> str | None:
    return _defaults(read_yaml(resources.CONF / "config.yaml"))[group]


def _option_file(group: str, option: str) -> dict[str, Any]:
    return read_yaml(resources.CONF / group / f"{option}.yaml")


def _option_values(group: str, option: str) -> dict[str, Any]:
    content = _option_file(group, option)
    content = {key: value for key, value in content.items() if key not in ("defaults", "hydra")}
    return flattened(content if group == "experiment" else {group: content}, ("paper",))


def _defaults(content: Mapping[str, Any]) -> dict[str, str | None]:
    entries = (entry for entry in content.get("defaults", ()) if isinstance(entry, dict))
    return {key.rpartition("/")[2]: option for entry in entries for key, option in entry.items()}


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    both = {key for key in base.keys() & changes.keys() if isinstance(base[key], dict)}
    return base | changes | {key: base[key] | changes[key] for key in both}


def _hydra_text(text: str) -> str:
    return "'" + text.replace("'", "\\'") + "'"


@contextlib.contextmanager
def _plain_scalars() -> Iterator[None]:
    """OmegaConf reads YAML 1.1, where NO is false, 1_2 is 12 and 010 is 8. Those stay text here,
    for the key's own type to read. It has no public way to choose its loader."""
    from omegaconf import _utils

    usual = _utils.get_yaml_loader

    def plain() -> Any:
        loader = usual()
        loader.yaml_implicit_resolvers = {
            first: [(_TEXT_TAG, _SURPRISES), *resolvers]
            for first, resolvers in loader.yaml_implicit_resolvers.items()
        }
        return loader

    _utils.get_yaml_loader = plain
    try:
        yield
    finally:
        _utils.get_yaml_loader = usual


@contextlib.contextmanager
def _own_hydra(folder: Path) -> Iterator[None]:
    """Hydra has one global instance, which inside a sweep's job is already taken."""
    from hydra import initialize_config_dir
    from hydra.core.global_hydra import GlobalHydra

    outer = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            initialize_config_dir(str(folder.resolve()), version_base="1.3"),
        ):
            yield
    finally:
        GlobalHydra.instance().hydra = outer
