"""Where a climb begins: smoothed data, a shape for what is unseen, and first numbers."""

from dataclasses import dataclass

import numpy as np

from jsindy_cli.arrays import Floats, Mask
from jsindy_cli.core.auto.kernel_fit import KernelFit, fit_kernel
from jsindy_cli.core.auto.noise import FLOOR, Noise
from jsindy_cli.core.auto.refinement import basis_on
from jsindy_cli.core.auto.scales import Scales, sample
from jsindy_cli.core.mesh import Mesh, even_mesh
from jsindy_cli.core.problem import Estimate, Problem
from jsindy_cli.core.splines import solve_local
from jsindy_cli.equations.library import Library

_SHORTLIST = 12  # terms for an equation, at most


@dataclass(frozen=True, eq=False)
class Smoothing:
    """The data under one kernel, with no dynamics."""

    mesh: Mesh
    problem: Problem
    noise: Noise
    length: float
    variance: Floats  # (states,); zero for a hidden one
    state: Floats


@dataclass(frozen=True, eq=False)
class Start:
    smoothing: Smoothing
    scales: Scales
    estimate: Estimate
    free: Mask
    guessed: bool  # whether it rests on more than a kernel that was fitted to the data
    first_choice: float | None = None  # the tightness at which to choose terms, with no warm-up


def smooth(
    library: Library, noise: Noise, length: float, variance: Floats, per_length: float = 3.0
) -> Smoothing:
    """Each channel on its own, with the kernel `variance`; then the least state that gives them."""
    observations = noise.observations
    mesh = even_mesh(observations, library.order, length / per_length)
    basis = basis_on(observations, mesh, library.order, length)
    problem = Problem(observations, library, basis, noise.row_weights)
    channel = observations.channel
    means = np.bincount(channel, noise.trust * observations.value) / noise.counts
    design, values = problem.data[..., :-1], problem.data[..., -1]
    centred = values - design.sum(axis=-1) * means[:, None]
    targets = (centred[:, :, None] @ design).mT
    curves = means[:, None] * basis.unit
    for c, ratio in enumerate(noise.sd**2 / variance):
        gram = problem.data_grams[:, c] + ratio * problem.kernel_gram
        curves[c] += solve_local(basis, gram, targets[:, c])[0]
    # Channels are brought to one scale first, so that their units do not weight them.
    spread = np.sqrt(variance)[:, None]
    matrix = observations.matrix / spread
    size = np.linalg.norm(matrix, axis=0)
    size[size == 0] = 1.0
    unmix = np.linalg.pinv(matrix / size, 1e-10) / size[:, None]
    unmix[np.abs(unmix * size[:, None]) < 1e-13] = 0.0
    state_variance = np.where(observations.hidden, 0.0, 1 / size**2)
    return Smoothing(mesh, problem, noise, length, state_variance, unmix @ (curves / spread))


def first_look(library: Library, noise: Noise, length: float | None) -> tuple[KernelFit, Smoothing]:
    """The fitted kernel and its smoothing, with row weights that suit them."""
    observations = noise.observations
    for again in range(4 if noise.reweights else 0, -1, -1):
        kernel = fit_kernel(observations, noise.row_weights, FLOOR * noise.spread, length)
        variance = np.maximum(kernel.variance, (0.1 * observations.spreads(noise.trust)) ** 2)
        sd = kernel.noise
        # With few samples the likelihood is flat towards no noise at all.
        sd = (
            np.where(observations.constant, sd, np.maximum(sd, noise.spread * 0.3 / noise.counts))
            if noise.counts.min() < 40
            else sd
        )
        smoothing = smooth(library, noise.at(sd), kernel.length_scale, variance)
        if again:
            noise = smoothing.noise.reweighted(smoothing.problem.residuals(smoothing.state))
    return kernel, smoothing


def assumed(library: Library, noise: Noise, length: float, share: float | Floats) -> Smoothing:
    """For samples too sparse to fit a kernel to: a length scale, and noise as a `share`."""
    variance = noise.observations.spreads(noise.trust) ** 2
    return smooth(library, noise.at(share * noise.spread), length, variance, 4.0)


def _matching(problem: Problem, estimate: Estimate) -> tuple[Floats, Floats]:
    """The terms, and what they have to account for, as rows of unit total weight."""
    field = problem.field
    variables, highest, weight = sample(problem, estimate.state)
    parameters = estimate.numbers[: field.parameters]
    targets = highest - field.evaluate(field.known, variables, parameters)
    features = np.nan_to_num(field.features(variables), posinf=0.0, neginf=0.0)
    return features * np.sqrt(weight)[:, None], np.nan_to_num(targets) * np.sqrt(weight)[:, None]


def shortlist(problem: Problem, estimate: Estimate, length: float) -> Mask:
    """The named parameters, and the terms that a generous greedy regression takes."""
    features, targets = _matching(problem, estimate)
    features = features / np.maximum(np.linalg.norm(features, axis=0), 1e-300)
    gram, lengths = features.T @ features, problem.basis.point_weight.sum() / length
    chosen = np.zeros_like(problem.library.candidates)
    for row, allowed, target in zip(chosen, problem.library.candidates, targets.T, strict=True):
        left, products, squares = gram.copy(), features.T @ target, target @ target
        for _ in range(_SHORTLIST):
            gains = allowed * ~row * products**2 / np.maximum(left.diagonal(), 1e-9)
            best = gains.argmax()
            if not gains[best] * lengths > 6 * squares:
                break
            share = left[best] / max(left[best, best], 1e-9)
            row[best], squares = True, squares - gains[best]
            products, left = products - share * products[best], left - np.outer(share, left[best])
    return np.append(np.ones(problem.field.parameters, dtype=bool), chosen)


def regress(problem: Problem, estimate: Estimate, free: Mask, scales: Scales) -> Floats:
    """The estimate's numbers, with the `free` coefficients matched to its derivatives."""
    features, targets = _matching(problem, estimate)
    gram, products = features.T @ features, features.T @ targets
    # As in the first rung's loss.
    strength = 3 * problem.basis.point_weight.sum() / (scales.length * scales.rate**2)
    coefficients = np.zeros(products.T.shape)
    rows = zip(problem.coefficients(free), problem.coefficients(scales.usual), strict=True)
    for state, (used, width) in enumerate(rows):
        width = width[used]
        normal = strength[state] * gram[used][:, used] * width * width[:, None] + np.eye(len(width))
        right = strength[state] * products[used, state] * width
        coefficients[state, used] = width * np.linalg.solve(normal, right)
    return np.append(estimate.numbers[: problem.field.parameters], coefficients)
