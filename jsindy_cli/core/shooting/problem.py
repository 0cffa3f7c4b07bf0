"""The unknowns of multiple shooting, and the residuals with their derivatives."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.core.integrate.simulator import Probes, Segments, Simulator
from jsindy_cli.core.noise.censored import tail_rows
from jsindy_cli.core.noise.stated import Scores
from jsindy_cli.core.shooting.windows import Windows
from jsindy_cli.core.types.deadline import Deadline
from jsindy_cli.core.types.penalties import penalties

# A residual counts for no more than this many spreads, so that a run which diverges can be mended.
_FURTHEST = 10.0
_LONGEST_LOG_STEP = 2.0  # a longer one would leave the range where the linear model holds


@dataclass(frozen=True, eq=False)
class Unknowns:
    """Values of the unknowns, for a batch on the first axis.

    One with a finite floor moves by factors while it is larger than that, and in even steps through
    zero. With a floor of zero it keeps its sign.
    """

    numbers: Floats  # (batch, numbers)
    starts: Floats  # (batch, windows, size). The windows of a run agree on that run's parameters
    usual: Floats  # like `numbers`
    spread: Floats  # (batch, size)
    number_floors: Floats
    start_floors: Floats

    @classmethod
    def single(cls, numbers: Floats, starts: Floats, usual: Floats, spread: Floats) -> "Unknowns":
        floors = (np.full((1, *part.shape), np.inf) for part in (numbers, starts))
        return cls(numbers[None], starts[None], usual[None], spread[None], *floors)

    def restarted(self, starts: Floats) -> "Unknowns":
        """Of a batch of one: with the `starts` of other windows, and even steps."""
        return Unknowns.single(self.numbers[0], starts, self.usual[0], self.spread[0])

    def __getitem__(self, chosen: Indices | Mask | slice) -> "Unknowns":
        return Unknowns(*(getattr(self, part.name)[chosen] for part in fields(self)))

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def number_units(self) -> Floats:
        even = np.maximum(np.abs(self.numbers), self.usual)
        return _units(self.numbers, self.number_floors, even)

    @property
    def start_units(self) -> Floats:
        return _units(self.starts, self.start_floors, self.spread[:, None])

    def moved(self, columns: Indices, by_number: Floats, by_start: Floats) -> "Unknowns":
        def stepped(values: Floats, units: Floats, floors: Floats, step: Floats) -> Floats:
            short = np.clip(step, -_LONGEST_LOG_STEP, _LONGEST_LOG_STEP)
            by_factors = values * np.cosh(short) + units * np.sinh(short)
            return np.where(floors < np.inf, by_factors, values + units * step)

        step = np.zeros_like(self.numbers)
        step[:, columns] = by_number
        numbers = stepped(self.numbers, self.number_units, self.number_floors, step)
        starts = stepped(self.starts, self.start_units, self.start_floors, by_start)
        return replace(self, numbers=numbers, starts=starts)


def _units(values: Floats, floors: Floats, even: Floats) -> Floats:
    return np.where(floors < np.inf, np.hypot(values, floors), even)


@dataclass(frozen=True, eq=False)
class ShootingProblem:
    """The free run over some windows, to a relative `tolerance`. Its work is told to `deadline`."""

    simulator: Simulator
    windows: Windows
    tolerance: float
    deadline: Deadline
    noise_sd: Floats | None = None  # of each row, for those beyond a detection limit
    # In a population: the covariance of the random effects, and what those leave of each row.
    effects: Floats | None = None
    freedom: Floats | float = 1.0

    def predict(self, points: Unknowns, columns: Indices | None = None) -> Floats:
        """(batch, rows, 1 + unknowns): what each row should read.

        With `columns`, its derivatives follow: by its window's start and then by those numbers,
        each in its unit.
        """
        return self.evaluate(points, columns)[:, : len(self.windows.of_row)]

    def evaluate(self, points: Unknowns, columns: Indices | None = None) -> Floats:
        """As `predict`. If the model states its noise, as many rows follow with its size."""
        simulator = self.simulator
        probed = self.read(simulator.rows, self._probes, points, columns)
        places = {
            j: k for k, j in enumerate(() if columns is None else columns, 1 + simulator.size)
        }
        return simulator.readings.of(probed, points.numbers, places, points.number_units)

    @cached_property
    def _probes(self) -> Indices:
        """How many each window has."""
        return np.bincount(self.windows.of_row[self.simulator.readings.row])

    def openings(self, points: Unknowns) -> Floats:
        """(batch, windows, size): the starts, with what the model gives of each run's."""
        simulator, windows = self.simulator, self.windows
        if not simulator.model.steady:
            pairs = zip(points.starts, points.numbers, strict=True)
            opened = np.array([simulator.opened(*pair, windows.run) for pair in pairs])
        else:
            probes = simulator.probes(
                np.arange(len(simulator.spans)), simulator.spans[:, 0], simulator.size
            )
            sizes = simulator.size * windows.open_a_run
            segments = Segments(np.cumsum(sizes) - sizes, sizes, windows.open_a_run)
            arrays = points.starts, points.numbers, points.spread, np.zeros(0, int)
            found = simulator.run(probes, segments, *arrays, self.tolerance, first_events=False)[0]
            opened = found.reshape(len(points), -1, simulator.size)[:, windows.run]
        return np.where(windows.open_a_run[:, None], opened, points.starts)

    def states(self, points: Unknowns) -> Floats:
        """(batch, samples, size)"""
        size = self.simulator.size
        samples = np.add.reduceat(1 * self.windows.observations.first_rows, self.windows.opens)
        return self.read(self.simulator.states, size * samples, points).reshape(
            len(points), -1, size
        )

    def read(
        self, probes: Probes, sizes: Indices, points: Unknowns, columns: Indices | None = None
    ) -> Floats:
        """As `predict`, at any probes, of which each window has so many."""
        size = self.simulator.size
        acting = np.flatnonzero([] if columns is None else self.simulator.in_solutions[columns])
        # A program without tangents would run three times as fast, but takes a second to compile.
        unknowns = acting if columns is None else np.append(self._loose, size + columns[acting])
        segments = Segments(np.cumsum(sizes) - sizes, sizes, self.windows.open_a_run)
        arrays = points.starts, points.numbers, points.spread
        found, work = self.simulator.run(probes, segments, *arrays, unknowns, self.tolerance)
        self.deadline.spend(work)
        if columns is None:
            return found.mT
        values = np.zeros((len(points), found.shape[-1], 1 + size + len(columns)))
        values[..., np.append(0, 1 + self._loose)] = found[:, : 1 + len(self._loose)].mT
        values[..., 1 : 1 + size] *= np.repeat(points.start_units, sizes, axis=1)
        units = points.number_units[:, None, columns[acting]]
        values[..., 1 + size + acting] = found[:, 1 + len(self._loose) :].mT * units
        return values

    @cached_property
    def _loose(self) -> Indices:
        """The entries of the starts that can change a solution."""
        stated = self.simulator.model.initial if self.windows.open_a_run.all() else ()
        return np.delete(np.arange(self.simulator.size), [place for place, _ in stated])

    def bounded(self, points: Unknowns) -> Unknowns:
        """Within the bounds, and with one value of a run's parameters in all its windows."""
        numbers, starts, moving = points.numbers, points.starts.copy(), self.simulator.model.moving
        starts[..., moving:] = starts[:, self.windows.open_a_run][:, self.windows.run, moving:]
        if (ranges := self.simulator.constraints) is not None:
            numbers, starts = ranges.numbers.clipped(numbers), ranges.starts.clipped(starts)
        return replace(points, numbers=numbers, starts=starts)

    def penalty(self, points: Unknowns) -> Floats:
        """(batch,): what the priors add to the weighted sum of squares."""
        if (ranges := self.simulator.constraints) is None:
            return np.zeros(len(points))
        offsets = points.starts[:, self.windows.open_a_run] - ranges.starts.mean
        by_run = (offsets @ self.start_precision * offsets).sum(axis=(1, 2))
        by_number = (
            ranges.numbers.penalty(points.numbers)
            + 2 * penalties(self.simulator.spec, points.numbers)[0]
        )
        return np.asarray(by_number.sum(axis=1) + by_run)

    def number_priors(self, points: Unknowns, columns: Indices) -> tuple[Floats, Floats]:
        """(batch, columns): the precision of each one's prior, and its pull, in their units."""
        ranges = self.simulator.constraints
        assert ranges is not None
        prior, (_, slope, curvature) = (
            ranges.numbers,
            penalties(self.simulator.spec, points.numbers),
        )
        pull, units = prior.precision * (prior.mean - points.numbers) - slope, points.number_units
        return ((prior.precision + curvature) * units**2)[:, columns], (pull * units)[:, columns]

    @cached_property
    def start_precision(self) -> Floats:
        """(size, size): of the prior on each run's start."""
        ranges = self.simulator.constraints
        found = np.diag(
            np.zeros(self.simulator.size) if ranges is None else ranges.starts.precision
        )
        if self.effects is not None:
            found[-len(self.effects) :, -len(self.effects) :] = np.linalg.inv(self.effects)
        return found

    def system(self, predicted: Floats) -> Floats:
        """The rows of the linearised problem, with the residual last."""
        system, near = self._linearised(predicted)
        if (side := self.simulator.observations.censored) is not None:
            tail, factor = tail_rows(side, system[..., -1], self.noise_sd)
            system[..., -1] = np.where(near & (side != 0), tail, system[..., -1])
            system[..., :-1] *= np.where(side != 0, factor, 1.0)[..., None]
        return system

    def _linearised(self, predicted: Floats) -> tuple[Floats, Mask]:
        """With no regard to detection limits; and the rows whose prediction is of any use."""
        rows = self.simulator.observations
        furthest = _FURTHEST * rows.spreads()[rows.channel] + np.abs(rows.value)
        residuals, factor = rows.on_scale(predicted[..., 0])
        if rows.logarithmic:
            furthest = np.where(rows.is_logged, rows.on_scale(0 * furthest)[0] * 1.01, furthest)
        near = np.abs(residuals) < furthest
        system = np.empty_like(predicted)
        slopes = (
            predicted[..., 1:] * np.asarray(factor)[..., None]
            if rows.logarithmic
            else predicted[..., 1:]
        )
        system[..., :-1] = np.where(near[..., None] & (np.abs(slopes) < 1e100), slopes, 0.0)
        system[..., -1] = np.where(near, residuals, furthest)
        return system, near

    def scores(self, evaluated: Floats) -> Scores:
        """Of the noise that the model states, from what `evaluate` gives."""
        assert self.simulator.likelihood is not None
        mean, size = np.split(evaluated[..., :1], 2, axis=-2)
        misses = self._linearised(mean)[0][..., -1]
        return self.simulator.likelihood.scores(misses, size[..., 0], self.freedom)

    def weighted(
        self, evaluated: Floats, weights: Floats, by_likelihood: bool
    ) -> tuple[Floats, Floats]:
        """The rows of a step from what `evaluate` gives, and twice the data's loss.

        `by_likelihood`, stated noise has its own in place of the `weights`.
        """
        count, likelihood = weights.shape[-1], self.simulator.likelihood
        rows = self.system(evaluated[..., :count, :]) * np.sqrt(weights)[..., None]
        if likelihood is None or not by_likelihood:
            return rows, np.square(rows[..., -1]).sum(axis=-1)
        scores, (mean, size) = self.scores(evaluated), np.split(evaluated, 2, axis=-2)
        loss = np.square(rows[..., ~likelihood.covers, -1]).sum(axis=-1) + 2 * scores.loss.sum(
            axis=-1
        )
        by_size = np.nan_to_num(size[..., 1:] / size[..., :1], posinf=0.0, neginf=0.0)
        layers = []
        for slopes, (information, pull) in (
            (self._linearised(mean)[0][..., :-1], scores.by_mean),
            (by_size, scores.by_log_size),
        ):
            root = np.sqrt(information)[..., None]
            layers.append(
                np.concatenate([slopes * root, pull[..., None] / (root + 1e-300)], axis=-1)
            )
        layers[0][..., ~likelihood.covers, :] = rows[..., ~likelihood.covers, :]
        return np.concatenate(layers, axis=-2), loss

    def loss(self, points: Unknowns, weights: Floats) -> Floats:
        """(batch,): twice minus the log posterior, with `weights` where no noise is stated."""
        return self.weighted(self.evaluate(points), weights, True)[1] + self.penalty(points)

    def with_best_levels(self, points: Unknowns, evaluated: Floats, columns: Indices) -> None:
        """Solve for the free levels of the stated noise, and change both in place."""
        if (likelihood := self.simulator.likelihood) is None or not likelihood.levels:
            return
        ranges, sizes = self.simulator.constraints, evaluated[:, len(likelihood.covers) :]
        for j, factor in likelihood.level_factors(self.scores(evaluated), columns).items():
            before, unit = points.numbers[:, j].copy(), points.number_units[:, j]
            points.numbers[:, j] = np.abs(before) * factor
            if ranges is not None:
                points.numbers[:] = ranges.numbers.clipped(points.numbers)
            # It moves by factors, so its derivative grows as the size does.
            points.number_floors[:, j], rows = 0.0, likelihood.levels[j]
            sizes[:, rows] *= (points.numbers[:, j] / before)[:, None, None]
            place = 1 + self.simulator.size + int(np.searchsorted(columns, j))
            sizes[:, rows, place] *= (np.abs(before) / unit * np.sign(before))[:, None]
