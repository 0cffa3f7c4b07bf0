import numpy as np
import pytest

from jsindy_cli.common.errors import InputError
from jsindy_cli.core.checks.screening import screened
from jsindy_cli.core.types.observations import Inputs, Observations
from tests.core.known_systems import TIME, spec

WAVE = np.cos(TIME)[:, None]


def kept(result):
    return [
        [t.name for t, on in zip(result.terms, row, strict=True) if on] for row in result.searched
    ]


@pytest.mark.parametrize("term", ["log(x)", "sqrt(x)", "1/x", "x/(x - 0.5)", "tan(2*x)", "1/t"])
def test_a_term_that_is_undefined_on_the_data_is_named(term):
    observations = Observations.from_columns(TIME, WAVE, ("x",))
    with pytest.raises(InputError, match="undefined on the data") as error:
        screened(observations, spec(("x",), extra=(term,)))
    assert term in str(error.value)


def test_a_pole_between_two_runs_is_none():
    values, run = np.concatenate([WAVE + 2, WAVE - 2]), np.repeat([0, 1], len(TIME))
    observations = Observations.from_columns(
        np.tile(TIME, 2), values, ("x",), run=run, runs=("a", "b")
    )
    assert kept(screened(observations, spec(("x",), 1, extra=("1/x",)))) == [["1", "x", "1/x"]]


def test_powers_of_a_switch_are_dropped():
    inputs = Inputs(("u",), np.zeros(len(TIME), dtype=int), TIME, (WAVE > 0) * 5.0, "hold")
    observations = Observations.from_columns(TIME, WAVE, ("x",), inputs=inputs)
    result = screened(observations, spec(("x",), inputs=("u",)))
    assert kept(result) == [["1", "x", "u", "x^2", "x*u"]]


def test_a_constant_state_has_no_terms_and_is_in_none():
    observations = Observations.from_columns(TIME, np.hstack([WAVE, 0 * WAVE + 3]), ("x", "y"))
    assert kept(screened(observations, spec())) == [["1", "x", "x^2"], []]
