"""A problem solved at one tightness, and the evidence for it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jsindy_cli.core.bases.mesh import Mesh
from jsindy_cli.core.collocation.normaliser import normaliser
from jsindy_cli.core.collocation.posterior import Posterior
from jsindy_cli.core.collocation.problem import CollocationProblem
from jsindy_cli.core.collocation.scales import Scales
from jsindy_cli.core.collocation.solution import CollocationSolution
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.selection.by_collocation import ScoredSolution

_OUTLIER_NATS = 4.0  # what a discounted row costs, beyond a draw from the channel's whole spread


@dataclass(frozen=True, eq=False)
class Stage:
    """`noise` is what the problem was weighted with."""

    mesh: Mesh
    problem: CollocationProblem
    noise: Noise
    scales: Scales
    tightness: float
    choice: ScoredSolution

    @property
    def solution(self) -> CollocationSolution:
        return self.choice.solution

    @property
    def dynamics_loss(self) -> float:
        """Twice the loss of the dynamics. Under true equations it falls as they tighten."""
        return float(self.solution.weights.dynamics @ self.solution.defect)

    @cached_property
    def posterior(self) -> Posterior:
        return Posterior(self.problem, self.solution)

    @cached_property
    def next_noise(self) -> Noise:
        return self.posterior.noise(self.noise)

    @cached_property
    def neg_log_evidence(self) -> float:
        """Minus the log evidence, comparable across meshes, starts, weights and supports."""
        problem, solution, noise = self.problem, self.solution, self.noise
        if not np.isfinite(self.choice.score):
            return np.inf
        counts, observations = noise.counts, problem.observations
        vague = len(observations.runs) / (noise.unit**2 * counts)
        total: Any = self.choice.score + solution.half_log_det
        total -= normaliser(problem, solution, self.scales, vague)

        total += noise.value_counts @ np.log(noise.level)
        total += noise.robust_weights * (observations.sides == 0) @ np.log(noise.shape) / 2
        outlier = np.log(observations.spreads())[observations.channel] + _OUTLIER_NATS
        total += (1 - noise.robust_weights) @ outlier
        return float(total) if np.isfinite(total) else np.inf
