"""The two methods of the integrator, as data for one loop."""

from typing import NamedTuple

import numpy as np

from jsindy_cli.common.arrays import Floats

STAGES = 7  # of the longer method
GAMMA = 0.435866521508459


class Tableau(NamedTuple):
    """Stage i is the step times the rates at the state plus `rows[i]` of the stages before it.

    A Rosenbrock method then adds `coupling[i]` of those and `drift[i]` of the rates' change in
    time, and solves with 1 / GAMMA less the step times the Jacobian. The last row is the result,
    so its stage is the slope there.
    """

    rows: Floats
    coupling: Floats
    nodes: Floats
    drift: Floats
    weights: Floats
    errors: Floats


def _square(rows: list[list[float]], size: int = STAGES) -> Floats:
    matrix = np.zeros((size, size))
    for place, row in zip(matrix, rows, strict=False):
        place[: len(row)] = row
    return matrix


def _dormand_prince() -> Tableau:
    """Explicit, of order 5. Its last two stages are at one time, and so show stiffness."""
    rows = _square(
        [
            [],
            [1 / 5],
            [3 / 40, 9 / 40],
            [44 / 45, -56 / 15, 32 / 9],
            [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
            [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
            [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
        ]
    )
    embedded = [5179 / 57600, 0, 7571 / 16695, 393 / 640, -92097 / 339200, 187 / 2100, 1 / 40]
    return Tableau(rows, 0 * rows, rows.sum(axis=1), 0 * rows[0], rows[-1], rows[-1] - embedded)


def _rosenbrock() -> Tableau:
    """Rang and Angermann's ROS34PW2: L-stable, and of order 3 with any matrix for the Jacobian.

    So the tangents can share the state's. The stages are transformed as by Hairer and Wanner, which
    spares each a product with that matrix.
    """
    weights = [0.24212380706095346, -1.2232505839045147, 1.545260255335102, GAMMA]
    embedded = [0.37810903145369372, -0.096042292212423178, 0.5, 0.2179332607542295]
    rows: list[list[float]] = [
        [],
        [0.87173304301691801],
        [0.84457060015369423, -0.11299064236484185],
        [0, 0, 1],
    ]
    alpha = _square([*rows, weights, embedded])
    gamma = GAMMA * np.eye(STAGES) + _square(
        [
            [],
            [-0.87173304301691801],
            [-0.90338057013044082, 0.054180672388095326],
            [0.24212380706095346, -1.2232505839045147, 0.54526025533510214],
        ]
    )
    inverse = np.linalg.inv(gamma)
    new = alpha @ inverse
    coupling = np.eye(STAGES) / GAMMA - inverse
    return Tableau(new, coupling, alpha.sum(axis=1), gamma.sum(axis=1), new[4], new[4] - new[5])


# Each part has the explicit method first, and then the implicit one.
TABLEAUS = Tableau(*map(np.stack, zip(_dormand_prince(), _rosenbrock(), strict=True)))
ORDERS, IMPLICIT_STAGES = (5, 3), 4
