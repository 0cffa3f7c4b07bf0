"""The state in which a new record starts, from its first samples."""

from dataclasses import dataclass, replace

import numpy as np

from jsindy_cli.common.arrays import Floats, Mask
from jsindy_cli.core.integrate.simulator import Simulator
from jsindy_cli.core.shooting.least_squares import Normal, minimise
from jsindy_cli.core.shooting.problem import ShootingProblem, Unknowns
from jsindy_cli.core.shooting.windows import Windows
from jsindy_cli.core.types.constraints import Ranges
from jsindy_cli.core.types.deadline import Deadline
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.runs.batch import TOLERANCE, batch_of
from jsindy_cli.runs.forecast import Course
from jsindy_cli.runs.posterior import Posterior, row_weights

# The start is first fitted to about one cycle, in units of the time scale. That stretch is doubled
# only while the start is in doubt: a longer one lets it make up for the model's errors.
_OPENING = 6
_MOST_SHARE = 0.25  # of a run's samples
_SETTLED = 0.25  # the start's variance in later readings, as a share of the noise's
# The prior is the fit's own range of states, widened this many times. It holds what the opening
# does not determine, such as a fast mode or the difference of two slow ones.
_WIDER = 3.0
_HELD = 1e12  # the precision, in spreads, of a run's parameter
_CANDIDATES, _STEPS, _PRECISION = 8, 30, 1e-6  # starts along the fit's own run, and each's solve


@dataclass(frozen=True, eq=False)
class FirstState:
    value: Floats
    response: Floats | None = None  # (size, free): to the fit's free numbers
    covariance: Floats | None = None  # with those held


def first_state(
    posterior: Posterior, course: Course, rows: Observations, start: Floats, lowest: Floats
) -> FirstState:
    """The state from which the model best follows the opening of the one run in `rows`.

    The first sample is not enough: it is noisy, and says nothing of derivatives or hidden states.
    What `initial` gives, and the parameters of a run, stay as they are in `start`.
    """
    spec, spread = posterior.spec, posterior.spread
    loose = np.ones(len(start), bool)
    loose[[*spec.per_run, *spec.structure.opening]] = False
    if not loose.any():
        return FirstState(start)
    simulator, (weights, variances) = Simulator(rows, spec), _noise(posterior, rows)
    prior = _prior(course, rows, start, loose, spread)
    prior = prior._replace(lower=np.where(loose, lowest, -np.inf))
    simulator.constraints = posterior.constraints._replace(starts=prior)
    shooting = ShootingProblem(simulator, Windows.of(rows), TOLERANCE, Deadline())
    along = course.states[:: len(course.states) // _CANDIDATES + 1]
    starts = np.where(loose, np.vstack([start, prior.mean, along]), start)
    numbers = np.tile(posterior.numbers, (len(starts), 1))
    points = batch_of(numbers, _on_readings(rows, starts)[:, None], posterior.usual, spread)

    time = rows.time[rows.first_rows]
    least = min(2 * len(start) + 1, len(time))
    most = max(int(_MOST_SHARE * len(time)), least)
    count = np.searchsorted(time, time[0] + _OPENING * course.time_scale, "right")
    count = int(np.clip(count, least, most))
    with np.errstate(all="ignore"):
        while True:
            used = rows.time <= time[count - 1]
            points = _fitted(shooting, points, weights, used)
            system = shooting.system(shooting.predict(points, posterior.columns))
            weighted = system * np.sqrt(weights * used)[:, None]
            reduced = Normal.at(shooting, weighted, points, posterior.columns).reduced(0.0)
            covariance = reduced.start_covariance(np.zeros(1, int))[0, 0]
            slopes = system[0, :, : len(start)]
            doubt = ((slopes @ covariance) * slopes).sum(axis=1) / variances
            # A model that the fit had to restart forgets its start in any case.
            is_long = time[count - 1] - time[0] > course.horizon / 2
            if count == most or is_long or not doubt[~used].mean() > _SETTLED:
                break
            count = min(2 * count, most)
    units = points.number_units[0, posterior.columns]
    response = -reduced.gain[0, 0, :, :-1] * (loose * spread)[:, None] / units
    value = np.where(loose, points.starts[0, 0], start)
    return FirstState(value, response, covariance * np.outer(loose * spread, loose * spread))


def _fitted(shooting: ShootingProblem, points: Unknowns, weights: Floats, used: Mask) -> Unknowns:
    """The best minimum from `points`, on the `used` rows."""
    whole = shooting.simulator
    if (opening := whole.observations.of_rows(used)) is not None:
        simulator = Simulator(opening, whole.spec)
        simulator.constraints = whole.constraints
        shooting = replace(shooting, simulator=simulator, windows=Windows.of(opening))
    weights = weights * used if opening is None else weights[used]
    found = minimise(shooting, points, np.zeros(0, int), weights, _STEPS, _PRECISION)
    return found.points[np.argmin(found.loss, keepdims=True)]


def _prior(
    course: Course, rows: Observations, start: Floats, loose: Mask, spread: Floats
) -> Ranges:
    mean = np.where(loose, course.states.mean(axis=0), start)
    # A record that lies beyond the fit's range has its hidden states as far off.
    near = _on_readings(rows, mean[None])[0]
    width = _WIDER * max(1.0, np.abs((near - mean) / spread).max()) * spread
    endless = np.full(len(start), np.inf)
    return Ranges(-endless, endless, near, np.where(loose, width**-2, _HELD / spread**2))


def _on_readings(rows: Observations, starts: Floats) -> Floats:
    """Moved as little as makes them agree with each channel's first reading."""
    channels, firsts = np.unique(rows.channel, return_index=True)
    matrix, moved = rows.matrix[channels], starts.copy()
    states = moved[:, : len(rows.states)]
    states += (rows.value[firsts] - states @ matrix.T) @ np.linalg.pinv(matrix).T
    return moved


def _noise(posterior: Posterior, rows: Observations) -> tuple[Floats, Floats]:
    """Each row's weight, and the variance of what the model missed in its own data.

    A column that the fit did not have is taken to be read to a tenth of its spread.
    """
    fit, names = posterior.fit, posterior.rows.channels
    channel = np.array([names.index(n) if n in names else -1 for n in rows.channels])[rows.channel]
    missed = fit.noise_sd if fit.check is None else np.nan_to_num(fit.check.rmse)
    rough = (0.1 * rows.spreads()[rows.channel]) ** 2
    return (
        np.where(channel >= 0, row_weights(fit, rows, channel), 1 / rough),
        np.where(channel >= 0, missed[channel] ** 2 + 1e-300, rough),
    )
