"""Solve a model's equations at given times. One compiled program serves any number of them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.types.inputs import DEGREE, Inputs
from jsindy_cli.data.stepper import BLOCK, Block, Position, advance
from jsindy_cli.data.switches import Switches, find_switches, with_signs
from jsindy_cli.equations.build import build_spec, coefficients_in
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.model import LibrarySettings, Model, ModelSpec

# Steps between two looks at whether the problem is stiff.
_ROUND = 20_000
# Compiling the implicit solver costs about as much as this many explicit steps.
_WORTH_SWITCHING = 1_000_000
# The implicit solver's iterations do not converge reliably to less.
_IMPLICIT_TOLERANCE = 1e-10
_SHARED_DEGREE = 3
_SHARED_TERMS = 56


@dataclass(frozen=True)
class IntegratorSettings:
    """`auto` starts with Tsit5, and changes to the implicit Kvaerno5 if the problem is stiff."""

    method: Literal["auto", "tsit5", "kvaerno5"] = "auto"
    tolerance: float = 1e-13
    max_steps: int = 50_000_000


@dataclass(frozen=True, eq=False)
class Solution:
    """The states, and their derivatives below the order, at the times that were reached."""

    time: Floats
    values: Floats
    method: Literal["tsit5", "kvaerno5"]
    # Where the solution blew up, left the domain of its equations, or ran out of steps.
    stopped_at: float | None = None
    out_of_steps: bool = False


@dataclass(frozen=True, eq=False)
class Flow:
    """A model in the form that is integrated."""

    field: Field
    coefficients: Floats
    parameters: Floats
    model: Model
    spec: ModelSpec | None = None  # the model's own, unless it was written over a shared one

    @classmethod
    def of(cls, model: Model) -> "Flow":
        """Small polynomial models are written over one cubic library, to share its program."""
        own = model.spec
        shared = None if own.structure else _shared_library(own.states, own.inputs, own.order)
        coefficients = None if shared is None else _rewritten(model, shared)
        if shared is None or coefficients is None:
            return cls.unshared(model)
        return cls(Field.of(shared), coefficients, np.zeros(0), model)

    @classmethod
    def unshared(cls, model: Model) -> "Flow":
        field = with_signs(Field.of(model.spec), model.spec.per_run)
        return cls(field, model.coefficients, model.parameters, model, model.spec)

    @cached_property
    def switches(self) -> Switches | None:
        return find_switches(self.field, self.coefficients, self.parameters)

    @cached_property
    def lowest(self) -> Floats:
        """The least value of each entry of the state: zero under a root, and else no bound."""
        if self.switches is None:
            return np.full(self.field.states * self.field.order, -np.inf)
        return np.where(self.switches.nonnegative(self.parameters), 0.0, -np.inf)

    def rates(self, time: Floats, values: Floats, inputs: Floats) -> Floats:
        """The time derivative of `values`, which is (times, order * states)."""
        variables = np.column_stack([values, inputs, time])
        with np.errstate(all="ignore"):
            highest = self.field.rates(variables, self.coefficients, self.parameters)
        return np.hstack([values[:, self.field.states :], highest])


@lru_cache(maxsize=32)
def _shared_library(
    states: tuple[str, ...], inputs: tuple[str, ...], order: int
) -> ModelSpec | None:
    if (
        math.comb(len(states) * order + len(inputs) + _SHARED_DEGREE, _SHARED_DEGREE)
        > _SHARED_TERMS
    ):
        return None
    return build_spec(states, inputs, order, LibrarySettings(degree=_SHARED_DEGREE))


def _rewritten(model: Model, shared: ModelSpec) -> Floats | None:
    if model.spec.has_known:
        return coefficients_in(model, shared)
    places = {term.factors: f for f, term in enumerate(shared.terms)}
    coefficients = np.zeros((len(shared.states), len(shared.terms)))
    for f in np.flatnonzero(model.coefficients.any(axis=0)):
        if model.spec.terms[f].factors not in places:
            return None
        coefficients[:, places[model.spec.terms[f].factors]] = model.coefficients[:, f]
    return coefficients


def integrate(
    flow: Flow,
    start: Floats,
    time: Floats,
    settings: IntegratorSettings,
    inputs: Inputs | None = None,
    run: int = 0,
    scale: Floats | None = None,
) -> Solution:
    """From `start` at `time[0]`, through the rising `time`.

    `scale` is the usual size of each entry of the state. By default it is taken from `start`.
    """
    grid = _Grid(time, inputs, run)
    scale = _usable_scale(start if scale is None else scale)
    values = np.empty((len(grid.time), len(start)))
    values[0] = start
    implicit = settings.method == "kvaerno5"
    first_step = 1e-3 * grid.elapsed[min(1, len(grid.time) - 1)]
    zero = np.int64(0)
    position = Position(zero, np.float64(0), start / scale, np.float64(first_step), zero)
    done, steps, stuck = 0, 0, False
    while done < len(grid.time) - 1 and not stuck and steps < settings.max_steps:
        tolerance = max(settings.tolerance, _IMPLICIT_TOLERANCE if implicit else 0.0)
        block = grid.block(done, flow, scale, tolerance, min(_ROUND, settings.max_steps - steps))
        result = advance((flow.field, flow.switches, implicit), block, position)
        reached, now, state, step, forced = (np.asarray(x)[()] for x in result.position)
        found = np.asarray(result.states)[:reached] * scale
        values[done + 1 : done + 1 + reached] = np.maximum(found, flow.lowest)
        before, position = position.time, Position(zero, now, state, step, forced)
        done, steps, stuck = done + reached, steps + int(result.steps), bool(result.stuck)
        if settings.method == "auto" and not implicit and not stuck and reached < block.count:
            mean_step = (now - before) / int(result.steps)
            affordable = min(_WORTH_SWITCHING, settings.max_steps - steps)
            implicit = grid.elapsed[-1] - now > affordable * mean_step and _is_stiff(
                flow, time[0] + now, state * scale, scale, block.inputs[reached, :, 0], mean_step
            )
    reached_times = time[time <= grid.time[done]]
    solution = Solution(
        reached_times,
        values[np.searchsorted(grid.time, reached_times)],
        "kvaerno5" if implicit else "tsit5",
    )
    if done == len(grid.time) - 1:
        return solution
    return replace(solution, stopped_at=float(time[0] + position.time), out_of_steps=not stuck)


def _usable_scale(sizes: Floats) -> Floats:
    sizes = np.abs(sizes)
    return np.where(sizes > 0, sizes, sizes[sizes > 0].min() if sizes.any() else 1.0)


def _is_stiff(
    flow: Flow, time: float, state: Floats, scale: Floats, inputs: Floats, step: float
) -> bool:
    """Whether a fast decaying mode, and not accuracy, is what keeps the steps short."""
    nudges = 1e-7 * np.maximum(np.abs(state), 1e-3 * scale)
    states = np.vstack([state, state + np.diag(nudges)])
    rates = _rates_on_one_side(flow, time, states, inputs)
    jacobian = (rates[1:] - rates[0]) / nudges[:, None]
    return bool(
        np.isfinite(jacobian).all() and -np.linalg.eigvals(jacobian).real.min() * step > 0.1
    )


def _rates_on_one_side(flow: Flow, time: float, states: Floats, inputs: Floats) -> Floats:
    """With every sign held as it is at the first of `states`, since a jump is not stiffness."""
    times, driven = np.full(len(states), time), np.tile(inputs, (len(states), 1))
    if (switches := flow.switches) is None:
        return flow.rates(times, states, driven)
    variables = np.column_stack([states, driven, times])
    arguments = switches.evaluate(switches.arguments, variables, flow.parameters)
    values = switches.values(np.where(switches.is_jump, arguments[0], arguments), flow.parameters)
    with np.errstate(all="ignore"):
        highest = switches.field.rates(
            np.hstack([variables, values]), flow.coefficients, flow.parameters
        )
    return np.hstack([states[:, flow.field.states :], highest])


@dataclass(frozen=True, eq=False)
class _Grid:
    """The times asked for, and those at which an input changes from one polynomial to the next."""

    wanted: Floats
    inputs: Inputs | None
    run: int

    @cached_property
    def time(self) -> Floats:
        if self.inputs is None:
            return np.unique(self.wanted)
        corners = self.inputs.time[self.inputs.run == self.run]
        inside = (corners > self.wanted[0]) & (corners < self.wanted[-1])
        return np.union1d(self.wanted, corners[inside])

    @cached_property
    def elapsed(self) -> Floats:
        return self.time - self.time[0]

    @cached_property
    def drive(self) -> Floats:
        """(times, inputs, powers): each input as a polynomial in the time since each of `time`."""
        if self.inputs is None:
            return np.zeros((len(self.time), 0, 1))
        degree = DEGREE if "smooth" in self.inputs.kinds else 1
        return self.inputs.taylor(self.time, self.run, degree + 1)

    def block(self, first: int, flow: Flow, scale: Floats, tolerance: float, steps: int) -> Block:
        rows = np.arange(first, first + BLOCK + 1)
        return Block(
            coefficients=np.asarray(flow.coefficients, dtype=float),
            parameters=np.asarray(flow.parameters, dtype=float),
            scale=scale,
            origin=np.float64(self.time[0]),
            span=np.float64(self.elapsed[-1]),
            time=self.elapsed.take(rows, mode="clip"),
            count=np.int64(min(BLOCK, len(self.time) - 1 - first)),
            inputs=self.drive.take(rows[:-1], axis=0, mode="clip"),
            tolerance=np.float64(tolerance),
            max_steps=np.int64(steps),
        )
