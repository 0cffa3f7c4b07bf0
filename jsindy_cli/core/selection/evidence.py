"""The score of every finalist: Laplace's evidence for its free run, under the one prior."""

from dataclasses import replace

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.core.checks import gauge
from jsindy_cli.core.checks.free_run import FreeRun
from jsindy_cli.core.checks.length import long_equations
from jsindy_cli.core.noise.model import FLOOR
from jsindy_cli.core.noise.serial import chance_correlation, serial_correlation
from jsindy_cli.core.selection.prior import NO_AMOUNT, PER_STATE, SupportPrior, support_prior
from jsindy_cli.core.selection.stepwise import Neighbourhood
from jsindy_cli.core.shooting.correlation import Correlation
from jsindy_cli.core.shooting.least_squares import Normal
from jsindy_cli.core.shooting.solution import VAGUE, ShootingSolution
from jsindy_cli.core.types.sensors import unseen_states
from jsindy_cli.core.types.signs import guess_cost
from jsindy_cli.equations.model import ModelSpec

# Of a channel's spread. Where no model is exact, hidden states give so many ways to imitate the
# rest that ever more terms would each gain a little.
RESOLUTION = 0.02
# A term that a change of coordinates would remove has no Occam factor. This gives it 2.3 nats.
_LEAST_CURVATURE = 100.0
_PINNED = 1e8  # the precision that holds a coefficient, in its own unit


class Evidence:
    """Every model is weighed by the noise of one `reference` fit, and shares its windows.

    Least squares follows correlated noise too readily. So where the reference leaves only that,
    the residuals are whitened. Models that are compared `across_states` may differ in their
    windows too, so their starts are integrated out as well. To a `coarse` evidence, a miss
    under the resolution hardly counts.
    """

    def __init__(
        self, reference: ShootingSolution, across_states: bool = False, coarse: bool = False
    ) -> None:
        self._across_states = across_states
        self.reference, self.correlation = reference, Correlation.of(reference)
        noise = reference.noise
        is_correlated = self.correlation.coefficient.any()
        self._whitens = is_correlated and not coarse and FreeRun.of(reference).verdict == "explains"
        self._counts = self.correlation.counts
        if is_correlated and not self._whitens:
            # Only the smooth share of the residuals is the model's error. The rest averages away.
            smooth = serial_correlation(noise.observations, noise.standardised(reference.residuals))
            self._counts = np.minimum(self._counts / np.clip(smooth, 1e-3, 1.0), noise.counts)
        self._least = np.where(noise.at_floor, 1.0, 1e-6) * noise.counts
        if coarse:
            weights = np.bincount(noise.observations.channel, noise.weights)
            self._least += weights * (RESOLUTION * noise.spread) ** 2
        self._priors: dict[ModelSpec, SupportPrior] = {}

    @property
    def rows_per_count(self) -> float:
        """How many of a solve's nats make one of the score's."""
        return len(self.reference.residuals) / float(self._counts.sum())

    def score(self, solution: ShootingSolution) -> float:
        """Minus the log evidence, with each channel's noise level integrated out."""
        if solution.diverged:
            return np.inf
        near, squares = self._about(solution, solution.system, solution.columns)
        quadratic = near.search.quadratic
        if not self._whitens:
            # What an unfinished solve still promises may never come.
            quadratic = replace(quadratic, gradient=0 * quadratic.gradient)
        score = quadratic.node(near.node.support).score + solution.penalty
        score -= near.stated_occam
        score += np.square(quadratic.numbers[~near.stated]).sum() / 2
        is_own = solution.has_own_likelihood
        score += _own_loss(solution) if is_own else self._counts @ np.log(squares) / 2
        if (free_scale := gauge.arbitrary(solution.observations, solution.simulator.spec)).any():
            curvatures = np.maximum(np.linalg.eigvalsh(np.nan_to_num(quadratic.hessian)), 1.0)
            score += np.log1p(_LEAST_CURVATURE / curvatures).sum() / 2
            score += _strangeness(solution, free_scale)
        score += self._of_states(solution) if self._across_states else 0.0
        return float(score) if np.isfinite(score) else np.inf

    def _of_states(self, solution: ShootingSolution) -> float:
        """The Occam factor of the starts, each known to its spread before; and the states' cost."""
        rows = solution.weighted[None] / np.sqrt(self.rows_per_count)
        hidden = unseen_states(solution.observations, solution.simulator.spec).sum()
        return float(Normal(solution.shooting, rows).reduced(1.0).log_det / 2 + PER_STATE * hidden)

    def prior_of(self, solution: ShootingSolution) -> SupportPrior:
        if (spec := solution.simulator.spec) not in self._priors:
            is_hidden = bool(unseen_states(solution.observations, spec).any())
            self._priors[spec] = support_prior(spec, is_hidden)
        return self._priors[spec]

    def among_own(self, solution: ShootingSolution) -> Neighbourhood:
        """The sets of its own terms. It takes no further run."""
        return self._about(solution, solution.system, solution.columns, pins=True)[0]

    def among_all(self, solution: ShootingSolution) -> Neighbourhood:
        columns = np.flatnonzero(solution.simulator.candidates | solution.free)
        system = solution.shooting.system(solution.shooting.predict(solution.point, columns)[0])
        return self._about(solution, system, columns, pins=True)[0]

    def _about(
        self, solution: ShootingSolution, system: Floats, columns: Indices, pins: bool = False
    ) -> tuple[Neighbourhood, Floats]:
        """Also each channel's sum of squares. No fit counts as far better than the noise."""
        noise, rows, point = self.reference.noise, solution.observations, solution.point
        system = system * np.sqrt(noise.weights)[:, None]
        system = self.correlation.whitened(system) if self._whitens else system
        squares = self._least + np.bincount(rows.channel, system[:, -1] ** 2)
        if solution.has_own_likelihood:
            system *= np.sqrt(min(len(system) / squares.sum(), 1.0))
        else:
            system *= np.sqrt(self._counts / squares)[rows.channel, None]
        schur = Normal.at(solution.shooting, system[None], point, columns).reduced(VAGUE).schur[0]

        prior, units = self.prior_of(solution), point.number_units[0, columns]
        precision = np.where((prior.equation < 0) & (prior.each == 0), VAGUE, 1.0)[columns]
        hessian = schur[:-1, :-1] + np.diag(precision + 1e-13 * schur.diagonal()[:-1])
        if pins:
            # Else the quadratic model takes it for free to drop a term in a hidden state, and to
            # double that state's others.
            held = gauge.conventional_scale(rows, solution.model, point.usual[0]).held
            hessian += np.diag(_PINNED * held[columns])
        loss = hessian, precision * solution.numbers[columns] / units - schur[:-1, -1]
        numbers, usual = solution.numbers, point.usual[0]
        return Neighbourhood.of(loss, numbers, solution.free, columns, units, usual, prior), squares


def _own_loss(solution: ShootingSolution) -> float:
    """Its `nll`, less what its penalty has of that. Where terms are searched, noise that was stated
    too small is taken to be as large as it shows, or it would buy every term."""
    loss, count = np.float64(solution.nll), len(solution.residuals)
    if (covariance := solution.shooting.effects) is not None:
        values = solution.effects[0]
        loss -= np.sum(values @ np.linalg.inv(covariance) * values) / 2
        # Twins differ in how their parameters vary, and so by chance in their likelihoods too.
        loss += float(guess_cost(solution.simulator.spec, solution.numbers))
    elif solution.simulator.spec.candidates.any():
        excess = max(solution.shooting.scores(solution.evaluated).excess.sum() / count, 1.0)
        loss -= count * (excess - 1 - np.log(excess)) / 2
    return float(loss)


def is_inexact(solution: ShootingSolution) -> bool:
    """Whether it leaves more than independent noise or rounding, however little; or else leaves
    less only by the length of its equations."""
    run = FreeRun.of(solution)
    is_smooth = (run.serial > chance_correlation(run.counts)) & (run.unexplained > FLOOR**2)
    return bool((is_smooth | ~run.white).any() or long_equations(solution))


def _strangeness(solution: ShootingSolution, free_scale: Mask) -> float:
    """In nats, of the hidden states that have no scale. A person would write amounts, which keep
    their sign, or else derivatives."""
    spec, coefficients = solution.simulator.spec, solution.model.coefficients
    states = solution.states[:, : len(free_scale)]
    is_amount = np.minimum(states.max(axis=0), -states.min(axis=0)) < 0.05 * np.ptp(states, axis=0)
    alone = np.flatnonzero(coefficients[np.count_nonzero(coefficients, axis=1) == 1].any(axis=0))
    derivatives = {spec.terms[f].factors for f in alone}
    is_derivative = [(j,) in derivatives for j in range(len(free_scale))]
    costs = np.select([is_amount, is_derivative], [0, 1], NO_AMOUNT)
    return float(costs[free_scale].sum())
