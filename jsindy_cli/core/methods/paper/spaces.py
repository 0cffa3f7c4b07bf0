"""The trajectory's space under the paper's method, by name."""

import math
from collections.abc import Callable

import numpy as np

from jsindy_cli.common.errors import InputError
from jsindy_cli.core.bases.basis import Basis
from jsindy_cli.core.bases.dense import dense_basis
from jsindy_cli.core.bases.markov import markov_basis
from jsindy_cli.core.bases.matern import decay_rate
from jsindy_cli.core.bases.mesh import FEWEST_INTERVALS, even_mesh
from jsindy_cli.core.bases.nodes import even_nodes, total_span
from jsindy_cli.core.bases.splines import spline_basis
from jsindy_cli.core.methods.paper.kernel_fit import Kernel
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.settings import Settings

# The norm of a local basis takes high differences. Where they magnify a function by more than
# this, the normal equations keep too little of it, and so a mesh has a finest useful step.
_SPLINE_GAIN = 1e13
_MARKOV_GAIN = 1e12


def _spline(
    observations: Observations, order: int, kernel: Kernel, points: int, settings: Settings
) -> Basis:
    smoothness = settings.kernel.smoothness
    nodes = even_nodes(observations, points, settings.basis.padding)
    margin = float((observations.spans[:, 0] - nodes.time[nodes.rank == 0]).max())
    finest = 2 * _SPLINE_GAIN ** (-1 / (2 * smoothness + 1))
    finest /= decay_rate(smoothness, kernel.length_scale)
    # A run that is too short for its fewest intervals gets the room for them beyond its ends.
    margins = np.maximum(margin, (FEWEST_INTERVALS * finest - np.ptp(observations.spans, 1)) / 2)
    mesh = even_mesh(observations, order, total_span(observations) / points, margins)
    mesh = mesh.divided(np.minimum(mesh.width / finest, 1.0))
    return spline_basis(mesh, order, kernel.length_scale, smoothness)


def _markov(
    observations: Observations, order: int, kernel: Kernel, points: int, settings: Settings
) -> Basis:
    smoothness = settings.kernel.smoothness
    power = round(2 * smoothness)
    gain = math.perm(power, (power + 1) // 2) ** 2 / power
    finest = (gain / _MARKOV_GAIN) ** (1 / power) / decay_rate(smoothness, kernel.length_scale)
    points = min(points, math.ceil(total_span(observations) / finest))
    nodes = even_nodes(observations, points, settings.basis.padding)
    if nodes.spacing.min() < 0.8 * finest:
        raise InputError(
            f"A run is too short for basis=markov at a length scale of {kernel.length_scale:.3g}. "
            "Use basis=spline."
        )
    constant = kernel.constant / kernel.variance
    return markov_basis(nodes, order, kernel.length_scale, smoothness, constant)


def _dense(
    observations: Observations, order: int, kernel: Kernel, points: int, settings: Settings
) -> Basis:
    return dense_basis(
        observations,
        order,
        settings.kernel.name,
        kernel.length_scale,
        settings.kernel.smoothness,
        points,
        settings.basis.padding,
        kernel.constant / kernel.variance,
    )


BASES: dict[str, Callable[[Observations, int, Kernel, int, Settings], Basis]] = {
    "spline": _spline,
    "dense": _dense,
    "markov": _markov,
}
