"""The state of a search over starts, which each kind of start consults to see if it applies."""

from collections.abc import Iterator

import numpy as np

from jsindy_cli.core.checks.gauge import arbitrary
from jsindy_cli.core.collocation.smoothing import fitted_smoothing
from jsindy_cli.core.collocation.work import check_work
from jsindy_cli.core.continuation.start import Start
from jsindy_cli.core.continuation.tightening import COMPARED, FIRM, Continuation
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.selection.prior import support_prior
from jsindy_cli.core.types.sensors import unseen_states
from jsindy_cli.core.types.signs import sign_cost
from jsindy_cli.core.types.task import Task

# Starts that only vary a guess end after this many, or this many eliminations of an element: a few
# seconds' worth. Work is counted, and not timed, so that the result is the same on any machine.
_MOST_STARTS, _MOST_WORK = 16, 40_000
_HIDDEN_WORK = 2.5  # times as much, since a hidden state has many more local minima
# After a sixth of that work, they end once this many have the best model's size and evidence.
_AGREEING, _SAME_EVIDENCE = 3, 6.0
_HALVING = (FIRM, 5), (COMPARED, 3)  # each tightness, and how many chains go on to it
_NEAR_NATS = 80.0  # a chain that is further behind does not catch up
_NATS_PER_NUMBER = 3  # by which a model must beat the kernel alone, to be no accident of the search


class Multistart:
    """`continuations` holds each start so far, continued to the tightness where they are compared.

    `smoothing` is the data under the `kernel` that was fitted to them.
    """

    def __init__(self, task: Task) -> None:
        self.task = task
        noise = Noise.initial(task.observations, task.settings.noise)
        length = task.settings.kernel.length_scale
        self.kernel, self.smoothing = fitted_smoothing(task.spec, noise, length)
        check_work(task, self.smoothing.problem.basis.elements)
        self.prior = support_prior(
            task.spec, bool(unseen_states(task.observations, task.spec).any())
        )
        self.has_chains = bool(arbitrary(task.observations, task.spec).any())
        self.continuations: list[Continuation] = []

    @property
    def best(self) -> Continuation:
        return min(self.continuations, key=score_of)

    @property
    def convincing(self) -> bool:
        stage = self.best.best
        gain = self.kernel.neg_log_evidence - stage.neg_log_evidence
        return bool(gain > _NATS_PER_NUMBER * max(stage.solution.free.sum(), 4))

    def limited(self, starts: Iterator[Start]) -> Iterator[Start]:
        """Those of `starts` that are worth the work."""
        unseen = unseen_states(self.task.observations, self.task.spec)
        budget = _MOST_WORK * (_HIDDEN_WORK if unseen.any() else 1.0)
        while not self._enough(budget) and (start := next(starts, None)):
            yield start

    def finalists(self) -> Iterator[Continuation]:
        """The best, tightened all the way. Chains of hidden states come by successive halving, and
        several may finish: their evidence is no match for an exact run's."""
        field = sorted(self.continuations, key=score_of)
        for ceiling, kept in _HALVING if self.has_chains else ((np.inf, 1),):
            field = [
                each for each in field[:kept] if score_of(each) <= score_of(field[0]) + _NEAR_NATS
            ]
            for each in field:
                each.tighten(ceiling)
            field.sort(key=score_of)
        supports = {each.best.solution.free.tobytes(): each for each in reversed(field)}
        yield from sorted(supports.values(), key=score_of)

    def _enough(self, budget: float) -> bool:
        work = sum(each.work for each in self.continuations)
        if work > budget or len(self.continuations) >= _MOST_STARTS:
            return True
        if not self.continuations:
            return False
        # On data free of noise, a short model that leaves nothing needs no second opinion.
        is_exact = self.convincing and not self.best.stalled and self.best.noise.at_floor.all()
        return bool(is_exact) or (work > budget / 6 and self._agree())

    def _agree(self) -> bool:
        best = self.best
        limit, terms = score_of(best) + _SAME_EVIDENCE, best.best.solution.free.sum()
        close = (each.best for each in self.continuations if score_of(each) < limit)
        agreeing = sum(stage.solution.free.sum() == terms for stage in close)
        return agreeing >= _AGREEING and best.best is best.stages[-1]


def score_of(continuation: Continuation) -> float:
    stage = continuation.best
    return stage.neg_log_evidence + float(
        sign_cost(stage.problem.spec, stage.solution.estimate.numbers)
    )
