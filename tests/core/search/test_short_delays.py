"""A delay of about one sampling step, beside a search that could imitate it."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jsindy_cli

LAG, GAIN = 0.12, 0.85


def by_steps(start, time):
    """The method of steps, from a past that stands still."""
    pieces, state = [lambda _: start], start
    for begin in np.arange(0, time[-1] + LAG, LAG):

        def rates(t, z, past=pieces[-1]):
            return [-0.5 * z[0] - 1.2 * z[1] - 0.5 * z[1] ** 3, GAIN * past(t - LAG)[0]]

        solved = solve_ivp(rates, (begin, begin + LAG), state, dense_output=True, rtol=1e-9)
        pieces.append(solved.sol)
        state = solved.y[:, -1]
    return np.array([pieces[1 + int(t / LAG)](t) for t in time])


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_undelayed_terms_do_not_stand_in_for_it(seed):
    time, random = np.linspace(0, 8, 60), np.random.default_rng(seed)
    runs = [random.normal(by_steps(start, time), 0.01) for start in ([0, 2], [2, 0], [-1, -1])]
    result = jsindy_cli.fit(
        [{"t": time, "x": run[:, 0], "y": run[:, 1]} for run in runs],
        known={"equations": {"x": "...", "y": "k*x(t - tau) + ..."}},
        library={"forms": "none"},
        forecast=0,
        plots=False,
    )
    assert result.equations["y"] == pytest.approx({"x(t - tau)": GAIN}, rel=0.02)
    assert result.parameters["tau"]["value"] == pytest.approx(LAG, rel=0.1)
