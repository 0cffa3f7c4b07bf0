"""The gaps in which an event on a condition may have happened, against closed forms."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from jsindy_cli.api.arguments import config_and_frame
from jsindy_cli.core.types.firings import possible_firings
from jsindy_cli.core.types.stated_rows import StatedRows
from jsindy_cli.runs.problem import prepare

TIME = np.linspace(0, 10, 201)


def gaps(values, event, unit=1.0):
    known = {"equations": {"v": "..."}, "events": [event]}
    problem = prepare(*config_and_frame({"t": unit * TIME, "v": values}, None, {"known": known}))
    (found,) = possible_firings(problem.observations, problem.spec)
    return set(np.searchsorted(unit * TIME, list(found)).tolist())


@settings(max_examples=20)
@given(st.floats(0.9, 3.0), st.floats(1e-3, 1e3), st.integers(0, 99), st.sampled_from(["1", "top"]))
def test_every_reset_of_a_sawtooth_is_among_them_and_few_others(period, unit, seed, threshold):
    turns = TIME / period + 0.0123
    values = np.random.default_rng(seed).normal(turns % 1, 0.005)
    found = gaps(values, {"when": f"v > {threshold}", "set": {"v": 0}}, unit)
    resets = set((1 + np.flatnonzero(np.diff(turns // 1))).tolist())
    assert resets <= found
    assert len(found) <= 4 * len(resets) + 12


def test_there_are_none_where_the_condition_stays_far_off_or_the_event_does_nothing():
    values = np.random.default_rng(0).normal(np.sin(TIME), 0.01)
    assert not gaps(values, {"when": "v > 1.5", "set": {"v": 0}})
    assert not gaps(values, {"when": "v > 0", "add": {"v": 0}})
    assert gaps(values, {"when": "v > 0", "add": {"v": 1}})


def test_no_two_jumps_fall_within_rounding_of_each_other():
    """Doses half way between samples, and a delay of whole steps, meet the middles of the gaps."""
    known = {
        "equations": {"v": "-v(t - 0.1) + ..."},
        "events": [
            {"when": "v > 1", "set": {"v": 0}},
            {"at": 0.025, "every": 0.15, "add": {"v": 1}},
        ],
    }
    problem = prepare(
        *config_and_frame({"t": TIME, "v": (TIME / 0.9 + 0.0123) % 1}, None, {"known": known})
    )
    stated = StatedRows.of(problem.observations, problem.spec)
    assert len(stated.restarts[0]) > 20
    assert np.diff(stated.jumps(0)).min() > 1e-4
