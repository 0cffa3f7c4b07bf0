"""The rows of the collocation problem that all laws of a search share, as sparse matrices."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from jsindy_cli.common.arrays import Floats, Indices
from jsindy_cli.core.bases.mesh import SEPARATE
from jsindy_cli.core.bases.splines import DEGREE, project, sample_points
from jsindy_cli.core.checks.gauge import arbitrary
from jsindy_cli.core.collocation.refinement import basis_on
from jsindy_cli.core.laws.law import Law
from jsindy_cli.core.laws.mesh import Phase
from jsindy_cli.core.noise.censored import tail_rows
from jsindy_cli.core.noise.model import FLOOR, Noise
from jsindy_cli.core.types.constants import guessed, lags
from jsindy_cli.core.types.constraints import Ranges
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.path import whole_drive
from jsindy_cli.core.types.sensors import unseen_states
from jsindy_cli.core.types.stated_rows import StatedRows
from jsindy_cli.core.types.trajectory import Trajectory
from jsindy_cli.equations.field import Field

# A column counts for no more than this many readings with this share of noise. That tells forms
# apart, and finer data would only have the search describe the flaws of the apparatus.
_ENOUGH_READINGS, _LEAST_NOISE = 300, 2e-3
_ANCHOR = 0.1  # of its spread: how far a hidden state may move where it is largest
_DEFINING = 10.0  # the factor on an equation that merely defines a derivative or a constant
_ROUGHNESS = 0.1  # the weight that holds down the mesh's fastest oscillation, which no defect sees


@dataclass(frozen=True, eq=False)
class Reader:
    """Some derivatives of the state at some times, from its coefficients as (splines, states)."""

    splines: Indices  # (times, 8): those that are not zero there
    weights: Floats  # (times, derivatives, 8)

    def __call__(self, state: Floats) -> Floats:
        """(times, derivatives * states)"""
        values = self.weights @ state[self.splines]
        return values.reshape(len(values), values.shape[1] * values.shape[2])

    def rows(self, slopes: Floats, state: Floats) -> sparse.csr_array:
        """The derivatives by the state of what has `slopes` (times, rows, values) by its values."""
        states, width = state.shape[1], self.splines.shape[1] * state.shape[1]
        blocks = self.weights.mT[:, None] @ slopes.reshape(
            *slopes.shape[:2], self.weights.shape[1], states
        )
        places = np.repeat(self.splines[:, :1] * states + np.arange(width), slopes.shape[1], axis=0)
        parts = blocks.ravel(), places.ravel(), np.arange(len(places) + 1) * width
        return sparse.csr_array(parts, shape=(len(places), state.size))


class Discretisation:
    """Collocation's splines and points, starting from a `trajectory` that follows the `rows`."""

    def __init__(self, rows: Observations, phase: Phase, trajectory: Trajectory) -> None:
        spec, mesh = phase.spec, phase.mesh(rows)
        self.observations, self.spec, self.field = rows, spec, Field.of(spec)
        self.phase, self.spread = phase.across(mesh), phase.spread
        self.whole = phase.variables  # (points, variables), along all of the record
        self.ranges = Ranges.stated(spec, spec.parameters)
        self.scaleless = np.flatnonzero(arbitrary(rows, spec))
        self.unseen = unseen_states(rows, spec)
        basis = self.basis = basis_on(rows, spec, mesh, np.inf)
        time, run = sample_points(basis)
        self.first_state = np.ascontiguousarray(project(basis, trajectory(time, 0, run)).T)
        self._first_spline = basis.polynomials.any(axis=2).argmax(axis=1)

        stated = self.stated = StatedRows.of(rows, spec, trajectory)
        kinds, delays = rows.inputs.kinds if rows.inputs else (), spec.structure.delays
        held = {spec.size + j for j, kind in enumerate(kinds) if kind == "hold"}
        self._delays_a_jump = stated.breaks_a_run or any(d.variable in held for d in delays)
        self.sides = [self.reader(stated.time, stated.run, before=side) for side in (False, True)]
        self.linear = ~np.isin(np.arange(len(rows.value)), stated.reading)
        reader = self.reader(rows.time[self.linear], rows.run[self.linear], range(1))
        self.sensing = reader.rows(rows.matrix[rows.channel[self.linear], None], self.first_state)

        real, states = basis.point_weight > 0, len(spec.states)
        self.points = basis.point_time[real], basis.point_run[real]
        self._drive, self.values = rows.drive(*self.points), self.reader(*self.points)
        self.highest = self.reader(*self.points, range(spec.order, spec.order + 1))
        # At these weights, a state drifts by its spread over a radian.
        roots = np.sqrt(basis.point_weight[real] * np.repeat(mesh.width / self.phase, 2))
        scale = np.where(np.isin(range(states), [*spec.rows.values()]), 1, _DEFINING)
        scale = sparse.diags_array(scale / self.spread[-states:])
        # Of two paired points, only the mean defect counts.
        assert basis.paired is not None
        paired, point = basis.paired[real], np.arange(len(roots))
        defect = np.cumsum(~paired | (point % 2 == 0)) - 1
        means = sparse.csr_array((roots / np.sqrt(1 + paired), (defect, point)))
        self.weigh = sparse.kron(means, scale, format="csr")  # from (points, states) to the defects
        self.weigh_each = [self.weigh[:, row::states] for row in range(states)]
        own = self.highest.rows(np.tile(np.eye(states), (len(roots), 1, 1)), self.first_state)
        self.highest_rows = self.weigh @ own
        differences = means.multiply(_ROUGHNESS * paired * (-1) ** point)
        self.roughness = sparse.kron(differences, scale, format="csr") @ own
        # With the equations, this is the prior of a trajectory: a vague start, and a weight that
        # keeps finite a state that nothing depends on.
        opens = mesh.continuity == SEPARATE
        vague = np.tile(np.diag(1 / self.spread), (opens.sum(), 1, 1))
        starts = self.reader(mesh.start[opens], mesh.run[opens]).rows(vague, self.first_state)
        self.least = np.tile(1e-6 / self.spread[:states] ** 2, (1, len(self.first_state)))
        self.prior_band = added(band_of_rows(sparse.vstack([starts, self.roughness])), self.least)

    def reader(
        self, time: Floats, run: Indices, orders: range | None = None, before: bool = False
    ) -> Reader:
        """By default, of the derivatives below the order."""
        basis, piece = self.basis, self.basis.pieces.locate(time, run, before)[0]
        rows = [basis.rows(time, run, k, before)[1] for k in orders or range(self.spec.order)]
        own = self._first_spline[piece, None] + np.arange(DEGREE + 1)
        weights = np.take_along_axis(np.stack(rows, axis=1), own[:, None], axis=2)
        return Reader(basis.element[piece, None] * basis.block + own, weights)

    def columns(self, state: Floats, named: Floats) -> Floats:
        """(variables, points)"""
        drive = self._drive
        if self.spec.structure.delays:
            past = self.basis.trajectory(state.T)
            drive = whole_drive(
                self.spec, self._timing(named), past, self.observations, *self.points
            )
        return np.vstack([self.values(state).T, drive.T])

    def since_start(self, named: Floats) -> Floats:
        """(delays, points): how long after its run's start each delayed variable is read."""
        time, run = self.points
        own = lags(self.spec, self._timing(named))
        return np.asarray(time - self.observations.spans[run, 0] - own[:, None])

    def _timing(self, named: Floats) -> Floats:
        """The values that give the delays. Beside a jump they are the mesh's own, since the least
        change would have some points read it from its other side."""
        return guessed(self.spec) if self._delays_a_jump else named

    def rates(self, law: Law, columns: Floats) -> Floats:
        """(points, states): the highest derivatives."""
        known = self.field.evaluate(self.field.known, columns.T, law.named)
        return np.asarray(law.rates(columns).T + known)

    def residuals(self, state: Floats, named: Floats) -> Floats:
        """Each reading less its estimate."""
        residuals, reading = self.observations.value.copy(), self.stated.reading
        residuals[self.linear] -= self.sensing @ state.ravel()
        if not self.linear.all():
            misses = self.stated.misses(named, *(side(state) for side in self.sides))
            residuals[reading[reading >= 0]] = -misses[reading >= 0]
        return residuals


class WeightedData:
    """The rows beside the equations: readings, what the model states, and priors."""

    def __init__(self, grid: Discretisation, noise: Noise) -> None:
        self.grid, rows, stated = grid, grid.observations, grid.stated
        counts = np.bincount(rows.channel)
        least = _LEAST_NOISE * noise.spread * np.sqrt(np.maximum(counts / _ENOUGH_READINGS, 0.1))
        # Noise that grows with the value is small where the value is, and keeps that shape.
        usual = np.sqrt(np.bincount(rows.channel, noise.sd**2) / counts)
        sd = noise.sd * np.maximum(least / usual, 1.0)[rows.channel]
        roots = np.sqrt(noise.robust_weights) / np.maximum(sd, least[rows.channel] / 10)
        kinds = [stated.reading >= 0, stated.precision > 0]
        exact = 1 / (FLOOR * grid.spread[stated.entry])
        self._roots = np.select(kinds, [roots[stated.reading], np.sqrt(stated.precision)], exact)

        # One more row holds the scale of each hidden state that has none.
        state, free, roots = grid.first_state, grid.scaleless, roots[grid.linear]
        values = grid.values(state)
        largest, firm = np.abs(values[:, free]).argmax(axis=0), 1 / (_ANCHOR * grid.spread[free])
        reader = grid.reader(grid.points[0][largest], grid.points[1][largest], range(1))
        anchors = reader.rows((firm[:, None] * np.eye(state.shape[1])[free])[:, None], state)
        sensing = sparse.diags_array(roots) @ grid.sensing
        self.linear = sparse.vstack([sensing, anchors, grid.roughness], format="csr")
        targets = np.append(roots * rows.value[grid.linear], anchors @ state.ravel())
        self.targets = np.pad(targets, (0, grid.roughness.shape[0]))
        self.band = added(band_of_rows(self.linear), grid.least)

    def nonlinear(self, named: Floats, after: Floats, before: Floats) -> Floats:
        """The residuals of the stated rows, from the state on each side, and then the priors'."""
        stated, ranges = self.grid.stated, self.grid.ranges
        misses = self._roots * stated.misses(named, after, before) if len(stated) else np.zeros(0)
        if (tail := stated.side != 0).any():
            misses[tail] = tail_rows(stated.side[tail], -misses[tail], np.ones(1))[0]
        priors = np.sqrt(ranges.precision) * (named - ranges.mean)
        return np.append(misses, priors[ranges.precision > 0])


def band_of_rows(rows: sparse.csr_array) -> Floats:
    """Their Gram matrix, as the lower band that LAPACK takes."""
    gram = (rows.T @ rows).tocoo()
    lower, offset = gram.row >= gram.col, gram.row - gram.col
    band = np.zeros((1 + offset.max(initial=0), rows.shape[1]))
    band[offset[lower], gram.col[lower]] = gram.data[lower]
    return band


def added(first: Floats, second: Floats) -> Floats:
    """Two bands of any widths."""
    narrow, wide = sorted((first, second), key=len)
    return np.vstack([wide[: len(narrow)] + narrow, wide[len(narrow) :]])
