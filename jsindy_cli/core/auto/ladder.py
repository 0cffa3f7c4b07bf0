"""Tighten the dynamics rung by rung, with the terms, the noise and the mesh following."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from jsindy_cli.arrays import Floats, Mask
from jsindy_cli.core.auto import refinement
from jsindy_cli.core.auto.noise import Noise
from jsindy_cli.core.auto.prior import SupportPrior
from jsindy_cli.core.auto.scales import Scales, measure
from jsindy_cli.core.auto.selection import Choice, appraise, select
from jsindy_cli.core.auto.tune import T
from jsindy_cli.core.mesh import Mesh
from jsindy_cli.core.posterior import Posterior
from jsindy_cli.core.problem import Estimate, Problem, Solution
from jsindy_cli.core.settings import Settings, SolverSettings

FIRST, SCREEN, TIGHTEST, LOOSEST = 3.0, 3e4, 3e8, 0.3
_STEPS = SolverSettings(max_steps=30, tolerance=0.02, backtracks=2, damping=0.0, min_damping=1e-3, grow_factor=4.0, reject_factor=10.0, shrink_factor=10.0)


@dataclass(frozen=True, eq=False)
class Rung:
    """A solved problem at one tightness. `noise` is what it was weighted with."""

    mesh: Mesh
    problem: Problem
    noise: Noise
    scales: Scales
    tightness: float
    choice: Choice

    @property
    def solution(self) -> Solution:
        return self.choice.solution

    @cached_property
    def posterior(self) -> Posterior:
        return Posterior(self.problem, self.solution)

    @cached_property
    def next_noise(self) -> Noise:
        return self.noise.estimated(self.solution.misfit, self.posterior.leverage)

    @cached_property
    def surprise(self) -> float:
        """Minus the log evidence, comparable across meshes, starts, weights and supports.

        The prior over trajectories is normalised by eliminating the state once more, with the
        data weighted so lightly that they only say where the trajectory is.
        """
        problem, solution, noise = self.problem, self.solution, self.noise
        if not np.isfinite(self.choice.score):
            return np.inf
        counts = noise.counts
        runs = len(problem.observations.runs)
        vague = replace(solution.weights, data=runs / (noise.spread**2 * counts))
        prior = problem.solve(solution.estimate, solution.free, vague, SolverSettings(max_steps=0))
        unavoidable = prior.loss - prior.state_fall
        unavoidable -= solution.weights.numbers @ solution.estimate.numbers**2 / 2
        ratio = self.next_noise.sd / noise.sd
        spare = np.maximum(counts - self.posterior.leverage, 0.0)
        retuning = spare @ np.log(ratio) + solution.misfit @ (self.next_noise.sd**-2 - noise.sd**-2) / 2
        normaliser = counts @ np.log(noise.sd) - noise.trust @ np.log(noise.size_weight) / 2
        normaliser += (1 - noise.trust) @ (np.log(self.noise.spread)[problem.observations.channel] + 4.0)
        total = self.choice.score - max(unavoidable, 0.0) + solution.half_log_det - prior.half_log_det
        total += normaliser + min(retuning, 0.0)
        return float(total) if np.isfinite(total) else np.inf


@dataclass(eq=False)
class Ladder:
    """The climb from one start."""

    settings: Settings
    prior: SupportPrior
    mesh: Mesh
    problem: Problem
    noise: Noise
    scales: Scales
    estimate: Estimate
    free: Mask
    patient: bool
    rungs: list[Rung] = field(default_factory=list)
    losses: list[Floats] = field(default_factory=list)
    scaffold: float = 1.0
    stalled: bool = False

    @property
    def best(self) -> Rung:
        """The tightest rung that the evidence does not speak against."""
        if len(self.rungs) == 1:
            return self.rungs[0]
        least = min(rung.surprise for rung in self.rungs)
        fair = [rung for rung in self.rungs if rung.surprise <= least + T.margin]
        return max(fair, key=lambda rung: rung.tightness)

    def begin(self) -> None:
        """Draw the smoothed trajectory towards the library, with all of its terms."""
        for tightness in (FIRST, 10 * FIRST):
            steps = replace(_STEPS, max_steps=40 if self.patient else T.early, tolerance=0.1 if self.patient else 1.0)
            self.estimate = self._solve(self.estimate, self.free, tightness, steps).estimate
            self.scaffold /= T.lam
            self._rescale()
        self._refine()
        self._settle(T.first)

    def climb(self, ceiling: float) -> None:
        """Go up until the evidence turns, the data can tell no more, or `ceiling` is reached."""
        while not self.stalled:
            last = self.rungs[-1]
            top = min(self._top(), ceiling)
            if last.tightness * 2 > top:
                return
            self.scaffold = max(self.scaffold / T.lam, 1e-10)
            self._settle(min(last.tightness * (T.steps if last.tightness < SCREEN else 40), top))
            least = min(rung.surprise for rung in self.rungs)
            self.stalled = not self.rungs[-1].surprise < least + 3 * T.margin

    def loosen(self) -> None:
        """Go down from the first rung, for as long as the evidence prefers that."""
        while self.best is self.rungs[0] and self.rungs[0].tightness > 2 * LOOSEST:
            self._resume(self.rungs[0])
            self._settle(self.rungs[0].tightness / 10)
            self.rungs.insert(0, self.rungs.pop())

    def _resume(self, rung: Rung) -> None:
        self.mesh, self.problem, self.noise = rung.mesh, rung.problem, rung.noise
        self.scales, self.estimate, self.free = rung.scales, rung.solution.estimate, rung.solution.free

    def _information(self) -> Floats:
        """What the data say of each state, as a sum of precisions."""
        observations = self.problem.observations
        weight = np.bincount(observations.channel, self.noise.row_weights) / self.noise.sd**2
        return np.asarray(weight @ observations.matrix**2)

    def _top(self) -> float:
        """The tightness at which a run's whole drift is less than the data can see."""
        observations, scales = self.problem.observations, self.scales
        order = self.problem.field.order
        visible = (np.square(scales.rate * scales.length**order) * self._information()).max()
        lengths = np.ptp(observations.spans, axis=1).mean() / scales.length
        return float(np.clip(T.top * len(observations.value) * visible * lengths / len(observations.runs), T.floor, TIGHTEST))

    def _solve(self, start: Estimate, free: Mask, tightness: float, steps: SolverSettings) -> Solution:
        weights = self.scales.weights(self.noise.sd, tightness, self.scaffold)
        solution = self.problem.solve(start, free, weights, steps)
        self.losses.append(solution.losses)
        return solution

    def _rescale(self) -> None:
        scales = self.scales
        self.scales = measure(self.problem, self.estimate, scales.length, scales.variance, 0.03)

    def _refine(self) -> bool:
        problem, order = self.problem, self.problem.field.order
        errors = refinement.truncation(problem, self.estimate)
        shares = errors @ self.scales.rate**-2.0 / self.mesh.width.sum()
        # The bias goes as the square of the defect's share, and must stay under what the data
        # can see.
        precision = np.sqrt((self.scales.variance * self._information()).max())
        budget = (T.budget / order**2) ** 2 / max(precision, 30.0)
        most = max(2000, 12 * problem.observations.samples)
        if not shares.sum() > budget or len(shares) >= most:
            return False
        self.mesh = refinement.refined(self.mesh, shares, budget / 10, order, most)
        basis = refinement.basis_on(self.mesh, order, self.scales.length)
        state = refinement.carried_over(problem.basis, self.estimate.state, basis)
        self.estimate = Estimate(state, self.estimate.numbers)
        self.problem = Problem(problem.observations, problem.library, basis, self.noise.row_weights)
        return True

    def _settle(self, tightness: float) -> None:
        """Add the rung at `tightness`, once its terms, noise and mesh agree with each other."""

        def refit(start: Estimate, free: Mask, steps: SolverSettings = replace(_STEPS, max_steps=15)) -> Solution:
            return self.problem.widen(self._solve(start, free, tightness, steps))

        for _ in range(4):
            problem, scales = self.problem, self.scales
            choice = appraise(problem, refit(self.estimate, self.free, replace(_STEPS, max_steps=60 if self.patient else 30)), scales, self.prior)
            choice = select(problem, choice, scales, self.prior, refit, T.slack, True)
            rung = Rung(self.mesh, problem, self.noise, scales, tightness, choice)
            if not np.isfinite(choice.score):
                break
            self.estimate, self.free = choice.solution.estimate, choice.solution.free
            self.noise = rung.next_noise
            self._rescale()
            if T.log: print(f"   k={tightness:.3g} ev {rung.surprise:.1f} loss {rung.solution.loss:.1f} terms {self.free.sum()} sd {rung.noise.sd.round(5)} -> {self.noise.sd.round(5)} dof {rung.posterior.leverage.sum():.1f} K {len(self.mesh.start)} steps {sum(map(len, self.losses))}/{len(self.losses)} conv {rung.solution.converged} {self.estimate.numbers[self.free][:4].round(3)}")
            moved = np.abs(np.log(self.noise.sd / rung.noise.sd)).max() > 0.2
            if self.noise.reweights:
                before = self.noise.row_weights
                self.noise = self.noise.reweighted(problem.residuals(self.estimate.state))
                moved |= np.abs(self.noise.row_weights / before - 1).mean() > 0.03
                self.problem = Problem(problem.observations, problem.library, problem.basis, self.noise.row_weights)
            if not (self._refine() or moved):
                break
        self.rungs.append(rung)
