"""Steps that are smooth, and a line that is clipped at both ends."""

from collections.abc import Iterator, Sequence

import numpy as np

from jsindy_cli.core.laws.form import Clock, Form, Inner, Variable


def sigmoid(variables: Sequence[Variable], clock: Clock) -> Iterator[Form]:
    for u in variables:
        at, unit = (u.index,), 1 / u.spread
        slope = Inner("a", "logistic", unit * np.array([1.0, 2.5, 6.0]), unit / 4, 20 * unit)
        starts = u.low + np.ptp(u.values) * np.linspace(0.1, 0.9, 5)
        middle = Inner("m", "logistic", starts, u.low - u.spread, u.top + u.spread, u.spread)
        yield Form(lambda m, x, a, c: 1 / (1 + m.exp(a * (x - c))), at, (slope, middle), 3.0)
        yield Form(lambda m, x, a, c: 1 / (1 + m.exp(a * (c - x))), at, (slope, middle), 3.0)
        slope = Inner("a", "tanh", unit * np.geomspace(0.4, 10, 5), unit / 8, 50 * unit)
        yield Form(lambda m, x, a: m.tanh(a * x), at, (slope,), 2.5 if u.changes_sign else 4.5)
        if u.changes_sign:
            # With closer corners it would only be a sign.
            corner = (
                Inner("K", "corner", u.top * np.geomspace(0.1, 2, 6), u.top / 30, 10 * u.top),
            )
            yield Form(lambda m, x, k: m.abs(x + k) - m.abs(x - k), at, corner, 4.0, 0)
