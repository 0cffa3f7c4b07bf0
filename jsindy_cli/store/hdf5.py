"""What all of the HDF5 files share: the root attributes, checked opening, arrays and strings."""

import contextlib
import io
import json
import platform
import zlib
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np

from jsindy_cli import __version__
from jsindy_cli.common.errors import InputError
from jsindy_cli.store.files import encoded, whole_file
from jsindy_cli.store.hdf5_heaps import check_heaps

if TYPE_CHECKING:
    import h5py

Group: TypeAlias = "h5py.Group"
Choice = TypeVar("Choice", bound=str)

# Version 2 adds the model language, and 3 its stated noise, steady states, conditions and
# populations. A file is written in the first version that holds it, which more releases can read.
FORMAT_VERSION = 3
_COMMANDS = {"fit": "jsindy fit", "data": "jsindy simulate", "sweep": "jsindy sweep"}
_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "sympy", "diffrax", "h5py")
# What h5py and the readers raise on a file with parts that are missing or malformed.
DAMAGE = (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError, OverflowError)


@cache
def library_versions() -> dict[str, str]:
    from importlib import metadata

    versions = {"jsindy": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def check_version(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this jsindy reads up to {FORMAT_VERSION}. "
            "Upgrade jsindy to open it."
        )


class _Sink(io.FileIO):
    """Holds a failed write back from the HDF5 library, which cannot close a file after one."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = view = memoryview(data).cast("B")
        try:
            while rest and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return 0


@contextlib.contextmanager
def created(
    path: Path,
    kind: str,
    config: str,
    seed: int,
    versions: dict[str, str],
    overwrite: bool,
    version: int = 1,
) -> Iterator[Group]:
    """The root group of a new file. Its metadata carry checksums, as HDF5 1.10 lays them out."""
    import h5py

    with whole_file(path, overwrite) as partial, _Sink(partial, "w+") as sink:
        try:
            with h5py.File(sink, "w", libver=("v110", "v110")) as file:
                file.attrs["format"] = f"jsindy {kind}"
                file.attrs["format_version"] = version
                file.attrs["config"] = storable(config)
                file.attrs["seed"] = seed
                file.attrs["versions"] = json.dumps(versions)
                file.attrs["crc32"] = _checksum(_root_texts(file))
                yield file
        finally:
            if sink.failure is not None:
                raise sink.failure


@contextlib.contextmanager
def opened(path: Path, kind: str | None = None) -> Iterator[Group]:
    """The root group of a file of that kind. A fault met while reading it is an InputError."""
    import h5py

    try:
        with path.open("rb"):
            pass
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if not h5py.is_hdf5(path) and path.stat().st_size >= 8:
        raise InputError(f"{path} is not an HDF5 file, so it is not a result of jsindy.")
    try:
        check_heaps(path)
        # Through a stream, HDF5 takes no lock, and so reads a file that is open elsewhere too.
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            _check_kind(path, file, kind)
            yield file
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError(
            f"{path} is truncated or damaged ({error}). Copy it again, or make it anew."
        ) from error


def file_kind(path: Path) -> str:
    """Which of "fit", "data" and "sweep" the file holds."""
    with opened(path) as file:
        return _kind(file)


def _kind(file: Group) -> str:
    label = str(file.attrs.get("format", ""))
    return label.removeprefix("jsindy ") if label.startswith("jsindy ") else ""


def _check_kind(path: Path, file: Group, kind: str | None) -> None:
    found = _kind(file)
    if not found:
        raise InputError(f"{path} is an HDF5 file that jsindy did not write.")
    check_version(path, int(file.attrs["format_version"]))
    if kind not in (None, found):
        raise InputError(
            f"{path} is a result of `{_COMMANDS[found]}`, but the {kind}.h5 of "
            f"`{_COMMANDS[str(kind)]}` is needed here."
        )
    _verify(file, _root_texts(file))


def _root_texts(file: Group) -> list[str]:
    return [file.attrs[name] for name in ("config", "versions")]


def _checksum(texts: Iterable[str]) -> int:
    """HDF5's own checksums do not cover strings, and one of them holds the equations."""
    return zlib.crc32(encoded("\0".join(texts)))


def _verify(node: Any, texts: Iterable[str]) -> None:
    if "crc32" in node.attrs and node.attrs["crc32"] != _checksum(texts):
        raise ValueError(f"the text of {node.name} fails its checksum")


def storable(text: str) -> str:
    """An HDF5 string ends at its first NUL."""
    return encoded(text.replace("\0", "\ufffd")).decode()


def put_arrays(group: Group, **arrays: Any) -> None:
    for name, value in arrays.items():
        array = np.asarray(value)
        checked = {"chunks": array.shape, "fletcher32": True} if array.size else {}
        group.create_dataset(name, data=array, **checked)


def put_texts(group: Group, **texts: str | Iterable[str]) -> None:
    """Each as a UTF-8 string, or a list of them."""
    import h5py

    for name, text in texts.items():
        data = storable(text) if isinstance(text, str) else [storable(item) for item in text]
        array = np.array(data, dtype=h5py.string_dtype())
        group.create_dataset(name, data=array).attrs["crc32"] = _checksum(array.ravel())


def put_mapping(group: Group, name: str, mapping: dict[str, Any]) -> None:
    """As JSON text, which keeps null, booleans and lists apart from numbers."""
    put_texts(group, **{name: json.dumps(mapping, default=lambda value: value.tolist())})


def get_array(group: Group, name: str) -> Any:
    return group[name][()]


def get_text(group: Group, name: str) -> str:
    (text,) = get_texts(group, name)
    return text


def get_texts(group: Group, name: str) -> tuple[str, ...]:
    dataset = group[name]
    texts = tuple(np.array(dataset.asstr()[()], dtype=object).ravel())
    _verify(dataset, texts)
    return texts


def get_choices(group: Group, name: str, choices: Sequence[Choice]) -> tuple[Choice, ...]:
    """Strings that must each be one of `choices`."""
    by_text: dict[str, Choice] = {choice: choice for choice in choices}
    return tuple(by_text[text] for text in get_texts(group, name))


def get_mapping(group: Group, name: str) -> dict[str, Any]:
    return dict(json.loads(get_text(group, name)))
