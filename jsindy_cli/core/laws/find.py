"""The way into the search for laws: whether it is called for, and what it found."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.collocation.kernel_fit import fit_kernel
from jsindy_cli.core.laws.as_model import as_model
from jsindy_cli.core.laws.mesh import Phase
from jsindy_cli.core.laws.rivals import parting
from jsindy_cli.core.laws.rows import Discretisation
from jsindy_cli.core.laws.search import LawSearch, Ranking
from jsindy_cli.core.laws.series import may_be_a_series
from jsindy_cli.core.noise.model import FLOOR, Noise
from jsindy_cli.core.types.constants import guessing
from jsindy_cli.core.types.fit import Alternative, Fit
from jsindy_cli.core.types.path import SampledPath
from jsindy_cli.core.types.task import Task
from jsindy_cli.core.types.trajectory import Trajectory
from jsindy_cli.equations.model import Model, variable

_MOST_VARIABLES = 8  # the forms of pairs, and so the work, grow with their square
_LEAST_PROBABILITY = 0.002  # of a rival that is listed


class FirstFit(NamedTuple):
    """What the search starts from, by either solver. `covariance` is that of `Uncertainty`."""

    model: Model
    trajectory: Trajectory
    covariance: Floats


@dataclass(frozen=True, eq=False)
class FoundLaws:
    """The best law, or None if a polynomial ranks first, and what a fit of it may start from."""

    model: Model | None
    trajectory: Trajectory
    noise: Noise
    _search: LawSearch
    _ranking: Ranking

    def admits(self, fitted: Model) -> bool:
        """Whether each constant that must be positive still is, and so puts no pole in the data."""
        law = self._ranking.joints[0].point.law
        pairs = zip(law.ties, fitted.parameters[len(law.named) :], strict=True)
        return not any(tie[0][1].low > 0 >= value for tie, value in pairs)

    def with_rivals(self, fit: Fit) -> Fit:
        """`fit` is of the best law, or else over the library."""
        search, ranking, spec = self._search, self._ranking, self._search.task.spec
        is_law = any(term.cost is not None for term in fit.model.spec.terms)
        odds = np.exp(ranking.scores[0] - ranking.scores)
        variables = ranking.joints[0].point.columns.T
        rivals, inclusion = [], np.zeros(fit.model.coefficients.shape)
        places = {term.expression: f for f, term in enumerate(fit.model.spec.terms)}
        for k, probability in enumerate(odds / odds.sum()):
            law = ranking.joints[k].point.law
            if probability < _LEAST_PROBABILITY or not (is_law or search.has_forms(law)):
                continue
            model = as_model(law, spec)
            parts = parting(fit.model, model, variables) if k > 0 or not is_law else None
            if is_law and parts is None:
                # The chosen law itself, or the same one written another way.
                inclusion[fit.model.coefficients != 0] += probability
                continue
            for row, f in np.argwhere(model.coefficients):
                if (place := places.get(model.spec.terms[f].expression)) is not None:
                    inclusion[row, place] += probability
            rivals.append(Alternative(np.zeros_like(inclusion), float(probability), model, parts))
        if is_law:
            return replace(fit, alternatives=tuple(rivals), inclusion=np.minimum(inclusion, 1.0))
        left = 1 - sum(rival.probability for rival in rivals)
        rivals += [replace(each, probability=each.probability * left) for each in fit.alternatives]
        return replace(fit, alternatives=tuple(sorted(rivals, key=lambda each: -each.probability)))


def why_no_search(task: Task) -> str | None:
    """A sentence for the user, if forms are asked for and cannot be searched."""
    spec = task.spec
    count = len(spec.variables) - 1 - len(spec.per_run)
    if task.settings.forms and spec.candidates.any() and count > _MOST_VARIABLES:
        return (
            f"Forms beyond polynomials were not searched: the model has {count} variables, and "
            f"that search takes at most {_MOST_VARIABLES}."
        )
    return None


def find_laws(task: Task, fit: FirstFit, noise: Noise, explains: bool) -> FoundLaws | None:
    """From a `fit` over the library that follows the data, and `explains` them or not.

    None if there is no call for a search.
    """
    rows, spec, forms = task.observations, task.spec, task.settings.forms
    if not (forms and spec.candidates.any()) or why_no_search(task) or task.deadline.passed():
        return None
    if explains and not may_be_a_series(
        fit.model, fit.covariance, SampledPath.of(fit.trajectory, rows, fit.model).variables, forms
    ):
        return None
    phase = Phase(fit.trajectory, rows, _guessing_its_own(fit))
    part = phase.excerpt(noise)
    try:
        grid = Discretisation(part.observations, phase, fit.trajectory)
        if not explains:
            # A model that misses the motion takes some of it for noise, or else the noise for
            # motion. A smoothing is the better judge of that, unless it cannot follow the samples.
            kernel = fit_kernel(part.observations, part.row_weights, FLOOR * part.unit)
            least = 0.7 * (kernel.dense and not grid.stated.breaks_a_run)
            part = part.at(np.clip(part.level, least * kernel.noise, 1.1 * kernel.noise))
        search = LawSearch(task, fit.model, grid, part, explains)
        ranking = search.run()
    except np.linalg.LinAlgError:
        return None
    best = ranking.joints[0].point
    model = as_model(best.law, spec) if search.has_forms(best.law) else None
    if model is not None and _holds_time_alone(model):
        return None
    if len(part.shape) < len(noise.shape):
        return FoundLaws(model, fit.trajectory, noise.at(part.level), search, ranking)
    return FoundLaws(model, grid.basis.trajectory(best.state.T), search.noise, search, ranking)


def _guessing_its_own(fit: FirstFit) -> Model:
    """The guesses say when events and switches happen, and so where a mesh has its knots."""
    spec, first = fit.model.spec, fit.trajectory.coefficients[0, 0]
    values = dict(zip(spec.parameters, fit.model.parameters.tolist(), strict=True))
    values |= {spec.states[j]: float(first[j]) for j in spec.per_run}
    return replace(fit.model, spec=guessing(spec, values))


def _holds_time_alone(model: Model) -> bool:
    """Such a model only retraces the data. What drives them is a state that was not measured."""
    spec = model.spec
    used = (spec.terms[f].expression for f in np.flatnonzero(model.coefficients.any(axis=0)))
    others = [variable(j) for j in range(len(spec.variables) - 1)]
    return not any(part.has(*others) for part in (*used, *spec.known))
