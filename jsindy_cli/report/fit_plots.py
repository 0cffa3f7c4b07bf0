"""The figures of `fit` and `simulate`."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from jsindy_cli.report.diagnostic_plots import convergence_plot, derivative_plot, residual_plot
from jsindy_cli.report.frontier_plot import frontier_plot
from jsindy_cli.report.phase_plot import phase_plot
from jsindy_cli.report.plot_names import OCCASIONAL
from jsindy_cli.report.population_plots import population_plots
from jsindy_cli.report.profile_plot import profile_plot
from jsindy_cli.report.scene import Scene
from jsindy_cli.report.starts_plot import starts_plot
from jsindy_cli.report.state_plot import data_plot, state_plot
from jsindy_cli.report.style import Plot, styled
from jsindy_cli.store.data_file import StoredData
from jsindy_cli.store.files import write_bytes
from jsindy_cli.store.fit_file import StoredFit


def fit_plots(stored: StoredFit, derivatives: int) -> Iterator[Plot]:
    """One at a time, within `styled`. `derivatives` is the highest order to show."""
    scene = Scene(stored)
    yield state_plot(scene)
    yield phase_plot(scene)
    yield derivative_plot(scene, derivatives)
    yield residual_plot(stored)
    yield convergence_plot(stored)
    if len(stored.fit.frontier) > 1:
        yield frontier_plot(stored.fit)
    if stored.fit.profiles:
        yield profile_plot(stored.fit)
    if stored.fit.starts is not None:
        yield starts_plot(stored.fit.starts)
    yield from population_plots(stored)


def plot_fit(folder: Path, stored: StoredFit, overwrite: bool = False) -> list[Path]:
    """Write each of `fit_plots` as a PNG file."""
    for name in OCCASIONAL if overwrite else ():
        # This fit may have none, and an earlier fit's would pass for its own.
        with contextlib.suppress(OSError):
            (folder / f"{name}.png").unlink()
    derivatives = min(max(stored.fit.model.spec.orders), 4)
    with styled():
        return [_save(folder, plot, overwrite) for plot in fit_plots(stored, derivatives)]


def plot_data(folder: Path, stored: StoredData, overwrite: bool = False) -> list[Path]:
    """Write data.png."""
    with styled():
        return [_save(folder, data_plot(stored), overwrite)]


def _save(folder: Path, plot: Plot, overwrite: bool) -> Path:
    return write_bytes(folder / f"{plot.name}.png", plot.png(), overwrite)
