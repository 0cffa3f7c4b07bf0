import numpy as np
import pytest

from jsindy_cli.api.arguments import config_and_frame
from jsindy_cli.common.errors import InputError
from jsindy_cli.runs.compose import Composer
from jsindy_cli.runs.groups import plain_tree
from jsindy_cli.runs.problem import prepare
from jsindy_cli.runs.simulation import run_simulation, write_simulation

config = Composer(reader=plain_tree).config


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("year,x\n" + "".join(f"{t},{np.cos(t)}\n" for t in range(20)))
    return str(path)


def simulated(folder, **keys):
    return str(write_simulation(folder, run_simulation(config(keys)), False, False)[0])


@pytest.mark.parametrize(
    "experiment",
    [
        "lorenz",
        "lorenz_scarce",
        "lorenz_alternating",
        "lorenz_hidden",
        "lotka_volterra",
        "van_der_pol",
        "duffing",
        "pendulum_linear",
        "pendulum_cubic",
        "damped_oscillator",
    ],
)
def test_an_experiment_regenerates_the_papers_data(experiment, shared_data):
    name = "pendulum" if experiment.startswith("pendulum") else experiment
    expected = np.genfromtxt(shared_data / "paper" / f"{name}.csv", delimiter=",", skip_header=1)
    rows = prepare(config({"experiment": experiment})).observations
    line, column = np.nonzero(~np.isnan(expected[:, 1:]))
    np.testing.assert_array_equal(rows.channel, column)
    np.testing.assert_allclose(rows.time, expected[line, 0], atol=1e-12)
    # Chaos magnifies the last digits of two solvers.
    np.testing.assert_allclose(rows.value, expected[line, column + 1], rtol=0, atol=1e-5)


def test_a_heat_map_ratio_means_the_same_noise_at_every_horizon():
    def values(**keys):
        return prepare(config({"experiment": "lorenz_heatmap", **keys})).observations.value

    clean = values(horizon=10.1, noise="none")
    assert clean.std() == pytest.approx(12.71, abs=0.01)
    short, long = (values(horizon=h, noise={"ratio": 0.1}) for h in (4, 10))
    assert (len(short), len(long)) == (1200, 3000)
    np.testing.assert_allclose(short, long[:1200], atol=1e-6)
    assert np.std(long - clean[:3000]) == pytest.approx(1.271, rel=0.04)


def test_seeds_and_noise_levels_share_one_solution_and_one_library():
    one, other = (
        prepare(config({"system": "lorenz", "seed": n, "noise.ratio": n})) for n in (1, 2)
    )
    assert one.truth is other.truth
    assert one.spec is other.spec
    assert not np.allclose(one.observations.value, other.observations.value)


def test_the_solver_learns_a_stated_noise_level_and_never_a_simulated_one(table):
    assert prepare(config({"system": "lorenz", "noise.sigma": 1})).settings.noise.sigma is None
    assert prepare(config({"data": table, "noise.sigma": 1})).settings.noise.sigma == 1


def test_a_files_library_reaches_degree_three_unless_a_degree_is_given(table):
    for keys, degree in ({}, 3), ({"library.degree": 2}, 2):
        terms = prepare(config({"data": table, **keys})).spec.terms
        assert max(term.degree for term in terms) == degree


def test_hidden_counts_all_states_that_nothing_measures(table):
    problem = prepare(config({"data": table, "hidden": 2, "known": {"equations": {"v": "-x"}}}))
    assert problem.spec.states == ("x", "v", "h1")
    assert problem.observations.hidden.tolist() == [False, True, True]
    assert "Hidden: v, h1." in problem.notes
    lorenz = prepare(config({"system": "lorenz", "obs": "hidden", "hidden": 1}))
    assert lorenz.spec.states == ("x1", "x2", "x3")


def test_a_known_equation_gives_the_order_and_may_name_the_time_column(table):
    known = {"equations": {"x''": "-k*x + sin(year)"}}
    spec = prepare(config({"data": table, "known": known})).spec
    assert (spec.order, spec.parameters) == (2, ("k",))


def test_a_file_that_changes_is_read_again(table):
    before = prepare(config({"data": table})).observations.samples
    with open(table, "a") as file:
        file.write("20,0.4\n")
    assert (before, prepare(config({"data": table})).observations.samples) == (20, 21)


def test_simulated_files_are_runs_of_one_system_whose_truth_is_known(tmp_path):
    files = [simulated(tmp_path / str(x), system="van_der_pol", x0=[x, 0]) for x in (1, 2)]
    problem = prepare(config({"data": files}))
    assert (len(problem.observations.runs), problem.spec.order) == (2, 2)
    assert [(curve.run, curve.values[0, 0]) for curve in problem.truth.curves] == [(0, 1), (1, 2)]
    other = simulated(tmp_path / "mu", system="van_der_pol", **{"system.params.mu": 1})
    assert prepare(config({"data": [files[0], other]})).truth is None
    with pytest.raises(InputError, match="runs of one system"):
        prepare(config({"data": [files[0], simulated(tmp_path / "other", system="lorenz")]}))


@pytest.mark.parametrize(
    ("name", "encoding"), [("浓度", "gbk"), ("温度", "gbk"), ("농도", "cp949"), ("濃度", "big5")]
)
def test_the_datas_names_settle_the_encoding_of_a_known_file(tmp_path, name, encoding):
    data, known = tmp_path / "data.csv", tmp_path / "known.yaml"
    data.write_text(f"t,{name}\n0,4\n1,2\n2,1\n", "utf-8")
    known.write_text(f"equations:\n  {name}: -k*{name}\n", encoding)
    spec = prepare(config({"data": str(data), "known": str(known)})).spec
    assert (spec.states, spec.parameters) == ((name,), ("k",))


def test_a_product_of_very_many_factors_is_refused(table):
    known = {"equations": {"x": "*".join(f"(x + k{j})" for j in range(300))}}
    with pytest.raises(InputError, match="50 factors in a product: it has 300"):
        prepare(config({"data": table, "known": known}))


def test_the_jumps_of_stated_events_are_not_taken_for_turns_of_an_angle():
    time = np.arange(0, 30, 0.1)
    level = 2 * np.pi * (1 - time % 10 / 10)
    known = {"equations": {"c": "-k"}, "events": [{"at": 10, "every": 10, "add": {"c": 6.28}}]}
    plain, dosed = (
        prepare(*config_and_frame({"t": time, "c": level}, None, keys)).observations.value
        for keys in ({}, {"known": known})
    )
    assert plain.min() < -10
    np.testing.assert_array_equal(dosed, level)
