"""From observations and a library to a fit, by whichever method the settings name."""

import time
from collections.abc import Callable
from dataclasses import replace

from jsindy_cli.core.diagnosis import diagnose
from jsindy_cli.core.fit import Fit
from jsindy_cli.core.observations import Observations
from jsindy_cli.core.screening import screened
from jsindy_cli.core.settings import Settings
from jsindy_cli.equations.library import Library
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
    fit = method(observations, screened(observations, library), settings, progress)
    fit = replace(fit, warnings=diagnose(observations, fit, settings.noise))
    return replace(fit, solve_seconds=time.perf_counter() - compile_seconds() - started)
