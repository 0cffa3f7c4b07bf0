"""Profiles of parameters that the data determine only together."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import t as student

import jsindy_cli
from jsindy_cli.core.checks import profile
from jsindy_cli.report.profile_plot import profile_plot
from jsindy_cli.report.style import styled

TIME = np.linspace(0, 8, 14)


def fitted(rate, guess, sigma, seed=0):
    values = 10 * np.exp(-0.6 * TIME) + sigma * np.random.default_rng(seed).standard_normal(14)
    known = {"equations": {"x": rate}, "guess": guess}
    keys = {"noise": {"sigma": sigma}, "plots": False, "forecast": 0}
    return jsindy_cli.fit({"t": TIME, "x": values}, known=known, **keys)


@pytest.mark.parametrize("other", [-1e-3, -1e-5, 0.2])
def test_a_sum_of_two_rates_bounds_neither_whatever_their_signs(other):
    result = fitted("-k*x - a*x", {"k": 0.6, "a": other}, 1e-3)
    assert [each["interval"] for each in result.parameters.values()] == [[None, None]] * 2


def test_a_skewed_interval_ends_where_the_closed_form_loss_crosses_its_threshold():
    known = {"equations": {"x": "-k*x"}}
    values = 10 * np.exp(-0.6 * TIME) + 1.5 * np.tile([1, -1], 7)
    result = jsindy_cli.fit({"t": TIME, "x": values}, known=known, noise={"sigma": 2}, plots=False)

    def loss(rate):
        shape = np.exp(-rate * TIME)
        return (values @ values - (values @ shape) ** 2 / (shape @ shape)) / 2**2

    best = result.parameters["k"]["value"]
    height = student.ppf(0.975, 12) ** 2
    ends = [brentq(lambda k: loss(k) - loss(best) - height, best, end) for end in (0.01, 5)]
    assert result.parameters["k"]["interval"] == pytest.approx(ends, rel=0.05)


def test_a_profile_that_runs_out_of_work_says_so(monkeypatch, tmp_path):
    monkeypatch.setattr(profile, "_MOST_WORK", 0.0)
    fitted("-k*x - a*x", {"k": 0.6, "a": 0.2}, 1e-3).save(tmp_path, plots=False)
    result = jsindy_cli.load(tmp_path)
    assert result.parameters["k"]["interval"] is None
    assert "its profile was not computed" in repr(result)
    with styled():
        assert (
            profile_plot(result._stored.fit).figure.axes[0].get_title("left") == "k: not computed"
        )
