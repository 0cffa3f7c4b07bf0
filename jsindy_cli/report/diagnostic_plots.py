"""Figures for judging a fit: derivatives, residuals and convergence."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.report import marks
from jsindy_cli.report.correlation_panels import draw_correlation
from jsindy_cli.report.scene import Z_95, Scene
from jsindy_cli.report.state_panels import MOST_PANELS
from jsindy_cli.report.style import BLUE, MUTED, Look, Plot, Sheet, log_axis
from jsindy_cli.report.text import derivative_name
from jsindy_cli.report.timeline import Timeline, joined
from jsindy_cli.store.fit_file import StoredFit
from jsindy_cli.store.settings import flat_settings

_MOST_DERIVED_STATES = 5
_MOST_CORRELATED, _MOST_INPUTS = 12, 4  # columns and inputs whose correlations fit on a page


def derivative_plot(scene: Scene, highest: int) -> Plot:
    """A panel for each state and order up to `highest`; the fewer of them make the columns."""
    states = scene.states[:_MOST_DERIVED_STATES]
    count, columns = len(states), min(len(states), highest)
    width = {1: 8.4, 2: 4.2}.get(columns, 3.1)
    sheet = Sheet(count * highest, columns, (width, 1.25 if count * highest > 2 else 1.9))
    for order in range(1, highest + 1):
        layers = [(scene.truth(order), marks.TRUTH), (scene.estimate(order), marks.ESTIMATE)]
        for state in range(count):
            place = (
                state * highest + order - 1 if columns == highest else (order - 1) * count + state
            )
            axes = sheet.axes[place]
            sheet.title(axes, derivative_name(states[state], order))
            drawn = [(t.time, t.values[:, state], style) for t, style in layers if t is not None]
            axes.set_ylim(marks.frame([values for _, values, _ in drawn], []))
            for time, values, style in drawn:
                marks.draw_curve(axes, time, values, style, len(scene.timeline.spans))
    sheet.share_time(scene.timeline)
    sheet.legend()
    left_out = f"first {len(states)} of {len(scene.states)} states" * (states != scene.states)
    sheet.note(", ".join(filter(None, [scene.timeline.note, left_out])))
    return Plot("derivatives", "The derivatives of the estimated states.", sheet.figure)


def residual_plot(stored: StoredFit) -> Plot:
    rows, fit = stored.observations, stored.fit
    timeline = Timeline.of_rows(rows, stored.time_axis)
    time, shown = timeline.drawn(rows.time, rows.run), timeline.shows(rows.time, rows.run)
    odd = np.zeros(len(time), dtype=bool)
    odd[fit.discounted] = True
    count = min(len(rows.channels), MOST_PANELS)
    is_few = count <= _MOST_CORRELATED
    sheet = Sheet.stacked(count, height=1.1, width=5.6 if is_few else None)
    for channel, axes in enumerate(sheet.axes):
        own = shown & (rows.channel == channel)
        residuals, level, measure = _residuals(stored, channel)
        reach = Z_95 * level
        sheet.title(axes, f"{rows.channels[channel]}: data less estimate{measure}")
        marks.draw_data(axes, time[own & ~odd], residuals[own & ~odd], "residual")
        axes.axhline(0, color=BLUE, linewidth=0.8, zorder=3)
        if np.isfinite(reach):
            band: Look = {"color": BLUE, "alpha": 0.15, "linewidth": 0, "zorder": 2.6}
            axes.axhspan(-reach, reach, label="95 % of the noise", **band)
        edge = np.array([-reach, reach])
        kept, outliers = residuals[own & ~odd], residuals[own & odd]
        axes.set_ylim(marks.frame([kept, -kept], [edge, outliers, -outliers]))
        marks.draw_discounted(axes, time[own & odd], outliers)
    sheet.share_time(timeline)
    if is_few:
        _draw_correlations(sheet, stored, odd)
    sheet.legend()
    total = len(rows.channels)
    left_out = f"first {MOST_PANELS} of {total} columns" if total > MOST_PANELS else ""
    sheet.note(", ".join(filter(None, [timeline.note, left_out])))
    caption = (
        "Residuals. A trend or a rhythm in them is something that the model misses, and so is a "
        "correlation with their past or with an input that lies well beyond the band of chance."
    )
    return Plot("residuals", caption, sheet.figure)


def _draw_correlations(sheet: Sheet, stored: StoredFit, discounted: Mask) -> None:
    """Beside each column's residuals."""
    rows = stored.observations
    names = () if rows.inputs is None else rows.inputs.names[:_MOST_INPUTS]
    side, drive = sheet.beside(1 + len(names), 1.9), rows.drive(rows.time, rows.run)
    for place, axes in enumerate(side.axes):
        channel, column = divmod(place, side.columns)
        own = rows.channel == channel
        residuals = np.where(discounted, np.nan, _residuals(stored, channel)[0])[own]
        draw_correlation(axes, residuals, drive[own, column - 1] if column else None, rows.run[own])
        side.title(axes, f"correlation with {names[column - 1]}" if column else "autocorrelation")
        if channel == len(sheet.axes) - 1:
            side.label(axes, "lag, in samples")
        else:
            axes.set_xticks([])


def _residuals(stored: StoredFit, channel: int) -> tuple[Floats, float, str]:
    """Scaled so that this channel's noise has one level; that level; and the scale, in words."""
    fit, noise = stored.fit, stored.fit.noise_model
    size = np.abs(stored.observations.value - fit.residuals)
    if flat_settings(stored.config).get("noise.proportional"):
        return fit.residuals / size, fit.noise_sd[channel], ", as a share of the estimate"
    if noise is not None and noise.share[channel]:
        level = np.hypot(noise.sd[channel], noise.share[channel] * size)
        return fit.residuals / level, 1.0, ", in standard deviations of the noise"
    return fit.residuals, fit.noise_sd[channel], ""


def convergence_plot(stored: StoredFit) -> Plot:
    losses = np.where(np.isfinite(stored.fit.losses), stored.fit.losses, np.nan)
    sheet = Sheet(1, 1, (6.4, 2.7), top=0.4)
    axes = sheet.axes[0]
    sheet.title(axes, f"Loss after each step ({stored.fit.status.replace('_', ' ')})")
    sheet.label(axes, "step", "loss")
    starts = np.flatnonzero(np.diff(stored.fit.loss_stage, prepend=-np.inf))
    steps = np.arange(1.0, len(losses) + 1)
    if np.isfinite(losses).any():
        axes.plot(*(joined(np.split(x, starts[1:])) for x in (steps, losses)), color=BLUE)
        axes.plot(steps[starts], losses[starts], "o", color=BLUE, markersize=3.5)
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1))
        log_axis(axes)
        sheet.note("a dot starts each solve")
    else:
        axes.text(0.5, 0.5, "no steps were recorded", ha="center", color=MUTED)
    caption = (
        "Convergence. Solves differ in their weights or terms, so the loss jumps between them."
    )
    return Plot("convergence", caption, sheet.figure)
