"""Settings as earlier releases recorded them, so that a sweep which they began can be resumed."""

from typing import Any

# The fingerprint's entry for them. A sweep that the first release began has no such entry.
FIRST_SETTINGS = "first_release_settings"
# And its entry for `hidden`, which a sweep lacks if it began before `auto` was the default.
HIDDEN = "hidden"


def as_second_release(tree: dict[str, Any]) -> dict[str, Any]:
    """The config that the same command had then. A later key stays only if the user set it."""
    later = "test", "band", "starts", "guess", "export", "same_time"
    earlier = {k: v for k, v in tree.items() if k not in later or (v and v != "none")}
    earlier["table"] = {k: v for k, v in tree["table"].items() if k != "single_readings" or v}
    return earlier | {"hidden": 0} if tree["hidden"] == "auto" else earlier


def as_first_release(tree: dict[str, Any]) -> dict[str, Any]:
    """The config that the same command had then. A later key stays only if the user set it."""
    later = "terms", "time_limit", "angles"
    earlier = {k: v for k, v in tree.items() if k not in later or v is not None}
    for group, key in ("library", "delays"), ("table", "records"):
        earlier[group] = {k: v for k, v in tree[group].items() if k != key or v}
    if earlier["table"]["across"] is None:
        del earlier["table"]["across"]
    if earlier["library"]["forms"] in ("auto", "none"):
        del earlier["library"]["forms"]
    if tree["inputs_between"] == "auto":
        earlier["inputs_between"] = "linear"
    if tree["data"] or not tree["noise"]["auto"]:
        earlier["noise"] = {key: value for key, value in tree["noise"].items() if key != "auto"}
    return earlier
