"""Signs of motion that is too fast for the samples, and so has no serial correlation to show."""

import numpy as np
from scipy.special import fdtrc

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.checks.pattern import RARE
from jsindy_cli.core.types.observations import Observations

_LEAST_SHARE = 0.2  # of the residuals' variance. A long record shows any smaller flaw
_FEWEST, _MOST = 8, 64  # residuals of a periodogram, whose work grows with their square
_PER_VALUE = 4  # frequencies: four in a peak's width, up to the mean rate of sampling


def shared_by_channels(rows: Observations, residuals: Floats, among: Mask) -> Mask:
    """Those `among` the channels whose residuals follow another's of the same samples."""
    table = np.zeros((rows.samples, len(among)))
    table[rows.sample, rows.channel] = residuals * among[rows.channel]
    is_read = 1.0 * (table != 0)
    squares, counts = np.square(table).T @ is_read, is_read.T @ is_read
    shares = np.square(table.T @ table) / (squares * squares.T + 1e-300)
    np.fill_diagonal(shares, 0.0)
    return np.asarray(_is_rare(shares, 1, counts, 1).any(axis=1))


def periodic(rows: Observations, residuals: Floats, among: Mask) -> Mask:
    """Those `among` the channels whose residuals in their longest run hold a sine, by the
    periodogram of Lomb and Scargle."""
    found = np.zeros(len(among), bool)
    for channel in np.flatnonzero(among):
        own = (rows.channel == channel) & (residuals != 0)
        own = np.flatnonzero(own & (rows.run == np.bincount(rows.run, own).argmax()))[:_MOST]
        if len(own) < _FEWEST or not (span := np.ptp(rows.time[own])):
            continue
        cycles = np.arange(1, _PER_VALUE * len(own)) / _PER_VALUE
        waves = np.exp(2j * np.pi * np.outer(cycles, rows.time[own] - rows.time[own[0]]) / span)
        # At this phase, the sine and the cosine are orthogonal.
        waves *= np.exp(-0.5j * np.angle(np.square(waves).sum(axis=1)))[:, None]
        values, parts = residuals[own], np.array([waves.real, waves.imag])
        power = (np.square(parts @ values) / (np.square(parts).sum(axis=2) + 1e-6)).sum(axis=0)
        found[channel] = _is_rare(power.max() / (values @ values), 2, len(own), len(cycles))
    return found


def _is_rare(share: Floats, numbers: int, count: Floats | int, tries: int) -> Mask:
    """The F test of the best of some regressions, which takes this `share` of `count` squares."""
    freedom = np.maximum(count - numbers, 1)
    chance = fdtrc(numbers, freedom, freedom / numbers * share / np.maximum(1 - share, 1e-12))
    return np.asarray((share > _LEAST_SHARE) & (tries * chance < RARE) & (count >= _FEWEST))
