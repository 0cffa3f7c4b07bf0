"""The figures of `fit` and `simulate`."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from jsindy_cli.report.diagnostic_plots import convergence_plot, derivative_plot, residual_plot
from jsindy_cli.report.frontier_plot import frontier_plot
from jsindy_cli.report.phase_plot import phase_plot
from jsindy_cli.report.population_plots import population_plots
from jsindy_cli.report.profile_plot import profile_plot
from jsindy_cli.report.scene import Scene
from jsindy_cli.report.starts_plot import starts_plot
from jsindy_cli.report.state_plot import data_plot, state_plot
from jsindy_cli.report.style import Plot, styled
from jsindy_cli.store.data_file import StoredData
from jsindy_cli.store.files import write_bytes
from jsindy_cli.store.fit_file import StoredFit


def fit_plots(stored: StoredFit, derivatives: int, share: slice = slice(None)) -> Iterator[Plot]:
    """One at a time, within `styled`. `derivatives` is the highest order to show. With a `share`,
    only those kinds of figure are made."""
    scene, fit = Scene(stored), stored.fit
    kinds: list[Callable[[], Iterable[Plot]]] = [
        lambda: [state_plot(scene)],
        lambda: [phase_plot(scene)],
        lambda: [derivative_plot(scene, derivatives)],
        lambda: [residual_plot(stored)],
        lambda: [convergence_plot(stored)],
        lambda: [frontier_plot(fit)] if len(fit.frontier) > 1 else [],
        lambda: [profile_plot(fit)] if fit.profiles else [],
        lambda: [] if fit.starts is None else [starts_plot(fit.starts)],
        lambda: population_plots(stored),
    ]
    for kind in kinds[share]:
        yield from kind()


def fit_pngs(stored: StoredFit, share: slice = slice(None)) -> dict[str, bytes]:
    """By name."""
    derivatives = min(max(stored.fit.model.spec.orders), 4)
    with styled():
        return {plot.name: plot.png() for plot in fit_plots(stored, derivatives, share)}


def plot_data(folder: Path, stored: StoredData, overwrite: bool = False) -> list[Path]:
    """Write data.png."""
    with styled():
        return [write_bytes(folder / "data.png", data_plot(stored).png(), overwrite)]
