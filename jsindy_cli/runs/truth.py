"""A system's noise-free solution, and measurements of it."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from jsindy_cli.common import limits
from jsindy_cli.common.arrays import Floats
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import listed, quoted
from jsindy_cli.core.types.inputs import Interpolation
from jsindy_cli.core.types.observations import Inputs, Observations
from jsindy_cli.core.types.sensors import outputs
from jsindy_cli.data.integrate import Flow, IntegratorSettings, Solution
from jsindy_cli.data.operators import observe, sample_times, sensor_matrix
from jsindy_cli.data.run_model import Conditions, opened, run_model
from jsindy_cli.data.systems import System, load_system
from jsindy_cli.equations.model import ModelSpec
from jsindy_cli.runs.schema import Config
from jsindy_cli.store.records import Curve, Simulation

# The state error is taken between the samples too, so the truth is kept on a finer grid.
_FINE_POINTS = 2000
_LONG_RECORD = 50_000


@dataclass(frozen=True, eq=False)
class Simulated:
    """`failure` says why the solution stops short, if it does."""

    truth: Simulation
    time: Floats
    values: Floats
    inputs: Inputs | None
    failure: str
    detection_limits: tuple[tuple[str, float, float], ...] = ()

    def observed(self, config: Config) -> Observations:
        """Of the system's sensors if it has any, and else of its states."""
        spec = self.truth.model.spec
        names = tuple(name for name, _ in spec.structure.sensors) or spec.declared
        rows = observe(
            self.time, self.values, names, config.obs, config.noise, config.seed, self.inputs
        )
        for name, least, most in self.detection_limits:
            if name not in names:
                raise InputError(f"detection_limits: {quoted(name)} is none of {listed(names)}.")
            own = np.array(rows.channels)[rows.channel] == name
            sides = np.where(
                own,
                (rows.value > most) * 1 - (rows.value < least),
                0 if rows.censored is None else rows.censored,
            )
            value = np.where(own, np.clip(rows.value, least, most), rows.value)
            rows = replace(rows, value=value, censored=sides if sides.any() else None)
        return rows

    def described(self, config: Config, rows: Observations) -> str:
        level = config.noise.level(self.values @ sensor_matrix(config.obs, len(rows.states)).T)
        share = " of each value" if config.noise.proportional else ""
        noise = f"noise of {level:.3g}{share} (seed {config.seed})" if level else "no noise"
        return (
            f"Simulated {config.system.name}, obs={config.obs.name}: {rows.samples:,} samples of "
            f"{listed(rows.channels)} up to t = {self.time[-1]:.6g}, with {noise}."
        )


def simulate_system(config: Config) -> Simulated:
    """Shared by all seeds and noise levels, unless the seed chooses the times."""
    system, _ = load_system(config.system, config.obs.name, config.config_dir)
    x0 = _initial_state(system, config.horizon or 1.0) if config.x0 is None else config.x0
    if x0 is None or config.dt is None or config.horizon is None:
        given = {"x0": x0, "dt": config.dt, "horizon": config.horizon}
        missing = [key for key, value in given.items() if value is None]
        raise InputError(f"{system.source} needs {listed(missing)}, in its file or as a key.")
    check_start(x0, system.model.spec)
    time = sample_times(config.obs, config.dt, config.horizon, config.seed)
    limits.CELLS.check(len(time) * len(x0), "The simulation", "Raise dt or lower horizon.")
    solver = _solve if len(time) > _LONG_RECORD else _solve_once
    return solver(system, x0, time.tobytes(), config.table.interpolation, config.integrator)


def _initial_state(system: System, horizon: float) -> tuple[float, ...] | None:
    """From `initial`, with zero for what that leaves out."""
    spec, first = system.model.spec, np.zeros(1)
    if spec.structure.opening <= set(spec.inflows):
        return None
    inputs = (
        Inputs(spec.measured_inputs, np.zeros(1, int), first, system.inputs_at(first))
        if system.inputs
        else None
    )
    blank = np.zeros(spec.size)
    return tuple(
        opened(system.model, blank, Conditions(inputs), (0.0, horizon))[: spec.moving].tolist()
    )


def check_start(start: tuple[float, ...], spec: ModelSpec) -> None:
    names = spec.variables[: spec.moving]
    if len(start) != len(names):
        raise InputError(
            f"x0 must have {len(names)} values, for {listed(names)}, but it has {len(start)}."
        )


def failure_of(solution: Solution) -> str:
    if solution.stopped_at is None:
        return ""
    if solution.out_of_steps:
        return (
            f"The simulation ran out of steps at t = {solution.stopped_at:.10g}. "
            "Lower horizon, or raise integrator.max_steps or integrator.tolerance."
        )
    return f"The simulation diverged near t = {solution.stopped_at:.10g}."


def _solve(
    system: System,
    x0: tuple[float, ...],
    times: bytes,
    between: Interpolation,
    settings: IntegratorSettings,
) -> Simulated:
    time, start = np.frombuffer(times), np.append(x0, np.zeros(len(system.model.spec.inflows)))
    inputs = None
    if system.inputs:
        # The system is driven by the samples, so that a fit knows its inputs exactly.
        names, run = system.model.spec.measured_inputs, np.zeros(len(time), dtype=int)
        values = system.inputs_at(time)
        inputs = Inputs(names, run, time, values, between)
    parts = max(math.ceil(_FINE_POINTS / (len(time) - 1)), 1 if len(time) > _LONG_RECORD else 4)
    fine = time[:-1, None] + np.diff(time)[:, None] * np.arange(parts) / parts
    solution = run_model(
        _flow(system), start, np.append(fine, time[-1]), settings, Conditions(inputs)
    )
    curve = Curve(solution.time, solution.values, 0, solution.stopped_at)
    sampled = outputs(system.model, solution.time, solution.values, inputs, 0)[::parts]
    if system.sections.observe:
        sampled = sampled[:, len(system.equations) :]
    truth = Simulation(system.model, start, (curve,))
    return Simulated(
        truth, time[: len(sampled)], sampled, inputs, failure_of(solution), system.detection_limits
    )


_solve_once = lru_cache(maxsize=32)(_solve)


@lru_cache(maxsize=32)
def _flow(system: System) -> Flow:
    return Flow.of(system.model)
