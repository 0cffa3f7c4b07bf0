"""A sine of time that the search found: a true drive, or an imitation of something else."""

from dataclasses import replace

import numpy as np
import pytest

from jsindy_cli.core.checks.periodic_forms import periodic_forms_hold
from jsindy_cli.core.integrate.simulator import Simulator
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.shooting.problem import ShootingProblem, Unknowns
from jsindy_cli.core.shooting.solver import ShootingSolver
from jsindy_cli.core.shooting.windows import Windows
from jsindy_cli.core.types.deadline import Deadline
from jsindy_cli.core.types.inputs import Inputs
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.settings import Settings
from tests.core.known_systems import TIME, integrate, noisy, spec


def holds(frequency, other=0.0, drive=0.05 * TIME):
    """For x' = sin(frequency t) - x, on data with an `other` sine that the model lacks."""
    within = spec(("x",), 1, inputs=("u",), extra=(f"sin({frequency}*t)",))
    within = replace(within, terms=(*within.terms[:-1], replace(within.terms[-1], cost=3.0)))
    values = integrate(lambda t, x: np.sin(frequency * t) + other * np.sin(2.3 * t) - x, [1.0])
    inputs = Inputs(("u",), np.zeros(len(TIME), int), TIME, drive[:, None])
    rows = Observations.from_columns(TIME, noisy(values, 0.01), ("x",), inputs=inputs)
    shooting = ShootingProblem(Simulator(rows, within), Windows.of(rows), 1e-6, Deadline())
    numbers, solver = np.array([0, -1.0, 0, 1]), ShootingSolver(Settings())
    point = Unknowns.single(numbers, np.ones((1, 1)), np.ones(4), np.ones(1))
    solution = solver.solve(shooting, point, numbers != 0, Noise.even(rows))
    return periodic_forms_hold(solver.solve_reweighted(solution))


@pytest.mark.parametrize(("other", "expected"), [(0.0, True), (0.2, True), (1.5, False)])
def test_a_drive_holds_if_it_takes_away_nearly_all(other, expected):
    assert holds(1.1, other) == expected


def test_a_frequency_that_an_input_has_is_no_drive_of_its_own():
    assert not holds(1.1, drive=np.sign(np.sin(1.1 * TIME + 1)))


def test_under_two_periods_are_no_drive():
    assert not holds(0.3)
