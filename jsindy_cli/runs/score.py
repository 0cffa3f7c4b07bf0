"""How near a fit is to the truth. A figure that does not apply is None."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.types.fit import Fit
from jsindy_cli.core.types.sensors import in_states_of
from jsindy_cli.data.integrate import Flow
from jsindy_cli.equations.build import coefficients_in
from jsindy_cli.equations.model import Model, ModelSpec, parameter
from jsindy_cli.equations.printing import equation_terms, summands
from jsindy_cli.runs.derivatives import HIGHEST, with_derivatives
from jsindy_cli.runs.problem import Problem
from jsindy_cli.runs.validation import relative_rms
from jsindy_cli.store.records import Curve

# Coefficients by state and by term.
Terms = dict[tuple[Any, Any], float]
_MOST_PERMUTED = 4


def scores(problem: Problem, fit: Fit, derivatives: bool = False) -> dict[str, Any]:
    """The metrics of `fit --json`: empty where the truth is not known."""
    truth = problem.truth
    if truth is None:
        return {}
    if has_other_states := fit.model.spec.states != problem.spec.states:
        rows = in_states_of(fit.model.spec, problem.observations) or problem.observations
        problem = replace(problem, observations=rows, spec=fit.model.spec)
    metrics = {"state_error": _state_error(problem, fit, truth.curves)}
    metrics |= model_scores(problem, fit.model)
    if has_other_states and sum(fit.model.spec.orders) != sum(truth.model.spec.orders):
        metrics["exact_support"] = False
    if any(notice.code == "hidden_scale" for notice in fit.warnings):
        metrics["coef_error"] = None
    if derivatives:
        flow = Flow.of(truth.model)
        curves = [with_derivatives(c, flow, problem.observations.inputs) for c in truth.curves]
        for order in range(1, HIGHEST + 1):
            metrics[f"derivative_error_{order}"] = _derivative_error(problem, fit, curves, order)
    return metrics


def model_scores(problem: Problem, model: Model) -> dict[str, Any]:
    """The relative Frobenius error of the coefficients, and whether the terms are the true ones.

    A hidden state's scale and sign do not change which terms there are, but do change the
    coefficients, so their error applies only where known terms fix the scale.
    """
    spec, hidden = problem.spec, problem.observations.hidden
    if problem.truth is not None and (model.spec.structure or problem.truth.model.spec.structure):
        return _scores_by_name(model, problem.truth.model)
    found = _terms(model)
    namings = [] if problem.truth is None else _namings(problem.truth.model, problem)
    truths = [terms for m in namings if (terms := _true_terms(*m, spec)) is not None]
    if found is None or not truths:
        return {"coef_error": None, "exact_support": None}
    exact = any(found.keys() == truth.keys() for truth in truths)
    errors = [_relative_error(found, truth) for truth in truths if truth]
    has_scale = not hidden.any() or _has_known(spec)
    return {"coef_error": min(errors) if errors and has_scale else None, "exact_support": exact}


def _scores_by_name(model: Model, truth: Model) -> dict[str, Any]:
    """For models that are more than equations. Terms are paired by their names."""
    sides = [
        dict(zip(each.spec.declared, each.spec.orders, strict=True)) for each in (model, truth)
    ]
    if sides[0] != sides[1] or model.spec.per_run:
        return {"coef_error": None, "exact_support": None}
    found, true = (
        {
            (state, term): value
            for state, terms in equation_terms(each)[0].items()
            for term, value in terms.items()
        }
        for each in (model, truth)
    )
    return {
        "coef_error": _relative_error(found, true) if true else None,
        "exact_support": found.keys() == true.keys(),
    }


def _relative_error(found: Terms, truth: Terms) -> float:
    differences = [found.get(key, 0.0) - truth.get(key, 0.0) for key in found | truth]
    return float(np.linalg.norm(differences) / np.linalg.norm(list(truth.values())))


def _has_known(spec: ModelSpec) -> bool:
    return spec.has_known


def _terms(model: Model) -> Terms | None:
    """None where a parameter sits inside a term, which no coefficient then describes."""
    spec = model.spec
    if not _has_known(spec):
        active = zip(*np.nonzero(model.coefficients), strict=True)
        return {
            (int(i), spec.terms[f].expression): float(model.coefficients[i, f]) for i, f in active
        }
    terms = {(i, s.term.expression): s.value for i, row in enumerate(summands(model)) for s in row}
    parameters = [parameter(j) for j in range(len(spec.parameters))]
    return None if any(term.has(*parameters) for _, term in terms) else terms


def _namings(truth: Model, problem: Problem) -> list[tuple[Model, tuple[str, ...]]]:
    """The truth under each way to give its hidden states the names of the fit's."""
    own, states = truth.spec, problem.spec.states
    if (len(own.states), own.order) != (len(states), problem.spec.order):
        return []
    hidden = [name for name, h in zip(states, problem.observations.hidden, strict=True) if h]
    places = [j for j, name in enumerate(own.states) if name not in states or name in hidden]
    if len(places) != len(hidden) or len(hidden) > _MOST_PERMUTED:
        return [(truth, own.states)]
    renamings = (dict(zip(places, names, strict=True)) for names in itertools.permutations(hidden))
    return [(truth, tuple(r.get(j, name) for j, name in enumerate(own.states))) for r in renamings]


@lru_cache(maxsize=64)
def _true_terms(truth: Model, names: tuple[str, ...], spec: ModelSpec) -> Terms | None:
    """In the fit's variables. None if the library that was searched cannot express the truth."""
    truth = replace(truth, spec=replace(truth.spec, states=names))
    if _has_known(spec):
        return _terms(truth) if names == spec.states else None
    coefficients = coefficients_in(truth, spec)
    return None if coefficients is None else _terms(Model(spec, coefficients, np.zeros(0)))


def _compared(
    problem: Problem, fit: Fit, curves: Sequence[Curve], order: int
) -> tuple[Floats, Floats]:
    """The estimate and the truth of the observed states, over the observed span."""
    assert problem.truth is not None
    rows, names = problem.observations, problem.truth.model.spec.states
    shared = np.isin(rows.states, problem.truth.model.spec.declared)
    seen = np.flatnonzero(shared & (~rows.hidden | rows.hidden.all()))
    columns = [order * len(names) + names.index(rows.states[j]) for j in seen]
    estimates, truths = [], []
    for curve, (first, last) in zip(curves, rows.spans, strict=True):
        inside = (curve.time >= first) & (curve.time <= last)
        estimates.append(fit.trajectory(curve.time[inside], order, curve.run)[:, seen])
        truths.append(curve.values[inside][:, columns])
    return np.vstack(estimates), np.vstack(truths)


def _state_error(problem: Problem, fit: Fit, curves: Sequence[Curve]) -> float | None:
    estimate, truth = _compared(problem, fit, curves, 0)
    # Rounding gives a constant state a variance that is not quite zero.
    variances = np.where(np.ptp(truth, axis=0) > 0, truth.var(axis=0), 0.0)
    return relative_rms(np.mean((estimate - truth) ** 2, axis=0), variances)


def _derivative_error(
    problem: Problem, fit: Fit, curves: Sequence[Curve], order: int
) -> float | None:
    """The paper's relative mean squared error, with no root taken."""
    assert problem.truth is not None
    if curves[0].values.shape[1] <= order * len(problem.truth.model.spec.states):
        return None
    estimate, truth = _compared(problem, fit, curves, order)
    error = relative_rms(np.mean((estimate - truth) ** 2, axis=0), np.mean(truth**2, axis=0))
    return None if error is None or not np.isfinite(error) else error**2
