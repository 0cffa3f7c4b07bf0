from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from PIL import Image

from jsindy_cli.common.text import tidy
from jsindy_cli.core.types.fit import Notice
from jsindy_cli.data.table import TimeAxis
from jsindy_cli.report import marks
from jsindy_cli.report.correlation_panels import correlations
from jsindy_cli.report.diagnostic_plots import convergence_plot, derivative_plot, residual_plot
from jsindy_cli.report.fit_plots import fit_pngs, plot_data
from jsindy_cli.report.phase_plot import phase_plot
from jsindy_cli.report.plot_files import write_plots
from jsindy_cli.report.scene import Scene
from jsindy_cli.report.state_panels import MOST_PANELS
from jsindy_cli.report.state_plot import data_plot, overlay_plot, state_plot
from jsindy_cli.report.style import styled
from jsindy_cli.store.data_file import StoredData
from tests.store import made_up


@pytest.fixture(autouse=True)
def style():
    with styled():
        yield


def points(axes, label):
    (line,) = (line for line in axes.lines if line.get_label() == label)
    return line.get_xydata().T


def titles(plot):
    return [axes.get_title("left") for axes in plot.figure.axes]


def test_a_fit_gets_five_pictures_whatever_its_names_and_the_users_matplotlibrc(tmp_path):
    stored = made_up.stored_fit(made_up.HOSTILE_NAMES[2::3], inputs=made_up.HOSTILE_NAMES[:1])
    stored = replace(stored, time_axis=TimeAxis("$x^$", r"$\oops$"))
    with matplotlib.rc_context({"text.usetex": True, "text.parse_math": True}):
        paths = write_plots(tmp_path, fit_pngs(stored)) + plot_data(
            tmp_path, made_up.stored_data(stored)
        )
    names = ["states", "phase", "derivatives", "residuals", "convergence", "data"]
    assert paths == [tmp_path / f"{name}.png" for name in names]
    for path in paths:
        with Image.open(path) as image:
            assert 0.005 < (np.asarray(image) < 200).mean() < 0.3
    assert titles(state_plot(Scene(stored)))[0] == tidy(made_up.HOSTILE_NAMES[2])


def test_each_panel_shows_its_own_state():
    stored = made_up.stored_fit()
    axes = state_plot(Scene(stored)).figure.axes[1]
    for label, span in [("estimate", (0, 10)), ("truth", (0, 15)), ("forecast", (10, 15))]:
        time, values = points(axes, label)
        assert (time[0], time[-1]) == span
        np.testing.assert_allclose(values, np.cos(1.25 * time + 1), atol=1e-6)
    measured = stored.observations.value[1::2]
    np.testing.assert_array_equal(points(axes, "data")[1], np.delete(measured, 1))
    np.testing.assert_array_equal(points(axes, "discounted")[1], measured[[1]])


def test_a_few_runs_have_a_colour_each_and_inputs_go_on_through_the_forecast():
    state, drive = state_plot(Scene(made_up.stored_fit(("x",), runs=2, inputs=("u",)))).figure.axes
    colours = {
        label: [line.get_color() for line in state.lines if line.get_label().strip() == label]
        for label in ("data", "run 0", "run 1")
    }
    assert colours["data"] == colours["run 0"] + colours["run 1"]
    assert len(set(colours["data"])) == 2
    assert [line.get_xdata()[-1] for line in drive.lines[:2]] == [10, 15]


def test_an_outlier_beyond_the_frame_is_marked_on_its_edge():
    stored = made_up.stored_fit(("x",))
    stored.observations.value[3] = 1e6
    (axes,) = state_plot(Scene(stored)).figure.axes
    assert points(axes, "discounted")[1].max() == axes.get_ylim()[1] < 4


def test_a_long_legend_stays_within_the_figure_and_above_the_panels():
    scene = Scene(made_up.stored_fit(("x",)))
    figure = overlay_plot("states", {f"{n} {'long label ' * 4}": scene for n in range(6)}).figure
    figure.draw_without_rendering()
    legend = figure.legends[0].get_window_extent()
    assert legend.x1 <= figure.bbox.x1
    assert legend.y0 >= figure.axes[0].get_tightbbox().y1


def test_the_band_is_1_96_standard_errors_wide():
    estimate = Scene(made_up.stored_fit()).banded_estimate()
    np.testing.assert_allclose(estimate.upper - estimate.values, 1.96 * 0.05, rtol=1e-4)
    np.testing.assert_allclose(estimate.values - estimate.lower, 1.96 * 0.05, rtol=1e-4)


def test_derivatives_are_under_their_own_titles():
    plot = derivative_plot(Scene(made_up.stored_fit()), 2)
    assert titles(plot) == ["x'", "x''", "y'", "y''"]
    wide = derivative_plot(Scene(made_up.stored_fit()), 3)
    assert titles(wide) == ["x'", "y'", "x''", "y''", "x'''", "y'''"]
    for axes, label in [(plot.figure.axes[2], "estimate"), (wide.figure.axes[1], "truth")]:
        time, values = points(axes, label)
        np.testing.assert_allclose(values, -1.25 * np.sin(1.25 * time + 1), atol=1e-5)


def test_a_second_order_portrait_is_velocity_against_position():
    truth, model = phase_plot(Scene(made_up.stored_fit(("x",), order=2))).figure.axes
    assert (model.get_xlabel(), model.get_ylabel()) == ("x", "x'")
    for axes, label in [(truth, "truth"), (model, "estimate"), (model, "forecast")]:
        np.testing.assert_allclose(np.hypot(*points(axes, label)), 1, atol=1e-5)


def test_arrows_follow_the_flow_only_where_the_plane_determines_it():
    (arrows,) = phase_plot(Scene(made_up.stored_fit())).figure.axes[1].collections
    direction = np.arctan2(arrows.V, arrows.U)
    np.testing.assert_allclose(direction, np.arctan2(-arrows.X / 4, -arrows.Y / 3))
    assert not phase_plot(Scene(made_up.stored_fit(inputs=("u",)))).figure.axes[1].collections


def test_a_mixed_measurement_is_drawn_against_the_same_mixture():
    plot = state_plot(Scene(made_up.stored_fit(("a", "b", "c"), matrix=[[1, 2, 0]])))
    assert titles(plot) == ["c0 (measured)", "a", "b", "c (hidden)"]
    time, values = points(plot.figure.axes[0], "estimate")
    np.testing.assert_allclose(values, made_up.waves(time, 2) @ [1, 2], atol=1e-6)


def test_the_truth_of_a_hidden_state_is_rescaled_and_says_so():
    stored = made_up.stored_fit(matrix=[[1, 0]])
    (curve,) = stored.truth.curves
    truth = replace(stored.truth, curves=(replace(curve, values=curve.values[:, :2] * [1, -9]),))
    fit = replace(stored.fit, warnings=(Notice("hidden_scale", ""),))
    plot = state_plot(Scene(replace(stored, fit=fit, truth=truth)))
    assert "rescaled" in titles(plot)[1]
    time, values = points(plot.figure.axes[1], "truth")
    np.testing.assert_allclose(values, np.cos(1.25 * time + 1), atol=1e-6)


def test_a_diverging_forecast_is_marked_and_leaves_the_data_legible():
    stored = made_up.stored_fit(("x",))
    curve = replace(stored.forecast, lower=None, upper=None)
    wild = replace(curve, values=np.logspace(0, 305, len(curve.time))[:, None], diverged_at=15.0)
    plot = state_plot(Scene(replace(stored, forecast=wild)))
    (axes,) = plot.figure.axes
    assert axes.get_ylim()[1] < 4
    assert points(axes, "diverges")[0][0] == 15
    assert plot.png().startswith(b"\x89PNG")


def test_a_fit_with_nothing_optional_and_no_variation_is_drawn(tmp_path):
    stored = made_up.stored_fit(("x",))
    rows, fit = stored.observations, stored.fit
    flat = replace(fit.trajectory, coefficients=0 * fit.trajectory.coefficients)
    fit = replace(fit, trajectory=flat, residuals=0 * fit.residuals, noise_sd=np.array([np.nan]))
    fit = replace(fit, losses=np.empty(0), loss_stage=np.empty(0, dtype=int))
    stored = type(stored)(fit, replace(rows, value=0 * rows.value))
    assert len(write_plots(tmp_path, fit_pngs(stored))) == 5
    assert convergence_plot(stored).figure.axes[0].texts[0].get_text() == "no steps were recorded"


def test_epoch_seconds_are_counted_from_the_start():
    axes = state_plot(Scene(made_up.stored_fit(("x",), origin=1.7e9))).figure.axes[0]
    assert axes.get_xlabel() == "t (s) since 1700000000"
    assert points(axes, "estimate")[0][[0, -1]].tolist() == [0, 10]


def test_dates_are_marked_where_they_fall():
    stored = replace(
        made_up.stored_fit(("x",)), time_axis=TimeAxis("t", "days", "1978-01-25T12:00")
    )
    axes = state_plot(Scene(stored)).figure.axes[0]
    ticks = {label.get_text(): label.get_position()[0] for label in axes.get_xticklabels()}
    assert (ticks["Feb"], ticks["05"]) == pytest.approx((6.5, 10.5))


def test_a_prediction_is_not_called_the_truth():
    axes = data_plot(StoredData(prediction=made_up.stored_fit().truth)).figure.axes[0]
    assert [line.get_label() for line in axes.lines] == ["model"]


@pytest.mark.parametrize(
    ("size", "note"),
    [
        ({"samples": 100_000, "length": 5000.0}, "last 3.8 % of the record"),
        ({"runs": 300}, "first 200 of 300 runs"),
    ],
    ids=["samples", "runs"],
)
def test_a_large_record_is_drawn_with_a_bounded_number_of_points(size, note):
    stored = made_up.stored_fit(("x",), **size)
    states = state_plot(Scene(stored))
    assert states.figure.texts[0].get_text() == note
    for plot in (states, residual_plot(stored)):
        lines = plot.figure.axes[0].lines
        assert len(lines) < 24  # two for each run that has a colour, and a few more
        assert max(len(line.get_xdata()) for line in lines) < 61_000


def test_many_states_get_a_bounded_number_of_panels():
    scene = Scene(made_up.stored_fit(tuple(f"x{i}" for i in range(MOST_PANELS + 1))))
    for plot, panels in [(state_plot(scene), MOST_PANELS), (derivative_plot(scene, 1), 5)]:
        assert len(plot.figure.axes) == panels
        assert plot.figure.texts[0].get_text().startswith(f"first {panels} of {MOST_PANELS + 1}")


def test_thinning_keeps_a_lone_outlier():
    x, y = np.arange(200_000.0), np.random.default_rng(0).normal(size=200_000)
    y[[77, 1234]] = np.nan, 40
    kept_x, kept_y = marks.thinned(x, y)
    assert len(kept_x) < 15_000
    assert kept_x[kept_y.argmax()] == 1234


def test_the_correlations_find_an_input_that_the_residuals_follow_three_samples_later():
    drive, run = np.random.default_rng(0).standard_normal(2000), np.repeat([0, 1], 1000)
    found = correlations(np.roll(drive, 3), drive, run)
    assert (found.argmax(), found[3]) == (3, pytest.approx(1, abs=0.02))
    assert np.abs(np.delete(found, 3)).max() < 0.1
    assert not correlations(drive, np.full(2000, 0.1), run).any()
    plot = residual_plot(made_up.stored_fit(("x",), inputs=("u",)))
    assert titles(plot)[1:] == ["autocorrelation", "correlation with u"]


@pytest.mark.parametrize(("floor", "scale"), [(0.0, "log"), (-1e-3, "linear"), (0.1, "linear")])
def test_positive_data_over_several_decades_get_a_logarithmic_axis(floor, scale):
    stored = made_up.stored_fit(("x",))
    rows = replace(stored.observations, value=np.exp(-stored.observations.time) + floor)
    (axes,) = state_plot(Scene(replace(stored, observations=rows))).figure.axes
    assert axes.get_yscale() == scale
    assert axes.get_ylim()[0] < rows.value.min()
