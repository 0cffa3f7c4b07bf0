"""Fits of the same data, ranked by their likelihood and by what they predict."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from jsindy_cli.core.types.fit import PredictionScore
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.report.sources import Source, short_labels
from jsindy_cli.report.table import Cell, Column, Table
from jsindy_cli.store.fit_file import StoredFit

Fits = Sequence[Source[StoredFit]]


class _Nats(float):
    """Differences of about 1 matter, however large the figure."""

    def __init__(self, value: float) -> None:
        self.digits = len(f"{abs(value):.0f}") + 2


def by_data(fits: Fits) -> list[Fits]:
    """In groups that have the same measurements, whatever their states."""
    groups = defaultdict(list)
    for source in fits:
        groups[_identity(source.stored.observations)].append(source)
    return list(groups.values())


def _identity(rows: Observations | None) -> Hashable:
    """The order of the columns is no part of it."""
    if rows is None:
        return None
    own = ((name, rows.channel == c) for c, name in enumerate(rows.channels))
    return frozenset((name, rows.time[k].tobytes(), rows.value[k].tobytes()) for name, k in own)


def ranking_table(name: str, fits: Fits) -> Table:
    """The best by BIC comes first. `fits` are of the same data. With no figures it has no rows."""
    stored = [source.stored for source in fits]
    likelihoods, checks = [s.fit.likelihood for s in stored], [s.fit.check for s in stored]
    remarks = ["Lower is better. A difference in AIC or BIC under 2 is slight, and over 10 strong."]
    if None in likelihoods:
        remarks.append("A fit with no likelihood, as from an older file, has no rank by it.")
    if len(counts := Counter(each.count for each in likelihoods if each)) > 1:
        usual = max(counts, key=lambda count: (counts[count], count))
        likelihoods = [each if each and each.count == usual else None for each in likelihoods]
        remarks.append(
            f"Only likelihoods of {usual:,} measurements are compared. A model with a delay may "
            "leave out the first ones."
        )
    figures = {
        label: np.array([np.nan if each is None else getattr(each, key) for each in likelihoods])
        for label, key in (("nll", "nll"), ("AIC", "aic"), ("BIC", "bic"))
    }
    figures["held out"] = np.array([_error(check.held_out if check else None) for check in checks])
    if len({_identity(s.test.observations) for s in stored if s.test}) > 1:
        remarks.append("The test records differ, and are not compared.")
    else:
        figures["test"] = np.array([_error(check.test if check else None) for check in checks])
    columns: dict[Column, Sequence[Cell]] = {
        Column("fit"): short_labels(fits),
        Column("verdict"): [check.verdict if check else None for check in checks],
        Column("numbers"): [int(each.numbers) if each else None for each in likelihoods],
    }
    for label, values in figures.items():
        is_error = label in ("held out", "test")
        cells = [None if np.isnan(v) else float(v) if is_error else _Nats(v) for v in values]
        columns[Column("error" if is_error else "value", label)] = cells
        ranks = [None if np.isnan(v) else 1 + int((values < v).sum()) for v in values]
        columns[Column("rank", label)] = ranks
    if any(not np.isnan(figures.get(label, np.nan)).all() for label in ("held out", "test")):
        remarks.append(
            "An error is the RMS error of a prediction, in standard deviations of the data, over "
            "all columns. It is infinite if the prediction diverges."
        )
    order = np.lexsort([figures[key] for key in ("test", "held out", "BIC") if key in figures])
    rows = [[cells[j] for cells in columns.values()] for j in order]
    if np.isnan(list(figures.values())).all():
        rows = []
    return Table(name, "Ranking", list(columns), rows, remarks).without_empty_columns()


def _error(score: PredictionScore | None) -> float:
    if score is None:
        return np.nan
    scored = score.r2[np.isfinite(score.r2)]
    return float(np.sqrt(max(1 - scored.mean(), 0.0))) if len(scored) else np.inf
