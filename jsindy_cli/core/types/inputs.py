"""Known drives: their samples, and the curves between those."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices

Interpolation: TypeAlias = Literal["linear", "hold", "smooth"]
INTERPOLATIONS: tuple[Interpolation, ...] = ("linear", "hold", "smooth")
InputSeries: TypeAlias = tuple[Indices, Floats, Floats, Interpolation]  # runs, times and values

# A spline of this degree follows a sine of four samples a cycle to 0.02 %; a cubic, to 2 %.
DEGREE = 7
# Where neighbouring gaps differ by more than this factor, a high degree rings, and a cubic is used.
_EVEN = 1.5


@dataclass(frozen=True, eq=False)
class Inputs:
    """Samples of the known drives, sorted by run and then time.

    `values` is (samples, inputs), NaN where an input was not read. Each input has at least one
    value in every run, and keeps its first and last value beyond them. `between` is one
    interpolation for all, or one for each.
    """

    names: tuple[str, ...]
    run: Indices
    time: Floats
    values: Floats
    between: Interpolation | tuple[Interpolation, ...] = "linear"
    _splines: dict[tuple[int, int], Any] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of_series(cls, names: tuple[str, ...], series: Sequence[InputSeries]) -> "Inputs":
        """Each input with its own times."""
        runs, times, columns, kinds = zip(*series, strict=True)
        run, time = np.concatenate(runs), np.concatenate(times)
        table = np.full((len(time), len(series)), np.nan)
        table[np.arange(len(time)), np.repeat(np.arange(len(series)), list(map(len, times)))] = (
            np.concatenate(columns)
        )
        order = np.lexsort((time, run))
        return cls(names, run[order], time[order], table[order], kinds)

    def shifted(self, column: int, lag: float = 0.0) -> InputSeries:
        """One input, as it reads `lag` later."""
        read = ~np.isnan(self.values[:, column])
        return self.run[read], self.time[read] + lag, self.values[read, column], self.kinds[column]

    @property
    def kinds(self) -> tuple[Interpolation, ...]:
        """The interpolation of each input."""
        return (self.between,) * len(self.names) if isinstance(self.between, str) else self.between

    @property
    def are_constant(self) -> bool:
        return not self.changing

    @property
    def changing(self) -> list[int]:
        """Those that change within some run. The others only describe their runs."""
        firsts = self.firsts(int(self.run.max(initial=0)) + 1)[self.run]
        is_same = (self.values == firsts) | np.isnan(self.values)
        return list(map(int, np.flatnonzero(~is_same.all(axis=0))))

    def series(self, run: int, column: int) -> tuple[Floats, Floats]:
        """The times and values at which one input was read in one run."""
        rows = slice(*np.searchsorted(self.run, [run, run + 1]))
        time, values = self.time[rows], self.values[rows, column]
        return time[~np.isnan(values)], values[~np.isnan(values)]

    def of_runs(self, runs: Indices) -> "Inputs":
        """Those of some `runs`, which rise."""
        read = np.isin(self.run, runs)
        run = np.searchsorted(runs, self.run[read])
        return replace(self, run=run, time=self.time[read], values=self.values[read])

    def firsts(self, runs: int) -> Floats:
        """(runs, inputs): the first value of each in each run, or NaN if there is none."""
        result = np.full((runs, len(self.names)), np.nan)
        for column, values in zip(result.T, self.values.T, strict=True):
            read = ~np.isnan(values)
            run, first = np.unique(self.run[read], return_index=True)
            column[run] = values[read][first]
        return result

    def at(self, time: Floats, run: int = 0) -> Floats:
        """The inputs at `time`, as (times, inputs)."""
        return self.taylor(time, run, 1)[:, :, 0]

    def taylor(self, time: Floats, run: int = 0, count: int = DEGREE + 1) -> Floats:
        """(times, inputs, count): the polynomial in t - `time` that holds until the next sample."""
        result = np.zeros((len(time), len(self.names), count))
        for column, kind in enumerate(self.kinds):
            known, values = self.series(run, column)
            before = np.searchsorted(known, time, "right") - 1
            result[:, column, 0] = values[np.maximum(before, 0)]
            inside = (before >= 0) & (before < len(known) - 1)
            if kind == "hold" or not inside.any():
                continue
            before, within = before[inside], time[inside]
            if kind == "smooth":
                spline = self._spline(run, column)
                # Older versions of SciPy corrupt memory on a derivative past the degree.
                orders = range(min(count, spline.k + 1))
                terms = [spline(within, k) / math.factorial(k) for k in orders]
            else:
                slope = np.diff(values)[before] / np.diff(known)[before]
                terms = [values[before] + slope * (within - known[before]), slope][:count]
            result[inside, column, : len(terms)] = np.transpose(terms)
        return result

    def _spline(self, run: int, column: int) -> Any:
        from scipy.interpolate import make_interp_spline

        if (run, column) not in self._splines:
            time, values = self.series(run, column)
            latest = np.append(np.diff(time) > 0, True)
            time, values = time[latest], values[latest]
            even = np.abs(np.diff(np.log(np.diff(time)))).max(initial=0.0) < math.log(_EVEN)
            # An odd degree has its knots at the samples.
            degree = min(DEGREE if even else 3, len(time) // 2 * 2 - 1)
            self._splines[run, column] = make_interp_spline(time, values, degree)
        return self._splines[run, column]
