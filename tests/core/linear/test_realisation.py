import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jsindy_cli.core.linear.as_model import as_model
from jsindy_cli.core.linear.modes import ModalFit, Modes
from jsindy_cli.core.linear.realisation import by_derivatives, in_series, side_by_side
from jsindy_cli.core.linear.record import Record
from jsindy_cli.equations.build import build_spec
from jsindy_cli.equations.known import read_known
from jsindy_cli.equations.model import LibrarySettings
from tests.core.linear.records import observed, response, steps


def some_fit(seed, lags, pairs, channels=1, direct=False, lag=0.0):
    """Random modes, fitted to noise. Any coordinates must give the run of those modes."""
    random, swings = np.random.default_rng(seed), np.arange(lags + pairs) < pairs
    poles = random.permutation(np.geomspace(0.05, 1, len(swings))) * (-1 + 3j * swings)
    shapes = random.normal(size=(channels, len(poles), 2)) @ [1, 1j]
    shapes = np.where(swings, shapes, shapes.real)
    through = np.eye(channels, 1) * direct != 0
    modes = Modes(poles, shapes, np.array([lag]), through, ("hold",))
    rows = observed(steps(seed, 90), 5 + steps(seed + 1, 90, channels))
    return ModalFit(Record(rows), modes, np.ones(channels))


def assert_runs_alike(linear):
    fit, size = linear.fit, len(linear.rates)
    rows, matrix = fit.record.rows, linear.rates[:, :size]
    # The first state enters as a constant input, since a response starts from zero.
    start = linear.states[0]
    gains = np.column_stack([linear.rates[:, size], linear.rates[:, -1] + matrix @ start])
    through = np.column_stack([fit.direct, linear.outputs @ start])
    drive = np.column_stack([rows.inputs.values, np.ones(rows.samples)])
    values = response((matrix, gains, linear.outputs, through), drive)
    assert values.ravel() == pytest.approx(rows.value - fit.residuals, abs=1e-3)


@settings(max_examples=25)
@given(st.integers(0, 99), st.integers(0, 3), st.integers(1, 2), st.integers(1, 2), st.booleans())
def test_sections_in_series_run_as_the_modes_do(seed, lags, pairs, channels, direct):
    assert_runs_alike(in_series(some_fit(seed, lags, pairs, channels, direct)))


def test_so_do_sections_side_by_side_and_derivatives():
    assert_runs_alike(side_by_side(some_fit(0, 1, 2, direct=True)))
    linear = by_derivatives(some_fit(0, 2, 1), 2)
    assert_runs_alike(linear)
    assert linear.rates[:2, :4] == pytest.approx(np.eye(2, 4, 2))


def test_lags_in_series_feed_each_other_and_one_has_the_constant():
    fit = some_fit(1, 3, 0)
    rates = in_series(fit).rates
    assert rates[:, :3] == pytest.approx(np.diag(np.sort(fit.modes.poles.real)) + np.eye(3, k=1))
    assert np.flatnonzero(rates[:, -1]).tolist() == [2]


def test_a_dead_time_and_a_sensor_are_written_as_a_known_file_gives_them():
    plain = build_spec(("y0", "h1", "h2"), ("u0",), 1, LibrarySettings(1))
    found = as_model(side_by_side(some_fit(2, 0, 1, direct=True, lag=2.0)), plain).spec
    known = {"equations": {"h1": "h2", "h2": "u0(t - L)"}, "observe": {"y0": "h1 + d*u0"}}
    stated = build_spec(
        ("h1", "h2"), ("u0",), 1, LibrarySettings(), read_known(known), sensors=("y0",)
    )
    assert (found.variables, found.parameters) == (stated.variables, stated.parameters)
    assert found.structure == stated.structure
    assert [term.name for term in found.terms] == ["1", "h1", "h2", "u0(t - L)"]
