"""The part of a record that a linear model is identified on."""

from dataclasses import replace

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.checks.held_out import BLOCKS, blocks_of
from jsindy_cli.core.linear.response import Drive
from jsindy_cli.core.shooting.windows import Windows
from jsindy_cli.core.types.inputs import Inputs, Interpolation
from jsindy_cli.core.types.observations import Observations

# More runs or samples say little more of the order, and the refit by shooting has them all.
_MOST_RUNS, _MOST_SAMPLES, _MOST_READ = 12, 8192, 1500


class Record:
    """`rows` are some samples from the beginning of the longest `runs`, with all their inputs.

    Powers of the inputs up to `degree` follow as further ones, which makes a Hammerstein model.
    `factors` lists the inputs whose product each one is.
    """

    def __init__(self, whole: Observations, degree: int = 1) -> None:
        self.factors: list[tuple[int, ...]] = []
        if whole.inputs is not None:
            inputs, self.factors = _with_powers(whole.inputs, degree)
            whole = replace(whole, inputs=inputs)
        self.runs = np.sort(np.argsort(-np.bincount(whole.run), kind="stable")[:_MOST_RUNS])
        if (rows := whole.of_runs(self.runs)) is None:
            rows, self.runs = whole, np.arange(len(whole.runs))
        early = rows.of_rows(rows.sample_in_run < max(_MOST_SAMPLES // len(self.runs), 2)) or rows
        gaps = np.diff(early.time)[early.first_rows[1:] & (np.diff(early.run) == 0)]
        self.step, self.span = float(np.median(gaps)), early.longest
        # At random, since every n-th sample could hide an oscillation.
        kept = np.random.default_rng(0).random(early.samples) < _MOST_READ / early.samples
        kept = kept[early.sample] & (early.sides == 0)
        opens = np.diff(early.run, prepend=-1) != 0
        self.rows = rows = early.of_rows(kept | opens) or early
        self.since = rows.time - whole.spans[self.runs, 0][rows.run]
        # For cross-validation, unless the rows are too few. The first of each run are in no block.
        blocks = blocks_of(windows := Windows.of(rows), 0)
        self.block = np.full(len(rows.run), -1) if blocks is None else blocks
        spans = np.maximum.reduceat(self.since, windows.opens)
        self.opening = spans[rows.run] / (BLOCKS + 1)
        self.inputs = rows.inputs and _until(rows.inputs, rows.spans[:, 1])
        self.centres = np.zeros(0) if self.inputs is None else np.nanmean(self.inputs.values, 0)
        self.kinds = () if whole.inputs is None else whole.inputs.kinds
        self.counts = np.bincount(rows.channel)
        self._drives: dict[tuple[int, Interpolation], Drive] = {}

    def drive(self, column: int, kind: Interpolation) -> Drive:
        if (column, kind) not in self._drives:
            assert self.inputs is not None
            run, time, values, _ = self.inputs.shifted(column)
            alone = Inputs(("",), run, time, values[:, None], kind)
            drive = Drive(alone, 0, self.centres[column], self.rows.run, self.rows.time)
            self._drives[column, kind] = drive
        return self._drives[column, kind]


def _with_powers(inputs: Inputs, degree: int) -> tuple[Inputs, list[tuple[int, ...]]]:
    """An input of k levels has k - 1 powers that differ."""
    levels = [len(np.unique(values[~np.isnan(values)])) for values in inputs.values.T]
    pairs = ((i, k) for k in range(1, degree + 1) for i in range(len(levels)))
    factors = [(i,) * k for i, k in pairs if k == 1 or k < levels[i]]
    values = np.column_stack([inputs.values[:, each].prod(axis=1) for each in factors])
    kinds = tuple(inputs.kinds[each[0]] for each in factors)
    return Inputs(("",) * len(factors), inputs.run, inputs.time, values, kinds), factors


def _until(inputs: Inputs, ends: Floats) -> Inputs:
    """Without the samples that lie far past each run's end, unless an input has no others."""
    reach = ends + 0.1 * (ends - inputs.time[np.searchsorted(inputs.run, np.arange(len(ends)))])
    kept = inputs.time <= reach[inputs.run]
    some = Inputs(inputs.names, inputs.run[kept], inputs.time[kept], inputs.values[kept])
    return inputs if np.isnan(some.firsts(len(ends))).any() else some
