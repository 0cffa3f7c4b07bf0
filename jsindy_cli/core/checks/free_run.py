"""What a free run leaves of the measurements, and what that says of the model."""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.core.checks.excursions import missed_excursion
from jsindy_cli.core.checks.fast_motion import periodic, shared_by_channels
from jsindy_cli.core.checks.pattern import Pattern, shared_by_runs
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.noise.serial import chance_correlation, serial_correlation
from jsindy_cli.core.shooting.solution import ShootingSolution
from jsindy_cli.core.shooting.windows import Windows
from jsindy_cli.core.types.fit import Verdict
from jsindy_cli.core.types.observations import Observations

# Shares of a channel's variance that a free run may leave.
_NEGLIGIBLE = 1e-6  # what rounding and truncation leave of exact data
SLIGHT = 1e-3  # never a poor fit
SMALL = 0.01  # nearly perfect: a longer window may always leave this much
_PLAIN = 0.05  # of the motion: if that is not noise, a term is missing, whatever its shape
_LARGE = 0.2  # more is not taken for correlated noise, which could absorb any misfit
MUCH = 1 / 3  # of the motion: a failure
_LONGER_WINDOW_COST = 3.0  # in mean square error. More than this is chaos or a drift of phase
DEVIATIONS = 2.8  # which a normal statistic passes by chance once in 400
LEAST_SIGNAL = 12.0  # nats by which a run must beat a constant, where it follows under half
# Every proposer asks for the best model's run, and its tests are worked out only once.
_RUNS: "WeakKeyDictionary[ShootingSolution, FreeRun]" = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class FreeRun:
    """`predicted` is NaN past a divergence. `taken` counts each channel's degrees of freedom.

    If it is `fitted`, the model's numbers minimise these very residuals.
    """

    windows: Windows
    starts: Floats
    predicted: Floats
    noise: Noise
    taken: Floats
    fitted: bool = False
    unrestarted: Floats | None = None  # `predicted` over the longest windows, if that is at hand

    @classmethod
    def of(cls, solution: ShootingSolution) -> "FreeRun":
        if solution not in _RUNS:
            taken = np.bincount(solution.observations.channel, solution.leverage).astype(float)
            parts = solution.windows, solution.starts, solution.predicted[:, 0], solution.noise
            _RUNS[solution] = cls(*parts, taken, True)
        return _RUNS[solution]

    @property
    def observations(self) -> Observations:
        return self.windows.observations

    @cached_property
    def diverged(self) -> bool:
        return not np.isfinite(self.predicted).all()

    @cached_property
    def kept(self) -> Floats:
        """A reading beyond a detection limit says nothing of a run that is beyond it too."""
        kept, rows = self.noise.robust_weights >= 0.5, self.observations
        if rows.censored is not None:
            telling = kept & ((rows.censored == 0) | (rows.misses(self.predicted) != 0))
            kept = np.where((np.bincount(rows.channel, telling) > 1)[rows.channel], telling, kept)
        return 1.0 * kept

    @cached_property
    def counts(self) -> Floats:
        return np.bincount(self.observations.channel, self.kept).astype(float)

    def _means(self, values: Floats) -> Floats:
        return np.bincount(self.observations.channel, self.kept * values) / self.counts

    @cached_property
    def _variance(self) -> Floats:
        return self.noise.spread**2

    @cached_property
    def mean_square(self) -> Floats:
        return self._means(np.square(self.observations.misses(self.predicted)))

    @cached_property
    def unexplained(self) -> Floats:
        """(channels,): 1 - r2, allowing for the degrees of freedom. Infinite if it diverged."""
        freedom = np.maximum(self.counts - self.taken, 1.0) / np.maximum(self.counts - 1, 1.0)
        return np.nan_to_num(self.mean_square / self._variance / np.minimum(freedom, 1), nan=np.inf)

    @property
    def r2(self) -> Floats:
        variance = self.observations.spreads(self.kept) ** 2
        return np.where(self.observations.constant, np.nan, 1 - self.mean_square / variance)

    @property
    def mean_r2(self) -> float:
        varies = ~self.observations.constant
        return float(self.r2[varies].mean()) if varies.any() else np.nan

    @cached_property
    def _standardised(self) -> Floats:
        return self.noise.standardised(np.nan_to_num(self.observations.deviations(self.predicted)))

    @cached_property
    def serial(self) -> Floats:
        """The residuals' serial correlation. Fitting a smooth curve lowers it; that is put back."""
        rows = self.observations
        curve = np.nan_to_num(self.predicted - self._means(self.predicted)[rows.channel])
        bias = np.maximum(serial_correlation(rows, curve), 0.0) * self.taken / self.counts
        return serial_correlation(rows, self._standardised) + 0.8 * bias

    @cached_property
    def white(self) -> Mask:
        """The channels whose residuals are independent, and no larger than the noise."""
        small = self._means(self._standardised**2) < 1.2 + DEVIATIONS * np.sqrt(2 / self.counts)
        is_noise = small & (self.serial < chance_correlation(self.counts)) & (not self.diverged)
        return np.asarray(is_noise & ~self._is_shared | self.is_exact)

    @cached_property
    def _is_shared(self) -> Mask:
        """The channels whose residuals are unlike their neighbours, but alike in all runs."""
        is_independent = (self.serial < chance_correlation(self.counts)) & self.fitted
        return is_independent & shared_by_runs(self.observations, self._standardised)

    @cached_property
    def may_be_motion(self) -> Mask:
        """The channels whose residuals are large, and follow a sine or those of another."""
        rows, residuals = self.observations, self.kept * self._standardised
        if not (is_large := (self.unexplained > _PLAIN) & ~rows.constant).any():
            return is_large
        is_shared = shared_by_channels(rows, residuals, is_large)
        return is_shared | periodic(rows, residuals, is_large & self.white)

    @property
    def is_correlated(self) -> Mask:
        """The channels whose residuals follow each other. Those not minimised tell nothing."""
        return ~self.white & (self.serial >= chance_correlation(self.counts)) & self.fitted

    @property
    def is_exact(self) -> Mask:
        return self.unexplained < _NEGLIGIBLE

    @property
    def is_restarted(self) -> bool:
        return len(self.windows) > len(self.observations.runs)

    @cached_property
    def noise_share(self) -> Floats:
        """(channels,): the share of the variance that is white noise."""
        noise = self._means(self.noise.sd**2) / self._variance
        smooth = np.where(self.serial > 1.5 / np.sqrt(self.counts), self.serial, 0.0)
        noise = np.minimum(noise, self.unexplained * (1 - np.minimum(smooth, 1.0)))
        is_noise = self.white & ((self.unexplained < 1.2) | self.noise.given)
        return np.where(is_noise, self.unexplained, noise)

    @cached_property
    def missed(self) -> Floats:
        """(channels,): the share of the motion that is not followed. White noise is no motion."""
        missed = (self.unexplained - self.noise_share) / np.maximum(1 - self.noise_share, 0.05)
        return np.nan_to_num(missed, nan=np.inf)

    @cached_property
    def no_signal(self) -> bool:
        """Whether residuals are white only because the samples themselves are."""
        rows = self.observations
        jitter = self.noise.spread < 0.1 * np.abs(self._means(rows.value))
        moves = ~rows.constant & ~(jitter & self.white)
        nats = -self.counts / 2 * np.log(self.unexplained + 1e-300)
        return bool(
            moves.any()
            and self.unexplained.min(where=~rows.constant, initial=9) > 0.5
            and nats[moves].sum() < LEAST_SIGNAL
        )

    @property
    def fails(self) -> bool:
        return bool(self.diverged or self.missed.max() > MUCH or self.no_signal)

    @cached_property
    def verdict(self) -> Verdict:
        """By the residuals alone. `Judgement` has the last word."""
        if self.fails:
            return "fails"
        noisy = self.fitted and all(
            pattern.is_noise and self.unexplained[c] < _LARGE and not self._is_shared[c]
            for c, pattern in self._patterns.items()
        )
        return "explains" if noisy or self.white.all() else "approximates"

    @cached_property
    def lacks_a_term(self) -> Mask:
        """The channels whose residuals are plainly not noise of any shape."""
        lacking = np.zeros(len(self.white), bool)
        for c, pattern in self._patterns.items():
            large = self.missed[c] > _PLAIN and not pattern.is_noise
            lacking[c] = large or (self.unexplained[c] > SLIGHT and pattern.is_systematic)
        return lacking

    @cached_property
    def missed_excursion(self) -> Indices:
        """Discounted rows that are motion and no outliers, if they are more than slight."""
        rows = self.observations
        misses = np.nan_to_num(rows.misses(self.predicted))
        found = missed_excursion(rows, misses, self.noise.discounted)
        totals = (self.counts * self._variance)[rows.channel[found]]
        return found if (misses[found] ** 2 / totals).sum() > SLIGHT else found[:0]

    @cached_property
    def _patterns(self) -> dict[int, Pattern]:
        """Of each channel that is not white. Residuals that were not minimised tell nothing."""
        channels = np.flatnonzero(~self.white & self.fitted).tolist()
        return {c: Pattern(self.windows, c, self.predicted, self._standardised) for c in channels}

    def holds_beside(self, shorter: "FreeRun") -> bool:
        """Whether these longer windows are still within what the data allow."""
        allowed = np.maximum(_LONGER_WINDOW_COST * shorter.unexplained, SMALL)
        if shorter.white.all():
            allowed = np.where(self.white, allowed, 1.2 * shorter.unexplained)
        return bool((self.unexplained <= allowed).all() and not self.fails)
