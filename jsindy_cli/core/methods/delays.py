"""Models with delays, whose equations hold only from one delay after each run's start.

The rows before that are left out of the fit, and serve as its history. A model with `initial` says
that nothing changed before its start, and so keeps all its rows.
"""

from dataclasses import dataclass, replace

import numpy as np

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.collocation.smoothing import fitted_smoothing, smoothed_trajectory
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.starts.hidden_states import through_sensors
from jsindy_cli.core.starts.lags import scanned_values
from jsindy_cli.core.types.constants import guessed, guessing, held_by, lags
from jsindy_cli.core.types.fit import Fit
from jsindy_cli.core.types.sensors import nonlinear_sensors, unseen_states
from jsindy_cli.core.types.task import Task
from jsindy_cli.core.types.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class Delays:
    """`task` is the one to fit: with the delays scanned into guesses, and with a history.

    If the data do not give the whole state, it gets no history.
    """

    task: Task
    kept: Mask | None = None  # the rows of `task`, unless it has all
    residuals: Floats | None = None  # of the history, at all rows

    @classmethod
    def of(cls, task: Task) -> "Delays":
        rows, spec = task.observations, task.spec
        if not (delays := spec.structure.delays) or unseen_states(rows, spec).any():
            return cls(task)
        noise = Noise.initial(rows, task.settings.noise)
        if held_by(spec, *(delay.lag for delay in delays)).any():
            task.progress("Scanning the delays")
            # A knot at a wrong delay would mislead, so this smoothing has none.
            bare = replace(spec, structure=replace(spec.structure, delays=()))
            smoothing = fitted_smoothing(bare, noise, None)[1]
            spec = guessing(spec, scanned_values(spec, smoothing, task.deadline))
        if spec.senses_the_past or held_by(spec, *nonlinear_sensors(rows, spec).values()).any():
            return cls(replace(task, spec=spec))
        smoothing = through_sensors(fitted_smoothing(spec, noise, None)[1])
        rows = replace(rows, history=smoothed_trajectory(smoothing))
        longest = lags(spec, guessed(spec)).max()
        kept = rows.time >= rows.spans[rows.run, 0] + longest * (1 - 1e-9)
        later = rows.of_rows(kept)
        samples = np.bincount(rows.run[kept & rows.first_rows], minlength=len(rows.runs))
        if spec.structure.opening or later is None or samples.min() < 2:
            return cls(replace(task, observations=rows, spec=spec))
        task = replace(task, observations=replace(later, origins=None), spec=spec)
        return cls(task, kept, smoothing.residuals)

    def rejoined(self, fit: Fit) -> Fit:
        """The fit to `task`, as one to all rows."""
        rows = self.task.observations
        if self.kept is None or self.residuals is None or rows.history is None:
            return fit
        residuals = self.residuals.copy()
        residuals[self.kept] = fit.residuals
        begin = rows.spans[:, 0]
        early = rows.history.of_pieces(rows.history.start < begin[rows.history.run]).until(begin)
        return replace(
            fit,
            trajectory=_joined(early, fit.trajectory),
            residuals=residuals,
            discounted=np.flatnonzero(self.kept)[fit.discounted],
        )


def _joined(early: Trajectory, late: Trajectory) -> Trajectory:
    def stacked(*parts: Floats) -> Floats:
        count = max(part.shape[1] for part in parts)
        return np.concatenate([np.pad(p, ((0, 0), (0, count - p.shape[1]), (0, 0))) for p in parts])

    whole = Trajectory(
        np.append(early.run, late.run),
        np.append(early.start, late.start),
        np.append(early.width, late.width),
        stacked(early.coefficients, late.coefficients),
        stacked(early.variance, late.variance),
    )
    return whole.of_pieces(np.lexsort((whole.start, whole.run)))
