"""The data on a mesh for Gauss collocation, with the state as a quadratic in each interval."""

from functools import cached_property

import numpy as np
from scipy import sparse

from jsindy_cli.common.arrays import Floats, Indices
from jsindy_cli.core.checks.gauge import arbitrary
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.path import SampledPath
from jsindy_cli.core.types.trajectory import Trajectory
from jsindy_cli.equations.library import Library, Model

# The mesh is even in phase: the radians that a sine would take to move as far. At 21 intervals to a
# cycle its error is 2e-4 of the amplitude.
_LONGEST_PHASE = 0.3
# A column counts for no more than this many readings with this share of noise. That tells forms
# apart, and finer data would only have the search describe the flaws of the apparatus.
_ENOUGH_READINGS, _LEAST_NOISE = 300, 2e-3
# Of intervals: a sharp form needs points to show on, and a longer record adds only time.
_FEWEST, _MOST = 100, 600
_ANCHOR = 0.1  # of its spread: how far a hidden state may move where it is largest
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)


def _lagrange(u: Floats) -> Floats:
    """On a last axis, the weights of an interval's start, middle and end."""
    return np.stack([(1 - u) * (1 - 2 * u), 4 * u * (1 - u), u * (2 * u - 1)], axis=-1)


VALUES = _lagrange(_GAUSS)
SLOPES = np.stack([4 * _GAUSS - 3, 4 - 8 * _GAUSS, 4 * _GAUSS - 1], axis=-1)


class Record:
    """A state is (nodes, size), with the derivatives below the order. Points are the Gauss points.

    Of a long record it holds the first part of the first few runs, as `rows`.
    """

    def __init__(self, observations: Observations, model: Model, trajectory: Trajectory) -> None:
        library = self.library = model.library
        self.size = len(library.states) * library.order
        path = SampledPath.of(trajectory, observations, model)
        self.spread = np.maximum(
            path.spread(path.variables[:, : self.size]),
            1e-3 * path.rms(path.variables[:, : self.size]) + 1e-100,
        )
        meshes = _meshes(observations, library, trajectory, path, self.spread)
        self.run = np.repeat(np.arange(len(meshes)), [len(knots) - 1 for knots, _ in meshes])
        self.start = np.concatenate([knots[:-1] for knots, _ in meshes])
        self.width = np.concatenate([np.diff(knots) for knots, _ in meshes])
        self.phase = np.concatenate([np.diff(phase) for _, phase in meshes])
        self.nodes = (2 * np.arange(len(self.run)) + self.run)[:, None] + np.arange(3)

        ends = np.full(len(observations.runs), -np.inf)
        ends[: len(meshes)] = [knots[-1] for knots, _ in meshes]
        self.kept = observations.time <= ends[observations.run]
        self.observations = observations
        self.scaleless = np.flatnonzero(arbitrary(observations, library))
        time = self.start[:, None] + self.width[:, None] * _GAUSS
        self.drive = observations.drive(time.ravel(), np.repeat(self.run, 2)).T

        time = (self.start[:, None] + self.width[:, None] * np.array([0, 0.5, 1])).ravel()
        self.first_state = np.zeros((self.nodes.max() + 1, self.size))
        self.first_state[self.nodes.ravel()] = np.hstack(
            [trajectory(time, k, np.repeat(self.run, 3)) for k in range(library.order)]
        )

    def columns(self, state: Floats) -> Floats:
        """(variables, points)"""
        return np.vstack([(VALUES @ state[self.nodes]).reshape(-1, self.size).T, self.drive])

    def derivatives(self, state: Floats) -> Floats:
        """(points, size)"""
        return (SLOPES @ state[self.nodes] / self.width[:, None, None]).reshape(-1, self.size)

    def trajectory(self, state: Floats) -> Trajectory:
        """The highest entries of the state are quadratics, which the lower ones integrate."""
        order, width = self.library.order, self.width[:, None, None]
        nodes = state[self.nodes].reshape(len(width), 3, order, -1)
        pieces = np.array([[1, 0, 0], [-3, 4, -1], [2, -4, 2]]) @ nodes[:, :, -1]
        for k in reversed(range(order - 1)):
            integral = pieces * width / np.arange(1, pieces.shape[1] + 1)[:, None]
            pieces = np.concatenate([nodes[:, :1, k], integral], axis=1)
        return Trajectory(self.run, self.start, self.width, pieces, 0 * pieces)

    def interval_of(self, time: Floats, run: Indices) -> Indices:
        place = np.searchsorted(self.run + 1j * self.start, run + 1j * time, "right") - 1
        return np.maximum(place, np.searchsorted(self.run, run))

    def rows_of(self, blocks: Floats, interval: Indices) -> sparse.csr_array:
        """The matrix whose rows are `blocks`, each over the three nodes of its interval."""
        width = 3 * self.size
        places = self.nodes[interval, :1] * self.size + np.arange(width)
        parts = blocks.ravel(), places.ravel(), np.arange(len(interval) + 1) * width
        return sparse.csr_array(parts, shape=(len(interval), self.first_state.size))

    @cached_property
    def defect_weights(self) -> Floats:
        """(points, size): at these, a state drifts by its spread over a radian."""
        weights = np.repeat(self.width / np.sqrt(2 * self.phase), 2)[:, None] / self.spread
        # What merely defines a derivative cannot be wrong.
        weights[:, : self.size - len(self.library.states)] *= 10
        return np.asarray(weights)

    @cached_property
    def sensing(self) -> sparse.csr_array:
        """From a state to the kept readings."""
        rows, kept = self.observations, self.kept
        interval = self.interval_of(rows.time[kept], rows.run[kept])
        shares = _lagrange((rows.time[kept] - self.start[interval]) / self.width[interval])
        sensors = np.pad(rows.matrix, ((0, 0), (0, self.size - rows.matrix.shape[1])))
        return self.rows_of(shares[:, :, None] * sensors[rows.channel[kept], None], interval)

    def weighted_data(self, noise: Noise) -> tuple[sparse.csr_array, Floats]:
        """Rows and their targets. One more holds the scale of each hidden state that has none."""
        rows, state = self.observations, self.first_state
        counts = np.bincount(rows.channel, self.kept) / _ENOUGH_READINGS
        least = _LEAST_NOISE * noise.spread * np.sqrt(np.maximum(counts, 0.1))
        # Noise that grows with the value is small where the value is, and keeps that shape.
        usual = np.sqrt(np.bincount(rows.channel, noise.sd**2) / np.bincount(rows.channel))
        sd = noise.sd * np.maximum(least / usual, 1.0)[rows.channel]
        sd = np.maximum(sd, least[rows.channel] / 10)
        roots = (np.sqrt(noise.robust_weights) / sd)[self.kept]
        free = self.scaleless
        places = np.abs(state[:, free]).argmax(axis=0) * self.size + free
        firm = 1 / (_ANCHOR * self.spread[free])
        anchors = sparse.csr_array((firm, (np.arange(len(free)), places)), (len(free), state.size))
        matrix = sparse.vstack([sparse.diags_array(roots) @ self.sensing, anchors], format="csr")
        return matrix, np.append(roots * rows.value[self.kept], firm * state.flat[places])


def _meshes(
    rows: Observations, library: Library, pieces: Trajectory, path: SampledPath, spread: Floats
) -> list[tuple[Floats, Floats]]:
    """For each of the first runs, its knots and the phase at each."""
    size = len(spread)
    slopes = np.hstack([path.variables[:, len(library.states) : size], path.highest]) / spread
    usual = np.median(path.rms(slopes))
    advance = np.maximum(np.abs(slopes).max(axis=1) / np.sqrt(2), usual / 2) * pieces.width
    step = min(_LONGEST_PHASE, advance.sum() / max(_FEWEST, 10 * len(rows.runs)))
    meshes: list[tuple[Floats, Floats]] = []
    left = most = _MOST * (1 if rows.inputs is None else 2)
    for run, (first, last) in enumerate(rows.spans):
        own = pieces.run == run
        time, phase = np.append(pieces.start[own], last), np.append(0, np.cumsum(advance[own]))
        knots = np.interp(np.linspace(0, phase[-1], int(phase[-1] / step) + 2), phase, time)
        if rows.inputs is not None:
            # An input may turn a corner at each of its samples.
            corners = np.unique(rows.inputs.time[rows.inputs.run == run])
            corners = np.r_[first, corners[(corners > first) & (corners < last)], last]
            if len(corners) < max(2 * _MOST, 2 * len(knots)):
                parts = np.ceil(np.diff(np.interp(corners, time, phase)) / step).clip(1)
                places = np.append(0, np.cumsum(parts))
                knots = np.interp(np.arange(places[-1] + 1), places, corners)
        knots = knots[: min(left, most // min(len(rows.runs), 4)) + 1]
        meshes.append((knots, np.interp(knots, time, phase)))
        if (left := left - len(knots) + 1) < 10:
            break
    return meshes
