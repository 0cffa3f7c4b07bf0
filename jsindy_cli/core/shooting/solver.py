"""Fit one model by multiple shooting, and take the noise from its residuals."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from jsindy_cli.common.arrays import Mask
from jsindy_cli.core.noise.effects import Subjects, first_covariance
from jsindy_cli.core.noise.estimate import estimate_noise
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.shooting.least_squares import minimise
from jsindy_cli.core.shooting.problem import ShootingProblem, Unknowns
from jsindy_cli.core.shooting.solution import ShootingSolution
from jsindy_cli.core.shooting.units import measure
from jsindy_cli.core.shooting.windows import Windows
from jsindy_cli.core.types.settings import Settings

_FINE_NATS = 0.002  # what a final solve may leave
# A rough solve takes this many steps, and may leave this many nats for each row.
ROUGH_STEPS, ROUGH_SHARE = 20, 1e-3
ROUGH_TOLERANCE = 1e-5  # of the integrator, while the noise is not known
# A sound model is fitted within this work, and that of so many runs at one step to a sample.
_WORK, _RUNS = 1.0, 100
_MOST_STEPS, _MOST_REWEIGHTINGS = 80, 5  # a sound fit needs a fraction of each
# A population's spreads and its noise trade against each other, and so settle slowly.
_POPULATION_REWEIGHTINGS, _SETTLED = 30, 0.003


def tolerance_for(noise: Noise) -> float:
    """For the integrator, to stay well under the noise."""
    least = (noise.level / noise.unit).min(where=~noise.observations.constant, initial=1.0)
    return float(np.clip(1e-3 * least, 1e-8, ROUGH_TOLERANCE))


@dataclass(frozen=True, eq=False)
class ShootingSolver:
    """Solves end early once `is_spent` says so."""

    settings: Settings
    is_spent: Callable[[], bool] = bool

    def limited(self, shooting: ShootingProblem, free: Mask) -> "ShootingSolver":
        """For a model so stiff or wild, perhaps, that it is not worth finishing."""
        run = shooting.simulator.run_work(shooting.simulator.size + int(free.sum()))
        return replace(self, is_spent=shooting.deadline.allowing(_WORK + _RUNS * run))

    def solve(
        self,
        shooting: ShootingProblem,
        point: Unknowns,
        free: Mask,
        noise: Noise,
        steps: int = _MOST_STEPS,
        nats: float = _FINE_NATS,
        rival: float = np.inf,
    ) -> ShootingSolution:
        """With the weights of `noise` held, until a step promises less than `nats`, or than a small
        part of what it lacks to a `rival` loss."""
        if noise.observations.censored is not None and np.isfinite(noise.loss):
            shooting = replace(shooting, noise_sd=noise.sd)
        if (spec := shooting.simulator.spec).effects:
            effects = first_covariance(spec) if noise.effects is None else noise.effects
            shooting = replace(shooting, effects=effects, freedom=noise.freedom)
        found = minimise(
            shooting,
            point,
            np.flatnonzero(free),
            noise.weights,
            min(steps, self.settings.solver.max_steps),
            2 * nats / len(noise.robust_weights),
            self.is_spent,
            by_likelihood=True,
            rival=2 * rival,
        )
        return ShootingSolution(
            shooting,
            found.points,
            free,
            found.predicted[0],
            noise,
            bool(found.converged[0]),
            found.history[:, 0] / 2,
            found.sizes[0] if found.sizes.size else None,
        )

    def solve_roughly(
        self, shooting: ShootingProblem, point: Unknowns, free: Mask, noise: Noise
    ) -> ShootingSolution:
        """Closely enough to compare starts or windows."""
        nats = ROUGH_SHARE * len(noise.shape)
        return self.limited(shooting, free).solve(shooting, point, free, noise, ROUGH_STEPS, nats)

    def noise_of(self, solution: ShootingSolution) -> Noise:
        rows, residuals = solution.observations, solution.residuals
        if rows.censored is not None and not solution.diverged:
            residuals = np.where(
                rows.censored != 0, rows.on_scale(solution.predicted[:, 0])[0], residuals
            )
        # Discounted readings would drop out of a likelihood that is compared as it stands. And the
        # shape of the noise moves a population's values, of which these residuals know nothing.
        stated = replace(self.settings.noise, cautious=solution.has_own_likelihood)
        noise = estimate_noise(rows, residuals, solution.leverage, stated)
        if (likelihood := solution.simulator.likelihood) is not None and solution.sizes is not None:
            noise = noise.with_given(
                likelihood.channels, solution.shooting.scores(solution.evaluated).sd
            )
        if (covariance := solution.shooting.effects) is not None and not solution.diverged:
            subjects = Subjects.of(*solution.effects, covariance)
            covariance = subjects.likeliest(covariance, solution.simulator.spec.coupled)
            freedom = np.clip(1 - solution.leverage, 0.05, 1.0)
            noise = replace(noise, effects=covariance, freedom=freedom)
        if solution.has_own_likelihood:
            noise = replace(noise, loss=replace(solution, noise=noise).nll)
        return noise

    def solve_reweighted(
        self, solution: ShootingSolution, steps: int = _MOST_STEPS, nats: float = _FINE_NATS
    ) -> ShootingSolution:
        """Take the noise from the residuals and solve again, until the two agree."""
        is_population = solution.shooting.effects is not None
        for _ in range(_POPULATION_REWEIGHTINGS if is_population else _MOST_REWEIGHTINGS):
            before, noise = solution.noise, self.noise_of(solution)
            shooting = replace(solution.shooting, tolerance=tolerance_for(noise))
            old, new = (each.weights / np.median(each.weights) for each in (solution.noise, noise))
            solution = self.solve(shooting, solution.point, solution.free, noise, steps, nats)
            # The weight of a prior or of a tail against the data changes with the level too.
            is_absolute = (
                solution.shooting.penalty(solution.point).any()
                or noise.observations.censored is not None
            )
            moved = is_absolute and np.abs(np.log(noise.level / before.level)).max() > 0.02
            agree = np.abs((new - old) / (new + old + 1e-300)).mean() < 0.02
            moved |= is_population and not abs(noise.loss - before.loss) < max(nats, _SETTLED)
            if (agree and not moved) or self.is_spent():
                break
        return replace(solution, noise=self.noise_of(solution))

    def on_windows(
        self, solution: ShootingSolution, windows: Windows, steps: int, nats: float
    ) -> ShootingSolution:
        """The same terms, fitted over other windows."""
        point = solution.point.restarted(solution.starts_for(windows))
        shooting = replace(solution.shooting, windows=windows)
        return self.solve(shooting, point, solution.free, solution.noise, steps, nats)

    def in_own_units(self, solution: ShootingSolution) -> ShootingSolution:
        """With even steps, in units that are measured anew along its own solution."""
        if solution.diverged:
            return solution
        model, old = solution.model, solution.point
        units = measure(solution.path(), solution.observations, model)
        named = np.arange(len(units.usual)) < len(model.parameters)
        # A parameter that has gone to zero keeps a unit in which it could come back.
        usual = np.where(named, np.maximum(units.usual, 1e-3 * old.usual[0]), units.usual)
        point = Unknowns.single(solution.numbers, old.starts[0], usual, units.spread)
        return self.solve(solution.shooting, point, solution.free, solution.noise, 0)
