"""Periodic forcing. A sine and a cosine share one frequency, and so give any phase."""

from collections.abc import Iterator, Sequence

import numpy as np

from jsindy_cli.core.laws.form import Clock, Form, Inner, Variable

_MOST_FREQUENCIES = 300  # about a hundred periods in a run


def forcing(variables: Sequence[Variable], clock: Clock) -> Iterator[Form]:
    # A frequency's peak is about 2 pi / span wide. The range goes a little below the fewest
    # periods that are admitted, so that a mere trend ends there and is refused.
    unit = 2 / clock.span
    starts = np.arange(6 * unit, min(clock.fastest, _MOST_FREQUENCIES * unit), unit)
    if len(starts):
        frequency = (Inner("w", "forcing", starts, 5 * unit, 2 * clock.fastest, unit),)
        yield Form(lambda m, t, w: m.sin(w * t), (clock.index,), frequency, 3.0, 2)
        yield Form(lambda m, t, w: m.cos(w * t), (clock.index,), frequency, 3.0, 2)
