"""Results as plain values: the objects of `fit --json` and `simulate --json`."""

import math
from typing import Any

import numpy as np

from jsindy_cli.core.fit import Fit
from jsindy_cli.equations.library import Model
from jsindy_cli.equations.printing import equation_terms
from jsindy_cli.runs.simulation import Outcome
from jsindy_cli.store.fit_file import StoredFit

# A term that was left out is listed if it is at least this likely to belong.
_WORTH_LISTING = 0.01


def fit_summary(stored: StoredFit) -> dict[str, Any]:
    fit, rows = stored.fit, stored.observations
    library = fit.model.library
    equations, errors = equation_terms(fit)
    estimates = zip(library.parameters, fit.model.parameters, fit.parameter_errors, strict=True)
    summary = {
        "status": fit.status,
        "order": library.order,
        "states": list(library.states),
        "inputs": list(library.inputs),
        "runs": len(rows.runs),
        "samples": rows.samples,
        "equations": equations,
        "std_errors": errors,
        "parameters": {
            name: {"value": float(v), "std_error": float(e)} for name, v, e in estimates
        },
        "noise_sd": dict(zip(rows.channels, fit.noise_sd.tolist(), strict=True)),
        "inclusion": _inclusion(fit),
        "alternatives": [
            {
                "probability": float(other.probability),
                "equations": equation_terms(
                    Model(library, other.coefficients, fit.model.parameters)
                )[0],
            }
            for other in fit.alternatives
        ],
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
    library, curves = simulation.model.library, simulation.curves
    ends = [curve.diverged_at for curve in curves if curve.diverged_at is not None]
    measured = stored.observations if stored.prediction is None else None
    return {
        "status": "diverged" if outcome.failure else "done",
        "order": library.order,
        "states": list(library.states),
        "inputs": list(library.inputs),
        "runs": len(curves),
        "samples": measured.samples if measured else sum(len(curve.time) for curve in curves),
        "equations": equation_terms(simulation.model)[0],
        "diverged_at": ends[0] if ends else None,
        **({"metrics": stored.metrics} if stored.metrics else {}),
        "warnings": [{"code": "diverged", "message": outcome.failure}] if outcome.failure else [],
    }


def _inclusion(fit: Fit) -> dict[str, dict[str, float]]:
    """The probability that a term belongs, for the active terms and the likelier of the rest."""
    library = fit.model.library
    listed = (fit.model.coefficients != 0) | (np.nan_to_num(fit.inclusion) >= _WORTH_LISTING)
    return {
        state: {
            library.terms[f].name: float(chances[f])
            for f in np.flatnonzero(shown)
            if not math.isnan(chances[f])
        }
        for state, chances, shown in zip(library.states, fit.inclusion, listed, strict=True)
    }
