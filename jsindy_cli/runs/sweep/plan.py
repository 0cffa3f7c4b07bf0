"""Check a sweep's grid before any fit starts, and say what identifies the sweep."""

import hashlib
import json
import re
import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec
from itertools import islice, product
from pathlib import Path
from typing import Any

from jsindy_cli import __version__
from jsindy_cli.common.errors import InputError
from jsindy_cli.compiled.devices import DeviceKind
from jsindy_cli.core.methods.weak import WEAK_METHODS, require_pysindy
from jsindy_cli.data.systems import load_system
from jsindy_cli.data.table.files import find_files
from jsindy_cli.equations.sections import Sections
from jsindy_cli.runs.compose import Composer
from jsindy_cli.runs.interpolation import refers
from jsindy_cli.runs.schema import GROUPS, Config
from jsindy_cli.runs.sweep.earlier_releases import (
    FIRST_SETTINGS,
    HIDDEN,
    as_first_release,
    as_second_release,
)
from jsindy_cli.runs.sweep.grid import Grid
from jsindy_cli.store.sweep_folder import Manifest, identity
from jsindy_cli.store.sweep_launch import Order

_MOST_CHECKED = 500  # numbers of one key; the rest lie between them
_MOST_TRIES = 64


@dataclass(frozen=True)
class Plan:
    manifest: Manifest
    shared: dict[str, Any]
    config_dir: Path | None
    keep_fits: bool
    overwrite: bool
    notes: tuple[str, ...]
    devices: frozenset[DeviceKind]

    def order(self, manifest: Manifest, chunks: Sequence[range], shares_a_queue: bool) -> Order:
        """`manifest` is the folder's, which may have more seeds than the plan."""
        slices = [(chunk.start, chunk.stop, chunk.step) for chunk in chunks]
        config_dir = str(self.config_dir or "")
        return Order(manifest, self.shared, config_dir, self.keep_fits, slices, shares_a_queue)

    def how_to_resume(self, folder: Path) -> str:
        without = " and without overwrite=true" if self.overwrite else ""
        return f"To go on, run the same command with out={shlex.quote(str(folder))}{without}."


def plan_sweep(grid: Grid, composer: Composer, keep_fits: bool | None = None) -> Plan:
    """A value that no fit can take is refused. A pair of values that clash is a failed row.

    Whole fits are kept by default for a sweep over experiments, whose figures a report draws.
    """
    if keep_fits is None:
        keep_fits = "experiment" in grid.varied and "seed" not in (*grid.varied, *grid.shared)
    seeds = [_config(composer, grid.shared | {"seed": s}, grid.varied).seed for s in _ends(grid)]
    first = _config(composer, grid.shared, grid.varied)
    # Sorted, so that the order in which keys and values were typed does not matter.
    axes = {key: sorted(grid.varied[key], key=identity) for key in sorted(grid.varied)}
    axes.pop("seed", None)
    sample = [
        _config(composer, grid.shared | {key: value}, axes)
        for key, values in axes.items()
        for value in _checked(values)
    ] or [first]
    _check_runnable(sample)
    own_seeds = not seeds and len({config.seed for config in sample}) > 1
    trees = [replace(config, seed=0, plots=True, overwrite=False).to_tree() for config in sample]
    for tree in trees:
        del tree["device"]  # a sweep may go on elsewhere
    hidden = _digest(str(tree["hidden"]).encode() for tree in trees)
    trees = [as_second_release(tree) for tree in trees]
    fingerprint = {
        "version": __version__,
        "keep_fits": str(keep_fits),
        "seeds": "own" if own_seeds else "named",
        "files": _digest(_contents(sample)),
        "settings": _digest(map(_encoded, trees)),
        HIDDEN: hidden,
        FIRST_SETTINGS: _digest(_encoded(as_first_release(tree)) for tree in trees),
    }
    manifest = Manifest(
        varied=grid.varied,
        config=first.to_yaml(),
        seed=first.seed,
        experiment=grid.experiment,
        overrides=grid.overrides,
        fingerprint=fingerprint,
    )
    notes, devices = _idle_keys(sample), frozenset(config.device for config in sample)
    return Plan(
        manifest, grid.shared, composer.config_dir, keep_fits, first.overwrite, notes, devices
    )


def resolved_folder(grid: Grid, composer: Composer) -> str | None:
    """`out`, whose interpolations may name any key that all the fits share."""
    if not refers(grid.out):
        return grid.out
    keys = grid.shared | {"out": grid.out}
    varied = {key for key, values in grid.varied.items() if len(values) > 1}
    for name in re.findall(r"\$\{([\w.]+)\}", grid.out or ""):
        if {name, name.removesuffix(".name")} & varied:
            raise InputError(f"out= names one folder, so it cannot hold {name}, which varies.")
    return _config(composer, keys, grid.varied).out


def _ends(grid: Grid) -> list[int]:
    """The least and the greatest seed."""
    seeds = grid.varied.get("seed", ())
    for seed in seeds:
        if type(seed) is not int:
            raise InputError(f"Each seed must be a whole number, and {seed} is not.")
    return [min(seeds), max(seeds)] if seeds else []


def _checked(values: list[Any]) -> list[Any]:
    if len(values) <= _MOST_CHECKED or not all(type(value) in (int, float) for value in values):
        return values
    return [*sorted(values)[:: len(values) // _MOST_CHECKED], max(values)]


def _config(composer: Composer, keys: dict[str, Any], axes: Mapping[str, Sequence[Any]]) -> Config:
    """Of the first valid fit that has these keys. If there is none, raise the first error."""
    others = {
        key: values if key in (*GROUPS, "system") or len(values) < 3 else [values[0], values[-1]]
        for key, values in axes.items()
        if key not in keys
    }
    errors = []
    for values in islice(product(*others.values()), _MOST_TRIES):
        try:
            return composer.config(keys | dict(zip(others, values, strict=True)))
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _check_runnable(configs: Sequence[Config]) -> None:
    if not all(config.data or config.system.name for config in configs):
        raise InputError("There is nothing to fit. Give system=, experiment= or data=.")
    # Importing PySINDy takes seconds, so only its absence is looked into.
    if any(c.method.name in WEAK_METHODS for c in configs) and find_spec("pysindy") is None:
        require_pysindy()


def _idle_keys(configs: Sequence[Config]) -> tuple[str, ...]:
    """Notes on keys that no fit reads. Where a group varies, some of its options may."""
    varied = [
        g for g in ("obs", "method", "sparsifier") if len({getattr(c, g).name for c in configs}) > 1
    ]
    notes = dict.fromkeys(note for config in configs for note in config.idle_keys())
    return tuple(note for note in notes if not any(f" {group}=" in note for group in varied))


def _encoded(settings: dict[str, Any]) -> bytes:
    return json.dumps(settings, sort_keys=True).encode()


def _contents(configs: Sequence[Config]) -> Iterator[bytes]:
    """Of the systems and the files that the fits read."""
    paths = {
        path
        for data in {d for c in configs for d in (c.data, c.test) if d}
        for path in find_files(data)
    }
    paths |= {Path(c.known).expanduser() for c in configs if isinstance(c.known, str)}
    for config in configs:
        if config.system.name:
            system, _ = load_system(config.system, config.obs.name, config.config_dir)
            yield json.dumps(
                [system.equations, system.params, system.inputs], sort_keys=True
            ).encode()
            if system.sections != Sections() or system.detection_limits:
                yield repr((system.sections, system.detection_limits)).encode()
    for path in sorted(paths):
        try:
            with open(path, "rb") as file:
                yield hashlib.file_digest(file, "sha256").digest()
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from error


def _digest(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"\n".join(parts)).hexdigest()
