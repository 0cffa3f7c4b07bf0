"""A fitted model against data that it was not fitted to."""

from typing import Any

import numpy as np

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.sensors import readings
from jsindy_cli.data.integrate import Flow, IntegratorSettings, Solution
from jsindy_cli.data.run_model import run_model
from jsindy_cli.equations.model import Model
from jsindy_cli.runs.forecast import Course
from jsindy_cli.runs.score import relative_rms
from jsindy_cli.runs.trial import Trial

# The start is fitted to about one cycle, in units of the time scale: a longer stretch would let
# the start make up for the model's errors.
_OPENING = 6
# A state under a root is first tried this share of its size above zero: at zero it has too little
# effect to steer the search.
_CLEARANCE = 0.05
_SHOOTING = IntegratorSettings(tolerance=1e-10, max_steps=100_000)


def estimated_start(trial: Trial, run: int, flow: Flow, course: Course, start: Floats) -> Floats:
    """The state from which the model best follows the opening of a run.

    The first sample is not enough: it is noisy, and says nothing of derivatives or hidden states.
    What `initial` gives, and the parameters of a run, stay as they are in `start`.
    """
    from scipy.optimize import least_squares

    rows, time = trial.observations, trial.times[run]
    assert rows is not None
    model, guess = course.fit.model, np.array(start)
    loose = np.ones(len(guess), bool)
    loose[[*model.spec.per_run, *(place for place, _ in model.spec.structure.initial)]] = False
    if not loose.any():
        return start
    count = np.searchsorted(time, time[0] + _OPENING * course.time_scale, "right")
    time = time[: max(min(int(count), len(time) // 4), 2 * len(guess) + 1)]
    used = (rows.run == run) & (rows.time <= time[-1])
    scale = np.where(course.scale > 0, course.scale, 1.0)
    spreads = np.abs(rows.matrix) @ scale[: len(rows.states)]
    spreads = np.where(spreads > 0, spreads, rows.spreads())
    channels, firsts = np.unique(rows.channel[used], return_index=True)
    matrix, states = rows.matrix[channels], guess[: len(rows.states)]
    states += np.linalg.lstsq(matrix, rows.value[used][firsts] - matrix @ states)[0]
    guess = np.maximum(guess, flow.lowest + _CLEARANCE * scale)

    def start_at(factors: Floats) -> Floats:
        moved = np.array(start)
        moved[loose] = guess[loose] + (factors - 1) * scale[loose]
        return np.asarray(np.maximum(moved, flow.lowest))

    def misfit(factors: Floats) -> Floats:
        shift = factors - 1
        solution = run_model(flow, start_at(factors), time, _SHOOTING, trial.conditions(run), scale)
        errors = _errors(model, rows, used, solution, run) / spreads[rows.channel[used]]
        # The weak pull keeps what the data do not determine at the fit's own start.
        return np.append(np.clip(np.nan_to_num(errors, nan=1e3), -1e3, 1e3), 1e-4 * shift)

    # SciPy's difference step is relative, so the unknowns are counted from 1.
    bounds = 1 + ((flow.lowest - guess) / scale)[loose], np.inf
    best = least_squares(misfit, np.ones(loose.sum()), bounds=bounds, diff_step=1e-6, max_nfev=30)
    return start_at(best.x)


def scores(model: Model, rows: Observations, solutions: list[Solution]) -> dict[str, Any]:
    """Over the measurements that the solutions reach. One that diverges has no state error."""
    parts = [
        _errors(model, rows, rows.run == run, solution, run)
        for run, solution in enumerate(solutions)
    ]
    errors = np.concatenate(parts)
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
    states = np.vstack([solution.values, np.full(solution.values.shape[1], np.nan)])
    states = states[np.searchsorted(solution.time, rows.time[chosen])]
    errors = readings(model, rows, chosen, states, run) - rows.value[chosen]
    return (
        errors
        if rows.censored is None
        else np.where(rows.censored[chosen] * errors > 0, 0.0, errors)
    )
