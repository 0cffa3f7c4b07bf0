"""The sizes of things along a trajectory, in which shooting measures its steps."""

from dataclasses import dataclass

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.shooting.problem import Unknowns
from jsindy_cli.core.types.coefficient_sizes import usual_coefficients
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.path import SampledPath
from jsindy_cli.equations.model import Model


@dataclass(frozen=True, eq=False)
class Units:
    spread: Floats  # (order * states,)
    usual: Floats  # (numbers,)
    cycle: float  # the period of a sine as quick as the measured states, at the median

    def point(self, numbers: Floats, starts: Floats) -> Unknowns:
        return Unknowns.single(numbers, starts, self.usual, self.spread)


def measure(path: SampledPath, observations: Observations, model: Model) -> Units:
    spec, parameters = model.spec, model.parameters
    states, span = len(spec.states), observations.longest
    derivatives = np.hstack([path.variables[:, : states * spec.order], path.highest])
    spread = path.spread(derivatives).reshape(-1, states)
    speed = path.rms(derivatives).reshape(-1, states)
    # A state that stands still has the size that its readings, or else its value, give it.
    read = observations.spreads() @ np.abs(np.linalg.pinv(observations.matrix).T)
    spread[0] = np.maximum(spread[0], np.where(read > 0, 0.3 * read, 1e-3 * speed[0]))
    spread[0, spread[0] == 0] = 1.0
    sizes = speed[0].copy()
    slowest = spread[0] / span ** np.arange(len(spread))[:, None]
    speed = np.maximum(speed, slowest)
    per_run = list(spec.per_run)
    spread[0, per_run] = np.where(sizes[per_run] > 0, sizes[per_run], 1.0)
    timed = ~observations.hidden | observations.hidden.all()
    cycle = 2 * np.pi * np.median((spread[0] / speed[1])[timed])
    usual = usual_coefficients(spec, path, speed[-1])[0]
    named = np.where(parameters == 0, 1.0, np.abs(parameters))
    return Units(np.append(spread[0], speed[1:-1]), np.append(named, usual), float(cycle))


def point_along(path: SampledPath, rows: Observations, model: Model, starts: Floats) -> Unknowns:
    """The `model` and its `starts`, in the units of a `path` that it nearly follows."""
    return measure(path, rows, model).point(model.numbers, starts)
