"""Prediction of rows that were left out, against fits by SciPy that never see them."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares

from jsindy_cli.core.checks.held_out import BLOCKS, HeldOut, about_as_good, blocks_of
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.shooting.solver import ShootingSolver
from jsindy_cli.core.shooting.windows import Windows
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.settings import Settings
from tests.core.known_systems import PREDATION, TIME, integrate, noisy, prey_and_predator
from tests.core.shooting.test_problem import point, predators, run


def solved(values, free=PREDATION != 0):
    shooting, solver = predators(values, TIME[: len(values)]), ShootingSolver(Settings())
    noise = Noise.even(shooting.simulator.observations, np.full(2, 0.05))
    return solver.solve(shooting, point([[4, 2]]), free.ravel(), noise)


def test_one_step_comes_near_a_fit_without_the_block():
    time, values = TIME[:50], noisy(prey_and_predator()[:50], 0.05)
    solution = solved(values)
    held = HeldOut.of(solution)
    out = held.block == BLOCKS - 1

    def misses(z):
        return (values - run(z[2:], z[:2], time)).ravel()

    refit = least_squares(lambda z: misses(z)[~out], [4, 2, 1, -1, -1, 0.5], diff_step=1e-6)
    change = misses(refit.x)[out] - solution.residuals[out]
    assert np.abs(held.residuals[out] - misses(refit.x)[out]).max() < 0.05 * np.abs(change).max()


def test_scarce_data_have_nothing_to_spare():
    assert HeldOut.of(solved(noisy(prey_and_predator()[:20], 0.05))) is None


def test_a_model_that_lacks_a_term_predicts_worse_and_one_with_a_spare_term_no_better():
    crowded = integrate(
        lambda _, z: [z[0] * (1 - 0.01 * z[0] - z[1]), z[1] * (0.5 * z[0] - 1)], [4, 2]
    )
    short, right, long = (np.array(PREDATION != 0) for _ in range(3))
    right[0, 3] = long[0, 3] = long[1, 0] = True
    found = [
        about_as_good(
            [HeldOut.of(solved(noisy(crowded, 0.05, seed), free)) for free in (short, right, long)]
        )
        for seed in range(8)
    ]
    lacking, exact, _ = np.sum(found, axis=0)
    assert lacking == 0 and exact >= 7


@given(st.lists(st.integers(25, 90), min_size=1, max_size=7), st.floats(10, 100))
def test_blocks_are_even_and_spare_the_start_of_each_window(sizes, length):
    time = np.concatenate([np.arange(size, dtype=float) for size in sizes])
    index, names = np.repeat(np.arange(len(sizes)), sizes), tuple(map(str, range(len(sizes))))
    rows = Observations.from_columns(
        time, np.ones((len(time), 2)), ("x", "y"), run=index, runs=names
    )
    windows = Windows.of(rows, length)
    if (block := blocks_of(windows, 1)) is not None:
        assert (block[windows.opens] == -1).all() and (block[::2] == block[1::2]).all()
        assert (np.diff(block[block >= 0]) >= 0).all()
        assert np.ptp(np.bincount(block[block >= 0], minlength=BLOCKS)) <= 2
