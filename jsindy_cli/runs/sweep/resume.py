"""Take over a sweep's folder: alone, and only for the sweep that it already holds."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from jsindy_cli.common.arrays import Indices
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import listed
from jsindy_cli.runs.sweep.earlier_releases import (
    FIRST_SETTINGS,
    HIDDEN,
    as_first_release,
    as_second_release,
)
from jsindy_cli.store.files import refuse_existing
from jsindy_cli.store.settings import flat_settings
from jsindy_cli.store.sweep_file import RESULTS_TABLE, SWEEP_FILE, read_sweep, value_text
from jsindy_cli.store.sweep_folder import (
    FIT_FOLDER,
    MANIFEST_FILE,
    FinishedRows,
    Manifest,
    chunk_paths,
    identity,
    read_manifest,
    write_chunk,
    write_manifest,
)
from jsindy_cli.store.sweep_launch import Launch

_CHANGES = {
    "seeds": "one takes each system's or experiment's own seed, and the other names its seeds",
    "keep_fits": "it differs in --keep-fits",
    "files": "a data, test, system or known file has changed since",
    "settings": "a setting or a config file has changed since",
    HIDDEN: "it differs in hidden",
}


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The operating system drops the lock when its holder dies, so none is ever stale."""
    import filelock

    lock = filelock.FileLock(folder / ".lock", blocking=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"Another sweep is writing to {folder}. Wait for it, or choose a new folder with out=."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Choose another folder with out=."
        ) from error
    try:
        yield
    finally:
        lock.release()


def continued(folder: Path, wanted: Manifest) -> Manifest:
    """The folder's sweep with the wanted seeds added, or the wanted one if it holds none."""
    if not (folder / MANIFEST_FILE).exists():
        refuse_existing(folder / SWEEP_FILE, folder / RESULTS_TABLE, *chunk_paths(folder))
        return wanted
    held = read_manifest(folder)
    if difference := _difference(held, wanted):
        raise InputError(
            f"{folder} holds another sweep: {difference}. Only more seeds can be added to a sweep. "
            "Choose a new folder with out=, or replace that sweep with overwrite=true."
        )
    seeds = {*_seeds(held), *_seeds(wanted)}
    if len(seeds) == len(_seeds(held)):
        return held
    overrides = [text for text in held.overrides if not text.startswith("seed=")]
    return replace(held, varied={**held.varied, "seed": sorted(seeds)}, overrides=overrides)


def discard(folder: Path) -> None:
    """Remove the folder's sweep, and nothing else. The manifest goes last, as it marks the rest."""
    for launch in Launch.all_in(folder):
        launch.clear()
    kept_fits = (folder / FIT_FOLDER).glob("[0-9a-f]" * 16 + ".h5")
    named = (folder / name for name in (SWEEP_FILE, RESULTS_TABLE, MANIFEST_FILE))
    for path in (*chunk_paths(folder), *kept_fits, *named):
        path.unlink(missing_ok=True)


def take_over(folder: Path, manifest: Manifest) -> None:
    """Record the grid, and tidy up after whatever ended the last run."""
    for partial in (*folder.glob(".*.partial"), *folder.glob("*/.*.partial")):
        partial.unlink(missing_ok=True)
    if (folder / SWEEP_FILE).exists() and not chunk_paths(folder):
        write_chunk(folder, read_sweep(folder / SWEEP_FILE).rows)
    if not (folder / MANIFEST_FILE).exists() or read_manifest(folder).size != manifest.size:
        write_manifest(folder, manifest, overwrite=True)


def missing(folder: Path, manifest: Manifest, wanted: Manifest) -> Indices:
    """The positions in `manifest` of the wanted fits that have no row yet."""
    done = FinishedRows(folder, manifest).done
    todo = ~done.reshape([len(values) for values in manifest.varied.values()])
    if "seed" in manifest.varied:
        by_seed = np.moveaxis(todo, list(manifest.varied).index("seed"), -1)
        by_seed &= np.isin(_seeds(manifest), _seeds(wanted))
    return np.flatnonzero(todo)


def _seeds(manifest: Manifest) -> Sequence[int]:
    return manifest.varied.get("seed", [manifest.seed])


def _difference(held: Manifest, wanted: Manifest) -> str:
    for key in {**held.varied, **wanted.varied}:
        old, new = (manifest.varied.get(key, ()) for manifest in (held, wanted))
        if key != "seed" and set(map(identity, old)) != set(map(identity, new)):
            return f"there {key} {_takes(old)}, and here it {_takes(new)}"
    wanted = _as_recorded_by(held, wanted)
    changed = [
        part for part in _CHANGES if held.fingerprint.get(part) != wanted.fingerprint.get(part)
    ]
    if "settings" in changed or HIDDEN in changed:
        before, now = flat_settings(held.config), flat_settings(wanted.config)
        for key in {**before, **now}:
            if key not in ("seed", "device", *held.varied) and before.get(key) != now.get(key):
                was, is_now = value_text(before.get(key)), value_text(now.get(key))
                return f"there {key} is {was}, and here it is {is_now}"
    return _CHANGES[changed[0]] if changed else ""


def _as_recorded_by(held: Manifest, wanted: Manifest) -> Manifest:
    """The `wanted` sweep, in the terms of the release that began the `held` one."""
    if HIDDEN in held.fingerprint:
        return wanted
    tree = as_second_release(yaml.safe_load(wanted.config))
    fingerprint = {part: text for part, text in wanted.fingerprint.items() if part != HIDDEN}
    if FIRST_SETTINGS not in held.fingerprint:
        tree, fingerprint["settings"] = as_first_release(tree), fingerprint[FIRST_SETTINGS]
    return replace(wanted, config=yaml.safe_dump(tree, sort_keys=False), fingerprint=fingerprint)


def _takes(values: Sequence[Any]) -> str:
    return f"takes {listed([value_text(value) for value in values])}" if values else "is not varied"
