"""A proposer of how each input varies between its samples, under `inputs_between=auto`."""

from dataclasses import replace

from jsindy_cli.core.integrate.simulator import Simulator
from jsindy_cli.core.noise.estimate import FEATURE_NATS
from jsindy_cli.core.search.collocated import collocation, refinement
from jsindy_cli.core.search.forms import forms
from jsindy_cli.core.search.pool import Pool, Proposal, Proposals
from jsindy_cli.core.types.inputs import INTERPOLATIONS

_STEPS = 6  # of a refit, which starts next to its minimum


def interpolations(pool: Pool) -> Proposals:
    """Each input in turn takes the other interpolations. After a change, the terms are chosen
    again, since some may have made up for the wrong one."""
    first = pool.task.observations.inputs
    if not pool.task.settings.choose_inputs or first is None:
        return
    yield from refinement(pool) if pool.best is None else ()
    pool.task.progress("Choosing how the inputs vary between samples")
    for column, usual in enumerate(first.kinds):
        for kind in (other for other in INTERPOLATIONS if other != usual):
            best, inputs = pool.best, pool.task.observations.inputs
            if best is None or inputs is None or best.diverged:
                return
            kinds = (*inputs.kinds[:column], kind, *inputs.kinds[column + 1 :])
            rows = best.observations.interpolated(kinds)
            simulator = Simulator(rows, best.simulator.spec)
            windows = replace(best.windows, observations=rows)
            shooting = replace(best.shooting, simulator=simulator, windows=windows)
            noise = replace(best.noise, observations=rows)
            found = pool.solver.solve(shooting, best.point, best.free, noise, _STEPS, 0.3)
            # The shape of the samples speaks for the usual one.
            if found.loss < best.loss:
                yield Proposal(found, FEATURE_NATS * (inputs.kinds[column] == usual), [])
    if pool.task.observations.inputs is not first and pool.searches_terms:
        for propose in collocation, forms, refinement:
            yield from propose(pool)
