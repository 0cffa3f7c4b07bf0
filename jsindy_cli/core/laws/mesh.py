"""The part of a record that the search reads, and the mesh of its splines."""

from dataclasses import replace
from functools import partial

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.bases.breakpoints import model_breaks, with_delayed_inputs
from jsindy_cli.core.bases.mesh import Mesh, even_mesh
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.path import SampledPath
from jsindy_cli.core.types.stated_rows import StatedRows
from jsindy_cli.core.types.trajectory import Pieces, Trajectory
from jsindy_cli.equations.model import Model

_LONGEST_PHASE = 0.3  # of an interval: 21 of them to a cycle
# Of intervals: a sharp form needs points to show on, and a longer record adds only time.
_FEWEST, _MOST = 100, 300
_CHEAP = 0.2  # what an interval counts for that only a break calls for: it adds no term to tell
_RUNS = 4  # that share the intervals, where each could take them all


class Phase:
    """A clock along a trajectory: the radians that a sine would take to move as far."""

    def __init__(self, trajectory: Trajectory, rows: Observations, model: Model) -> None:
        spec = self.spec = model.spec
        path, size = SampledPath.of(trajectory, rows, model), spec.size
        self.variables = path.variables
        state, own = path.variables[:, :size], np.isin(np.arange(size), spec.per_run)
        self.spread = (
            np.maximum(path.spread(state), np.where(own, 1, 1e-3) * path.rms(state)) + 1e-100
        )
        slopes = (np.hstack([state[:, len(spec.states) :], path.highest]) / self.spread)[:, ~own]
        rate = np.maximum(np.abs(slopes).max(axis=1) / np.sqrt(2), np.median(path.rms(slopes)) / 2)
        self._pieces = trajectory
        self._advance, self._usual = rate * trajectory.width, path.weight @ rate
        self._step = min(_LONGEST_PHASE, self._advance.sum() / max(_FEWEST, 10 * len(rows.runs)))

    def across(self, mesh: Pieces) -> Floats:
        """(intervals,)"""
        ends = (self._pieces.locate(mesh.start + k * mesh.width, mesh.run) for k in (0, 1))
        first, last = (np.cumsum(self._advance)[i] + (u - 1) * self._advance[i] for i, u in ends)
        return np.maximum(last - first, 1e-3 * self._usual * mesh.width)

    def mesh(self, rows: Observations) -> Mesh:
        """Even in phase, with a knot wherever the state is not smooth."""
        driven = with_delayed_inputs(rows, self.spec)
        breaks = partial(model_breaks, StatedRows.of(rows, self.spec))
        mesh = even_mesh(driven, self.spec.order, self._step / self._usual / 4, breaks=breaks)
        return mesh.divided(self.across(mesh) / self._step)

    def excerpt(self, noise: Noise) -> Noise:
        """That of the first part of the first few runs, if the record is long."""
        rows = noise.observations
        mesh, most = self.mesh(rows), _MOST
        interval = mesh.locate(rows.time, rows.run)[0]
        work = np.maximum(self.across(mesh) / self._step, _CHEAP)
        before = np.cumsum(work) - work
        rank = before[interval] - before[np.searchsorted(mesh.run, rows.run)]
        while True:
            each = most // min(len(rows.runs), _RUNS)
            taken = np.minimum(np.bincount(mesh.run, work), each)
            runs = np.flatnonzero(np.cumsum(taken) <= most)
            kept = ((rank < each) | (rows.sample_in_run < 2)) & (rows.run < len(runs))
            # Every channel must have a reading in it.
            if (some := rows.of_rows(kept)) and (some := some.of_runs(runs)):
                weights = noise.robust_weights[kept]
                return replace(
                    noise, observations=some, shape=noise.shape[kept], robust_weights=weights
                )
            most *= 2
