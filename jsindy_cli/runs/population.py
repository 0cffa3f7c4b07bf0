"""What a population's figures need: its typical subjects, and its study simulated many times."""

from collections.abc import Mapping

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices
from jsindy_cli.core.integrate.simulator import Simulator
from jsindy_cli.core.shooting.problem import ShootingProblem, Unknowns
from jsindy_cli.core.shooting.windows import Windows
from jsindy_cli.core.types.deadline import Deadline
from jsindy_cli.core.types.fit import Fit
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.runs.batch import batch_of, state_spread
from jsindy_cli.store.records import Curve, Study

_STUDIES = 200  # that are simulated: enough for the ends of a 95 % interval
_MOST_VALUES = 400_000  # in all of those; a large study is steady, and needs fewer
_MOST_BINS, _LEAST_IN_A_BIN = 12, 8
_MOST_DRAWN, _CURVE_POINTS = 240, 120  # subjects that get a panel, and the points of a curve
_TOLERANCE = 1e-5


def study_of(fit: Fit, rows: Observations, covariates: Mapping[str, Floats]) -> Study | None:
    """`covariates` are the columns that describe each run, and that the model may not use."""
    if fit.population is None or fit.check is None:
        return None
    spec, numbers, restarts = fit.model.spec, fit.model.numbers, fit.check.restarts
    simulator, runs = Simulator(rows, spec), np.arange(len(rows.runs))
    shooting = ShootingProblem(simulator, Windows.of(rows), _TOLERANCE, Deadline())
    random, root = np.random.default_rng(0), np.linalg.cholesky(fit.population.covariance)
    count = int(np.clip(_MOST_VALUES / len(rows.value), _STUDIES / 5, _STUDIES))
    starts = np.tile(restarts.state[restarts.run.searchsorted(runs)], (1 + count, 1, 1))
    starts[..., spec.effects] = random.normal(size=(1 + count, len(runs), len(root))) @ root.T
    starts[0][:, spec.effects] = 0.0
    points = batch_of(np.tile(numbers, (1 + count, 1)), starts, np.abs(numbers), state_spread(fit))
    with np.errstate(all="ignore"):
        evaluated = shooting.evaluate(points)
        readings = _with_noise(fit, shooting, evaluated[1:], random)
        curves = _typical_curves(shooting, points[:1])
    if rows.inputs is not None:
        covariates = {
            **covariates,
            **dict(zip(rows.inputs.names, rows.inputs.firsts(len(runs)).T, strict=True)),
        }
    varying = {name: values for name, values in covariates.items() if np.nanstd(values) > 0}
    return Study(
        typical=evaluated[0, : len(rows.value), 0],
        curves=curves,
        **_binned(rows, readings),
        covariates=tuple(varying),
        covariate_values=np.array(list(varying.values())).reshape(-1, len(runs)),
    )


def _typical_curves(shooting: ShootingProblem, point: Unknowns) -> tuple[Curve, ...]:
    simulator = shooting.simulator
    first, last = simulator.spans[:_MOST_DRAWN].T
    times = np.linspace(first, last, _CURVE_POINTS).T
    probes = simulator.probes(
        np.repeat(np.arange(len(times)), _CURVE_POINTS), times.ravel(), simulator.size
    )
    sizes = _CURVE_POINTS * simulator.size * (np.arange(len(simulator.spans)) < len(times))
    states = shooting.read(probes, sizes, point).reshape(*times.shape, simulator.size)
    return tuple(
        Curve(time, values, run)
        for run, (time, values) in enumerate(zip(times, states, strict=True))
    )


def _with_noise(
    fit: Fit, shooting: ShootingProblem, evaluated: Floats, random: np.random.Generator
) -> Floats:
    """(studies, rows). The noise is normal, on its own scale and of its own size."""
    rows, noise, likelihood = (
        shooting.simulator.observations,
        fit.noise_model,
        shooting.simulator.likelihood,
    )
    assert noise is not None
    values, channel = evaluated[:, : len(rows.value), 0], rows.channel
    sd = np.hypot(noise.sd[channel] * np.sqrt(rows.stated_shape[0]), noise.share[channel] * values)
    if likelihood is not None:
        stated = likelihood.scores(rows.value - values, evaluated[:, len(rows.value) :, 0]).sd
        sd = np.where(
            likelihood.covers, stated * np.where(rows.is_logged, values / rows.value, 1.0), sd
        )
    errors = sd * random.normal(size=values.shape)
    found = np.where(rows.is_logged, values * np.exp(errors / values), values + errors)
    for side, bound in (-1, np.fmax), (1, np.fmin):
        for c in np.unique(channel[rows.sides == side]):
            limit = np.median(rows.value[(rows.sides == side) & (channel == c)])
            found[:, channel == c] = bound(found[:, channel == c], limit)
    return found


def _binned(rows: Observations, readings: Floats) -> dict[str, np.ndarray]:
    time, parts = rows.time - rows.spans[rows.run, 0] * (np.ptp(rows.spans[:, 0]) > 0), []
    for channel in range(len(rows.channels)):
        own = np.flatnonzero(rows.channel == channel)
        bins = _bins(time[own])
        for members in (own[bins == each] for each in np.unique(bins)):
            simulated = np.nanpercentile(readings[:, members], Study.PERCENTILES, axis=1)
            observed = np.percentile(rows.value[members], Study.PERCENTILES)
            ends = np.nanpercentile(simulated, [2.5, 97.5], axis=1)
            parts.append((channel, np.median(time[members]), np.vstack([observed, ends])))
    channels, times, percentiles = map(np.array, zip(*parts, strict=True))
    return {"bin_channel": channels, "bin_time": times, "percentiles": percentiles}


def _bins(time: Floats) -> Indices:
    """Of about equal counts. Equal times are never parted."""
    count = int(np.clip(len(time) // _LEAST_IN_A_BIN, 1, _MOST_BINS))
    return np.sort(time).searchsorted(time) * count // len(time)
