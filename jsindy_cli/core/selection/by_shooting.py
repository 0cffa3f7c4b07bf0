"""The best model of each size, by adding, dropping and swapping terms of a shooting fit."""

from dataclasses import dataclass, replace

import numpy as np

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.checks.free_run import FreeRun
from jsindy_cli.core.selection.evidence import Evidence
from jsindy_cli.core.selection.stepwise import Neighbourhood, select
from jsindy_cli.core.shooting.solution import ShootingSolution
from jsindy_cli.core.shooting.solver import ShootingSolver

_BEYOND = 2  # sizes tried past the best, since terms may help only together
_LEAPS = 3  # times that many sizes, from which a search descends again
_STEPS, _ROUGH_NATS = 30, 0.1  # of a refit, which need only rank models
_SHARES = np.array([1.0, 0.3, 0.0])  # of the way to the numbers that the quadratic model expects


@dataclass(frozen=True, eq=False)
class _Ranked:
    solution: ShootingSolution
    evidence: Evidence
    score: float

    def neighbourhood(self) -> Neighbourhood:
        return self.evidence.among_all(self.solution)


class TermSearch:
    """All `starts` share their library and their windows. It ends once the `solver` is spent."""

    def __init__(
        self, starts: list[ShootingSolution], solver: ShootingSolver, coarse: bool = False
    ) -> None:
        self.solver, self._starts, self._coarse = solver, starts, coarse
        self._moves: set[tuple[bytes, bytes]] = set()
        self._weigh_by(min(starts, key=lambda start: start.noise.loss), starts)

    def _weigh_by(self, reference: ShootingSolution, solutions: list[ShootingSolution]) -> None:
        self.evidence, self._found = (
            Evidence(reference, coarse=self._coarse),
            dict[bytes, _Ranked](),
        )
        for solution in solutions:
            self._record(solution)

    def _record(self, solution: ShootingSolution) -> _Ranked:
        key, score = solution.free.tobytes(), self.evidence.score(solution)
        if key not in self._found or score < self._found[key].score:
            self._found[key] = _Ranked(solution, self.evidence, score)
        return self._found[key]

    @property
    def best(self) -> ShootingSolution:
        return min(self._found.values(), key=lambda each: each.score).solution

    def score(self, solution: ShootingSolution) -> float:
        return self._record(solution).score

    def ranked(self, nats: float) -> list[ShootingSolution]:
        """Those within so many `nats` of the best, which is first."""
        ranked = sorted(self._found.values(), key=lambda each: each.score)
        return [each.solution for each in ranked if each.score <= ranked[0].score + nats]

    def descend(self, solution: ShootingSolution) -> ShootingSolution:
        """By the moves that gain, to a set of terms from which none does."""
        here, spent = self._record(solution), self.solver.is_spent
        return (here if spent() else select(here, self._untried, self._refit, spent)).solution

    def pruned(self, solution: ShootingSolution) -> ShootingSolution:
        """Without the terms that it does not need. It takes no run with the other candidates."""
        here = self._record(solution)
        if not np.isfinite(here.score):
            return here.solution
        near = self.evidence.among_own(here.solution)
        if (support := near.search.descend(near.node.support)[-1].support).all():
            return here.solution
        shorter = self._refit(here, *near.expected(support))
        return self.pruned(shorter.solution) if shorter.score < here.score else here.solution

    def frontier(self) -> dict[int, ShootingSolution]:
        ranked = sorted(self._found.values(), key=lambda each: -each.score)
        return dict(sorted({each.solution.terms: each.solution for each in ranked}.items()))

    def search(self) -> None:
        spent = self.solver.is_spent
        for start in self._starts if len(self._starts) > 1 else ():
            self.descend(start)
        while not spent():
            nats = _ROUGH_NATS * self.evidence.rows_per_count
            settled = self.solver.solve_reweighted(self.best, _STEPS, nats)
            self._weigh_by(settled, [*(each.solution for each in self._found.values()), settled])
            self.descend(self.best)
            best = self.best
            self.trace()
            # A longer model may be no better as it stands, and yet lead to one that is.
            size = best.terms
            most = size + _LEAPS * _BEYOND * (FreeRun.of(settled).verdict != "explains")
            while self.best is best and size < most and not spent():
                size += _BEYOND
                longer = self._of_size(size)
                self._walk(longer, best.terms)
                self.descend(longer)
            if self.best is best:
                break

    def trace(self) -> None:
        """Fill in the sizes round the best. None is larger if that leaves nothing at all."""
        if not self.best.noise.at_floor.all():
            self._walk(self.best, self.best.terms + _BEYOND)
        self._walk(self.best, 1)

    def of_size(self, terms: int) -> ShootingSolution:
        """However much work it takes."""
        self.solver = ShootingSolver(self.solver.settings)
        return self._of_size(terms)

    def _of_size(self, terms: int) -> ShootingSolution:
        """Or the nearest that the work allows."""

        def nearest() -> ShootingSolution:
            frontier = self.frontier()
            return frontier[min(frontier, key=lambda size: abs(size - terms))]

        self._walk(nearest(), terms)
        return nearest()

    def _untried(self, near: Neighbourhood) -> list[Mask]:
        return [s for s in near.small_moves() if near.widened(s).tobytes() not in self._found]

    def _refit(
        self, source: _Ranked, expected: Floats, free: Mask, rival: float = np.inf
    ) -> _Ranked:
        """From the numbers that the quadratic model expects, or part of the way to them."""
        # From another model the same terms may reach a better minimum.
        if (move := (source.solution.free.tobytes(), free.tobytes())) in self._moves:
            return self._found[free.tobytes()]
        self._moves.add(move)
        solution, noise = source.solution, self.evidence.reference.noise
        shooting, nats = solution.shooting, _ROUGH_NATS * self.evidence.rows_per_count
        both = self.solver.solve(shooting, solution.point, free | solution.free, noise, 0)
        numbers = free * (solution.numbers + _SHARES[:, None] * (expected - solution.numbers))
        steps = ((numbers - solution.numbers) / solution.point.number_units)[:, both.columns]
        # Each start follows the numbers. That of a hidden state has far to go.
        follows = -(both.reduced.gain[..., :-1] @ steps[:, None, :, None])[..., 0]
        points = solution.point[np.zeros(2 * len(steps), int)]
        points.starts[: len(steps)] += np.nan_to_num(follows) * solution.point.start_units
        points = shooting.bounded(replace(points, numbers=np.tile(numbers, (2, 1))))
        losses = np.square(shooting.system(shooting.predict(points))[..., -1]) @ noise.weights
        start = points[np.argsort(losses)[:1]]
        return self._record(self.solver.solve(shooting, start, free, noise, _STEPS, nats, rival))

    def _walk(self, solution: ShootingSolution, terms: int) -> None:
        """To a size, by the best single adds or drops."""
        while solution.terms != terms and not self.solver.is_spent():
            is_drop = terms < solution.terms
            near = (self.evidence.among_own if is_drop else self.evidence.among_all)(solution)
            support, quadratic = near.node.support, near.search.quadratic
            movable = np.flatnonzero((support == is_drop) & ~quadratic.fixed)
            if not len(movable):
                return
            options = [support ^ (np.arange(len(support)) == index) for index in movable]
            chosen = min(options, key=lambda option: quadratic.node(option).score)
            # Most shorter models are far behind, and only their place on the frontier matters.
            rival = self.evidence.reference.loss if is_drop else np.inf
            source = self._found[solution.free.tobytes()]
            solution = self._refit(source, *near.expected(chosen), rival).solution
