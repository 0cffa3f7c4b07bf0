"""Equations with so many numbers that they could imitate almost any record."""

import numpy as np

from jsindy_cli.core.checks.free_run import FreeRun
from jsindy_cli.core.shooting.solution import ShootingSolution
from jsindy_cli.core.types.sensors import unseen_states
from jsindy_cli.equations.expansion import is_variable

# Numbers in one equation. Textbook laws have no more: with a form; and as a polynomial, in the
# coordinates that a hidden state is found in.
_LONGEST_LAW, _LONGEST_POLYNOMIAL = 5, 7


def long_equations(solution: ShootingSolution) -> list[str]:
    """The states whose found equations are too long to be taken for laws. Linear ones never are,
    nor polynomials in states that are all measured, nor any that leave nothing at all."""
    model, spec, found = solution.model, solution.model.spec, []
    has_hidden = unseen_states(solution.observations, spec).any()
    for state, row in spec.rows.items():
        terms = [spec.terms[f] for f in np.flatnonzero(model.coefficients[row])]
        forms = [
            t.expression for t in terms if t.cost is not None and not t.expression.has(spec.time)
        ]
        inner = {s for form in forms for s in form.free_symbols if not is_variable(s)}
        is_bent = has_hidden and any(len(term.factors or ()) > 1 for term in terms)
        most = _LONGEST_LAW if forms else _LONGEST_POLYNOMIAL if is_bent else np.inf
        found += [state] * (len(terms) + len(inner) > most)
    return [] if not found or FreeRun.of(solution).is_exact.all() else found
