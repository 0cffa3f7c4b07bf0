"""Plausible sizes of named parameters and hidden states, by dimensional analysis.

In logarithms, the size of a product is linear in the sizes of its factors. So is each demand on a
size: that terms of a sum are alike, that the argument of a function is near 1, and that each term
of an equation moves its state in some time between a sampling step and the whole record. Drawing
the right-hand sides of those demands and solving them gives values in the data's own units.
"""

import numpy as np
import sympy

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.path import undelayed
from jsindy_cli.equations.model import ModelSpec, parameter, variable
from jsindy_cli.equations.operations import Where

_SCATTER = 1.2  # of the logarithm of each demand
_NOISE = 0.1  # of the readings, that a stated noise is taken to be
_EXPONENT = 1.5  # what an unknown exponent is taken to be
# What these count for against other demands: a guess, and a hidden state's likeness to the rest.
_GUESS_WEIGHT, _LIKENESS_WEIGHT = 30.0, 0.02
_GUESS_SCATTER = 0.8  # a guess is usually right to a factor of three
_AMOUNT_SCATTER, _AMOUNT_WEIGHT = 0.5, 3.0  # readings and doses are known better than rates


class Sizes:
    """The unknowns are the logarithms of each parameter's size and then of each state's."""

    def __init__(self, observations: Observations, spec: ModelSpec, use_guess: bool) -> None:
        self.named, self.states = len(spec.parameters), len(spec.states)
        # A size is linear in the unknowns, in the logarithm of a time scale, and in 1.
        units = np.eye(self.named + self.states + 2)
        own, self._time, self._one = units[self.named : -2], units[-2], units[-1]
        self._demands: list[tuple[Floats, float, float]] = []
        self._timed: list[int] = []

        gaps = np.diff(observations.time)[np.diff(observations.run) == 0]
        gaps = gaps if gaps.any() else np.ptp(observations.spans, axis=1)
        span = observations.longest
        self.times = float(np.log(np.quantile(gaps[gaps > 0], 0.1))), float(np.log(span))
        drive = observations.drive(observations.time, observations.run)
        driven = np.append(np.abs(drive[:, :-1]).max(axis=0, initial=0.0), span) / 2
        sizes = [row - k * self._time for k in range(spec.order) for row in own]
        sizes += [np.log(size or 1.0) * self._one for size in driven]
        sizes = list(undelayed(spec, np.transpose(sizes)).T)
        self._symbols = {variable(j): size for j, size in enumerate(sizes)}
        self._symbols |= {parameter(j): units[j] for j in range(self.named)}
        if observations.records is not None:
            largest = np.fmax.reduce(np.abs(observations.records.values), axis=0, initial=0.0)
            for j, size in enumerate(largest, self.named):
                self._symbols[parameter(j)] = np.log(size or 1.0) * self._one

        peaks = np.zeros(len(observations.channels))
        np.maximum.at(peaks, observations.channel, np.abs(observations.value))
        read = np.abs(np.linalg.pinv(observations.matrix)) @ np.where(peaks > 0, peaks, 1.0) / 2
        for row, size, hidden in zip(own, read, observations.hidden, strict=True):
            if hidden:
                like = 2 * read.max() or peaks.max() or 1.0
                self._demand(row - np.log(like) * self._one, 1.0, _LIKENESS_WEIGHT)
            else:
                self._demand(row - np.log(size) * self._one, 0.0, _GUESS_WEIGHT)
        names = (*spec.parameters, *spec.states)
        for name, value in spec.guess if use_guess else ():
            if value and (name in spec.parameters or observations.hidden[spec.states.index(name)]):
                size = units[names.index(name)] - np.log(abs(value)) * self._one
                self._demand(size, _GUESS_SCATTER, _GUESS_WEIGHT)
        self._demand_structure(observations, spec, peaks)
        for row, known in zip(own, spec.known, strict=True):
            for term in sympy.Add.make_args(known) if known != 0 else ():
                self._timed.append(len(self._demands))
                self._demands.append((self._one * 0, 0.0, 0.0))
                demand = self._size(term) - row + spec.order * self._time
                self._demands[self._timed[-1]] = demand, _SCATTER, 1.0

    def _demand_structure(self, observations: Observations, spec: ModelSpec, peaks: Floats) -> None:
        """A sensor is as large as its readings, and an amount as the state that it goes to."""
        structure = spec.structure
        for name, sensor in structure.sensors:
            if name in observations.channels:
                peak = peaks[observations.channels.index(name)] or 1.0
                self._demand(
                    self._size(sensor) - np.log(peak / 2) * self._one,
                    _AMOUNT_SCATTER,
                    _AMOUNT_WEIGHT,
                )
        for noise in structure.noises:
            if noise.size is not None and noise.sensor in observations.channels:
                is_relative = noise.scale != "linear" or noise.distribution == "negative_binomial"
                peak = (
                    1.0 if is_relative else peaks[observations.channels.index(noise.sensor)] or 1.0
                )
                self._demand(
                    self._size(noise.size) - np.log(_NOISE * peak) * self._one, _AMOUNT_SCATTER
                )
        for j in spec.effects:
            width = (structure.range_of(spec.states[j]).prior or (0.0, 1.0))[1]
            self._demand(self._symbols[variable(j)] - np.log(width) * self._one, 0.0, _GUESS_WEIGHT)
        changes = (
            change for event in structure.events for change in (*event.added, *event.replaced)
        )
        for place, amount in (*structure.initial, *changes):
            if amount != 0:
                self._demand(
                    self._size(amount) - self._symbols[variable(place)],
                    _AMOUNT_SCATTER,
                    _AMOUNT_WEIGHT,
                )
        middle = np.abs(observations.spans).mean() or 1.0
        periods = [event.every for event in structure.events if event.every is not None]
        for event in structure.events:
            if event.at is not None and event.at.has(spec.time):
                periods.append(event.at - spec.time)
            elif event.at is not None and event.at.free_symbols:
                self._demand(self._size(event.at) - np.log(middle / 2) * self._one)
        for duration in (*periods, *(delay.lag for delay in structure.delays)):
            if duration.free_symbols:
                self._demand(
                    self._size(duration) - self._time + np.log(3) * self._one, _AMOUNT_SCATTER
                )

    def _demand(self, size: Floats, scatter: float = _SCATTER, weight: float = 1.0) -> None:
        """That `size` be about 1."""
        self._demands.append((size, scatter, weight))

    def _size(self, node: sympy.Expr) -> Floats:
        if node.is_Symbol:
            return self._symbols[node]
        if not node.free_symbols:
            return np.asarray(np.log(abs(float(node)) or 1.0) * self._one)
        if node.is_Pow and node.exp.free_symbols:
            self._demand(self._size(node.exp) - np.log(_EXPONENT) * self._one, 0.4, 3.0)
            return _EXPONENT * self._size(node.base)
        if node.is_Pow:
            return float(node.exp) * self._size(node.base)
        if isinstance(node, Where):
            # The terms of its test are alike, as a threshold is like what it is set against.
            self._size(node.args[0])
            sides = [self._size(side) for side in node.args[1:] if side != 0]
            return np.asarray(np.mean(sides, axis=0))
        parts = [self._size(part) for part in node.args]
        if node.is_Mul or isinstance(node, sympy.Abs):
            return np.asarray(sum(parts))
        if node.is_Add:
            mean = np.mean(parts, axis=0)
            for part in parts:
                self._demand(part - mean)
            return np.asarray(mean)
        if not isinstance(node, sympy.sign):
            self._demand(parts[0])
        return 0 * self._one

    def draw(self, count: int, random: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        """Sizes of the parameters and of the states, and a time scale, for `count` draws."""
        rows, scatter, weight = map(np.array, zip(*self._demands, strict=True))
        time = random.uniform(*self.times, (count, 1))
        # In some draws all terms share a time scale, and in the others each has its own.
        own = random.uniform(*self.times, (count, len(rows)))
        apart = np.isin(np.arange(len(rows)), self._timed) * random.uniform(size=(count, 1))
        right = scatter * random.normal(size=own.shape) - rows[:, -1]
        right -= rows[:, -2] * (time + apart * (own - time))
        solved = (right * weight) @ np.linalg.pinv(rows[:, :-2] * weight[:, None], 1e-9).T
        sizes = np.exp(np.clip(solved, -200, 200))
        return sizes[:, : self.named], sizes[:, self.named :], np.exp(time)
