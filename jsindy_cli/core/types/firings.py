"""Where the data show that an event on a condition may have happened.

Collocation needs its knots beforehand, and such a time is known only to the gap between two
samples. So the trajectory restarts in each gap that could hold one, and shooting finds the times.
A needless restart only costs a little information.
"""

import numpy as np
import sympy

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.types.constants import guessed, held_by
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.sensors import read_variables
from jsindy_cli.equations.conditions import margin
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.model import ModelSpec, variable
from jsindy_cli.equations.structure import Event

# A bend or a rise stands out if it is this many times the median of the seven round it. A smooth
# or a noisy signal seldom reaches that.
_CORNER_RATIO = 8.0
_DEVIATIONS = 4.0  # of a margin's noise, by which a reading or its extrapolation may miss zero
# From the lower quartile of the second differences, under Gaussian noise. Each firing spoils two.
_BEND_TO_SD = 1.28


def stand_out(sizes: Floats) -> Mask:
    around = np.lib.stride_tricks.sliding_window_view(np.pad(sizes, 3, "reflect"), 7)
    return np.asarray(sizes > _CORNER_RATIO * np.median(around, axis=1) + 1e-6 * sizes.max())


def possible_firings(
    rows: Observations, spec: ModelSpec, parameters: Floats | None = None
) -> list[dict[float, list[int]]]:
    """For each run: the middle of each such gap, with the events that may happen in it.
    The `parameters` are by default the guessed ones."""
    found: list[dict[float, list[int]]] = [{} for _ in rows.runs]
    if events := {
        k: e for k, e in enumerate(spec.structure.events) if e.when is not None and _acts(e)
    }:
        samples = SampledVariables(rows, spec)
        for k, event in events.items():
            formula, may_fire = margin(event.when), np.zeros(len(samples.is_gap), bool)
            if samples.give(formula):
                margins = samples.of(formula, guessed(spec) if parameters is None else parameters)
                may_fire |= samples.reach_zero(margins)
            if not samples.give(formula) or held_by(spec, formula).any():
                may_fire |= samples.breaks() > 0
            for gap in np.flatnonzero(may_fire & samples.is_gap).tolist():
                found[samples.run[gap]].setdefault(samples.time[gap : gap + 2].mean(), []).append(k)
    return found


def _acts(event: Event) -> bool:
    changes = [
        *(each - variable(entry) for entry, each in event.replaced),
        *dict(event.added).values(),
    ]
    return any(not change.is_zero for change in changes)


class SampledVariables:
    """The variables at each sample, as far as the data give them. A gap lies between two."""

    def __init__(self, rows: Observations, spec: ModelSpec) -> None:
        self.rows, self.spec = rows, spec
        self.values, self.given, self.run = read_variables(rows, spec)
        self.time, self.is_gap = self.values[:, -1], np.diff(self.run) == 0
        self.is_inner = self.is_gap[1:] & self.is_gap[:-1]

    def give(self, formula: sympy.Expr) -> bool:
        return not formula.has(*map(variable, np.flatnonzero(~self.given).tolist()))

    def of(self, formula: sympy.Expr, parameters: Floats) -> Floats:
        return np.asarray(Field.of(self.spec).evaluate((formula,), self.values, parameters)[:, 0])

    def _slopes(self, values: Floats) -> Floats:
        return self.is_gap * np.diff(values) / np.where(self.is_gap, np.diff(self.time), 1.0)

    def reach_zero(self, margins: Floats) -> Mask:
        """The gaps that a margin enters below zero, and in which it may pass zero: by the next
        reading, or at its latest rate, since the event may take it back."""
        slopes, gaps = self._slopes(margins), np.diff(self.time)
        bends = np.abs(np.diff(slopes) * gaps[1:])[self.is_inner]
        slack = _DEVIATIONS * _BEND_TO_SD * np.quantile(bends, 0.25) if len(bends) else 0.0
        # The gap before may have held a firing itself, and then says nothing of the rate.
        rate = np.maximum(np.append(0.0, slopes)[:-1], np.append([0.0, 0.0], slopes)[:-2])
        furthest = np.maximum(margins[:-1] + np.maximum(rate, 0.0) * gaps, margins[1:])
        return np.asarray((margins[:-1] < slack) & (furthest > -slack))

    def breaks(self) -> Floats:
        """In the gaps on either side of each reading at which its channel bends sharply: by how
        much, in spreads. It is zero in all others."""
        rows, found = self.rows, np.zeros(len(self.is_gap))
        for channel, spread in enumerate(rows.spreads()):
            own = np.flatnonzero(rows.channel == channel)
            sample, first = np.unique(rows.sample[own], return_index=True)
            is_gap, gaps = np.diff(self.run[sample]) == 0, np.diff(self.time[sample])
            if (is_inner := is_gap[1:] & is_gap[:-1]).any():
                slopes = np.diff(rows.value[own[first]]) / np.where(is_gap, gaps, 1.0)
                bends = np.abs(np.diff(slopes)) * is_inner
                for k in np.flatnonzero(stand_out(bends)):
                    part = found[sample[k] : sample[k + 2]]
                    np.maximum(part, bends[k] * gaps[k : k + 2].mean() / spread, out=part)
        return found
