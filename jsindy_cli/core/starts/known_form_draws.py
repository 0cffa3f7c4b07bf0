"""Drawn values of a known form's parameters and first states."""

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.shooting.problem import Unknowns
from jsindy_cli.core.starts.dimensional_analysis import Sizes
from jsindy_cli.core.starts.random_draws import Draw
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.signs import expected_signs
from jsindy_cli.equations.model import ModelSpec
from jsindy_cli.equations.structure import Range

_OTHER_SIGN_SHARE = 0.1  # of the draws of a parameter that has no guess
# Of its drawn size: a parameter that may change its sign moves by factors only while it is larger.
_CROSSING = 0.05
_WITH_GUESS = 8  # of the first draws, which differ in all that the guess leaves open
_DECADES = 100.0  # bounds further apart than this factor are drawn evenly in the logarithm


def first_readings(observations: Observations) -> tuple[Floats, Floats]:
    """(runs, states): the state and its slope that each run's first samples suggest."""
    shape = len(observations.runs), len(observations.channels)
    values, slopes = np.full(shape, np.nan), np.zeros(shape)
    key = observations.run * shape[1] + observations.channel
    order = np.argsort(key, kind="stable")
    opens = np.flatnonzero(np.diff(key[order], prepend=-1))
    first, second = order[opens], order[np.minimum(opens + 1, len(order) - 1)]
    gap = np.where(
        key[first] == key[second], observations.time[second] - observations.time[first], 0
    )
    values.flat[key[first]] = observations.value[first]
    rise = observations.value[second] - observations.value[first]
    slopes.flat[key[first]] = rise / np.where(gap > 0, gap, np.inf)
    unmix = np.linalg.pinv(observations.matrix).T
    return np.where(np.isnan(values), np.nanmean(values, axis=0), values) @ unmix, slopes @ unmix


def known_form_draws(observations: Observations, spec: ModelSpec) -> Draw:
    """The first round opens with the guess, if there is one. Every third leaves the guess aside."""
    hidden, guess, order = observations.hidden, dict(spec.guess), spec.order
    read, slopes = first_readings(observations)
    read_spread = np.abs(np.linalg.pinv(observations.matrix)) @ observations.spreads()
    stated = np.array([guess.get(name, np.nan) for name in spec.parameters])
    stated_start = np.where(hidden, [guess.get(name, np.nan) for name in spec.states], np.nan)
    signs = expected_signs(spec)
    ranges = map(spec.structure.range_of, spec.parameters)
    may_cross = np.array([each.lower < 0 < each.upper for each in ranges], bool)

    def draw(count: int, random: np.random.Generator, done: int) -> Unknowns:
        guided = bool(guess) and done % 3 != 1
        sizes, levels, time = Sizes(observations, spec, guided).draw(count, random)
        flips = (random.uniform(size=sizes.shape) < _OTHER_SIGN_SHARE) & np.isnan(stated)
        parameters = sizes * np.where(signs, signs, 1.0) * np.where(flips, -1, 1)
        spread = np.where(hidden, levels, read_spread)

        # A hidden state starts at its size or at nothing. A measured one that starts near zero may
        # grow by decades from a value that its noise hides.
        chance = random.uniform(size=(count, 1, len(hidden)))
        unseen = levels[:, None] * np.select([chance < 0.6, chance < 0.95], [1.0, 0.0], -1.0)
        if guided:
            guessed = levels[:, None] * np.sign(stated_start)
            unseen = np.where(np.isnan(stated_start), unseen, guessed)
        state = np.where(hidden, unseen, read)
        small = (np.abs(state) < 0.15 * spread[:, None]) & (random.uniform(size=chance.shape) < 0.4)
        state = np.where(
            small, spread[:, None] * 10 ** random.uniform(-3.5, -1, chance.shape), state
        )
        for j in spec.per_run:
            state[..., j] = levels[:, j, None] * (
                -1.0 if guess.get(spec.states[j], 1.0) < 0 else 1.0
            )
            small[..., j] = guess.get(spec.states[j]) != 0
        state[..., spec.effects], small[..., spec.effects] = 0.0, False
        for each in spec.structure.ranges:
            named = each.name in spec.parameters
            drawn = (
                parameters[:, spec.parameters.index(each.name)]
                if named
                else state[..., spec.states.index(each.name)]
            )
            drawn[:] = _within(drawn, each, guided and each.name in guess, random)
        if guess and not done:
            # The guess itself, with hidden states that it leaves open at rest, or else as drawn.
            first = slice(_WITH_GUESS)
            parameters[first] = np.where(
                np.isnan(stated) | (stated == 0), parameters[first], stated
            )
            is_declared = np.arange(len(hidden)) < len(spec.declared)
            state[: _WITH_GUESS // 2, :, hidden & is_declared] = 0.0
            state[first] = np.where(
                np.isnan(stated_start), np.where(hidden, state[first], read), stated_start
            )
            small[first, :, is_declared] = False
        starts = np.zeros((count, len(read), order, len(hidden)))
        starts[:, :, 0] = state
        if order > 1:
            starts[:, :, 1] = slopes * (random.uniform(size=(count, 1, 1)) < 0.6)
        floors = np.full(starts.shape, np.inf)
        floors[:, :, 0] = np.where(small | hidden & (state != 0) & (chance < 0.3), 0.0, np.inf)
        for j in spec.per_run:
            own = spec.structure.range_of(spec.states[j])
            floors[..., 0, j] += _CROSSING * levels[:, j, None] * (own.lower < 0 < own.upper)
        floors[..., spec.effects] = np.inf
        crossing = np.where(signs != 0, _CROSSING * sizes * may_cross, np.inf)
        rest = np.zeros((count, spec.candidates.size))
        return Unknowns(
            numbers=np.hstack([parameters, rest]),
            starts=starts.reshape(count, len(read), -1),
            usual=np.hstack([sizes, rest + 1]),
            spread=np.hstack([spread / time**k for k in range(order)]),
            number_floors=np.hstack([crossing, rest + np.inf]),
            start_floors=floors.reshape(count, len(read), -1),
        )

    return draw


def _within(values: Floats, stated: Range, keep: bool, random: np.random.Generator) -> Floats:
    """Those that are out of range are drawn again, and unless `keep` so are half of the others."""
    low, high = stated.lower, stated.upper
    outside = (values <= low) | (values >= high)
    if not np.isfinite(high - low):
        return np.where(
            outside, low + np.abs(values) if low > -np.inf else high - np.abs(values), values
        )
    share = random.uniform(size=values.shape)
    fresh = low * (high / low) ** share if high > _DECADES * low > 0 else low + share * (high - low)
    return np.where(outside | (not keep) & (random.uniform(size=values.shape) < 0.5), fresh, values)
