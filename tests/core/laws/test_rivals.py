"""Where two laws part, and how that is said."""

import numpy as np
import pytest

from jsindy_cli.core.laws.rivals import parting
from jsindy_cli.core.types.fit import Parting
from jsindy_cli.equations.model import Model
from tests.core.known_systems import spec


def decay(cubic):
    return Model(spec(("x",), degree=3), np.array([[0, -1, 0, cubic]]), np.zeros(0))


ALONG = np.column_stack([np.linspace(1, 2, 50), np.linspace(0, 5, 50)])


def test_two_laws_part_where_their_rates_differ_by_a_tenth():
    found = parting(decay(0.0), decay(0.1 / 3**2), ALONG)
    assert (found.variable, found.high) == (0, np.inf)
    assert (found.low, found.distance) == pytest.approx((3, 1), abs=0.04)
    assert parting(decay(0.0), decay(1e-4), ALONG) is None


@pytest.mark.parametrize(
    ("found", "variables", "text"),
    [
        (Parting(0, 3.0, np.inf, 1.0), "xt", "where x is over 3"),
        (Parting(1, -np.inf, 0.5, 0.2), "xyt", "where y is under 0.5"),
        (Parting(0, 0.01751, 0.01752, 0.0), "xt", "where x is near 0.0175"),
        (
            Parting(0, 1.0, 2.0, 0.0),
            "xyt",
            "where x is from 1 to 2, with the other states unlike those in the data",
        ),
    ],
)
def test_the_place_is_said_plainly(found, variables, text):
    assert found.text(tuple(variables)) == text
