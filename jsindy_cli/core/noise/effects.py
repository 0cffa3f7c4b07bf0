"""The covariance of a population's random effects, by the marginal likelihood.

With each subject's run linearised about its own best values, the effects integrate out in closed
form. Alternating this with the fit is the method of Lindstrom and Bates (1990).
"""

from typing import NamedTuple

import numpy as np
import scipy  # which loads `optimize` on first use, and most fits have none

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.equations.model import ModelSpec

# Of what the best-read subject can resolve. A spread must stay above zero to be inverted.
_LEAST_SPREAD = 1e-3


def first_covariance(spec: ModelSpec) -> Floats:
    priors = (spec.structure.range_of(spec.states[j]).prior for j in spec.effects)
    return np.diag([prior[1] ** 2 for prior in priors if prior])


class Subjects(NamedTuple):
    """Each one's data, as a loss of `e @ information @ e / 2 - pull @ e` in its effects e."""

    information: Floats  # (subjects, effects, effects)
    pull: Floats

    @classmethod
    def of(cls, effects: Floats, posterior: Floats, covariance: Floats) -> "Subjects":
        """From the best `effects` under that `covariance`, and their own `posterior` covariance."""
        precision = np.linalg.inv(posterior)
        values, vectors = np.linalg.eigh(precision - np.linalg.inv(covariance))
        information = vectors * np.maximum(values, 0.0)[:, None] @ vectors.mT
        return cls(information, (precision @ effects[..., None])[..., 0])

    def _marginal(self, covariance: Floats) -> tuple[float, Floats, Floats]:
        """Minus the log likelihood, but for a constant; its slope; and each subject's precision."""
        growth = np.eye(len(covariance)) + self.information @ covariance
        both = np.linalg.solve(growth, np.concatenate([self.information, self.pull[..., None]], -1))
        precision, pull = both[..., :-1], both[..., -1]
        loss = np.linalg.slogdet(growth)[1].sum() - np.sum(self.pull @ covariance * pull)
        return float(loss / 2), (precision.sum(axis=0) - pull.T @ pull) / 2, precision

    def likeliest(self, covariance: Floats, estimated: Mask) -> Floats:
        """From `covariance` on, by its Cholesky factor."""
        lower = np.tril(estimated)
        best = self.information.diagonal(axis1=1, axis2=2).max(axis=0)
        resolved = np.minimum(
            np.maximum(best, 1e-300) ** -0.5, 1e3 * np.sqrt(covariance.diagonal())
        )
        least = np.diag((_LEAST_SPREAD * resolved) ** 2)
        # At no spread the slope by the factor vanishes, so it begins well away from there.
        first = np.linalg.cholesky(covariance + np.diag((0.1 * resolved) ** 2))
        unit = np.linalg.norm(first, axis=1)[:, None]

        def factor(entries: Floats) -> Floats:
            found = np.zeros_like(first)
            found[lower] = entries
            return found * unit

        def loss(entries: Floats) -> tuple[float, Floats]:
            root = factor(entries)
            value, slope, _ = self._marginal(root @ root.T + least)
            return value, (2 * slope @ root * unit)[lower]

        start = (first / unit)[lower]
        root = factor(scipy.optimize.minimize(loss, start, jac=True, method="BFGS", tol=1e-4).x)
        return np.asarray(root @ root.T + least)

    def gains(self, covariance: Floats) -> Floats:
        """(effects,): the nats that each spread gains over none, with the others held."""
        keeps = 1 - np.eye(len(covariance))
        without = [self._marginal(covariance * np.outer(kept, kept))[0] for kept in keeps]
        return np.array(without) - self._marginal(covariance)[0]

    def errors(self, covariance: Floats, estimated: Mask) -> Floats:
        """(effects, effects): of each spread on the diagonal, and of each correlation beside it."""
        precision, places = self._marginal(covariance)[2], np.argwhere(np.tril(estimated))
        spread = np.sqrt(covariance.diagonal())
        slopes = np.zeros((len(places), *covariance.shape))
        for slope, (i, j) in zip(slopes, places, strict=True):
            if i == j:
                slope[i] = covariance[i] / spread[i]
            else:
                slope[i, j] = spread[i] * spread[j]
            slope += slope.T.copy()
        products = precision[:, None] @ slopes
        information = np.einsum("saij,sbji->ab", products, products) / 2
        unit = np.sqrt(information.diagonal()) + 1e-300
        scaled = information / np.outer(unit, unit) + 1e-12 * np.eye(len(unit))
        found = np.zeros_like(covariance)
        found[tuple(places.T)] = np.sqrt(np.linalg.inv(scaled).diagonal()) / unit
        return np.maximum(found, found.T)
