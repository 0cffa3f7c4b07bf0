"""The verdict and its grounds, in the JSON object, the terminal, the page and the figures."""

import json
from dataclasses import replace

import numpy as np
import pytest

from jsindy_cli.api import FitResult
from jsindy_cli.cli.display import show_fit
from jsindy_cli.core.types.fit import NoiseModel
from jsindy_cli.report.fit_plots import fit_pngs
from jsindy_cli.report.frontier_plot import frontier_plot
from jsindy_cli.report.gaps import Gaps
from jsindy_cli.report.page import to_html
from jsindy_cli.report.plot_files import write_plots
from jsindy_cli.report.scene import Scene
from jsindy_cli.report.state_plot import state_plot
from jsindy_cli.report.style import styled
from tests.report.test_build import Page, sections_of
from tests.report.test_fit_plots import points
from tests.store import made_up

MESSAGE = "The model approximates <script>[red]x</script>."
FIT = made_up.judged(made_up.stored_fit(inputs=("u", "v")), MESSAGE, ("smooth", "hold"))
NOISE = "x 0.1 and 2 % of the value, correlated from sample to sample (0.85), with heavy tails"


@pytest.fixture(autouse=True)
def style():
    with styled():
        yield


def test_the_result_has_the_judgement_as_plain_values():
    result = FitResult(FIT)
    assert result.check == {
        "held_out": None,
        "test": None,
        "verdict": "approximates",
        "message": MESSAGE,
        "window": 5,
        "rmse": {"x": 0.25, "y": 0.25},
        "r2": {"x": 0.875, "y": 0.875},
    }
    noise = {"sd": 0.1, "share": 0.02, "correlation": 0.85}
    assert result.noise_model == {
        "x": noise | {"heavy_tails": True},
        "y": noise | {"heavy_tails": False},
    }
    sizes = [(size["terms"], size["r2"], size["chosen"]) for size in result.frontier]
    assert sizes == [(0, None, False), (2, 0.875, True), (30, 0.99, False)]
    assert result.frontier[1]["equations"] == result.equations
    assert result.inputs_between == {"u": "smooth", "v": "hold"}
    printed = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    for name in ("check", "noise_model", "frontier", "inputs_between"):
        assert printed[name] == getattr(result, name)


def test_the_repr_leads_with_the_verdict_and_gives_its_grounds():
    text = repr(FitResult(FIT))
    assert text.splitlines()[0] == MESSAGE
    for part in (NOISE, "u smooth, v held", "Discounted as outliers: y = "):
        assert part in text


def test_plain_noise_is_called_so_once():
    plain = NoiseModel(FIT.fit.noise_sd, np.zeros(2), np.zeros(2), np.zeros(2, bool))
    result = FitResult(replace(FIT, fit=replace(FIT.fit, noise_model=plain)))
    assert "x 0.1, y 0.1; white, of constant size" in repr(result)


def test_a_free_run_that_diverged_has_no_scores(capsys):
    nothing = np.full(2, np.nan)
    check = replace(FIT.fit.check, verdict="fails", rmse=nothing, r2=nothing)
    stored = replace(FIT, fit=replace(FIT.fit, check=check), seconds={"compile": 0.0})
    assert FitResult(stored).check["rmse"] == {"x": None, "y": None}
    show_fit(stored)
    assert "x diverges, y diverges" in capsys.readouterr().out


def test_the_terminal_leads_with_the_verdict(capsys):
    show_fit(replace(FIT, seconds={"compile": 0.0}))
    text = capsys.readouterr().out
    assert text.strip().splitlines()[0] == MESSAGE
    for part in (NOISE, "u smooth, v held", "12 %  chosen", "restarted after at most 5 s"):
        assert part in text


def test_the_page_leads_with_the_verdict_as_text(tmp_path):
    (section,) = sections_of(tmp_path, FIT)
    page = Page(to_html([section]))
    assert "script" not in page.tags
    order = [MESSAGE, NOISE, "u smooth, v held", "as outliers", "Equations", "Size against error"]
    assert sorted(order, key=page.text.index) == order


def test_the_free_run_is_drawn_beside_the_estimate_with_its_restarts():
    axes = state_plot(Scene(FIT)).figure.axes[0]
    time, values = points(axes, "free run")
    assert np.isnan(time).sum() == 1
    np.testing.assert_allclose(values, np.cos(time))
    np.testing.assert_allclose(points(axes, "restart")[:, 0], [5, np.cos(5)])


def test_each_input_is_drawn_as_it_was_interpolated():
    smooth, held = (axes.lines[0] for axes in state_plot(Scene(FIT)).figure.axes[2:])
    assert (smooth.get_drawstyle(), held.get_drawstyle()) == ("default", "steps-post")
    assert smooth.get_ydata().max() > 1.05  # a spline through a square wave overshoots


@pytest.mark.parametrize(("sd", "shaded"), [(0.05, True), (1.0, False), (1e3, False)])
def test_a_wide_band_does_not_flood_a_hidden_states_panel(sd, shaded):
    stored = made_up.stored_fit(matrix=[[1, 0]])
    trajectory = stored.fit.trajectory
    trajectory = replace(trajectory, variance=np.full_like(trajectory.variance, sd**2))
    stored = replace(stored, fit=replace(stored.fit, trajectory=trajectory))
    hidden = state_plot(Scene(stored)).figure.axes[1]
    assert bool(hidden.collections) == shaded
    assert hidden.get_ylim()[1] < 3


def test_the_frontier_marks_the_chosen_size_and_one_that_diverges():
    (axes,) = frontier_plot(FIT.fit).figure.axes
    assert points(axes, "chosen").tolist() == [[2], [12.5]]
    assert points(axes, "diverges")[0].tolist() == [0]


def test_an_earlier_frontier_does_not_outlive_its_fit(tmp_path):
    assert write_plots(tmp_path, fit_pngs(FIT))[-1] == tmp_path / "frontier.png"
    write_plots(tmp_path, fit_pngs(made_up.stored_fit()), overwrite=True)
    assert not (tmp_path / "frontier.png").exists()


def test_a_long_gap_is_squeezed_and_a_logarithmic_schedule_is_not():
    time = np.r_[np.arange(10.0), 2000 + np.arange(10.0)]
    gaps = Gaps.among(time)
    assert np.ptp(gaps.squeezed(time)) < 20
    assert not gaps.hide(time).any()
    assert gaps.hide(np.array([9.01, 1999.99])).all()
    np.testing.assert_allclose(gaps.stretched(gaps.squeezed(time)), time)
    assert not Gaps.among(np.logspace(-4, 5, 30))


@pytest.mark.parametrize("first", [0, 2e-4])
def test_a_logarithmic_schedule_is_spread_over_the_axis(first):
    stored = made_up.stored_fit(("x",))
    time = np.r_[first, np.geomspace(3e-4, 10, 39)]
    plot = state_plot(Scene(replace(stored, observations=replace(stored.observations, time=time))))
    (axes,) = plot.figure.axes
    plot.figure.draw_without_rendering()
    places = axes.transData.transform(np.column_stack([time, 0 * time]))
    across = axes.transAxes.inverted().transform(places)[:, 0]
    assert 0 < across[0] < 0.3 < np.median(across) < 0.7 < across[-1] < 1
    assert np.count_nonzero(points(axes, "estimate")[0] < 1e-3) > 100
