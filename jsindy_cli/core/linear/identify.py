"""Linear models of rising order: each grows from the last by a pole, or by a pair of them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.checks.held_out import about_as_good
from jsindy_cli.core.linear.modes import ModalFit, Modes
from jsindy_cli.core.linear.record import Record
from jsindy_cli.core.linear.response import Complexes
from jsindy_cli.core.selection.prior import PER_NUMBER
from jsindy_cli.core.types.inputs import INTERPOLATIONS

MOST_ORDER = 8
_PATIENCE = 2  # orders in a row that may gain nothing, since a pair of poles takes two
_ROWS_PER_UNKNOWN = 3  # with fewer, blocks that are left out say nothing
_STEPS, _NATS = 25, 0.1  # of a refit, which need only rank models
_TRIAL_STEPS, _HOPELESS = 4, 30.0  # a variant that is still so many nats behind is given up
# New poles are tried at these ratios to each other: real ones, and pairs by their damping. A pair
# with less damping is found from the nearest of these.
_REAL_RATIO, _PAIRS = 1.7, ((0.06, 1.12), (0.5, 1.6))
_LAG_RATIO, _LONGEST_LAG = 1.2, 0.2  # of the dead times that are tried; the longest, of the span
_SCANNED = 500_000  # responses at once, which bounds the memory

Variation = Callable[[ModalFit], Iterator[Modes]]


def identify(
    record: Record,
    least: int,
    most: int = MOST_ORDER,
    variations: Sequence[Variation] = (),
    is_spent: Callable[[], bool] = bool,
) -> list[ModalFit]:
    """All that were fitted, from the order `least` on while more states gain something."""
    kinds = record.kinds
    channels, inputs = len(record.counts), len(kinds)
    none = np.zeros((channels, 0), complex)
    static = Modes(none[0], none, np.zeros(inputs), np.zeros((channels, inputs), bool), kinds)
    best, found, idle = [ModalFit(record, static, record.rows.spreads())], [], 0
    for order in range(1, most + 1):
        unknowns = order * (channels + inputs + len(record.runs)) + channels
        is_scarce = order > least and _ROWS_PER_UNKNOWN * unknowns > len(record.since)
        if is_scarce or is_spent():
            break
        sources = zip(best[::-1], (_real_poles(record), _pairs(record)), strict=False)
        fits = [
            _grown(source, poles).refined(_STEPS, _NATS)
            for fit, poles in sources
            for source in _with_and_without_lags(fit)
        ]
        leading = min(fits, key=partial(excess, other=fits[0]))
        for vary in variations:
            for modes in vary(leading) if not is_spent() else ():
                fits += (tried := _tried(modes, leading))
                leading = min([leading, *tried], key=partial(excess, other=leading))
        gains = all(excess(leading, other) < 0 for other in best)
        idle = 0 if gains or order <= least else idle + 1
        best.append(leading)
        found += fits if order >= least else []
        if idle == _PATIENCE:
            break
    if found and not is_spent():
        found += _reductions(min(found, key=partial(excess, other=found[-1])), least)
    return found


def shortest(fits: Sequence[ModalFit], slack: float = 1.0) -> ModalFit:
    """The one with the fewest numbers that predicts blocks left out about as well as the best, or
    errs by at most `slack` times as much, or has the best evidence."""
    best = min(fits, key=lambda fit: fit.record.counts @ np.log(fit.held_out_errors))
    likeliest = min(fits, key=partial(excess, other=best))
    good = [
        fit is likeliest
        or np.log(fit.held_out_errors / best.held_out_errors).mean() <= np.log(slack)
        for fit in fits
    ]
    if best.record.block.max() < 0:
        return likeliest
    good = list(np.logical_or(good, about_as_good([fit.held_out for fit in fits])))
    return min(compress(fits, good), key=lambda fit: (fit.numbers, fit.loss))


def _reductions(fit: ModalFit, least: int) -> list[ModalFit]:
    """Without one mode after another: an early one may only have stood in for later ones."""
    modes, found = fit.modes, []
    for kept in ~np.eye(len(modes.poles), dtype=bool):
        fewer = replace(modes, poles=modes.poles[kept], shapes=modes.shapes[:, kept])
        found += _tried(fewer, fit) if fewer.order >= least else []
    best = min([fit, *found], key=lambda each: excess(each, fit))
    return found if best is fit else found + _reductions(best, least)


def _with_and_without_lags(fit: ModalFit) -> list[ModalFit]:
    """A dead time may have stood in for the next pole, and would then hide it."""
    if not fit.modes.lags.any():
        return [fit]
    return [fit, ModalFit(fit.record, replace(fit.modes, lags=0 * fit.modes.lags), fit.errors)]


def _tried(modes: Modes, rival: ModalFit) -> list[ModalFit]:
    """Their fit, unless it soon proves hopeless."""
    fit = ModalFit(rival.record, modes, rival.errors).refined(_TRIAL_STEPS, _NATS)
    return [fit.refined(_STEPS, _NATS)] if excess(fit, rival) < _HOPELESS else []


def excess(fit: ModalFit, other: ModalFit) -> float:
    """In nats: by how much it is the worse of the two, with its numbers paid for. The longer must
    gain both in size and after whitening, or its modes may only follow a drift of the noise."""
    independent = min(fit, other, key=lambda each: each.loss).independent
    losses = (fit.loss - other.loss) * independent, fit.whitened_loss - other.whitened_loss
    more = fit.numbers - other.numbers
    return (max(losses) if more > 0 else min(losses) if more else losses[0]) + PER_NUMBER * more


def _ladder(low: float, high: float, ratio: float) -> Floats:
    return np.geomspace(low, high, 2 + int(abs(np.log(high / low)) / np.log(ratio)))


def _real_poles(record: Record) -> Complexes:
    return -_ladder(0.5 / record.span, 2 / record.step, _REAL_RATIO).astype(complex)


def _pairs(record: Record) -> Complexes:
    low, high = 4 / record.span, 3 / record.step
    return np.concatenate([_ladder(low, high, ratio) * (1j - damping) for damping, ratio in _PAIRS])


def _grown(fit: ModalFit, poles: Complexes) -> ModalFit:
    """With that one of `poles`, in one channel, which explains most of the residuals."""
    rows, modes = fit.record.rows, fit.modes
    size = len(poles) * len(rows.value) * fit.sources.shape[2]
    gains = []
    for some in np.array_split(poles, min(1 + size // _SCANNED, len(poles))):
        sources = fit.sources_of(some).transpose(1, 2, 0)
        columns = np.concatenate([sources.real, sources.imag][: 1 + some.imag.any()], axis=1)
        gains.append([_gains(fit, columns, rows.channel == c) for c in range(len(fit.level))])
    channel, pole = divmod(int(np.nan_to_num(np.hstack(gains)).argmax()), len(poles))
    shapes = np.column_stack([modes.shapes, np.eye(len(fit.level))[channel]])
    modes = replace(modes, poles=np.append(modes.poles, poles[pole]), shapes=shapes)
    return ModalFit(fit.record, modes, fit.errors)


def _gains(fit: ModalFit, columns: Floats, own: np.ndarray) -> Floats:
    """What each set of `columns`, as (sets, columns, rows), would take from the sum of squares."""
    columns = columns[..., own := own & fit.kept]
    columns = columns / (np.linalg.norm(columns, axis=2, keepdims=True) + 1e-300)
    taken, pull = columns @ fit.basis[own], columns @ fit.residuals[own, None]
    gram = columns @ columns.mT - taken @ taken.mT + 1e-9 * np.eye(columns.shape[1])
    return np.asarray((pull.mT @ np.linalg.solve(gram, pull))[:, 0, 0])


def other_interpolations(fit: ModalFit) -> Iterator[Modes]:
    """Of one input. A short dead time may have stood in for the right one."""
    modes = fit.modes
    for i, usual in enumerate(modes.kinds):
        for kind in (other for other in INTERPOLATIONS if other != usual):
            lags = modes.lags.copy()
            lags[i] += ((usual == "hold") - (kind == "hold")) * fit.record.step / 2 * (lags[i] > 0)
            lags[i] *= lags[i] > fit.record.step / 4
            yield replace(modes, lags=lags, kinds=(*modes.kinds[:i], kind, *modes.kinds[i + 1 :]))


def dead_times(fit: ModalFit) -> Iterator[Modes]:
    """Each input without its dead time, and with the best that a scan finds."""
    record, modes = fit.record, fit.modes
    grid = _ladder(2 * record.step, 2 * record.step + _LONGEST_LAG * record.span, _LAG_RATIO)
    grid -= 1.6 * record.step
    for i, kind in enumerate(modes.kinds):
        drive, responses = record.drive(i, kind), fit.sources[..., : len(modes.lags)].copy()
        at_knots, losses = drive.at_knots(modes.poles), []
        is_own, nearest = np.arange(len(modes.lags)) == i, np.abs(grid - modes.lags[i]).argmin()
        for lag in grid:
            responses[..., i] = drive.response(modes.poles, lag, at_knots)
            later = replace(modes, lags=np.where(is_own, lag, modes.lags))
            losses.append(ModalFit(record, later, fit.level, responses).loss)
        if modes.lags[i]:
            yield replace(modes, lags=modes.lags * ~is_own)
        if not modes.lags[i] or np.argmin(losses) != nearest:
            lags = np.where(is_own, grid[np.argmin(losses)], modes.lags)
            yield replace(modes, lags=lags, direct=modes.direct & ~is_own)


def direct_terms(fit: ModalFit) -> Iterator[Modes]:
    """Without each that it has, and with the one more that explains most."""
    modes, channel = fit.modes, fit.record.rows.channel
    each = np.eye(modes.direct.size, dtype=bool).reshape(-1, *modes.direct.shape)
    yield from (replace(modes, direct=modes.direct & ~one) for one in each[modes.direct.ravel()])
    if not modes.direct.all():
        columns = np.array([[fit.drive(i)] for i in range(len(modes.lags))])
        gains = np.array([_gains(fit, columns, channel == c) for c in range(len(fit.level))])
        one = each[np.where(modes.direct, -1.0, gains).argmax()]
        yield replace(modes, direct=modes.direct | one, lags=modes.lags * ~one.any(axis=0))
