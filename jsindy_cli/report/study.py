"""Sweeps arranged for comparison: keys that are axes, keys that split series, and seeds."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from jsindy_cli.report.published import HEATMAP_CELLS
from jsindy_cli.report.sources import Source, short_labels
from jsindy_cli.store.settings import flat_settings
from jsindy_cli.store.sweep_file import StoredSweep, value_text
from jsindy_cli.store.sweep_folder import Manifest, Row

MEASURES = {
    "exact_support": "exact terms",
    "coef_error": "coefficient error",
    "state_error": "state error",
}
_EXPERIMENT_AXES = {
    "lorenz_heatmap": ("noise.ratio", "horizon"),
    "oscillator_noise": ("noise.sigma",),
}
_MOST_AXES = 2
# A sweep that sets one of these fits other data, or another library, than its experiment's.
_PROBLEM_KEYS = {"system", "data", "x0", "dt", "horizon", "noise", "obs", "library", "known"}
_PROBLEM_KEYS |= {"order", "hidden"}


@dataclass(frozen=True, eq=False)
class Series:
    """Rows that differ only in their seed and along the axes."""

    label: str
    rows: list[Row]

    def cells(self, axes: Sequence[str]) -> dict[tuple[Any, ...], list[Row]]:
        cells = defaultdict(list)
        for row in self.rows:
            cells[tuple(row.values[key] for key in axes)].append(row)
        return dict(sorted(cells.items()))

    def mean_of_cells(self, axes: Sequence[str], measure: str) -> float | None:
        """Each cell weighs the same, however many of its seeds are done."""
        known = [m for rows in self.cells(axes).values() if (m := mean(rows, measure)) is not None]
        return sum(known) / len(known) if known else None


@dataclass(frozen=True, eq=False)
class Study:
    """Sweeps that share their experiment and axes, and so can share their figures."""

    experiment: str
    axes: tuple[str, ...]
    series: list[Series]
    sweeps: list[Source[StoredSweep]]

    def ticks(self, key: str) -> list[float]:
        return sorted({v for sweep in self.sweeps for v in sweep.stored.manifest.varied[key]})

    @property
    def measures(self) -> list[str]:
        """The errors that the rows have; without a truth to score against, their time."""
        rows = [row for series in self.series for row in series.rows]
        found = [name for name in MEASURES if any(getattr(row, name) is not None for row in rows)]
        return found or (["seconds"] if mean(rows, "seconds") is not None else [])

    @property
    def is_published(self) -> bool:
        return self.axes == _EXPERIMENT_AXES.get(self.experiment)

    @property
    def cautions(self) -> list[str]:
        """Why the published figures may not be comparable with these."""
        remarks = departures(self.sweeps, self.axes)
        if self.experiment == "lorenz_heatmap":
            theirs = set(product(*(HEATMAP_CELLS[key] for key in self.axes)))
            for series in self.series:
                ours = {(round(x, 9), y) for x, y in series.cells(self.axes)}
                if ours != theirs:
                    remarks.append(
                        f"{series.label} covers {len(ours & theirs)} of those cells and "
                        f"{len(ours - theirs)} others, so its means are not comparable."
                    )
        return remarks


def figures(rows: Sequence[Row], measure: str) -> list[float]:
    """A failed fit has no error, but it counts as one that did not find the exact terms."""
    known = [
        value
        for row in rows
        if (value := getattr(row, measure, row.metrics.get(measure))) is not None
    ]
    if measure == "exact_support":
        known += [False for row in rows if row.status == "failed" and row.exact_support is None]
    return [float(value) for value in known]


def mean(rows: Sequence[Row], measure: str) -> float | None:
    values = figures(rows, measure)
    return math.fsum(value / len(values) for value in values) if values else None


def failures(rows: Iterable[Row]) -> int:
    return sum(row.status == "failed" for row in rows)


def studies(sweeps: Sequence[Source[StoredSweep]]) -> list[Study]:
    groups = defaultdict(list)
    for sweep in sweeps:
        manifest = sweep.stored.manifest
        groups[manifest.experiment, _axes(manifest)].append(sweep)
    return [
        Study(experiment, axes, split(members, axes), members)
        for (experiment, axes), members in groups.items()
    ]


def split(sweeps: Sequence[Source[StoredSweep]], axes: Sequence[str]) -> list[Series]:
    """A series for each sweep and each value of the keys that are neither axes nor the seed."""
    result = []
    for sweep, name in zip(sweeps, short_labels(sweeps), strict=True):
        manifest = sweep.stored.manifest
        keys = [k for k, v in manifest.varied.items() if len(v) > 1 and k not in (*axes, "seed")]
        origin = [name] if len(sweeps) > 1 else []
        fallback = method_label(manifest.config)
        groups = defaultdict(list)
        for row in sweep.stored.rows:
            label = ", ".join(filter(None, [*origin, settings_text(row, keys)]))
            groups[label or fallback].append(row)
        result += [Series(label, rows) for label, rows in groups.items()]
    return result


def settings_text(row: Row, keys: Iterable[str]) -> str:
    return ", ".join(f"{key}={value_text(row.values[key])}" for key in keys)


def method_label(config: str) -> str:
    """With the sparsifier, where that is not the method's usual one."""
    settings = flat_settings(config)
    method, sparsifier = settings.get("method.name", "auto"), settings.get("sparsifier.name")
    is_usual = sparsifier in (None, "stlsq" if method == "paper" else "evidence")
    return f"method={method}" + ("" if is_usual else f", sparsifier={sparsifier}")


def departures(sweeps: Iterable[Source[StoredSweep]], axes: Sequence[str]) -> list[str]:
    """A caution for each sweep that did not pose the problems behind the published figures."""
    remarks = []
    for sweep in sweeps:
        manifest = sweep.stored.manifest
        typed = [text.lstrip("+~").partition("=")[0] for text in manifest.overrides]
        keys = [key for key in dict.fromkeys([*typed, *manifest.varied]) if key not in axes]
        changed = [key for key in keys if key.partition(".")[0] in _PROBLEM_KEYS]
        if changed:
            remarks.append(
                f"{sweep.label} sets {', '.join(changed)}, so the published figures may be for "
                "another problem."
            )
    return remarks


def _axes(manifest: Manifest) -> tuple[str, ...]:
    numeric = [
        key
        for key, values in manifest.varied.items()
        if key != "seed" and all(type(value) in (int, float) for value in values)
    ]
    own = _EXPERIMENT_AXES.get(manifest.experiment, ())
    if own and set(own) <= set(numeric):
        return own
    varying = [key for key in numeric if len(manifest.varied[key]) > 1]
    varying.sort(key=lambda key: (not key.startswith("noise."), -len(manifest.varied[key]), key))
    return tuple(varying[:_MOST_AXES])
