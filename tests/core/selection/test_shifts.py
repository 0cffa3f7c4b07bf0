"""Changes of a hidden state's coordinate, against SymPy's substitution."""

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from jsindy_cli.core.selection.shifts import Coordinates, shifted, sparser
from jsindy_cli.equations.model import monomials

Z = sympy.symbols("z0:3")
MONOMIALS = [term.factors for term in monomials((0, 1, 2), ("x", "y", "z"), 2)]
KEYS = [(row, factors) for row in range(3) for factors in MONOMIALS]
LORENZ = {
    (0, (0,)): -10, (0, (1,)): 10, (1, (0,)): 28, (1, (1,)): -1, (1, (0, 2)): -1, (2, (2,)): -8 / 3,
    (2, (0, 1)): 1,
}  # fmt: skip


def product(factors):
    return sympy.Mul(*(Z[j] for j in factors))


def rates_of(terms):
    return [sum(v * product(f) for (r, f), v in terms.items() if r == row) for row in range(3)]


def after(terms, state, factors, size):
    polynomials = shifted(terms, state, factors)
    return {key: np.polyval(parts[0][::-1], size) for key, parts in polynomials.items()}


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.dictionaries(st.sampled_from(KEYS), st.integers(1, 5), min_size=1, max_size=8),
    st.sampled_from([factors for factors in MONOMIALS if 2 not in factors]),
    st.integers(-3, 3),
)
def test_a_shift_gives_the_rates_of_the_new_coordinate(terms, factors, size):
    rates, shift = rates_of(terms), size * product(factors)
    rates[2] += sum(shift.diff(z) * rate for z, rate in zip(Z, rates, strict=True))
    for found, rate in zip(rates_of(after(terms, 2, factors, size)), rates, strict=True):
        assert sympy.expand(found - sympy.sympify(rate).subs(Z[2], Z[2] - shift)) == 0


@pytest.mark.parametrize("error", [0.0, 0.002])
def test_the_beam_turns_scrambled_lorenz_equations_back(error):
    random, terms = np.random.default_rng(0), LORENZ
    values = random.normal([0, 0, 25], 8, (200, 3))
    for state, factors, size in (1, (0,), 0.6), (2, (), -9.0):
        terms = after(terms, state, factors, size)
        values[:, state] += size * values[:, factors].prod(axis=1)
    terms = {key: value * random.normal(1, error) for key, value in terms.items() if value}
    assert len(terms) > len(LORENZ) + 1
    moves = [(state, f) for state in (1, 2) for f in MONOMIALS if state not in f]
    found = {
        frozenset(each.terms): each for each in sparser(Coordinates(terms, values), moves, {*KEYS})
    }
    assert found[frozenset(LORENZ)].terms == pytest.approx(LORENZ, rel=0.15 if error else 1e-6)
