"""Look a key up in the config that a result file holds as text."""

from functools import lru_cache
from typing import Any


def setting(config: str, key: str) -> Any:
    """The value of a dotted key, or None where the config lacks it."""
    value = _parsed(config)
    for part in key.split("."):
        value = value.get(part) if isinstance(value, dict) else None
    return value


@lru_cache(maxsize=8)
def _parsed(config: str) -> Any:
    import yaml

    try:
        return yaml.load(config, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    except yaml.YAMLError:
        return None
