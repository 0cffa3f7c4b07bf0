"""A problem on one basis: NumPy in and out, with the padding and the compiled calls hidden."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import compress
from typing import Any

import jax
import numpy as np

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.compiled.devices import current_device
from jsindy_cli.compiled.padding import padded
from jsindy_cli.compiled.program import own_settings
from jsindy_cli.core.bases.basis import Basis
from jsindy_cli.core.collocation import objective
from jsindy_cli.core.collocation.optimiser import MOST_STEPS, StaticOptions, StepControl, minimise
from jsindy_cli.core.collocation.packing import capacity_for, compressed
from jsindy_cli.core.collocation.rows import PlacedRows
from jsindy_cli.core.collocation.solution import CollocationSolution, Estimate, Weights
from jsindy_cli.core.collocation.work import WORK_PER_SECOND, step_work
from jsindy_cli.core.types.constants import guessed, guessing, held_by
from jsindy_cli.core.types.constraints import held_ranges
from jsindy_cli.core.types.deadline import Deadline
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.path import SampledPath, greedy_terms, whole_drive
from jsindy_cli.core.types.settings import SolverSettings
from jsindy_cli.core.types.stated_rows import StatedRows
from jsindy_cli.core.types.trajectory import Trajectory
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.model import ModelSpec

# A border up to this wide is always carried whole, which saves compiling a narrower one.
_NARROW_BORDER = 64
# A library with more candidates than this is never carried whole, since a step costs the square of
# the terms that it carries. Beside its own, each equation is then scored on this many.
WIDE_LIBRARY, _SCREENED = 400, 8
_FEW_INVOLVED = 5  # states in an equation: a site and its neighbours on a lattice
_MOST_BOUND_CHANGES = 4  # solves again as runs' parameters meet or leave bounds: one, as a rule
_PATH_POINTS = 4000  # enough to give the size of a term to a few per cent


class CollocationProblem:
    """`row_weights` scales each observation's squared residual.

    A delayed state is read from `past`, at the guessed delay and along its tangent there. Before a
    run it is read from the observations' history, if they have one.
    """

    def __init__(
        self,
        observations: Observations,
        spec: ModelSpec,
        basis: Basis,
        row_weights: Floats | None = None,
        parallel: bool | None = None,
        stated: StatedRows | None = None,
        past: Trajectory | None = None,
    ) -> None:
        self.observations, self.spec, self.basis = observations, spec, basis
        self.field = Field.of(spec)
        self.parallel = current_device().platform != "cpu" if parallel is None else parallel
        self.row_weights = np.ones(len(observations.value)) if row_weights is None else row_weights
        self.candidates = np.append(np.ones(len(spec.parameters), bool), spec.candidates)
        self.data_element, self.data_rows = basis.rows(observations.time, observations.run)
        self.stated = StatedRows.of(observations, spec) if stated is None else stated
        self.past, self.ranges = past, held_ranges(spec, slice(self.field.parameters))
        self._in_lags = held_by(spec, *(delay.lag for delay in spec.structure.delays))
        self.capacity = capacity_for(basis.elements, basis.block * self.field.states)
        self.rows = PlacedRows(self.stated, basis, self.capacity) if len(self.stated) else None

    def changed(
        self, row_weights: Floats, basis: Basis | None = None, spec: ModelSpec | None = None
    ) -> "CollocationProblem":
        """Another `spec` may differ only in its candidates."""
        parts = self.observations, spec or self.spec, basis or self.basis, row_weights
        return CollocationProblem(*parts, self.parallel, self.stated, self.past)

    def about(self, state: Floats, numbers: Sequence[float] | Floats = ()) -> "CollocationProblem":
        """With the past, and any delays that are given, of this estimate."""
        if not self.spec.structure.delays:
            return self
        rows, past = self.observations, self.basis.trajectory(state)
        values = compress(zip(self.spec.parameters, numbers, strict=False), self._in_lags)
        spec = guessing(self.spec, dict(values))
        stated = StatedRows.of(rows, spec, past) if spec.senses_the_past else self.stated
        return CollocationProblem(
            rows, spec, self.basis, self.row_weights, self.parallel, stated, past
        )

    def coefficients(self, numbers: np.ndarray) -> np.ndarray:
        """The library's part of `numbers`, as (states, terms)."""
        return numbers[self.field.parameters :].reshape(self.field.states, len(self.field.terms))

    def sensed(self, curves: Floats) -> Floats:
        """At each row, the spline among `curves` that its channel has."""
        windows = self.basis.windows(curves)[self.data_element, self.observations.channel]
        return np.asarray(np.einsum("nw,nw->n", windows, self.data_rows))

    def residuals(self, estimate: Estimate) -> Floats:
        """Each measurement, or its detection limit, less its estimate."""
        observations, reading = self.observations, self.stated.reading
        residuals = observations.value - self.sensed(observations.matrix @ estimate.state)
        if self.rows:
            residuals[reading[reading >= 0]] = -self.rows.misses(estimate)[reading >= 0]
        return residuals

    def drive(self, time: Floats, run: Indices, nudge: Floats | float = 0.0) -> Floats:
        """(times, inputs + 1), with the delayed variables. `run` is sorted."""
        values = guessed(self.spec) + nudge
        return whole_drive(self.spec, values, self.past, self.observations, time, run)

    def path(self, state: Floats, most: int = _PATH_POINTS) -> SampledPath:
        """At the collocation points, or at `most` of them."""
        variables, highest, weight = self.collocate(state)
        if len(weight) > most:
            kept = np.random.default_rng(0).choice(len(weight), most, replace=False)
            variables, highest, weight = variables[kept], highest[kept], weight[kept]
        return SampledPath(variables, highest, weight / weight.sum())

    def collocate(self, state: Floats) -> tuple[Floats, Floats, Floats]:
        """At the real collocation points: the variables, the highest derivatives, the weights."""
        basis = self.basis
        real = basis.point_weight > 0
        values = basis.collocation @ basis.windows(state).swapaxes(1, 2)[:, None]
        values = values.swapaxes(1, 2)[real]
        lower = values[:, :-1].reshape(len(values), -1)
        variables = np.concatenate([lower, self._drive[real]], axis=1)
        return variables, values[:, -1], basis.point_weight[real]

    def solve(
        self,
        start: Estimate,
        free: Mask,
        weights: Weights,
        solver: SolverSettings,
        deadline: Deadline | None = None,
    ) -> CollocationSolution:
        """Minimise over the state and the `free` numbers; other library terms are set to zero.
        A free term that is no candidate keeps its value.

        A solve that meets a value that is not finite returns such a loss; it does not raise.
        """
        named = np.arange(len(free)) < self.field.parameters
        estimate = Estimate(start.state, np.where(free | named, start.numbers, 0.0))
        estimate.numbers[named] = self.ranges.clipped(estimate.numbers[named])
        carried = self.candidates | free if len(free) <= _NARROW_BORDER else free | named
        losses: list[Floats] = []
        left, damping, most = solver.max_steps, solver.damping, MOST_STEPS
        if deadline is not None and deadline.is_set:
            most = int(np.clip(WORK_PER_SECOND / self.step_work(free), 1, MOST_STEPS))
        changes = _MOST_BOUND_CHANGES
        while True:
            chunk = replace(solver, max_steps=min(left, most), damping=damping)
            solution = self._call(estimate, free, carried, weights, chunk)
            losses.append(solution.losses)
            if self.rows and changes and self.rows.meets_other_bounds(estimate, solution.estimate):
                estimate, changes = solution.estimate, changes - 1
                continue
            estimate, damping, left = solution.estimate, solution.damping, left - most
            ended = solution.converged or left <= 0 or not np.isfinite(solution.loss)
            if ended or (deadline is not None and deadline.passed()):
                break
        return replace(solution, losses=np.concatenate(losses))

    def step_work(self, free: Mask) -> float:
        return step_work(self.basis.elements, self.field.states, int(free.sum()))

    def widen(self, solution: CollocationSolution) -> CollocationSolution:
        """The same solution, with its quadratic model over every term that might join."""
        offered = self.candidates | solution.free
        if offered.sum() > WIDE_LIBRARY:
            offered = self._promising(solution)
        if len(solution.columns) == offered.sum():
            return solution
        still = SolverSettings(max_steps=0)
        wide = self._call(solution.estimate, solution.free, offered, solution.weights, still)
        columns, schur, gradient = wide.columns, wide.schur, wide.gradient
        return replace(
            solution, columns=columns, schur=schur, gradient=gradient, factor=None, narrow=solution
        )

    def _promising(self, solution: CollocationSolution) -> Mask:
        """The free numbers, and the terms that best match what is left of each equation."""
        named, numbers = self.field.parameters, solution.estimate.numbers
        path = self.path(solution.estimate.state, len(self.basis.point_weight.flat))
        features, targets = path.weighted_regression(self.field, numbers[:named])
        equations = targets.T, self.coefficients(solution.free), self.spec.candidates
        offered = [
            greedy_terms(features, *each, _SCREENED, 0.0) for each in zip(*equations, strict=True)
        ]
        return np.append(np.ones(named, bool), offered)

    def sequential_factor(self, solution: CollocationSolution) -> CollocationSolution:
        """The solution with a factor that has a selected inverse."""
        if not self.parallel:
            return solution.narrow or solution
        carried = solution.free | (np.arange(len(solution.free)) < self.field.parameters)
        still = SolverSettings(max_steps=0)
        again = self._call(
            solution.estimate, solution.free, carried, solution.weights, still, False
        )
        return replace(again, converged=solution.converged, losses=solution.losses)

    def arguments(
        self, start: Estimate, free: Mask, carried: Mask, weights: Weights, solver: SolverSettings
    ) -> tuple[Any, ...]:
        """What `minimise` takes after its plan."""
        field, basis = self.field, self.basis
        columns = np.flatnonzero(carried)
        width = len(free)
        if width > _NARROW_BORDER:
            # Few distinct widths, for each is compiled. The whole library has its own.
            rounded = max(_NARROW_BORDER // 2, 1 << (len(columns) - 1).bit_length())
            width = min(rounded, max(int(self.candidates.sum()), len(columns)))

        def border(values: np.ndarray) -> np.ndarray:
            return np.append(values[columns], np.zeros(width - len(columns), values.dtype))

        place = border(np.arange(len(free)) - field.parameters)[field.parameters :]
        equation, term = np.divmod(place, max(len(field.terms), 1))
        # Padding columns belong to no equation.
        equation[len(columns) - field.parameters :] = field.states
        state = np.zeros((len(self.arrays.unit_products), field.states, basis.block))
        blocks = start.state.reshape(field.states, -1, basis.block).swapaxes(0, 1)
        state[: len(blocks)] = blocks
        per_state = weights.dynamics, weights.kernel, weights.kernel_metric, weights.stiffness
        per_column = map(border, (free & self.candidates, weights.numbers, weights.numbers_metric))
        ranges = None
        if np.isfinite(self.ranges[:2]).any() or self.ranges.precision.any() or self.past:
            ranges = np.tile([[-np.inf], [np.inf], [0.0]], width)
            ranges[:, : field.parameters] = self.ranges[:3]
        return (
            self.arrays,
            objective.WeightArrays._make(
                (weights.data, *per_state, np.array(weights.partner_share))
            ),
            objective.Columns._make((equation, term, *per_column, self._involved(free), ranges)),
            objective.Point._make((state, border(start.numbers))),
            np.array([getattr(solver, name) for name in StepControl._fields], dtype=float),
            self.rows and self.rows.arrays(self.rows.weights(start, weights, self.row_weights)),
        )

    def _involved(self, free: Mask) -> Indices | None:
        """The states in each equation, where those are few of many."""
        states = self.field.states
        if states < 2 * _FEW_INVOLVED:
            return None
        by_term, by_known = self.field.dependence
        holds = (self.coefficients(free) @ by_term) | by_known | np.eye(states, dtype=bool)
        if holds.sum(axis=1).max() > _FEW_INVOLVED:
            return None
        return np.sort(np.where(holds, np.arange(states), states))[:, :_FEW_INVOLVED]

    def _call(
        self,
        start: Estimate,
        free: Mask,
        carried: Mask,
        weights: Weights,
        solver: SolverSettings,
        parallel: bool | None = None,
    ) -> CollocationSolution:
        parallel = self.parallel if parallel is None else parallel
        plan = StaticOptions(self.field, parallel, self.stated.formulas)
        progress, model = minimise(plan, *self.arguments(start, free, carried, weights, solver))
        columns, elements = np.flatnonzero(carried), self.basis.elements
        used = slice(len(columns))
        numbers = np.zeros(len(free))
        numbers[columns] = np.asarray(progress.point.border)[used]
        state = np.asarray(progress.point.state)[: elements + 1].swapaxes(0, 1)
        misfit, defect = np.asarray(model.parts.data), np.asarray(model.parts.dynamics)
        if self.rows:
            by_channel, by_state = self.rows.squares(model.rows)
            misfit = misfit + by_channel / weights.data
            defect = defect + by_state / weights.dynamics
        # What a bound holds back is no gain that a quadratic model could promise.
        gradient, named = np.array(model.gradient)[used], slice(self.field.parameters)
        gradient[named] *= self.ranges.sides(numbers[named]) * gradient[named] > -1e-300
        gradient[named] *= self.ranges.lower < self.ranges.upper
        return CollocationSolution(
            estimate=Estimate(state.reshape(self.field.states, -1), numbers),
            free=free,
            weights=weights,
            loss=float(np.asarray(model.loss)),
            misfit=misfit,
            defect=defect,
            held=free & ~self.candidates,
            columns=columns,
            schur=np.asarray(model.schur)[used, used],
            gradient=gradient,
            state_fall=float(np.asarray(model.state_fall)),
            half_log_det=float(np.asarray(model.half_log_det)),
            converged=bool(np.asarray(progress.converged)),
            damping=float(np.asarray(progress.damping)),
            losses=np.asarray(progress.losses)[: int(np.asarray(progress.steps))],
            factor=model.factor,
            rows=model.rows,
        )

    def _drive_at_points(self, nudge: Floats | float = 0.0) -> Floats:
        basis = self.basis
        real = basis.point_weight > 0
        drive = np.zeros((*real.shape, self.field.inputs + 1))
        drive[real] = self.drive(basis.point_time[real], basis.point_run[real], nudge)
        return drive

    @cached_property
    def _drive(self) -> Floats:
        return self._drive_at_points()

    def packed(self, row_weights: Floats) -> Floats:
        """(elements, channels, rows, window + 1): the weighted rows, compressed without loss."""
        observations, basis = self.observations, self.basis
        rows = np.column_stack([self.data_rows, observations.value])
        rows *= np.sqrt(row_weights)[:, None]
        channels = len(observations.channels)
        group = self.data_element * channels + observations.channel
        rows = compressed(rows, group, basis.elements * channels)
        return rows.reshape(basis.elements, channels, *rows.shape[1:])

    @cached_property
    def data(self) -> Floats:
        """The readings that are not among the stated rows, `packed`."""
        weights = self.row_weights.copy()
        weights[self.stated.reading[self.stated.reading >= 0]] = 0.0
        return self.packed(weights)

    @cached_property
    def data_grams(self) -> Floats:
        """(elements, channels, window, window): the normal equations of `data`."""
        design = self.data[..., :-1]
        return np.asarray(design.mT @ design)

    @cached_property
    def kernel_gram(self) -> Floats:
        return np.asarray(self.basis.kernel_root.mT @ self.basis.kernel_root)

    @cached_property
    def arrays(self) -> objective.Arrays:
        basis = self.basis
        root = basis.kernel_root
        kernel_unit = np.einsum("erw,ew->er", root, basis.windows(basis.unit))
        grams = np.concatenate([self.data_grams, self.kernel_gram[:, None]], axis=1)
        paired = 0 * basis.point_weight if basis.paired is None else basis.paired
        elements: list[Any] = [basis.collocation, np.sqrt(basis.point_weight), paired, self._drive]
        elements += [root, kernel_unit, self.data, grams]
        if self._in_lags.any():
            values = guessed(self.spec)
            by_lag = np.zeros((*self._drive.shape, len(values)))
            for j in np.flatnonzero(self._in_lags):
                nudge = 1e-7 * (values[j] or 1.0) * np.eye(len(values))[j]
                by_lag[..., j] = (self._drive_at_points(nudge) - self._drive) / nudge[j]
            elements[3] = self._drive - by_lag @ values
            elements.append(by_lag)
        pad: Any = partial(padded, length=self.capacity)
        products = basis.overlap_add(np.einsum("erw,er->ew", root, kernel_unit))
        arrays = (
            objective.Elements(*map(pad, elements)),
            np.array(basis.elements),
            self.observations.matrix,
            padded(products.reshape(-1, basis.block), self.capacity + 1),
            np.square(kernel_unit).sum(),
        )
        with own_settings():
            return objective.Arrays._make(jax.device_put(arrays))
