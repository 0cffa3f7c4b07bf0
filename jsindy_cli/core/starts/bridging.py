"""Starts for samples so far apart that no smooth curve through them is near the truth.

An evolution strategy looks for a quadratic vector field that carries each sample to the next. Its
paths bridge the gaps. Only that trajectory is kept, so the library may be any other. A population
often ends in a local minimum, so the search restarts for as long as the caller asks for more.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices
from jsindy_cli.core.bases.splines import project, sample_points
from jsindy_cli.core.collocation.refinement import even_problem
from jsindy_cli.core.collocation.smoothing import Smoothing
from jsindy_cli.core.continuation.start import Start
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.starts import quadratic_fields
from jsindy_cli.core.starts.gradient_matching import firm_start
from jsindy_cli.core.starts.hidden_states import through_sensors
from jsindy_cli.core.starts.multistart import Multistart
from jsindy_cli.core.types.deadline import Deadline
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.sensors import reads_every_state
from jsindy_cli.core.types.trajectory import Pieces
from jsindy_cli.equations.model import ModelSpec

# A field's size grows as the cube of the states, and the work of a generation with the gaps.
_MOST_STATES, _MOST_GAPS = 4, 32
_OFFSPRING, _PARENTS = 64, 32  # a generation is one batch, of about a tenth of a second
_GENERATIONS = 12  # by then a population has settled, and a restart is the better use of the work
_FRESH_GENERATIONS = 3  # drawn without parents, so that no early field takes over
# A population ends early once its best loss is this many times less than its fifth best. That
# saves about half the work, but the lead may be a local minimum's.
_CLEAR_LEAD = 4.0
# On exact samples of a chaotic system, about six populations in ten find the field. At that rate
# this many all miss it once in 60,000 times, and at half of it once in 70.
_MOST_POPULATIONS = 12
# Noise is a floor under the loss, which many populations reach, while local minima differ widely.
# So the search ends once this many have come within this factor of the least loss.
_AGREEING, _SAME_LOSS = 4, 1.2
_PATH_STEPS = 48  # in a gap: at least one to each element of the finest mesh


@dataclass(frozen=True, eq=False)
class SamplePairs:
    """From each sample of the whole state to the next, in standardised states."""

    pieces: Pieces
    starts: Floats  # (states, gaps)
    ends: Floats
    mean: Floats
    spread: Floats
    step: float
    searched: Indices  # the gaps that the search is given


def find_gaps(observations: Observations, spec: ModelSpec) -> SamplePairs | None:
    """None unless the whole state was read often enough to pin a quadratic field down."""
    states, matrix = spec.moving, observations.matrix[:, : spec.moving]
    is_suited = spec.order == 1 and not spec.inputs and 1 < states <= _MOST_STATES
    if not (is_suited and reads_every_state(observations, spec)):
        return None
    first = observations.first_rows
    table = np.full((first.sum(), len(observations.channels)), np.nan)
    table[np.cumsum(first) - 1, observations.channel] = observations.value
    whole = ~np.isnan(table).any(axis=1)
    time, run = observations.time[first][whole], observations.run[first][whole]
    opens = np.flatnonzero(np.diff(run) == 0)
    enough = len(opens) >= 1.3 * (states + 1) * (states + 2) / 2
    if not enough or len(np.unique(run[opens])) < len(observations.runs):
        return None
    values = table[whole] @ np.linalg.pinv(matrix).T
    mean, spread = values.mean(axis=0), values.std(axis=0)
    if not spread.all():
        return None
    values = ((values - mean) / spread).T
    pieces = Pieces(run[opens], time[opens], np.diff(time)[opens])
    step = float(np.median(pieces.width))
    shortest = np.argsort(np.round(pieces.width / step, 6), kind="stable")[:_MOST_GAPS]
    return SamplePairs(pieces, values[:, opens], values[:, opens + 1], mean, spread, step, shortest)


def _evolve(
    gaps: SamplePairs, random: np.random.Generator, deadline: Deadline
) -> tuple[float, Floats, bool]:
    """One population's least loss, that field, and whether it leaves the others far behind."""
    states, chosen = len(gaps.mean), gaps.searched
    data = gaps.starts[:, chosen], gaps.ends[:, chosen], gaps.pieces.width[chosen] / gaps.step
    # Fresh fields turn by a few radians in a gap, and contract.
    width = np.full(len(quadratic_fields.features(gaps.mean, np)), 0.7)
    width[1 : states + 1] = 2.5
    centre = -3 * np.eye(states, len(width), 1)
    fields, losses = np.zeros((0, *centre.shape)), np.zeros(0)
    for done in range(_GENERATIONS):
        draws = random.normal(size=(_OFFSPRING, *centre.shape))
        trials = centre + width * draws
        if done >= _FRESH_GENERATIONS:
            mutations = draws * random.uniform(0.2, 1.4, (_OFFSPRING, 1, 1))
            children = fields[random.integers(len(fields), size=_OFFSPRING)] + mutations
            trials[_OFFSPRING // 8 :] = children[_OFFSPRING // 8 :]
        found = quadratic_fields.improve(
            None, *(np.asarray(x, np.float32) for x in (trials, *data))
        )
        fields, losses = np.concatenate([fields, found[0]]), np.concatenate([losses, found[1]])
        order = np.argsort(losses, kind="stable")
        order = order[np.diff(np.log(np.minimum(losses[order], 1e9)), prepend=-np.inf) > 2e-3]
        fields, losses = fields[order[:_PARENTS]], losses[order[:_PARENTS]]
        if len(losses) > 4 and _CLEAR_LEAD * losses[0] < losses[4]:
            return losses[0], fields[0], True
        if deadline.passed():
            break
    return losses[0], fields[0], False


def _fields(
    gaps: SamplePairs, progress: Callable[[str], None], deadline: Deadline
) -> Iterator[Floats]:
    """Fields that are worth a start, each clearly better than the one before."""
    random = np.random.default_rng(0)
    losses: list[float] = []
    fields: list[Floats] = []
    offered = np.inf
    for done in range(_MOST_POPULATIONS):
        if deadline.passed():
            return
        progress(f"Bridging gaps between samples, try {done + 1} of {_MOST_POPULATIONS} at most")
        loss, field, clear = _evolve(gaps, random, deadline)
        losses.append(loss)
        fields.append(field)
        least = min(losses)
        # A start costs more than a population, so a field with no clear lead waits for others.
        if (clear or len(losses) >= _AGREEING) and _SAME_LOSS * least < offered:
            offered = least
            yield fields[losses.index(least)]
        if sum(other <= _SAME_LOSS * least for other in losses) >= _AGREEING:
            return


def bridging(search: Multistart) -> Iterator[Start]:
    """Ever better trajectories through the samples, until one leads to a convincing fit."""
    task, kernel = search.task, search.kernel
    if kernel.traced or not kernel.gain.any() or search.convincing:
        return
    if (gaps := find_gaps(task.observations, task.spec)) is None:
        return
    for field in _fields(gaps, task.progress, task.deadline):
        yield firm_start(_bridged(gaps, field, task.spec, search.smoothing.noise))
        if search.convincing:
            return


def _bridged(gaps: SamplePairs, field: Floats, spec: ModelSpec, noise: Noise) -> Smoothing:
    widths = gaps.pieces.width
    steps = [gaps.starts]
    for _ in range(_PATH_STEPS):
        step = widths / gaps.step / _PATH_STEPS
        steps.append(quadratic_fields.runge_kutta(field[..., None], steps[-1], step, np)[0])
    misses = gaps.ends - steps[-1]
    paths = np.array(steps) + np.linspace(0, 1, len(steps))[:, None, None] * misses
    speeds = np.sqrt(np.square(np.diff(paths, axis=0) * _PATH_STEPS / widths).mean(axis=(0, 2)))
    length = max(1 / speeds.max(), gaps.step / 10)

    mesh, problem = even_problem(spec, noise, length, 4.0)
    basis = problem.basis
    gap, fraction = gaps.pieces.locate(*sample_points(basis))
    place = np.clip(fraction, 0, 1 - 1e-9) * _PATH_STEPS
    below, part = place.astype(int), place[:, None] % 1
    values = (1 - part) * paths[below, :, gap] + part * paths[below + 1, :, gap]
    constants = 0, len(spec.states) - len(gaps.mean)
    state = np.pad(project(basis, gaps.mean + gaps.spread * values), (constants, (0, 0)))
    share = np.clip(np.median(np.abs(misses)), 0.01, 0.3)
    noise, variance = noise.at(share * noise.unit), np.pad(gaps.spread**2, constants)
    return through_sensors(Smoothing(mesh, problem, noise, length, variance, state))
