"""The tables that judge a fit: its free run, its noise, and size against error."""

import numpy as np

from jsindy_cli.core.types.fit import Fit
from jsindy_cli.report.judgement import is_chosen, window_text
from jsindy_cli.report.rivals import differences
from jsindy_cli.report.table import Cell, Column, Table
from jsindy_cli.store.fit_file import StoredFit
from jsindy_cli.store.settings import flat_settings
from jsindy_cli.store.sweep_folder import finite


class _Score(float):
    """An r2, whose interest lies in its distance from 1."""

    digits = 6


def check_table(stored: StoredFit) -> Table:
    check = stored.fit.check
    kinds = {"": check, "held out": check and check.held_out, "test": check and check.test}
    columns = [Column("column")]
    rows: list[list[Cell]] = [[name] for name in stored.observations.channels] if check else []
    for group, score in kinds.items():
        if score is not None:
            columns += [Column("RMS error", group), Column("r2", group)]
            for row, rmse, r2 in zip(rows, score.rmse, score.r2, strict=True):
                row += [finite(rmse), r2_cell(r2)]
    remarks = [f"The free run is the model on its own, {window_text(stored)}."]
    remarks += ["An empty error means that it diverges."] * any(row[1] is None for row in rows)
    return Table("check", "Free run", columns, rows, remarks)


def noise_table(stored: StoredFit) -> Table:
    rows, fit = stored.observations, stored.fit
    counts = np.bincount(rows.channel)
    columns = {
        "column": list(rows.channels),
        "measurements": counts.tolist(),
        "noise sd": fit.noise_sd.tolist(),
        "RMS residual": np.sqrt(np.bincount(rows.channel, fit.residuals**2) / counts).tolist(),
    }
    proportional = flat_settings(stored.config).get("noise.proportional")
    remarks = ["The noise is a share of the value."] if proportional else []
    if (noise := fit.noise_model) is not None:
        columns |= {
            "constant sd": noise.sd.tolist(),
            "share": noise.share.tolist(),
            "correlation": noise.correlation.tolist(),
            "heavy tails": noise.heavy_tails.tolist(),
        }
        remarks.append(
            "The constant sd and the share of the value add in squares. "
            "The correlation is that of one sample's noise with the next's."
        )
    lines = list(zip(*columns.values(), strict=True))
    return Table("noise", "Noise", _columns(*columns), lines, remarks)


def frontier_table(fit: Fit) -> Table:
    """With no rows unless there is a choice of sizes."""
    rows: list[list[Cell]] = [
        [
            finalist.terms,
            finite(100 * (1 - finalist.r2)),
            "chosen" if is_chosen(finalist, fit) else "",
            *differences(fit.model, finalist.model),
        ]
        for finalist in (fit.frontier if len(fit.frontier) > 1 else ())
    ]
    remarks = ["The error is the free run's. terms=N returns the model of N terms."]
    remarks += ["An empty error means that the free run diverges."] * any(
        row[1] is None for row in rows
    )
    columns = _columns("terms", "variance unexplained (%)", "model", "adds", "drops")
    return Table("frontier", "Size against error", columns, rows, remarks)


def r2_cell(r2: float) -> Cell:
    return _Score(r2) if np.isfinite(r2) else None


def _columns(*names: str) -> list[Column]:
    return [Column(name) for name in names]
