"""One model fitted by multiple shooting, with the noise that its residuals show."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.core.integrate.simulator import Simulator
from jsindy_cli.core.linalg.symmetric import inverse
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.shooting.least_squares import Normal, Reduced
from jsindy_cli.core.shooting.problem import ShootingProblem, Unknowns
from jsindy_cli.core.shooting.windows import Windows
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.path import SampledPath, undelayed
from jsindy_cli.core.types.signs import sign_cost
from jsindy_cli.equations.model import Model

# The precision, in their own units, that keeps finite the unknowns which the data do not determine.
VAGUE = 300.0**-2


@dataclass(frozen=True, eq=False)
class ShootingSolution:
    """`noise` gave the weights. `predicted` is (rows, 1 + unknowns): values, then derivatives."""

    shooting: ShootingProblem
    point: Unknowns  # a batch of one
    free: Mask  # (numbers,)
    predicted: Floats
    noise: Noise
    converged: bool
    losses: Floats
    sizes: Floats | None = None  # of any noise that is stated, like `predicted`

    @property
    def simulator(self) -> Simulator:
        return self.shooting.simulator

    @property
    def observations(self) -> Observations:
        return self.simulator.observations

    @property
    def windows(self) -> Windows:
        return self.shooting.windows

    @property
    def numbers(self) -> Floats:
        return np.asarray(self.point.numbers[0])

    @property
    def columns(self) -> Indices:
        return np.flatnonzero(self.free)

    @property
    def size(self) -> int:
        """Of the state, with its derivatives below the order."""
        return self.point.starts.shape[-1]

    @property
    def terms(self) -> int:
        return int(self.simulator.coefficients(self.free).sum())

    @property
    def model(self) -> Model:
        return Model.of(self.simulator.spec, self.numbers)

    @property
    def diverged(self) -> bool:
        return not np.isfinite(self.predicted[:, 0]).all()

    @property
    def penalty(self) -> float:
        """Minus the log prior of the named parameters, with a cost for each unexpected sign."""
        cost = sign_cost(self.simulator.spec, self.numbers)
        return float(cost + self.shooting.penalty(self.point)[0] / 2)

    @property
    def loss(self) -> float:
        """Minus the log posterior, with the weights held."""
        return float(self._step[1] / 2 + self.penalty)

    @cached_property
    def evaluated(self) -> Floats:
        return self.predicted if self.sizes is None else np.vstack([self.predicted, self.sizes])

    @cached_property
    def _step(self) -> tuple[Floats, Floats]:
        return self.shooting.weighted(self.evaluated, self.noise.weights, self.sizes is not None)

    @property
    def size_rows(self) -> Floats:
        """Like `weighted`: what each reading says of the size of any stated noise."""
        return self._step[0][len(self.predicted) :]

    @property
    def has_own_likelihood(self) -> bool:
        """Whether the noise's level matters to the fit, and so cannot be integrated out."""
        return self.sizes is not None or self.shooting.effects is not None

    @property
    def effects(self) -> tuple[Floats, Floats]:
        """Each run's random effects, and their covariance with the shared numbers held."""
        count, opens = len(self.simulator.spec.effects), self.windows.open_a_run
        values, units = (
            part[0, opens, -count:] for part in (self.point.starts, self.point.start_units)
        )
        covariance = np.linalg.inv(self.reduced.run_block)[:, -count:, -count:]
        return values, covariance * units[:, :, None] * units[:, None]

    @cached_property
    def nll(self) -> float:
        """Minus the log likelihood under its `noise`. Random effects are integrated out."""
        rows, noise, found = self.observations, self.noise, 0.0
        plain = np.ones(len(rows.value), bool)
        if (likelihood := self.simulator.likelihood) is not None and self.sizes is not None:
            plain = ~likelihood.covers
            found = replace(self.shooting, freedom=1.0).scores(self.evaluated).loss.sum()
        found += (noise.weights * self.residuals**2)[plain].sum() / 2
        found += np.log(2 * np.pi * noise.sd**2)[plain & (rows.sides == 0)].sum() / 2
        if (covariance := self.shooting.effects) is not None:
            values, posterior = self.effects
            found += np.sum(values @ np.linalg.inv(covariance) * values) / 2
            found += (np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(posterior)[1]).sum() / 2
        return float(found) if np.isfinite(found) and not self.diverged else np.inf

    @cached_property
    def starts(self) -> Floats:
        """(windows, size), with the model's initial values."""
        return np.asarray(self.shooting.openings(self.point)[0])

    @cached_property
    def system(self) -> Floats:
        return self.shooting.system(self.predicted)

    @property
    def residuals(self) -> Floats:
        return self.system[:, -1]

    @cached_property
    def weighted(self) -> Floats:
        return self.system * np.sqrt(self.noise.weights)[:, None]

    @cached_property
    def reduced(self) -> Reduced:
        rows = self.weighted if self.sizes is None else np.vstack([self.weighted, self.size_rows])
        parts = Normal.at(self.shooting, rows[None], self.point, self.columns).reduced(VAGUE)
        return Reduced._make(part[0] for part in parts)

    @cached_property
    def covariance(self) -> Floats:
        """Of the free numbers in their units, were the noise independent."""
        return inverse(self.reduced.schur[:-1, :-1] + VAGUE * np.eye(len(self.columns)))

    @cached_property
    def influence(self) -> tuple[Floats, Floats, Floats]:
        """By weighted row: its pull on its window's start and on the numbers, and its leverage."""
        by_start, by_number = np.split(self.weighted[:, :-1], [self.size], axis=1)
        on_start, beyond = np.empty_like(by_start), np.empty_like(by_number)
        covariance = self.reduced.start_covariance(self.windows.run)
        for members, rows in self.windows.groups:
            on_start[rows] = by_start[rows] @ covariance[members]
            beyond[rows] = by_number[rows] - by_start[rows] @ self.reduced.gain[members][..., :-1]
        on_numbers = beyond @ self.covariance
        leverage = (on_start * by_start).sum(axis=1) + (on_numbers * beyond).sum(axis=1)
        return on_start, on_numbers, np.clip(leverage, 0.0, 1.0)

    @property
    def leverage(self) -> Floats:
        return self.influence[2]

    @property
    def sensitivity(self) -> float:
        """The root mean square response of a measurement to its window's start, in spreads."""
        rows = self.observations
        responses = (
            self.system[:, : self.simulator.model.moving] / rows.spreads()[rows.channel, None]
        )
        return float(np.sqrt(np.square(responses).sum(axis=1).mean()))

    @cached_property
    def previous(self) -> Indices:
        return self.observations.predecessors(self.windows.of_row)

    @cached_property
    def states(self) -> Floats:
        """(rows, size): the solution at each row."""
        return self.shooting.states(self.point)[0, self.observations.sample]

    def path(self) -> SampledPath:
        """The solution at the samples that it reaches."""
        rows, model = self.observations, self.model
        kept = rows.first_rows & np.isfinite(self.states).all(axis=1)
        time, run = rows.time[kept], rows.run[kept]
        variables = undelayed(model.spec, np.hstack([self.states[kept], rows.drive(time, run)]))
        return SampledPath.at(variables, model)

    def starts_for(self, windows: Windows) -> Floats:
        """The state where other windows open, or that of the last restart if it has diverged."""
        restarts = self.starts[self.windows.of_row[windows.opens]]
        if windows.open_a_run.all():
            return restarts
        states = self.states[windows.opens]
        return np.where(np.isfinite(states) & ~windows.open_a_run[:, None], states, restarts)
