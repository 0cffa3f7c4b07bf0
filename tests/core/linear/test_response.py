import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jsindy_cli.core.linear.response import Drive
from jsindy_cli.core.types.inputs import INTERPOLATIONS, Inputs


@settings(max_examples=40)
@given(
    kind=st.sampled_from(INTERPOLATIONS),
    decay=st.floats(1e-3, 6.0),
    frequency=st.floats(0.0, 3.0),
    lag=st.floats(0.0, 4.0),
    jitter=st.sampled_from([0.0, 0.08, 0.45]),
)
def test_a_response_is_the_convolution_with_the_input(kind, decay, frequency, lag, jitter):
    random, pole = np.random.default_rng(0), -decay + 1j * frequency
    knots = np.arange(12) + jitter * random.uniform(-1, 1, (2, 12))
    inputs = Inputs(("u",), np.repeat([0, 1], 12), knots.ravel(), random.normal(size=(24, 1)), kind)
    time, run = np.array([1.0, 5.3, 13.0, 0.7, 9.9]), np.array([0, 0, 0, 1, 1])
    drive = Drive(inputs, 0, 0.25, run, time)
    found = drive.response(np.array([pole]), lag)[:, 0]

    nodes, weights = np.polynomial.legendre.leggauss(20)
    for value, now, end, r in zip(found, drive.values(lag), time - lag, run, strict=True):
        first = min(knots[r, 0], end)
        edges = np.unique(np.r_[first, knots[r][knots[r] < end], end])
        halves = np.diff(edges)[:, None] / 2
        points = (edges[:-1, None] + halves * (1 + nodes)).ravel()
        past = inputs.at(np.r_[points, first, end], r)[:, 0] - 0.25
        integral = (halves * weights).ravel() @ (np.exp(pole * (end - points)) * past[:-2])
        at_rest = -past[-2] / pole * np.exp(pole * (end - first))
        assert value == pytest.approx(integral + at_rest, rel=1e-6, abs=1e-6)
        assert now == pytest.approx(past[-1])
