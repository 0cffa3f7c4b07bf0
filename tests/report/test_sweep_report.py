from dataclasses import replace

import numpy as np
import pytest

from jsindy_cli.report import published
from jsindy_cli.report.build import build_sections
from jsindy_cli.report.sources import open_sources
from jsindy_cli.report.study import studies
from jsindy_cli.report.style import styled
from jsindy_cli.report.sweep_plots import sweep_plots
from jsindy_cli.store.fit_file import write_fit
from tests.store import made_up


def sections(*folders):
    return build_sections(open_sources(folders), plots=False)


def records(section, name):
    (table,) = (t for t in [*section.tables, *section.details] if t.name == name)
    return [dict(zip((c.label for c in table.columns), row, strict=True)) for row in table.rows]


def plots(*folders):
    (study,) = studies(open_sources(folders).sweeps)
    with styled():
        return {plot.name: plot for plot in sweep_plots(study)}


def curves(axes):
    return {line.get_label().strip(): line.get_ydata() for line in axes.lines}


def test_the_papers_table_sets_each_method_beside_the_published_values(tmp_path):
    def make(values):
        if values == {"experiment": "duffing", "method": "paper"}:
            return made_up.failed_row(values)
        return made_up.row(values, state_error=len(values["method"]))

    varied = {"experiment": ["lorenz", "duffing", "van_der_pol"], "method": ["auto", "paper"]}
    (section,) = sections(made_up.sweep(tmp_path, varied, done=5, make=make))
    lorenz, van_der_pol, duffing = records(section, "table")
    assert lorenz["state error (method=auto)"] == 4
    assert lorenz["state error (method=paper)"] == 5
    assert (lorenz["state error (published)"], lorenz["coef. error (published)"]) == (
        0.0235,
        0.0397,
    )
    assert duffing["exact (method=paper)"] == "failed"
    assert van_der_pol["exact (method=paper)"] == "not run"
    assert list(records(section, "derivatives")[0].values()) == [1, 0.25, None, 2.32e-3]
    assert [notice.code for notice in section.warnings] == ["unfinished", "failed"]
    assert all("arXiv:2511.18555" in table.notes[0] for table in section.tables)


def test_a_kept_fit_of_the_papers_table_gets_a_section_under_its_name(tmp_path):
    write_fit(tmp_path / "fits" / "0.h5", made_up.stored_fit())
    varied = {"experiment": ["lorenz", "duffing"]}
    made_up.sweep(tmp_path, varied, make=lambda v: made_up.row(v, fit_file="0.h5"))
    assert [section.name for section in sections(tmp_path)] == ["paper", "lorenz", "duffing"]


def test_a_sweep_is_not_named_after_its_first_fit(tmp_path):
    config = "{experiment: lorenz, system: {name: lorenz}}"
    table = made_up.sweep(tmp_path / "table", {"experiment": ["lorenz", "duffing"]}, config=config)
    other = made_up.sweep(tmp_path / "other", {"dt": [1, 2]}, config="system: {name: pendulum}")
    assert [sweep.label for sweep in open_sources([table, other]).sweeps] == ["table", "pendulum"]


def test_changed_data_are_not_passed_off_as_the_papers(tmp_path):
    made_up.sweep(tmp_path, {"experiment": ["lorenz"]}, overrides=["noise.sigma=0"])
    assert "sets noise.sigma" in sections(tmp_path)[0].tables[0].notes[-1]


def test_a_failed_fit_counts_against_exact_recovery_but_not_in_the_mean_error(tmp_path):
    def make(values):
        return made_up.failed_row(values) if values["seed"] == 3 else made_up.row(values)

    (section,) = sections(made_up.sweep(tmp_path, {"dt": [1, 2], "seed": range(4)}, make=make))
    first, second = records(section, "cells")
    assert (first["fits"], first["failed"], first["exact terms"]) == (4, 1, 0.5)
    assert [first["coefficient error"], second["coefficient error"]] == pytest.approx([0.02, 0.04])


@pytest.mark.parametrize("done", [0, 3])
def test_a_sweep_with_no_result_yet_is_reported_as_such(tmp_path, done):
    made_up.sweep(tmp_path, {"dt": [1, 2], "horizon": [3, 4]}, done=done, make=made_up.failed_row)
    (section,) = build_sections(open_sources([tmp_path]))
    assert f"Only {done} of the 4 fits" in section.warnings[0].message
    assert section.pictures == []


def test_without_a_truth_the_equations_are_the_result(tmp_path):
    def make(values):
        return replace(made_up.row(values), exact_support=None, coef_error=None, state_error=None)

    (section,) = sections(made_up.sweep(tmp_path, {"library.degree": [1, 2]}, make=make))
    assert section.tables[-1].rows[1][:2] == ["library.degree=2", "x' = -y; y' = x"]


def test_named_values_are_rows_of_dots(tmp_path):
    made_up.sweep(tmp_path, {"obs": ["full", "$hidden^"], "seed": range(2)})
    plot = plots(tmp_path)["errors"]
    labels = [label.get_text() for label in plot.figure.axes[0].get_yticklabels()]
    assert labels == ["obs=full", "obs=$hidden^"]


def test_two_numeric_keys_make_heat_maps_with_unfinished_cells_left_blank(tmp_path):
    made_up.sweep(tmp_path, {"horizon": [20, 10], "noise.ratio": [1, 2, 3]}, done=5)
    axes = plots(tmp_path)["heatmap_coef_error"].figure.axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("noise.ratio", "horizon")
    assert [label.get_text() for label in axes.get_yticklabels()] == ["10", "20"]
    cells = axes.collections[0].get_array().filled(np.nan)
    np.testing.assert_allclose(cells, [[0.11, 0.12, np.nan], [0.21, 0.22, 0.23]])


def test_sweeps_share_a_figure_and_published_curves_are_labelled_and_sourced(tmp_path):
    varied = {"noise.sigma": published.OSCILLATOR_SIGMAS, "seed": range(4)}
    folders = [
        made_up.sweep(
            tmp_path / m, varied, experiment="oscillator_noise", config=f"method: {{name: {m}}}"
        )
        for m in ("auto", "paper")
    ]
    figure = plots(*folders)["errors"].figure
    found = curves(figure.axes[0])
    assert [label for label in found if "published" not in label] == ["method=auto", "method=paper"]
    np.testing.assert_allclose(found["method=auto"], 0.025 * np.array(varied["noise.sigma"]))
    assert found["ODR-BINDy, published"][-1] == 0.458
    assert "arXiv:2511.18555" in figure.texts[0].get_text()
    assert records(sections(*folders)[0], "published")[0]["ODR-BINDy (published)"] == 0.0075


def test_another_sweep_over_noise_has_no_published_curve(tmp_path):
    made_up.sweep(tmp_path, {"noise.sigma": published.OSCILLATOR_SIGMAS})
    assert list(curves(plots(tmp_path)["errors"].figure.axes[0])) == ["method=auto"]


@pytest.mark.parametrize(("done", "comparable"), [(112, True), (50, False)])
def test_heat_map_means_are_comparable_only_over_the_same_cells(tmp_path, done, comparable):
    made_up.sweep(tmp_path, published.HEATMAP_CELLS, done=done, experiment="lorenz_heatmap")
    (section,) = sections(tmp_path)
    assert records(section, "published")[0]["ODR-BINDy (published)"] == 0.787
    assert ("not comparable" not in section.tables[1].notes[-1]) == comparable


def test_published_heat_map_means_are_those_of_the_published_cells(request):
    folder = request.config.rootpath.parent / "shared" / "data" / "peers"
    if not folder.is_dir():
        pytest.skip("../shared/data is absent")
    for measure, name in [("exact_support", "exact_rate"), ("coef_error", "coef_error")]:
        table = np.loadtxt(folder / f"odr_bindy_lorenz_{name}.csv", delimiter=",", skiprows=1)
        assert tuple(table[:, 0]) == published.HEATMAP_CELLS["noise.ratio"]
        assert published.HEATMAP["ODR-BINDy"][measure] == round(table[:, 1:].mean(), 3)
