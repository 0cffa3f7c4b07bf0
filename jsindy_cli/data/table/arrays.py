"""NumPy, MATLAB and Octave files, whose variables become columns. Nothing is unpickled."""

import io
import math
import zipfile
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from jsindy_cli.common import limits
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import listed, quoted, tidy
from jsindy_cli.data.table import matlab, names
from jsindy_cli.data.table.frames import frame_sheet
from jsindy_cli.data.table.matlab import Variables
from jsindy_cli.data.table.settings import TableSettings
from jsindy_cli.data.table.sheet import Sheet

_GENERIC = ("values", "Values", "value", "data", "Data")  # fields that go by their structure's name
_HOW_TO_SAVE = (
    "Save a table with writetable, dates as numbers, and cells or structure arrays with -v7."
)


def npy_sheet(content: bytes, source: str, settings: TableSettings) -> Sheet:
    return _sheet({"": _array(content, source)}, source, settings)


def npz_sheet(content: bytes, source: str, settings: TableSettings) -> Sheet:
    archive = zipfile.ZipFile(io.BytesIO(content))
    variables, objects = {}, []
    for member in archive.namelist():
        name, data = member.removesuffix(".npy"), archive.read(member)
        if _header(data)[1].hasobject:
            objects.append(name)
        else:
            variables[name] = _array(data, source)
    if not variables:
        raise _pickled(source)
    sheet = _sheet(variables, source, settings)
    sheet.notes.extend(
        [f"Left out {listed(objects)}: Python objects are never loaded."][: len(objects)]
    )
    return sheet


def mat_sheet(content: bytes, source: str, settings: TableSettings) -> Sheet:
    variables = _mat_variables(content, source)
    unread = {path: array for path, array in variables.items() if array.dtype.kind == "U"}
    variables = {path: array for path, array in variables.items() if path not in unread}
    named = listed([f"{tidy(path)} ({tidy(str(kind))})" for path, kind in unread.items()], 8, 400)
    advice = f" {_HOW_TO_SAVE}" * any(kind != "char" for kind in unread.values())
    if not variables:
        only = f", only {named}" * bool(unread)
        raise InputError(f"{source} holds no numeric arrays{only}. {_HOW_TO_SAVE}")
    groups = _by_clock(variables, settings)
    if len(groups) == 1:
        sheet = _sheet(_shortened(variables), source, settings)
    else:
        sheet = _joined(groups, source, settings)
    sheet.notes.extend([f"Left out {named}, which cannot be read.{advice}"] * bool(unread))
    return sheet


def _shortened(variables: Variables) -> Variables:
    """A structure's fields go by their own names, unless two columns would have the same."""

    def short(path: str) -> str:
        return next((part for part in path.split(".")[::-1] if part not in _GENERIC), path)

    counts = Counter(map(short, variables))
    return {short(p) if counts[short(p)] == 1 else p: array for p, array in variables.items()}


def _by_clock(variables: Variables, settings: TableSettings) -> dict[str, Variables]:
    """By the innermost structure that has times of its own, or else under no name."""
    owners = {
        path.rpartition(".")[0]
        for path, array in variables.items()
        if array.size > 1 and _time_rank(path.rpartition(".")[2], settings) < 2
    }
    if len(owners) < 2:
        return {"": variables}
    groups: dict[str, Variables] = {}
    for path, array in variables.items():
        owner = max((each for each in owners if path.startswith(f"{each}.")), key=len, default="")
        groups.setdefault(owner, {})[path] = array
    return groups


def _joined(groups: dict[str, Variables], source: str, settings: TableSettings) -> Sheet:
    """Structures that hold the same quantities are runs. Others are signals of one run."""
    import pandas as pd

    frames, left, clock = {}, [], ""
    for owner, variables in groups.items():
        arrays = _usable(variables := _shortened(variables))
        if (own := _clock(arrays, settings)) is None:
            left += list(variables)
            continue
        clock, length = clock or own, len(arrays[own])
        used = {clock if n == own else n: a for n, a in arrays.items() if length in a.shape}
        frames[owner or "the rest"] = pd.DataFrame(_all_columns(used, length, source))
        left += [name for name in variables if name != own and name not in used]
    counts = Counter(name for frame in frames.values() for name in frame if name != clock)
    limits.CELLS.check(sum(map(len, frames.values())) * (len(counts) + 1), source)
    are_runs = max(counts.values(), default=0) > 1 and "run" not in counts
    if are_runs:
        table = pd.concat([frame.assign(run=owner) for owner, frame in frames.items()])
    elif any(frame[clock].duplicated().any() for frame in frames.values()):
        # One row for each time would lose a signal's repeated readings.
        table = pd.concat(frames.values()).sort_values(clock, kind="stable")
    else:
        table = pd.concat(frames.values()).groupby(clock, as_index=False, dropna=False).first()
    sheet = frame_sheet(table.reset_index(drop=True), source, replace(settings, across=False))
    meaning = "as a run" if are_runs else "at its own times"
    sheet.notes.append(f"Read each of {listed([tidy(name) for name in frames])} {meaning}.")
    if left := [tidy(name) for name in dict.fromkeys(left)]:
        sheet.notes.append(f"Left out {listed(left)}: no times go with them.")
    return sheet


def _header(content: bytes) -> tuple[tuple[int, ...], np.dtype[Any]]:
    stream = io.BytesIO(content)
    is_first = np.lib.format.read_magic(stream) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(stream)
    return shape, dtype


def _array(content: bytes, source: str) -> np.ndarray:
    shape, dtype = _header(content)
    if dtype.hasobject:
        raise _pickled(source)
    limits.CELLS.check(math.prod(shape), source)
    limits.DATA_BYTES.check(math.prod(shape) * dtype.itemsize, source)
    return np.asarray(np.load(io.BytesIO(content), allow_pickle=False))


def _pickled(source: str) -> InputError:
    return InputError(
        f"{source} holds pickled Python objects, which could run code and are never loaded. "
        "Save arrays of numbers, as with numpy.savez(t=t, x=x)."
    )


def _mat_variables(content: bytes, source: str) -> Variables:
    if content.startswith(b"#"):
        return matlab.octave_arrays(content.decode(errors="replace"))
    if content.startswith(b"MATLAB 5"):
        size = matlab.unpacked_size(content, limits.DATA_BYTES.most)
        limits.DATA_BYTES.check(size, f"{source}, unpacked,")
    if not content.startswith(b"MATLAB 7.3"):
        return matlab.binary_arrays(content)
    import h5py

    with h5py.File(io.BytesIO(content), "r") as file:
        datasets = dict(matlab.hdf5_datasets(file))
        limits.CELLS.check(sum(dataset.size for dataset in datasets.values()), source)
        return {name: matlab.hdf5_array(dataset) for name, dataset in datasets.items()}


def _sheet(variables: Variables, source: str, settings: TableSettings) -> Sheet:
    """Every variable with an entry for each time gives a column, or a numbered one for each row."""
    limits.CELLS.check(sum(array.size for array in variables.values()), source)
    if not (usable := _usable(variables)):
        shapes = listed([f"{name} {array.shape}".strip() for name, array in variables.items()])
        raise InputError(f"{source} has no vector or matrix, but {shapes}. Save each run apart.")
    length = _length(usable, settings)
    used = {name: array for name, array in usable.items() if length in array.shape}
    if len(used) == 1 and (only := next(iter(used.values()))).ndim == 2:
        sheet = frame_sheet(only, source, settings)
    else:
        columns = _all_columns(used, length, source)
        sheet = frame_sheet(columns, source, replace(settings, across=False))
    if left := [tidy(name) for name in variables if name not in used]:
        sheet.notes.append(f"Left out {listed(left)}: not of {length:,} rows.")
    return sheet


def _usable(variables: Variables) -> Variables:
    arrays = {name: array.squeeze() for name, array in variables.items()}
    return {name: array for name, array in arrays.items() if array.ndim in (1, 2) and array.size}


def _all_columns(arrays: Variables, length: int, source: str) -> Variables:
    columns: Variables = {}
    for name, array in arrays.items():
        for label, column in _columns(name, array if len(array) == length else array.T):
            if label in columns:
                raise InputError(f"{source} has two columns called {quoted(label)}.")
            columns[label] = column
    return columns


def _time_rank(name: str, settings: TableSettings) -> int:
    rank = -1 if name == settings.time else names.time_rank(name)
    return 3 if rank is None else rank


def _clock(arrays: Variables, settings: TableSettings) -> str | None:
    """The vector with the surest name of time, and of those the longest."""
    timed = [n for n, array in arrays.items() if array.ndim == 1 and _time_rank(n, settings) < 2]
    return min(timed, key=lambda n: (_time_rank(n, settings), -len(arrays[n])), default=None)


def _length(arrays: Variables, settings: TableSettings) -> int:
    """That of the times, or else the longest side that most of the arrays have."""
    # Two times may be only the ends of a span.
    if (clock := _clock(arrays, settings)) is not None and len(arrays[clock]) > 2:
        return len(arrays[clock])
    sides = Counter(max(array.shape) for array in arrays.values())
    return max(sides, key=lambda side: (side > 3, sides[side], side))


def _columns(name: str, array: np.ndarray) -> list[tuple[str, np.ndarray]]:
    if array.dtype.names:
        return [pair for field in array.dtype.names for pair in _columns(field, array[field])]
    array = array.astype(str if array.dtype.kind == "S" else array.dtype.newbyteorder("="))
    if array.ndim == 1:
        return [(name or "x", array)]
    return [(f"{name}{k}", column) for k, column in enumerate(array.T, 1)]
