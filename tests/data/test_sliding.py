"""Signs and roots at zero, against closed forms. A small `max_steps` bounds the cost of each."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from jsindy_cli.core.types.observations import Inputs
from jsindy_cli.data.integrate import Flow, IntegratorSettings, integrate
from jsindy_cli.equations.build import build_spec, system_model
from jsindy_cli.equations.model import LibrarySettings, Model

TIME = np.linspace(0, 10, 98)


def solved(equations, start, time=TIME, order=1, inputs=None, params=None, **keys):
    model = system_model(equations, params or {}, order, inputs.names if inputs else ())
    settings = IntegratorSettings(**{"max_steps": 5000} | keys)
    return integrate(Flow.of(model), np.array(start, dtype=float), time, settings, inputs)


def assert_follows(solution, *expected, atol=1e-9):
    assert solution.stopped_at is None
    np.testing.assert_allclose(solution.values.T[: len(expected)], expected, rtol=0, atol=atol)


@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize(("tolerance", "atol"), [(1e-13, 1e-10), (1e-6, 1e-4)])
def test_a_relay_reaches_zero_and_stays_in_any_unit(size, tolerance, atol):
    solution = solved({"x": "a*(0.3 - sign(x))"}, [size], params={"a": size}, tolerance=tolerance)
    assert_follows(solution, size * np.maximum(1 - 0.7 * TIME, 0), atol=atol * size)


def test_the_implicit_solver_slides_too():
    solution = solved({"x": "a*(0.3 - sign(x))"}, [1], params={"a": 1}, method="kvaerno5")
    assert_follows(solution, np.maximum(1 - 0.7 * TIME, 0), atol=1e-7)


def test_a_block_on_a_spring_loses_a_fixed_amplitude_in_each_swing_and_sticks():
    time = np.linspace(0, 30, 200)
    swing = np.minimum(time // np.pi, 5)
    moving = (-1) ** swing * 0.1 + (1.05 - 0.1 * (2 * swing + 1)) * np.cos(time)
    solution = solved({"x": "-x - 0.1*sign(x')"}, [1.05, 0], time, order=2)
    assert_follows(solution, np.where(swing < 5, moving, -0.05))


def test_a_block_breaks_away_when_the_force_exceeds_the_friction():
    inputs = Inputs(("u",), np.zeros(2, int), np.array([0.0, 10]), np.array([[0.0], [10]]))
    solution = solved({"x": "u - 3*sign(x')"}, [0, 0], order=2, inputs=inputs)
    since = np.maximum(TIME - 3, 0)
    assert_follows(solution, since**3 / 6, since**2 / 2)


@pytest.mark.parametrize(
    "heating",
    [
        "30*heaviside(20 - T)",
        "30*heaviside(20 - T)^2",
        "15*heaviside(20 - T) + 15 - 15*heaviside(T - 20)",
    ],
)
def test_a_thermostat_holds_its_set_point_with_the_heat_that_is_lost(heating):
    solution = solved({"T": f"10 - T + {heating}", "heat": heating}, [10, 0])
    reached = np.log(1.5)
    heat = 30 * np.minimum(TIME, reached) + 10 * np.maximum(TIME - reached, 0)
    assert_follows(solution, np.minimum(40 - 30 * np.exp(-TIME), 20), heat, atol=1e-8)


def test_a_relay_tracks_a_moving_target():
    assert_follows(solved({"x": "-2*sign(x - sin(t))"}, [0]), np.sin(TIME))


def test_stacked_blocks_stick_to_each_other_and_then_to_the_ground():
    equations = {"top": "-sign(top - base)", "base": "sign(top - base) - 0.5*sign(base)"}
    together = np.maximum(1.5 - 0.25 * TIME, 0)
    top, base = np.maximum(3 - TIME, together), np.minimum(0.5 * TIME, together)
    assert_follows(solved(equations, [3, 0]), top, base)


def test_a_jump_in_time_is_placed_exactly():
    assert_follows(solved({"x": "heaviside(t - 3)"}, [0]), np.maximum(TIME - 3, 0))


def test_ever_faster_switching_comes_to_rest_at_a_bounded_cost():
    equations = {"x": "-sign(x) - 0.5*sign(x')"}
    solution = solved(equations, [1, 0], order=2, max_steps=1_000_000)
    assert solution.stopped_at is None
    np.testing.assert_allclose(solution.values[TIME > 7], 0, atol=1e-3)


@pytest.mark.parametrize("power", [0.1, 1 / 3, 0.5, 0.8])
def test_a_tank_drains_and_stays_empty(power):
    solution = solved({"h": "-0.7*h^p"}, [1], params={"p": power})
    expected = np.maximum(1 - 0.7 * (1 - power) * TIME, 0) ** (1 / (1 - power))
    assert_follows(solution, expected, atol=1e-8)
    assert solution.values.min() >= 0


def test_a_root_among_the_library_terms_drains_too():
    spec = build_spec(("h",), (), 1, LibrarySettings(degree=1, extra=("sqrt(h)", "log(h)")))
    coefficients = np.array([[-1.0 * (term.name == "sqrt(h)") for term in spec.terms]])
    flow = Flow.of(Model(spec, coefficients, np.zeros(0)))
    solution = integrate(flow, np.ones(1), TIME, IntegratorSettings(max_steps=5000))
    assert_follows(solution, np.maximum(1 - TIME / 2, 0) ** 2, atol=1e-8)


def test_tanks_in_series_empty_and_refill():
    def rates(_, levels, pump):
        upper, lower = np.sqrt(np.maximum(levels, 0))
        return [pump - 2 * upper, 2 * upper - 1.5 * lower]

    pump = Inputs(("u",), np.zeros(2, int), np.array([0.0, 5]), np.array([[0.0], [1]]), "hold")
    equations = {"a": "u - 2*sqrt(a)", "b": "2*sqrt(a) - 1.5*sqrt(b)"}
    keys = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-13}
    draining = solve_ivp(rates, (0, 5), [1, 1], t_eval=TIME[TIME < 5], args=(0,), **keys)
    filling = solve_ivp(rates, (5, 10), [0, 0], t_eval=TIME[TIME > 5], args=(1,), **keys)
    solution = solved(equations, [1, 1], inputs=pump)
    assert_follows(solution, *np.hstack([draining.y, filling.y]), atol=1e-7)


def test_an_all_but_empty_tank_passes_on_a_dwindling_inflow():
    equations = {"a": "-3*a", "b": "3*a - sqrt(b)", "out": "sqrt(b)"}
    solution = solved(equations, [1, 0, 0], max_steps=100_000)
    assert_follows(solution, np.exp(-3 * TIME))
    np.testing.assert_allclose(solution.values[TIME > 7, 2], 1, atol=1e-8)


def test_joined_tanks_come_level():
    flow = "sign(a - b)*sqrt(abs(a - b))"
    gap = np.maximum(1 - TIME, 0) ** 2
    assert_follows(solved({"a": f"-{flow}", "b": flow}, [2, 1]), 1.5 + gap / 2, 1.5 - gap / 2)


@pytest.mark.parametrize(
    ("equations", "start", "end"),
    [
        ({"x": "-1", "y": "log(x)"}, [1, 0], 1),
        ({"x": "-1", "y": "sqrt(x)"}, [1, 0], 1),
        ({"x": "-1 - sqrt(x)"}, [1], 2 - 2 * np.log(2)),
        ({"x": "-1 - sqrt(x)"}, [-1], 0),
        ({"x": "sqrt(2 - t)"}, [0], 2),
        ({"x": "x^2", "y": "-sign(y)"}, [1, 0.5], 1),
    ],
)
def test_a_blow_up_or_a_real_exit_from_the_domain_is_reported(equations, start, end):
    solution = solved(equations, start, max_steps=50_000)
    assert solution.stopped_at == pytest.approx(end, abs=1e-6)
    assert not solution.out_of_steps
