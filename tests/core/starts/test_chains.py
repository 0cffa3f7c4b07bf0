"""Hidden states from one linear solve, against the true ones."""

import numpy as np

from jsindy_cli.core.collocation.smoothing import fitted_smoothing
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.starts.chains import Link, along, chains
from jsindy_cli.core.types.observations import Observations
from tests.core.known_systems import TIME, integrate, noisy, prey_and_predator, spec


def smoothed(values, within, time=TIME):
    rows = Observations.from_columns(time, noisy(values, 0.002), within.states)
    return fitted_smoothing(within, Noise.even(rows), None)[1], rows.hidden


def hidden_along(smoothing, *chain, time=TIME):
    found = along(smoothing, chain)
    return found, found.problem.basis.evaluate(found.state, time, np.zeros(len(time), int))


def miss(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


def test_a_predator_is_the_preys_rate_of_growth():
    smoothing, hidden = smoothed(prey_and_predator()[:, :1], spec())
    assert chains(smoothing, hidden) == [(Link(1, 0, ()),), (Link(1, 0, (0,)),)]
    found, states = hidden_along(smoothing, Link(1, 0, (0,)))
    assert miss(states[:, 1], 1 - prey_and_predator()[:, 1]) < 0.2
    # Over 1, x, y, x^2, x*y, y^2: all but the constant could be moved into the hidden state.
    assert found.problem.spec.candidates[0].tolist() == [True, False, False, False, False, False]
    assert np.argwhere(found.held).tolist() == [[0, 4]]


def test_a_state_is_carried_across_the_zeros_of_its_monomial():
    time = np.linspace(0, 12, 400)
    truth = integrate(lambda _, z: [z[1], -z[0] * z[2], 0.1 * (4 - z[2])], [1, 0, 1], time)
    smoothing, _ = smoothed(truth[:, :1], spec(("x", "v", "k")), time)
    _, states = hidden_along(smoothing, Link(1, 0, ()), Link(2, 1, (0,)), time=time)
    assert miss(states[:, 1], truth[:, 1]) < 0.1
    assert miss(-states[:, 2], truth[:, 2]) < 0.25


def test_only_an_equation_that_lacks_something_hosts_a_hidden_state():
    truth = integrate(lambda _, z: [z[1] - z[0], z[2] - 0.1 * z[1], -z[1]], [2, 0, 1])
    assert {chain[0].host for chain in chains(*smoothed(truth[:, :2], spec("xyz", 1)))} == {1}


def test_a_library_without_products_offers_no_multiplier():
    smoothing, hidden = smoothed(prey_and_predator()[:, :1], spec("xyz", degree=1))
    assert chains(smoothing, hidden) == [(Link(1, 0, ()), Link(2, 1, ()))]
