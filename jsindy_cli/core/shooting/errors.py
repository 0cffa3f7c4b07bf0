"""A shooting fit's errors and its trajectory, in the forms that a `Fit` holds."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.core.integrate.simulator import Probes
from jsindy_cli.core.shooting.correlation import Correlation
from jsindy_cli.core.shooting.solution import VAGUE, ShootingSolution
from jsindy_cli.core.types.events import time_tolerance
from jsindy_cli.core.types.fit import Uncertainty
from jsindy_cli.core.types.trajectory import Trajectory, powers

_DEGREE = 7  # as in collocation, so that a trajectory has one form
_NODES = (1 - np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)) / 2
# A piece is cut up while its last Chebyshev coefficients pass this share of a state's spread.
_SMOOTH, _CUTS, _MOST_REFINEMENTS = 1e-5, 4, 4
_ENOUGH_PIECES = 2000  # to begin with, and to add by refinement


@cache
def _interpolation() -> tuple[Floats, Floats]:
    """From values at the nodes, to the powers of a piece and to its last two Chebyshev terms."""
    chebyshev = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * _NODES - 1, _DEGREE))
    return np.linalg.inv(powers(_NODES, _DEGREE + 1)), chebyshev[-2:]


@dataclass(frozen=True, eq=False)
class Errors:
    """The sandwich covariance: each row's pull on the estimates, times the noise that it has.

    A window's start is split into a part that follows the numbers and one that is its own.
    """

    solution: ShootingSolution
    correlation: Correlation

    @cached_property
    def _joint(self) -> tuple[Floats, Floats, Floats]:
        """The covariance of the numbers, of each start's own part, and between the two."""
        solution = self.solution
        on_start, on_numbers, _ = solution.influence
        inflation = solution.noise.inflation(solution.residuals)[solution.observations.channel]
        if (likelihood := solution.simulator.likelihood) is not None:
            inflation = inflation * likelihood.inflation(solution.leverage)
        pulls = np.hstack([on_start, on_numbers]) * np.sqrt(inflation)[:, None]
        pulls = self.correlation.coloured(pulls)
        local = np.empty((len(solution.windows), solution.size, pulls.shape[1]))
        for members, rows in solution.windows.groups:
            local[members] = pulls[rows][..., : solution.size].mT @ pulls[rows]
        # The other windows of a run pull on its parameters too, and the start follows those.
        moving, windows = solution.simulator.model.moving, solution.windows
        following, mine = solution.reduced.following, local[:, moving:]
        others = following @ (windows.by_run(mine)[windows.run] - mine)
        others[..., : solution.size] = others[..., moving : solution.size] @ following.mT
        own, across = np.split(local + others, [solution.size], axis=2)
        # What no row pulls on is as uncertain as it was before.
        unseen = solution.reduced.start_covariance(windows.run)
        by_numbers = pulls[:, solution.size :]
        numbers = by_numbers.T @ by_numbers + VAGUE * solution.covariance @ solution.covariance
        own = own + VAGUE * unseen @ unseen
        if len(sizes := solution.size_rows):
            gain = solution.reduced.gain[windows.of_row][..., :-1]
            beyond = sizes[:, solution.size : -1] - (sizes[:, None, : solution.size] @ gain)[:, 0]
            numbers += solution.covariance @ beyond.T @ beyond @ solution.covariance
        if solution.simulator.constraints is not None:
            # A prior is one more row, whose noise is its own width.
            point, columns, units = solution.point, solution.columns, solution.point.start_units[0]
            on_start = solution.shooting.start_precision * units[:, :, None] * units[:, None]
            on_number = solution.shooting.number_priors(point, columns)[0][0]
            through = -solution.reduced.gain[..., :-1] @ solution.covariance
            weighted = on_start @ through
            numbers += solution.covariance * on_number @ solution.covariance
            numbers += (through.mT @ weighted)[windows.open_a_run].sum(axis=0)
            own, across = own + unseen @ on_start @ unseen, across + unseen @ weighted
        return numbers, own, across

    def _following(self, slopes: Floats, window: Indices) -> tuple[Floats, Floats]:
        """`slopes`, as (points, values, unknowns), by each start's own part and by the numbers."""
        by_start, by_number = np.split(slopes, [self.solution.size], axis=2)
        return by_start, by_number - by_start @ self.solution.reduced.gain[window][..., :-1]

    def covariances(self, slopes: Floats, window: Indices) -> tuple[Floats, Floats]:
        """At each point: of the values with each other, and with the numbers in their units."""
        numbers, own, across = self._joint
        by_start, by_number = self._following(slopes, window)
        with_numbers = by_start @ across[window] + by_number @ numbers
        with_start = by_start @ own[window] + by_number @ across[window].mT
        return with_start @ by_start.mT + with_numbers @ by_number.mT, with_numbers

    def uncertainty(self, reported: Mask) -> Uncertainty:
        """Over the `reported` numbers, which hold the free ones and any that a convention fixes."""
        solution = self.solution
        named, index = solution.simulator.field.parameters, np.flatnonzero(reported)
        pick = np.append(index[named:], index[:named])[:, None] == solution.columns
        pick = pick * solution.point.number_units[0, solution.columns]
        windows = solution.windows
        last = np.flatnonzero(np.diff(windows.run, append=-1))
        probes = solution.simulator.probes(windows.run, windows.last, solution.size)
        values = self._read(probes, np.full(len(windows), solution.size), solution.columns)
        end, cross = self.covariances(
            values.reshape(len(windows), solution.size, -1)[last, :, 1:], last
        )
        return Uncertainty(pick @ self._joint[0] @ pick.T, end, cross @ pick.T)

    def trajectory(self) -> Trajectory:
        """The free run as polynomials. Each window goes on to the start of the next."""
        solution, (to_powers, to_last) = self.solution, _interpolation()
        states, knots = solution.simulator.field.states, self._first_knots()
        most = len(knots) + _ENOUGH_PIECES
        for _ in range(_MOST_REFINEMENTS):
            values, opens, _ = self._at_nodes(knots, None)
            last = np.abs(to_last @ values[..., 0]) / solution.point.spread[0, :states]
            rough = opens[last.max(axis=(1, 2)) > _SMOOTH]
            if not len(rough) or len(knots) + _CUTS * len(rough) > most:
                break
            shares = np.arange(1, _CUTS)[:, None] / _CUTS
            knots = np.union1d(knots, knots[rough] + np.diff(knots)[rough] * shares)
        values, opens, window = self._at_nodes(knots, solution.columns)
        slopes = values[..., 1:].reshape(len(opens) * len(_NODES), states, -1)
        covariance = self.covariances(slopes, np.repeat(window, len(_NODES)))[0]
        variance = covariance.diagonal(axis1=1, axis2=2).reshape(len(opens), len(_NODES), states)
        level = values[:, :1, :, 0]
        mean = to_powers @ (values[..., 0] - level)
        mean[:, :1] += level
        run, start, width = knots.real[opens].astype(int), knots.imag[opens], np.diff(knots.imag)
        return Trajectory(run, start, width[opens], mean, to_powers @ variance)

    def _first_knots(self) -> np.ndarray:
        """As complex numbers, which sort by run and then time: every stop and every point of the
        grid, or some of a dense one that no input ties down."""
        solution, simulator, windows = self.solution, self.solution.simulator, self.solution.windows
        (first, last), runs = simulator.spans.T, np.arange(len(simulator.spans))
        run, time, _ = simulator.rows.points
        knots = np.unique(run + 1j * time)
        knots = knots[:: 1 if solution.observations.inputs else len(knots) // _ENOUGH_PIECES + 1]
        knots = np.union1d(knots, np.append(windows.run + 1j * windows.first, runs + 1j * last))
        parameters = np.repeat(solution.model.parameters[:, None], len(runs), axis=1)
        run, stops = simulator.events.stops(runs, parameters, solution.starts[windows.open_a_run].T)
        inside = (stops[:, 0] > first[run]) & (stops[:, 0] < last[run])
        stops = np.unique(run[inside] + 1j * stops[inside, 0])
        # A stop that rounding sets apart from a sample would leave a piece of no width.
        tiny = 10j * time_tolerance(first, last)[stops.real.astype(int)]
        is_new = knots.searchsorted(stops - tiny) == knots.searchsorted(stops + tiny)
        return np.union1d(knots, stops[is_new])

    def _at_nodes(
        self, knots: np.ndarray, columns: Indices | None
    ) -> tuple[Floats, Indices, Indices]:
        """(pieces, nodes, states, 1 + unknowns); the knot that opens each piece; and its window."""
        simulator, windows = self.solution.simulator, self.solution.windows
        opens = np.flatnonzero(np.diff(knots.real) == 0)
        run, start, end = knots.real[opens].astype(int), knots.imag[opens], knots.imag[opens + 1]
        if simulator.spec.structure.events:
            # A piece ends just before any jump.
            end = np.maximum(end - 4 * time_tolerance(*simulator.spans[run].T), start)
        time = np.minimum(start[:, None] + (end - start)[:, None] * _NODES, end[:, None])
        window = (windows.run + 1j * windows.first).searchsorted(knots[opens], "right") - 1
        states = simulator.field.states
        probes = simulator.probes(np.repeat(run, len(_NODES)), time.ravel(), states)
        sizes = np.bincount(window, minlength=len(windows)) * len(_NODES) * states
        values = self._read(probes, sizes, columns)
        return values.reshape(len(opens), len(_NODES), states, -1), opens, window

    def _read(self, probes: Probes, sizes: Indices, columns: Indices | None) -> Floats:
        return self.solution.shooting.read(probes, sizes, self.solution.point, columns)[0]
