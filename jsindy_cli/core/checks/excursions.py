"""Discounted readings that are no outliers, but motion that the model misses."""

import numpy as np
from scipy.special import pdtrc

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.core.checks.pattern import RARE, RARE_DEVIATIONS
from jsindy_cli.core.types.observations import Observations

_FEWEST = 4  # in a row, which independent outliers seldom are
# Of the peak. A spike, a dropout or a stuck sensor comes or goes in one step, and motion does not.
_LARGEST_STEP = 0.5


def missed_excursion(observations: Observations, residuals: Floats, discounted: Indices) -> Indices:
    """The rows of the smooth excursion that holds most of a channel's variance, or none."""
    if len(discounted) < _FEWEST:
        return np.zeros(0, int)
    order = np.argsort(observations.channel, kind="stable")
    firsts = np.flatnonzero(observations.predecessors()[order] < 0)
    is_discounted = np.isin(np.arange(len(order)), discounted)
    shares = residuals / (observations.spreads()[observations.channel] + 1e-300)
    found = [np.zeros(0, int)]
    for rows in np.split(order, firsts[1:]):
        edges = np.flatnonzero(np.diff(is_discounted[rows], prepend=False, append=False))
        for first, end in edges.reshape(-1, 2).tolist():
            if end - first >= _FEWEST:
                values = residuals[rows[max(first - 1, 0) : end + 1]]
                if np.abs(np.diff(values)).max() < _LARGEST_STEP * np.abs(values).max():
                    found.append(rows[first:end])
    return max(found, key=lambda rows: float(shares[rows] @ shares[rows]))


def bunched_outliers(
    observations: Observations, deviations: Floats, discounted: Indices, may_jump: bool = False
) -> Mask:
    """The channels whose discounted readings are the peaks of a misfit, or recur in each run.

    `deviations` are the residuals in standard deviations. Those beside a true outlier, or beside a
    dropout of any length, are plain noise and do not lean its way. But if the model `may_jump`
    at the wrong time, what looks like a dropout is its own miss.
    """
    rows, channels = observations, len(observations.channels)
    previous, is_out = rows.predecessors(), np.isin(np.arange(len(rows.run)), discounted)
    edge = np.flatnonzero((previous >= 0) & (is_out != is_out[previous]))
    inner, outer = np.where(is_out[edge], [edge, previous[edge]], [previous[edge], edge])
    leans = np.bincount(
        rows.channel[edge], np.sign(deviations[inner]) * deviations[outer], channels
    )
    bunched = leans > RARE_DEVIATIONS * np.sqrt(np.bincount(rows.channel[edge], minlength=channels))
    follows = is_out & is_out[previous] & (previous >= 0)
    bunched[rows.channel[follows & follows[previous] & may_jump]] = True
    for channel in np.unique(rows.channel[discounted]).tolist() if len(rows.runs) > 1 else ():
        own = np.flatnonzero(rows.channel == channel)
        place = np.arange(len(own)) - np.searchsorted(rows.run[own], rows.run[own])
        found, chances = np.bincount(place, is_out[own]), np.bincount(place) * is_out[own].mean()
        # Many runs may have an outlier at one place, or a few runs at many places.
        repeats, expected = (found - 1).clip(0).sum(), (chances + np.expm1(-chances)).sum()
        is_crowded = pdtrc(found.max() - 1, chances[found.argmax()]) * len(found) < RARE
        bunched[channel] |= is_crowded or (repeats > 0 and pdtrc(repeats - 1, expected) < RARE)
    return np.asarray(bunched)
