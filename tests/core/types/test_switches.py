"""The times of switches, against closed forms."""

import numpy as np
import pytest

from jsindy_cli.core.types.switches import switch_times
from tests.core.known_systems import spec

RISE = np.arcsin(0.9999999)


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("heaviside(t - a) - heaviside(2*t - 7) + heaviside(t - 500)", [3.0, 3.5]),
        ("heaviside(0.001 - abs(t - a))", [2.999, 3.001]),
        ("heaviside(t^2 - a)", [np.sqrt(3)]),
        (
            "heaviside(sin(t/a) - 0.9999999)",
            3 * (2 * np.pi * np.arange(6)[:, None] + [RISE, np.pi - RISE]).ravel(),
        ),
        ("a*sign(x - t)", []),
    ],
)
def test_every_switch_in_time_is_found_however_brief(rate, expected):
    found = switch_times(spec(("x",), known={"x": rate}), np.array([3.0]), np.array([0, 100]))
    np.testing.assert_allclose(found, expected, rtol=1e-10)
