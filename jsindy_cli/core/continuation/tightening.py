"""Continuation in the weight of the dynamics, with the terms, the noise and the mesh following."""

from dataclasses import replace

import numpy as np

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.collocation import refinement
from jsindy_cli.core.collocation.scales import measure
from jsindy_cli.core.collocation.solution import CollocationSolution, Estimate
from jsindy_cli.core.collocation.work import WORK_PER_SECOND
from jsindy_cli.core.continuation.stage import Stage
from jsindy_cli.core.continuation.start import Start
from jsindy_cli.core.selection.by_collocation import ScoredSolution, alternate, scored
from jsindy_cli.core.selection.prior import SupportPrior
from jsindy_cli.core.selection.stepwise import select
from jsindy_cli.core.types.sensors import sensed_states
from jsindy_cli.core.types.settings import SolverSettings
from jsindy_cli.core.types.task import Task

# Values of the tightness, kappa, which lets the equations err by about 1 / sqrt(kappa). Starts are
# compared at 0.6 %, where a wrong model already shows. Past the last, rounding takes over.
LOOSE, FIRM, COMPARED, _MOST_TIGHTNESS = 3.0, 3e3, 3e4, 3e8
_LOOSEST = 0.3  # the equations then say next to nothing
_FIRST_CHOICE = 300.0  # errors of 6 %: looser dynamics cannot tell terms apart
_WARM_UP = LOOSE, 30.0  # with the whole library, before any choice. Dense samples need none
# Twice the loss of an equation in a length scale. If the whole library leaves more, tight dynamics
# would only bend the trajectory: its error doubles.
_MOST_DEFECT = 2.0
# Evidence that differs by less than this, in nats, does not speak against a tighter stage.
_MARGIN = 5.0
_MANY_VALUES = 3000  # fewer get less tightness than they could bear, or they take false terms
_KNOWN_FACTOR = 10.0  # with no terms to take: the slack then adds little to a standard error
_FINE, _ROUGH = 0.02, 2.0  # nats that a solve may leave: for a choice to stand, or to go on from
_TRUNCATION = 0.25  # of a standard error: the bias that the mesh may cause
# Exact data are more precise than their weights say, and get a mesh with this share of the error.
# False terms would take up any more, and sorting those out takes longer than the finer mesh.
_EXACT_SHARE = 0.01
_MOST_REFINEMENTS = 2  # in a round. Each may triple the mesh
_MOST_ROUNDS = 4  # of terms, noise and mesh at one stage, which agree after two as a rule
_EXPECTED_MISFIT = 0.75, 1.15  # over the noise's: a fit takes some of that up, and chance adds
_NOISE_CHANGE = 0.2  # in the logarithm of a level. Less is not worth another solve
# True equations take far fewer eliminations or steps than this. Past both, a start leads nowhere.
_MOST_WORK, _MOST_STEPS = 50_000, 80
# Where steps are costly, one solve gets this much work, or this many steps. The next goes on.
_SOLVE_WORK, _FEWEST_STEPS = 30_000, 5
# Each solve starts near its minimum, so it begins undamped and reacts sharply.
_STEPS = SolverSettings(
    backtracks=2,
    damping=0.0,
    min_damping=1e-3,
    grow_factor=4.0,
    reject_factor=10.0,
    shrink_factor=10.0,
)


class Continuation:
    """From one start to ever tighter dynamics. It has `stalled` if tighter ones would not hold."""

    def __init__(self, start: Start, prior: SupportPrior, task: Task) -> None:
        self.start, self.prior = start, prior
        self.settings, self.deadline = task.settings, task.deadline
        self.skip_evidence, self.stalled = start.skip_evidence, False
        # The terms of a chain are chosen again in other coordinates, so a quick choice does.
        self._is_chain = bool((start.free & ~start.smoothing.problem.candidates).any())
        self.stages: list[Stage] = []  # by rising tightness
        self.losses: list[Floats] = []
        self.work = 0.0  # in the units of `step_work`
        smoothing = start.smoothing
        self.mesh, self.problem, self.noise = smoothing.mesh, smoothing.problem, smoothing.noise
        self.scales, self.estimate, self.free = start.scales, start.estimate, start.free

    @property
    def best(self) -> Stage:
        """The tightest stage that the evidence does not speak against."""
        if self.skip_evidence:
            return self.stages[-1]
        least = min(stage.neg_log_evidence for stage in self.stages)
        return [stage for stage in self.stages if stage.neg_log_evidence <= least + _MARGIN][-1]

    def _first_tightness(self) -> float:
        """That of the first choice of terms. The whole library draws the trajectory to it first."""
        lengths = float(self.mesh.width.sum() / self.scales.length)
        for tightness in _WARM_UP if self.free.any() and not self.skip_evidence else ():
            if self.deadline.passed():
                break
            solution = self._solve(self.estimate, self.free, tightness, 40, 0.1)
            defect = (solution.weights.dynamics * solution.defect).max() / lengths
            if not (defect < _MOST_DEFECT or self.start.guessed):
                return LOOSE
            if np.isfinite(solution.loss):
                self.estimate, old = solution.estimate, self.scales
                self.scales = measure(
                    self.problem, self.estimate, old.length, old.variance, old.offset_factor
                )
        if not self.skip_evidence:
            self._refine()
        # Over a short record, loose dynamics cannot tell terms apart.
        return max(_FIRST_CHOICE, min(_FIRST_CHOICE * 30 / lengths, self._useful_tightness() / 10))

    def tighten(self, ceiling: float = np.inf) -> None:
        """Go up until the evidence turns, the data can tell no more, or `ceiling` is reached."""
        if not self.stages:
            self.stages = [self._stage_at(self.start.first_tightness or self._first_tightness())]
        while not self.stalled:
            last, top = self.stages[-1], min(self._useful_tightness(), ceiling)
            if not np.isfinite(last.choice.score) or self._spent():
                self.stalled = True
            if self.stalled or 2 * last.tightness >= top:
                return
            # The tighter the dynamics, the less the next stage changes.
            stride = 1000 if self.skip_evidence else 10
            tightness = last.tightness * stride * (3 if last.tightness >= COMPARED / 3 else 1)
            self.stages.append(self._stage_at(top if 3 * tightness > top else tightness))
            if self.skip_evidence:
                self.stalled = not self._as_expected(last, self.stages[-1])
            else:
                least = min(stage.neg_log_evidence for stage in self.stages)
                self.stalled = not self.stages[-1].neg_log_evidence < least + 3 * _MARGIN

    def finish(self) -> Stage:
        """The best stage, after a thorough search and after going down if the evidence says so."""
        if self.skip_evidence:
            best = self.best
            self._resume(best)
            return replace(best, choice=self._choose(best.choice, best.tightness, thorough=True))
        while self.best is self.stages[0] and self.best.tightness > 2 * _LOOSEST:
            if self.deadline.passed():
                break
            self._resume(self.best)
            self.stages.insert(0, self._stage_at(self.stages[0].tightness / 10))
        return self.best

    def _spent(self) -> bool:
        """A large problem with true equations takes few steps. Many costly ones lead nowhere."""
        is_long = sum(map(len, self.losses)) > _MOST_STEPS
        most = _MOST_WORK if self.problem.spec.candidates.any() else _MOST_WORK / 2  # no refits
        lost = self.work > most and (is_long or self._errs())
        return lost or self.deadline.passed()

    def _errs(self) -> bool:
        """Whether the defect stayed as the dynamics tightened, so that it is the model's own."""
        if len(self.stages) < 2:
            return False
        before, last = self.stages[-2:]
        rise = np.sqrt(last.tightness / before.tightness)
        return bool(last.tightness >= COMPARED and last.dynamics_loss > rise * before.dynamics_loss)

    def _as_expected(self, before: Stage, after: Stage) -> bool:
        noise = self.stages[0].noise
        allowed = noise.level**2 * (1.04 * noise.value_counts + 3 * np.sqrt(noise.value_counts))
        easing = after.solution.converged and after.dynamics_loss <= before.dynamics_loss + 2
        return easing and bool((after.solution.misfit <= allowed).all())

    def _resume(self, stage: Stage) -> None:
        self.mesh, self.problem, self.noise = stage.mesh, stage.problem, stage.noise
        self.scales, self.estimate = stage.scales, stage.solution.estimate
        self.free = stage.solution.free

    def _information(self) -> Floats:
        """What the data say of each state, as a sum of precisions."""
        observations, noise = self.problem.observations, self.noise
        weight = np.bincount(observations.channel, noise.row_weights) / noise.level**2
        # A nonlinear sensor is taken to be as steep as the spreads of it and of its state suggest.
        nonlinear = (weight * noise.spread**2) @ ~observations.matrix.any(axis=1)
        sensed = sensed_states(observations, self.problem.spec) / self.scales.variance
        return np.asarray(weight @ observations.matrix**2 + nonlinear * sensed)

    def _useful_tightness(self) -> float:
        """The tightness beyond which a run's drift is less than the data can see.

        Few measurements cannot vouch for that much in a search, and get less.
        """
        observations, scales = self.problem.observations, self.scales
        motion = scales.rate * scales.length**self.problem.field.order
        lengths = self.mesh.width.sum() / scales.length / len(observations.runs) ** 2
        unseen = (motion**2 * self._information()).max() * lengths
        is_search = self.problem.spec.candidates.any()
        share = min(len(observations.value) / _MANY_VALUES, 1.0) if is_search else _KNOWN_FACTOR
        return float(np.clip(unseen * share, FIRM, _MOST_TIGHTNESS))

    def _solve(
        self, start: Estimate, free: Mask, tightness: float, steps: int, tolerance: float
    ) -> CollocationSolution:
        weights = self.scales.weights(self.noise.level, tightness, self.problem.field.order)
        wanted = self.settings.solver
        each = self.problem.step_work(free)
        steps = min(steps, wanted.max_steps, max(int(_SOLVE_WORK / each), _FEWEST_STEPS))
        solver = replace(_STEPS, max_steps=steps, tolerance=tolerance, accelerate=wanted.accelerate)
        solution = self.problem.solve(start, free, weights, solver, self.deadline)
        self.losses.append(solution.losses)
        self.work += (work := (len(solution.losses) + 2) * each)
        self.deadline.spend(work / WORK_PER_SECOND)
        return solution

    def _scored(self, solution: CollocationSolution) -> ScoredSolution:
        if not self.deadline.passed():
            solution = self.problem.widen(solution)
        return scored(solution, self.scales, self.prior)

    def _choose(self, choice: ScoredSolution, tightness: float, thorough: bool) -> ScoredSolution:
        def refit(near: ScoredSolution, numbers: Floats, free: Mask) -> ScoredSolution:
            start = Estimate(near.solution.estimate.state, numbers)
            tolerance = _FINE if thorough else _ROUGH
            return self._scored(self._solve(start, free, tightness, 15, tolerance))

        if self.settings.sparsifier.name == "evidence":
            return select(choice, lambda near: near.proposals(thorough), refit, self._spent)
        return alternate(self.problem, choice, refit, self.settings.sparsifier)

    def _refine(self) -> bool:
        problem, order = self.problem, self.problem.field.order
        unit = self.scales.rate**-2.0 / self.mesh.width.sum()
        shares, anyway = (
            (part * unit).max(axis=1) for part in refinement.truncation(problem, self.estimate)
        )
        # The bias goes as the square of the defect's share, and must stay under what the data can
        # see. No mesh mends the defect that loose dynamics allow anyway.
        precision = np.sqrt((self.scales.variance * self._information()).max())
        budget = (_TRUNCATION / order**2) ** 2 / max(precision, 30.0)
        share = _EXACT_SHARE if self.noise.at_floor.all() else 1.0
        budget = share * budget + (1.0 if self._errs() else np.sqrt(share)) * anyway.sum()
        most = max(2000, 12 * problem.observations.samples)
        if not shares.sum() > budget or len(shares) >= most or self.deadline.passed():
            return False
        self.mesh = refinement.refined(self.mesh, shares, budget / 10, order, most)
        basis = refinement.basis_on(
            problem.observations, problem.spec, self.mesh, self.scales.length
        )
        state = refinement.carried_over(problem.basis, self.estimate.state, basis)
        self.estimate = Estimate(state, self.estimate.numbers)
        self.problem = problem.changed(self.noise.row_weights, basis)
        return True

    def _renew_noise(self, stage: Stage) -> bool:
        """Take the noise from the stage's residuals, and say whether it moved by much."""
        old, problem = stage.noise, stage.problem
        ratios = stage.solution.misfit / (old.value_counts * old.level**2)
        # A new estimate takes a posterior, which a quick pass spares if the misfit is as expected.
        if not self.skip_evidence or (np.clip(ratios, *_EXPECTED_MISFIT) != ratios).any():
            self.noise = stage.next_noise
        moved = np.abs(np.log(self.noise.level / old.level)).max() > _NOISE_CHANGE
        if old.reweights:
            self.noise = self.noise.reweighted(problem.residuals(self.estimate))
            weights = self.noise.row_weights
            moved |= np.abs(2 * weights / (weights + old.row_weights) - 1).mean() > 0.01
            self.problem = problem.changed(weights)
        return bool(moved)

    def _solve_finely(self, tightness: float) -> CollocationSolution:
        """On a mesh that is fine enough, or else false terms would absorb its error."""
        steps, tolerance = 60, _FINE
        if self.skip_evidence:
            steps, tolerance = 12, _ROUGH if 2 * tightness < self._useful_tightness() else _FINE
            # True equations show within a few steps whether the mesh will do.
            if steps * self.problem.step_work(self.free) > _SOLVE_WORK:
                self.estimate = self._solve(
                    self.estimate, self.free, tightness, 3, tolerance
                ).estimate
                self._refine()
        for left in range(_MOST_REFINEMENTS, -1, -1):
            solution = self._solve(self.estimate, self.free, tightness, steps, tolerance)
            self.estimate = solution.estimate
            if not (left and np.isfinite(solution.loss) and self._refine()):
                break
        return solution

    def _stage_at(self, tightness: float) -> Stage:
        """The stage at `tightness`, once its terms, noise and mesh agree with each other."""
        for _ in range(_MOST_ROUNDS):
            self.problem = self.problem.about(self.estimate.state, self.estimate.numbers)
            first = self._scored(self._solve_finely(tightness))
            choice = self._choose(
                first, tightness, thorough=not self.skip_evidence and not self._is_chain
            )
            stage = Stage(self.mesh, self.problem, self.noise, self.scales, tightness, choice)
            if not np.isfinite(choice.score):
                break
            self.estimate, self.free = choice.solution.estimate, choice.solution.free
            if not self._renew_noise(stage) or self._spent():
                break
        return stage
