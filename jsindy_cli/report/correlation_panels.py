"""Residuals against their own past and against each input's, which noise is independent of."""

import numpy as np
from matplotlib.axes import Axes

from jsindy_cli.common.arrays import Floats, Indices
from jsindy_cli.report.scene import Z_95
from jsindy_cli.report.style import BLUE, INK, Look

_MOST_LAGS, _LAG_SHARE = 40, 0.25  # of a run's samples: longer lags have too few pairs
_CHANCE: Look = {"color": BLUE, "alpha": 0.15, "linewidth": 0}


def correlations(later: Floats, earlier: Floats, run: Indices) -> Floats:
    """Of `later` with `earlier` 0, 1, 2, ... samples before, within each run. NaN is left out."""
    count = int(np.clip(_LAG_SHARE * np.bincount(run).max(), 1, _MOST_LAGS)) + 1
    later, earlier = _standardised(later), _standardised(earlier)
    return np.array(
        [
            (later[lag:] * earlier[: len(run) - lag]) @ (run[lag:] == run[: len(run) - lag])
            for lag in range(min(count, len(run)))
        ]
    )


def _standardised(values: Floats) -> Floats:
    """To a mean of zero and a length of one, or zero if they do not vary."""
    known = np.isfinite(values)
    centred = np.where(known, values - values[known].sum() / max(known.sum(), 1), 0.0)
    length = np.linalg.norm(centred)
    return centred / length if length > 1e-12 * np.linalg.norm(values[known]) else 0 * centred


def draw_correlation(axes: Axes, residuals: Floats, drive: Floats | None, run: Indices) -> None:
    """With their own past, or with that of `drive`; over what chance gives 95 times in 100."""
    own = correlations(residuals, residuals, run)
    found, variance = own, 1.0
    if drive is not None:
        found = correlations(residuals, drive, run)
        # Bartlett's formula: two smooth series are often correlated by chance.
        variance = max(float(2 * own @ correlations(drive, drive, run)) - 1, 1.0)
    lags = np.arange(len(found))[drive is None :]
    reach = Z_95 * np.sqrt(variance / len(residuals))
    axes.axhspan(-reach, reach, **_CHANCE)
    axes.axhline(0, color=BLUE, linewidth=0.8)
    # One line draws all the stems.
    stems = np.column_stack([0 * lags, found[lags], np.nan * lags]).ravel()
    axes.plot(np.repeat(lags, 3), stems, color=INK, linewidth=1.1, solid_capstyle="butt")
    edge = min(1.2 * max(np.abs(found[lags]).max(initial=0.0), 1.5 * reach), 1.05)
    axes.set(xlim=(-0.8, len(found) - 0.2), ylim=(-edge, edge))
    axes.set_xticks([0, (len(found) - 1) // 2, len(found) - 1])
    axes.set_yticks(np.array([-1, 0, 1]) * float(f"{0.7 * edge:.1g}"))
