"""Look keys up in the config that a result file holds as text."""

from collections.abc import Iterator
from typing import Any


def flat_settings(config: str) -> dict[str, Any]:
    """Every value under its dotted key."""
    import yaml

    try:
        tree = yaml.load(config, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    except yaml.YAMLError:
        return {}
    return dict(_leaves(tree, "")) if isinstance(tree, dict) else {}


def _leaves(tree: dict[Any, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
