"""The data smoothed by a kernel alone, on the splines that collocation then starts from."""

from dataclasses import dataclass

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices
from jsindy_cli.core.bases.breakpoints import model_breaks
from jsindy_cli.core.bases.mesh import Mesh
from jsindy_cli.core.bases.splines import solve_local
from jsindy_cli.core.collocation.kernel_fit import KernelFit, fit_kernel
from jsindy_cli.core.collocation.problem import CollocationProblem
from jsindy_cli.core.collocation.refinement import even_problem
from jsindy_cli.core.noise.model import FLOOR, Noise
from jsindy_cli.core.types.stated_rows import StatedRows
from jsindy_cli.core.types.trajectory import Trajectory
from jsindy_cli.equations.model import ModelSpec

# What a detection limit counts for, as a stand-in for the reading beyond it.
_LIMIT_WEIGHT = 0.03


@dataclass(frozen=True, eq=False)
class Smoothing:
    """The data under one kernel, with no dynamics."""

    mesh: Mesh
    problem: CollocationProblem
    noise: Noise
    length: float
    variance: Floats  # (states,); zero for a hidden one
    state: Floats
    curves: Floats | None = None  # (channels, size), unless the state has another source
    held: Floats | float = 0.0  # (states, terms): coefficients that fix the scale of hidden states

    @property
    def residuals(self) -> Floats:
        assert self.curves is not None
        return self.problem.observations.value - self.problem.sensed(self.curves)


def smooth(
    spec: ModelSpec, noise: Noise, length: float, variance: Floats, per_length: float = 3.0
) -> Smoothing:
    """Each channel on its own, with the kernel `variance`; then the least state that gives them."""
    observations = noise.observations
    mesh, problem = even_problem(spec, noise, length, per_length)
    basis, channel = problem.basis, observations.channel
    means = np.bincount(channel, noise.robust_weights * observations.value) / noise.counts
    data, grams = problem.data, problem.data_grams
    if (problem.stated.reading >= 0).any():
        data = problem.packed(noise.row_weights * np.where(observations.sides, _LIMIT_WEIGHT, 1.0))
        grams = data[..., :-1].mT @ data[..., :-1]
    design, values = data[..., :-1], data[..., -1]
    centred = values - design.sum(axis=-1) * means[:, None]
    targets = (centred[:, :, None] @ design).mT
    curves = means[:, None] * basis.unit
    for c, ratio in enumerate(noise.level**2 / variance):
        gram = grams[:, c] + ratio * problem.kernel_gram
        curves[c] += solve_local(basis, gram, targets[:, c])[0]
    # Channels are brought to one scale first, so that their units do not weight them.
    spread = np.sqrt(variance)[:, None]
    matrix = observations.matrix / spread
    size = np.linalg.norm(matrix, axis=0)
    size[size == 0] = 1.0
    unmix = np.linalg.pinv(matrix / size, 1e-10) / size[:, None]
    unmix[np.abs(unmix * size[:, None]) < 1e-13] = 0.0
    state_variance = np.where(observations.hidden, 0.0, 1 / size**2)
    state = unmix @ (curves / spread)
    return Smoothing(mesh, problem, noise, length, state_variance, state, curves)


def _kernel_of(noise: Noise, stated: StatedRows, length: float | None) -> KernelFit:
    """Of the readings that have values. It starts anew at each break, if the evidence says so."""
    rows, weights = noise.observations, noise.row_weights
    valued = rows.sides == 0
    # A run keeps its limits if it has next to nothing else.
    valued |= (np.bincount(rows.run, valued & rows.first_rows) < 2)[rows.run]
    some = rows if valued.all() else rows.of_rows(valued)
    assert some is not None
    options: list[Indices | None] = [None]
    breaks = [r + 1j * t for r in range(len(rows.runs)) for t, _ in model_breaks(stated, r)]
    if any(map(len, breaks)):
        keys = np.sort(np.concatenate(breaks))
        options.append(some.run + np.searchsorted(keys, some.run + 1j * some.time, "right"))
    fits = (fit_kernel(some, weights[valued], FLOOR * noise.unit, length, p) for p in options)
    return min(fits, key=lambda kernel: kernel.neg_log_evidence)


def fitted_smoothing(
    spec: ModelSpec, noise: Noise, length: float | None
) -> tuple[KernelFit, Smoothing]:
    """The fitted kernel and its smoothing, with row weights that suit them."""
    observations, stated = noise.observations, StatedRows.of(noise.observations, spec)
    for again in range(4 if noise.reweights else 0, -1, -1):
        kernel = _kernel_of(noise, stated, length)
        variance = np.maximum(
            kernel.variance, (0.1 * observations.spreads(noise.robust_weights)) ** 2
        )
        sd = kernel.noise
        # With few samples the likelihood is flat towards no noise at all.
        if noise.counts.min() < 40:
            sd = np.maximum(sd, noise.unit * 0.3 / noise.counts * ~observations.constant)
        smoothing = smooth(spec, noise.at(sd), kernel.length_scale, variance)
        if again:
            noise = smoothing.noise.reweighted(smoothing.residuals)
    return kernel, smoothing


def assumed_smoothing(
    spec: ModelSpec, noise: Noise, length: float, share: float | Floats
) -> Smoothing:
    """For samples too sparse to fit a kernel to: a length scale, and noise as a `share`."""
    variance = noise.observations.spreads(noise.robust_weights) ** 2
    return smooth(spec, noise.at(share * noise.unit), length, variance, 4.0)


def smoothed_trajectory(smoothing: Smoothing) -> Trajectory:
    """Its error is put at the noise of one reading, which is more than it is."""
    rows = smoothing.noise.observations
    trajectory = smoothing.problem.basis.trajectory(smoothing.state)
    by_channel = rows.means(smoothing.noise.sd**2)
    trajectory.variance[:, 0] = np.linalg.pinv(rows.matrix) ** 2 @ by_channel
    return trajectory
