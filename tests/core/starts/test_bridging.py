"""When the search for a bridge goes on and when it ends. Its populations are scripted."""

import numpy as np
import pytest

from jsindy_cli.core.starts import bridging
from jsindy_cli.core.types.deadline import Deadline
from jsindy_cli.runs.compose import Composer
from jsindy_cli.runs.fitting import solve
from jsindy_cli.runs.problem import prepare
from tests.core.known_systems import codes


@pytest.fixture(scope="module")
def scarce():
    return prepare(Composer().config({"experiment": "lorenz_scarce"}))


@pytest.fixture
def populations(monkeypatch):
    """Takes each population's loss, field and lead, and returns a list of those not yet used."""

    def script(results):
        left = list(results)
        monkeypatch.setattr(bridging, "_evolve", lambda *_: left.pop(0))
        return left

    return script


def lorenz_field(gaps):
    """The true field in standardised states, with a gap as the unit of time."""
    states = np.random.default_rng(0).normal(size=(3, 30))
    x, y, z = gaps.mean[:, None] + gaps.spread[:, None] * states
    rates = np.array([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z]).T
    features = bridging.quadratic_fields.features(states, np).T
    return np.linalg.lstsq(features, rates * gaps.step / gaps.spread)[0].T


DECAY = -3 * np.eye(3, 10, 1)


def offered(deadline=None):
    return bridging._fields(None, lambda _: None, deadline or Deadline())


@pytest.mark.slow
def test_the_search_goes_on_after_a_wrong_field_and_ends_at_the_right_one(scarce, populations):
    truth = lorenz_field(bridging.find_gaps(scarce.observations, scarce.spec))
    left = populations([(0.8, DECAY, True), (0.1, truth, True), (0.05, truth, True)])
    assert solve(scarce).metrics["exact_support"]
    assert len(left) == 1


@pytest.mark.slow
def test_a_search_that_never_finds_the_field_says_so(scarce, populations):
    populations([(2.0, DECAY, False)] * bridging._MOST_POPULATIONS)
    fit = solve(scarce).fit
    assert fit.check.verdict == "fails"
    assert codes(fit) & {"poor_fit", "unresolved"}


def test_populations_that_meet_the_same_floor_of_noise_end_the_search(populations):
    left = populations((loss, loss, False) for loss in (3.2, 3.0, 3.1, 3.3, 0.1))
    assert list(offered()) == [3.0]
    assert len(left) == 1


def test_populations_that_disagree_are_restarted_and_only_better_fields_are_offered(populations):
    losses = [2.4, 1.3, 1.8, 2.5, 1.25, 2.2, 0.1] + [2.0] * bridging._MOST_POPULATIONS
    left = populations((loss, loss, False) for loss in losses)
    assert list(offered()) == [1.3, 0.1]
    assert len(losses) - len(left) == bridging._MOST_POPULATIONS


def test_no_population_starts_after_the_deadline(populations):
    left, deadline = populations([(0.8, "wrong", True), (0.1, "right", True)]), Deadline()
    fields = offered(deadline)
    assert next(fields) == "wrong"
    deadline.reached = True
    assert not list(fields)
    assert len(left) == 1
