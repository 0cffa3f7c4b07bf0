"""The trajectory's space under the paper's method, by name."""

import math
from collections.abc import Callable

from jsindy_cli.core.basis import Basis
from jsindy_cli.core.dense import dense_basis
from jsindy_cli.core.markov import markov_basis
from jsindy_cli.core.mesh import even_mesh
from jsindy_cli.core.nodes import even_nodes, total_span
from jsindy_cli.core.observations import Observations
from jsindy_cli.core.paper.kernel_fit import Kernel
from jsindy_cli.core.settings import Settings
from jsindy_cli.core.splines import spline_basis

# The norm of a local basis takes high differences, which on a finer mesh are mostly rounding.
_MOST_PER_LENGTH_SCALE = 24


def _local_points(observations: Observations, kernel: Kernel, points: int) -> int:
    most = _MOST_PER_LENGTH_SCALE * total_span(observations) / kernel.length_scale
    return min(points, math.ceil(most))


def _spline(
    observations: Observations, order: int, kernel: Kernel, points: int, settings: Settings
) -> Basis:
    nodes = even_nodes(observations, points, settings.basis.padding)
    margin = float((observations.spans[:, 0] - nodes.time[nodes.rank == 0]).max())
    step = total_span(observations) / _local_points(observations, kernel, points)
    mesh = even_mesh(observations, order, step, margin)
    return spline_basis(mesh, order, kernel.length_scale, settings.kernel.smoothness)


def _markov(
    observations: Observations, order: int, kernel: Kernel, points: int, settings: Settings
) -> Basis:
    points = _local_points(observations, kernel, points)
    nodes = even_nodes(observations, points, settings.basis.padding)
    constant = kernel.constant / kernel.variance
    return markov_basis(nodes, order, kernel.length_scale, settings.kernel.smoothness, constant)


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
