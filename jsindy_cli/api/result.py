"""A fit, as the Python API returns it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike

from jsindy_cli.api.arguments import IN_MEMORY, Values, config_and_frame, numbers_for
from jsindy_cli.api.series import Series, simulated_series
from jsindy_cli.common.arrays import Floats
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import tidy
from jsindy_cli.core.types.fit import Notice
from jsindy_cli.core.types.sensors import outputs
from jsindy_cli.data.operators import times_through
from jsindy_cli.equations.printing import equations_latex, equations_text, to_sympy
from jsindy_cli.report.dynamics.equilibria import equilibria
from jsindy_cli.report.dynamics.summary import dynamics_lines, equilibrium_values
from jsindy_cli.report.dynamics.system import Linearisation, System
from jsindy_cli.report.judgement import grounds
from jsindy_cli.runs import typed
from jsindy_cli.runs.derivatives import HIGHEST
from jsindy_cli.runs.fitting import RESULT_NAMES, write_results
from jsindy_cli.runs.folders import claimed_folder
from jsindy_cli.runs.forecast import Course, forecast
from jsindy_cli.runs.posterior import Posterior
from jsindy_cli.runs.schema import Config
from jsindy_cli.runs.summary import fit_summary
from jsindy_cli.store.fit_file import StoredFit


class FitResult:
    """Equations with their errors, and the state that was estimated with them.

    The attributes are the entries of `jsindy fit --json`. `notes` say what was read.
    """

    def __init__(self, stored: StoredFit, notes: tuple[str, ...] = ()) -> None:
        self._stored = stored
        summary = fit_summary(stored)
        self.status: str = summary["status"]
        self.check: dict[str, Any] | None = summary["check"]
        self.likelihood: dict[str, float] | None = summary["likelihood"]
        self.order: int = summary["order"]
        self.orders: dict[str, int] = summary["orders"]
        self.observe: dict[str, str] = summary["observe"]
        self.linear: dict[str, Any] | None = summary["linear"]
        self.twins: list[dict[str, float]] = summary["twins"]
        self.states: tuple[str, ...] = tuple(summary["states"])
        self.hidden: tuple[str, ...] = tuple(summary["hidden"])
        self.inputs: tuple[str, ...] = tuple(summary["inputs"])
        self.inputs_between: dict[str, str] = summary["inputs_between"]
        self.equations: dict[str, dict[str, float]] = summary["equations"]
        self.std_errors: dict[str, dict[str, float]] = summary["std_errors"]
        self.inclusion: dict[str, dict[str, float]] = summary["inclusion"]
        self.alternatives: list[dict[str, Any]] = summary["alternatives"]
        self.frontier: list[dict[str, Any]] = summary["frontier"]
        self.parameters: dict[str, dict[str, Any]] = summary["parameters"]
        self.noise_sd: dict[str, float] = summary["noise_sd"]
        self.noise_model: dict[str, dict[str, Any]] | None = summary["noise_model"]
        self.discounted: list[dict[str, Any]] = summary["discounted"]
        self.metrics: dict[str, Any] = summary.get("metrics", {})
        self.warnings: tuple[Notice, ...] = stored.fit.warnings
        self.notes = notes

    def __repr__(self) -> str:
        cautions = (f"Warning ({notice.code}): {notice.message}" for notice in self.warnings)
        verdict = [tidy(self.check["message"])] if self.check else []
        labelled = *dynamics_lines(self._stored), *grounds(self._stored)
        facts = (f"{label}: {text}" for label, text in labelled)
        return "\n".join([*verdict, *equations_text(self._stored.fit), *facts, *cautions])

    def to_dict(self) -> dict[str, Any]:
        """What `jsindy fit --json` prints, without the paths."""
        return fit_summary(self._stored)

    def to_sympy(self) -> dict[str, sympy.Expr]:
        """Each state's right-hand side. The symbol of a derivative is `Symbol("x'")`."""
        return to_sympy(self._stored.fit.model)

    def to_latex(self) -> str:
        """An `aligned` environment of amsmath."""
        lines = " \\\\\n".join(equations_latex(self._stored.fit))
        return f"\\begin{{aligned}}\n{lines}\n\\end{{aligned}}"

    def span(self, run: int = 0) -> tuple[float, float]:
        """The first and last time of a run. Runs count from 0, and -1 is the last."""
        first, last = self._stored.observations.spans[self._run(run)]
        return float(first), float(last)

    def state(self, time: ArrayLike, derivative: int = 0, run: int = 0) -> Floats:
        """The estimated state or a derivative, as (times, states), anywhere within `span`."""
        if derivative not in range(HIGHEST + 1):
            raise InputError(f"derivative must be from 0 to {HIGHEST}, not {derivative}.")
        times = self._within(time, run)
        values = self._stored.fit.trajectory(times.ravel(), int(derivative), self._run(run))
        return values[:, : len(self.states)].reshape(*times.shape, len(self.states))

    def state_std(self, time: ArrayLike, run: int = 0) -> Floats:
        """The standard error of `state`."""
        times = self._within(time, run)
        values = self._stored.fit.trajectory.std(times.ravel(), self._run(run))
        return values[:, : len(self.states)].reshape(*times.shape, len(self.states))

    def forecast(
        self, horizon: float | None = None, dt: float | None = None, run: int = -1
    ) -> Series:
        """The model, run on for `horizon` from the end of a run, with its 95 % band."""
        steps = typed.build(Config, {"horizon": horizon, "dt": dt, "model": IN_MEMORY})
        course = Course(self._stored.fit, self._stored.observations, self._run(run))
        length = steps.horizon or course.default_reach
        time = course.grid(course.last, length)
        if steps.dt is not None:
            time = course.last + times_through(steps.dt, length)
        fit, model = self._stored.fit, self._stored.fit.model
        curve = forecast(course, time, Posterior(fit, self._stored.observations))
        return Series(
            time=curve.time,
            values=outputs(model, curve.time, curve.values, course.inputs, curve.run),
            columns=model.spec.outputs,
            run=np.full(len(curve.time), curve.run),
            time_name=self._stored.time_axis.name,
            lower=curve.lower,
            upper=curve.upper,
            diverged_at=curve.diverged_at,
        )

    def simulate(self, data: Any = None, time: Any = None, **keys: Any) -> Series:
        """Run the model from `x0` for `horizon`, or along `data`. See `jsindy_cli.simulate`."""
        timed = bool(self._stored.fit.model.spec.structure.events)
        config, frame = config_and_frame(
            data, time, {**keys, "model": IN_MEMORY}, self.states, timed
        )
        return simulated_series(config, frame, self._stored)

    def equilibria(self, inputs: Values | None = None, *, run: int = 0) -> list[dict[str, Any]]:
        """The steady states in the data's range, each with its `state`, `eigenvalues` and `stable`.

        `inputs` are constant, and by default the data's means. `run` gives a run's own parameters.
        """
        system = self._system(run)
        if system.depends_on_time:
            raise InputError("The equations hold t, so the model has no steady state.")
        found = equilibria(system, numbers_for(inputs, self.inputs, "inputs"))
        return [equilibrium_values(system, each) for each in found]

    def linearise(
        self, state: Values | None = None, inputs: Values | None = None, *, run: int = 0
    ) -> Linearisation:
        """`A, B, C, D` at a state and inputs, which are by default the data's means.

        The state is a list or a dict, in which derivatives default to zero; or one of `equilibria`.
        """
        system = self._system(run)
        if isinstance(state, Mapping) and isinstance(state.get("state"), Mapping):
            state, inputs = state["state"], state.get("inputs") if inputs is None else inputs
        names = system.names[: system.size]
        point = system.point(
            numbers_for(state, names, "state", len(self.states)),
            numbers_for(inputs, self.inputs, "inputs"),
        )
        return system.linearised(point)

    def save(
        self, folder: str | os.PathLike[str], *, plots: bool = True, overwrite: bool = False
    ) -> list[Path]:
        """Write the files of `jsindy fit`, and return their paths, that of fit.h5 first."""
        config = Config(out=os.fspath(folder), overwrite=overwrite)
        with claimed_folder(config, "fit", RESULT_NAMES) as place:
            return write_results(place, self._stored, plots, overwrite)

    def _system(self, run: int) -> System:
        fit = self._stored.fit
        return System(fit.model, self._stored.observations, fit.trajectory, self._run(run))

    def _run(self, run: int) -> int:
        count = len(self._stored.observations.runs)
        if run not in range(-count, count):
            raise InputError(f"run must be from 0 to {count - 1}, not {run}.")
        return int(run) % count

    def _within(self, time: ArrayLike, run: int) -> Floats:
        first, last = self.span(run)
        times = np.asarray(time, dtype=float)
        slack = 1e-9 * (last - first)
        if not ((times >= first - slack) & (times <= last + slack)).all():
            raise InputError(
                f"The state is estimated for t from {first:.10g} to {last:.10g}. "
                "Use forecast() for later times."
            )
        return times
