"""Results as the terminal shows them."""

import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jsindy_cli.cli.common import out
from jsindy_cli.common.text import tidy
from jsindy_cli.core.types.fit import Alternative, Fit
from jsindy_cli.equations.printing import equations_text
from jsindy_cli.report import judgement
from jsindy_cli.report.dynamics.summary import dynamics_lines
from jsindy_cli.report.rivals import differences, where_they_part
from jsindy_cli.runs.validation import coverage_note
from jsindy_cli.store.data_file import StoredData
from jsindy_cli.store.fit_file import StoredFit

# A term is in doubt, and a runner-up worth a look, from this probability of the other case.
_DOUBT = 0.05
_MOST_LISTED = 8
# Sizes on each side of the chosen one: enough to see where the error levels off.
_NEIGHBOURS = 3
_VERDICT_STYLES = {"explains": "bold green", "approximates": "bold", "fails": "bold red"}


def show_fit(stored: StoredFit) -> None:
    fit = stored.fit
    if fit.check is not None:
        # On one line, for the terminal to wrap: a script may look for the sentence.
        out.print(f"\n{tidy(fit.check.message)}", style=_VERDICT_STYLES[fit.check.verdict])
    _section("Equations (± one standard error)", equations_text(fit), "bold")
    _section("Dynamics", [f"{label}: {text}" for label, text in dynamics_lines(stored)])
    _section("Terms in doubt (probability that each belongs)", _shortened(list(_doubts(fit))))
    rivals = [other for other in fit.alternatives if other.probability >= _DOUBT][:3]
    _section("Runner-up models", [_rival(fit, other) for other in rivals])
    _section("Size against error (terms=N returns the model of N terms)", _sizes(fit))
    _section("Discounted as outliers", _shortened(judgement.outliers(stored)))
    out.print()
    _show_errors(stored)
    if scores := _scores(stored.metrics):
        out.print(f"Against the truth: {scores}")
    outcome = "Converged" if fit.status == "converged" else "Stopped without converging"
    device = fit.details.get("device", "cpu")
    compiling = f"{stored.seconds['compile']:.1f} s to compile or load"
    out.print(f"{outcome} in {fit.solve_seconds:.2f} s on {device}, and {compiling}.")
    if fit.starts is not None:
        out.print(
            f"Of {len(fit.starts.losses):,} drawn starts, {fit.starts.at_best:,} reached the best."
        )
    for notice in fit.warnings:
        text = f"Warning ({notice.code}): {notice.message}"
        out.print(
            "\n" + textwrap.fill(text, max(out.width, 60), subsequent_indent="  "), style="yellow"
        )


def show_simulation(stored: StoredData) -> None:
    simulation = stored.prediction or stored.truth
    assert simulation is not None
    _section("Equations", equations_text(simulation.model), "bold")
    if stored.metrics:
        out.print(f"\nAgainst the measurements: {_scores(stored.metrics) or 'no state error'}")
        note = coverage_note(stored.metrics)
        part = " of the part that was reached" if note else ""
        out.print(f"Root mean square error{part}: {_by_name(stored.metrics['rmse'])}")
        if note:
            out.print(note, style="yellow")


def show_files(files: Sequence[Path]) -> None:
    out.print(f"\nWrote {files[0]}")
    out.print(f"  and beside it {', '.join(path.name for path in files[1:])}")


def _show_errors(stored: StoredFit) -> None:
    """What the free run leaves, beside the noise that it is judged against."""
    for label, text in judgement.scores(stored):
        out.print(f"{label}: {text}")
    levels = judgement.noise_levels(stored)
    if len(levels) == 1:
        out.print(f"Noise (standard deviation): {levels[0]}")
    else:
        out.print("\n  ".join(["Noise (standard deviation):", *_shortened(levels)]))
    if inputs := judgement.inputs_text(stored.observations.inputs):
        out.print(f"Inputs between samples: {inputs}")


def _sizes(fit: Fit) -> list[str]:
    if len(fit.frontier) < 2:
        return []
    chosen = [judgement.is_chosen(finalist, fit) for finalist in fit.frontier]
    lines = [
        f"{finalist.terms:5}  {judgement.unexplained(finalist):>20}" + "  chosen" * is_chosen
        for finalist, is_chosen in zip(fit.frontier, chosen, strict=True)
    ]
    count = 2 * _NEIGHBOURS + 1
    first = max(min(int(np.argmax(chosen)) - _NEIGHBOURS, len(lines) - count), 0)
    more = [f"and {len(lines) - count} more, which --json lists"] * (len(lines) > count)
    return ["terms  variance unexplained", *lines[first : first + count], *more]


def _section(title: str, lines: Sequence[str], style: str | None = None) -> None:
    if lines:
        out.print(f"\n{title}")
        out.print(textwrap.indent("\n".join(lines), "  "), style=style)


def _shortened(lines: list[str]) -> list[str]:
    more = len(lines) - _MOST_LISTED
    return lines if more <= 1 else [*lines[:_MOST_LISTED], f"and {more} more, which --json lists"]


def _place(fit: Fit, state: int, term: int) -> str:
    spec = fit.model.spec
    name = spec.terms[term].name
    side = tidy(spec.states[state]) + "'" * spec.order
    return f"{'a constant' if name == '1' else tidy(name)} in {side}"


def _doubts(fit: Fit) -> Iterator[str]:
    active = fit.model.coefficients != 0
    doubt = np.nan_to_num(np.where(active, 1 - fit.inclusion, fit.inclusion))
    for state, term in sorted(np.argwhere(doubt >= _DOUBT).tolist(), key=lambda at: -doubt[*at]):
        verdict = "kept" if active[state, term] else "left out"
        yield f"{fit.inclusion[state, term]:4.0%}  {_place(fit, state, term)} ({verdict})"


def _rival(fit: Fit, other: Alternative) -> str:
    added, dropped = differences(fit.model, other.model(fit.model))
    changes = (
        added and f"with {added}",
        dropped and f"without {dropped}",
        where_they_part(fit, other),
    )
    return f"{other.probability:4.0%}  {'; '.join(filter(None, changes))}"


def _by_name(values: dict[str, float | None]) -> str:
    return ", ".join(f"{tidy(name)} {v:.3g}" for name, v in values.items() if v is not None)


def _scores(metrics: dict[str, Any]) -> str:
    labels = {"state_error": "state error", "coef_error": "coefficient error"}
    parts = [
        f"{label} {metrics[k]:.3g}" for k, label in labels.items() if metrics.get(k) is not None
    ]
    if (exact := metrics.get("exact_support")) is not None:
        parts.append("exactly the true terms" if exact else "not the true terms")
    return ", ".join(parts)
