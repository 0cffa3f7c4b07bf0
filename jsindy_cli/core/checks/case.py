"""What the warnings look at."""

from functools import cached_property

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.common.text import listed
from jsindy_cli.core.bases.breakpoints import in_input_step
from jsindy_cli.core.checks.verdict import Judgement
from jsindy_cli.core.noise.serial import serial_correlation
from jsindy_cli.core.types.fit import Fit
from jsindy_cli.core.types.path import SampledPath
from jsindy_cli.core.types.task import Task


class Case:
    """A fit at the middle of each piece of its trajectory."""

    def __init__(self, task: Task, fit: Fit, judgement: Judgement, unresolved: bool) -> None:
        self.task, self.judgement, self.unresolved = task, judgement, unresolved
        self.run = run = judgement.run
        self.noise, self.has_fixed_states = task.settings.noise, task.with_hidden is None
        self.observations, self.fit, self.spec = run.observations, fit, fit.model.spec
        pieces = fit.trajectory
        path = SampledPath.of(pieces, self.observations, fit.model)
        self.variables, self.highest, self.weight = path.variables, path.highest, path.weight
        self.rms = path.rms
        self.driven = ~in_input_step(self.observations, pieces.start + pieces.width / 2, pieces.run)

    def channels(self, chosen: Mask) -> str:
        return listed([self.observations.channels[c] for c in np.flatnonzero(chosen)])

    def span(self, rows: Indices) -> str:
        """Consecutive rows of the free run, in one channel."""
        found = self.observations
        name, times = listed([found.channels[found.channel[rows[0]]]]), found.time[rows]
        run = f" of run {listed([found.runs[found.run[rows[0]]]])}" * (len(set(found.runs)) > 1)
        return f"{name} from t = {times[0]:.6g} to {times[-1]:.6g}{run}"

    def term(self, state: int, term: int) -> str:
        primes = "'" * self.spec.order
        return f"{self.spec.terms[term].name} in {self.spec.states[state]}{primes}"

    @cached_property
    def residual_rms(self) -> Floats:
        return np.sqrt(self.observations.means(self.trusted_residuals**2))

    @cached_property
    def trusted_residuals(self) -> Floats:
        residuals = self.fit.residuals.copy()
        residuals[self.fit.discounted] = 0.0
        return residuals

    @cached_property
    def flat(self) -> Mask:
        """Channels that are constant, or only jitter about a level."""
        observations = self.observations
        levels, spread = np.abs(observations.means(observations.value)), observations.spreads()
        jitter = (self.residual_rms > 0.9 * spread) & (spread < 0.1 * levels)
        return np.asarray(observations.constant | jitter & (self.correlation < 0.3))

    @cached_property
    def correlation(self) -> Floats:
        """(channels,): of each residual with the next, less what chance would explain."""
        rows = self.observations
        return serial_correlation(rows, self.trusted_residuals) - 2 / np.sqrt(rows.counts)
