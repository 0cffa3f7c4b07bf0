"""The free run of a fit whose trajectory was estimated by collocation."""

from bisect import bisect
from dataclasses import replace
from functools import cache

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.checks.free_run import SMALL, FreeRun
from jsindy_cli.core.integrate.simulator import Simulator
from jsindy_cli.core.noise.estimate import estimate_noise
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.shooting.least_squares import minimise
from jsindy_cli.core.shooting.problem import ShootingProblem, Unknowns
from jsindy_cli.core.shooting.solution import ShootingSolution
from jsindy_cli.core.shooting.solver import tolerance_for
from jsindy_cli.core.shooting.units import Units, measure
from jsindy_cli.core.shooting.windows import Windows, nested_windows
from jsindy_cli.core.types.events import jumped, time_tolerance
from jsindy_cli.core.types.fit import Fit
from jsindy_cli.core.types.path import SampledPath
from jsindy_cli.core.types.task import Task
from jsindy_cli.core.types.trajectory import Trajectory
from jsindy_cli.equations.model import Model

# A window shorter than this says little of a model: any smooth curve can follow less.
_FEWEST_CYCLES = 2.0
_ROWS_PER_UNKNOWN = 4  # in a window, for each entry of its start
_STEPS = 1, 7  # of solves for the starts alone. They begin so close that one step is often enough


def layouts(simulator: Simulator, units: Units, cycles: float = _FEWEST_CYCLES) -> list[Windows]:
    rows = _ROWS_PER_UNKNOWN * len(units.spread)
    return nested_windows(simulator.observations, cycles * units.cycle, rows)


def starts_on(
    trajectory: Trajectory, model: Model, simulator: Simulator, windows: Windows
) -> Floats:
    """A run's start is before the events of its time, which the trajectory has had."""
    orders = range(model.spec.order)
    starts = np.hstack([trajectory(windows.first, k, windows.run) for k in orders])
    tiny = time_tolerance(*simulator.spans.T)
    for run, window in enumerate(np.flatnonzero(windows.open_a_run)):
        if model.spec.structure.events:
            jumps = simulator.events.of_run(run, model.parameters, starts[window])
            is_first = np.abs(jumps.time - windows.first[window]) <= tiny[run]
            after = np.append(starts[window], np.zeros(len(model.spec.inputs) + 1))
            for event, columns in zip(jumps.event[is_first], jumps.columns[is_first], strict=True):
                again = jumped(model.spec, event, model.parameters, after, columns)
                starts[window] -= again - after[: len(again)]
    return starts


class CollocationFit:
    """`noise` is what the fit assumed, and it `explains` the data if its run leaves only that.

    It is `tight` if the evidence is for exact equations, and `unresolved` if the samples trace no
    curve and the model does little better than noise.
    """

    def __init__(
        self, task: Task, fit: Fit, noise: Noise, tight: bool = True, unresolved: bool = False
    ) -> None:
        model, rows, self.deadline = fit.model, task.observations, task.deadline
        self.simulator, self.fit, self.noise = Simulator(rows, model.spec), fit, noise
        self.numbers, self.free, self.unresolved = model.numbers, model.free, unresolved
        self.path = SampledPath.of(fit.trajectory, rows, model)
        self.units = measure(self.path, rows, model)
        self.layouts = layouts(self.simulator, self.units)

        self.free_run = run = self._longest_run()
        estimate = replace(run, predicted=rows.value - fit.residuals)
        tight = tight and bool(estimate.white.all())
        if tight and not run.white.all():
            self.free_run = run = self._with_starts_fitted(run)
        # A run may stray where an input steps at an unknown time, and the equations still hold.
        is_close = tight and run.unexplained.max() < SMALL
        self.explains = not run.fails and bool(run.white.all() or is_close)
        if self.explains and task.settings.noise.auto:
            shown = estimate_noise(rows, fit.residuals, 0 * rows.value, task.settings.noise)
            self.explains = not (shown.grows.any() or shown.heavy_tails.any())

    @property
    def rough_noise(self) -> Noise:
        """For a first solve by shooting. Its own weights suit only a run that is near the data."""
        return self.noise if self.explains else Noise.even(self.simulator.observations)

    def point(self, windows: Windows) -> Unknowns:
        starts = starts_on(self.fit.trajectory, self.fit.model, self.simulator, windows)
        return self.units.point(self.numbers, starts)

    def shooting(self, windows: Windows) -> ShootingProblem:
        return ShootingProblem(self.simulator, windows, tolerance_for(self.noise), self.deadline)

    def linearised(self) -> ShootingSolution:
        """Its free run with the derivatives, as if shooting had ended there."""
        run = self.free_run
        shooting = replace(self.shooting(run.windows), noise_sd=self.noise.sd)
        point = self.units.point(self.numbers, run.starts)
        predicted = shooting.predict(point, np.flatnonzero(self.free))[0]
        return ShootingSolution(
            shooting, point, self.free, predicted, self.noise, True, np.zeros(0)
        )

    def _longest_run(self) -> FreeRun:
        """Over the longest windows that leave only noise, or else that do as well as the shortest.
        The longest of all are tried first, since they serve a right model without chaos."""
        run_over, (*shorter, longest) = cache(self._run_over), self.layouts

        def strays(windows: Windows) -> bool:
            return run_over(windows).fails or not run_over(windows).white.all()

        if not strays(longest):
            return run_over(longest)
        holding = bisect(shorter, False, key=strays)
        run = shortest = run_over(self.layouts[max(holding - 1, 0)])
        for windows in () if holding else self.layouts[1:]:
            if not run_over(windows).holds_beside(shortest):
                break
            run = run_over(windows)
        return replace(run, unrestarted=run_over(longest).predicted)

    def _run_over(self, windows: Windows) -> FreeRun:
        point, channels = self.point(windows), len(self.noise.level)
        unknowns = point.starts.size + np.count_nonzero(self.numbers)
        predicted = self.shooting(windows).predict(point)[0, :, 0]
        taken = np.full(channels, unknowns / channels)
        return FreeRun(windows, point.starts[0], predicted, self.noise, taken)

    def _with_starts_fitted(self, run: FreeRun) -> FreeRun:
        """Sensitive dynamics magnify the slight error of an estimated start."""
        shooting, point = self.shooting(run.windows), self.point(run.windows)
        no_numbers, weights = np.zeros(0, int), self.noise.weights
        for steps in _STEPS:
            precision, is_spent = 1 / len(weights), self.deadline.passed
            found = minimise(shooting, point, no_numbers, weights, steps, precision, is_spent, 1e-6)
            point = found.points
            run = replace(run, starts=point.starts[0], predicted=found.predicted[0, :, 0])
            if run.white.all() or found.converged.all():
                break
        return run
