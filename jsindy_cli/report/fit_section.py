"""The sections on one fit and on one simulation."""

from itertools import islice
from typing import Any

import numpy as np

from jsindy_cli.core.types.fit import Notice
from jsindy_cli.equations.estimates import parameter_estimates
from jsindy_cli.equations.printing import equation_terms, equations_text
from jsindy_cli.report import judgement
from jsindy_cli.report.dynamics.summary import dynamics_lines
from jsindy_cli.report.fit_plots import fit_plots
from jsindy_cli.report.judgement_tables import check_table, frontier_table, noise_table
from jsindy_cli.report.rivals import differences, where_they_part
from jsindy_cli.report.section import Section, Settings, stated
from jsindy_cli.report.sources import Source
from jsindy_cli.report.state_plot import data_plot
from jsindy_cli.report.table import Cell, Column, Exact, Table, cell_text, coefficient
from jsindy_cli.report.text import number
from jsindy_cli.store.data_file import StoredData
from jsindy_cli.store.fit_file import StoredFit
from jsindy_cli.store.settings import flat_settings

_HIGHEST_DERIVATIVE = 4
_PAPER_FIGURES = 3  # states, phase portrait and derivatives
_NOTABLE_PROBABILITY = 0.1
_METRIC_NAMES = {"coef_error": "Coefficient error", "exact_support": "Exact terms", "rmse": "RMSE"}
_DERIVATIVE = "derivative_error_"


def fit_section(name: str, source: Source[StoredFit], detail: bool = False) -> Section:
    """A `detail` is one of a sweep's fits, and has only the kinds of figure that the paper has."""
    stored = source.stored
    plots = islice(fit_plots(stored, _HIGHEST_DERIVATIVE), _PAPER_FIGURES if detail else None)
    tables = [_term_table(stored), _alternative_table(stored), frontier_table(stored.fit)]
    details = [check_table(stored), noise_table(stored), _discounted_table(stored)]
    return Section(
        name=name,
        title=f"Fit: {source.label}",
        facts=_facts(source),
        equations=equations_text(stored.fit),
        warnings=stored.fit.warnings,
        tables=[table for table in tables if table.rows],
        pictures=(plot.picture() for plot in plots),
        details=[] if detail else [table for table in details if table.rows],
        settings=[Settings("Settings", stored.config, stored.versions)],
        detail=detail,
        check=stored.fit.check,
    )


def simulation_section(name: str, source: Source[StoredData]) -> Section:
    stored = source.stored
    simulation = stored.prediction or stored.truth
    ends = [curve.diverged_at for curve in simulation.curves] if simulation else []
    return Section(
        name=name,
        title=f"Simulation: {source.label}",
        facts=stated([("Result", str(source.path)), *_scores(stored.metrics)]),
        equations=equations_text(simulation.model) if simulation else [],
        warnings=[
            Notice("diverged", f"The solution diverges at time {end:.6g}.")
            for end in ends
            if end is not None
        ],
        pictures=(plot.picture() for plot in map(data_plot, [stored])),
        settings=[Settings("Settings", stored.config, stored.versions)],
    )


def true_terms(stored: StoredFit) -> dict[str, dict[str, float]] | None:
    """None where the truth is unknown, or is in other states than the fit."""
    if stored.truth is None or any(w.code == "hidden_scale" for w in stored.fit.warnings):
        return None
    ours, theirs = stored.fit.model.spec, stored.truth.model.spec
    comparable = (ours.declared, ours.orders) == (theirs.declared, theirs.orders)
    return equation_terms(stored.truth.model)[0] if comparable else None


def _facts(source: Source[StoredFit]) -> list[tuple[str, str]]:
    stored, rows = source.stored, source.stored.observations
    settings = flat_settings(stored.config)
    parts = [
        f"{group}={settings[key]}"
        for group in ("method", "sparsifier", "basis")
        if (key := f"{group}.name") in settings
    ]
    runs = f" in {len(rows.runs):,} runs" if len(rows.runs) > 1 else ""
    device = f" on {stored.fit.details['device']}" if "device" in stored.fit.details else ""
    status = stored.fit.status.replace("_", " ")
    return stated(
        [
            *judgement.grounds(stored),
            *dynamics_lines(stored),
            ("Result", str(source.path)),
            ("Data", f"{len(rows.value):,} measurements at {rows.samples:,} times{runs}"),
            ("Method", " ".join(parts)),
            ("Solve", f"{status}, {number(stored.fit.solve_seconds, 2)} s{device}"),
            *_scores(stored.metrics),
        ]
    )


def _scores(metrics: dict[str, Any]) -> list[tuple[str, str]]:
    def text(value: Any) -> str:
        if isinstance(value, dict):
            return ", ".join(f"{key} {text(item)}" for key, item in value.items())
        return ", ".join(map(text, value)) if isinstance(value, list) else cell_text(value)

    scores = dict(metrics)
    scores["derivative errors (relative, squared)"] = "; ".join(
        f"order {name.removeprefix(_DERIVATIVE)}: {text(value)}"
        for name in metrics
        if name.startswith(_DERIVATIVE) and (value := scores.pop(name)) is not None
    )
    return [
        (_METRIC_NAMES.get(name, name.replace("_", " ").capitalize()), text(value))
        for name, value in scores.items()
    ]


def _term_table(stored: StoredFit) -> Table:
    fit, spec = stored.fit, stored.fit.model.spec
    (values, errors), truth = equation_terms(fit), true_terms(stored)
    rows: list[list[Cell]] = []
    for state, index in spec.rows.items():
        searched = np.flatnonzero(spec.candidates[index])
        chances = {spec.terms[f].name: float(fit.inclusion[index, f]) for f in searched}
        near = [name for name, chance in chances.items() if chance >= _NOTABLE_PROBABILITY]
        for term in dict.fromkeys([*values[state], *(truth[state] if truth else ()), *near]):
            row: list[Cell] = [
                spec.states[index] + "'" * spec.order,
                term,
                coefficient(values[state].get(term)),
            ]
            row += [errors[state].get(term), chances.get(term)]
            rows.append([*row, coefficient(truth[state].get(term, 0.0)) if truth else None])
    for each in parameter_estimates(fit):
        rows.append(["parameter", each.key, coefficient(each.value), each.error, None, None])
    columns = ["equation", "term", "coefficient", "standard error", "probability", "truth"]
    remarks = ["The probability is that of the term belonging in its equation."]
    remarks *= bool(np.isfinite(fit.inclusion[spec.candidates]).any())
    remarks += ["A term with no coefficient was left out."] * any(row[2] is None for row in rows)
    table = Table("terms", "Terms", [Column(name) for name in columns], rows, remarks)
    return table.without_empty_columns()


def _alternative_table(stored: StoredFit) -> Table:
    fit = stored.fit
    has_laws = any(other.law for other in fit.alternatives)
    rows: list[list[Cell]] = [
        [
            float(other.probability),
            *differences(fit.model, other.model(fit.model)),
            *[where_they_part(fit, other)] * has_laws,
        ]
        for other in fit.alternatives
    ]
    columns = [
        Column(name) for name in ("probability", "adds", "drops", *["beyond the data"] * has_laws)
    ]
    return Table("alternatives", "Runner-up models", columns, rows)


def _discounted_table(stored: StoredFit) -> Table:
    rows, fit = stored.observations, stored.fit
    lines: list[list[Cell]] = [
        [
            rows.runs[rows.run[n]],
            Exact(rows.time[n]),
            rows.channels[rows.channel[n]],
            Exact(rows.value[n]),
            float(fit.residuals[n]),
        ]
        for n in fit.discounted
    ]
    columns = ["run", stored.time_axis.name, "column", "value", "residual"]
    return Table("discounted", "Discounted points", [Column(name) for name in columns], lines)
