"""The automatic method from end to end: climb from each start, and report the best."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, count

import numpy as np

from jsindy_cli.core.auto.bridging import bridges, find_gaps
from jsindy_cli.core.auto.kernel_fit import KernelFit
from jsindy_cli.core.auto.ladder import SCREEN, TIGHTEST, Ladder
from jsindy_cli.core.auto.noise import Noise
from jsindy_cli.core.auto.outcome import report
from jsindy_cli.core.auto.parameters import first_parameters
from jsindy_cli.core.auto.prior import support_prior
from jsindy_cli.core.auto.scales import measure
from jsindy_cli.core.auto.starts import Smoothing, Start, assumed, first_look, regress
from jsindy_cli.core.auto.tune import T
from jsindy_cli.core.auto.unseen import completions
from jsindy_cli.core.fit import Fit
from jsindy_cli.core.observations import Observations
from jsindy_cli.core.paper.checks import check_solver, check_space
from jsindy_cli.core.problem import Estimate
from jsindy_cli.core.settings import Settings
from jsindy_cli.core.sparsifiers import check_sparsifier
from jsindy_cli.equations.library import Library
from jsindy_cli.errors import InputError

# For sparse samples: length scales in sampling steps, and noise as a share of the spread.
_ASSUMED = (0.7, 0.15), (0.5, 0.05), (1.0, 0.15), (0.5, 0.15), (0.7, 0.05), (1.0, 0.05)
_FEW_SAMPLES = 30
_WIDE_LIBRARY = 400
# No further start is made after this many, or after this many eliminations of an element.
_MOST_STARTS, _MOST_WORK = 16, 60_000
# Starts end once this many have reached the best model, each within a few nats.
_AGREEING, _SAME_EVIDENCE = 3, 6.0
_WRONG_SIGN_NATS = 3.0
_HIGHEST_ORDER = 5


def _smoothings(kernel: KernelFit, fitted: Smoothing) -> Iterator[Smoothing]:
    library, noise = fitted.problem.library, fitted.noise
    if kernel.traced or not kernel.gain.any():
        yield fitted
    if not kernel.resolved and kernel.gain.any():
        for steps, share in _ASSUMED:
            yield assumed(library, noise, steps * kernel.step, share)
    elif noise.counts.min() < _FEW_SAMPLES and kernel.traced:
        # So few samples say little of which channels are the noisy ones.
        for shares in (0.05, *(0.03 + 0.5 * np.eye(len(noise.sd))[:8])):
            yield assumed(library, noise, kernel.length_scale, shares)


def _starts(smoothings: Iterator[Smoothing], fitted: Smoothing) -> Iterator[Start]:
    """Every start from these smoothings, the most promising first."""
    named = len(fitted.problem.library.parameters)
    for whole in chain.from_iterable(map(completions, smoothings)):
        problem, state, free = whole.problem, whole.state, whole.problem.candidates
        is_named = np.arange(len(free)) < named
        if free.sum() - named > _WIDE_LIBRARY:
            free = is_named
        estimate = Estimate(state, is_named * 1.0)
        scales = measure(problem, estimate, whole.length, whole.variance)
        for parameters in first_parameters(problem, state, scales.rate, whole.length):
            estimate = Estimate(state, np.append(parameters, estimate.numbers[named:]))
            if named:
                scales = measure(problem, estimate, whole.length, whole.variance)
            estimate = Estimate(state, regress(problem, estimate, free, scales))
            yield Start(whole, scales, estimate, free, guessed=whole is not fitted or named > 0)


def _standing(ladder: Ladder) -> float:
    """Minus the log evidence. People write signs into their equations, or else into a guess."""
    library, best = ladder.problem.library, ladder.best
    guess = dict(library.guess)
    signs = np.array([guess.get(name, 1.0) for name in library.parameters])
    wrong = best.solution.estimate.numbers[: len(signs)] * signs < 0
    return best.surprise + _WRONG_SIGN_NATS * int(wrong.sum())


def _agree(ladders: list[Ladder]) -> bool:
    first = min(ladders, key=_standing)
    same = [
        ladder
        for ladder in ladders
        if _standing(ladder) < _standing(first) + _SAME_EVIDENCE
        and ladder.best.solution.free.sum() == first.best.solution.free.sum()
    ]
    return len(same) >= _AGREEING and first.best is first.rungs[-1]


def _convincing(ladder: Ladder, kernel: KernelFit) -> bool:
    """Whether the model beats the kernel alone by a few nats for each of its numbers."""
    best = ladder.best
    return bool(kernel.surprise - best.surprise > 3 * max(best.solution.free.sum(), 4))


def _careful(starts: Iterator[Start], climber: Callable[[Start], Ladder], most_work: float) -> list[Ladder]:
    """Climb from one start after another, until they agree or the work allowed is spent."""
    ladders: list[Ladder] = []
    for start in starts:
        ladders.append(climber(start))
        work = sum(ladder.work for ladder in ladders)
        if len(ladders) >= _MOST_STARTS or work > most_work:
            break
        if work > _MOST_WORK / 10 and _agree(ladders):
            break
    return ladders


def fit_auto(
    observations: Observations,
    library: Library,
    settings: Settings,
    progress: Callable[[str], None],
) -> Fit:
    _check(observations, library, settings)
    progress("Estimating the noise and the time scale")
    noise = Noise.initial(observations, settings.noise)
    kernel, smoothing = first_look(library, noise, settings.kernel.length_scale)
    prior, numbers = support_prior(library), count(1)

    def climber(start: Start, hasty: bool = False) -> Ladder:
        progress("Choosing terms" if hasty else f"Choosing terms from start {next(numbers)}")
        if T.log: print("start", start.scales.length)
        ladder = Ladder(start, kernel, prior, settings, hasty)
        ladder.begin()
        ladder.climb(TIGHTEST if hasty else SCREEN)
        return ladder

    starts = _starts(_smoothings(kernel, smoothing), smoothing)
    first = next(starts)
    if not first.guessed and kernel.dense:
        ladder = climber(first, hasty=True)
        if not ladder.stalled:
            return report(ladder, kernel, 1)
    gaps = None if kernel.traced or not kernel.gain.any() else find_gaps(observations, library)
    ladders = _careful(chain([first], starts), climber, _MOST_WORK / (1 if gaps is None else 6))
    if gaps is not None and not _convincing(min(ladders, key=_standing), kernel):
        for start in _starts(bridges(gaps, library, smoothing.noise, progress), smoothing):
            ladders.append(climber(replace(start, follows_dynamics=True)))
    ladder = min(ladders, key=_standing)
    if T.log: print([round(_standing(c), 1) for c in ladders])
    progress("Tightening the dynamics")
    ladder.climb(TIGHTEST)
    return report(ladder, kernel, len(ladders))


def _check(observations: Observations, library: Library, settings: Settings) -> None:
    if settings.basis.name == "markov":
        raise InputError("basis=markov needs method=paper. Use basis=spline or basis=dense.")
    if library.order > _HIGHEST_ORDER:
        raise InputError(
            f"method=auto takes order={_HIGHEST_ORDER} at most. For more, use method=paper."
        )
    check_solver(settings.solver)
    check_space(observations, library.order, settings)
    if settings.sparsifier.name != "evidence":
        check_sparsifier(settings.sparsifier)
