"""What is refused or announced before a large fit, and how a wide library is scored."""

import numpy as np
import pytest

import jsindy_cli
from jsindy_cli.core.collocation import problem, work
from jsindy_cli.core.discover import discover
from jsindy_cli.core.selection.sparsifiers import miosr
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.settings import Settings, SparsifierSettings
from tests.core.known_systems import TIME, codes, noisy, prey_and_predator, spec

WALKS = np.random.default_rng(0).normal(size=(200, 60)).cumsum(axis=0)
ROWS = Observations.from_columns(TIME, noisy(prey_and_predator(), 0.1), ("x", "y"))


@pytest.mark.parametrize(
    ("columns", "hidden", "remedy"), [(60, 0, "Choose fewer columns"), (2, 100, "Lower hidden")]
)
def test_a_fit_of_many_minutes_is_refused_with_what_would_help(columns, hidden, remedy):
    data = {"t": np.arange(200)} | {f"x{j}": WALKS[:, j] for j in range(columns)}
    with pytest.raises(jsindy_cli.InputError, match=f"minutes or more.*{remedy}.*time_limit="):
        jsindy_cli.fit(data, hidden=hidden)


def test_a_long_fit_is_announced(monkeypatch):
    monkeypatch.setattr(work, "_WORTH_TELLING", 0)
    told = []
    discover(ROWS, spec(), Settings(), told.append)
    assert any(line.startswith("This fit is large") for line in told)


@pytest.mark.long
def test_a_screened_library_gives_the_fit_of_the_whole_one(monkeypatch):
    terms = spec(("x", "y"), 7)
    whole = discover(ROWS, terms, Settings())
    monkeypatch.setattr(problem, "WIDE_LIBRARY", 20)
    screened = discover(ROWS, terms, Settings())
    assert np.count_nonzero(screened.model.coefficients) == 4
    np.testing.assert_allclose(screened.model.coefficients, whole.model.coefficients, rtol=1e-2)


def test_miosr_says_when_it_stops_at_its_limit(monkeypatch):
    settings = Settings(sparsifier=SparsifierSettings("miosr", max_terms=4))
    assert "not_converged" not in codes(discover(ROWS, spec(), settings))
    monkeypatch.setattr(miosr, "_MOST_NODES", 0)
    assert "MIOSR stopped" in discover(ROWS, spec(), settings).warnings[-1].message
