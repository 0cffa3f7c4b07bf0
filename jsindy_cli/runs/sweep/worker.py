"""One Hydra job: fit a chunk, and save its rows as they come."""

import contextlib
import hashlib
import time
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jsindy_cli.common.collector import collect_new_objects_only
from jsindy_cli.common.errors import InputError, JsindyError
from jsindy_cli.compiled.devices import MissingDeviceError, running_on, use_device
from jsindy_cli.compiled.program import compile_seconds
from jsindy_cli.core.methods.weak import WEAK_METHODS, require_pysindy, weak_model
from jsindy_cli.core.types.fit import Check, PredictionScore
from jsindy_cli.equations.printing import equations_text
from jsindy_cli.runs.compose import Composer
from jsindy_cli.runs.fitting import complete, solve
from jsindy_cli.runs.problem import Problem, prepare
from jsindy_cli.runs.score import model_scores
from jsindy_cli.store.fit_file import StoredFit, write_fit
from jsindy_cli.store.sweep_folder import FIT_FOLDER, Row, finite, identity, write_chunk
from jsindy_cli.store.sweep_launch import Launch, Note, Order

_SAVE_SECONDS = 2.0
_SCORES = ("exact_support", "coef_error", "state_error")


class _Result(NamedTuple):
    row: Row
    kept: StoredFit | None = None
    refused: bool = False


def run_chunk(launch: Launch, job: int) -> None:
    """Stop early if the order is withdrawn, and withdraw it if the rows cannot be saved."""
    try:
        order, positions = launch.read()
    except FileNotFoundError:  # the sweep was stopped while this job waited
        return
    try:
        _take_a_device(launch)
        chunk = range(*order.chunks[job])
        places = launch.queue(len(positions)) if order.shares_a_queue else chunk
        _fit_all(launch, job, order, (int(positions[place]) for place in places))
    except InputError:
        launch.withdraw()
        raise


@cache
def _take_a_device(launch: Launch) -> None:
    """Each process takes the next, so that workers spread over a machine's cards."""
    with contextlib.suppress(OSError):  # the launch has been cleared
        use_device(launch.next_place())


def _fit_all(launch: Launch, job: int, order: Order, positions: Iterable[int]) -> None:
    note, rows = Note(), []
    saved, compiled = time.monotonic(), compile_seconds()
    try:
        for note.position in positions:
            if not launch.stands:
                break
            launch.write_note(job, note)
            row, stored, refused = _fitted(order, order.manifest.values_at(note.position))
            if stored is not None:
                write_fit(launch.sweep_folder / FIT_FOLDER / row.fit_file, stored, overwrite=True)
            rows.append(row)
            collect_new_objects_only()
            note.done += 1
            note.refused += refused
            note.fitting += row.seconds or 0.0
            note.compiling = compile_seconds() - compiled
            if time.monotonic() - saved > _SAVE_SECONDS:
                write_chunk(launch.sweep_folder, rows)
                rows, saved = [], time.monotonic()
    finally:
        note.position = None
        launch.write_note(job, note)
        if rows:
            write_chunk(launch.sweep_folder, rows)


def _fitted(order: Order, values: dict[str, Any]) -> _Result:
    """Whatever goes wrong in one fit is that fit's row."""
    seed = values.get("seed", order.manifest.seed)
    try:
        config = _composer(order.config_dir).config(order.shared | values)
        seed = config.seed
        with running_on(config.device):
            problem = prepare(config)
            if config.method.name in WEAK_METHODS:
                return _Result(_baseline_row(problem, values))
            stored = complete(problem, solve(problem)) if order.keep_fits else solve(problem)
        return _Result(_row(stored, values, order.keep_fits), stored if order.keep_fits else None)
    except MissingDeviceError:  # no fault of this fit, which another machine may yet do
        raise
    except Exception as error:
        # submitit raises its error for a job's time limit wherever the job happens to be.
        if type(error).__module__.startswith("submitit"):
            raise
        named = "" if isinstance(error, JsindyError) else f"{type(error).__name__}: "
        row = Row(values, seed, "failed", reason=" ".join(f"{named}{error}".split())[:1000])
        return _Result(row, refused=isinstance(error, InputError))


@cache
def _composer(config_dir: str) -> Composer:
    """joblib gives a process one job after another, and they share what it has composed."""
    return Composer(Path(config_dir) if config_dir else None)


def _row(stored: StoredFit, values: dict[str, Any], kept: bool) -> Row:
    fit, metrics = stored.fit, stored.metrics
    return Row(
        values=values,
        seed=stored.seed,
        status=fit.status,
        exact_support=metrics.get("exact_support"),
        coef_error=metrics.get("coef_error"),
        state_error=metrics.get("state_error"),
        seconds=fit.solve_seconds,
        warnings=[notice.code for notice in fit.warnings],
        equations=equations_text(fit, errors=False),
        metrics={name: value for name, value in metrics.items() if name not in _SCORES}
        | _judgement(stored),
        fit_file=_file_name(values, stored.seed) if kept else "",
        verdict=fit.check.verdict if fit.check else "",
        r2=_least_r2(fit.check) if fit.check else None,
    )


def _judgement(stored: StoredFit) -> dict[str, float | None]:
    """Of measured data, where no truth can score a fit; and of any test record."""
    check, likelihood, found = stored.fit.check, stored.fit.likelihood, {}
    if check is not None and check.test is not None:
        found["test_r2"] = _least_r2(check.test)
    if stored.metrics:
        return found
    if check is not None and check.held_out is not None:
        found["held_out_r2"] = _least_r2(check.held_out)
    for name in ("nll", "aic", "bic") if likelihood is not None else ():
        found[name] = finite(getattr(likelihood, name))
    return found


def _least_r2(check: Check | PredictionScore) -> float | None:
    """None if the free run diverged. A constant column has no r2, and does not count."""
    scored = check.r2[np.isfinite(check.r2)]
    is_whole = isinstance(check, PredictionScore) or np.isfinite(check.rmse).all()
    return float(scored.min()) if len(scored) and is_whole else None


def _baseline_row(problem: Problem, values: dict[str, Any]) -> Row:
    require_pysindy()  # its import is not fitting
    started = time.perf_counter()
    model = weak_model(problem.observations, problem.spec, problem.settings.method)
    seconds = time.perf_counter() - started
    return Row(
        values=values,
        seed=problem.config.seed,
        status="converged",
        seconds=seconds,
        equations=equations_text(model),
        **model_scores(problem, model),
    )


def _file_name(values: Mapping[str, Any], seed: int) -> str:
    """The same wherever the fit stands in the grid, which more seeds would change."""
    return hashlib.sha256(identity({**values, "seed": seed}).encode()).hexdigest()[:16] + ".h5"
