"""Compiled programs on disk, so that a later process neither traces nor compiles them.

The cache is only ever a saving: a folder that cannot be written, an entry that is damaged and
other processes at work in the same folder all just lead to a compilation. JAX's own cache must
still trace each program, and so is four to eight times slower to load the solver.
"""

import contextlib
import dataclasses
import hashlib
import os
import pickle
import platform
import re
import sys
import tempfile
import time
from collections.abc import Callable, Hashable
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from jsindy_cli.compiled.devices import current_device

FOLDER_VARIABLE = "JSINDY_CACHE_DIR"
MOST_BYTES = 512 * 2**20
_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(r"\bfrom (jsindy_cli[\w.]*) import (\([^)]*\)|.*)")
# Those whose code is traced, or which compile it.
_LIBRARIES = ("jax", "jaxlib", "numpy", "sympy", "sympy2jax", "diffrax", "equinox", "optimistix")
_STARTED = time.time()
_DIGEST_BYTES = hashlib.sha256().digest_size


def cache_folder() -> Path | None:
    chosen = os.environ.get(FOLDER_VARIABLE, "")
    if chosen.lower() == "off":
        return None
    return Path(os.path.expanduser(chosen)) if chosen else user_cache_path("jsindy", False)


def entry_path(function: Callable[..., Any], static: Hashable, signature: str) -> Path | None:
    """Where the program belongs, or None if nothing that outlives the process identifies it."""
    folder = cache_folder()
    modules = {function.__module__, f"{__package__}.program"}
    description = _describe(static, modules)
    if folder is None or " at 0x" in description or "<locals>" in function.__qualname__:
        return None
    try:
        files = sorted(_source_files(modules))
        # A file that was edited while this process ran may not hold the code that it imported.
        if any(_STARTED < path.stat().st_mtime <= time.time() for path in files):
            return None
        sources = [_source_digest(path) for path in files]
    except OSError:
        return None
    device = current_device()
    key = repr((function.__qualname__, description, signature, sources, _environment(device)))
    return folder / f"{hashlib.sha256(key.encode()).hexdigest()}.program"


def load(path: Path) -> Any:
    """The executable, or None."""
    from jax.experimental.serialize_executable import deserialize_and_load

    try:
        # An entry is machine code, so another user's is never run.
        if hasattr(os, "getuid") and path.stat().st_uid != os.getuid():
            return None
        content = path.read_bytes()
        digest, payload = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        if hashlib.sha256(payload).digest() != digest:
            return None
        if b"lapack_" in payload:
            _bind_lapack()
        device = current_device()
        code, arguments, results = pickle.loads(payload)
        executable = deserialize_and_load(code, arguments, results, device.client, [device])
    except Exception:  # whatever went wrong, compiling is the remedy
        return None
    with contextlib.suppress(OSError):
        path.touch()
    return executable


def save(path: Path, executable: Any) -> None:
    from jax.experimental.serialize_executable import serialize

    # JAX cannot serialise every program, and says so with errors of many kinds.
    with contextlib.suppress(Exception):
        payload = pickle.dumps(serialize(executable))
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor, partial = tempfile.mkstemp(".partial.program", dir=path.parent)
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(hashlib.sha256(payload).digest() + payload)
            os.replace(partial, path)
        finally:
            Path(partial).unlink(missing_ok=True)
        _evict(path.parent)


def drop(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


def _evict(folder: Path) -> None:
    """Keep the entries that were used last."""
    entries = [(path.stat(), path) for path in folder.glob("*.program")]
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
        total += status.st_size
        if total > MOST_BYTES:
            path.unlink(missing_ok=True)


@cache
def _bind_lapack() -> None:
    """JAX finds LAPACK's routines when it lowers a call. Without that, a loaded one crashes."""
    import jax
    import numpy as np

    with jax.disable_jit(False):
        jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))


def _describe(value: Any, modules: set[str]) -> str:
    """A `repr` that drops no digit. The modules whose code the value brings are added."""
    kind = type(value)
    if kind.__module__.startswith("sympy"):
        return str(sys.modules["sympy"].srepr(value))
    if hasattr(value, "__qualname__"):
        modules.add(value.__module__)
        return repr(value) if "<" in value.__qualname__ else value.__module__ + value.__qualname__
    modules.add(kind.__module__)
    if dataclasses.is_dataclass(value):
        value = tuple(getattr(value, f.name) for f in dataclasses.fields(value) if f.compare)
    if isinstance(value, tuple):
        return f"{kind.__name__}({','.join(_describe(item, modules) for item in value)})"
    return repr(value)


def _source_files(modules: set[str]) -> set[Path]:
    """The files of `modules`, and of all in this package that they import, however indirectly."""
    files = (getattr(sys.modules.get(name), "__file__", None) for name in modules)
    waiting, found = {Path(file) for file in files if file}, set()
    while waiting:
        found.add(path := waiting.pop())
        waiting |= _imported_files(path) - found
    return found


@cache
def _imported_files(path: Path) -> frozenset[Path]:
    files = []
    for module, names in _IMPORT.findall(path.read_text("utf-8", "replace")):
        base = _PACKAGE.joinpath(*module.split(".")[1:])
        files += [base.with_suffix(".py"), *([base / "__init__.py"] if base != _PACKAGE else [])]
        files += [base / f"{name}.py" for name in re.findall(r"\w+", names) if base.is_dir()]
    return frozenset(file for file in files if file.is_file())


@cache
def _source_digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


@cache
def _environment(device: Any) -> str:
    hardware = (device.id, device.device_kind, device.client.platform_version, _processor())
    flags = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_FLAGS", "JAX_")))
    return repr((sys.version, [_version(name) for name in _LIBRARIES], hardware, flags))


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return ""


def _processor() -> str:
    """Code is compiled for this processor, and a cluster's nodes may share a home folder."""
    try:
        with open("/proc/cpuinfo") as file:
            first = file.read(16384).split("\n\n")[0]
    except OSError:
        return repr((platform.node(), platform.machine(), platform.processor()))
    return repr(re.findall(r"^(?:model name|flags|Features|CPU part|cpu|isa)\s*:.*", first, re.M))
