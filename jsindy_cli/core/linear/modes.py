"""A sum of modes, fitted by variable projection.

Mode k obeys x' = poles[k] x + gains[k] @ u(t - lags), and the channels read the real part of
`shapes` @ x, with an offset and perhaps a direct term. Given the poles, shapes and lags, all else
is one linear regression.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import qr, solve_triangular

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.checks.held_out import BLOCKS, HeldOut
from jsindy_cli.core.linear.record import Record
from jsindy_cli.core.linear.response import Complexes
from jsindy_cli.core.noise.model import FLOOR, Noise
from jsindy_cli.core.noise.serial import MOST_CORRELATED, serial_correlation
from jsindy_cli.core.types.inputs import Interpolation

_RIDGE = 1e-7  # on columns of length one: it only keeps finite what the data leave open
_FASTEST = 6.0  # a pole, times the step of the samples. A faster one is a direct term
_GROWTH = 1.0  # a pole's real part, times the span. Faster growth has no free run to fit
_SLOWEST = 1e-3  # a pole, times the span: an integrator, for all that the record shows
_LONGEST_LAG = 1 / 3  # of the span
_DIFFERENCE = 1e-6  # of a pole's unit, for the derivative by it


@dataclass(frozen=True, eq=False)
class Modes:
    poles: Complexes  # one of each conjugate pair, whose imaginary part is positive
    shapes: Complexes  # (channels, poles), of length one in each channel's spread
    lags: Floats  # (inputs,): zero where there is no dead time
    direct: Mask  # (channels, inputs)
    kinds: tuple[Interpolation, ...]

    @property
    def swings(self) -> Mask:
        return self.poles.imag > 0

    @property
    def order(self) -> int:
        return len(self.poles) + int(self.swings.sum())

    def parts(self, values: Complexes, axis: int = -1) -> Floats:
        """The real coordinates of `values`, which have the poles on `axis`."""
        return np.concatenate([values.real, np.compress(self.swings, values.imag, axis)], axis)

    def joined(self, parts: Floats) -> Complexes:
        """The inverse of `parts`, on the first axis."""
        values = parts[: len(self.poles)].astype(complex)
        values[self.swings] += 1j * parts[len(self.poles) :]
        return values

    def matrices(self) -> tuple[Floats, Floats]:
        """A and C, in real coordinates."""
        each = self.joined(np.eye(self.order))
        return self.parts(self.poles[:, None] * each, 0), (self.shapes @ each).real

    def moved(self, by_pole: Complexes, by_shape: Complexes) -> "Modes":
        """To first order, by these. The poles move by output injection, under which two real ones
        may meet and become a pair, or a pair may part."""
        poles, shapes, by_pole, by_shape = (
            np.concatenate([each, each[..., self.swings].conj()], axis=-1)
            for each in (self.poles, self.shapes, by_pole, by_shape)
        )
        overlap = shapes.conj().T @ shapes
        injected = by_pole[:, None] * overlap
        gaps = poles - poles[:, None]
        turn = np.divide(injected, gaps, np.zeros_like(injected), where=gaps != 0)
        shapes = shapes + by_shape - shapes @ turn + shapes * (overlap.T * turn).sum(axis=0)
        each = self.joined(np.eye(self.order)) / (1 + self.swings[:, None])
        each = np.vstack([each, each[self.swings].conj()])
        matrix = np.linalg.solve(each, (np.diag(poles) + injected) @ each).real
        poles, vectors = np.linalg.eig(matrix)
        shapes = ((shapes @ each).real @ vectors)[:, poles.imag >= 0]
        shapes = shapes / (np.linalg.norm(shapes, axis=0) + 1e-300)
        return replace(self, poles=poles[poles.imag >= 0] + 0j, shapes=shapes + 0j)


class ModalFit:
    """The regression for given `modes`, with each channel weighed by its `level` of noise.

    The `responses` of the poles to each input may be given, as (rows, poles, inputs).
    """

    def __init__(
        self, record: Record, modes: Modes, level: Floats, responses: Complexes | None = None
    ) -> None:
        self.record, self.modes, self.level, rows = record, modes, level, record.rows
        # For one dead time a run follows inputs from before its start, which are not known.
        unknown = np.minimum(modes.lags.max(initial=0.0) - record.step / 2, record.opening)
        self._since = record.since - np.maximum(unknown, 0.0)
        self.kept, self.spread = self._since >= 0, rows.spreads()
        self.roots = self.kept / level[rows.channel]
        self.sources = self.sources_of(modes.poles, responses)
        self.seen = (modes.shapes * self.spread[:, None])[rows.channel] * self.roots[:, None]
        own = np.eye(len(level))[rows.channel] * self.roots[:, None]
        direct = [own[:, c] * self.drive(i) for c, i in np.argwhere(modes.direct)]
        modal = modes.parts((self.seen[..., None] * self.sources).conj(), 1)
        design = np.column_stack([modal.reshape(len(own), -1), own, *direct])
        lengths = np.linalg.norm(design, axis=0) + 1e-300
        self.basis, triangle = _orthonormal(design / lengths)
        target = rows.value * self.roots
        numbers = solve_triangular(triangle, target @ self.basis, check_finite=False) / lengths
        self.residuals = target - design @ numbers
        gains, self.offsets, through = np.split(numbers, np.cumsum([modal[0].size, len(level)]))
        # (poles, inputs + runs): by each input, and then each run's free motion.
        self.gains = modes.joined(gains.reshape(modal.shape[1:]))
        self.direct = np.zeros(modes.direct.shape)
        self.direct[modes.direct] = through

    def drive(self, column: int, lag: float = 0.0) -> Floats:
        return self.record.drive(column, self.modes.kinds[column]).values(lag)

    def sources_of(self, poles: Complexes, responses: Complexes | None = None) -> Complexes:
        """(rows, poles, inputs + runs)"""
        record, modes = self.record, self.modes
        inputs, run = len(modes.lags), record.rows.run
        sources = np.zeros((len(run), len(poles), inputs + len(record.runs)), complex)
        sources[np.arange(len(run)), :, inputs + run] = np.exp(self._since.clip(0)[:, None] * poles)
        if responses is not None:
            sources[..., :inputs] = responses
        for i in range(inputs) if responses is None and len(poles) else ():
            sources[..., i] = record.drive(i, modes.kinds[i]).response(poles, modes.lags[i])
        return sources

    @cached_property
    def states(self) -> Complexes:
        """(rows, poles)"""
        return np.asarray(np.einsum("nks,ks->nk", self.sources, self.gains))

    @cached_property
    def errors(self) -> Floats:
        """(channels,): the root mean square of what is left, but no less than exact data leave."""
        channel = self.record.rows.channel
        squares = np.bincount(channel, self.residuals**2) / np.bincount(channel, self.kept)
        return np.asarray(np.hypot(np.sqrt(squares) * self.level, FLOOR * self.spread))

    @property
    def loss(self) -> float:
        """Minus the log likelihood, were the residuals independent."""
        return float(np.nan_to_num(self.record.counts @ np.log(self.errors), nan=np.inf))

    @cached_property
    def _serial(self) -> Floats:
        return serial_correlation(self.record.rows, self.residuals).clip(0.0, 0.999)

    @property
    def whitened_loss(self) -> float:
        """Minus the log likelihood, were the residuals a first-order autoregression."""
        return self.loss + float(self.record.counts @ np.log1p(-(self._serial**2))) / 2

    @property
    def independent(self) -> float:
        """The share of the residuals that count as independent values."""
        serial, least = self._serial, np.minimum(MOST_CORRELATED / self.record.counts, 1.0)
        return float(np.maximum((1 - serial) / (1 + serial), least).mean())

    @property
    def numbers(self) -> int:
        """That the data must determine, beside the offsets. An interpolation that the shape of the
        samples does not speak for counts as one."""
        modes, record = self.modes, self.record
        unusual = sum(one != other for one, other in zip(modes.kinds, record.kinds, strict=True))
        extra = np.count_nonzero(modes.lags) + modes.direct.sum() + unusual
        return int(modes.order * (sum(modes.direct.shape) + len(record.runs)) + extra)

    @cached_property
    def _units(self) -> tuple[Floats, Floats]:
        """Of each pole and each lag."""
        modes, record = self.modes, self.record
        return np.abs(modes.poles.real) + 1 / record.span, record.step + modes.lags / 10

    @cached_property
    def slopes(self) -> Floats:
        """Kaufman's Jacobian: by the poles, the lags and the shapes, less what the rest can do."""
        modes, rows, (pole_unit, lag_unit) = self.modes, self.record.rows, self._units
        nearby = self.sources_of(modes.poles - _DIFFERENCE * pole_unit)
        by_pole = np.einsum("nks,ks->nk", self.sources - nearby, self.gains) / _DIFFERENCE
        columns = [modes.parts((self.seen * by_pole).conj())]
        for i in np.flatnonzero(modes.lags).tolist():
            rates = modes.poles * self.sources[..., i] + self.drive(i, modes.lags[i])[:, None]
            columns.append(-((self.seen * rates) @ self.gains[:, i, None]).real * lag_unit[i])
        for c in range(len(self.level)) if len(self.level) > 1 else ():
            weight = (rows.channel == c) * self.roots * self.spread[c]
            columns.append(modes.parts(self.states.conj()) * weight[:, None])
        slopes = np.hstack(columns)
        return np.asarray(slopes - self.basis @ (self.basis.T @ slopes))

    def stepped(self, step: Floats) -> Modes:
        """By a `step` in the columns of `slopes`, and within what the record can show."""
        modes, record, (pole_unit, lag_unit) = self.modes, self.record, self._units
        delayed, lags = modes.lags > 0, modes.lags.copy()
        by_pole, by_lag, by_shape = np.split(step, np.cumsum([modes.order, delayed.sum()]))
        lags[delayed] += by_lag * lag_unit[delayed]
        by_shape = by_shape if len(by_shape) else 0 * by_pole
        modes = modes.moved(
            modes.joined(by_pole) * pole_unit, modes.joined(by_shape.reshape(-1, modes.order).T).T
        )
        decay = np.clip(modes.poles.real, -_FASTEST / record.step, _GROWTH / record.span)
        poles = decay + 1j * np.minimum(modes.poles.imag, np.pi / record.step)
        poles -= (np.abs(poles) * record.span < _SLOWEST) * 2 * _SLOWEST / record.span
        return replace(modes, poles=poles, lags=lags.clip(0.0, _LONGEST_LAG * record.span))

    def refined(self, steps: int, nats: float) -> "ModalFit":
        """By Levenberg-Marquardt, until a step gains less than `nats`."""
        fit, damping = self, 1e-3
        if np.ptp(np.log(fit.errors / fit.level)) > 0.1:
            fit = ModalFit(fit.record, fit.modes, fit.errors)
        for _ in range(steps):
            if not np.isfinite(fit.loss + fit.slopes.sum()):
                break
            left, values, right = np.linalg.svd(fit.slopes.T @ fit.slopes)
            pull, squares = fit.residuals @ fit.slopes @ left, fit.residuals @ fit.residuals
            step = pull / (values + damping * squares + 1e-300)
            # The tangents hold for about one unit.
            step /= max(np.abs(step @ right).max(), 1.0)
            trial = ModalFit(fit.record, fit.stepped(step @ right), fit.errors)
            gain = (fit.loss - trial.loss) * fit.independent
            promise = (2 * pull - values * step) @ step / (squares + 1e-300) * len(fit.roots) / 2
            fit, damping = (trial, damping / 5) if gain > 0 else (fit, 10 * damping + 1e-2)
            if max(gain, promise * fit.independent) < nats:
                break
        return fit

    @cached_property
    def held_out(self) -> HeldOut:
        """Each block after one Gauss-Newton step that does without it."""
        rows, block = self.record.rows, self.record.block
        slopes = self.slopes / (np.linalg.norm(self.slopes, axis=0).max(initial=0.0) + 1e-300)
        basis, misses = np.hstack([self.basis, _orthonormal(slopes)[0]]), np.zeros(len(block))
        for out in block == np.arange(BLOCKS)[:, None]:
            part, left = basis[out], self.residuals[out]
            rest = (1 + 1e-9) * np.eye(basis.shape[1]) - part.T @ part
            misses[out] = left + part @ np.linalg.solve(rest, left @ part)
        return HeldOut(Noise.even(rows, self.errors), block, misses * self.level[rows.channel])

    @property
    def held_out_errors(self) -> Floats:
        """Like `errors`, and no less. They are the same where no block can be spared."""
        return np.fmax(self.held_out.score.rmse, self.errors)


def _orthonormal(columns: Floats) -> tuple[Floats, Floats]:
    """The QR factors under a ridge."""
    stacked = np.vstack([columns, _RIDGE * np.eye(columns.shape[1])])
    if not stacked.size:
        return columns, stacked[:0]
    basis, triangle = qr(stacked, mode="economic", overwrite_a=True, check_finite=False)
    return basis[: len(columns)], triangle
