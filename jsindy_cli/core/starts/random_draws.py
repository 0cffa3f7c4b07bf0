"""Shooting from many drawn starts, of which successive halving keeps the best."""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.noise.serial import chance_correlation, serial_correlation
from jsindy_cli.core.shooting.least_squares import Minima, minimise
from jsindy_cli.core.shooting.problem import ShootingProblem, Unknowns
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.signs import sign_cost

DRAW_TOLERANCE = 1e-4  # of the integrator: enough to tell minima apart
_LEAST_SHARE = 100 * DRAW_TOLERANCE**2  # of the variance, that its error may leave
# A round solves from up to this many starts, chosen from six times as many: a run costs far less
# than a solve. A start takes about so many runs, and a round and all rounds get so much work.
_MOST_DRAWS, _SCREENED, _RUNS, _ROUND_WORK, _MOST_WORK = 32, 6, 25, 0.25, 5.0
# The search ends once this many starts have come within so many nats of the best, or half of all.
_AGREEING, _SAME_NATS = 5, 0.3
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


class Drawn(NamedTuple):
    """With each minimum comes whether rows were weighted by their readings, where those span
    decades. They are `agreed` on if enough starts have reached the best."""

    minima: list[tuple[Unknowns, bool]]
    agreed: bool


def best_of_draws(
    shooting: ShootingProblem, columns: Indices, draw: Draw, persists: bool, rounds: int = 100
) -> Drawn:
    """Rounds of draws, until the best fit is beyond doubt or the work is spent. Unless it
    `persists`, the search gives up early on fits that leave more than noise."""
    simulator, random = shooting.simulator, np.random.default_rng(int(persists))
    rows, library = simulator.observations, simulator.library
    search = _Halving(shooting, columns, shooting.deadline.allowing(_MOST_WORK))
    gives_up = shooting.deadline.allowing(_FIRST_WORK)
    run = simulator.run_work(len(columns) + simulator.size) - simulator.run_work(0)
    count = int(np.clip(_ROUND_WORK / (_RUNS * run), 3, _MOST_DRAWS))
    # More parameters have more local minima, which several starts may agree on.
    fewest = count * (len(columns) - len(library.guess) - 2)

    even, relative = Noise.even(rows), Noise.relative(rows)
    options = [even.weights, *([relative.weights] if relative.grows.any() else [])]
    pools: list[list[Minimum]] = [[] for _ in options]
    for done in range(rounds):
        for weights, pool in zip(options, pools, strict=True):
            pool += search.round(draw(_SCREENED * count, random, done), weights)
            pool.sort(key=lambda each: each.score)
        tried, same = len(pools[0]), max(_SAME_NATS, 0.002 * len(rows.value))
        agreeing = min(sum(each.score < pool[0].score + same for each in pool) for pool in pools)
        agreed = agreeing > tried / 2 or (agreeing >= _AGREEING and tried >= fewest)
        is_noise = any(_is_white(rows, pool[0].residuals) for pool in pools)
        is_ample = len(rows.value) > _AMPLE_ROWS * len(columns)
        is_done = agreed or is_ample if is_noise else not persists and (agreed or gives_up())
        if is_done or search.is_spent():
            break
    named = columns[columns < len(library.parameters)]
    if len(points := _exchanged(pools[0][0].point, named, count)) and not search.is_spent():
        pools[0] = sorted(pools[0] + search.halved(points, even.weights), key=lambda m: m.score)
    minima = [
        (point, bool(k))
        for k, pool in enumerate(pools)
        for point in _distinct(pool, columns, 1 if k else _KEPT)
    ]
    return Drawn(minima, agreed)


def _is_white(rows: Observations, residuals: Floats) -> bool:
    """Or as small as the integrator's error."""
    serial = serial_correlation(rows, residuals) < chance_correlation(
        1.0 * np.bincount(rows.channel)
    )
    return bool(serial.all() or np.square(residuals).mean() < _LEAST_SHARE)


class _Halving(NamedTuple):
    shooting: ShootingProblem
    columns: Indices
    is_spent: Callable[[], bool]

    def round(self, points: Unknowns, weights: Floats) -> list[Minimum]:
        shooting, count = self.shooting, len(points) // _SCREENED
        rows, points = shooting.simulator.observations, shooting.bounded(points)
        losses = np.square(shooting.system(shooting.predict(points))[..., -1]) @ weights
        # The draws that fit best as they stand are often those that hardly move, so others go on.
        chosen = [*range(count // 3 + 1), *np.argsort(losses, kind="stable")]
        points = points[np.array(list(dict.fromkeys(chosen))[:count])]
        # A wrong frequency has fewer minima over the start of a run, so some draws begin with that.
        first, last = rows.spans[rows.run].T
        early = (rows.time - first) / (last - first) <= np.resize([1, 0.4, 1, 0.2], (count, 1))
        minima = self._solved(points, weights * (early + 1e-6), 6, 1e-3, 0.1)
        return self.halved(minima.points, weights)

    def halved(self, points: Unknowns, weights: Floats) -> list[Minimum]:
        """Each start as far as it went."""
        found: dict[int, Minimum] = {}
        going = np.arange(count := len(points))
        for stage, (steps, share) in enumerate(_STAGES):
            most = max(int(share * count), 2)
            going, points = going[:most], points[:most]
            minima = self._solved(points, weights, steps, 1e-4 if stage else 1e-3, 0.01)
            residuals = self.shooting.system(minima.predicted[..., :1])[..., 0] * np.sqrt(weights)
            scores = len(weights) / 2 * np.log(minima.loss / len(weights) + _LEAST_SHARE)
            scores += self._prior_cost(minima.points)
            for k, start in enumerate(going.tolist()):
                found[start] = Minimum(scores[k], minima.points[k : k + 1], residuals[k])
            order = np.argsort(minima.loss, kind="stable")
            going, points = going[order], minima.points[order]
            if stage and minima.converged.all():
                break
        return list(found.values())

    def _solved(
        self, points: Unknowns, weights: Floats, steps: int, precision: float, damping: float
    ) -> Minima:
        shooting, columns, is_spent = self
        return minimise(shooting, points, columns, weights, steps, precision, is_spent, damping)

    def _prior_cost(self, points: Unknowns) -> Floats:
        """In nats. Of values that fit alike, those nearest to what the user expects are wanted."""
        library, hidden = (
            self.shooting.simulator.library,
            self.shooting.simulator.observations.hidden,
        )
        guess, cost = dict(library.guess), sign_cost(library, points.numbers)
        for column, name in zip(points.numbers.T, library.parameters, strict=False):
            if guess.get(name):
                cost += 0.1 * np.minimum(np.log(np.abs(column / guess[name]) + 1e-300) ** 2, 5.0)
        signs = np.array([np.sign(guess.get(name, 1.0)) for name in library.states])
        starts = points.starts.mean(axis=1) / points.spread
        return np.asarray(
            cost + 0.2 * ((starts[:, : len(signs)] * signs < -0.1) & hidden).sum(axis=1)
        )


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
