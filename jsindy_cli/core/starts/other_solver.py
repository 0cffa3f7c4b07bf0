"""A start from what another solver found, which serves states that no sensor sees."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jsindy_cli.core.bases.splines import project, sample_points
from jsindy_cli.core.collocation.refinement import even_problem
from jsindy_cli.core.collocation.scales import measure
from jsindy_cli.core.collocation.smoothing import Smoothing
from jsindy_cli.core.collocation.solution import Estimate
from jsindy_cli.core.continuation.start import Start
from jsindy_cli.core.continuation.tightening import FIRM
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.starts.multistart import Multistart
from jsindy_cli.core.types.sensors import reads_every_state
from jsindy_cli.core.types.trajectory import Trajectory
from jsindy_cli.equations.model import Model

_PER_LENGTH = 4.0  # intervals. The mesh is refined where the equations need more


class Guess(NamedTuple):
    """A model over the task's library, with a trajectory and the noise of the task's rows."""

    model: Model
    trajectory: Trajectory
    noise: Noise


def other_solver(search: Multistart, guess: Guess | None) -> Iterator[Start]:
    spec, length, own = search.task.spec, search.kernel.length_scale, search.smoothing.noise
    # Dense readings of the whole state say more of it than any run does.
    if guess is None or (search.kernel.dense and reads_every_state(own.observations, spec)):
        return
    # What another model could not explain is no outlier, so only the size of its noise is taken.
    shape, floor = guess.noise.shape, guess.noise.floor
    noise = replace(own, shape=shape, floor=floor).at(guess.noise.level)
    mesh, problem = even_problem(spec, noise, length, _PER_LENGTH)
    time, run = sample_points(problem.basis)
    values = guess.trajectory(time, 0, run)
    if not np.isfinite(values).all():
        return
    state = project(problem.basis, values)
    problem = problem.about(state)
    size = np.square(values).mean(axis=0)
    variance = np.maximum(values.var(axis=0), 1e-4 * np.where(size > 0, size, 1.0))
    estimate = Estimate(state, guess.model.numbers)
    free = (
        np.append(np.ones(len(spec.parameters), bool), guess.model.coefficients != 0)
        & problem.candidates
    )
    scales = measure(problem, estimate, length, variance)
    smoothing = Smoothing(mesh, problem, noise, length, variance, state)
    yield Start(smoothing, scales, estimate, free, guessed=True, first_tightness=FIRM)
