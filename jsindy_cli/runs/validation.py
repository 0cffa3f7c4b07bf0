"""A fitted model against data that it was not fitted to."""

from typing import Any

import numpy as np

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.sensors import readings
from jsindy_cli.data.integrate import Solution
from jsindy_cli.equations.model import Model


def misses(model: Model, rows: Observations, solutions: list[Solution]) -> Floats:
    """(rows,): the prediction less each measurement, and NaN past a solution's end."""
    runs = enumerate(solutions)
    return np.concatenate(
        [_errors(model, rows, rows.run == run, found, run) for run, found in runs]
    )


def scores(model: Model, rows: Observations, solutions: list[Solution]) -> dict[str, Any]:
    """Over the measurements that the solutions reach. One that diverges has no state error."""
    errors = misses(model, rows, solutions)
    columns = [(rows.channel == j) & ~np.isnan(errors) for j in range(len(rows.channels))]
    squares = np.array([np.mean(errors[c] ** 2) if c.any() else np.nan for c in columns])
    variances = np.array([rows.value[rows.channel == j].var() for j in range(len(columns))])
    return {
        "state_error": None if np.isnan(errors).any() else relative_rms(squares, variances),
        "rmse": {
            name: None if np.isnan(square) else float(np.sqrt(square))
            for name, square in zip(rows.channels, squares, strict=True)
        },
        "measurements": len(errors),
        "scored": int(np.count_nonzero(~np.isnan(errors))),
        "partial": bool(np.isnan(errors).any()),
    }


def relative_rms(errors: Floats, variances: Floats) -> float | None:
    """The root of the mean, over the columns that vary, of mean square error over variance."""
    varying = variances > 0
    return float(np.sqrt(np.mean(errors[varying] / variances[varying]))) if varying.any() else None


def coverage_note(metrics: dict[str, Any]) -> str:
    """What to say of scores that leave measurements out, and nothing of any others."""
    if not metrics.get("partial"):
        return ""
    scored, total = metrics["scored"], metrics["measurements"]
    # Rounded down, so that a part never reads as 100 %.
    return (
        f"The simulation stopped early, so the score covers only {scored:,} of the {total:,} "
        f"measurements ({1000 * scored // total / 10:g} %)."
    )


def _errors(model: Model, rows: Observations, chosen: Mask, solution: Solution, run: int) -> Floats:
    """The prediction less each chosen measurement, and NaN past the solution's end."""
    errors = readings(model, rows, chosen, solution.time, solution.values, run) - rows.value[chosen]
    return (
        errors
        if rows.censored is None
        else np.where(rows.censored[chosen] * errors > 0, 0.0, errors)
    )
