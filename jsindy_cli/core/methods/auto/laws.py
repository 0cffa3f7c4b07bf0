"""A law beyond polynomials in place of the library's model, where the data prefer one."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from jsindy_cli.core.checks.collocation_fit import layouts
from jsindy_cli.core.continuation.lengthening import lengthened
from jsindy_cli.core.laws import find
from jsindy_cli.core.methods.auto.finalists import Finalists
from jsindy_cli.core.methods.auto.shooting_result import of_shooting
from jsindy_cli.core.methods.outcome import Outcome
from jsindy_cli.core.noise.model import FLOOR
from jsindy_cli.core.noise.serial import MOST_CORRELATED
from jsindy_cli.core.selection.prior import PER_NUMBER
from jsindy_cli.core.shooting.problem import Unknowns
from jsindy_cli.core.shooting.simulator import Simulator
from jsindy_cli.core.shooting.units import measure


class Laws:
    def __init__(self, finalists: Finalists) -> None:
        self.finalists, self.task = finalists, finalists.task

    @cached_property
    def _found(self) -> find.FoundLaws | None:
        source = self.finalists.collocated
        if (
            source is None
            or source.unresolved
            or self.finalists.is_lost
            or self.task.library.structure.delays
        ):
            return None
        return find.find_laws(self.task, source.fit, source.noise, self.finalists.exact)

    @cached_property
    def outcome(self) -> Outcome | None:
        """The best law, fitted by shooting. None if that is a polynomial, or cannot be run."""
        found, source, rows = self._found, self.finalists.collocated, self.task.observations
        if found is None or found.model is None or source is None:
            return None
        self.task.progress("Fitting the law")
        model, solver = found.model, self.finalists.solver
        simulator = Simulator(rows, model.library)
        units = measure(source.path, rows, model.library, model.parameters)
        first, *longer = layouts(simulator, units)
        orders = range(model.library.order)
        starts = np.hstack([found.trajectory(first.first, k, first.run) for k in orders])
        numbers = np.append(model.parameters, model.coefficients)
        free = (numbers != 0) | (np.arange(len(numbers)) < len(model.parameters))
        shooting = replace(source.shooting(first), simulator=simulator)
        solver = solver.limited(simulator, int(free.sum()))
        point = Unknowns.single(numbers, starts, units.usual, units.spread)
        solution = solver.solve_roughly(shooting, point, free, found.noise)
        if solution.diverged:
            return None
        solution = lengthened(solver.solve_reweighted(solution, 15, 0.1), longer, solver)
        solution = solver.solve_reweighted(solution)
        if solution.diverged or not found.admits(solution.model):
            return None
        return of_shooting(solution, source, self.finalists.solver)

    @property
    def suffices(self) -> bool:
        """Whether a law leaves only noise, where collocation's model left more."""
        run = None if self.finalists.exact else self.outcome and self.outcome.free_run
        return bool(run and run.white.all() and not run.fails and self._has_the_size)

    @property
    def _has_the_size(self) -> bool:
        terms, law = self.task.settings.terms, self.outcome
        return law is not None and terms in (None, np.count_nonzero(law.fit.model.coefficients))

    def better_than(self, plain: Outcome | None) -> Outcome:
        """The law or the library's own model, whichever runs better for its size, with rivals."""
        law = self.outcome if self._has_the_size else None
        chosen = law if plain is None or (law and _is_better(law, plain)) else plain
        assert chosen is not None
        if self._found is None or (law is not None and chosen is plain) or chosen.free_run.fails:
            return chosen
        return replace(chosen, fit=self._found.with_rivals(chosen.fit))


def _is_better(law: Outcome, plain: Outcome) -> bool:
    ours, theirs = law.free_run, plain.free_run
    if ours.fails or theirs.fails:
        return not ours.diverged and theirs.fails and ours.missed.max() < theirs.missed.max()
    if len(ours.windows) < len(theirs.windows):
        return True
    counts = ours.noise.counts
    counts = np.where(ours.white | theirs.white, counts, np.minimum(counts, MOST_CORRELATED))
    loss = counts @ np.log((ours.unexplained + FLOOR**2) / (theirs.unexplained + FLOOR**2)) / 2
    more = [
        np.count_nonzero(m.coefficients) + len(m.parameters)
        for m in (law.fit.model, plain.fit.model)
    ]
    # The evidence has already preferred the law, so a close result leaves that standing.
    return bool(loss + PER_NUMBER * (more[0] - more[1] - 1) < 0)
