"""Which starts the data call for, the most promising first."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from jsindy_cli.core.auto.kernel_fit import KernelFit
from jsindy_cli.core.auto.ladder import FIRM
from jsindy_cli.core.auto.parameters import first_parameters
from jsindy_cli.core.auto.rung import Rung
from jsindy_cli.core.auto.scales import measure
from jsindy_cli.core.auto.starts import Smoothing, Start, assumed, regress, shortlist
from jsindy_cli.core.auto.unseen import completions, mixings
from jsindy_cli.core.problem import Estimate

# For sparse samples: length scales in sampling steps, and noise as a share of the spread.
_ASSUMED = (0.7, 0.15), (0.5, 0.05), (1.0, 0.15), (0.5, 0.15), (0.7, 0.05), (1.0, 0.05)
_FEW_SAMPLES = 30
# A library with more candidates than this is entered from a shortlist, and not whole.
_WIDE_LIBRARY = 400
_MOST_MIXINGS = 6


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


def _starts(smoothing: Smoothing, guessed: bool) -> Iterator[Start]:
    """One for each promising set of values of the named parameters."""
    problem, state, length = smoothing.problem, smoothing.state, smoothing.length
    named, free = problem.field.parameters, problem.candidates
    is_named = np.arange(len(free)) < named
    estimate = Estimate(state, is_named * 1.0)
    scales = measure(problem, estimate, length, smoothing.variance)
    for parameters in first_parameters(problem, state, scales.rate, length):
        estimate = Estimate(state, np.append(parameters, estimate.numbers[named:]))
        if named:
            scales = measure(problem, estimate, length, smoothing.variance)
        if problem.candidates.sum() - named > _WIDE_LIBRARY:
            free = shortlist(problem, estimate, length)
        estimate = Estimate(state, regress(problem, estimate, free, scales))
        yield Start(smoothing, scales, estimate, free, guessed or named > 0)


def usual_starts(kernel: KernelFit, fitted: Smoothing) -> Iterator[Start]:
    for whole in chain.from_iterable(map(completions, _smoothings(kernel, fitted))):
        yield from _starts(whole, guessed=whole is not fitted)


def gap_starts(kernel: KernelFit, fitted: Smoothing) -> Iterator[Start]:
    """Other guesses at what happens in long gaps between samples that are otherwise dense."""
    if kernel.resolved and kernel.gapped:
        for factor, share in (0.7, 0.1), (1.4, 0.1), (1.0, 0.3):
            length = factor * kernel.length_scale
            smoothing = assumed(fitted.problem.library, fitted.noise, length, share)
            yield next(_starts(next(completions(smoothing)), guessed=True))


def firm_starts(trajectories: Iterable[Smoothing]) -> Iterator[Start]:
    """From trajectories that already follow some dynamics, which a warm-up would only spoil."""
    for trajectory in trajectories:
        yield replace(next(_starts(trajectory, guessed=True)), first_choice=FIRM)


def other_forms(rung: Rung) -> Iterator[Start]:
    """The rung's model with its hidden states mixed in other ways."""
    scales = rung.scales
    return firm_starts(
        Smoothing(rung.mesh, rung.problem, rung.noise, scales.length, scales.variance, state)
        for state in islice(mixings(rung.problem, rung.solution.estimate), _MOST_MIXINGS)
    )
