"""Whether a polynomial that explains the data could be the Taylor series of a form.

The test takes milliseconds, and spares most such fits the search.
"""

from collections.abc import Sequence

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.laws.dictionary import Dictionary, Samples
from jsindy_cli.core.laws.families import FORM_FAMILIES
from jsindy_cli.core.laws.form import Clock, Product, Variable
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.model import Model

_POINTS = 60  # plenty to compare two smooth functions on
_LONG = 6  # terms in an equation: so many may stand for anything
# A form may miss two terms by so many of their standard errors, and by the error of its grid.
_DEVIATIONS, _GRID_SHARE = 2.0, 0.005
_COMMON = 2.5  # the cost of a form that could rival two terms with as many numbers


def may_be_a_series(
    model: Model, covariance: Floats, variables: Floats, families: Sequence[str]
) -> bool:
    """`covariance` is that of `Uncertainty`, and `variables` is (points, variables) on the fit."""
    spec = model.spec
    variables = variables[:: max(len(variables) // _POINTS, 1)]
    features, samples = Field.of(spec).features(variables), Samples(variables.T)
    places = np.cumsum(model.coefficients != 0).reshape(model.coefficients.shape) - 1
    for row, coefficients in enumerate(model.coefficients):
        used = np.flatnonzero(coefficients).tolist()
        monomials = {f: factors for f in used if (factors := spec.terms[f].factors) is not None}
        # Known terms may be the first of a series.
        if len(used) >= _LONG or (spec.known[row] != 0 and len(used) > 1):
            return True
        for (j, cofactor), members in _series(monomials).items():
            if len(members) > 2:
                return True
            own = covariance[np.ix_(*[places[row, used]] * 2)]
            error = np.sqrt(abs((features[:, used] @ own * features[:, used]).sum()))
            target = features[:, members] @ coefficients[members]
            basis = np.linalg.qr(features[:, [f for f in used if f not in members]])[0]
            target -= basis @ (basis.T @ target)
            alone, timeless = [Variable(j, variables[:, j])], Clock(0, 1.0, 0.0)
            forms = [form for name in families for form in FORM_FAMILIES[name](alone, timeless)]
            likely = (f for f in forms if not f.inner or (len(f.inner) == 1 and f.cost <= _COMMON))
            entries = [(Product(cofactor), form) for form in likely]
            if entries:
                atoms = Dictionary.of(entries, samples, np.eye(len(target)), {})
                left = target @ target - atoms.gains(basis, target)[0].max()
                if left < (_DEVIATIONS * error) ** 2 + _GRID_SHARE**2 * (target @ target):
                    return True
    return False


def _series(monomials: dict[int, tuple[int, ...]]) -> dict[tuple[int, tuple[int, ...]], list[int]]:
    """Terms that differ only in the power of one variable, and are more than a line in it."""
    groups: dict[tuple[int, tuple[int, ...]], list[int]] = {}
    for j in {j for factors in monomials.values() for j in factors}:
        for f, factors in monomials.items():
            groups.setdefault((j, tuple(k for k in factors if k != j)), []).append(f)
    return {
        key: members
        for key, members in groups.items()
        if len(members) > 1 and any(monomials[f].count(key[0]) > 1 for f in members)
    }
