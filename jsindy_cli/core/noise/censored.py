"""Readings beyond a detection limit, which count by the probability of the tail.

`side` is -1 for a reading below its limit and 1 for one above. A residual is the limit less the
prediction.
"""

import numpy as np
from scipy.special import log_ndtr

from jsindy_cli.common.arrays import Floats, Indices

_SWEEPS = 30  # of expectation-maximisation, which gains the uncensored share each time


def _tail(deviations: Floats) -> tuple[Floats, Floats]:
    """Minus the log probability of the tail, and the inverse Mills ratio."""
    deviations = np.clip(deviations, -1e4, 30.0)
    log_tail = log_ndtr(deviations)
    return -log_tail, np.exp(-(deviations**2) / 2 - log_tail) / np.sqrt(2 * np.pi)


def tail_loss(side: Indices, deviations: Floats) -> float:
    """Minus the log probability of the readings, from their residuals in standard deviations."""
    return float(_tail(-side * deviations)[0].sum())


def tail_rows(side: Indices, residuals: Floats, sd: Floats | None) -> tuple[Floats, Floats]:
    """Residuals whose squares are the tail's loss, and the factors on their rows' derivatives.

    Before the noise is known, a prediction counts only by how far it lies on the wrong side.
    """
    if sd is None:
        wrong = side * residuals > 0
        return residuals * wrong, 1.0 * wrong
    loss, mills = _tail(-side * residuals / sd)
    root = np.sqrt(2 * loss)
    return side * sd * root, mills / (root + 1e-300)


def level_with_tails(
    level: float, freedom: float, side: Indices, scaled: Floats
) -> tuple[float, float]:
    """The likeliest level, and the tails' loss, from that of the other rows and their `freedom`.

    `scaled` are the censored rows' residuals, over the roots of their shapes.
    """
    squares = freedom * level**2
    for _ in range(_SWEEPS):
        deviations = -side * scaled / level
        loss, mills = _tail(deviations)
        pull = -np.clip(deviations, -1e4, 30.0) * mills
        # Rows far inside their tail say nothing of the level, and are left out of both sums.
        counted = np.abs(pull) > 1e-3
        level = np.sqrt(
            (squares + level**2 * (1 + pull)[counted].sum()) / (freedom + counted.sum())
        )
    return float(level), float(loss.sum())
