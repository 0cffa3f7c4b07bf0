"""The profile likelihood of each parameter whose standard error was in doubt."""

import numpy as np

from jsindy_cli.core.types.fit import Fit
from jsindy_cli.report import marks
from jsindy_cli.report.scene import Z_95
from jsindy_cli.report.style import BLUE, MUTED, VERMILLION, Look, Plot, Sheet, log_axis

_MOST_PANELS, _COLUMNS = 24, 3
_BETWEEN = 20  # points drawn for each that was computed
_TOP = 1.6  # of a panel, where the interval ends at 1
_FLAT = 30.0  # times the estimate: how much is drawn of a side that never rises
_PROFILE: Look = {"label": "profile", "color": BLUE, "marker": "o", "markersize": 3, "zorder": 3}
_PARABOLA: Look = {"label": "by the standard error", "color": MUTED, "linestyle": ":"}


def profile_plot(fit: Fit) -> Plot:
    profiles = sorted(fit.profiles, key=lambda profile: profile.parameter)[:_MOST_PANELS]
    count = len(profiles)
    sheet = Sheet(count, min(count, _COLUMNS), (5.0 if count == 1 else 2.9, 2.0), gap=(0.6, 0.6))
    for place, (axes, profile) in enumerate(zip(sheet.axes, profiles, strict=True)):
        j = profile.parameter
        name, value = fit.model.spec.parameters[j], fit.model.parameters[j]
        sheet.title(axes, name if len(profile.values) else f"{name}: not computed")
        sheet.label(axes, y="rise in the loss" * (place % _COLUMNS == 0))
        axes.set_ylim(-0.04 * _TOP, _TOP)
        if not len(profile.values):
            axes.set_xticks([])
            continue
        shown = np.abs(profile.values) <= _FLAT * abs(value)
        for side in profile.values < value, profile.values > value:
            shown |= side & (profile.heights[side].max(initial=0.0) > 0.5 or not value)
        values, heights = profile.values[shown], profile.heights[shown]
        # The root of a parabola is straight, so it is the root that is interpolated.
        steps = np.arange((len(values) - 1) * _BETWEEN + 1) / _BETWEEN
        grid, roots = (np.interp(steps, range(len(values)), each) for each in (values, heights))
        axes.plot(grid, marks.near(roots**2, (0.0, _TOP)), markevery=_BETWEEN, **_PROFILE)
        if values[0] > 0 and values[-1] > _FLAT * values[0]:
            log_axis(axes, "x")
        parabola = np.square((grid - value) / (Z_95 * fit.parameter_errors[j]))
        axes.plot(grid, marks.near(parabola, (0.0, _TOP)), **_PARABOLA)
        axes.axhline(1, color=VERMILLION, linewidth=0.9, label="end of the 95 % interval")
        axes.plot(value, 0, "D", color=VERMILLION, markersize=4.5, zorder=4, label="estimate")
    sheet.legend()
    sheet.note(f"first {count} of {len(fit.profiles)} profiles" * (count < len(fit.profiles)))
    caption = (
        "Profile likelihoods: how the fit worsens as one parameter is held and the rest are "
        "refitted. Where a curve stays under the line, the data do not bound the parameter."
    )
    return Plot("profiles", caption, sheet.figure)
