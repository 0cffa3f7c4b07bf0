"""A linear model in coordinates that a person would write: sections in series, or side by side.

A section is a lag, x' = pole x + next, or an oscillator, x' = v and v' = -w^2 x - c v + next.
"""

from dataclasses import dataclass

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices
from jsindy_cli.core.linear.modes import ModalFit
from jsindy_cli.core.linear.response import Complexes
from jsindy_cli.core.shooting.windows import Windows
from jsindy_cli.core.types.path import SampledPath, undelayed
from jsindy_cli.equations.model import ModelSpec

_ROUNDING = 1e-7  # of a rate: a term with less effect is zero but for rounding


@dataclass(frozen=True, eq=False)
class Realisation:
    """x' = rates @ [x, u(t - lags), 1], and the channels read outputs @ x + fit.direct @ u."""

    fit: ModalFit
    rates: Floats
    outputs: Floats
    states: Floats  # at the rows of the fit's record

    def path(self, spec: ModelSpec) -> SampledPath:
        """In the variables of a `spec` with these states."""
        variables = _variables(self.fit, self.states)
        highest = variables @ self.rates[-len(spec.states) :].T
        variables[:, -1] = self.fit.record.rows.time
        given = self.states.shape[1] + len(spec.measured_inputs)
        variables = undelayed(spec, variables[:, [*range(given), -1]])
        return SampledPath(variables, highest, np.full(len(highest), 1 / len(highest)))

    def starts(self, windows: Windows) -> Floats:
        """The state where the record has a row near each window's start, and else its mean."""
        record = self.fit.record
        run, time = record.runs[record.rows.run], record.rows.time
        row = np.searchsorted(run + 1j * time, windows.run + 1j * windows.first).clip(
            max=len(run) - 1
        )
        is_near = (run[row] == windows.run) & (time[row] - windows.first < record.step)
        return np.where(is_near[:, None], self.states[row], self.states.mean(axis=0))


def in_series(fit: ModalFit) -> Realisation:
    """Each channel opens a chain of sections, the fastest first. The channels without a direct term
    are the first states."""
    matrix, outputs = _scaled(fit)
    chains = _chains(matrix, outputs, len(matrix))
    change, sections, first = np.vstack(chains), [], 0
    companion = np.linalg.solve(change.T, (change @ matrix).T).T
    for chain in chains:
        own = slice(first, first := first + len(chain))
        poles = np.linalg.eigvals(companion[own, own]) + 0j
        poles = poles[np.argsort(-np.abs(poles))]
        sections.append(_section_rows(matrix, chain[0], poles[poles.imag >= 0]))
    is_sensed = fit.modes.direct.any(axis=1)
    return _realised(fit, sections, np.flatnonzero(~is_sensed), len(sections))


def side_by_side(fit: ModalFit) -> Realisation:
    """For one channel, which is the sum of the first states of the sections."""
    (matrix, (output,)), modes = _scaled(fit), fit.modes
    own = modes.joined(np.eye(modes.order)) != 0
    rising = np.argsort(np.abs(modes.poles))
    sections = [_section_rows(matrix, output * own[k], modes.poles[[k]]) for k in rising]
    return _realised(fit, sections, np.zeros(0, int), 1)


def by_derivatives(fit: ModalFit, order: int) -> Realisation:
    """For equations of that `order`: the channels and hidden states, and then their derivatives."""
    matrix, outputs = _scaled(fit)
    chains = _chains(np.linalg.matrix_power(matrix, order), outputs, len(matrix) // order)
    rows = [*outputs, *(row for chain in chains for row in chain[1:])]
    powers = np.array([np.linalg.matrix_power(matrix, k) for k in range(order)])
    columns = [row @ powers for row in rows]
    opening = np.arange(len(outputs))
    return _realised(fit, columns, opening, len(outputs), np.tile(np.arange(order), len(rows)))


def _sizes(fit: ModalFit) -> Floats:
    sizes = np.abs(fit.states).std(axis=0) + fit.states.std(axis=0) + 1e-30
    return np.append(sizes, sizes[fit.modes.swings])


def _scaled(fit: ModalFit) -> tuple[Floats, Floats]:
    """A and C, for modes of size one."""
    matrix, outputs = fit.modes.matrices()
    return matrix, outputs * fit.spread[:, None] * _sizes(fit)


def _chains(matrix: Floats, outputs: Floats, count: int) -> list[Floats]:
    """Rows of the observability matrix, by output. The chain grows whose next row is most new."""
    chains = [output[None] for output in outputs]
    for _ in range(count - len(chains)):
        basis = np.linalg.qr(np.vstack(chains).T)[0]
        rows = np.array([chain[-1] @ matrix for chain in chains])
        new = np.linalg.norm(rows - rows @ basis @ basis.T, axis=1) / np.linalg.norm(rows, axis=1)
        longer = int(new.argmax())
        chains[longer] = np.vstack([chains[longer], rows[longer]])
    return chains


def _section_rows(matrix: Floats, row: Floats, poles: Complexes) -> Floats:
    """The states of sections in series, of which the first is `row`, as rows over the modes."""
    rows = []
    for pole in poles:
        rate = row @ matrix
        if pole.imag:
            rows += [row, rate]
            row = rate @ matrix - 2 * pole.real * rate + abs(pole) ** 2 * row
        else:
            rows += [row]
            row = rate - pole.real * row
    return np.array(rows)


def _realised(
    fit: ModalFit, chains: list[Floats], opening: Indices, closing: int, rank: Indices | None = None
) -> Realisation:
    """The first rows of the `opening` chains come first, or else the rows go by their `rank`.
    Constants stand only in the last equations of so many `closing` chains."""
    modes, centres, size = fit.modes, fit.record.centres, fit.modes.order
    ends = np.cumsum([len(chain) for chain in chains])
    is_later = ~np.isin(np.arange(size), np.append(0, ends)[opening])
    order = np.argsort(is_later if rank is None else rank, kind="stable")
    change = (np.vstack(chains) / _sizes(fit))[order]
    scale = np.linalg.norm(change, axis=1)
    back = np.linalg.inv(change / scale[:, None]) / scale
    matrix, outputs = modes.matrices()
    matrix, outputs = change @ matrix @ back, outputs * fit.spread[:, None] @ back
    gains = change @ modes.parts(fit.gains[:, : len(centres)], 0)
    states = modes.parts(fit.states) @ change.T
    spread, inner = states.std(axis=0) + 1e-300, ~np.isin(order, ends[:closing] - 1)
    system = np.vstack([outputs, matrix[inner]]) * spread
    target = np.append(fit.offsets - fit.direct @ centres, -gains[inner] @ centres)
    lengths = np.linalg.norm(system, axis=1) + 1e-300
    shift = spread * np.linalg.lstsq(system / lengths[:, None], target / lengths, 1e-12)[0]
    rates = np.column_stack([matrix, gains, -matrix @ shift - gains @ centres])
    effects = np.abs(rates) * np.sqrt(np.mean(_variables(fit, states + shift) ** 2, axis=0))
    rates *= effects > _ROUNDING * effects.max(axis=1, keepdims=True)
    return Realisation(fit, rates, np.round(outputs), states + shift)


def _variables(fit: ModalFit, states: Floats) -> Floats:
    lags, centres = fit.modes.lags, fit.record.centres
    inputs = [fit.drive(i, lags[i]) + centres[i] for i in range(len(lags))]
    return np.column_stack([states, *inputs, np.ones(len(states))])
