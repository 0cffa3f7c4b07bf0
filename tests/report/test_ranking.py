from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from jsindy_cli.core.types.fit import Likelihood, PredictionScore
from jsindy_cli.report.comparison import comparison_section
from jsindy_cli.report.sources import Source
from jsindy_cli.report.style import styled
from jsindy_cli.store.fit_file import read_fit, write_fit
from tests.store import made_up
from tests.store.same import assert_same


def source(label, nll, numbers, r2, count=80, **data):
    stored = made_up.judged(made_up.stored_fit(**data))
    held_out = PredictionScore(np.ones(2), np.full(2, r2))
    fit = replace(stored.fit, check=replace(stored.fit.check, held_out=held_out))
    fit = replace(fit, likelihood=Likelihood(nll, numbers, count))
    return Source(Path(label), label, replace(stored, fit=fit))


def ranking(*sources):
    section = comparison_section("comparison", sources)
    tables = [table for table in section.tables if table.name == "ranking"]
    labels = [column.label for table in tables for column in table.columns]
    columns = [column for table in tables for column in zip(*table.rows, strict=True)]
    return section, dict(zip(labels, columns, strict=True))


def test_each_criterion_ranks_and_the_best_by_bic_comes_first():
    section, columns = ranking(source("long", 1000.25, 9, 0.96), source("short", 1007.0, 4, 0.91))
    assert columns["fit"] == ("short", "long")
    assert columns["value (BIC)"][0] == pytest.approx(2014 + 4 * np.log(80))
    assert columns["error (held out)"] == pytest.approx((0.3, 0.2))
    ranks = [columns[f"rank ({name})"] for name in ("nll", "AIC", "BIC", "held out")]
    assert ranks == [(2, 1), (2, 1), (1, 2), (2, 1)]
    assert "1000.25" in section.tables[-1].texts[1]
    assert not section.facts


def test_fits_of_other_data_or_other_rows_are_not_ranked_against_each_other():
    section, columns = ranking(source("a", 1, 2, 0.9), source("b", 1, 2, 0.9, samples=41))
    assert not columns
    assert "2 different sets of measurements" in section.facts[0][1]
    _, columns = ranking(source("a", 1, 2, 0.9), source("b", 1, 2, 0.8, count=70))
    assert (columns["rank (BIC)"], columns["rank (held out)"]) == ((1, None), (1, 2))


def test_fits_with_unlike_states_are_ranked_and_drawn_together():
    plain = source("plain", 5, 2, 0.9)
    more = source("more", 1, 2, 0.9, states=("x", "y", "h1"), matrix=np.eye(2, 3))
    rows = replace(plain.stored.observations, states=("x", "y", "h1"), matrix=np.eye(2, 3))
    section, columns = ranking(plain, replace(more, stored=replace(more.stored, observations=rows)))
    assert columns["fit"] == ("more", "plain")
    with styled():
        assert [picture.name for picture in section.pictures] == ["states"]


def test_the_scores_come_back_from_the_file(tmp_path):
    stored = source("a", 1.5, 2, 0.9).stored
    assert_same(read_fit(write_fit(tmp_path / "fit.h5", stored)), stored)
