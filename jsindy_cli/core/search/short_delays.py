"""A proposer of short delays in place of the terms that imitate them.

Over a short delay, x(t - tau) is near x - tau x'. A search can write that with undelayed terms, and
smoothed derivatives cannot tell the two apart. The free run's evidence can.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import sympy

from jsindy_cli.core.checks.free_run import FreeRun
from jsindy_cli.core.search.forms import keeps_its_forms
from jsindy_cli.core.search.pool import Pool, Proposal, Proposals
from jsindy_cli.core.selection.by_shooting import TermSearch
from jsindy_cli.core.starts.parameters import sized_draws
from jsindy_cli.equations.model import parameter

_WORK = 3.0  # half that of a search for terms, since this one only drops them


def short_delays(pool: Pool) -> Proposals:
    """The best model with its stated delays begun anew at one sampling step, and then pruned."""
    spec, rows, best = pool.task.spec, pool.task.observations, pool.best
    known = sympy.Tuple(*spec.known)
    stated = {
        d.lag
        for d, each in zip(spec.structure.delays, spec.delayed, strict=True)
        if known.has(each)
    }
    lags = [j for j in range(len(spec.parameters)) if parameter(j) in stated]
    if best is None or not (lags and pool.weighs_terms) or pool.fails():
        return
    numbers, gaps = best.point.numbers.copy(), np.diff(rows.time)
    numbers[:, lags] = np.median(gaps[gaps > 0])
    # A parameter whose term was imitated is near zero, and must be able to grow.
    usual, named = best.point.usual.copy(), slice(len(spec.parameters))
    usual[:, named] = np.maximum(usual[:, named], np.abs(sized_draws(rows, spec, 1)[0][:, named]))
    point = best.shooting.bounded(replace(best.point, numbers=numbers, usual=usual))
    solver = replace(pool.solver, is_spent=pool.task.deadline.allowing(_WORK))
    # While other terms stand in for a delayed one, its delay does nothing and would drift.
    is_lag = np.isin(np.arange(len(best.free)), lags)
    solution = solver.solve_roughly(best.shooting, point, best.free & ~is_lag, best.noise)
    if not FreeRun.of(solution).holds_beside(FreeRun.of(best)):
        return
    solution = TermSearch([solution], solver).pruned(solution)
    solution = solver.solve_roughly(
        best.shooting, solution.point, solution.free | is_lag, best.noise
    )
    yield Proposal(
        TermSearch([solution], solver).pruned(solution),
        layouts=[],
        admits=partial(keeps_its_forms, pool),
    )
