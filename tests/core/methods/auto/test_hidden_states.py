"""States that nobody measured, and their number, with no hint."""

import numpy as np
import pytest

import jsindy_cli
from tests.core.known_systems import integrate, noisy, predation

pytestmark = pytest.mark.slow
TIME = np.linspace(0, 20, 200)


def runs(rates, starts, time=TIME, share=0.01):
    seen = np.array([integrate(rates, start, time)[:, 0] for start in starts])
    return [{"t": time, "x": x} for x in noisy(seen, share * seen.std())]


def numbers(result):
    return sum(map(len, result.equations.values())) + len(result.parameters)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "most", "rates", "start", "horizon"),
    [
        ("unseen_catalyst", 6, lambda x, y: [0.1 - x + x * x * y, 0.7 - x * x * y], [0.6, 1.5], 20),
        (
            "unseen_rival", 7,
            lambda x, y: [x * (1 - 0.5 * x - 0.8 * y), y * (0.6 - 0.1 * x - 0.4 * y)],
            [0.8, 0.2], 16,
        ),
        (
            "unseen_chaos", 7, lambda x, y, z: [y, x - 0.8 * y - x * z, x * x - 0.45 * z],
            [0.5, 0.3, 0.7], 10,
        ),
        ("two_compartments", 5, lambda c, h: [h - 1.3 * c, 0.32 * c - 0.4 * h], [6, 1], 12),
    ],
)  # fmt: skip
def test_a_short_model_predicts_a_new_run(shared_data, name, most, rates, start, horizon):
    result = jsindy_cli.fit(shared_data / "cases" / f"{name}.csv", forecast=0)
    assert (len(result.states), result.check["verdict"]) == (len(start), "explains")
    assert numbers(result) <= most
    time = np.linspace(0, horizon, 150)
    new = {"t": time, result.states[0]: integrate(lambda _, z: rates(*z), start, time)[:, 0]}
    assert result.simulate(new).metrics["state_error"] < 0.03


def test_lorenzs_seven_terms_come_from_x_alone():
    def lorenz(_, z):
        return [10 * (z[1] - z[0]), z[0] * (28 - z[2]) - z[1], z[0] * z[1] - 8 / 3 * z[2]]

    said = []
    data = runs(lorenz, [[-8, 8, 27], [5, 2, 15]], np.linspace(0, 5, 250), 0.005)
    result = jsindy_cli.fit(data, forecast=0, progress=said.append)
    # With h1 = 10 y and h2 = 10 z.
    truth = {
        "x": {"x": -10, "h1": 1},
        "h1": {"x": 280, "h1": -1, "x*h2": -1},
        "h2": {"h2": -8 / 3, "x*h1": 1},
    }
    assert result.equations == {k: pytest.approx(terms, rel=0.05) for k, terms in truth.items()}
    assert [line for line in said if line.startswith("Trying")] == [
        "Trying 1 hidden state",
        "Trying 2 hidden states",
    ]


def test_fully_measured_data_are_not_searched_for_more():
    said, values = [], noisy(integrate(predation, [4, 2], TIME), 0.03)
    result = jsindy_cli.fit(values, TIME, forecast=0, progress=said.append)
    assert not result.hidden and not any("hidden" in line for line in said)


@pytest.mark.long
def test_on_smooth_data_that_no_model_fits_the_short_one_wins():
    def rates(_, z):
        return [z[1], z[0] - z[0] ** 3 - 0.15 * z[1] + 0.007 * np.sin(2 * z[0])]

    result = jsindy_cli.fit(runs(rates, [[2, 0], [-1, 1.5]], share=5e-4), forecast=0)
    assert result.hidden == ("h1",) and numbers(result) <= 5


@pytest.mark.long
def test_a_compartment_that_a_known_file_leaves_open_is_found_through_doses():
    time, data = TIME[1::2], []
    for dose in 5, 20:
        level = integrate(
            lambda _, z: [0.3 * z[1] - 1.1 * z[0], 0.7 * z[0] - 0.3 * z[1]], [dose, 0], [0, *time]
        )[1:, 0]
        columns = {"dose": [dose, *time * np.nan], "c": [np.nan, *noisy(level, 0.02, dose)]}
        data.append({"t": [0, *time], **columns})
    known = {
        "equations": {"c": "...", "tissue": "..."},
        "initial": {"c": 0, "tissue": 0},
        "events": [{"add": {"c": "dose"}}],
    }
    found = jsindy_cli.fit(data, known=known, forecast=0).equations
    assert found["c"] == pytest.approx({"c": -1.1, "tissue": 1}, rel=0.03)
    assert found["tissue"] == pytest.approx({"c": 0.21, "tissue": -0.3}, rel=0.03)
