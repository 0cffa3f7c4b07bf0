"""The reference records that are untidy, and the three measured rigs."""

import pytest

import jsindy_cli

pytestmark = pytest.mark.long
PREDATORS = {"x": {"x": 1, "x*y": -1}, "y": {"y": -1, "x*y": 0.5}}


@pytest.fixture
def fitted(shared_data):
    def fit(name, **keys):
        path = shared_data / name
        if keys.pop("known", False):
            keys["known"] = path.with_suffix(".yaml")
        return jsindy_cli.fit(path.with_suffix(".csv"), forecast=0, plots=False, **keys)

    return fit


def values(result):
    return {name: entry["value"] for name, entry in result.parameters.items()}


def codes(result):
    return {notice.code for notice in result.warnings}


@pytest.mark.parametrize("name", ["long_gap", "filtered_noise", "spikes", "three_rows_a_run"])
def test_predators(fitted, name):
    result = fitted(f"cases/{name}")
    for state, terms in result.to_dict()["equations"].items():
        assert terms == pytest.approx(PREDATORS[state], rel=0.05)
    assert "poor_fit" not in codes(result)


def test_an_oral_dose(fitted):
    found = values(fitted("cases/oral_dose", known=True))
    assert found == pytest.approx({"ka": 1.43, "ke": 0.0918}, rel=0.05)


def test_stiff_kinetics(fitted):
    found = values(fitted("cases/stiff_kinetics", known=True))
    assert found == pytest.approx({"k1": 0.04, "k2": 3e7, "k3": 1e4}, rel=0.05)


def test_five_plants(fitted):
    terms = fitted("cases/five_plants").to_dict()["equations"]["height"]
    assert terms == pytest.approx({"height": 0.003, "height^2": -0.003 / 190}, rel=0.15)


def test_exact_affine(fitted):
    equations = fitted("cases/exact_affine").to_dict()["equations"]
    assert {term for terms in equations.values() for term in terms} == set("1abcd")


def test_a_slow_rise(fitted):
    assert fitted("cases/slow_rise").to_dict()["check"]["rmse"]["x"] < 0.04


def test_plankton_fit_no_model_of_two_states(fitted):
    result = fitted("real/blasius_c1", states=["algae", "rotifers"], hidden=0)
    assert result.to_dict()["check"]["verdict"] == "fails"


@pytest.mark.parametrize(("keys", "bar"), [({"known": True}, 0.70), ({"hidden": 1}, 0.65)], ids=str)
def test_the_tanks(fitted, shared_data, keys, bar):
    result = fitted("real/tanks", inputs=["pump"], **keys)
    assert result.to_dict()["check"]["verdict"] == "approximates"
    assert result.simulate(shared_data / "real/tanks_test.csv").metrics["rmse"]["level"] < bar


def test_the_silverbox(fitted, shared_data):
    result = fitted("real/silverbox", inputs=["u"], order=2)
    assert len(result.to_dict()["equations"]["y"]) <= 8
    assert "poor_fit" not in codes(result)
    assert result.simulate(shared_data / "real/silverbox_test.csv").metrics["rmse"]["y"] < 5e-4


def test_the_positioner(fitted, shared_data):
    result = fitted("real/positioner", inputs=["force"], known=True)
    published = {"mass": 95.11, "viscous": 203.5, "dry": 20.39, "offset": -3.165}
    assert values(result) == pytest.approx(published, rel=0.02)
    run = result.simulate(shared_data / "real/positioner.csv")
    assert run.diverged_at is None
    assert run.metrics["rmse"]["q"] < 0.02


def test_the_heater_gets_no_long_polynomial_that_only_fits_its_own_record(fitted, shared_data):
    result = fitted("real/heater", inputs=["Q1", "Q2"])
    assert result.to_dict()["check"]["verdict"] == "approximates"
    assert max(result.simulate(shared_data / "real/heater_test.csv").metrics["rmse"].values()) < 4
