"""Collocation alone on Lorenz's system: features that say nothing, and features that matter."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from jsindy_cli.core.starts.collocate import collocate
from tests.core.collocation.test_structure import collocated, task_of, terms, values
from tests.core.known_systems import integrate, noisy

pytestmark = pytest.mark.slow


def lorenz(_, z):
    return [10 * (z[1] - z[0]), z[0] * (28 - z[2]) - z[1], z[0] * z[1] - 8 / 3 * z[2]]


LORENZ_TIME = 0.025 * np.arange(240)
LORENZ = {"x": "s*(y - x)", "y": "x*(r - z) - y", "z": "x*y - b*z"}
LORENZ_TERMS = {
    "x: x": -10, "x: y": 10, "y: x": 28, "y: y": -1, "y: x*z": -1, "z: z": -8 / 3, "z: x*y": 1
}  # fmt: skip


@cache
def lorenz_data(kick=0.0):
    early = integrate(lorenz, [-8, 8, 27], LORENZ_TIME[:121])
    late = integrate(lorenz, early[-1] + [kick, 0, 0], LORENZ_TIME[120:])
    return dict(
        zip("txyz", [LORENZ_TIME, *noisy(np.vstack([early[:-1], late]), 0.2).T], strict=True)
    )


@cache
def plain_lorenz(searched):
    return collocated(lorenz_data(), None if searched else {"equations": LORENZ})


IDLE = {
    "zero event": {"events": [{"at": 3, "add": {"x": 0}}]},
    "tiny event": {"events": [{"at": 3, "add": {"x": 1e-6}}]},
    "identity sensor": {"observe": {"z": "z"}},
    "nearly that": {"observe": {"z": "z + 1e-9*z^2"}},
}


@pytest.mark.parametrize("searched", [False, True])
@pytest.mark.parametrize("name", IDLE)
def test_what_says_nothing_changes_no_fit(name, searched):
    equations = dict.fromkeys("xyz", "...") if searched else LORENZ
    found, plain = (
        collocated(lorenz_data(), {"equations": equations} | IDLE[name]),
        plain_lorenz(searched),
    )
    assert values(found) | terms(found) == pytest.approx(values(plain) | terms(plain), rel=1e-3)
    np.testing.assert_allclose(
        found.fit.uncertainty.covariance.diagonal(),
        plain.fit.uncertainty.covariance.diagonal(),
        rtol=0.1,
    )
    np.testing.assert_allclose(found.noise.level, plain.noise.level, rtol=0.01)


@pytest.mark.parametrize("stated", [{"min": 0, "max": 100}, {"per": "run"}])
def test_an_idle_bound_or_one_run_of_its_own_changes_no_fit(stated):
    found = collocated(lorenz_data(), {"equations": LORENZ, "parameters": {"r": stated}})
    own = {"r": found.fit.trajectory(0.0)[0, -1]}
    assert own | values(found) == pytest.approx(values(plain_lorenz(False)), rel=1e-4)


@pytest.mark.long
def test_a_limit_that_says_nothing_changes_no_fit():
    task = task_of(lorenz_data(), {"equations": LORENZ})
    rows = task.observations
    twice = rows.of_rows(np.ones(len(rows.value), bool))
    extra = {
        name: np.append(getattr(twice, name), getattr(twice, name)[-1])
        for name in ("run", "time", "channel")
    }
    censored = np.append(np.zeros(len(rows.value), int), -1)
    limited = replace(rows, **extra, value=np.append(rows.value, 45.0), censored=censored)
    found = next(collocate(replace(task, observations=limited)))
    assert values(found) == pytest.approx(values(plain_lorenz(False)), rel=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("feature", ["kick", "sensor", "limit"])
def test_chaos_is_discovered_through_each_feature(feature):
    data, known = (
        dict(lorenz_data(8.0 * (feature == "kick"))),
        {"equations": dict.fromkeys("xyz", "...")},
    )
    if feature == "kick":
        known["events"] = [{"at": 3, "add": {"x": "kick"}}]
    elif feature == "sensor":
        known["observe"], data["w"] = {"w": "exp(z/20)"}, np.exp(data.pop("z") / 20)
    else:
        data["x"] = [f"{value:.17g}" if value < 9 else ">9" for value in data["x"]]
    found = collocated(data, known)
    assert terms(found) == pytest.approx(LORENZ_TERMS, rel=0.06)
    assert values(found) == pytest.approx({"kick": 8} if feature == "kick" else {}, rel=0.05)


@pytest.mark.long
def test_a_sensors_gain_is_found_with_chaotic_equations():
    data = dict(lorenz_data())
    data["w"] = 0.3 * data.pop("z") + 2
    found = collocated(data, {"equations": LORENZ, "observe": {"w": "gain*z + 2"}})
    expected = {"s": 10, "r": 28, "b": 8 / 3, "gain": 0.3}
    assert values(found) == pytest.approx(expected, rel=0.03)
