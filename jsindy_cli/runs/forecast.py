"""A fitted model run on from the end of its data, with a band from the fit's uncertainty."""

import math

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.types.fit import Fit, Notice
from jsindy_cli.core.types.observations import Inputs, Observations
from jsindy_cli.data.integrate import Flow, IntegratorSettings, integrate
from jsindy_cli.data.run_model import Conditions, run_model
from jsindy_cli.equations.model import Model
from jsindy_cli.runs.band import banded
from jsindy_cli.runs.derivatives import time_scale
from jsindy_cli.runs.posterior import Posterior
from jsindy_cli.store.records import Curve, Portrait, Simulation

# In units of the trajectory's time scale: about ten cycles.
_DEFAULT_REACH = 60
_POINTS = (300, 20_000)
_CURVE = IntegratorSettings(tolerance=1e-9, max_steps=500_000)
_ROUGH = IntegratorSettings(tolerance=1e-6, max_steps=30_000)
_ORBIT_FACTORS = (0.4, 0.7, 1.3, 1.6)


class Course:
    """One run of a fit: its span, and the full state (with derivatives below the order) in it."""

    def __init__(self, fit: Fit, observations: Observations, run: int) -> None:
        self.fit, self.run, self.inputs = fit, run, observations.inputs
        self.first, self.last = map(float, observations.spans[run])
        self.conditions = Conditions(
            self.inputs, run, observations.records, fit.trajectory, self.first
        )
        time = np.linspace(self.first, self.last, 1001)
        self.states = self.at(time)
        self.scale = np.abs(self.states).max(axis=0)
        self.time_scale = time_scale(fit.trajectory(time, 0, run), fit.trajectory(time, 1, run))

    def at(self, time: Floats) -> Floats:
        orders = range(self.fit.model.spec.order)
        return np.hstack([self.fit.trajectory(time, order, self.run) for order in orders])

    @property
    def opening(self) -> tuple[float, Floats]:
        """When the equations begin to hold, and the state then, before any event."""
        check = self.fit.check
        if check is None or not self.fit.model.spec.structure.constrains:
            return self.first, self.states[0]
        window = np.searchsorted(check.restarts.run, self.run)
        return float(check.restarts.first[window]), check.restarts.state[window]

    @property
    def horizon(self) -> float:
        """How long the model ran on its own, if the fit had to restart it."""
        check = self.fit.check
        is_restarted = check is not None and (np.diff(check.restarts.run) == 0).any()
        return check.window if check is not None and is_restarted else math.inf

    @property
    def default_reach(self) -> float:
        return min((self.last - self.first) / 2, _DEFAULT_REACH * self.time_scale)

    def grid(self, start: float, length: float) -> Floats:
        """Times enough to draw a solution smoothly."""
        points = int(np.clip(8 * length / self.time_scale, *_POINTS))
        return np.linspace(start, start + length, points + 1)


def forecast(course: Course, time: Floats, posterior: Posterior) -> Curve:
    """`time` starts at the run's last sample."""
    flow, conditions = fitted_flow(course.fit.model), course.conditions
    # An estimate of an empty tank's level may lie a little below zero.
    start = np.maximum(course.states[-1], flow.lowest)
    solution = run_model(flow, start, time, _CURVE, conditions, course.scale)
    diverged_at = None if solution.out_of_steps else solution.stopped_at
    curve = Curve(solution.time, solution.values, course.run, diverged_at)
    draws = posterior.of_end(start, course.last, conditions)
    return banded(curve, posterior, draws, conditions, "before")


def divergence_notice(curve: Curve) -> tuple[Notice, ...]:
    if curve.diverged_at is None:
        return ()
    message = (
        f"The forecast diverges near t = {curve.diverged_at:.6g}. Unless the real system does so "
        "too, use the model only within the range of the data, or fit a lower library.degree."
    )
    return (Notice("diverged", message),)


def continued(truth: Simulation, flow: Flow, time: Floats, inputs: Inputs | None) -> Curve:
    """Its last curve, carried on through those of `time` that lie past its end."""
    curve = truth.curves[-1]
    later = np.append(curve.time[-1], time[time > curve.time[-1]])
    scale, conditions = (
        np.abs(curve.values).max(axis=0),
        Conditions(inputs, curve.run, origin=curve.time[0]),
    )
    if truth.model.spec.structure.delays:
        solution = run_model(
            flow, truth.x0, np.append(curve.time, later[1:]), _CURVE, conditions, scale
        )
        return Curve(solution.time, solution.values, curve.run)
    solution = run_model(
        flow, curve.values[-1], later, _CURVE, conditions, scale, after_events=True
    )
    values = np.vstack([curve.values, solution.values[1:]])
    return Curve(np.append(curve.time, solution.time[1:]), values, curve.run)


def portrait(course: Course, truth: Flow | None) -> Portrait:
    """Orbits from starts nearer to the middle of the data than its first state, and further."""
    middle = course.states.mean(axis=0)
    first, factors = course.states[0], np.array(_ORBIT_FACTORS)[:, None]
    starts = middle + factors * (first - middle)
    # What is positive throughout, such as a population, must start so.
    positive = (course.states > 0).all(axis=0)
    starts[:, positive] = middle[positive] * (first[positive] / middle[positive]) ** factors
    time = course.grid(course.first, course.default_reach)

    def orbits(flow: Flow) -> tuple[Curve, ...]:
        solutions = (integrate(flow, x, time, _ROUGH, scale=course.scale) for x in starts)
        return tuple(Curve(s.time, s.values, 0, s.stopped_at) for s in solutions)

    is_comparable = truth is not None and truth.field.states * truth.field.order == len(middle)
    return Portrait(
        orbits(fitted_flow(course.fit.model)), orbits(truth) if is_comparable and truth else ()
    )


def fitted_flow(model: Model) -> Flow:
    """To write known parts over a shared library would take SymPy longer than the run."""
    has_known = model.spec.has_known
    return Flow.unshared(model) if has_known else Flow.of(model)
