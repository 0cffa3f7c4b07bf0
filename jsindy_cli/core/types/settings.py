"""Typed settings of a fit. Each class mirrors the config group of the same name."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from jsindy_cli.common.errors import InputError
from jsindy_cli.core.types.rules import Rules


@dataclass(frozen=True)
class KernelSettings:
    """k = constant + variance * h(|t - t'| / length_scale). What is None is fitted."""

    name: str = "matern"  # or "rbf"
    smoothness: float = 5.5  # nu, a half-integer
    constant: float | None = None
    variance: float | None = None
    length_scale: float | None = None
    noise_variance: float | None = None


@dataclass(frozen=True)
class BasisSettings:
    """The trajectory's space. `padding` and `polish` concern the paper's method alone."""

    name: str = "spline"  # or dense, markov
    points: int | None = None  # collocation nodes; None: 500, or more if the data need them
    padding: int = 1  # nodes beyond each end
    polish: bool = False  # markov: solve once more, on splines


@dataclass(frozen=True)
class SolverSettings:
    """Levenberg-Marquardt: the damping schedule, by the gain ratio (rho) of each step."""

    name: str = "accelerated"
    max_steps: int = 1000
    tolerance: float = 1e-6  # on the predicted fall of the loss
    accelerate: bool = True
    backtracks: int = 0  # halvings of a rejected step, before the damping is raised
    damping: float = 5.0
    min_damping: float = 0.0  # less than this becomes none, and a rise from none starts here
    max_damping: float = 1e30
    reject_below: float = 0.01
    grow_below: float = 0.4
    shrink_above: float = 0.75
    reject_factor: float = 4.0
    grow_factor: float = 2.0
    shrink_factor: float = 5.0


@dataclass(frozen=True)
class SparsifierSettings:
    """How terms are chosen. `evidence` has nothing to set."""

    name: str = "evidence"  # or stlsq, sr3, lasso, ensemble, miosr, none
    threshold: float = 0.1  # stlsq, ensemble: the smallest coefficient that stays
    ridge: float = 0.01  # stlsq, ensemble, miosr
    penalty: float = 0.1  # sr3, lasso: the weight of the norm
    norm: str = "l0"  # sr3; or "l1"
    relaxation: float = 0.05  # sr3: nu
    bags: int = 200  # ensemble
    max_terms: int | None = None  # miosr, over all equations; None: three for each


@dataclass(frozen=True)
class MethodSettings:
    """`auto` sets its own weights. Those here are the paper's alpha, beta, lambda and mu."""

    name: str = "auto"  # or paper, weak, weak_ensemble
    data_weight: float = 1.0
    dynamics_weight: float = 1e5
    kernel_weight: float = 1e-3
    coefficient_weight: float = 1e-3
    anneal_steps: int = 0  # solves before the first at the full weights
    anneal_prior: float = 2.0  # the factor on lambda and mu for each of those steps back
    unbias: bool = True  # mu is dropped once terms have been chosen
    max_rounds: int = 20  # of the alternation with the sparsifier
    # These concern the baselines `weak` and `weak_ensemble` alone.
    threshold: float = 0.1
    ridge: float = 0.05
    test_functions: int = 400
    bags: int = 100


@dataclass(frozen=True)
class NoiseSettings:
    """What the user states of the measurement noise. By default each channel's is estimated."""

    sigma: float | None = None
    proportional: bool = False
    robust: bool = False
    auto: bool = False  # its shape is chosen from the data
    cautious: bool = False  # whether that must be beyond doubt, and may have no heavy tails
    least: float = 0.0  # share of a channel's spread that its noise is taken to be


@dataclass(frozen=True)
class Settings:
    method: MethodSettings = field(default_factory=MethodSettings)
    kernel: KernelSettings = field(default_factory=KernelSettings)
    basis: BasisSettings = field(default_factory=BasisSettings)
    solver: SolverSettings = field(default_factory=SolverSettings)
    sparsifier: SparsifierSettings = field(default_factory=SparsifierSettings)
    noise: NoiseSettings = field(default_factory=NoiseSettings)
    forms: tuple[str, ...] = ()  # the families of forms to search
    terms: int | None = None  # of the model to return; None: the method chooses
    starts: int | None = None  # how many to draw for a known form; None: until enough agree
    draws: int = 0  # the seed of those draws, which has no tie to that of any simulated data
    time_limit: float | None = None  # in seconds
    is_interrupted: Callable[[], bool] = bool  # whether the user has asked the search to stop
    choose_inputs: bool = False  # whether the method chooses how each input is interpolated
    frontier: bool = False  # whether to trace it even where the choice of model does not need it


def check_solver(solver: SolverSettings) -> None:
    rules = Rules("solver", solver)
    rules.within(1, math.inf, "max_steps")
    rules.within(0, math.inf, "tolerance", "backtracks", "damping", "min_damping")
    rules.positive("max_damping")
    rules.within(0, 1, "reject_below", "grow_below", "shrink_above")
    factors = "reject_factor", "grow_factor", "shrink_factor"
    rules.require(factors, lambda value: 1 < value < math.inf, "more than 1")
    if solver.damping == 0 and solver.min_damping == 0:
        raise InputError("With solver.damping=0, solver.min_damping must be positive.")
