"""Choose terms by Laplace's evidence, for either solver: the quadratic model proposes, and a refit
decides."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.core.selection.prior import SupportPrior
from jsindy_cli.core.selection.quadratic import Node, Quadratic
from jsindy_cli.core.selection.search import Search

# Proposals that must fail before a model stands, and refits in all.
_TRIES, _MOST_REFITS = 3, 40
# A thorough search expands this many further supports, within this many nats of the best. They
# seldom win, but they are the runner-up models.
_WIDENINGS, _REACH = 8, 4.0
_SLACK = 3.0  # nats by which the quadratic model of a free run may underrate a move


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The sets of terms near a solution, as its quadratic model over some `columns` scores them."""

    free: Mask  # (numbers,)
    columns: Indices
    units: Floats  # (columns,): the width of each one's prior
    search: Search
    node: Node  # of the solution's own support

    @classmethod
    def of(
        cls,
        loss: tuple[Floats, Floats],
        numbers: Floats,
        free: Mask,
        columns: Indices,
        units: Floats,
        usual: Floats,
        prior: SupportPrior,
        held: Mask | bool = False,
    ) -> "Neighbourhood":
        """`loss` is the Hessian and the gradient in `units`, with the numbers' Gaussian priors.
        The `held` columns are in every support."""
        named = prior.equation[columns] < 0
        # The prior's tails fall as 1 / size^2.
        outgrown = np.where(named, 0.0, np.log(units / usual[columns]))
        quadratic = Quadratic(
            *loss, numbers[columns] / units, named | held, prior.over(columns, outgrown)
        )
        search = Search(quadratic)
        return cls(free, columns, units, search, search.node(free[columns]))

    @property
    def stated(self) -> Mask:
        """The user's own parameters, among the columns."""
        quadratic = self.search.quadratic
        return np.asarray(quadratic.fixed & (quadratic.prior.each == 0))

    @property
    def stated_occam(self) -> float:
        """What integrating those out adds to a node's score. A solution's score leaves it out, or
        it would favour a minimum at which one of them does nothing."""
        block = self.search.quadratic.hessian[self.stated][:, self.stated]
        return float(np.linalg.slogdet(block)[1] / 2)

    def widened(self, support: Mask) -> Mask:
        """From a `support` over the columns, the free ones of all numbers."""
        free = np.zeros(len(self.free), bool)
        free[self.columns] = support
        return free

    def expected(self, support: Mask) -> tuple[Floats, Mask]:
        """All numbers at its minimum, and which are free."""
        numbers, free = np.zeros(len(self.free)), self.widened(support)
        numbers[self.columns] = self.search.node(support).numbers * self.units
        return np.where(free, numbers, 0.0), free

    def proposals(self, thorough: bool) -> list[Mask]:
        """Supports worth a refit, the most promising first."""
        search, here = self.search, self.node
        path = [] if here.support.all() and not thorough else search.descend(here.support)
        if thorough or not path:
            search.from_above(np.ones(len(here.support), dtype=bool))
        if thorough:
            search.descend(search.quadratic.fixed)
            search.from_below(here.support)
            search.widen(_WIDENINGS, _REACH)
        # The quadratic model errs by a little, so a close second may yet be first. A quick search
        # leaves small gains to later stages.
        limit = here.score + (0.5 if thorough else -1.0)
        ranked = list(search.ranked(2 * _TRIES, limit)[1])
        # If the best is too far for the quadratic model to hold, part of the way may do.
        partial = [path[len(path) // k].support for k in (2, 4) if ranked and len(path) // k]
        return [*ranked[:1], *partial, *ranked[1:]]

    def small_moves(self) -> list[Mask]:
        """For a loss that is far from quadratic. Its model holds best for one move, and errs on the
        side of too little gain."""
        search, here = self.search, self.node.support
        search.descend(here)
        search.from_above(here)
        ranked = list(search.ranked(4 * _TRIES, self.node.score + _SLACK)[1])
        nearest = search.expand(here)[1]
        single = [support for support in ranked if (support != here).sum() <= 2]
        return [*ranked[:1], *([] if nearest is None else [nearest]), *single, *ranked]


class Scored(Protocol):
    @property
    def score(self) -> float:
        """Minus the log evidence, but for what all supports share."""

    def neighbourhood(self) -> Neighbourhood: ...


S = TypeVar("S", bound=Scored)


def select(
    choice: S,
    propose: Callable[[Neighbourhood], list[Mask]],
    refit: Callable[[S, Floats, Mask], S],
    spent: Callable[[], bool],
) -> S:
    """Move to better supports until the most promising few have failed, or the work is spent."""
    near = choice.neighbourhood()
    # By the free numbers, since each solution of a wide library has other columns.
    scores = {near.free.tobytes(): choice.score}
    while len(scores) < (_TRIES if spent() else _MOST_REFITS) and np.isfinite(choice.score):
        waiting = {near.widened(support).tobytes(): support for support in propose(near)}
        for key in [key for key in waiting if key not in scores][:_TRIES]:
            tried = refit(choice, *near.expected(waiting[key]))
            scores[key] = tried.score
            if tried.score < choice.score:
                choice, near = tried, tried.neighbourhood()
                break
        else:
            break
    # Where a support was refitted, that overrules the quadratic model.
    for key, score in scores.items() if np.isfinite(choice.score) else ():
        free = np.frombuffer(key, dtype=bool)
        if (support := free[near.columns]).sum() == free.sum():
            near.search.scores[support.tobytes()] = score + near.node.score - choice.score
            near.search.settled.add(support.tobytes())
    return choice
