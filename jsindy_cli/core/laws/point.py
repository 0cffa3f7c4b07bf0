"""The residuals of one law and one trajectory, and their derivatives."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.laws.form import NUDGE
from jsindy_cli.core.laws.law import Law
from jsindy_cli.core.laws.rows import WeightedData, added, band_of_rows
from jsindy_cli.core.types.coefficient_sizes import usual_sizes

_STIFFEST = 30.0  # a rate of relaxation, times an interval's width, that counts as instant


@dataclass(frozen=True, eq=False)
class LawPoint:
    """`misses` are the residuals of the data, and `defects` the equations' at a looseness of 1."""

    data: WeightedData
    law: Law
    state: Floats

    @cached_property
    def columns(self) -> Floats:
        return self.data.grid.columns(self.state, self.law.named)

    @cached_property
    def rates(self) -> Floats:
        return self.data.grid.rates(self.law, self.columns)

    @cached_property
    def _sides(self) -> list[Floats]:
        return [side(self.state) for side in self.data.grid.sides]

    @cached_property
    def misses(self) -> Floats:
        linear = self.data.linear @ self.state.ravel() - self.data.targets
        return np.append(linear, self.data.nonlinear(self.law.named, *self._sides))

    @cached_property
    def defects(self) -> Floats:
        grid = self.data.grid
        return np.asarray(grid.weigh @ (grid.highest(self.state) - self.rates).ravel())

    @cached_property
    def misses_by_state(self) -> sparse.csr_array:
        data, grid = self.data, self.data.grid
        here, count = self.misses[len(data.targets) :], len(grid.stated)
        if not len(here):
            return data.linear
        rows, nudges = sparse.csr_array((count, self.state.size)), NUDGE * grid.spread
        for k, side in enumerate(grid.sides):
            slopes = np.empty((count, 1, len(nudges)))
            for j, nudge in enumerate(np.diag(nudges)):
                sides = [each + nudge * (i == k) for i, each in enumerate(self._sides)]
                slopes[:, 0, j] = (data.nonlinear(self.law.named, *sides) - here)[:count]
            rows += side.rows(np.nan_to_num(slopes) / nudges, self.state)
        priors = sparse.csr_array((len(here) - count, self.state.size))
        return sparse.vstack([data.linear, rows, priors], format="csr")

    @cached_property
    def defects_by_state(self) -> sparse.csr_array:
        grid, states = self.data.grid, self.state.shape[1]
        delays, size, run = grid.spec.structure.delays, len(grid.spread), grid.points[1]
        late = [k for k, delay in enumerate(delays) if delay.variable < size]
        moved = [*range(size), *(len(self.columns) - 1 - len(delays) + k for k in late)]
        spread = grid.spread[[*range(size), *(delays[k].variable for k in late)]]
        nudges = NUDGE * spread[:, None] * np.eye(len(self.columns))[moved]
        nudged = np.concatenate([self.columns + nudge[:, None] for nudge in nudges], axis=1)
        slopes = grid.rates(self.law, nudged).reshape(len(moved), -1, states) - self.rates
        slopes = slopes.transpose(1, 2, 0) / (NUDGE * spread)
        # A difference across a switch, or at the foot of a root, says nothing of its neighbours.
        most = _STIFFEST * np.outer(grid.spread[-states:], 1 / spread)
        most = most / np.repeat(grid.basis.pieces.width, 2)[:, None, None]
        slopes = np.clip(np.nan_to_num(slopes), -most, most)
        rows = grid.values.rows(slopes[..., :size], self.state)
        for place, k in enumerate(late, size):
            # Before a run, the state is its history, or else keeps its first value.
            since = grid.since_start(self.law.named)[k]
            own = slopes[..., place] * ((since >= 0) | (grid.observations.history is None))[:, None]
            reader = grid.reader(grid.observations.spans[run, 0] + np.maximum(since, 0), run)
            rows += reader.rows(own[..., None] * np.eye(size)[delays[k].variable], self.state)
        return grid.highest_rows - grid.weigh @ rows

    @cached_property
    def bands(self) -> tuple[Floats, Floats]:
        """The normal equations of the misses, and of the defects."""
        data, band = self.data, self.data.band
        if len(data.grid.stated):
            band = added(band, band_of_rows(self.misses_by_state[len(data.targets) :]))
        return band, band_of_rows(self.defects_by_state)

    def forcing(self, row: int, values: Floats) -> Floats:
        """(defects, k): what `values` (k, points) take off the defects, as terms of one row."""
        return np.asarray(self.data.grid.weigh_each[row] @ values.T)

    @property
    def named_units(self) -> Floats:
        return np.asarray(np.abs(self.law.named) + (self.law.named == 0))

    @cached_property
    def by_named(self) -> tuple[Floats, Floats]:
        """What a unit of each named parameter takes off the misses, and off the defects."""
        named = self.law.named
        misses, defects = (
            np.zeros((len(part), len(named))) for part in (self.misses, self.defects)
        )
        for j in range(len(named)):
            nudged = named + NUDGE * self.named_units * (np.arange(len(named)) == j)
            there = replace(self, law=replace(self.law, named=nudged))
            misses[:, j], defects[:, j] = self.misses - there.misses, self.defects - there.defects
        return np.nan_to_num(misses) / NUDGE, np.nan_to_num(defects) / NUDGE

    @cached_property
    def by_numbers(self) -> tuple[Floats, Floats, float]:
        """The forcing by the coefficients, the ties and the named parameters, each in its unit.

        Then the coefficients' units, and the nats that their sizes cost.
        """
        law, parts, units, outgrown = self.law, [], [], 0.0
        tie_of = {slot: k for k, tie in enumerate(law.ties) for slot in tie}
        by_inner, values = np.zeros((len(self.defects), len(law.ties))), law.inner_values
        for row, equation in enumerate(law.equations):
            features = equation.features(self.columns)
            rate = np.sqrt(np.mean(self.rates[:, row] ** 2)) + 1e-100
            usual = rate * usual_sizes(features.T, np.full(len(self.rates), 1 / len(self.rates)))[0]
            units.append(np.maximum(usual, np.abs(equation.coefficients)))
            outgrown += np.sum(
                np.log(units[-1] / usual) + (equation.coefficients / units[-1]) ** 2 / 2
            )
            parts.append(self.forcing(row, features * units[-1][:, None]))
            slopes = self.forcing(row, equation.slopes(self.columns, features))
            for inner, slope in zip(equation.inner, slopes.T, strict=True):
                k = tie_of[row, inner]
                by_inner[:, k] += slope * law.ties[k][0][1].unit(values[k]) / inner.unit(values[k])
        forcing = np.hstack([*parts, by_inner, self.by_named[1]])
        return np.nan_to_num(forcing), np.concatenate(units), outgrown
