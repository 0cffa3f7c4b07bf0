"""Results as plain values: the objects of `fit --json` and `simulate --json`."""

import copy
import math
from typing import Any

import numpy as np

from jsindy_cli.core.types.fit import (
    Alternative,
    Check,
    Fit,
    Likelihood,
    NoiseModel,
    PredictionScore,
)
from jsindy_cli.equations.estimates import parameter_estimates
from jsindy_cli.equations.model import ModelSpec
from jsindy_cli.equations.names import symbol_spellings
from jsindy_cli.equations.printing import equation_terms
from jsindy_cli.equations.scope import spelled
from jsindy_cli.equations.source import expression_text
from jsindy_cli.report.dynamics.summary import dynamics
from jsindy_cli.report.judgement import is_chosen
from jsindy_cli.runs.outcome import Outcome
from jsindy_cli.store.fit_file import StoredFit
from jsindy_cli.store.sweep_folder import finite

# A term that was left out is listed if it is at least this likely to belong.
_WORTH_LISTING = 0.01


def fit_summary(stored: StoredFit) -> dict[str, Any]:
    fit, rows = stored.fit, stored.observations
    spec = fit.model.spec
    equations, errors = equation_terms(fit)
    summary = {
        "status": fit.status,
        "check": _check(fit.check, rows.channels) if fit.check else None,
        "likelihood": _likelihood(fit.likelihood) if fit.likelihood else None,
        **_form(spec),
        "hidden": list(stored.hidden),
        "inputs_between": dict(zip(spec.measured_inputs, stored.input_kinds, strict=True)),
        "runs": len(rows.runs),
        "samples": rows.samples,
        "equations": equations,
        "std_errors": errors,
        "parameters": _parameters(fit),
        "derived": {
            d.name: {"value": finite(d.value), "std_error": finite(d.error)} for d in fit.derived
        },
        "population": _population(fit),
        "starts": fit.starts and {"tried": len(fit.starts.losses), "at_best": fit.starts.at_best},
        **copy.deepcopy(dynamics(stored)),
        "twins": [dict(zip(spec.parameters, twin.tolist(), strict=True)) for twin in fit.twins],
        "noise_sd": dict(zip(rows.channels, fit.noise_sd.tolist(), strict=True)),
        "noise_model": _noise_model(fit.noise_model, rows.channels) if fit.noise_model else None,
        "inclusion": _inclusion(fit),
        "alternatives": [_alternative(fit, other) for other in fit.alternatives],
        "frontier": _frontier(fit),
        "discounted": [
            {
                "run": rows.runs[rows.run[n]],
                "time": float(rows.time[n]),
                "column": rows.channels[rows.channel[n]],
                "value": float(rows.value[n]),
            }
            for n in fit.discounted
        ],
        "metrics": dict(stored.metrics),
        "warnings": [{"code": notice.code, "message": notice.message} for notice in fit.warnings],
        "device": str(fit.details.get("device", "cpu")),
        "seconds": dict(stored.seconds),
    }
    if not stored.metrics:
        del summary["metrics"]
    return summary


def simulation_summary(outcome: Outcome) -> dict[str, Any]:
    stored = outcome.stored
    simulation = stored.prediction or stored.truth
    assert simulation is not None
    spec, curves = simulation.model.spec, simulation.curves
    ends = [curve.diverged_at for curve in curves if curve.diverged_at is not None]
    measured = stored.observations if stored.prediction is None else None
    return {
        "status": "diverged" if outcome.failure else "done",
        **_form(spec),
        "runs": len(curves),
        "samples": measured.samples if measured else sum(len(curve.time) for curve in curves),
        "equations": equation_terms(simulation.model)[0],
        **({"likelihood": outcome.nominal.likelihood} if outcome.nominal else {}),
        "diverged_at": ends[0] if ends else None,
        **({"metrics": stored.metrics} if stored.metrics else {}),
        "warnings": [{"code": "diverged", "message": outcome.failure}] if outcome.failure else [],
    }


def _form(spec: ModelSpec) -> dict[str, Any]:
    names, spec = symbol_spellings(spec, spelled), spec.as_written()
    return {
        "order": max(spec.orders),
        "orders": dict(zip(spec.declared, spec.orders, strict=True)),
        "states": list(spec.declared),
        "inputs": list(spec.measured_inputs),
        "observe": {
            name: expression_text(sensor, names) for name, sensor in spec.structure.sensors
        },
    }


def _alternative(fit: Fit, other: Alternative) -> dict[str, Any]:
    model, parting = other.model(fit.model), other.parting
    entry = {"probability": float(other.probability), "equations": equation_terms(model)[0]}
    if other.law is None:
        return entry
    variables = fit.model.spec.variables
    return entry | {
        "parameters": dict(zip(model.spec.parameters, model.parameters.tolist(), strict=True)),
        "parts": parting
        and {
            "variable": variables[parting.variable],
            "range": [finite(parting.low), finite(parting.high)],
            "message": f"They part {parting.text(variables)}.",
        },
    }


def _parameters(fit: Fit) -> dict[str, dict[str, Any]]:
    found: dict[str, dict[str, Any]] = {}
    for each in parameter_estimates(fit):
        entry: dict[str, Any] = {"value": each.value, "std_error": each.error}
        found[each.key] = entry
        if each.interval is not None:
            entry["interval"] = [finite(end) for end in each.interval]
        elif each.lacks_profile:
            entry["interval"] = None
    return found


def _population(fit: Fit) -> dict[str, dict[str, Any]]:
    if (found := fit.population) is None:
        return {}
    names, pairs = [name for name, _ in fit.model.spec.structure.population], fit.model.spec.coupled
    return {
        name: {
            "sd": float(found.spreads[i]),
            "std_error": finite(found.errors[i, i]),
            "interval": [finite(end) for end in found.intervals[i]],
            "shrinkage": float(found.shrinkage[i]),
            "supported": bool(found.supported[i]),
            "correlations": {
                other: {
                    "value": float(found.correlations[i, j]),
                    "std_error": finite(found.errors[i, j]),
                }
                for j, other in enumerate(names)
                if pairs[i, j] and i != j
            },
        }
        for i, name in enumerate(names)
    }


def _check(check: Check, channels: tuple[str, ...]) -> dict[str, Any]:
    return {
        "verdict": check.verdict,
        "message": check.message,
        "window": finite(check.window),
        **_score(check, channels),
        "held_out": check.held_out and _score(check.held_out, channels),
        "test": check.test and _score(check.test, channels),
    }


def _score(score: Check | PredictionScore, channels: tuple[str, ...]) -> dict[str, Any]:
    return {
        "rmse": dict(zip(channels, map(finite, score.rmse), strict=True)),
        "r2": dict(zip(channels, map(finite, score.r2), strict=True)),
    }


def _likelihood(likelihood: Likelihood) -> dict[str, Any]:
    return {
        "nll": finite(likelihood.nll),
        "numbers": int(likelihood.numbers),
        "aic": finite(likelihood.aic),
        "bic": finite(likelihood.bic),
    }


def _noise_model(noise: NoiseModel, channels: tuple[str, ...]) -> dict[str, dict[str, Any]]:
    return {
        name: {
            "sd": finite(noise.sd[channel]),
            "share": finite(noise.share[channel]),
            "correlation": finite(noise.correlation[channel]),
            "heavy_tails": bool(noise.heavy_tails[channel]),
        }
        for channel, name in enumerate(channels)
    }


def _frontier(fit: Fit) -> list[dict[str, Any]]:
    return [
        {
            "terms": finalist.terms,
            "r2": finite(finalist.r2),
            "equations": equation_terms(model)[0],
            "parameters": dict(
                zip(model.spec.parameters, map(finite, model.parameters), strict=True)
            ),
            "chosen": is_chosen(finalist, fit),
        }
        for finalist in fit.frontier
        for model in [finalist.model]
    ]


def _inclusion(fit: Fit) -> dict[str, dict[str, float]]:
    """The probability that a term belongs, for the active terms and the likelier of the rest."""
    spec = fit.model.spec
    listed = (fit.model.coefficients != 0) | (np.nan_to_num(fit.inclusion) >= _WORTH_LISTING)
    return {
        state: {
            spec.terms[f].name: float(fit.inclusion[row, f])
            for f in np.flatnonzero(listed[row])
            if not math.isnan(fit.inclusion[row, f])
        }
        for state, row in spec.rows.items()
    }
