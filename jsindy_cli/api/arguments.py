"""Python arguments as a config, and as a table for the reader that files go through too."""

import os
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from jsindy_cli.api.series import Series
from jsindy_cli.common.arrays import Floats
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import listed, quoted
from jsindy_cli.runs.compose import Composer
from jsindy_cli.runs.groups import plain_tree
from jsindy_cli.runs.schema import Config

_composer = Composer(reader=plain_tree)
# Data and models in memory stand in the config under this name.
IN_MEMORY = "<memory>"
Values: TypeAlias = Mapping[str, Any] | ArrayLike  # by name, or in order


def config_and_frame(
    data: Any,
    time: Any,
    keys: Mapping[str, Any],
    states: tuple[str, ...] | None = None,
    timed: bool = False,
) -> tuple[Config, Any]:
    """The frame is None for no data or for files. `states` name an array's columns by default.

    `dt` is the data's step, unless they are `timed` in any case, as a table of events is.
    """
    keys = {key: value for key, value in keys.items() if value is not None}
    if data is None:
        if time is not None:
            raise InputError("time is given, but no data. To simulate, give dt and horizon.")
        return _composer.config(keys), None
    runs = list(data) if _is_several(data) else [data]
    timed = timed and all(isinstance(run, str | os.PathLike) or _has_names(run) for run in runs)
    if "dt" in keys and not timed:
        keys["table.step"] = keys.pop("dt")
    if isinstance(time, float):
        raise InputError(f"time is one number. If it is the step, write dt={time:g}.")
    if isinstance(time, str | int):
        keys["time"], time = time, None
    if all(isinstance(run, str | os.PathLike) for run in runs):
        if time is not None:
            raise InputError("With a file, time is the name of a column.")
        return _composer.config({**keys, "data": runs}), None
    if time is not None or "table.step" in keys:
        runs = _with_times(runs, time, keys, states)
    else:
        runs = [_unpacked(run, keys) for run in runs]
    return _composer.config({**keys, "data": IN_MEMORY}), runs if len(runs) > 1 else runs[0]


def key_and_frame_of_test(test: Any, keys: Mapping[str, Any]) -> tuple[Any, Any]:
    """The value of the key `test`, and its frame: None for files. `keys` are those of the fit."""
    runs = list(test) if _is_several(test) else [test]
    if all(isinstance(run, str | os.PathLike) for run in runs):
        return runs, None
    runs = [run.to_frame() if isinstance(run, Series) else run for run in runs]
    if not all(map(_has_names, runs)):
        if keys.get("dt") is None or not _is_names(keys.get("inputs") or ()):
            raise InputError(
                "test must have named columns, as a DataFrame or a dict has: those of the data, "
                "with its time and its inputs. Times that were given as an array are named t."
            )
        runs = _with_times(runs, None, dict(keys), None)
    return IN_MEMORY, runs if len(runs) > 1 else runs[0]


def numbers_for(
    values: Values | None, names: tuple[str, ...], what: str, needed: int | None = None
) -> Floats | None:
    """One for each of `names`, in their order. Those after the first so many `needed` may be left
    out, and are then zero."""
    if values is None:
        return None
    needed = len(names) if needed is None else needed
    wanted = f"{what} must give a finite number for each of: {listed(names) or 'none'}."
    if isinstance(values, Mapping):
        for name in (name for name in values if name not in names):
            raise InputError(f"{wanted} {quoted(str(name))} is not among them.")
        values = [values.get(name, np.nan if j < needed else 0.0) for j, name in enumerate(names)]
    try:
        numbers = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise InputError(wanted) from None
    if numbers.shape not in ((needed,), (len(names),)) or not np.isfinite(numbers).all():
        raise InputError(wanted)
    return np.pad(numbers, (0, len(names) - len(numbers)))


def _is_several(data: Any) -> bool:
    """A list of lists of numbers is one table. A list of arrays, tables or paths is several."""
    if not isinstance(data, list | tuple) or not data:
        return False
    first = data[0]
    is_row = isinstance(first, list | tuple) and not (first and np.iterable(first[0]))
    return not is_row and not isinstance(first, int | float | np.number)


def _unpacked(run: Any, keys: dict[str, Any]) -> Any:
    if not isinstance(run, Series):
        return run
    keys.setdefault("time", run.time_name)
    keys.setdefault("states", run.columns)
    keys.setdefault("inputs", tuple(run.inputs))
    return run.to_frame()


def _with_times(
    runs: list[Any], time: Any, keys: dict[str, Any], states: tuple[str, ...] | None
) -> list[dict[str, Any]]:
    """Each run as a dict of columns. `keys` are changed to name those columns."""
    names, inputs = keys.get("states", states), keys.get("inputs")
    names = [names] if isinstance(names, str) else names
    tables = [_columns(run, names) for run in runs]
    if not _has_names(runs[0]):
        keys["states"] = list(tables[0])
    further: dict[str, Any] = {}
    if inputs is not None and not _is_names(inputs):
        further = dict(inputs) if _has_names(inputs) else {"u": inputs}
        keys["inputs"] = list(further)
    if time is not None:
        keys["time"] = next(name for name in ("t", "time", "_time") if name not in tables[0])
        further[keys["time"]] = time
    for name, values in further.items():
        series = list(values) if _is_several(values) else [values] * len(tables)
        if len(series) != len(tables):
            raise InputError(f"There are {len(tables)} runs, but {name} has {len(series)}.")
        for table, column in zip(tables, series, strict=True):
            table[name] = _one_column(column, name, len(next(iter(table.values()))))
    return tables


def _has_names(table: Any) -> bool:
    return hasattr(table, "keys") and getattr(table, "ndim", 2) == 2


def _is_names(inputs: Any) -> bool:
    items = inputs if isinstance(inputs, list | tuple) else [inputs]
    return all(isinstance(item, str) for item in items)


def _columns(run: Any, names: Any) -> dict[str, Any]:
    if _has_names(run):
        columns = {name: np.asarray(run[name]) for name in run}
        if not columns:
            raise InputError("The data have no columns.")
        return columns
    try:
        values = np.ma.filled(np.ma.asarray(run).astype(float, casting="same_kind"), np.nan)
    except (TypeError, ValueError):
        raise InputError(
            "An array of data must hold real numbers, in rows of one length."
        ) from None
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(f"The data must have the shape (samples, states), not {values.shape}.")
    values = values.reshape(len(values), -1)
    names = [f"x{j + 1}" for j in range(values.shape[1])] if names is None else list(names)
    if len(set(names)) != values.shape[1]:
        raise InputError(
            f"states has {len(set(names))} distinct names, but the data have the shape "
            f"{values.shape}. They must be (samples, states)."
        )
    return dict(zip(names, values.T, strict=True))


def _one_column(values: Any, name: str, samples: int) -> Any:
    column = np.asarray(values)
    if column.shape not in ((samples,), (samples, 1)):
        raise InputError(
            f"{name} has the shape {column.shape}, but the data have {samples} rows. Give the "
            "data first, with a row for each sample, and then the times."
        )
    return column.reshape(samples)
