"""The Gaussian posterior about a solution, and the `Fit` that reports it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.common.errors import NumericalError
from jsindy_cli.compiled.devices import current_device
from jsindy_cli.core.collocation.optimiser import invert
from jsindy_cli.core.collocation.problem import CollocationProblem
from jsindy_cli.core.collocation.solution import CollocationSolution
from jsindy_cli.core.linalg.symmetric import inverse
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.types.fit import Fit, Uncertainty
from jsindy_cli.core.types.trajectory import Trajectory
from jsindy_cli.equations.model import Model

UNSOLVED = (
    "The equations could not be solved on these data. Try a smaller library, or look for values "
    "that are far out of line with the rest."
)


class Posterior:
    """Takes the weights as inverse variances, up to the factor `scale` on every variance.

    `held` marks free numbers that a convention fixes, and that so have no variance.
    """

    def __init__(
        self,
        problem: CollocationProblem,
        solution: CollocationSolution,
        scale: float = 1.0,
        held: Mask | None = None,
    ) -> None:
        self.problem, self.scale = problem, scale
        self.solution = solution = problem.sequential_factor(solution)
        if not (np.isfinite(solution.loss) and np.isfinite(solution.half_log_det)):
            raise NumericalError(UNSOLVED)
        varying = solution.free & ~(solution.held if held is None else held)
        self.varying = np.flatnonzero(varying)
        place = np.searchsorted(solution.columns, self.varying)
        self.covariance = inverse(solution.schur[np.ix_(place, place)])
        blocks, states = problem.basis.elements + 1, problem.field.states
        own, above, gain = (np.asarray(x)[:blocks] for x in invert(None, solution.factor))
        shape = blocks, states, problem.basis.block
        # How the state's coefficients move with the varying numbers.
        self._gain = -gain[..., place].reshape(*shape, len(place))
        self._own, self._above = own.reshape(*shape, *shape[1:]), above.reshape(*shape, *shape[1:])

    def _window_covariance(self, vectors: Floats) -> Floats:
        """(elements, vectors, window, window), of each combination of the states."""

        def combine(blocks: Floats) -> Floats:
            left = vectors @ blocks.reshape(*blocks.shape[:2], -1)
            left = left.reshape(len(blocks), len(vectors), *blocks.shape[2:])
            return np.asarray((vectors[:, None, None] @ left)[..., 0, :])

        own, above = combine(self._own), combine(self._above[:-1])
        gain = vectors @ self._gain.reshape(*self._gain.shape[:2], -1)
        gain = gain.reshape(*own.shape[:3], -1)
        gain = np.concatenate([gain[:-1], gain[1:]], axis=2)
        given = np.block([[own[:-1], above], [above.mT, own[1:]]])
        return np.asarray(given + gain @ self.covariance @ gain.mT)

    @cached_property
    def _state_covariance(self) -> Floats:
        return self._window_covariance(np.eye(self.problem.field.states))

    @cached_property
    def leverage(self) -> Floats:
        """(channels,): the degrees of freedom that the estimate takes from each channel."""
        matrix = self.problem.observations.matrix
        direct = np.array_equal(matrix, np.eye(matrix.shape[1]))
        covariance = self._state_covariance if direct else self._window_covariance(matrix)
        traces = np.einsum("ecvw,ecvw->c", covariance, self.problem.data_grams)
        leverage, rows = self.solution.weights.data * traces, self.problem.rows
        if rows and (rows.stated.reading >= 0).any():
            leverage += rows.by_channel(self._row_leverage(rows.element[rows.order]))
        return np.asarray(leverage)

    def _row_leverage(self, element: Indices) -> Floats:
        """Of each stated row, given their rising elements."""
        by_window, by_border = (np.asarray(part)[: len(element)] for part in self.solution.rows)
        named, size = self.problem.field.parameters, by_window.shape[1] // 2
        by_number = by_border[:, :named] @ (np.arange(named)[:, None] == self.varying)
        own, above, gain = (
            x.reshape(len(x), size, -1) for x in (self._own, self._above, self._gain)
        )
        given = np.zeros(len(element))
        edges = np.flatnonzero(np.diff(element, prepend=-1, append=-1))
        for rows in map(slice, edges[:-1], edges[1:]):
            e, (first, second) = element[rows.start], np.hsplit(by_window[rows], 2)
            given[rows] = ((first @ own[e]) * first).sum(axis=1)
            given[rows] += ((2 * first @ above[e] + second @ own[e + 1]) * second).sum(axis=1)
            by_number[rows] += first @ gain[e] + second @ gain[e + 1]
        return np.asarray(given + ((by_number @ self.covariance) * by_number).sum(axis=1))

    def noise(self, assumed: Noise) -> Noise:
        """Of the shape that was `assumed`, at the level that the residuals show."""
        noise = assumed.estimated(self.solution.misfit, self.leverage)
        if not noise.observations.sides.any():
            return noise
        return noise.with_tails(self.problem.residuals(self.solution.estimate), self.leverage)

    def trajectory(self) -> Trajectory:
        basis = self.problem.basis
        count = basis.polynomials.shape[-1]
        # Pieces are grouped by element, so that no piece needs its own copy of a covariance.
        rank = np.arange(len(basis.element)) - np.searchsorted(basis.element, basis.element)
        grouped = np.zeros((basis.elements, 1, rank.max() + 1, count, 2 * basis.block))
        grouped[basis.element, 0, rank] = basis.polynomials.mT
        half = grouped.reshape(basis.elements, 1, -1, 2 * basis.block) @ self._state_covariance
        products = half.reshape(*half.shape[:2], *grouped.shape[2:]) @ grouped.mT
        power = np.add.outer(np.arange(count), np.arange(count)).ravel()
        variance = products.reshape(-1, count**2) @ np.eye(2 * count - 1)[power]
        variance = variance.reshape(*products.shape[:3], -1)[basis.element, :, rank]
        pieces = basis.pieces
        mean = basis.piecewise(self.solution.estimate.state)
        return Trajectory(pieces.run, pieces.start, pieces.width, mean.mT, self.scale * variance.mT)

    def uncertainty(self) -> Uncertainty:
        problem, field = self.problem, self.problem.field
        ends = problem.observations.spans[:, 1]
        runs = np.arange(len(ends))
        found = [problem.basis.rows(ends, runs, k) for k in range(field.order)]
        element, rows = found[0][0], np.stack([rows for _, rows in found], axis=1)
        first, second = np.split(rows, 2, axis=2)

        def between(left: Floats, blocks: Floats, right: Floats) -> Floats:
            half = np.einsum("rka,riajb->rkijb", left, blocks)
            return np.asarray(np.einsum("rkijb,rlb->rkilj", half, right))

        size = field.order * field.states
        across = between(first, self._above[element], second).reshape(-1, size, size)
        own = between(first, self._own[element], first)
        own += between(second, self._own[element + 1], second)
        gain = np.einsum("rka,rian->rkin", first, self._gain[element])
        gain += np.einsum("rka,rian->rkin", second, self._gain[element + 1])
        gain = gain.reshape(len(runs), size, -1)
        cross = gain @ self.covariance
        end = own.reshape(across.shape) + across + across.mT + cross @ gain.mT

        named = field.parameters
        coefficients = named + np.flatnonzero(self.solution.estimate.numbers[named:])
        pick = (np.append(coefficients, np.arange(named))[:, None] == self.varying).astype(float)
        parts = pick @ self.covariance @ pick.T, end, cross @ pick.T
        return Uncertainty(*(self.scale * part for part in parts))


def build_fit(posterior: Posterior, noise_sd: Floats, losses: Sequence[Floats]) -> Fit:
    """A fit with no warnings, runner-ups or inclusion probabilities. `losses` has one per solve."""
    problem, solution = posterior.problem, posterior.solution
    model = Model.of(problem.spec, solution.estimate.numbers)
    none: Indices = np.zeros(0, dtype=int)
    return Fit(
        model=model,
        trajectory=posterior.trajectory(),
        status="converged" if solution.converged else "not_converged",
        uncertainty=posterior.uncertainty(),
        inclusion=np.full(model.coefficients.shape, np.nan),
        alternatives=(),
        noise_sd=noise_sd,
        residuals=problem.observations.misses(
            problem.observations.value - problem.residuals(solution.estimate)
        ),
        discounted=none,
        warnings=(),
        losses=np.concatenate([np.zeros(0), *losses]),
        loss_stage=np.repeat(np.arange(len(losses)), [len(part) for part in losses]),
        details={
            "device": current_device().platform,
            "intervals": len(problem.basis.element),
            "steps": sum(map(len, losses)),
        },
    )
