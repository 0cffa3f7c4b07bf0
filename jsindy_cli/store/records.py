"""What the result files hold beside a fit: simulated curves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices
from jsindy_cli.equations.model import Model


@dataclass(frozen=True, eq=False)
class Curve:
    """Samples of one solution.

    The columns of `values` are the states, then their first derivatives, and so on for as many
    orders as are known. A solution that diverged stops short, and `diverged_at` says when.
    A fitted model's may have a 95 % band, which is NaN where it is unknown.
    """

    time: Floats  # (times,)
    values: Floats  # (times, orders * states)
    run: int = 0
    diverged_at: float | None = None
    lower: Floats | None = None  # (times, outputs): the declared states, and then any sensors
    upper: Floats | None = None


@dataclass(frozen=True, eq=False)
class Simulation:
    """A model, its start and its solution, one curve a run.

    As the truth of a fit, it is sampled densely and goes on through the forecast. The plots show
    each derivative that its curves hold, up to the fourth.
    """

    model: Model
    x0: Floats
    curves: tuple[Curve, ...]

    @property
    def band(self) -> tuple[Floats, Floats] | None:
        return joined_band(self.curves)


def joined_band(curves: Sequence[Curve]) -> tuple[Floats, Floats] | None:
    """The lower and the upper edge of curves end to end. None if none of them has a band."""
    widths = [curve.lower.shape[1] for curve in curves if curve.lower is not None]
    if not widths:
        return None

    def filled(curve: Curve, edge: Floats | None) -> Floats:
        return np.full((len(curve.time), widths[0]), np.nan) if edge is None else edge

    lower = np.vstack([filled(curve, curve.lower) for curve in curves])
    return lower, np.vstack([filled(curve, curve.upper) for curve in curves])


@dataclass(frozen=True, eq=False)
class Portrait:
    """Orbits of the fitted model and, from the same starts, of the true one."""

    model: tuple[Curve, ...]
    truth: tuple[Curve, ...] = ()


@dataclass(frozen=True, eq=False)
class Study:
    """Of a population. A bin holds one channel's readings of about one time."""

    PERCENTILES: ClassVar[tuple[int, int, int]] = 10, 50, 90

    typical: Floats  # (rows,): each reading's prediction with no random effects
    curves: tuple[Curve, ...]  # likewise, of the first runs
    bin_channel: Indices
    bin_time: Floats
    # (bins, 3, percentiles): as observed, and the ends of 95 % of the simulated studies.
    percentiles: Floats
    covariates: tuple[str, ...]
    covariate_values: Floats  # (covariates, runs)
