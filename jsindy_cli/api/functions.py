"""`fit`, `simulate` and `load`."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jsindy_cli.api.arguments import config_and_frame, key_and_frame_of_test
from jsindy_cli.api.result import FitResult
from jsindy_cli.api.series import Series, simulated_series
from jsindy_cli.compiled.devices import running_on
from jsindy_cli.runs.fitting import complete
from jsindy_cli.runs.interrupt import solve_until_interrupted
from jsindy_cli.runs.problem import prepare
from jsindy_cli.store.fit_file import read_fit


def fit(
    data: Any = None,
    time: Any = None,
    *,
    test: Any = None,
    progress: Callable[[str], None] | None = None,
    **keys: Any,
) -> FitResult:
    """Find the equations behind `data`, or behind `system=NAME`.

    The first Ctrl-C of a search returns the best model so far, with the warning `interrupted`.

    Args:
        data: a DataFrame, a dict of columns, an array of shape (samples, states) or a file's path;
            or a list of these, one for each run. NaN is a missing value.
        time: the times of the samples (a list of them for several runs), or the name of the time
            column. For even samples, give `dt=` in its place.
        test: a record that the fit never sees, and that its model is then scored on. It is a
            path, or a table with the data's columns, or a list of these.
        progress: called with a short phrase at each phase.
        **keys: any key of the command line. A group takes an option's name or a dict, as in
            `method="paper"` or `library={"degree": 1, "extra": ["sin(x)"]}`. `known` may be a
            dict. With an array, `states` names its columns and `inputs` maps names to arrays.
            Nothing is written without `out`.

    Raises:
        InputError: the data or a key cannot be used.
        NumericalError: the computation left no usable result.
    """
    test, test_frame = (None, None) if test is None else key_and_frame_of_test(test, keys)
    config, frame = config_and_frame(data, time, {**keys, "test": test})
    with running_on(config.device):
        problem = prepare(config, frame, test_frame)
        stored = complete(problem, solve_until_interrupted(problem, progress))
        result = FitResult(stored, problem.notes)
        if config.out is not None:
            result.save(config.out, plots=config.plots, overwrite=config.overwrite)
    return result


def simulate(
    system: str | os.PathLike[str] | FitResult | None = None,
    data: Any = None,
    time: Any = None,
    **keys: Any,
) -> Series:
    """Make data from a system, or run a fitted model.

    Args:
        system: a system's name or YAML file, a `FitResult`, or the path of a fit.h5.
        data: for a fitted model, new data whose inputs drive it and whose measurements score it.
        time: the times of `data`, as for `fit`.
        **keys: any key of the command line, such as `x0`, `dt`, `horizon` or `noise`.

    A solution that diverges is returned as far as it got, with a `RuntimeWarning`.
    """
    source = keys.pop("model", None) if system is None else system
    if isinstance(source, str | os.PathLike) and (system is None or _is_fit(Path(source))):
        source = load(source)
    if isinstance(source, FitResult):
        return source.simulate(data, time, **keys)
    return simulated_series(*config_and_frame(data, time, {**keys, "system": source}))


def load(path: str | os.PathLike[str]) -> FitResult:
    """The fit in a fit.h5, or in the folder that holds one."""
    return FitResult(read_fit(Path(path).expanduser()))


def _is_fit(path: Path) -> bool:
    return path.suffix == ".h5" or os.path.exists(path / "fit.h5")
