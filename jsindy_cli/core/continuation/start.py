"""Where a continuation begins."""

from dataclasses import dataclass

from jsindy_cli.common.arrays import Mask
from jsindy_cli.core.collocation.scales import Scales
from jsindy_cli.core.collocation.smoothing import Smoothing
from jsindy_cli.core.collocation.solution import Estimate


@dataclass(frozen=True, eq=False)
class Start:
    smoothing: Smoothing
    scales: Scales
    estimate: Estimate
    free: Mask
    guessed: bool  # whether it rests on more than a kernel that was fitted to the data
    first_tightness: float | None = None  # at which to choose terms at once, with no warm-up
    # Take long strides and weigh no evidence, but give up unless all goes as with true equations.
    skip_evidence: bool = False
