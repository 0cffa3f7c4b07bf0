"""The automatic method from end to end: climb from each start, and report the best."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from jsindy_cli.core.auto.kernel_fit import KernelFit
from jsindy_cli.core.auto.ladder import SCREEN, TIGHTEST, Ladder
from jsindy_cli.core.auto.noise import Noise
from jsindy_cli.core.auto.outcome import report
from jsindy_cli.core.auto.parameters import first_parameters
from jsindy_cli.core.auto.prior import support_prior
from jsindy_cli.core.auto.scales import measure
from jsindy_cli.core.auto.starts import Smoothing, assumed, first_look, regress
from jsindy_cli.core.auto.tune import T
from jsindy_cli.core.auto.unseen import completions
from jsindy_cli.core.fit import Fit
from jsindy_cli.core.observations import Observations
from jsindy_cli.core.problem import Estimate
from jsindy_cli.core.settings import Settings
from jsindy_cli.equations.library import Library

# For sparse samples: length scales in sampling steps, and noise as a share of the spread.
_ASSUMED = T.__dict__.get("assumed", ((0.7, 0.15), (0.5, 0.05), (1.0, 0.15), (0.5, 0.15), (0.7, 0.05), (1.0, 0.05)))
_MOST_STARTS = 16
_SAME_EVIDENCE = 2.0


def _smoothings(kernel: KernelFit, smoothing: Smoothing) -> Iterator[Smoothing]:
    library = smoothing.problem.library
    if kernel.gain.max() > 8 or kernel.resolved:
        yield smoothing
    if not kernel.resolved and kernel.gain.any():
        for steps, share in _ASSUMED:
            yield assumed(library, smoothing.noise, steps * kernel.step, share)
    elif not kernel.gain.any():
        yield smoothing


def _ladders(kernel: KernelFit, first: Smoothing, settings: Settings) -> Iterator[Ladder]:
    """Every start, the most promising first."""
    library = first.problem.library
    prior = support_prior(library)
    for smoothing in _smoothings(kernel, first):
        for whole in completions(smoothing):
            problem, state = whole.problem, whole.state
            numbers = np.zeros(len(problem.candidates))
            named = len(library.parameters)
            numbers[:named] = 1.0
            scales = measure(problem, Estimate(state, numbers), whole.length, whole.variance, 0.3)
            for parameters in first_parameters(problem, state, scales.rate, whole.length):
                numbers[:named] = parameters
                estimate = Estimate(state, numbers)
                if named:
                    scales = measure(problem, estimate, whole.length, whole.variance, 0.3)
                free = problem.candidates
                estimate = Estimate(state, regress(problem, estimate, free, scales))
                patient = whole is not first or named > 0
                yield Ladder(settings, prior, whole.mesh, problem, whole.noise, scales, estimate, free, patient)


def fit_auto(
    observations: Observations,
    library: Library,
    settings: Settings,
    progress: Callable[[str], None],
) -> Fit:
    progress("Estimating the noise and the time scale")
    kernel, smoothing = first_look(library, Noise.initial(observations, settings.noise))
    climbed: list[Ladder] = []
    for ladder in _ladders(kernel, smoothing, settings):
        progress("Choosing terms" + (f", from start {len(climbed) + 1}" if climbed else ""))
        if T.log: print("start", len(climbed), ladder.scales.length)
        ladder.begin()
        ladder.climb(SCREEN)
        climbed.append(ladder)
        if len(climbed) >= _MOST_STARTS:
            break
    ladder = climbed[0] if len(climbed) == 1 else min(climbed, key=lambda one: one.best.surprise)
    if T.log: print([round(c.best.surprise, 1) for c in climbed])
    progress("Tightening the dynamics")
    ladder.climb(TIGHTEST)
    ladder.loosen()
    return report(ladder, kernel, len(climbed))
