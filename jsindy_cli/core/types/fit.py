"""What a fit returns."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.common.text import tidy
from jsindy_cli.core.types.inputs import Interpolation
from jsindy_cli.core.types.trajectory import Trajectory
from jsindy_cli.equations.model import Model

Verdict: TypeAlias = Literal["explains", "approximates", "fails"]
Ending: TypeAlias = Literal["stable", "cycle", "max_rounds", "node_limit"]


@dataclass(frozen=True)
class Notice:
    """A reason for caution. The message says what to do about it."""

    code: str
    message: str


@dataclass(frozen=True)
class Parting:
    """The range of one variable in which two models differ. An end may be infinite.

    `distance` is from the data, as a share of their range. At zero it lies within that range, and
    the other variables must be such as the data did not have with it.
    """

    variable: int
    low: float
    high: float
    distance: float

    def text(self, variables: tuple[str, ...]) -> str:
        """The last of the `variables` is time."""
        name = tidy(variables[self.variable])
        if self.distance == 0:
            low, high = f"{self.low:.3g}", f"{self.high:.3g}"
            place = f"near {low}" if low == high else f"from {low} to {high}"
            others = ", with the other states unlike those in the data" * (len(variables) > 2)
            return f"where {name} is {place}{others}"
        is_above = self.high == np.inf
        return f"where {name} is " + (
            f"over {self.low:.3g}" if is_above else f"under {self.high:.3g}"
        )


@dataclass(frozen=True, eq=False)
class Alternative:
    """A runner-up, and its posterior probability.

    It has `coefficients` over the fit's library, unless it is a `law` with a library of its own.
    """

    coefficients: Floats
    probability: float
    law: Model | None = None
    parting: Parting | None = None

    def model(self, chosen: Model) -> Model:
        return self.law or Model(chosen.spec, self.coefficients, chosen.parameters)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """A Gaussian posterior over the free numbers and each run's final state.

    The free numbers are the non-zero coefficients, row by row, and then the named parameters. A
    final state holds the states and their derivatives below the order, at the run's last sample.
    """

    covariance: Floats  # (free, free)
    end_covariance: Floats  # (runs, final state, final state)
    end_cross: Floats  # (runs, final state, free)


@dataclass(frozen=True, eq=False)
class Profile:
    """How the fit worsens as one named parameter is held at `values` and the rest are fitted.

    `heights` is the root of the loss's rise, scaled to reach 1 at the ends of the 95 % interval.
    Both are empty for a profile that was called for and not computed.
    """

    parameter: int
    values: Floats  # rising
    heights: Floats


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """By channel. The noise on a value x has the variance sd^2 + (share * x)^2."""

    sd: Floats
    share: Floats
    correlation: Floats  # of one sample's noise with the next's, at the usual sampling step
    heavy_tails: Mask


@dataclass(frozen=True, eq=False)
class Restarts:
    """The windows of a free run, sorted by run and then time. Each opens and closes at a sample."""

    run: Indices
    first: Floats
    last: Floats
    state: Floats  # (windows, order * states), at `first`, before a run's first events


@dataclass(frozen=True, eq=False)
class PredictionScore:
    """By channel, on rows that the numbers were not fitted to. NaN where there is no figure."""

    rmse: Floats
    r2: Floats


@dataclass(frozen=True)
class Likelihood:
    """`nll` is minus the log likelihood of `count` measurements, in their own units."""

    nll: float
    numbers: int  # that were estimated: those of the model, of its noise, and its first states
    count: int

    @property
    def aic(self) -> float:
        return 2 * (self.nll + self.numbers)

    @property
    def bic(self) -> float:
        return 2 * self.nll + self.numbers * float(np.log(self.count))


@dataclass(frozen=True, eq=False)
class Population:
    """Of the random effects, in the order of the model's."""

    covariance: Floats
    errors: Floats  # of each spread on the diagonal, and of each correlation beside it
    shrinkage: Floats  # the share by which the subjects' estimates vary less than the spread
    gains: Floats  # the nats by which each spread is likelier than none

    @property
    def spreads(self) -> Floats:
        return np.sqrt(self.covariance.diagonal())

    @property
    def intervals(self) -> Floats:
        """(effects, 2): 95 % for each spread, by Satterthwaite's chi-square. They lean upwards."""
        from scipy.special import chdtri

        freedom = (self.spreads / self.errors.diagonal())[:, None] ** 2 / 2
        with np.errstate(all="ignore"):
            ends = self.spreads[:, None] * np.sqrt(freedom / chdtri(freedom, [0.025, 0.975]))
        return np.where(self.supported[:, None], ends, np.nan)

    @property
    def correlations(self) -> Floats:
        return np.asarray(self.covariance / np.outer(self.spreads, self.spreads))

    @property
    def supported(self) -> Mask:
        """At the 5 % level, for a variance that is tested at its bound of zero."""
        return self.gains > 1.353


@dataclass(frozen=True)
class Derived:
    """A quantity that the model reports. The `name` of one run's ends with its label."""

    name: str
    value: float
    error: float


@dataclass(frozen=True, eq=False)
class Starts:
    """What each drawn start came to, in nats above the best. Poor ones were stopped early."""

    losses: Floats  # rising

    @property
    def at_best(self) -> int:
        return int((self.losses < 0.1).sum())


@dataclass(frozen=True, eq=False)
class Check:
    """The model's free run against the measurements, leaving out the discounted ones."""

    verdict: Verdict
    message: str  # the verdict, as one sentence
    window: float  # the longest time between restarts
    # (channels,): NaN where the run diverged. `r2` is also NaN for a constant channel.
    rmse: Floats
    r2: Floats
    restarts: Restarts
    held_out: PredictionScore | None = None  # None where the data are too few to spare any
    test: PredictionScore | None = None  # of a separate record


@dataclass(frozen=True, eq=False)
class FrontierModel:
    """The best model found of one size, and the mean r2 of its free run: NaN if that diverges."""

    model: Model
    r2: float

    @property
    def terms(self) -> int:
        """Those from the library. Known terms do not count."""
        return int(np.count_nonzero(self.model.coefficients))


@dataclass(frozen=True, eq=False)
class Fit:
    """A model and the trajectory that was estimated with it, in the user's units."""

    model: Model
    trajectory: Trajectory
    status: Literal["converged", "not_converged"]
    uncertainty: Uncertainty
    # (states, terms): the probability that a term belongs. NaN where the sparsifier gives none.
    inclusion: Floats
    alternatives: tuple[Alternative, ...]
    # (channels,): absolute, or a share of the value under proportional noise.
    noise_sd: Floats
    # (rows,): each measurement less its estimate.
    residuals: Floats
    # The rows that a robust loss discounted.
    discounted: Indices
    warnings: tuple[Notice, ...]
    # The loss after each step, and the solve it belongs to. Solves differ in weights or terms.
    losses: Floats
    loss_stage: Indices
    # Plain facts of the solve, such as "device", "length_scale", "intervals" and "steps".
    details: dict[str, float | int | str]
    solve_seconds: float = 0.0
    ending: Ending = "stable"  # of a sparsifier's rounds
    # An older file may have none of the following.
    check: Check | None = None
    noise_model: NoiseModel | None = None
    frontier: tuple[FrontierModel, ...] = ()  # by rising size, with this fit's own model among them
    inputs_between: tuple[Interpolation, ...] = ()
    # (parameters, 2): 95 % by profile likelihood. NaN where the standard error tells the same.
    intervals: Floats | None = None
    profiles: tuple[Profile, ...] = ()  # of the parameters whose standard error was in doubt
    twins: tuple[Floats, ...] = ()  # other values of the parameters that fit as well
    likelihood: Likelihood | None = None
    population: Population | None = None
    starts: Starts | None = None
    derived: tuple[Derived, ...] = ()

    @property
    def std_errors(self) -> Floats:
        """Of the coefficients, as (states, terms); zero where a term is left out."""
        active = self.model.coefficients != 0
        errors = np.zeros(active.shape)
        errors[active] = np.sqrt(np.diag(self.uncertainty.covariance))[: active.sum()]
        return errors

    @property
    def parameter_errors(self) -> Floats:
        errors = np.sqrt(np.diag(self.uncertainty.covariance))
        return errors[np.count_nonzero(self.model.coefficients) :]
