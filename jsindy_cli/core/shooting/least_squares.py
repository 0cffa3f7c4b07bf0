"""Levenberg-Marquardt on the free run's residuals, from a batch of starts at once.

The unknowns are some of the model's numbers and the state at the start of each window. Each such
state is eliminated on its own, and then each run's own parameters, so the cost is linear in both.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.core.linalg.symmetric import solved
from jsindy_cli.core.shooting.problem import ShootingProblem, Unknowns

_OF_THE_GAP = 0.03  # at this pace, a refit's steps would run out before it caught up


class Reduced(NamedTuple):
    """Normal equations with the starts eliminated. The residual's column is last.

    A start is a window's first state, followed by the parameters of its run.
    """

    schur: Floats  # (batch, numbers + 1, numbers + 1)
    gain: Floats  # (batch, windows, size, numbers + 1): each start's response to each column
    state_block: Floats  # (batch, windows, moving, moving), with the ridge
    run_block: Floats  # (batch, runs, own, own), with the states eliminated
    following: Floats  # (batch, windows, size, own): each start's response to its run's parameters

    def start_covariance(self, run: Indices) -> Floats:
        """(..., windows, size, size), with the numbers held. `run` is that of each window."""
        covariance = self.following @ np.linalg.inv(self.run_block)[..., run, :, :]
        covariance, moving = covariance @ self.following.mT, self.state_block.shape[-1]
        covariance[..., :moving, :moving] += np.linalg.inv(self.state_block)
        return covariance

    @property
    def log_det(self) -> float:
        blocks = self.state_block, self.run_block
        return float(sum(np.linalg.slogdet(block)[1].sum() for block in blocks))


def _eliminated(rows: Floats, ridge: Floats) -> tuple[Floats, Floats, Floats]:
    """Of the unknowns whose `rows` these are: their block, their gain, and what they take away."""
    size = rows.shape[-2]
    block, across = rows[..., :size], rows[..., size:]
    block = block + (ridge + 1e-13 * block) * np.eye(size)
    gain = solved(block, across)
    return block, gain, across.mT @ gain


class Normal:
    """The normal equations of weighted `rows`, whose first columns belong to the starts. There may
    be several layers, each with a row for every reading."""

    def __init__(self, shooting: ShootingProblem, rows: Floats) -> None:
        self.windows, self.moving = shooting.windows, shooting.simulator.model.moving
        self.size = size = shooting.simulator.size
        self.ranges = shooting.simulator.constraints
        self.local = np.empty((len(rows), len(self.windows), size, rows.shape[-1]))
        layers = range(0, rows.shape[1], len(self.windows.of_row))
        for members, places in self.windows.groups:
            block = rows.take(np.hstack([places + first for first in layers]), axis=1)
            self.local[:, members] = block[..., :size].mT @ block
        self.shared = rows[..., size:].mT @ rows[..., size:]

    @classmethod
    def at(
        cls, shooting: ShootingProblem, rows: Floats, points: Unknowns, columns: Indices
    ) -> "Normal":
        """With the priors' rows too."""
        normal = cls(shooting, rows)
        if (ranges := shooting.simulator.constraints) is not None:
            units = points.start_units * shooting.windows.open_a_run[:, None]
            scaled = units[..., None] * shooting.start_precision
            normal.local[..., : normal.size] += scaled * units[..., None, :]
            normal.local[..., -1] += (scaled @ (ranges.starts.mean - points.starts)[..., None])[
                ..., 0
            ]
            own, (precision, pull) = (
                np.arange(len(columns)),
                shooting.number_priors(points, columns),
            )
            normal.shared[:, own, own] += precision
            normal.shared[:, own, -1] += pull
            normal.shared[:, -1, :-1] = normal.shared[:, :-1, -1]
            normal.shared[:, -1, -1] += shooting.penalty(points)
        return normal

    def within_bounds(self, points: Unknowns, columns: Indices) -> "Normal":
        """Take out the unknowns that press against a bound."""
        if self.ranges is None:
            return self
        by_start = self.ranges.starts.sides(points.starts)
        by_number = self.ranges.numbers.sides(points.numbers)[:, columns]
        starts = by_start * self.windows.by_run(self.local[..., -1], 1)[:, self.windows.run] <= 0
        numbers = by_number * self.shared[:, :-1, -1] <= 0
        numbers = np.pad(numbers, ((0, 0), (0, 1)), constant_values=True)
        self.shared *= numbers[:, :, None] & numbers[:, None]
        self.local *= starts[..., None]
        self.local[..., : self.size] *= starts[..., None, :]
        self.local[..., self.size :] *= numbers[:, None, None]
        return self

    def reduced(self, ridge: Floats | float) -> Reduced:
        ridge, moving, own = np.reshape(ridge, (-1, 1, 1, 1)), self.moving, self.size - self.moving
        state_block, gain, taken = _eliminated(self.local[..., :moving, :], ridge)
        left = self.windows.by_run(self.local[..., moving:, moving:] - taken[..., :own, :], 1)
        run_block, run_gain, run_taken = _eliminated(left, ridge)
        schur = self.shared - taken[..., own:, own:].sum(axis=1) - run_taken.sum(axis=1)
        whole = np.zeros((*self.local.shape[:-1], gain.shape[-1]))
        whole[..., :moving, :], whole[..., moving:, :own] = gain, -np.eye(own)
        following = -whole[..., :own]
        gain = whole[..., own:] + following @ run_gain[:, self.windows.run]
        return Reduced(schur, gain, state_block, run_block, following)

    def step(self, damping: Floats) -> tuple[Floats, Floats, Floats]:
        """For the numbers and for the starts, and the fall in the loss that it promises."""
        schur, gain, *_ = self.reduced(damping)
        ridge = damping[:, None, None] + 1e-13 * self.shared[:, :-1, :-1]
        matrix = schur[:, :-1, :-1] + ridge * np.eye(schur.shape[-1] - 1)
        numbers = solved(matrix, schur[:, :-1, -1:])
        starts = gain[..., -1] - (gain[..., :-1] @ numbers[:, None])[..., 0]
        fall = self.shared[:, -1, -1] - schur[:, -1, -1] + (schur[:, -1:, :-1] @ numbers)[:, 0, 0]
        fall += damping * (np.square(numbers).sum(axis=(1, 2)) + np.square(starts).sum(axis=(1, 2)))
        return numbers[..., 0], starts, fall


class Minima(NamedTuple):
    points: Unknowns
    predicted: Floats  # as `ShootingProblem.predict` gives it
    loss: Floats  # (batch,): the weighted sum of squares, or twice minus a stated log likelihood
    converged: Mask
    history: Floats  # (steps, batch): the loss before each step
    sizes: Floats  # the further rows of `ShootingProblem.evaluate`


def minimise(
    shooting: ShootingProblem,
    points: Unknowns,
    columns: Indices,
    weights: Floats,
    steps: int,
    precision: float,
    is_spent: Callable[[], bool] = bool,
    damping: float = 1e-3,
    by_likelihood: bool = False,
    rival: float = np.inf,
) -> Minima:
    """Until a step promises less than `precision`. That and `damping` are shares of the sum of
    squares. `by_likelihood`, stated noise has its own in place of the `weights`.
    It also ends where a step would close little of the gap to a `rival` sum of squares."""
    count = weights.shape[-1]
    weights = np.broadcast_to(weights, (len(points), count))
    points = shooting.bounded(points[np.arange(len(points))])

    def evaluated(points: Unknowns, weights: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        found = shooting.evaluate(points, columns)
        if by_likelihood:
            shooting.with_best_levels(points, found, columns)
        rows, loss = shooting.weighted(found, weights, by_likelihood)
        penalty = shooting.penalty(points) + 1e-300
        # A likelihood has no natural zero, and a good fit has about one square for each row.
        return (
            found,
            rows,
            loss + penalty,
            loss + np.abs(penalty) if rows.shape[1] == count else 0 * loss + count,
        )

    predicted, rows, loss, size = evaluated(points, weights)
    dampings, rejected = damping * size, np.zeros(len(points), bool)
    converged = np.zeros(len(points), bool)
    history = []
    for left in range(steps, -1, -1):
        history.append(loss.copy())
        active = np.flatnonzero(~converged)
        here = points[active]
        normal = Normal.at(shooting, rows[active], here, columns).within_bounds(here, columns)
        *step, fall = normal.step(dampings[active])
        # A small step proves nothing while damping that no failure has called for holds it back.
        least = np.fmax(precision * size[active], _OF_THE_GAP * (loss[active] - rival))
        held_back = (fall < least) & ~rejected[active]
        if held_back.any():
            dampings[active[held_back]] = np.minimum(dampings, 1e-6 * size)[active[held_back]]
            *step, fall = normal.step(dampings[active])
        going = fall >= least
        converged[active[~going]] = True
        if not going.any() or not left or is_spent():
            break
        trial, active = shooting.bounded(here.moved(columns, *step)[going]), active[going]
        found = evaluated(trial, weights[active])
        ratio = (loss[active] - found[2]) / fall[going]
        better, kept = ratio > 0, active[ratio > 0]
        points.numbers[kept], points.starts[kept] = trial.numbers[better], trial.starts[better]
        predicted[kept], rows[kept], loss[kept], size[kept] = (x[better] for x in found)
        dampings[active] *= np.select([ratio > 0.6, ratio > 0.25, better], [0.15, 0.7, 2.0], 5.0)
        # A first failure may need far more damping: enough to halve the step.
        length = np.square(step[0]).sum(axis=1) + np.square(step[1]).sum(axis=(1, 2))
        enough = np.where(better, 0.0, 0.3 * fall[going] / length[going])
        dampings[active] = np.maximum(dampings[active], enough + 1e-12 * size[active])
        rejected[active] = ratio < 0.25
    predicted, sizes = np.split(predicted, [count], axis=1)
    return Minima(points, predicted, loss, converged, np.array(history), sizes)
