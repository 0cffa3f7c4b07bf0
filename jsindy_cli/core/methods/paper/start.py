"""Where the optimiser starts: a Gaussian process's mean, and a ridge regression on it."""

import numpy as np
from scipy import sparse
from scipy.linalg import null_space, solveh_banded

from jsindy_cli.common.arrays import Floats, Indices
from jsindy_cli.common.errors import InputError
from jsindy_cli.core.bases.basis import Basis
from jsindy_cli.core.bases.nodes import Nodes
from jsindy_cli.core.collocation.problem import CollocationProblem
from jsindy_cli.core.collocation.solution import Estimate
from jsindy_cli.core.methods.paper.kernel_fit import Kernel
from jsindy_cli.core.selection.sparsifiers.regression import Regression
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.path import SampledPath

# Added to the noise's variance, so that the start is smooth. Of the kernel's variance, if smaller.
_EXTRA_NOISE = 0.01
_RIDGE = 1e-3  # only keeps the first regression finite
# Of the kernel's spread. An unmeasured state that starts at zero is on a saddle, and stays there.
_NUDGE = 1e-3


def starting_estimate(problem: CollocationProblem, kernel: Kernel, nodes: Nodes) -> Estimate:
    spec, guess = problem.spec, dict(problem.spec.guess)
    levels = np.array([guess.get(name, 0.0) for name in spec.states])
    state = smooth(problem.observations, problem.basis, kernel, levels)
    parameters = np.array([guess.get(name, 1.0) for name in spec.parameters])
    features, targets = regression_rows(problem, state, parameters, nodes)
    regression = Regression.of(features, targets, spec.candidates)
    coefficients = regression.solve_all(spec.candidates, _RIDGE)
    return Estimate(state, np.append(parameters, coefficients))


def regression_rows(
    problem: CollocationProblem, state: Floats, parameters: Floats, nodes: Nodes
) -> tuple[Floats, Floats]:
    """At the nodes: every term, and the highest derivatives less what is known of them."""
    spec = problem.spec
    *variables, highest = (
        problem.basis.evaluate(state, nodes.time, nodes.run, k) for k in range(spec.order + 1)
    )
    table = np.column_stack([*variables, problem.observations.drive(nodes.time, nodes.run)])
    path = SampledPath(table, highest, nodes.weight / nodes.weight.sum())
    features, targets = path.regression(problem.field, parameters)
    for term in np.flatnonzero(spec.candidates.any(axis=0) & ~np.isfinite(features).all(axis=0)):
        raise InputError(
            f"The term {spec.terms[term].name} is undefined on the estimated trajectory. "
            "Take it out of the library."
        )
    for equation in np.flatnonzero(~np.isfinite(targets).all(axis=0)):
        raise InputError(
            f"The known equation of {spec.states[equation]} is undefined on the estimated "
            "trajectory. Give a `guess` for its parameters and hidden states."
        )
    return features, targets


def smooth(observations: Observations, basis: Basis, kernel: Kernel, levels: Floats) -> Floats:
    """(states, size): the posterior mean. What no sensor sees wavers about `levels`."""
    states = len(observations.states)
    unseen = null_space(observations.matrix).T
    repeat = np.repeat(np.arange(len(observations.time)), len(unseen))
    invented = np.tile(unseen, (len(observations.time), 1))
    wavering = np.random.default_rng(0).normal(size=len(repeat)) * np.sqrt(kernel.variance)
    vectors = np.concatenate([observations.matrix[observations.channel], invented])
    values = np.concatenate([observations.value, invented @ levels + _NUDGE * wavering])

    # The unknowns are ordered by function and then by state, which makes the system banded.
    at_samples = _scatter(basis, *basis.rows(observations.time, observations.run))
    at_rows = sparse.vstack([at_samples, at_samples[repeat]])
    by_state = sparse.hstack([sparse.diags_array(column) @ at_rows for column in vectors.T], "csc")
    design = by_state[:, np.arange(states * basis.size).reshape(states, -1).T.ravel()]
    elements = np.repeat(np.arange(basis.elements), basis.kernel_root.shape[1])
    root = _scatter(basis, elements, basis.kernel_root.reshape(len(elements), -1))
    noise = kernel.noise_variance + _EXTRA_NOISE * min(1.0, kernel.variance)
    prior = sparse.kron(root.T @ root, sparse.eye_array(states)) * (noise / kernel.variance)

    lower = sparse.tril(design.T @ design + prior, format="coo")
    band = np.zeros((int((lower.row - lower.col).max()) + 1, lower.shape[0]))
    band[lower.row - lower.col, lower.col] = lower.data
    band[0] = np.where(band[0] == 0, 1.0, band[0] * (1 + 2e-15))

    # A basis may leave out the kernel's constant, which is then regressed on what remains.
    units = np.kron(basis.unit[:, None], np.eye(states))
    targets = np.column_stack([design @ units, values])
    fits = solveh_banded(band, design.T @ targets, lower=True)
    gram = targets[:, :-1].T @ (targets - design @ fits) * (kernel.constant / noise)
    constants = np.linalg.solve(gram[:, :-1] + np.eye(states), gram[:, -1])
    coefficients = fits[:, -1] + (units - fits[:, :-1]) @ constants
    return np.asarray(coefficients.reshape(-1, states).T)


def _scatter(basis: Basis, element: Indices, windows: Floats) -> sparse.csr_array:
    """Rows over the windows of their elements, as rows over the whole basis."""
    row, place = np.nonzero(windows)
    entries = windows[row, place], (row, element[row] * basis.block + place)
    return sparse.csr_array(entries, shape=(len(windows), basis.size))
