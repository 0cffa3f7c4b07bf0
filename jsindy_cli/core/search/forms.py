"""A proposer of laws beyond polynomials."""

from dataclasses import replace
from functools import partial

from jsindy_cli.core.checks.collocation_fit import layouts, starts_on
from jsindy_cli.core.checks.free_run import FreeRun
from jsindy_cli.core.checks.periodic_forms import periodic_forms_hold
from jsindy_cli.core.integrate.simulator import Simulator
from jsindy_cli.core.laws.find import FirstFit, find_laws, why_no_search
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.search.collocated import refinement
from jsindy_cli.core.search.pool import Pool, Proposal, Proposals
from jsindy_cli.core.shooting.correlation import Correlation
from jsindy_cli.core.shooting.errors import Errors
from jsindy_cli.core.shooting.problem import ShootingProblem
from jsindy_cli.core.shooting.solution import ShootingSolution
from jsindy_cli.core.shooting.solver import tolerance_for
from jsindy_cli.core.shooting.units import measure
from jsindy_cli.core.shooting.windows import Windows
from jsindy_cli.core.starts.lags import without_feedback
from jsindy_cli.core.types.fit import Notice
from jsindy_cli.core.types.path import SampledPath

# With more variables, a search for forms that starts far from the data takes minutes, and fails.
_FEW_VARIABLES = 4
_SHORT_SEARCH = (
    "No model of so many variables came near the data, so the search was cut short and tried "
    "polynomials alone. Choose up to four columns with states=[...] for a full search."
)


def forms(pool: Pool) -> Proposals:
    """From collocation's fit, or else from the best run. The pool keeps the best one's search."""
    earlier, held = pool.laws, pool.best if pool.has_law() else None
    yield from _searched(pool)
    pool.laws = earlier if held is not None and pool.best is held else pool.laws


def forms_of_the_run(pool: Pool) -> Proposals:
    """Where collocation was only a rough start, and a search by the free run has done better."""
    best, source = pool.best, pool.collocated
    if best and source and pool.needs_shooting and not source.explains and pool.is_solved():
        yield from _from_run(pool, best) if pool.searches_terms else ()


def _searched(pool: Pool) -> Proposals:
    task, source, best = pool.task, pool.collocated, pool.best
    # A run has hidden states in their sparsest coordinates, but a wrong one is far from the data.
    source = None if pool.has_scaleless and pool.is_solved() else source
    if source is None and best is not None and pool.searches_terms:
        yield from _from_run(pool, best)
    if source is None or source.unresolved or not pool.searches_terms:
        return
    reason = why_no_search(task)
    is_large = len(task.spec.variables) - len(task.spec.per_run) - 1 > _FEW_VARIABLES
    if task.settings.forms and is_large and not pool.task.spec.has_known and source.free_run.fails:
        reason = _SHORT_SEARCH
    if reason is not None:
        pool.notices += [] if source.explains else [Notice("short_search", reason)]
        return
    model = replace(source.fit.model, spec=without_feedback(task.spec))
    first = FirstFit(model, source.fit.trajectory, source.fit.uncertainty.covariance)
    pool.laws = find_laws(task, first, source.noise, source.explains)
    if source.explains and pool.laws and pool.laws.model:
        yield from refinement(pool)
    yield from _fitted_law(pool, source.path, source.noise)


def _from_run(pool: Pool, best: ShootingSolution) -> Proposals:
    if pool.task.settings.forms and not (pool.has_law() or FreeRun.of(best).fails):
        errors = Errors(best, Correlation.none(best))
        first = FirstFit(best.model, errors.trajectory(), errors.uncertainty(best.free).covariance)
        pool.laws = find_laws(pool.task, first, best.noise, pool.is_solved())
        yield from _fitted_law(pool, best.path(), best.noise, best.windows)


def _fitted_law(
    pool: Pool, path: SampledPath, noise: Noise, windows: Windows | None = None
) -> Proposals:
    """On these `windows`, or else on ever longer ones."""
    task, rows, laws = pool.task, pool.task.observations, pool.laws
    if laws is None or (model := laws.model) is None:
        return
    task.progress("Fitting the law")
    simulator = Simulator(rows, model.spec)
    units = measure(path, rows, model)
    first, *longer = layouts(simulator, units) if windows is None else [windows]
    point = units.point(model.numbers, starts_on(laws.trajectory, model, simulator, first))
    shooting = ShootingProblem(simulator, first, tolerance_for(noise), task.deadline)
    solution = pool.solver.solve_roughly(shooting, point, model.free, laws.noise)
    yield Proposal(solution, 0.0, longer, partial(keeps_its_forms, pool))


def keeps_its_forms(pool: Pool, law: ShootingSolution) -> bool:
    """Whether a refitted law still uses each form, with no pole in the data and no sine that
    only imitates what the model lacks."""
    if law.simulator.spec is pool.task.spec:
        return True
    is_used = law.model.coefficients[:, len(pool.task.spec.terms) :].any(axis=0)
    is_admitted = bool(is_used.all() and pool.laws and pool.laws.admits(law.model))
    return is_admitted and periodic_forms_hold(law)
