"""Models with delays, whose equations hold only from one delay after each run's start.

The rows before that are left out of the fit, and serve as its history. A model with `initial` says
that nothing changed before its start, and so keeps all its rows.
"""

from dataclasses import replace

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.collocation.smoothing import fitted_smoothing, smoothed_trajectory
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.starts.hidden_states import through_sensors
from jsindy_cli.core.types.constants import guessed, held_by, lags
from jsindy_cli.core.types.fit import Fit
from jsindy_cli.core.types.sensors import nonlinear_sensors
from jsindy_cli.core.types.task import Task
from jsindy_cli.core.types.trajectory import Trajectory


def with_history(task: Task) -> Task:
    """At the guessed delays. It gets none if the data do not give the whole state."""
    rows, spec = task.observations, task.spec
    if spec.senses_the_past or held_by(spec, *nonlinear_sensors(rows, spec).values()).any():
        return task
    noise = Noise.initial(rows, task.settings.noise)
    smoothing = through_sensors(fitted_smoothing(spec, noise, None)[1])
    rows = replace(rows, history=(history := smoothed_trajectory(smoothing)))
    kept = rows.time >= rows.spans[rows.run, 0] + lags(spec, guessed(spec)).max() * (1 - 1e-9)
    samples = np.bincount(rows.run[kept & rows.first_rows], minlength=len(rows.runs))
    if spec.structure.opening or (later := rows.of_rows(kept)) is None or samples.min() < 2:
        return replace(task, observations=rows)
    later = replace(later, origins=None)

    def rejoined(fit: Fit) -> Fit:
        residuals, begin = smoothing.residuals, later.spans[:, 0]
        residuals[kept] = fit.residuals
        early = history.of_pieces(history.start < begin[history.run]).until(begin)
        return replace(
            fit,
            trajectory=_joined(early, fit.trajectory, spec.per_run.start),
            residuals=residuals,
            discounted=np.flatnonzero(kept)[fit.discounted],
        )

    return replace(task, observations=later, rejoins=(rejoined, *task.rejoins))


def _joined(early: Trajectory, late: Trajectory, seen: int) -> Trajectory:
    """The `early` part knows only the states that are `seen`. A run's parameters, and any states
    that the search added, stand at their first values."""
    opening = np.searchsorted(late.run, early.run)

    def stacked(before: Floats, after: Floats) -> Floats:
        count = max(before.shape[1], after.shape[1])
        found = np.zeros((len(before) + len(after), count, after.shape[2]))
        found[: len(before), 0] = after[opening, 0]
        found[: len(before), : before.shape[1], :seen] = before[..., :seen]
        found[len(before) :, : after.shape[1]] = after
        return found

    whole = Trajectory(
        np.append(early.run, late.run),
        np.append(early.start, late.start),
        np.append(early.width, late.width),
        stacked(early.coefficients, late.coefficients),
        stacked(early.variance, late.variance),
    )
    return whole.of_pieces(np.lexsort((whole.start, whole.run)))
