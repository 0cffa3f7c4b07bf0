"""The verdict on a model: its free run, held against rivals and against rows that were left out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.common.text import listed
from jsindy_cli.core.checks.excursions import bunched_outliers
from jsindy_cli.core.checks.free_run import MUCH, SMALL, FreeRun
from jsindy_cli.core.checks.held_out import VALUES_PER_NUMBER, HeldOut
from jsindy_cli.core.checks.length import long_equations
from jsindy_cli.core.checks.rivals import (
    gain_on_a_walk,
    strays_without_restarts,
    trivial_mean_square,
)
from jsindy_cli.core.noise.random_walk import is_random_walk
from jsindy_cli.core.shooting.solution import ShootingSolution
from jsindy_cli.core.types.constraints import conditions
from jsindy_cli.core.types.firings import possible_firings
from jsindy_cli.core.types.fit import Check, Restarts, Verdict

# What a search over terms gains on a true walk by chance, beyond the penalty for its numbers.
_CHANCE_NATS = 6.0
# Independent residuals for each number. With fewer, the fit has taken up most of what would show a
# missing state. The usual rule holds once their smooth part is this share of the variance, which is
# an error of 6 % and would spoil a prediction.
_FEWEST_PER_NUMBER, _MATTERS = 2.0, 0.0036
_SAMPLES_PER_EVENT = 6  # with fewer, a sawtooth shows next to no correlation between neighbours


@dataclass(frozen=True, eq=False)
class Judgement:
    """Of a free `run`. `solution` is the same run with its derivatives."""

    run: FreeRun
    solution: ShootingSolution

    @classmethod
    def of(cls, solution: ShootingSolution) -> "Judgement":
        return cls(FreeRun.of(solution), solution)

    @cached_property
    def verdict(self) -> Verdict:
        if self.run.fails or self.is_trivial.any() or self.is_a_walk:
            return "fails"
        if self.run.verdict != "explains" or self.no_law or self.bunched.any() or self.contrived:
            return "approximates"
        return "approximates" if self._may_be_motion or self.mispredicted.any() else "explains"

    @property
    def _may_be_motion(self) -> bool:
        """Whether motion that the model misses would look as these residuals do."""
        return bool((self.too_smooth | self.run.may_be_motion).any() or self.hides_events)

    @property
    def numbers(self) -> int:
        """How many values the data gave: the free numbers, and the starts that are not stated."""
        solution = self.solution
        model, spec = solution.simulator.model, solution.simulator.spec
        by_run = solution.size - model.moving - len(spec.structure.opening) - len(spec.effects)
        starts = len(solution.windows) * model.moving + len(solution.observations.runs) * by_run
        return len(solution.columns) + starts

    @cached_property
    def contrived(self) -> list[str]:
        return long_equations(self.solution)

    @cached_property
    def hides_events(self) -> bool:
        """Whether events on a condition come so often that missed jumps would pass for noise."""
        rows, model = self.run.observations, self.solution.model
        gaps = sum(map(len, possible_firings(rows, model.spec, model.parameters)))
        return bool(gaps * _SAMPLES_PER_EVENT > rows.samples and self.run.unexplained.max() > SMALL)

    @cached_property
    def held_out(self) -> HeldOut | None:
        return HeldOut.of(self.solution)

    @cached_property
    def mispredicted(self) -> Mask:
        """The channels whose rows, when left out, are predicted worse than the noise allows.

        Where more than noise is left, there is no such allowance.
        """
        run = self.run
        if self.held_out is None or run.verdict != "explains":
            return np.zeros(len(run.white), bool)
        return ~(self.held_out.within_noise(run.serial) | run.is_exact | run.noise.at_floor)

    @cached_property
    def too_smooth(self) -> Mask:
        """The channels whose residuals hold too few independent values to be known for noise."""
        run = self.run
        independent = run.counts * (1 - run.serial) / (1 + run.serial + 1e-300)
        is_large = run.unexplained * run.serial > _MATTERS
        restarts = len(run.windows) - len(run.observations.runs)
        own = 1 - restarts * self.solution.simulator.model.moving / max(self.numbers, 1)
        needed = np.where(is_large, VALUES_PER_NUMBER, _FEWEST_PER_NUMBER) * own * run.taken
        return np.asarray(run.is_correlated & (independent < needed))

    @cached_property
    def no_law(self) -> bool:
        """Whether a random walk does as well. A model that fails on smooth data is just wrong."""
        run = self.run
        if run.diverged or run.is_exact.all() or not self.solution.free.any():
            return not run.white.all() and self._looks_like_a_walk
        if run.fails and not self._looks_like_a_walk:
            return False
        return gain_on_a_walk(run, self.numbers) < _CHANCE_NATS * (not run.white.all())

    @property
    def is_a_walk(self) -> bool:
        """Whether there is no law in this model, and no sign of one in the data."""
        return not self.run.white.all() and self.no_law and self._looks_like_a_walk

    @cached_property
    def _looks_like_a_walk(self) -> bool:
        return is_random_walk(self.run.observations)

    @cached_property
    def is_trivial(self) -> Mask:
        """The channels whose motion is followed by the restarts, and not by the equations."""
        run = self.run
        if not run.is_restarted or run.diverged or run.white.all():
            return np.zeros(len(run.white), bool)
        noise = run.noise_share * run.noise.spread**2
        return np.asarray(~run.white & (run.mean_square - noise > MUCH * (self._trivial - noise)))

    @cached_property
    def _trivial(self) -> Floats:
        """With as many entries in each start as the model has."""
        entries = self.solution.simulator.model.moving // len(self.run.white)
        return trivial_mean_square(self.run, max(entries - 1, 0))

    @cached_property
    def bunched(self) -> Mask:
        """The channels whose discounted readings are misfit."""
        run, rows = self.run, self.run.observations
        deviations = np.nan_to_num(rows.deviations(run.predicted)) / run.noise.sd
        may_jump = bool(conditions(self.solution.simulator.spec))
        return bunched_outliers(rows, deviations, run.noise.discounted, may_jump) & ~run.is_exact

    @cached_property
    def unstable(self) -> Mask:
        """The channels that only the restarts keep near the data."""
        return strays_without_restarts(self.run, self.solution)

    def check(self, doubted: bool = False) -> Check:
        """A model that is `doubted` on other grounds only approximates, at best."""
        run, windows = self.run, self.run.windows
        verdict = "approximates" if doubted and self.verdict != "fails" else self.verdict
        restarts = Restarts(windows.run, windows.first, windows.last, run.starts)
        rmse, message = np.sqrt(run.mean_square), self._message(verdict)
        held_out = None if self.held_out is None else self.held_out.score
        return Check(verdict, message, windows.length, rmse, run.r2, restarts, held_out)

    def _message(self, verdict: Verdict) -> str:
        subject = "its free run"
        if self.run.is_restarted:
            subject += f", restarted at intervals of {self.run.windows.length:.3g},"
        if verdict == "explains":
            return f"The model explains the data: {subject} leaves only what looks like noise."
        if verdict == "approximates":
            return f"The model approximates the data: {subject} {self._shortfall()}."
        return f"The model fails: {subject} {self._failure()}."

    def _shortfall(self) -> str:
        run = self.run
        worst = int(np.lexsort([np.nan_to_num(run.r2, nan=1.0), run.white])[0])
        left = max(1 - np.nan_to_num(run.r2[worst], nan=1.0), 1e-9)
        digits = max(0, int(np.ceil(-np.log10(left))) - 1)
        if self.no_law:
            doubt = "but a random walk does as well"
        elif run.verdict != "explains" or self.bunched.any():
            doubt = "and leaves more than noise"
        elif self.contrived:
            doubt = "but with so many numbers that another run may differ"
        elif self._may_be_motion:
            doubt = "and leaves what may be more than noise"
        elif self.mispredicted.any():
            doubt = "but mispredicts data that are left out of the fit"
        else:
            doubt = "and leaves more than noise"
        share = f"{100 * (1 - left):.{digits}f} %"
        return f"follows {share} of the variance of {self._name(worst)}, {doubt}"

    def _failure(self) -> str:
        run = self.run
        if run.diverged:
            return "diverges on these data"
        if run.fails:
            worst = int((run.unexplained if run.no_signal else run.missed).argmax())
            share = 1 - np.nan_to_num(run.r2[worst])
            amount = f"{100 * share:.0f} %" if share < 0.995 else "all"
            return f"leaves {amount} of the variance of {self._name(worst)} unexplained"
        if self.is_a_walk:
            return "predicts no better than a random walk"
        name = self._name(int(self.is_trivial.argmax()))
        return f"follows {name} little better than the restarts would with no equations"

    def _name(self, channel: int) -> str:
        return listed([self.run.observations.channels[channel]])
