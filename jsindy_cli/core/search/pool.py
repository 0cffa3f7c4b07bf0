"""The models that a search has met. Each is refitted and scored alike, whoever proposed it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy

from jsindy_cli.core.checks.collocation_fit import CollocationFit
from jsindy_cli.core.checks.free_run import FreeRun
from jsindy_cli.core.checks.gauge import arbitrary
from jsindy_cli.core.checks.verdict import Judgement
from jsindy_cli.core.continuation.lengthening import lengthened
from jsindy_cli.core.laws.find import FoundLaws
from jsindy_cli.core.selection.by_shooting import TermSearch
from jsindy_cli.core.selection.evidence import Evidence
from jsindy_cli.core.shooting.solution import ShootingSolution
from jsindy_cli.core.shooting.solver import ROUGH_SHARE, ROUGH_STEPS, ShootingSolver
from jsindy_cli.core.shooting.windows import Windows
from jsindy_cli.core.types.firings import possible_firings
from jsindy_cli.core.types.fit import Notice
from jsindy_cli.core.types.sensors import unseen_states
from jsindy_cli.core.types.task import Task
from jsindy_cli.equations.model import Model, variable

_CONVINCING = 0.1  # of some channel's variance. Noise that is larger could hide another minimum

_HOPELESS = 0.35  # of a rate. A wrong choice of terms leaves less
# For each measured state and each hidden one. Few textbook models have as many in all, less one.
_MANY_NUMBERS = 5, 3


class Proposal(NamedTuple):
    """A rough fit of the free run. It must gain `margin` nats on the best so far."""

    solution: ShootingSolution
    margin: float = 0.5  # less is within what a rough solve leaves
    layouts: list[Windows] | None = None  # to lengthen its windows through; else collocation's
    admits: Callable[[ShootingSolution], bool] = bool  # whether its refit may stand


Proposals = Iterator[Proposal | CollocationFit]
# It looks at the pool to see whether it has anything to offer. By the time that it is asked for its
# next proposal, the pool has judged the last.
Proposer = Callable[["Pool"], Proposals]


class Pool:
    """`best` is the best of `solutions`, which shooting fitted. `collocated` is collocation's own
    model."""

    def __init__(self, task: Task) -> None:
        self.task, self.solver = task, ShootingSolver(task.settings, task.deadline.passed)
        self.searches_terms = bool(task.spec.candidates.any())
        # Whether the evidence, and not a sparsifier or the user, says how many terms there are.
        self.weighs_terms = (
            self.searches_terms
            and task.settings.sparsifier.name == "evidence"
            and task.settings.terms is None
        )
        self.has_hidden = bool(task.observations.hidden[: task.spec.inflows.start].any())
        self.needs_shooting = _is_relaxed_in_collocation(task)
        self.has_scaleless = bool(arbitrary(task.observations, task.spec).any())
        self.solutions: list[ShootingSolution] = []
        self.best: ShootingSolution | None = None
        self.collocated: CollocationFit | None = None
        self.is_refined = False  # whether shooting has fitted that model too
        self.is_settled = False  # whether no other terms of the library could beat collocation's
        self.is_coarse = False  # whether its evidence is, since no model leaves only noise
        self.draws_agree = False  # whether many drawn starts reached one minimum
        # What the proposers leave for the report.
        self.drawn: list[float] = []  # the loss that each drawn start came to
        self.terms: TermSearch | None = None
        self.laws: FoundLaws | None = None
        self.notices: list[Notice] = []

    def fill(self, proposers: Sequence[Proposer]) -> None:
        """From each in turn, until the deadline."""
        for propose in proposers:
            if self.task.deadline.passed() and self.has_a_model():
                return
            for proposal in propose(self):
                self.add(proposal)
                if self.task.deadline.passed() and self.has_a_model():
                    return

    def add(self, proposal: Proposal | CollocationFit) -> None:
        if isinstance(proposal, CollocationFit):
            self.collocated, self.is_refined = proposal, False
            return
        solution, margin, layouts, admits = proposal
        solver = self.solver.limited(solution.shooting, solution.free)
        nats = ROUGH_SHARE * len(solution.residuals)
        solution = solver.solve_reweighted(solution, ROUGH_STEPS, nats)
        if layouts is None:
            layouts = self.collocated.layouts if self.collocated else []
        solution = lengthened(solution, layouts, solver)
        if not admits(solution):
            return
        self.solutions.append(solution)
        if self.is_better(solution, margin):
            self.best = solution
            if solution.observations is not self.task.observations:
                # It has the inputs vary otherwise between samples, and so must all that follow.
                self.task = replace(self.task, observations=solution.observations)
                self.solutions = [solution]

    def is_better(self, one: ShootingSolution, margin: float) -> bool:
        """Than the best: by the evidence, or for unlike windows by whether the longer run holds."""
        if (other := self.best) is None:
            return True
        if one.diverged or other.diverged:
            return not one.diverged
        if len(one.windows) == len(other.windows):
            # Each fit does best under its own weights, so other weights must earn the margin too.
            evidence = Evidence(
                one if one.noise.loss + margin < other.noise.loss else other, coarse=self.is_coarse
            )
            return evidence.score(one) + margin < evidence.score(other)
        longer, shorter = sorted((one, other), key=lambda each: len(each.windows))
        run, short_run = FreeRun.of(longer), FreeRun.of(shorter)
        return (run.holds_beside(short_run) or short_run.fails) == (longer is one)

    @property
    def model(self) -> Model:
        """The best so far, by either solver."""
        if self.best is not None:
            return self.best.model
        assert self.collocated is not None
        return self.collocated.fit.model

    def has_a_model(self) -> bool:
        return self.collocated is not None or not (self.best is None or self.best.diverged)

    def is_solved(self) -> bool:
        """Whether the best free run leaves only independent noise, and little of that."""
        run = self.best and FreeRun.of(self.best)
        is_noise = run and run.white.all() and not run.may_be_motion.any()
        return bool(run and is_noise and run.unexplained.min() < _CONVINCING)

    def fails(self) -> bool:
        """Whether no exact run follows the data so far."""
        return self.best is None or FreeRun.of(self.best).fails

    def explains(self) -> bool:
        """Whether the best model so far leaves only noise, of whatever shape."""
        if self.best is None:
            return self.collocated is not None and self.collocated.explains
        return Judgement.of(self.best).verdict == "explains"

    def is_simple(self) -> bool:
        """Whether that model is short, and does not depend on time."""
        model = self.model
        spec = model.spec
        used = [spec.terms[f].expression for f in np.flatnonzero(model.coefficients.any(axis=0))]
        numbers = int(np.count_nonzero(model.coefficients)) + len(model.parameters)
        numbers -= len(self.task.spec.parameters) + len(spec.measured_inputs)
        is_timed = any(term.has(spec.time) for term in used)
        hidden = unseen_states(self.task.observations, self.task.spec)[: spec.inflows.start]
        return not is_timed and numbers + 1 < spec.order * int(np.take(_MANY_NUMBERS, hidden).sum())

    def has_law(self) -> bool:
        return self.best is not None and self.best.simulator.spec is not self.task.spec

    def needs_terms(self) -> bool:
        """Whether other terms of the library might do better than those found so far."""
        return (
            self.searches_terms
            and not (self.is_settled or self._lacks_a_state())
            and not ((self.has_law() or self.terms is not None) and self.is_solved())
        )

    def _lacks_a_state(self) -> bool:
        """Whether states may be added, and these miss their rates by more than terms can mend."""
        if self.task.with_hidden is None or (source := self.collocated) is None:
            return False
        is_far = source.free_run.fails and self.fails()
        return bool(is_far and (source.path.unexplained(source.fit.model) > _HOPELESS).any())


def _is_relaxed_in_collocation(task: Task) -> bool:
    """Whether collocation takes some part of the model only roughly, and so gives just a start."""
    rows, spec, structure = task.observations, task.spec, task.spec.structure
    moving = map(variable, range(spec.moving))
    amounts = sympy.Tuple(*(amount for event in structure.events for amount in event.amounts))
    is_stated = structure.noises or structure.steady or structure.population or structure.penalties
    is_timed = rows.rests is not None or structure.delays or any(possible_firings(rows, spec))
    return bool(is_stated or is_timed or amounts.has(*moving))
