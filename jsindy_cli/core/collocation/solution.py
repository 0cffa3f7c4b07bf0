"""What a collocation solve is given, and what it returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices, Mask


@dataclass(frozen=True, eq=False)
class Estimate:
    """`numbers` holds the named parameters and then the coefficient matrix, row by row."""

    state: Floats  # (states, basis size)
    numbers: Floats


@dataclass(frozen=True, eq=False)
class Weights:
    """Twice the loss is the sum of each weight times its sum of squares."""

    data: Floats  # (channels,): alpha
    dynamics: Floats  # (states,): beta
    kernel: Floats  # (states,): lambda over the kernel's variance
    numbers: Floats  # (numbers,): mu
    # What a unit of damping adds to `kernel` and to `numbers`.
    kernel_metric: Floats
    numbers_metric: Floats
    # (states,): the kernel's variance over that of its constant, c1 / c0. Finite and positive.
    stiffness: Floats
    # What the difference of a basis's paired defects counts for, against their mean.
    truncation: float = 1.0

    @property
    def partner_share(self) -> float:
        """The share of a paired point's defect that its partner's replaces."""
        return float((1 - np.sqrt(self.truncation)) / 2)


@dataclass(frozen=True, eq=False)
class CollocationSolution:
    """An estimate, and the Gauss-Newton model there with the state eliminated."""

    estimate: Estimate
    free: Mask  # (numbers,)
    held: Mask  # those of them that kept their values
    weights: Weights
    loss: float
    misfit: Floats  # (channels,): the squared residuals of the values, times the row weights
    defect: Floats  # (states,): the integral of (x^(p) - f)^2, with the jumps
    columns: Indices  # the numbers that `schur` and `gradient` cover, in order; all free ones
    schur: Floats
    gradient: Floats
    state_fall: float  # what a step in the state alone would still take off the loss
    half_log_det: float  # of the state's Hessian
    converged: bool
    damping: float
    losses: Floats
    factor: Any
    rows: Any  # the stated rows' derivatives, if there are any
    narrow: "CollocationSolution | None" = None  # what this one widens, with the factor
