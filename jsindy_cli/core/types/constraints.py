"""The bounds and Gaussian priors of parameters, over the numbers or over a run's first state."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.types.constants import guessed, held_by, value_names
from jsindy_cli.core.types.switches import switch_arguments
from jsindy_cli.equations.model import ModelSpec
from jsindy_cli.equations.structure import Range

_LAG_REACH = 0.25  # of a delay: how far the tangent of a delayed variable is trusted


class Ranges(NamedTuple):
    """By entry. `precision` is zero where there is no prior."""

    lower: Floats
    upper: Floats
    mean: Floats
    precision: Floats

    @classmethod
    def of(cls, stated: Sequence[Range]) -> "Ranges":
        rows = [
            (r.lower, r.upper, r.prior[0] if r.prior else 0, r.prior[1] ** -2 if r.prior else 0)
            for r in stated
        ]
        return cls(*np.array(rows, dtype=float).reshape(-1, 4).T)

    @classmethod
    def stated(cls, spec: ModelSpec, names: Sequence[str]) -> "Ranges":
        return cls.of([spec.structure.range_of(name) for name in names])

    def clipped(self, values: Floats) -> Floats:
        return np.clip(values, self.lower, self.upper)

    def penalty(self, values: Floats) -> Floats:
        """Twice minus the log prior of each entry."""
        return np.where(self.precision > 0, self.precision * (values - self.mean) ** 2, 0.0)

    def sides(self, values: Floats) -> Floats:
        """-1 on the lower bound, 1 on the upper one, and else 0."""
        return 1.0 * (values >= self.upper) - (values <= self.lower)


class Constraints(NamedTuple):
    numbers: Ranges
    starts: Ranges

    @classmethod
    def of(cls, spec: ModelSpec) -> "Constraints | None":
        if not (spec.structure.ranges or spec.structure.penalties):
            return None
        free, range_of = Range(""), spec.structure.range_of
        numbers = [*map(range_of, spec.parameters), *[free] * spec.candidates.size]
        entries = range(spec.size)
        starts = [range_of(spec.states[j]) if j in spec.per_run else free for j in entries]
        return cls(Ranges.of(numbers), Ranges.of(starts))


def conditions(spec: ModelSpec) -> list[sympy.Expr]:
    return [event.when for event in spec.structure.events if event.when is not None]


def left_to_shooting(spec: ModelSpec) -> Mask:
    """The values that no row of collocation holds: those of the noise, of a start from rest, and of
    events on a condition, whose jumps it leaves free."""
    structure = spec.structure
    timed = tuple(each for each in structure.events if each.when is None)
    rest = replace(structure, events=timed, noises=(), before=())
    return held_by(spec, *structure.expressions) & ~held_by(spec, *spec.known, *rest.expressions)


def timings(spec: ModelSpec) -> list[sympy.Expr]:
    """The delays, and then the times of events and switches."""
    structure = spec.structure
    times = [each for e in structure.events for each in (e.at, e.every) if each is not None]
    return [*(delay.lag for delay in structure.delays), *times, *switch_arguments(spec)]


def held_ranges(spec: ModelSpec, part: slice = slice(None)) -> Ranges:
    """Of some values. Those in `timings` are held at their guesses, since a mesh has knots there.
    So are those that are `left_to_shooting`.

    A delay may move a little. With no prior, a value that the data do not reach stays at its guess.
    """
    names, times = value_names(spec)[part], timings(spec)
    ranges = Ranges.stated(spec, names)
    if not names:
        return ranges
    guess, unreached = guessed(spec, names), left_to_shooting(spec)
    held = (held_by(spec, *times) | unreached)[part]
    fixed = (held_by(spec, *times[len(spec.structure.delays) :]) | unreached)[part]
    reach = _LAG_REACH * np.abs(guess) * ~fixed
    ends = ranges.clipped(np.array([guess - reach, guess + reach]))
    ranges.lower[held], ranges.upper[held] = ends[:, held]
    is_guessed = np.isin(names, list(dict(spec.guess))) & (ranges.precision == 0)
    return ranges._replace(mean=np.where(held | is_guessed, guess, ranges.mean))
