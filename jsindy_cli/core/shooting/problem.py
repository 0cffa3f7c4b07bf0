"""The unknowns of multiple shooting, and the residuals with their derivatives."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.core.integrate.simulator import Probes, Segments, Simulator
from jsindy_cli.core.noise.censored import tail_rows
from jsindy_cli.core.shooting.windows import Windows
from jsindy_cli.core.types.deadline import Deadline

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
    # Whether runs without derivatives get a program of their own. It is three times as fast, but
    # takes a second to compile.
    spares_tangents: bool = False

    def predict(self, points: Unknowns, columns: Indices | None = None) -> Floats:
        """(batch, rows, 1 + unknowns): what each row should read.

        With `columns`, its derivatives follow: by its window's start and then by those numbers,
        each in its unit.
        """
        return self.read(self.simulator.rows, self.windows.sizes, points, columns)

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
        unknowns = np.append(self._loose, size + columns) if columns is not None else None
        if unknowns is None and not self.spares_tangents:
            unknowns = np.zeros(0, int)
        segments = Segments(np.cumsum(sizes) - sizes, sizes, self.windows.open_a_run)
        arrays = points.starts, points.numbers, points.spread
        found, work = self.simulator.run(probes, segments, *arrays, unknowns, self.tolerance)
        self.deadline.spend(work)
        if columns is None:
            return found.mT
        values = np.zeros((len(points), found.shape[-1], 1 + size + len(columns)))
        values[..., np.append(0, 1 + self._loose)] = found[:, : 1 + len(self._loose)].mT
        values[..., 1 : 1 + size] *= np.repeat(points.start_units, sizes, axis=1)
        units = points.number_units[:, None, columns]
        values[..., 1 + size :] = found[:, 1 + len(self._loose) :].mT * units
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
        by_run = ranges.starts.penalty(points.starts[:, self.windows.open_a_run]).sum(axis=(1, 2))
        return np.asarray(ranges.numbers.penalty(points.numbers).sum(axis=1) + by_run)

    def system(self, predicted: Floats) -> Floats:
        """The rows of the linearised problem, with the residual last."""
        rows = self.simulator.observations
        furthest = _FURTHEST * rows.spreads()[rows.channel] + np.abs(rows.value)
        residuals = rows.value - predicted[..., 0]
        near = np.abs(residuals) < furthest
        system = np.empty_like(predicted)
        slopes = predicted[..., 1:]
        system[..., :-1] = np.where(near[..., None] & (np.abs(slopes) < 1e100), slopes, 0.0)
        system[..., -1] = residuals = np.where(near, residuals, furthest)
        if (side := rows.censored) is not None:
            tail, factor = tail_rows(side, residuals, self.noise_sd)
            system[..., -1] = np.where(near & (side != 0), tail, residuals)
            system[..., :-1] *= np.where(side != 0, factor, 1.0)[..., None]
        return system
