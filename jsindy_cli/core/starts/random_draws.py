"""Shooting from many drawn starts, of which successive halving keeps the best."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import sympy

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.core.checks.twins import surprise
from jsindy_cli.core.integrate.simulator import Simulator
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.noise.serial import chance_correlation, serial_correlation
from jsindy_cli.core.shooting.least_squares import Minima, minimise
from jsindy_cli.core.shooting.problem import ShootingProblem, Unknowns
from jsindy_cli.core.shooting.windows import Windows
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.equations.model import ModelSpec, parameter

DRAW_TOLERANCE = 1e-4  # of the integrator: enough to tell minima apart
_LEAST_SHARE = 100 * DRAW_TOLERANCE**2  # of the variance, that its error may leave
# A round solves from up to this many starts, chosen from six times as many: a run costs far less
# than a solve. A start takes about so many runs, and a round and all rounds get so much work.
FEWEST_DRAWS, _MOST_DRAWS, _SCREENED = 3, 32, 6
_RUNS, _ROUND_WORK, _MOST_WORK = 25, 0.25, 5.0
# Beyond so many numbers the best minimum gets rarer, and the work grows with their square, up to so
# many times.
_FEW_NUMBERS, _MOST_GROWTH = 6, 16.0
# The search ends once this many starts have come within so many nats of the best, if that leaves
# under this share of the variance.
_AGREEING, _SAME_NATS, _NEAR_SHARE = 5, 0.3, 0.1
# Up to this many minima are returned: within so many nats of the best, and this share apart.
_KEPT, _NEAR_NATS, _SAME_SHARE = 4, 5.0, 0.2
# While the best fit leaves more than noise, another way to start is likelier to work after this.
_FIRST_WORK = 0.5
# With this many rows for each number, residuals that look like noise leave no better minimum.
_AMPLE_ROWS = 20
# Successive halving: the steps that each stage takes, and the share of the starts that enter it.
_STAGES = (6, 1.0), (8, 0.6), (12, 0.3), (30, 0.15)

Draw = Callable[[int, np.random.Generator, int], Unknowns]


class Minimum(NamedTuple):
    score: float
    point: Unknowns
    residuals: Floats  # weighted

    @property
    def is_near(self) -> bool:
        """Many starts end where the model does nothing, or little."""
        return bool(np.square(self.residuals).mean() < _NEAR_SHARE)


class Drawn(NamedTuple):
    """With each minimum comes whether rows were weighted by their readings, where those span
    decades. They are `agreed` on if enough starts have reached the best."""

    minima: list[tuple[Unknowns, bool]]
    agreed: bool
    losses: list[float]  # of every start, in nats


def affordable_starts(simulator: Simulator, numbers: int) -> float:
    """In one round."""
    run = simulator.run_work(numbers + simulator.size) - simulator.run_work(0)
    return _ROUND_WORK / (_RUNS * run)


def best_of_draws(
    shooting: ShootingProblem,
    columns: Indices,
    draw: Draw,
    persists: bool,
    seed: list[int],
    starts: int | None = None,
) -> Drawn:
    """Rounds of draws, until the best fit is beyond doubt or the work is spent. Unless it
    `persists`, the search gives up early on fits that leave more than noise. A number of `starts`
    takes the place of all that."""
    simulator, random = shooting.simulator, np.random.default_rng(seed)
    rows, spec = simulator.observations, simulator.spec
    work = _MOST_WORK * np.clip(
        (len(columns) / _FEW_NUMBERS) ** 2, 1.0, _MOST_GROWTH if persists else 1.0
    )
    search = _Halving(shooting, columns, shooting.deadline.allowing(np.inf if starts else work))
    gives_up = shooting.deadline.allowing(_FIRST_WORK)
    count = int(np.clip(affordable_starts(simulator, len(columns)), FEWEST_DRAWS, _MOST_DRAWS))
    opening = search.on_first(count / _MOST_DRAWS)
    most = count if opening is search else _MOST_DRAWS
    # More parameters have more local minima, which several starts may agree on.
    fewest = _MOST_DRAWS * (len(columns) - len(spec.guess) - 2)

    even, relative = Noise.even(rows), Noise.relative(rows)
    options = [even.weights, *([relative.weights] if relative.grows.any() else [])]
    pools: list[list[Minimum]] = [[] for _ in options]
    for done in itertools.count():
        for weights, pool in zip(options, pools, strict=True):
            points = opening.started(draw(_SCREENED * most, random, done), weights, count)
            pool += search.halved(points, weights)
            pool.sort(key=lambda each: each.score)
        tried, same = len(pools[0]), max(_SAME_NATS, 0.002 * len(rows.value))
        agreeing = min(sum(each.score < pool[0].score + same for each in pool) for pool in pools)
        is_noise = any(_is_white(rows, pool[0].residuals) for pool in pools)
        is_tried = agreeing > tried / 2 or (done + 1) * most >= fewest
        is_near = pools[0][0].is_near
        agreed = (is_noise or is_near) and agreeing >= _AGREEING and is_tried
        is_given_up = not (persists or (is_noise and is_near)) and gives_up()
        is_done = agreed or is_given_up or search.is_final(pools[0][0])
        if (tried >= starts if starts else is_done) or search.is_spent():
            break
    named = columns[columns < len(spec.parameters)]
    if len(points := _exchanged(pools[0][0].point, named, count)) and not search.is_spent():
        pools[0] = sorted(pools[0] + search.halved(points, even.weights), key=lambda m: m.score)
    minima = [
        (point, bool(k))
        for k, pool in enumerate(pools)
        for point in _distinct(pool, columns, 1 if k else _KEPT)
    ]
    return Drawn(minima, agreed, [each.score for each in pools[0]])


def _is_white(rows: Observations, residuals: Floats) -> bool:
    """Or as small as the integrator's error."""
    chance = chance_correlation(1.0 * np.bincount(rows.channel))
    serial = serial_correlation(rows, residuals) < chance
    return bool(serial.all() or np.square(residuals).mean() < _LEAST_SHARE)


class _Halving(NamedTuple):
    shooting: ShootingProblem
    columns: Indices
    is_spent: Callable[[], bool]
    rows: Mask | slice = slice(None)  # those of the whole record that its problem has

    def on_first(self, share: float) -> "_Halving":
        """Over that share of each run's samples, where runs are too costly for all the draws."""
        rows, simulator = self.shooting.simulator.observations, self.shooting.simulator
        if len(self.shooting.windows) > len(rows.runs):
            return self
        kept = rows.sample_in_run <= np.maximum(
            share * np.bincount(rows.run, rows.first_rows)[rows.run], 1
        )
        if kept.all() or (some := rows.of_rows(kept)) is None:
            return self
        part = Simulator(some, simulator.spec), Windows.of(some)
        return self._replace(
            shooting=replace(self.shooting, simulator=part[0], windows=part[1]), rows=kept
        )

    def started(self, points: Unknowns, whole: Floats, count: int) -> Unknowns:
        """So many promising starts, by a few steps over the rows of its own problem. `whole` has
        the weights of all."""
        shooting, rows = self.shooting, self.shooting.simulator.observations
        points, weights = shooting.bounded(points), whole[self.rows]
        losses = np.square(shooting.system(shooting.predict(points))[..., -1]) @ weights
        # The draws that fit best as they stand are often those that hardly move, so others go on.
        most = len(points) // _SCREENED
        chosen = [*range(most // 3 + 1), *np.argsort(losses, kind="stable")]
        points = points[np.array(list(dict.fromkeys(chosen))[:most])]
        # A sensor's own constants are fitted first, or the dynamics would bend to make up for them.
        if len(own := np.intersect1d(self.columns, _sensor_constants(shooting.simulator.spec))):
            points = minimise(shooting, points, own, weights, 4, 1e-2, self.is_spent).points
        # A wrong frequency has fewer minima over the start of a run, so some draws begin with that.
        first, last = rows.spans[rows.run].T
        early = (rows.time - first) / (last - first) <= np.resize(
            [1, 0.4, 1, 0.2], (len(points), 1)
        )
        minima = self._solved(points, weights * (early + 1e-6), 6, 1e-3, 0.1)
        if count == len(points):
            return minima.points
        minima = self._solved(minima.points, weights, 10, 1e-3, 0.01)
        # The first draw may be the user's guess, which goes on whatever this part says of it.
        best = np.argsort(minima.loss, kind="stable")[:count]
        kept = minima.points[np.append(best, 0)]
        kept.numbers[-1], kept.starts[-1] = points.numbers[0], points.starts[0]
        return kept

    def halved(self, points: Unknowns, weights: Floats) -> list[Minimum]:
        """Each start as far as it went."""
        found: dict[int, Minimum] = {}
        going = np.arange(count := len(points))
        for stage, (steps, share) in enumerate(_STAGES):
            most = max(int(share * count), 2)
            going, points = going[:most], points[:most]
            minima = self._solved(
                points, weights, steps, 1e-4 if stage else 1e-3, 0.01, by_likelihood=True
            )
            residuals = self.shooting.system(minima.predicted[..., :1])[..., 0] * np.sqrt(weights)
            scores = len(weights) / 2 * np.log(minima.loss / len(weights) + _LEAST_SHARE)
            scores = minima.loss / 2 if minima.sizes.size else scores
            scores += surprise(self.shooting, minima.points)
            for k, start in enumerate(going.tolist()):
                found[start] = Minimum(scores[k], minima.points[k : k + 1], residuals[k])
            order = np.argsort(minima.loss, kind="stable")
            going, points = going[order], minima.points[order]
            if minima.converged[order[0]] and self.is_final(found[going[0]]):
                break
            if stage and minima.converged.all():
                break
        return list(found.values())

    def is_final(self, found: Minimum) -> bool:
        """Whether no other minimum could do better."""
        rows = self.shooting.simulator.observations
        is_ample = len(rows.value) > _AMPLE_ROWS * len(self.columns)
        return is_ample and found.is_near and _is_white(rows, found.residuals)

    def _solved(
        self,
        points: Unknowns,
        weights: Floats,
        steps: int,
        precision: float,
        damping: float,
        by_likelihood: bool = False,
    ) -> Minima:
        shooting, columns, is_spent, _ = self
        return minimise(
            shooting, points, columns, weights, steps, precision, is_spent, damping, by_likelihood
        )


def _sensor_constants(spec: ModelSpec) -> Indices:
    """The parameters that sensors alone hold."""
    held = (
        sympy.Tuple(*dict(spec.structure.sensors).values()).free_symbols - spec.symbols_in_solutions
    )
    return np.flatnonzero([parameter(j) in held for j in range(len(spec.parameters))])


def _distinct(ranked: list[Minimum], columns: Indices, most: int) -> list[Unknowns]:
    """The best minimum, and others that come near it with other numbers."""
    kept: list[Unknowns] = []
    for score, point, _ in ranked:
        if len(kept) == most or (kept and not score < ranked[0].score + _NEAR_NATS):
            break
        numbers = point.numbers[0, columns]
        if not any(np.allclose(numbers, each.numbers[0, columns], _SAME_SHARE, 0) for each in kept):
            kept.append(point)
    return kept


def _exchanged(best: Unknowns, columns: Indices, most: int) -> Unknowns:
    """Copies with two parameters exchanged. Rates in a chain often fit as well in either order."""
    signs = np.sign(best.numbers[0])
    pairs = [(i, j) for i, j in combinations(columns, 2) if signs[i] * signs[j] > 0]
    pairs = sorted(pairs, key=lambda pair: pair[1] - pair[0])[:most]
    points = best[np.zeros(len(pairs), int)]
    for numbers, (i, j) in zip(points.numbers, pairs, strict=True):
        numbers[[i, j]] = numbers[[j, i]]
    return points
