"""The bounds and Gaussian priors of parameters, over the numbers or over a run's first state."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy

from jsindy_cli.common.arrays import Floats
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
    def of(cls, library: ModelSpec) -> "Constraints | None":
        if not library.structure.ranges:
            return None
        free, range_of = Range(""), library.structure.range_of
        numbers = [*map(range_of, library.parameters), *[free] * library.candidates.size]
        entries = range(len(library.states) * library.order)
        starts = [range_of(library.states[j]) if j in library.per_run else free for j in entries]
        return cls(Ranges.of(numbers), Ranges.of(starts))


def timings(library: ModelSpec) -> list[sympy.Expr]:
    """The delays, and then what says when events and switches happen."""
    structure = library.structure
    times = [each for e in structure.events for each in (e.at, e.every) if each is not None]
    return [*(delay.lag for delay in structure.delays), *times, *switch_arguments(library)]


def held_ranges(library: ModelSpec, part: slice = slice(None)) -> Ranges:
    """Of some values. Those in `timings` are held at their guesses, since a mesh has knots there.

    A delay may move a little. With no prior, a value that the data do not reach stays at its guess.
    """
    names, times = value_names(library)[part], timings(library)
    ranges = Ranges.of([library.structure.range_of(name) for name in names])
    guess, held = guessed(library, names), held_by(library, *times)[part]
    fixed = held_by(library, *times[len(library.structure.delays) :])[part]
    reach = _LAG_REACH * np.abs(guess) * ~fixed
    ends = ranges.clipped(np.array([guess - reach, guess + reach]))
    ranges.lower[held], ranges.upper[held] = ends[:, held]
    is_guessed = np.isin(names, list(dict(library.guess))) & (ranges.precision == 0)
    return ranges._replace(mean=np.where(held | is_guessed, guess, ranges.mean))
