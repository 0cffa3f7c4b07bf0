from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from jsindy_cli.equations.build import system_model
from jsindy_cli.runs.free_run import free_run
from tests.store import made_up


def curves_of(equation, between=()):
    """From cos(t) at t = 0 and t = 5. Any input is t^2."""
    names = ("u",) * len(between)
    stored = made_up.judged(made_up.stored_fit(("x",), inputs=names), between=between)
    rows = stored.observations
    if between:
        rows = replace(rows, inputs=replace(rows.inputs, values=rows.inputs.time[:, None] ** 2))
    fit = replace(stored.fit, model=system_model({"x": equation}, {}, 1, names))
    stored = replace(stored, fit=fit, observations=rows)
    return free_run(stored, SimpleNamespace(is_curved=False))


def test_each_window_starts_from_its_own_state_and_follows_a_smooth_input():
    curves = curves_of("u", ("smooth",))
    assert [curve.time[[0, -1]].tolist() for curve in curves] == [[0, 5], [5, 10]]
    for curve, first in zip(curves, (0, 5), strict=True):
        expected = np.cos(first) + (curve.time**3 - first**3) / 3
        np.testing.assert_allclose(curve.values[:, 0], expected, atol=1e-7)


def test_a_window_that_diverges_leaves_the_next_alone():
    first, second = curves_of("x^2/2")
    assert first.diverged_at == pytest.approx(2, abs=1e-4)
    assert (second.diverged_at, second.time[-1]) == (None, 10)
