"""The arrays of a MATLAB or Octave file, by their paths, such as `run.x`.

Run as a program, this turns a file of level 4 or 5 on standard input into an .npz on standard
output.
"""

import io
import re
import struct
import subprocess
import sys
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

# A variable that cannot be read stands as one string, which says what it is.
Variables = dict[str, np.ndarray]

_HEADER, _COMPRESSED = 128, 15  # bytes; and the type of a compressed element
_LABELS = ("label", "name", "Name")  # the fields that name an element of a structure array


def unpacked_size(content: bytes, most: int) -> int:
    """Of a file of level 5, counted no further than just past `most`."""
    order, place, size = "<" if content[126:128] == b"IM" else ">", _HEADER, 0
    while place + 8 <= len(content) and size <= most:
        kind, length = struct.unpack_from(f"{order}II", content, place)
        element, place = content[place + 8 : place + 8 + length], place + 8 + length
        if kind == _COMPRESSED:
            element = zlib.decompressobj().decompress(element, most + 1)
        size += len(element)
    return size


def binary_arrays(content: bytes) -> Variables:
    """SciPy's reader crashes its process on some damaged files, so it gets one of its own."""
    done = subprocess.run([sys.executable, "-P", __file__], input=content, capture_output=True)
    if done.returncode:
        lines = done.stderr.decode(errors="replace").splitlines()
        raise ValueError(lines[-1] if lines else "its reader crashed")
    names, *arrays = np.load(io.BytesIO(done.stdout), allow_pickle=False).values()
    return dict(zip(names.tolist(), arrays, strict=True))


def hdf5_datasets(file: Any) -> Iterator[tuple[str, Any]]:
    """Of a file of version 7.3. Links to other files are not followed."""
    import h5py

    found: list[tuple[str, Any]] = []
    file.visititems(lambda path, node: found.append((path, node)))
    for path, node in found:
        if not isinstance(node, h5py.Dataset) or path.startswith("#"):
            continue
        kind = np.asarray(node.attrs.get("MATLAB_class", "structure array")).astype(str)
        is_coded = {"MATLAB_empty", "MATLAB_object_decode"} & set(node.attrs) or kind == "char"
        is_numeric = node.dtype.kind in "iuf" or node.dtype.names == ("real", "imag")
        is_read = is_numeric and not (is_coded or node.external or node.is_virtual)
        yield path.replace("/", "."), node if is_read else kind


def hdf5_array(dataset: Any) -> np.ndarray:
    """MATLAB stores an array with its axes reversed, and a complex one as pairs."""
    array = np.asarray(dataset[()]).T
    return array["real"] + 1j * array["imag"] if array.dtype.names else array


def octave_arrays(text: str) -> Variables:
    """Of Octave's own text format. The parts of a structure or a cell follow it, by their count."""
    blocks = iter(re.split(r"^# name: ", text, flags=re.MULTILINE)[1:])

    def value(block: str) -> tuple[str, Any]:
        name, *lines = block.splitlines()
        facts = dict(re.findall(r"^# (\w+): (.*?)\s*$", block, re.MULTILINE))
        body = " ".join(line for line in lines if not line.startswith("#"))
        kind = facts["type"].removeprefix("global ")
        if kind in ("scalar struct", "struct"):
            fields = dict(value(next(blocks)) for _ in range(int(facts["length"])))
            if kind == "struct":
                rows = zip(*fields.values(), strict=True)
                return name.strip(), [dict(zip(fields, row, strict=True)) for row in rows]
            return name.strip(), fields
        if kind == "cell":
            count = int(facts["rows"]) * int(facts["columns"])
            return name.strip(), [value(next(blocks))[1] for _ in range(count)]
        return name.strip(), _octave_array(kind, facts, body)

    return _flattened(dict(map(value, blocks)))


def _octave_array(kind: str, facts: dict[str, str], body: str) -> Any:
    if kind.endswith("string"):
        return body.strip()
    if not re.fullmatch(r"(\w+ )?(complex )?(matrix|scalar)|\w*range|bool", kind) or (
        "sparse" in kind or "diagonal" in kind
    ):
        return _Unread(kind)
    numbers = np.array(re.sub("[(),]", " ", body).replace("NA", "NaN").split(), float)
    if kind.endswith("range"):
        first, last, step = numbers
        count = int((last - first) / step + 1e-9) + 1
        # A file of a few bytes must not ask for any memory that it likes.
        return first + step * np.arange(count) if count < 10**7 else _Unread("too long a range")
    axes = int(facts.get("ndims", 0))
    shape, numbers = numbers[:axes].astype(int), numbers[axes:]
    numbers = numbers.view(complex) if "complex" in kind else numbers
    if "rows" in facts:
        return numbers.reshape(int(facts["rows"]), int(facts["columns"]))
    return numbers.reshape(shape, order="F")


class _Unread(str):
    """The kind of a variable that cannot be read."""


def _flattened(variables: dict[str, Any]) -> Variables:
    waiting, found = list(variables.items()), {}
    for path, value in waiting:
        if isinstance(value, np.ndarray) and value.dtype.names and "Opaque" in type(value).__name__:
            parts = [part.decode() if isinstance(part, bytes) else part for part in value.flat[0]]
            kind = parts[parts.index("MCOS") + 1] if "MCOS" in map(str, parts) else "object"
            found[parts[0] if path == "None" else path] = np.array(kind)
        elif isinstance(value, dict):
            waiting += [(f"{path}.{field}", part) for field, part in value.items()]
        elif isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
            waiting += _elements(path, list(value if isinstance(value, list) else value.flat))
        elif isinstance(value, np.ndarray | float | int | complex) and (
            np.asarray(value).dtype.kind in "biufc"
        ):
            found[path] = np.asarray(value)
        elif path.rpartition(".")[2] not in _LABELS:
            is_text = isinstance(value, str | np.ndarray)
            kind = "char" if is_text else type(value).__name__
            found[path] = np.array(value if isinstance(value, _Unread) else kind)
    return found


def _elements(path: str, parts: list[Any]) -> list[tuple[str, Any]]:
    """Of a cell or a structure array: by their labels if those differ, and else numbered."""
    if all(isinstance(part, str) for part in parts):
        return [(path, "")]
    if all(isinstance(part, float | int) for part in parts):
        return [(path, np.array(parts))]
    fields = [part if isinstance(part, dict) else {} for part in parts]
    if all(f and all(isinstance(each, float | int) for each in f.values()) for f in fields):
        return [(path, {key: np.array([each[key] for each in fields]) for key in fields[0]})]
    for key in _LABELS:
        labels = [each.get(key) for each in fields]
        if all(isinstance(each, str) and each for each in labels) and len({*labels}) == len(parts):
            named = (f"{path}.{str(label).replace('.', '_')}" for label in labels)
            return list(zip(named, parts, strict=True))
    return [(f"{path}{k}", part) for k, part in enumerate(parts, 1)]


def _convert() -> None:
    from scipy.io.matlab import loadmat, matfile_version, varmats_from_mat

    file, found = io.BytesIO(sys.stdin.buffer.read()), Variables()
    # One by one, since SciPy gives all objects the same name.
    for _, part in varmats_from_mat(file) if matfile_version(file)[0] else [("", file)]:
        variables = loadmat(part, simplify_cells=True)
        found |= _flattened({name: each for name, each in variables.items() if name[:2] != "__"})
    np.savez(packed := io.BytesIO(), np.array(list(found), str), *found.values())
    sys.stdout.buffer.write(packed.getvalue())


if __name__ == "__main__":
    _convert()
