"""A problem solved at one tightness, and the evidence for it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jsindy_cli.core.auto.noise import Noise
from jsindy_cli.core.auto.normaliser import normaliser
from jsindy_cli.core.auto.scales import Scales
from jsindy_cli.core.auto.selection import Choice
from jsindy_cli.core.mesh import Mesh
from jsindy_cli.core.posterior import Posterior
from jsindy_cli.core.problem import Problem, Solution

_OUTLIER_NATS = 4.0  # what a discounted row costs, beyond a draw from the channel's whole spread


@dataclass(frozen=True, eq=False)
class Rung:
    """`noise` is what the problem was weighted with."""

    mesh: Mesh
    problem: Problem
    noise: Noise
    scales: Scales
    tightness: float
    choice: Choice

    @property
    def solution(self) -> Solution:
        return self.choice.solution

    @property
    def tension(self) -> float:
        """Twice the loss of the dynamics. Under true equations it falls as they tighten."""
        return float(self.solution.weights.dynamics @ self.solution.defect)

    @cached_property
    def posterior(self) -> Posterior:
        return Posterior(self.problem, self.solution)

    @cached_property
    def next_noise(self) -> Noise:
        return self.noise.estimated(self.solution.misfit, self.posterior.leverage)

    @cached_property
    def surprise(self) -> float:
        """Minus the log evidence, comparable across meshes, starts, weights and supports."""
        problem, solution, noise = self.problem, self.solution, self.noise
        if not np.isfinite(self.choice.score):
            return np.inf
        counts, observations = noise.counts, problem.observations
        vague = len(observations.runs) / (noise.spread**2 * counts)
        total: Any = self.choice.score + solution.half_log_det
        total -= normaliser(problem, solution, self.scales, vague)

        total += counts @ np.log(noise.sd) - noise.trust @ np.log(noise.size_weight) / 2
        outlier = np.log(observations.spreads())[observations.channel] + _OUTLIER_NATS
        total += (1 - noise.trust) @ outlier
        # What a solve with the noise that these residuals suggest would gain.
        better = np.maximum(self.next_noise.sd, 0.7 * noise.sd)
        spare = np.maximum(counts - self.posterior.leverage, 0.0)
        gain = spare @ np.log(noise.sd / better) + solution.misfit @ (noise.sd**-2 - better**-2) / 2
        total -= max(gain, 0.0)
        return float(total) if np.isfinite(total) else np.inf
