"""The default method on the paper's experiments, on measurements and on awkward field cases."""

import numpy as np
import pytest

from jsindy_cli.runs.compose import Composer
from jsindy_cli.runs.fitting import solve
from jsindy_cli.runs.problem import prepare
from tests.core.known_systems import codes

pytestmark = pytest.mark.long


def run(**keys):
    return solve(prepare(Composer().config(keys)), derivatives=keys.get("experiment") == "duffing")


def terms(fit):
    spec = fit.model.spec
    return {
        (state, term.name): value
        for state, row in zip(spec.states, fit.model.coefficients, strict=True)
        for term, value in zip(spec.terms, row, strict=True)
        if value
    }


@pytest.mark.parametrize(
    ("name", "state_error", "coef_error"),
    [
        ("lorenz", 0.028, 0.040),
        ("lorenz_scarce", 0.0016, 0.0024),
        ("lorenz_alternating", 0.008, 0.005),
        ("lorenz_hidden", 0.009, None),
        ("lotka_volterra", 0.113, 0.06),
        ("van_der_pol", 0.040, 0.08),
    ],
)
def test_the_papers_rows_come_out_exact(name, state_error, coef_error):
    metrics = run(experiment=name).metrics
    assert metrics["exact_support"]
    assert metrics["state_error"] <= state_error
    assert coef_error is None or metrics["coef_error"] <= coef_error


def test_duffing_and_its_derivatives_are_as_good_as_the_papers():
    metrics = run(experiment="duffing").metrics
    assert metrics["exact_support"]
    names = ["state_error", "coef_error", *(f"derivative_error_{k}" for k in range(1, 5))]
    bars = [0.036, 0.040, *(1.1 * np.array([2.32e-3, 3.68e-3, 6.57e-3, 1.1e-2]))]
    np.testing.assert_array_less([metrics[name] for name in names], bars)


@pytest.mark.parametrize(("name", "bar"), [("pendulum_linear", 0.125), ("pendulum_cubic", 0.025)])
def test_a_library_without_the_sine_keeps_the_state_and_warns(name, bar):
    result = run(experiment=name)
    assert result.metrics["state_error"] <= bar
    assert "poor_fit" in codes(result.fit)


def test_the_noisy_oscillator_is_close():
    metrics = run(experiment="damped_oscillator").metrics
    assert metrics["state_error"] <= 0.045
    assert metrics["coef_error"] <= 0.15


FIELD = {
    "needs_cubic": ({}, {("x", "y"): -1, ("y", "x"): 1, ("y", "y"): -1, ("y", "x^2*y"): 1}, set()),
    "conserved_total": (
        {},
        {("S", "S*I"): -0.03, ("I", "S*I"): 0.03, ("I", "I"): -0.01, ("R", "I"): 0.01},
        {"dependent_terms"},
    ),
    "step_input": (
        {"inputs": ["u"], "inputs_between": "hold"},
        {("x", "u"): 0.3, ("x", "x"): -0.3},
        set(),
    ),
    "one_oscillating_column": ({"order": 2}, {("x", "x"): -1}, set()),
    "many_short_runs": (
        {"run": "run"},
        {(s, s): 1 for s in "abc"}
        | {(s, f"{s}^2"): -1 for s in "abc"}
        | {("a", "a*c"): -1, ("b", "b*c"): 0.1},
        set(),
    ),
    "eight_rows": (
        {},
        {("a", "1"): 1, ("b", "1"): 2, ("c", "a"): 2},
        {"few_samples", "dependent_terms"},
    ),
    "units_scaled": (
        {},
        {
            ("prey", "prey"): 1 / 3600,
            ("prey", "prey*predator"): -1e-5 / 3600,
            ("predator", "predator"): -1 / 3600,
            ("predator", "prey*predator"): 0.5e6 / 3600,
        },
        set(),
    ),
    "no_variation": ({}, {}, {"no_variation"}),
    "blows_up": ({}, {("x", "x^2"): 1}, set()),
}


@pytest.mark.parametrize("name", FIELD)
def test_field_cases(shared_data, name):
    keys, expected, warned = FIELD[name]
    fit = run(data=str(shared_data / "field" / f"{name}.csv"), **keys).fit
    assert terms(fit) == pytest.approx(expected, rel=0.07, abs=0)
    assert codes(fit) == warned


@pytest.mark.parametrize(
    ("name", "keys", "code"),
    [
        ("needs_cubic", {"library.degree": 2}, "poor_fit"),
        ("one_oscillating_column", {"hidden": 0}, "try_higher_order"),
        ("far_too_coarse", {"library.degree": 2}, "unresolved"),
    ],
)
def test_field_cases_that_have_no_answer(shared_data, name, keys, code):
    assert code in codes(run(data=str(shared_data / "field" / f"{name}.csv"), **keys).fit)


@pytest.fixture
def measured(shared_data):
    return lambda name, **keys: run(data=str(shared_data / "real" / f"{name}.csv"), **keys).fit


def test_a_real_pendulum(measured):
    keys = {"order": 2, "library.degree": 1, "library.extra": ["sin(theta)"]}
    found = terms(measured("kaheman_single_pendulum", **keys))
    assert found.pop(("theta", "sin(theta)")) == pytest.approx(64.22, rel=0.01)
    assert found.pop(("theta", "theta'")) == pytest.approx(-0.067, rel=0.3)
    assert np.pi * sum(map(abs, found.values())) < 0.2


def test_lynx_and_hare(measured):
    found = terms(measured("lynx_hare"))
    places = ("hare", "hare"), ("hare", "lynx*hare"), ("lynx", "lynx"), ("lynx", "lynx*hare")
    assert [found.pop(place) for place in places] == pytest.approx([0.55, -0.028, -0.8, 0.024], 0.2)
    assert len(found) <= 2


def test_alpha_pinene(measured, tmp_path):
    (tmp_path / "known.yaml").write_text(
        "equations:\n"
        "  pinene: -(k1 + k2)*pinene\n"
        "  dipentene: k1*pinene\n"
        "  alloocimene: k2*pinene - (k3 + k4)*alloocimene + k5*dimer\n"
        "  pyronene: k3*alloocimene\n"
        "  dimer: k4*alloocimene - k5*dimer\n"
    )
    fit = measured("alpha_pinene", known=str(tmp_path / "known.yaml"))
    published = 1e-5 * np.array([5.926, 2.963, 2.045, 27.47, 4.007])
    allowed = np.append(0.05 * published[:2], 3 * fit.parameter_errors[2:])
    np.testing.assert_array_less(np.abs(fit.model.parameters - published), allowed)


def test_influenza_with_the_susceptibles_hidden(measured, tmp_path):
    known = tmp_path / "known.yaml"
    known.write_text("equations:\n  S: -b*S*in_bed\n  in_bed: b*S*in_bed - g*in_bed\n")
    fit = measured("flu_1978", known=str(known), states=["in_bed"])
    assert fit.model.parameters[1] == pytest.approx(0.45, rel=0.2)
    assert codes(fit) == {"few_samples"}
