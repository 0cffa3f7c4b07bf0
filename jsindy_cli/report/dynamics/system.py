"""A fitted model as x' = f(x, u) and y = g(x, u), with their derivatives."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.types.constants import lags
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.path import undelayed
from jsindy_cli.core.types.trajectory import Trajectory
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.model import Model, variable
from jsindy_cli.equations.names import variable_spellings

_STEP = 1e-4  # of a variable's range: differences of the fourth order then err by about 1e-12
_STENCIL = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}
_SAMPLES = 400  # of the estimated trajectory, which give the range of each variable
# A model is linear if its slopes agree this closely at points this many ranges from its data.
_SAME, _FAR = 1e-7, 10.0


class Lag(NamedTuple):
    """A delayed state or input, and the slopes of the rates by it."""

    name: str
    time: float
    slopes: Floats


class _Matrices(NamedTuple):
    A: Floats
    B: Floats
    C: Floats
    D: Floats


class Linearisation(_Matrices):
    """x' = A x + B u and y = C x + D u, for small changes. It unpacks as `A, B, C, D`.

    `states`, `inputs` and `outputs` name the entries of x, u and y. A and B count a delayed
    variable as if it had no delay, and `delays` lists what each adds to its column.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    delays: tuple[Lag, ...]


class System:
    """With the parameters of one `run`, and without events.

    A point holds the state with its derivatives below the order, the measured inputs and time.
    """

    def __init__(self, model: Model, rows: Observations, path: Trajectory, run: int = 0) -> None:
        self.model, self.rows, self.field = model, rows, Field.of(model.spec)
        spec = self.spec = model.spec
        self.whole = spec.size
        self.size = self.whole - len(spec.per_run)
        self.names = variable_spellings(spec, str)
        pieces = path.of_pieces(np.arange(0, len(path.run), len(path.run) // _SAMPLES + 1))
        time = np.column_stack([pieces.start, pieces.start + 0.999 * pieces.width]).ravel()
        runs = np.repeat(pieces.run, 2)
        states = [path(time, order, runs) for order in range(spec.order)]
        self.points = np.hstack([*states, rows.drive(time, runs)])
        self.first = self.points[min(int(np.searchsorted(runs, run)), len(runs) - 1)].copy()
        own = path(np.array(path.span(run)[:1]), 0, run)[0, self.size : self.whole]
        self.first[self.size : self.whole] = self.points[:, self.size : self.whole] = own
        ranges = np.maximum(np.ptp(self.points, axis=0), 1e-3 * np.abs(self.points).max(axis=0))
        self.ranges = np.where(ranges > 0, ranges, 1.0)

    def point(self, state: Floats | None, inputs: Floats | None) -> Floats:
        """At the run's first time. By default the state and the inputs are the data's means."""
        point, means = self.first.copy(), self.points.mean(axis=0)
        point[: self.size] = means[: self.size] if state is None else state
        point[self.whole : -1] = means[self.whole : -1] if inputs is None else inputs
        return point

    def rates(self, points: Floats) -> Floats:
        """(..., size), where every delayed variable has its present value."""
        return self._values(undelayed(self.spec, points))[..., : self.size]

    def outputs(self, points: Floats) -> Floats:
        """(..., channels)"""
        return self._values(undelayed(self.spec, points))[..., self.size :]

    def state_slopes(self, points: Floats) -> Floats:
        """(..., size, size): those of `rates`, roughly."""
        steps = 1e-3 * _STEP * np.diag(self.ranges)[: self.size]
        changes = self.rates(points[..., None, :] + steps) - self.rates(points)[..., None, :]
        return np.asarray(changes.mT / steps.diagonal())

    def linearised(self, point: Floats) -> Linearisation:
        spec, size, slopes = self.spec, self.size, self._slopes(point)
        first_delayed, delays = len(point) - 1, []
        for k, (delay, lag) in enumerate(
            zip(spec.structure.delays, lags(spec, self.model.parameters), strict=True)
        ):
            slopes[:, delay.variable] += slopes[:, first_delayed + k]
            own = slopes[:size, first_delayed + k]
            delays += [Lag(self.names[delay.variable], float(lag), own)] * bool(own.any())
        by_state, by_input = slopes[:, :size], slopes[:, self.whole : first_delayed]
        found = Linearisation(by_state[:size], by_input[:size], by_state[size:], by_input[size:])
        found.states, found.inputs = self.names[:size], spec.measured_inputs
        found.outputs, found.delays = self.rows.channels, tuple(delays)
        return found

    @cached_property
    def depends_on_time(self) -> bool:
        """Whether the rates do, apart from any inputs."""
        spec, time = self.spec, variable(self.field.variables - 1)
        active = (spec.terms[f] for f in np.flatnonzero(self.model.coefficients.any(axis=0)))
        parts = (*spec.known, *(term.expression for term in active))
        return any(time in part.free_symbols for part in parts)

    @cached_property
    def is_linear(self) -> bool:
        """In the state and the inputs, but for constants, and in the sensors too."""
        middle, reach = self.point(None, None), _FAR * self.ranges
        reach[self.size : self.whole] = 0.0
        signs = np.random.default_rng(0).uniform(-1, 1, (4, len(middle)))
        points = [middle, *(middle + reach * signs), *(middle - reach * signs)]
        points += [*self.points[:: len(self.points) // 4 + 1]]  # where a test for equality may hold
        ranges = undelayed(self.spec, reach)
        here, *others = (self._slopes(point) * ranges for point in points)
        sizes = np.abs(here).max(axis=1, keepdims=True)
        return not self.depends_on_time and bool((np.abs(others - here) <= _SAME * sizes).all())

    def _values(self, variables: Floats) -> Floats:
        """The rates and then the channels, from all the variables of the model's spec."""
        model, rows, field, count = self.model, self.rows, self.field, len(self.spec.states)
        sensors = {n: e for n, e in self.spec.structure.sensors if n in rows.channels}
        with np.errstate(all="ignore"):
            highest = field.rates(variables, model.coefficients, model.parameters)
            read = variables[..., :count] @ rows.matrix.T
            sensed = field.evaluate(tuple(sensors.values()), variables, model.parameters)
        read[..., [rows.channels.index(name) for name in sensors]] = sensed
        rates = np.concatenate([variables[..., count : self.whole], highest], axis=-1)
        return np.concatenate([rates[..., : self.size], read], axis=-1)

    def _slopes(self, point: Floats) -> Floats:
        """Of `_values`, by each variable. At the edge of a root's domain they are NaN."""
        variables, ranges = undelayed(self.spec, point), undelayed(self.spec, self.ranges)
        # A logarithm or a saturation may bend on the scale of the value itself.
        steps = _STEP * np.clip(np.abs(variables), 1e-2 * ranges, ranges)
        moved = variables + np.multiply.outer(list(_STENCIL), np.diag(steps))
        changes = self._values(moved) - self._values(variables)
        return np.asarray(np.tensordot(list(_STENCIL.values()), changes, 1).T / steps)
