"""Values for the parameters of events on a condition, by matching the jumps of a trajectory.

Collocation leaves those jumps free, and so learns nothing of these parameters. Shooting needs them
near the truth: an event that never fires, or that adds nothing, shows no way to a better one.
"""

from dataclasses import replace

import numpy as np
import scipy  # which loads `optimize` on first use, and most fits have none

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.core.types.constants import (
    evaluated,
    first_columns,
    held_by,
    value_names,
)
from jsindy_cli.core.types.constraints import Ranges, left_to_shooting
from jsindy_cli.core.types.events import jumped
from jsindy_cli.core.types.firings import possible_firings
from jsindy_cli.core.types.fit import Fit
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.path import SampledPath, whole_drive
from jsindy_cli.core.types.trajectory import Trajectory
from jsindy_cli.equations.conditions import margin

_USUAL_MISS = 0.05  # of a spread. A break that an event misses by more has some other cause
_PULL = 1e-3  # to the first values, which only keeps those that no jump determines


def with_matched_events(fit: Fit, rows: Observations) -> Fit:
    """A run's own values are found for all runs together, and then for each."""
    spec, trajectory = fit.model.spec, fit.trajectory
    parts = (each for e in spec.structure.events if e.when is not None for each in e.expressions)
    free, named = left_to_shooting(spec) & held_by(spec, *parts), len(spec.parameters)
    if not free.any() or not any(firings := possible_firings(rows, spec)):
        return fit
    jumps = _Jumps(fit, rows, firings)
    own = trajectory.coefficients[np.searchsorted(trajectory.run, range(len(rows.runs))), 0]
    values = np.hstack([np.tile(fit.model.parameters, (len(own), 1)), own[:, spec.per_run]])
    values[:, free] = jumps.matched(values, free, np.ones(len(jumps.run), bool))
    free[:named] = False
    for run in np.unique(jumps.run) if free.any() else ():
        values[run, free] = jumps.matched(values, free, jumps.run == run)
    coefficients = trajectory.coefficients.copy()
    coefficients[:, 0, spec.per_run] = values[trajectory.run, named:]
    return replace(
        fit,
        model=replace(fit.model, parameters=values[0, :named]),
        trajectory=replace(trajectory, coefficients=coefficients),
    )


class _Jumps:
    """Neighbouring gaps that may hold a firing make one jump. The trajectory on either side of
    them is extended to where it breaks."""

    def __init__(self, fit: Fit, rows: Observations, firings: list[dict[float, list[int]]]) -> None:
        spec, trajectory = fit.model.spec, fit.trajectory
        self.spec, self.path = spec, SampledPath.of(trajectory, rows, fit.model).variables
        self.spread = self.path[:, : spec.moving].std(axis=0) + 1e-300
        run, gap = np.transpose(
            [(run, time) for run, own in enumerate(firings) for time in sorted(own)]
        )
        samples, run = (rows.run + 1j * rows.time)[rows.first_rows], run.astype(int)
        after = samples.searchsorted(run + 1j * gap)
        early, late = samples.imag[after - 1], samples.imag[after]
        opens = np.diff(after, prepend=-1) > 1

        def sides(early: Floats, late: Floats, time: Floats, run: Indices) -> tuple[Floats, ...]:
            """The state from either end, at a `time` between; and their squared distance."""
            first, last = (
                _extended(trajectory, spec.order, end, time, run) for end in (early, late)
            )
            steps = (last - first)[:, : spec.moving] / self.spread
            return first, last, np.square(steps).sum(axis=1)

        sizes, jump = sides(early, late, gap, run)[2] + 1e-100, np.cumsum(opens) - 1
        self.run, time = run[opens], np.bincount(jump, sizes * gap) / np.bincount(jump, sizes)
        # Where nothing happened the two sides agree, and then they have no weight.
        before, self.after, self.weight = sides(
            early[opens], late[np.roll(opens, -1)], time, self.run
        )
        drive = whole_drive(spec, fit.model.parameters, trajectory, rows, time, self.run)
        self.before = np.hstack([before, drive])
        self.columns = first_columns(rows.records, len(rows.runs))[:, self.run]

    def matched(self, values: Floats, free: Mask, chosen: Mask) -> Floats:
        """The `free` ones of `values`, which is (runs, values), common to the `chosen` jumps."""
        ranges = Ranges.stated(self.spec, value_names(self.spec))
        trial, first = values[self.run], values[self.run[chosen][0], free]
        units = np.abs(first) + (first == 0)
        weight = self.weight[chosen, None] / (self.weight[chosen].max() + 1e-300)

        def misses(change: Floats) -> Floats:
            trial[:, free] = first + change * units
            found = self._misses(ranges.clipped(trial))[chosen]
            # Soft L1, since the weights must stand outside the robust loss.
            found /= np.sqrt(1 + np.hypot(1, found / _USUAL_MISS))
            return np.append(np.sqrt(weight) * found, _PULL * change)

        change = scipy.optimize.least_squares(misses, np.zeros(len(first))).x
        trial[:, free] = first + change * units
        return np.asarray(ranges.clipped(trial)[0, free])

    def _misses(self, values: Floats) -> Floats:
        """(jumps, 1 + moving entries), in spreads: of the condition, and of the state after it.
        Each jump is put down to the event that matches it best."""
        spec, before, options = self.spec, self.before.copy(), []
        parameters, own = np.split(values.T, [len(spec.parameters)])
        before[:, spec.per_run] = own.T
        for k, event in enumerate(spec.structure.events):
            if event.when is not None:
                formula = (margin(event.when),)
                along = evaluated(spec, formula, parameters[:, 0], self.path, self.columns[:, 0])
                gap = evaluated(spec, formula, parameters, before, self.columns)
                gap /= along.std() + 1e-300
                left = jumped(spec, k, parameters, before, self.columns) - self.after
                options.append(np.hstack([gap, left[:, : spec.moving] / self.spread]))
        # A formula may be undefined at some values, which must then be far from the best.
        table = np.clip(np.nan_to_num(options, nan=1e6), -1e6, 1e6)
        return np.asarray(table[np.abs(table).sum(axis=2).argmin(axis=0), range(len(before))])


def _extended(
    trajectory: Trajectory, order: int, end: Floats, time: Floats, run: Indices
) -> Floats:
    """The state with its derivatives, by parabolas from `end`."""
    parts, step = [trajectory(end, k, run) for k in range(order + 2)], (time - end)[:, None]
    return np.hstack(
        [parts[k] + step * (parts[k + 1] + step / 2 * parts[k + 2]) for k in range(order)]
    )
