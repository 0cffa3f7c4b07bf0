"""Whole fits with no hint of the law, on data that SciPy made."""

import runpy

import numpy as np
import pytest
import yaml
from scipy.optimize import least_squares

import jsindy_cli
from jsindy_cli.runs.compose import Composer
from tests.core.known_systems import integrate

TIME = np.linspace(0, 12, 100)
STARTS = [10, 0.2], [4, 0.6]


def fit(data, **keys):
    return jsindy_cli.fit(data, **{"forecast": 0, "plots": False} | keys)


def runs(rates, starts, names, time=TIME, share=0.01, seed=0):
    truth = np.array([integrate(rates, start, time) for start in starts])
    values = np.random.default_rng(seed).normal(truth, share * truth.std(axis=(0, 1)))
    return [{"t": time, **dict(zip(names, run.T, strict=False))} for run in values]


def monod(numbers=(-1.2, -0.05, 0.6, 2.0)):
    uptake, death, growth, half = numbers
    return lambda _, z: np.array([uptake, growth]) * z[0] * z[1] / (half + z[0]) + [0, death * z[1]]


def terms(result):
    return {state: set(side) for state, side in result.equations.items()}


def values(result):
    return {name: entry["value"] for name, entry in result.parameters.items()}


MONOD = {"s": {"s*x/(K1 + s)"}, "x": {"x", "s*x/(K1 + s)"}}


@pytest.fixture(scope="module")
def cultures():
    return runs(monod(), STARTS, "sx")


@pytest.fixture(scope="module")
def culture(cultures):
    return fit(cultures)


def test_a_shared_saturation_has_scipys_values_and_errors(culture, cultures):
    assert (terms(culture), culture.check["verdict"]) == (MONOD, "explains")
    readings = np.array([[run["s"], run["x"]] for run in cultures]).transpose(0, 2, 1)

    def residuals(z):
        curves = [integrate(monod(z[:4]), start, TIME) for start in z[4:].reshape(2, 2)]
        return ((curves - readings) / list(culture.noise_sd.values())).ravel()

    best = least_squares(residuals, np.r_[-1.2, -0.05, 0.6, 2, np.ravel(STARTS)], diff_step=1e-6)
    errors = np.sqrt(np.linalg.inv(best.jac.T @ best.jac).diagonal())[:4]
    for ours, key, expected, tolerance in (
        (culture.equations, "value", best.x[:4], 2e-3),
        (culture.std_errors, "std_error", errors, 0.05),
    ):
        found = [*ours["s"].values(), *ours["x"].values(), culture.parameters["K1"][key]]
        assert found == pytest.approx(expected, rel=tolerance)


def test_a_law_goes_all_the_way_out(culture, tmp_path):
    culture.save(tmp_path, plots=False)
    loaded, model = jsindy_cli.load(tmp_path), runpy.run_path(str(tmp_path / "model.py"))
    assert loaded.to_dict() == culture.to_dict()
    numbers = *culture.equations["s"].values(), *culture.equations["x"].values()
    rates = monod([*numbers, values(culture)["K1"]])
    np.testing.assert_allclose(model["rhs"](0, [20, 3]), rates(0, [20, 3]), rtol=1e-12)
    run = loaded.simulate(x0=[20, 1], horizon=5, dt=0.5)
    np.testing.assert_allclose(run.values, integrate(rates, [20, 1], run.time), atol=1e-6)
    assert r"\frac{s\,x}{K_{1} + s}" in (tmp_path / "equations.tex").read_text().replace(" \\,", "")
    assert (np.diff([loaded.forecast(2).lower, loaded.forecast(2).upper], axis=0) > 0).all()


@pytest.mark.slow
def test_its_known_file_fits_again_to_the_same_law(culture, cultures, tmp_path):
    culture.save(tmp_path, plots=False)
    again = fit(cultures, known=tmp_path / "known.yaml")
    for state, side in culture.equations.items():
        assert again.equations[state] == pytest.approx(side, rel=2e-3)


def test_a_known_file_of_the_users_is_never_written_over(culture, tmp_path):
    (tmp_path / "known.yaml").write_text("equations: {s: mine}")
    culture.save(tmp_path, plots=False, overwrite=True)
    assert yaml.safe_load((tmp_path / "known.yaml").read_text()) == {"equations": {"s": "mine"}}


@pytest.mark.slow
def test_other_units_and_missing_cells_give_the_same_law(cultures):
    gaps = np.where(np.arange(len(TIME)) % 3 == 1, np.nan, 1.0)
    result = fit(
        [{"t": 60 * r["t"], "s": r["s"] / 1e3, "x": 1e5 * r["x"] * gaps} for r in cultures]
    )
    assert terms(result) == MONOD
    assert values(result) == pytest.approx({"K1": 2e-3}, rel=0.08)


@pytest.mark.long
def test_a_form_is_found_beside_known_terms(cultures):
    result = fit(cultures, known={"equations": {"s": "...", "x": "-death*x + ..."}})
    assert terms(result) == MONOD
    assert values(result) == pytest.approx({"death": 0.05, "K1": 2}, rel=0.08)


@pytest.mark.long
def test_a_pendulum_from_its_angle_alone_with_a_drive_of_unknown_phase():
    def rates(t, z):
        return [z[1], -6 * np.sin(z[0]) - 0.5 * z[1] + 0.8 * np.cos(1.3 * t + 0.7)]

    result = fit(runs(rates, [[2.6, 0], [-2, 1]], "q", np.linspace(0, 16, 200)), order=2)
    drive = {"cos(w1*t)": 0.8 * np.cos(0.7), "sin(w1*t)": -0.8 * np.sin(0.7)}
    assert result.equations["q"] == pytest.approx({"sin(q)": -6, "q'": -0.5} | drive, rel=0.04)
    assert values(result) == pytest.approx({"w1": 1.3}, rel=0.005)


@pytest.mark.long
def test_a_tank_that_is_driven_by_an_input():
    def pump(t):
        return 1 + 0.8 * np.sin(t) * np.cos(0.37 * t)

    data = runs(lambda t, h: 0.7 * pump(t) - 0.6 * np.sqrt(h), [[5.0], [0.1]], "h", 2 * TIME)
    result = fit([run | {"u": pump(run["t"])} for run in data], inputs=["u"])
    assert result.equations["h"] == pytest.approx({"u": 0.7, "sqrt(h)": -0.6}, rel=0.02)


@pytest.mark.long
def test_a_form_is_found_with_a_hidden_state():
    def rates(_, z):
        return [z[1], -6 * np.sin(z[0]) - 0.3 * z[1]]

    def is_right(seed):
        """In whichever mix of q and its rate the hidden state comes out."""
        data = runs(rates, [[2.8, 0], [-2, 1]], "q", np.linspace(0, 10, 150), seed=seed)
        q, h = fit(data, hidden=1).equations.values()
        stiffness, damping = q.get("h1", 0) * h.get("sin(q)", 0), q.get("q", 0) + h.get("h1", 0)
        return (stiffness, damping) == pytest.approx((-6, -0.3), rel=0.02)

    # About one fit in six starts from a poor shape of the hidden state.
    assert sum(map(is_right, range(1, 5))) >= 2


@pytest.mark.slow
def test_rivals_are_listed_with_where_they_part(tmp_path):
    """So slight a saturation is also a parabola, until x is well beyond the data."""
    result = fit(runs(lambda _, x: -3 * x / (8 + x), [[2.0]], "x"))
    rivals = [other for other in result.alternatives if other.get("parts")]
    assert rivals
    assert sum(other["probability"] for other in result.alternatives) < 1
    for other in rivals:
        assert other["parts"]["variable"] == "x"
        assert other["parts"]["range"][0] > 2
    result.save(tmp_path, plots=False)
    assert jsindy_cli.load(tmp_path).alternatives == result.alternatives


def test_a_short_polynomial_stays_and_is_not_searched():
    said = []
    result = fit(runs(lambda _, x: 0.8 * x - 0.1 * x**2, [[0.2]], "x"), progress=said.append)
    assert terms(result) == {"x": {"x", "x^2"}}
    assert said and not any("law" in phrase for phrase in said)


@pytest.mark.long
def test_only_the_named_families_are_searched(cultures):
    assert not fit(cultures, library={"forms": "none"}).parameters
    found = terms(fit(cultures, library={"forms": ["trigonometric"]}))
    assert not any("/" in term for side in found.values() for term in side)


@pytest.mark.parametrize(
    ("keys", "forms"),
    [
        ({"data": "a.csv"}, "auto"),
        ({"data": "a.csv", "library.degree": 2}, "none"),
        ({"data": "a.csv", "library": "cubic"}, "none"),
        ({"data": "a.csv", "library.extra": ["sin(x)"]}, "none"),
        ({"data": "a.csv", "method": "paper"}, "none"),
        ({"data": "a.csv", "library.degree": 2, "library.forms": "hill"}, ("hill",)),
        ({"system": "lorenz"}, "none"),
    ],
)
def test_forms_are_searched_by_default_only_in_data_with_no_stated_terms(keys, forms):
    assert Composer().config(keys).library.forms == forms


REFERENCE = {
    "hill": {"a": {"a": -1, "1/((b/K1)^n1 + 1)": 4}, "b": {"a": 0.8, "b": -0.5}},
    "monod": {"s": {"s*x/(K1 + s)": -1.2}, "x": {"x": -0.05, "s*x/(K1 + s)": 0.6}},
    "swing": {"q": {"w": 1}, "w": {"w": -0.2, "sin(q)": -9.8}},
    "drive": {"x": {"v": 1}, "v": {"x": -4, "v": -0.3, "cos(w1*t)": 1.382, "sin(w1*t)": -0.584}},
    "drain": {"h": {"sqrt(h)": -0.35}},
}


@pytest.mark.long
@pytest.mark.parametrize("name", REFERENCE)
def test_the_reference_laws(shared_data, name):
    result = fit(shared_data / f"cases/law_{name}.csv")
    for state, side in REFERENCE[name].items():
        assert result.equations[state] == pytest.approx(side, rel=0.02)


@pytest.mark.long
def test_the_measured_pendulum(shared_data):
    result = fit(shared_data / "real/kaheman_single_pendulum.csv", order=2)
    assert result.equations["theta"]["sin(theta)"] == pytest.approx(64.22, rel=0.01)
    assert len(result.equations["theta"]) + len(result.parameters) <= 5


@pytest.mark.long
def test_a_drive_is_found_where_a_polynomial_follows_the_steady_cycle():
    def driven(t, z):
        return [z[1], 0.5 * np.cos(0.67 * t) - np.sin(z[0]) - 0.25 * z[1]]

    time, starts = np.linspace(0, 45, 150), ([1.5, 0], [-1, 0.5])
    results = [fit(runs(driven, starts, "xy", time, seed=seed)) for seed in range(4)]
    right = [each for each in results if terms(each)["y"] == {"y", "sin(x)", "cos(w1*t)"}]
    assert len(right) >= 3
    assert values(right[0]) == pytest.approx({"w1": 0.67}, rel=1e-3)
