"""From observations and a library to a fit, by whichever method the settings name."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jsindy_cli.core.diagnosis import diagnose
from jsindy_cli.core.fit import Fit
from jsindy_cli.core.observations import Observations
from jsindy_cli.core.posterior import UNSOLVED
from jsindy_cli.core.screening import screened
from jsindy_cli.core.settings import Settings
from jsindy_cli.equations.library import Library
from jsindy_cli.errors import NumericalError
from jsindy_cli.programs import compile_seconds

Progress = Callable[[str], None]


def discover(
    observations: Observations,
    library: Library,
    settings: Settings,
    progress: Progress | None = None,
) -> Fit:
    """`progress` is told, in a short phrase, of each stage of the work."""
    progress = progress or (lambda _: None)
    if settings.method.name == "paper":
        from jsindy_cli.core.paper import fit_paper as method
    else:
        from jsindy_cli.core.auto.method import fit_auto as method
    started = time.perf_counter() - compile_seconds()
    try:
        # A trial that overflows is rejected by its value, and is no news to the user.
        with np.errstate(all="ignore"):
            fit = method(observations, screened(observations, library), settings, progress)
            fit = replace(fit, warnings=diagnose(observations, fit, settings.noise))
    except np.linalg.LinAlgError as error:
        raise NumericalError(UNSOLVED) from error
    return replace(fit, solve_seconds=time.perf_counter() - compile_seconds() - started)
