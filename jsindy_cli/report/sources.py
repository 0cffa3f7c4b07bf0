"""Open the results that a report is asked for, and give each a label that tells it apart."""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from jsindy_cli.common.errors import InputError
from jsindy_cli.store.data_file import DATA_FILE, StoredData, read_data
from jsindy_cli.store.fit_file import FIT_FILE, StoredFit, read_fit
from jsindy_cli.store.hdf5 import file_kind
from jsindy_cli.store.settings import flat_settings
from jsindy_cli.store.sweep_file import SWEEP_FILE, StoredSweep, read_sweep, value_text
from jsindy_cli.store.sweep_folder import MANIFEST_FILE

Result = TypeVar("Result", StoredFit, StoredSweep, StoredData)

PAGE_FILE = "report.html"
_MARKERS = (MANIFEST_FILE, SWEEP_FILE, FIT_FILE, DATA_FILE)
_TELLING_KEYS = ("method.name", "sparsifier.name", "obs.name", "noise.ratio", "known")
_UNTELLING_KEYS = ("out", "plots", "overwrite")


@dataclass(frozen=True, eq=False)
class Source(Generic[Result]):
    path: Path
    label: str
    stored: Result


@dataclass(frozen=True, eq=False)
class Sources:
    fits: list[Source[StoredFit]]
    sweeps: list[Source[StoredSweep]]
    simulations: list[Source[StoredData]]


def open_sources(paths: Sequence[Path]) -> Sources:
    # Earlier reports are passed over, so that outputs/* can be reported more than once.
    wanted = [path for path in paths if not _is_report(path)] or paths
    files = {os.path.realpath(_result_file(path)): path for path in wanted}
    results = [(path, _read(_result_file(path))) for path in files.values()]
    return Sources(
        fits=_labelled([(p, r, r.config) for p, r in results if isinstance(r, StoredFit)]),
        sweeps=_labelled(
            [(p, r, r.manifest.config) for p, r in results if isinstance(r, StoredSweep)]
        ),
        simulations=_labelled([(p, r, r.config) for p, r in results if isinstance(r, StoredData)]),
    )


def short_labels(sources: Sequence[Source[Result]]) -> list[str]:
    """Without the parts that they all start with."""
    parts = [source.label.split(", ") for source in sources]
    while all(len(own) > 1 and own[0] == parts[0][0] for own in parts):
        parts = [own[1:] for own in parts]
    return [", ".join(own) for own in parts]


def _is_report(path: Path) -> bool:
    return [name for name in (*_MARKERS, PAGE_FILE) if os.path.exists(path / name)] == [PAGE_FILE]


def _result_file(path: Path) -> Path:
    if not os.path.isdir(path):
        return path
    for name in _MARKERS:
        if os.path.exists(path / name):
            return path / name
    within = sorted({file.parent for name in _MARKERS for file in path.glob(f"*/{name}")})
    hint = f" Name one or more of the folders in it, such as {within[-1]}." if within else ""
    raise InputError(f"{path} holds no {FIT_FILE}, {DATA_FILE} or sweep.{hint}")


def _read(file: Path) -> StoredFit | StoredSweep | StoredData:
    if file.name == MANIFEST_FILE:
        return read_sweep(file.parent)
    kind = file_kind(file)
    return (
        read_fit(file) if kind == "fit" else read_data(file) if kind == "data" else read_sweep(file)
    )


def _labelled(results: list[tuple[Path, Result, str]]) -> list[Source[Result]]:
    configs = [flat_settings(config) for _, _, config in results]
    for (_, stored, _), config in zip(results, configs, strict=True):
        if any(key.startswith("known.") for key in config):
            config["known"] = "given"
        if isinstance(stored, StoredSweep):
            _forget_varied(config, stored)
    names = _names([path for path, _, _ in results])
    labels = [text or name for text, name in zip(_differences(configs), names, strict=True)]
    labels = labels if len(set(labels)) == len(labels) else names
    return [Source(path, label, r) for (path, r, _), label in zip(results, labels, strict=True)]


def _forget_varied(config: dict[str, object], sweep: StoredSweep) -> None:
    """The base config's value of a varied key says nothing of the sweep."""
    varied = list(sweep.manifest.varied)
    if "experiment" in varied:
        varied.append("system")
    for key in list(config):
        if any(f"{key}.".startswith(f"{name}.") for name in varied):
            del config[key]
    config["experiment"] = sweep.manifest.experiment


def _differences(configs: list[dict[str, object]]) -> list[str]:
    """For each config, the few values that tell it from the others; empty if there are none."""
    keys = dict.fromkeys([*_TELLING_KEYS, *(key for config in configs for key in config)])
    subjects = [_subject(config) for config in configs]
    labels = [[subject] if subject and len(set(subjects)) > 1 else [] for subject in subjects]
    for key in (key for key in keys if key not in _UNTELLING_KEYS):
        values = [value_text(config.get(key)) for config in configs]
        alike = defaultdict(set)
        for label, value in zip(labels, values, strict=True):
            alike[tuple(label)].add(value)
        for label, value in zip(labels, values, strict=True):
            if len(alike[tuple(label)]) > 1:
                label.append(f"{key.removesuffix('.name')}={value}")
    return [", ".join(label) if len(label) <= 3 else "" for label in labels]


def _subject(config: dict[str, object]) -> str:
    """What was fitted: an experiment, a system or the first data file."""
    data = config.get("data")
    file = data[0] if isinstance(data, list) and data else ""
    return Path(str(config.get("experiment") or config.get("system.name") or file)).name


def _names(paths: list[Path]) -> list[str]:
    names = [(p.resolve().parent if p.name in _MARKERS else p.resolve()).name for p in paths]
    return names if len(set(names)) == len(names) else [str(path) for path in paths]
