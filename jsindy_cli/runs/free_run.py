"""The curves of a fit's free run, where its figure of the states shows them."""

from dataclasses import replace

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices
from jsindy_cli.core.types.fit import Restarts
from jsindy_cli.data.integrate import IntegratorSettings
from jsindy_cli.data.run_model import Conditions, run_model
from jsindy_cli.report.timeline import Timeline
from jsindy_cli.runs.band import MOST_BANDS, banded
from jsindy_cli.runs.forecast import fitted_flow
from jsindy_cli.runs.posterior import Posterior
from jsindy_cli.store.fit_file import StoredFit
from jsindy_cli.store.records import Curve

# A panel is about this many pixels wide, and a window takes about a millisecond.
_MOST_WINDOWS = 1000
# Steps for all windows together, beside those that the samples call for: a second or two.
_STEPS = 1_000_000
# An input has a corner at each sample, and a step ends there.
_STEPS_A_SAMPLE = 5
# Far below a pixel, even once a chaotic model has amplified it over a window.
_TOLERANCE = 1e-8


def free_run(stored: StoredFit, posterior: Posterior) -> tuple[Curve, ...]:
    """A curve for each window that is drawn. One that diverges stops short, and says when.

    They have bands where the trajectory's standard errors do not serve: for sensors, and where the
    run is not linear in what is uncertain.
    """
    fit, rows = stored.fit, stored.observations
    if fit.check is None:
        return ()
    restarts, timeline = fit.check.restarts, Timeline.of_fit(stored)
    flow, grids = fitted_flow(fit.model), timeline.grids()
    windows = _drawn_windows(restarts, timeline)
    scale = _scale(stored)
    samples = np.bincount((rows.inputs or rows).run)
    settings = IntegratorSettings(tolerance=_TOLERANCE)
    curves: list[Curve] = []
    has_band = bool(fit.model.spec.structure.sensors) or posterior.is_curved
    for window in windows:
        run, start = int(restarts.run[window]), restarts.state[window]
        first, last, grid = restarts.first[window], restarts.last[window], grids[run]
        time = np.r_[first, grid[(grid > first) & (grid < last)], last]
        origin = rows.spans[run, 0]
        conditions = Conditions(
            rows.inputs, run, rows.records, fit.trajectory if first > origin else None, origin
        )
        share = (last - first) / np.ptp(rows.spans[run])
        steps = _STEPS / len(windows) + _STEPS_A_SAMPLE * (share * samples[run] + len(time))
        settings = replace(settings, max_steps=int(steps))
        solution = run_model(flow, start, time, settings, conditions, scale, first > origin)
        if solution.method == "kvaerno5" != settings.method:
            # The model is stiff. Finding that out may have used up the window's steps.
            settings = replace(settings, method="kvaerno5")
            solution = run_model(flow, start, time, settings, conditions, scale, first > origin)
        diverged_at = None if solution.out_of_steps else solution.stopped_at
        curve = Curve(solution.time, solution.values, run, diverged_at)
        if has_band and len(curves) < MOST_BANDS:
            is_restart = window > 0 and restarts.run[window - 1] == run
            draws = posterior.of_window(window)
            curve = banded(
                curve, posterior, draws, conditions, "after" if is_restart else "opening"
            )
        curves.append(curve)
    return tuple(curves)


def _drawn_windows(restarts: Restarts, timeline: Timeline) -> Indices:
    """Those that reach into the timeline; of too many, the last ones of each run."""
    shown = np.flatnonzero(timeline.shows(restarts.last, restarts.run))
    if len(shown) <= _MOST_WINDOWS:
        return shown
    run = restarts.run[shown]
    from_the_end = np.searchsorted(run, run, "right") - np.arange(len(run))
    return shown[from_the_end <= _MOST_WINDOWS // len(timeline.spans)]


def _scale(stored: StoredFit) -> Floats:
    """The largest size of each state, and of each of its derivatives below the order."""
    trajectory = stored.fit.trajectory
    width = trajectory.width[:, None]
    orders = range(stored.fit.model.spec.order)
    return np.hstack([np.abs(trajectory.coefficients[:, k] / width**k).max(axis=0) for k in orders])
