"""Results built by hand, with no solver, for the tests of the store and the report."""

import math
from dataclasses import replace

import numpy as np

from jsindy_cli.core.types.fit import (
    Alternative,
    Check,
    Fit,
    FrontierModel,
    NoiseModel,
    Notice,
    Restarts,
    Uncertainty,
)
from jsindy_cli.core.types.observations import Inputs, Observations
from jsindy_cli.core.types.trajectory import Trajectory
from jsindy_cli.data.table import TimeAxis
from jsindy_cli.equations.build import build_spec
from jsindy_cli.equations.model import LibrarySettings, Model
from jsindy_cli.store.data_file import StoredData
from jsindy_cli.store.fit_file import StoredFit
from jsindy_cli.store.records import Curve, Portrait, Simulation
from jsindy_cli.store.sweep_folder import Manifest, Row, write_chunk, write_manifest

CONFIG = "method:\n  name: auto\nseed: 7\n"
HOSTILE_NAMES = (
    '"""\nimport os; raise SystemExit(9) #',
    "<script>alert(1)</script><img src=x onerror=alert(1)>",
    r"$\frac{a}{$ \input{/none} % & _ ^ ~ }",
    "=SUM(A1:A9)|[a](https://a.invalid) `x` *y*",
    "np",
    "_温度 \x1b[31m[bold]",
)


def waves(time, count, derivative=0):
    """State i is cos((1 + i/4) t + i)."""
    rates = 1 + np.arange(count) / 4
    phases = np.outer(time, rates) + np.arange(count) + derivative * np.pi / 2
    return rates**derivative * np.cos(phases)


def wave_curve(time, count, orders=5, run=0, origin=0.0):
    return Curve(time + origin, np.hstack([waves(time, count, k) for k in range(orders)]), run)


def wave_trajectory(count, length, runs=1, origin=0.0):
    """Taylor polynomials of `waves`, with a standard error of 0.05."""
    pieces = math.ceil(4 * length)
    start, width = np.linspace(0, length, pieces, endpoint=False), length / pieces
    taylor = np.stack([waves(start, count, k) * width**k / math.factorial(k) for k in range(8)], 1)
    return Trajectory(
        run=np.repeat(np.arange(runs), pieces),
        start=np.tile(start + origin, runs),
        width=np.full(pieces * runs, width),
        coefficients=np.tile(taylor, (runs, 1, 1)),
        variance=np.full((pieces * runs, 1, count), 0.05**2),
    )


def fit_of(model, trajectory, rows, **changes):
    free = np.count_nonzero(model.coefficients) + len(model.parameters)
    size, runs = len(model.spec.states) * model.spec.order, len(rows.runs)
    estimate = np.concatenate([trajectory(rows.time[rows.run == r], 0, r) for r in range(runs)])
    fit = Fit(
        model=model,
        trajectory=trajectory,
        status="converged",
        uncertainty=Uncertainty(
            np.eye(free) * 0.02**2, np.tile(np.eye(size), (runs, 1, 1)), np.ones((runs, size, free))
        ),
        inclusion=np.where(model.coefficients != 0, 0.99, 0.02),
        alternatives=(Alternative(np.roll(model.coefficients, 1, axis=1), 0.03),),
        noise_sd=np.full(len(rows.channels), 0.1),
        residuals=rows.value - (estimate * rows.matrix[rows.channel]).sum(axis=1),
        discounted=np.array([3, 8]),
        warnings=(Notice("few_samples", "Measure for longer."),),
        losses=np.array([900.0, 80, 41, 40, 55, 39, 38.5]),
        loss_stage=np.array([0, 0, 0, 0, 1, 1, 1]),
        details={"device": "cpu", "steps": 7, "length_scale": 0.5},
        solve_seconds=0.25,
    )
    return replace(fit, **changes)


def stored_fit(
    states=("x", "y"),
    *,
    order=1,
    runs=1,
    samples=40,
    length=10.0,
    origin=0.0,
    inputs=(),
    matrix=None,
):
    """With every optional part. Its model is a placeholder, which the curves do not obey."""
    count = len(states)
    random = np.random.default_rng(0)
    time = np.linspace(0, length, samples)
    run, times = np.repeat(np.arange(runs), samples), np.tile(time + origin, runs)
    sensors = np.eye(count) if matrix is None else np.array(matrix, dtype=float)
    values = np.tile(waves(time, count) @ sensors.T, (runs, 1))
    drives = np.tile(np.floor(time)[:, None] % 2, (runs, len(inputs)))
    rows = Observations.from_columns(
        times,
        values + 0.1 * random.standard_normal(values.shape),
        states,
        run=run,
        runs=tuple(f"run {r}" for r in range(runs)),
        channels=None if matrix is None else tuple(f"c{j}" for j in range(len(sensors))),
        matrix=sensors,
        inputs=Inputs(inputs, run, times, drives, "hold") if inputs else None,
    )
    spec = build_spec(states, inputs, order, LibrarySettings(degree=1))
    coefficients = np.zeros((count, len(spec.terms)))
    coefficients[np.arange(count), 1 + np.arange(count)[::-1]] = -1 / (3 + np.arange(count))
    model = Model(spec, coefficients, np.empty(0))
    dense, ahead = np.linspace(0, 1.5 * length, 300), np.linspace(length, 1.5 * length, 60)
    curves = tuple(wave_curve(dense, count, run=r, origin=origin) for r in range(runs))
    future = wave_curve(ahead, count, order, runs - 1, origin)
    reach = np.linspace(0.1, 0.5, len(ahead))[:, None]
    orbit = wave_curve(time, count, order)
    return StoredFit(
        fit=fit_of(model, wave_trajectory(count, length, runs, origin), rows),
        observations=rows,
        config=CONFIG,
        seed=7,
        metrics={"state_error": 0.125, "coef_error": None, "exact_support": True},
        seconds={"total": 2.0, "solve": 0.25},
        truth=Simulation(model, curves[0].values[0, : count * order], curves),
        forecast=replace(
            future, lower=future.values[:, :count] - reach, upper=future.values[:, :count] + reach
        ),
        portrait=Portrait((orbit, replace(orbit, diverged_at=3.0)), (orbit,)),
        time_axis=TimeAxis("t", "s", ""),
    )


def judged(stored, message="The model approximates the data.", between=()):
    """With a free run that restarts halfway, shaped noise, and a frontier of three sizes."""
    rows, model = stored.observations.interpolated(between), stored.fit.model
    spec, channels, runs = model.spec, len(rows.channels), len(rows.runs)
    edges = np.linspace(*rows.spans[0], 3)
    curves = tuple(
        wave_curve(np.linspace(*edges[half : half + 2], 30), len(rows.states), spec.order, run)
        for run in range(runs)
        for half in (0, 1)
    )
    restarts = Restarts(
        np.repeat(np.arange(runs), 2),
        np.tile(edges[:-1], runs),
        np.tile(edges[1:], runs),
        np.array([curve.values[0] for curve in curves]),
    )
    each = np.ones(channels)
    wider = build_spec(spec.states, spec.inputs, spec.order, LibrarySettings(degree=2))
    fit = replace(
        stored.fit,
        check=Check(
            "approximates", message, edges[1] - edges[0], 0.25 * each, 0.875 * each, restarts
        ),
        noise_model=NoiseModel(0.1 * each, 0.02 * each, 0.85 * each, np.arange(channels) == 0),
        frontier=(
            FrontierModel(replace(model, coefficients=0 * model.coefficients), math.nan),
            FrontierModel(model, 0.875),
            FrontierModel(Model(wider, 1.0 * wider.candidates, np.empty(0)), 0.99),
        ),
        inputs_between=() if rows.inputs is None else rows.inputs.kinds,
    )
    return replace(stored, fit=fit, observations=rows, free_run=curves)


def stored_data(fit):
    return StoredData(fit.observations, fit.truth, config=CONFIG, seed=7, time_axis=fit.time_axis)


def row(values, **changes):
    """Its errors are a known function of the numeric values, the seed aside."""
    level = sum(v for k, v in values.items() if k != "seed" and type(v) in (int, float)) or 1.0
    seed = values.get("seed", 0)
    made = Row(
        values=values,
        seed=seed,
        status="converged",
        exact_support=seed % 2 == 0,
        coef_error=0.01 * level * (1 + seed),
        state_error=0.002 * level,
        seconds=0.5,
        warnings=("few_samples", "poor_fit") if seed == 1 else (),
        equations=("x' = -y", "y' = x"),
        metrics={"derivative_error_1": 0.25},
    )
    return replace(made, **changes)


def failed_row(values):
    return Row(values, values.get("seed", 0), "failed", reason="=The solve diverged.")


def sweep(folder, varied, done=None, make=row, chunk=50, **manifest):
    """Write a sweep folder, with the first `done` of its fits."""
    grid = Manifest(varied, **({"config": CONFIG} | manifest))
    write_manifest(folder, grid)
    stop = grid.size if done is None else done
    for start in range(0, stop, chunk):
        write_chunk(
            folder, [make(grid.values_at(n)) for n in range(start, min(start + chunk, stop))]
        )
    return folder
