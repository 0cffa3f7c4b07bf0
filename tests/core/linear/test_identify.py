from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from jsindy_cli.core.linear.identify import (
    dead_times,
    direct_terms,
    identify,
    other_interpolations,
    shortest,
)
from jsindy_cli.core.linear.modes import ModalFit
from jsindy_cli.core.linear.record import Record
from tests.core.linear.records import noisy, observed, response, steps

LAGS = [0.05], np.poly([-0.5, -0.1])


def best(rows):
    variations = other_interpolations, dead_times, direct_terms, other_interpolations
    return shortest(identify(Record(rows), len(rows.channels), variations=variations))


def poles(fit):
    return np.sort_complex(np.linalg.eigvals(fit.modes.matrices()[0]))


@pytest.mark.parametrize(
    "true", [[-0.2], [-0.5, -0.1], [-0.05 + 0.6j, -0.05 - 0.6j, -0.1 + 0.2j, -0.1 - 0.2j]], ids=len
)
def test_the_order_and_the_poles_are_found(true):
    drive = steps(0)
    fit = best(observed(drive, 3 + noisy(response(([1.0], np.poly(true)), drive), 1, 0.003)))
    assert poles(fit) == pytest.approx(np.sort_complex(true), rel=0.1)
    assert not fit.modes.lags.any() and not fit.modes.direct.any()


def test_a_dead_time_is_found_in_a_record_that_opens_in_motion():
    drive = steps(1, 400)
    values = response(([0.2], [1, 0.2]), drive, late=37)
    fit = best(observed(drive[100:], noisy(values[100:], 2)))
    assert poles(fit) == pytest.approx([-0.2], rel=0.03)
    assert fit.modes.lags == pytest.approx([9.25], abs=0.1)


def test_a_direct_term_is_found():
    drive = steps(2)
    values = response(([0.7, 0.0, 0.5], [1, 0.1, 0.3]), drive)
    fit = best(observed(drive, noisy(values, 3)))
    assert fit.modes.order == 2
    assert fit.direct[0, 0] == pytest.approx(0.7, rel=0.03)


def test_an_input_that_was_held_is_told_from_one_joined_by_lines():
    drive = steps(2)
    rows = observed(drive, noisy(response(([0.5], [1, 0.5]), drive), 3)).interpolated(("linear",))
    fit = shortest(identify(Record(rows), 1, variations=[other_interpolations]))
    assert (fit.modes.order, fit.modes.kinds) == (1, ("hold",))


def test_channels_share_their_modes_though_values_are_missing():
    matrix = [[-0.1, 0.4, 0.0], [-0.4, -0.1, 0.0], [0.2, 0.0, -0.15]]
    system = matrix, [[1, 0], [0, 0.5], [0, 1]], [[1, 0, 0], [0, 0, 1e4]], np.zeros((2, 2))
    drive = steps(3, inputs=2)
    values = noisy(response(system, drive), 4)
    values[np.random.default_rng(5).random(values.shape) < 0.3] = np.nan
    true = np.sort_complex(np.linalg.eigvals(matrix))
    assert poles(best(observed(drive, values))) == pytest.approx(true, rel=0.03)


def test_drifting_noise_is_not_taken_for_a_mode():
    orders = []
    for seed in range(3):
        values = response(LAGS, drive := steps(seed))
        drift = lfilter([1], [1, -0.95], np.random.default_rng(seed).normal(size=len(values)))
        orders.append(best(observed(drive, values + 0.004 * drift[:, None])).modes.order)
    assert np.median(orders) == 2


def test_the_units_of_time_and_values_do_not_matter():
    drive = steps(4)
    values, time = noisy(response(LAGS, drive), 6), 1.7e9 + 3600 * np.arange(300.0)
    plain, scaled = best(observed(drive, values)), best(observed(1e6 * drive, 1e-7 * values, time))
    assert 3600 * poles(scaled) == pytest.approx(poles(plain), rel=1e-3)


def test_two_lags_can_become_an_oscillator():
    drive = steps(5)
    record = Record(observed(drive, response(([1.0], [1, 0.4, 0.13]), drive)))
    first = identify(record, 1, 1)[0]
    real = replace(first.modes, poles=np.array([-0.2, -0.5]) + 0j, shapes=np.ones((1, 2), complex))
    fit = ModalFit(record, real, first.level).refined(30, 1e-3)
    assert fit.modes.poles == pytest.approx([-0.2 + 0.3j], rel=1e-4)


def test_a_spent_budget_ends_the_search():
    assert identify(Record(observed(steps(0), steps(1))), 1, is_spent=lambda: True) == []
