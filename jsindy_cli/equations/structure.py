"""All that a model may state beside its equations. Expressions hold anonymous symbols.

Variables are added to those that the user declared, so that solvers see a plain system. Where the
orders differ, an amount is given over a time, or a parameter has a value for each run, the system
is of the first order. The derivatives then become states. After them come the states that change
only at events: each rate of inflow, each run's own parameter, and each random effect. Every delayed
variable is an input, after the measured ones.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, Literal, TypeAlias, TypeVar

import sympy

Changes: TypeAlias = tuple[tuple[int, sympy.Expr], ...]  # by the entry of the state
Scale: TypeAlias = Literal["linear", "log", "log10"]
Distribution: TypeAlias = Literal["normal", "laplace", "poisson", "negative_binomial"]
Variation: TypeAlias = Literal["lognormal", "normal"]
Part = TypeVar("Part")


@dataclass(frozen=True)
class Range:
    """What is known of a parameter. `prior` is a mean and a standard deviation."""

    name: str
    lower: float = -math.inf
    upper: float = math.inf
    prior: tuple[float, float] | None = None


@dataclass(frozen=True)
class Delay:
    variable: int
    lag: sympy.Expr  # of numbers and parameters


@dataclass(frozen=True)
class StatedNoise:
    """Of one sensor. `size` is the standard deviation on that `scale`, or a negative binomial's
    dispersion. Normal noise that has none is estimated from the residuals."""

    sensor: str
    size: sympy.Expr | None = None
    scale: Scale = "linear"
    distribution: Distribution = "normal"

    @property
    def is_complete(self) -> bool:
        """Whether the model's numbers say all of it."""
        return self.size is not None or self.distribution == "poisson"


@dataclass(frozen=True)
class Event:
    """It happens `when` a condition becomes true, or `at` a time, or else at each row where the
    columns that it names have values. An `at` that holds time counts from each such row.

    It happens `times` times, `every` so long; or, with no `times`, for as long as the run lasts.
    One that the user `stated` to go on `over` a time is two: one opens an inflow, and one `closes`.
    """

    added: Changes
    replaced: Changes
    at: sympy.Expr | None = None
    every: sympy.Expr | None = None
    times: int | None = 1
    when: sympy.Expr | None = None
    over: sympy.Expr | None = None
    stated: "Event | None" = None
    closes: bool = False

    @property
    def amounts(self) -> list[sympy.Expr]:
        return [amount for _, amount in (*self.replaced, *self.added)]

    @property
    def expressions(self) -> list[sympy.Expr]:
        timing = [each for each in (self.at, self.every, self.when) if each is not None]
        return [*self.amounts, *timing]


@dataclass(frozen=True)
class Structure:
    """An index in `initial` or an event is a place in the state, with its derivatives.

    Their expressions may use `columns` of the data, whose symbols follow the parameters'.
    """

    sensors: tuple[tuple[str, sympy.Expr], ...] = ()  # by the name of the measured column
    start: float | None = None
    initial: Changes = ()
    events: tuple[Event, ...] = ()
    columns: tuple[str, ...] = ()
    delays: tuple[Delay, ...] = ()
    ranges: tuple[Range, ...] = ()
    constants: tuple[tuple[str, float], ...] = ()  # fixed parameters, which stand as numbers
    orders: tuple[int, ...] = ()  # of each declared state, if the system was made first-order
    per_run: int = 0  # how many of the last states are parameters or random effects
    runs: tuple[str, ...] = ()  # the labels that those are reported by
    noises: tuple[StatedNoise, ...] = ()
    penalties: tuple[tuple[str, sympy.Expr], ...] = ()  # minus the log prior of a parameter
    # The entries that come to rest before a run, from any initial values. The others wait.
    steady: tuple[int, ...] = ()
    before: tuple[tuple[sympy.Symbol, sympy.Expr], ...] = ()  # inputs and parameters meanwhile
    inflows: int = 0
    derived: tuple[tuple[str, sympy.Expr], ...] = ()
    population: tuple[tuple[str, Variation], ...] = ()  # the parameter of each random effect
    correlated: tuple[tuple[str, ...], ...] = ()
    compartments: tuple[tuple[str, int], ...] = ()  # the sensors that read NONMEM's DV, by its CMT

    def __bool__(self) -> bool:
        return self != Structure()

    @property
    def constrains(self) -> bool:
        """Whether it says more than the equations do."""
        parts = self.sensors, self.initial, self.events, self.delays, self.ranges, self.per_run
        return any((*parts, self.steady, self.penalties))

    @property
    def has_likelihood(self) -> bool:
        """Whether it states some sensor's noise in full."""
        return any(noise.is_complete for noise in self.noises)

    @property
    def opening(self) -> set[int]:
        """The entries whose value at a run's start the model gives."""
        return {*dict(self.initial), *self.steady}

    @property
    def in_solutions(self) -> list[sympy.Expr]:
        """The expressions that a solution depends on."""
        stated = [expression for _, expression in (*self.initial, *self.before)]
        events = [expression for event in self.events for expression in event.expressions]
        return [*stated, *events, *(delay.lag for delay in self.delays)]

    @property
    def sizes(self) -> list[sympy.Expr]:
        """The formulas of the noise."""
        return [noise.size for noise in self.noises if noise.size is not None]

    @property
    def expressions(self) -> list[sympy.Expr]:
        return [*(sensor for _, sensor in self.sensors), *self.sizes, *self.in_solutions]

    @property
    def derivatives(self) -> list[tuple[int, int]]:
        """For each state that is a derivative, the declared state and the order."""
        orders = self.orders
        return [
            (i, k) for k in range(1, max(orders, default=0)) for i, n in enumerate(orders) if k < n
        ]

    def range_of(self, name: str) -> Range:
        return next((each for each in self.ranges if each.name == name), Range(name))


def mapped(part: Part, change: Callable[[sympy.Expr], sympy.Expr]) -> Part:
    """A structure, or any part of one, with that `change` made to each of its expressions."""
    found: Any = part
    if isinstance(part, sympy.Expr):
        found = change(part)
    elif isinstance(part, tuple):
        found = tuple(mapped(each, change) for each in part)
    elif is_dataclass(part) and not isinstance(part, type):
        found = replace(
            part, **{f.name: mapped(getattr(part, f.name), change) for f in fields(part)}
        )
    result: Part = found
    return result
