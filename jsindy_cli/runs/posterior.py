"""Draws of a stored fit's numbers and states, as uncertain as its data leave them.

They are Gaussian where the free run is linear in them. Elsewhere each is fitted to the readings
that the linearised model gives it, as in a parametric bootstrap. That bends the draws along the
valley of the loss, and keeps them within their bounds and to their signs.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri, stdtrit

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.core.integrate.simulator import Simulator
from jsindy_cli.core.shooting.least_squares import Normal
from jsindy_cli.core.shooting.problem import ShootingProblem, Unknowns
from jsindy_cli.core.shooting.solution import VAGUE
from jsindy_cli.core.shooting.windows import Windows
from jsindy_cli.core.types.constraints import Constraints, Ranges
from jsindy_cli.core.types.deadline import Deadline
from jsindy_cli.core.types.fit import Fit
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.path import SampledPath
from jsindy_cli.core.types.signs import expected_signs
from jsindy_cli.data.run_model import Conditions
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.structure import Range
from jsindy_cli.runs.batch import TOLERANCE, Moment, batch_of, run_states, state_spread

DRAWS = 64  # in opposite pairs. A linear problem gets its exact band from however few
Z_95 = float(ndtri(0.975))
_FURTHEST = 3.0  # standard errors, which about the furthest draw lies from the estimate
_CHECKED = 8  # draws, whose runs tell whether the problem is linear
# A draw may miss its linearised readings by this weighted sum of squares, and by this share of
# their distance from the fit. Either widens a band by a few per cent.
_MISS, _MISS_SHARE = 0.3, 0.08
_STEPS, _MOST_WORK = 12, 1.0  # of the refit. Data too many for that get the delta method
_NARROWED = 0.01  # the draws of the delta method, which are then linear and still above rounding


@dataclass(frozen=True, eq=False)
class Draws:
    """Each of `points` has one start. Its errors were made from a row of the standard `normal`,
    and scaled by `narrowed`."""

    points: Unknowns
    normal: Floats
    narrowed: float = 1.0


def standard_normal(size: int) -> Floats:
    """(DRAWS, size). As many columns as can be have exactly the right covariance."""
    half = np.random.default_rng(0).standard_normal((DRAWS // 2, size))
    for first in range(0, size, len(half)):
        block = half[:, first : first + len(half)]
        block[:] = np.linalg.qr(block)[0] * math.sqrt(len(half))
    return np.vstack([half, -half])


def root_of(covariance: Floats) -> Floats:
    """R with R R' = `covariance`, on the last two axes."""
    # The numbers differ in size by many orders, and their correlations do not.
    sizes = np.sqrt(np.maximum(covariance.diagonal(axis1=-2, axis2=-1), 0.0))[..., None]
    units = np.where(sizes > 0, sizes, 1.0)
    variances, axes = np.linalg.eigh(covariance / units / units.mT)
    return np.asarray(sizes * (axes * np.sqrt(np.maximum(variances, 0.0))[..., None, :]) @ axes.mT)


def row_weights(fit: Fit, rows: Observations, channel: Indices) -> Floats:
    """By the fit's noise, with correlated rows counted as the fewer independent ones that they are
    worth. `channel` is each row's place among the fit's channels."""
    noise, sd, excess = fit.noise_model, fit.noise_sd[channel], np.ones(len(channel))
    if noise is not None:
        sd = np.hypot(noise.sd[channel], noise.share[channel] * rows.value)
        sd *= np.sqrt(np.where(noise.share[channel] > 0, 1.0, rows.stated_shape[0]))
        correlation = np.clip(noise.correlation[channel], 0.0, 1 - 1e-6)
        # A run's first readings tell its start, however correlated they are with later ones.
        series = rows.run * len(rows.channels) + rows.channel
        order = np.argsort(series, kind="stable")
        excess[order] += np.arange(len(order)) - series[order].searchsorted(series[order])
        excess = np.minimum((1 + correlation) / (1 - correlation), excess)
    return np.asarray(np.maximum(sd, 10 * TOLERANCE * rows.spreads()[rows.channel]) ** -2 / excess)


class Posterior:
    """`rows` are those that `fit` was fitted to."""

    def __init__(self, fit: Fit, rows: Observations) -> None:
        self.fit, self.rows, self.spec = fit, rows, fit.model.spec
        self.numbers, self.spread = fit.model.numbers, state_spread(fit)
        named = np.arange(len(fit.model.parameters))
        # In the order of the fit's covariance.
        self.columns = np.append(len(named) + np.flatnonzero(fit.model.coefficients), named)
        self.usual = np.where(self.numbers != 0, np.abs(self.numbers), 1.0)

    @property
    def exists(self) -> bool:
        uncertainty = self.fit.uncertainty
        parts = uncertainty.covariance, uncertainty.end_covariance, uncertainty.end_cross
        return all(np.isfinite(part).all() for part in parts)

    @cached_property
    def is_curved(self) -> bool:
        """Whether Gaussian draws would stray from what the data allow."""
        # A population's band is that of its subjects, which their own draws bend as they should.
        if not self.exists or (check := self.fit.check) is None or self.fit.population:
            return False
        errors = np.zeros(len(self.numbers))
        errors[self.columns] = np.sqrt(np.abs(self.fit.uncertainty.covariance.diagonal()))
        shares = errors * self.widening / self.usual
        if (shares[self.signed] > 1 / _FURTHEST).any():
            return self._record is not None
        # A run that needs restarts is chaotic, and bends a draw however well it is known.
        is_restarted = len(check.restarts.run) > len(self.rows.runs)
        return not is_restarted and self._record is not None and self._record.bends()

    @cached_property
    def signed(self) -> Mask:
        """The numbers that keep their sign: the parameters that have the one expected of them."""
        signs = expected_signs(self.spec)
        return np.asarray(self.numbers * np.pad(signs, (0, len(self.numbers) - len(signs))) > 0)

    @cached_property
    def widening(self) -> float:
        """Student's factor, since the noise level is itself an estimate."""
        if (check := self.fit.check) is None:
            return 1.0
        starts = (len(self.spread) - len(self.spec.structure.opening)) * len(check.restarts.run)
        freedom = max(len(self.rows.value) - len(self.columns) - starts, 2)
        return float(stdtrit(freedom, 0.975)) / Z_95

    def of_run(self, run: int) -> Draws | None:
        """At the start of one of the fit's runs."""
        check = self.fit.check
        return None if check is None else self.of_window(int(check.restarts.run.searchsorted(run)))

    def of_window(self, window: int) -> Draws | None:
        """At the start of one window of the fit's free run."""
        if (record := self._record) is None:
            return None
        draws = record.draws
        return replace(draws, points=_with_starts(draws.points, draws.points.starts[:, window]))

    def of_end(self, end: Floats, time: float, conditions: Conditions) -> Draws | None:
        """At the last sample of a run, where the state is estimated as `end`."""
        if not self.exists:
            return None
        record, run = self._record if self.is_curved else None, conditions.run
        if record is not None and record.draws.narrowed == 1:
            windows, draws = record.shooting.windows, record.draws
            window = int(np.searchsorted(windows.run, run, "right")) - 1
            both = batch_of(
                np.vstack([self.numbers, draws.points.numbers]),
                np.vstack([record.point.starts, draws.points.starts])[:, [window]],
                self.usual,
                self.spread,
            )
            span = np.array([windows.first[window], time])
            moment: Moment = "opening" if windows.open_a_run[window] else "after"
            history = conditions.history if span[0] > self.rows.spans[run, 0] else None
            conditions = replace(conditions, history=history)
            ends = run_states(self.spec, self.rows, both, span, conditions, moment)[:, -1]
            starts = np.maximum(end + ends[1:] - ends[0], self.least(end))
            return replace(draws, points=_with_starts(draws.points, starts))
        uncertainty, count = self.fit.uncertainty, len(self.columns)
        cross = uncertainty.end_cross[run]
        joint = np.block(
            [[uncertainty.covariance, cross.T], [cross, uncertainty.end_covariance[run]]]
        )
        normal, narrowed = standard_normal(len(joint)), _NARROWED if self.is_curved else 1.0
        shifts = normal @ root_of(joint).T * narrowed * self.widening
        numbers = self._shifted(shifts[:, :count])
        starts = np.maximum(end + shifts[:, count:], self.least(end))
        starts = self.constraints.starts.clipped(starts)[:, None]
        return Draws(batch_of(numbers, starts, self.usual, self.spread), normal, narrowed)

    def of_start(
        self, start: Floats, response: Floats | None = None, covariance: Floats | None = None
    ) -> Draws | None:
        """At the `start` of a new run, which has this `response` to the free numbers, as
        (size, free), and a `covariance` of its own."""
        if not self.exists:
            return None
        count, record = len(self.columns), self._record if self.is_curved else None
        normal = standard_normal(count + len(start))
        if record is None:
            shifts = normal[:, :count] @ root_of(self.fit.uncertainty.covariance).T
            numbers, narrowed = self._shifted(self.widening * shifts), 1.0
        else:
            numbers, narrowed = record.draws.points.numbers, record.draws.narrowed
        starts = np.tile(start, (DRAWS, 1))
        if response is not None:
            starts += (numbers - self.numbers)[:, self.columns] @ response.T
        if covariance is not None:
            starts += narrowed * normal[:, count:] @ root_of(covariance).T
        starts = self.constraints.starts.clipped(np.maximum(starts, self.least(start)))
        return Draws(batch_of(numbers, starts[:, None], self.usual, self.spread), normal, narrowed)

    def least(self, estimates: Floats) -> Floats:
        """The bound on the draws of some `estimates` of the state."""
        return np.where(self._amounts & (estimates >= -1e-3 * self.spread), 0.0, -np.inf)

    @cached_property
    def constraints(self) -> Constraints:
        unbounded = (Ranges.of([Range("")] * len(part)) for part in (self.numbers, self.spread))
        return Constraints.of(self.spec) or Constraints(*unbounded)

    @cached_property
    def _amounts(self) -> Mask:
        """The states that were never negative, and that the equations keep from becoming so."""
        model, count = self.fit.model, len(self.spec.states)
        if self.spec.order > 1:
            return np.zeros(len(self.spread), bool)
        variables = SampledPath.of(self.fit.trajectory, self.rows, model).variables
        found = variables[:, :count].min(axis=0) >= -0.02 * self.spread
        variables[:, :count] = np.maximum(variables[:, :count], np.where(found, 0.0, -np.inf))
        for j in np.flatnonzero(found):
            emptied = variables * (np.arange(variables.shape[1]) != j)
            with np.errstate(all="ignore"):
                rates = Field.of(self.spec).rates(emptied, model.coefficients, model.parameters)
            found[j] = not (rates[:, j] < 0).any()
        return np.asarray(found)

    def _shifted(self, shifts: Floats) -> Floats:
        numbers = np.tile(self.numbers, (len(shifts), 1))
        numbers[:, self.columns] += shifts
        return self.constraints.numbers.clipped(numbers)

    @cached_property
    def _record(self) -> "_Record | None":
        """None for a file that holds no free run, and for a free run that diverges."""
        if not self.exists or (check := self.fit.check) is None:
            return None
        rows, restarts = self.rows, check.restarts
        opens = restarts.run + 1j * restarts.first
        window = opens.searchsorted(rows.run + 1j * rows.time, "right") - 1
        # The rows within one delay of a run's start are its history, and in no window.
        kept = (window >= 0) & (restarts.run[window] == rows.run)
        inside, first = rows.of_rows(kept), restarts.first[np.diff(restarts.run, prepend=-1) != 0]
        if inside is None or len(np.unique(window[kept])) < len(opens):
            return None
        history = self.fit.trajectory if (first > rows.spans[:, 0]).any() else None
        inside = replace(inside, origins=first, history=history)
        weights = row_weights(self.fit, rows, rows.channel)
        weights[self.fit.discounted] = 0.0
        windows = Windows(inside, np.flatnonzero(np.diff(window[kept], prepend=-1)))
        with np.errstate(all="ignore"):
            record = _Record(self, windows, restarts.state, weights[kept])
        return record if np.isfinite(record.predicted).all() else None


def _with_starts(points: Unknowns, starts: Floats) -> Unknowns:
    return batch_of(points.numbers, starts[:, None], points.usual[0], points.spread[0])


class _Record:
    """The fit's own data, and the draws that they allow. Those have a start for each window."""

    def __init__(
        self, posterior: Posterior, windows: Windows, starts: Floats, weights: Floats
    ) -> None:
        self.posterior, self.columns, self.roots = posterior, posterior.columns, np.sqrt(weights)
        simulator = Simulator(windows.observations, posterior.spec)
        ranges = posterior.constraints
        lower = np.maximum(ranges.starts.lower, posterior.least(starts))
        simulator.constraints = ranges._replace(starts=ranges.starts._replace(lower=lower))
        effects = None if (found := posterior.fit.population) is None else found.covariance
        self.shooting = ShootingProblem(simulator, windows, TOLERANCE, Deadline(), effects=effects)
        self.point = Unknowns.single(posterior.numbers, starts, posterior.usual, posterior.spread)
        self.predicted = self.shooting.predict(self.point, self.columns)[0]

    @cached_property
    def _steps(self) -> tuple[Floats, Floats, Floats]:
        """The standard normal draws; and the Gaussian steps, by number and by start, in units."""
        windows, size, count = self.shooting.windows, self.point.starts.shape[-1], len(self.columns)
        rows = self.shooting.system(self.predicted) * self.roots[:, None]
        reduced = Normal.at(self.shooting, rows[None], self.point, self.columns).reduced(VAGUE)
        normal = standard_normal(count + size)
        by_number = normal[:, :count] @ root_of(self.posterior.fit.uncertainty.covariance).T
        by_number /= self.point.number_units[:, self.columns]
        # No band spans two windows, so all can share their draws.
        own = root_of(reduced.start_covariance(windows.run)[0]) @ normal[:, count:].T
        by_start = (own - reduced.gain[0, ..., :-1] @ by_number.T).transpose(2, 0, 1)
        return normal, self.posterior.widening * by_number, self.posterior.widening * by_start

    @cached_property
    def _changes(self) -> Floats:
        """(draws, rows): in the readings, by the linearised model."""
        _, by_number, by_start = self._steps
        on_start, on_numbers = np.split(self.predicted[:, 1:], [by_start.shape[-1]], axis=1)
        of_row = self.shooting.windows.of_row
        changes = [(on_start * steps[of_row]).sum(axis=1) for steps in by_start]
        return np.asarray(changes + by_number @ on_numbers.T)

    def _moved(self, share: float = 1.0) -> Unknowns:
        points, (_, *steps) = self.point[np.zeros(DRAWS, int)], self._steps
        return self.shooting.bounded(points.moved(self.columns, *(share * s for s in steps)))

    def _rows(self, points: Unknowns, draws: Indices, columns: Indices | None) -> Floats:
        """As `ShootingProblem.system`, weighted, and with those draws' readings as the data."""
        predicted = self.shooting.predict(points, columns)
        misses = self.predicted[:, 0] + self._changes[draws] - predicted[..., 0]
        rows = np.concatenate([predicted[..., 1:], misses[..., None]], axis=-1)
        rows *= self.roots[:, None]
        rows[~(np.abs(rows) < 1e100).all(axis=(1, 2))] = np.eye(rows.shape[-1])[-1] * 1e100
        return rows

    @cached_property
    def _distances(self) -> Floats:
        """(draws,): the weighted squares of `_changes`."""
        return np.asarray(np.square(self._changes * self.roots).sum(axis=1))

    def bends(self) -> bool:
        """Whether the Gaussian draws miss their linearised readings."""
        with np.errstate(all="ignore"):
            some = np.arange(_CHECKED)
            misses = np.square(self._rows(self._moved()[some], some, None)).sum(axis=(1, 2))
        return bool(misses.mean() > _MISS + _MISS_SHARE * self._distances.mean())

    @cached_property
    def draws(self) -> Draws:
        normal, simulator = self._steps[0], self.shooting.simulator
        if not self.posterior.is_curved:
            return Draws(self._moved(), normal)
        # One call runs all the draws, and most are done in a third of the steps.
        work = simulator.run_work(normal.shape[1]) - simulator.run_work(0)
        if DRAWS * _STEPS / 3 * work > _MOST_WORK:
            return Draws(self._moved(_NARROWED), normal, _NARROWED)
        with np.errstate(all="ignore"):
            return Draws(self._refitted(), normal)

    def _refitted(self) -> Unknowns:
        """By Levenberg-Marquardt steps from the Gaussian draws, so that what the data do not
        determine stays as widely spread. One that ends further off than the fit is the fit."""
        shooting, columns, every = self.shooting, self.columns, np.arange(DRAWS)
        floors = np.where(self.posterior.signed, 0.0, np.inf)[None]
        points = replace(self.point, number_floors=floors)
        points = shooting.bounded(points[0 * every].moved(columns, *self._steps[1:]))
        is_spent = shooting.deadline.allowing(_MOST_WORK)
        rows = self._rows(points, every, columns)
        loss, damping = np.square(rows[..., -1]).sum(axis=1), np.ones(DRAWS)
        for _ in range(_STEPS):
            active = np.flatnonzero((loss > _MISS + _MISS_SHARE * self._distances) & (loss < 1e100))
            if not len(active) or is_spent():
                break
            here = points[active]
            normal = Normal(shooting, rows[active]).within_bounds(here, columns)
            trial = shooting.bounded(here.moved(columns, *normal.step(damping[active])[:2]))
            found = self._rows(trial, active, columns)
            found_loss = np.square(found[..., -1]).sum(axis=1)
            better = found_loss < loss[active]
            kept = active[better]
            points.numbers[kept], points.starts[kept] = trial.numbers[better], trial.starts[better]
            rows[kept], loss[kept] = found[better], found_loss[better]
            raised = np.maximum(10 * damping[active], 0.1 * loss[active])
            damping[active] = np.where(better, damping[active] / 5, raised)
        lost = loss > _MISS + self._distances
        points.numbers[lost], points.starts[lost] = self.point.numbers, self.point.starts
        return points
