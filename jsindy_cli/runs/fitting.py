"""From a prepared problem to a scored fit, and on to its forecast and its files."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path

from jsindy_cli.common.errors import InputError
from jsindy_cli.compiled.program import compile_seconds
from jsindy_cli.core.types.sensors import in_states_of
from jsindy_cli.data.integrate import Flow
from jsindy_cli.report.plot_files import PLOTS, write_plots
from jsindy_cli.runs.derivatives import with_derivatives
from jsindy_cli.runs.forecast import Course, continued, divergence_notice, forecast, portrait
from jsindy_cli.runs.free_run import free_run
from jsindy_cli.runs.painters import painted
from jsindy_cli.runs.petab import parameter_table
from jsindy_cli.runs.population import study_of
from jsindy_cli.runs.posterior import Posterior
from jsindy_cli.runs.problem import Problem
from jsindy_cli.runs.score import scores
from jsindy_cli.runs.testing import tested
from jsindy_cli.store.exports import write_exports
from jsindy_cli.store.fit_file import FIT_FILE, StoredFit, write_fit

Progress = Callable[[str], None] | None


RESULT_NAMES = (
    FIT_FILE,
    "equations.txt",
    "equations.tex",
    "model.py",
    *(f"{p}.png" for p in PLOTS),
)


def solve(
    problem: Problem, progress: Progress = None, derivatives: bool = False, frontier: bool = False
) -> StoredFit:
    """Fit and score, and no more: this is all that a sweep does for each row.

    With the `frontier` comes all else that only a single fit shows.
    """
    if (method := problem.settings.method.name) not in ("auto", "paper"):
        raise InputError(f"method={method} is a baseline, which only `jsindy sweep` runs.")
    from jsindy_cli.core.discover import discover

    started, compiled = time.perf_counter(), compile_seconds()
    rows, settings = problem.observations, replace(problem.settings, frontier=frontier)
    fit = discover(rows, problem.spec, settings, progress, problem.with_hidden, problem.undelayed)
    if fit.model.spec.states != rows.states:
        rows = in_states_of(fit.model.spec, rows) or rows
    fit = replace(fit, warnings=(*fit.warnings, *problem.notices))
    metrics = scores(problem, fit, derivatives)
    seconds = {
        "total": time.perf_counter() - started,
        "compile": compile_seconds() - compiled,
        "solve": fit.solve_seconds,
    }
    stored = StoredFit(
        fit,
        rows.interpolated(fit.inputs_between),
        seed=problem.config.seed,
        metrics=metrics,
        seconds=seconds,
        time_axis=problem.time_axis,
    )
    if problem.test is None:
        return stored
    if progress is not None:
        progress("Running the model on the test record")
    return tested(stored, problem.test, problem.config.table, drawn=frontier)


def complete(problem: Problem, stored: StoredFit) -> StoredFit:
    """With all else that fit.h5 holds: the config, the forecast, and what the figures draw."""
    config, fit, truth = problem.config, stored.fit, problem.truth
    inputs = stored.observations.inputs
    course = Course(fit, stored.observations, len(stored.observations.runs) - 1)
    reach = course.default_reach if config.forecast is None else config.forecast
    ahead = course.grid(course.last, reach)
    posterior = Posterior(fit, stored.observations)
    prediction = forecast(course, ahead, posterior) if reach else None
    if prediction is not None:
        fit = replace(fit, warnings=fit.warnings + divergence_notice(prediction))
    true_flow, is_autonomous = None, inputs is None and not fit.model.spec.structure
    if truth is not None:
        true_flow = Flow.of(truth.model)
        curves = (*truth.curves[:-1], continued(truth, true_flow, ahead, inputs))
        truth = replace(truth, curves=tuple(with_derivatives(c, true_flow, inputs) for c in curves))
    return replace(
        stored,
        fit=fit,
        config=config.to_yaml(),
        metrics=scores(problem, fit, derivatives=True),
        truth=truth,
        study=study_of(fit, stored.observations, problem.covariates) if config.plots else None,
        parameter_table="" if problem.petab is None else parameter_table(problem.petab, fit.model),
        forecast=prediction,
        portrait=portrait(course, true_flow) if config.plots and is_autonomous else None,
        # With neither figures nor a forecast, nothing else needs the integrator.
        free_run=free_run(stored, posterior) if config.plots or reach else (),
    )


def write_results(
    folder: Path, stored: StoredFit, plots: bool, overwrite: bool, lines: Sequence[Connection] = ()
) -> list[Path]:
    """fit.h5 comes first: whatever fails later, `jsindy report` can draw from it. Any painters at
    the end of `lines` draw from it too."""
    files = [write_fit(folder / FIT_FILE, stored, overwrite)]
    files += write_exports(folder, stored, overwrite)
    if not plots:
        return files
    if (pngs := painted(lines, files[0].resolve())) is None:
        from jsindy_cli.report.fit_plots import fit_pngs

        pngs = fit_pngs(stored)
    return files + write_plots(folder, pngs, overwrite)
