"""What each drawn start came to, sorted: a waterfall plot."""

import numpy as np

from jsindy_cli.core.types.fit import Starts
from jsindy_cli.report.style import BLUE, VERMILLION, Plot, Sheet, log_axis

_LEAST = 0.01  # nats: less is what a solve leaves


def starts_plot(starts: Starts) -> Plot:
    losses, best = np.maximum(starts.losses[np.isfinite(starts.losses)], _LEAST), starts.at_best
    sheet = Sheet(1, 1, (6.4, 2.9), top=0.7)
    (axes,) = sheet.axes
    rank = 1 + np.arange(len(losses))
    axes.plot(
        rank[:best],
        losses[:best],
        "o",
        color=VERMILLION,
        markersize=4,
        label=f"{best} of {len(starts.losses)} reached the best",
    )
    axes.plot(rank[best:], losses[best:], "o", color=BLUE, markersize=3, label="the others")
    log_axis(axes, limits=(_LEAST / 2, 2 * max(losses.max(), 10.0)))
    sheet.label(axes, "starts, from the best", "nats above the best")
    axes.locator_params(axis="x", integer=True)
    sheet.legend()
    sheet.note("a start that lags far behind is stopped before its minimum")
    caption = (
        "What each drawn start came to. A level stretch is one minimum. If few reach the best, a "
        "better one may exist: try more, with starts=N."
    )
    return Plot("starts", caption, sheet.figure)
