"""Starts from the data smoothed by a kernel: the one that was fitted to them, and assumed ones."""

from collections.abc import Iterator
from dataclasses import replace

from jsindy_cli.core.collocation.smoothing import assumed_smoothing
from jsindy_cli.core.continuation.start import Start
from jsindy_cli.core.starts.gradient_matching import starts_on
from jsindy_cli.core.starts.multistart import Multistart

# Length scales in sampling steps, and noise as a share of the spread. Three more gained nothing.
_SPARSE = (0.7, 0.15), (0.5, 0.05), (1.0, 0.15)
_GAPPED = (0.7, 0.1), (1.4, 0.1), (1.0, 0.3)  # the same, with factors on the fitted length scale


def fitted_kernel(search: Multistart) -> Iterator[Start]:
    kernel = search.kernel
    if kernel.traced or not kernel.gain.any():
        for start in search.limited(starts_on(search.smoothing, guessed=False)):
            if kernel.dense and not start.guessed:
                yield replace(start, skip_evidence=True)
            yield start


def assumed_kernel(search: Multistart) -> Iterator[Start]:
    """For samples too sparse to fit a kernel to, and for long gaps between dense ones."""
    kernel, spec, noise = search.kernel, search.task.spec, search.smoothing.noise
    if not kernel.resolved and kernel.gain.any():
        for steps, share in _SPARSE:
            smoothing = assumed_smoothing(spec, noise, steps * kernel.step, share)
            yield from search.limited(starts_on(smoothing))
    elif kernel.resolved and kernel.gapped and (not search.convincing or search.best.stalled):
        for factor, share in _GAPPED:
            length = factor * kernel.length_scale
            yield next(starts_on(assumed_smoothing(spec, noise, length, share)))
