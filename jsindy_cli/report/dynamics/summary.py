"""What a model does, as plain values and as lines for a person."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from jsindy_cli.common.text import tidy
from jsindy_cli.core.types.fit import Fit
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.equations.higher_order import higher_order_text
from jsindy_cli.report.dynamics.equilibria import Equilibrium, eigenvalues, equilibria
from jsindy_cli.report.dynamics.system import System
from jsindy_cli.store.fit_file import StoredFit

_MOST_STATES = 12  # of a model whose equilibria are sought unasked
_MOST_LISTED = 6
_STILL = 1e-9  # of the largest eigenvalue: a mode that integrates
_TWINS = 1e-4  # rounding splits a repeated real eigenvalue into a pair with so small an angle


def equilibrium_values(system: System, found: Equilibrium) -> dict[str, Any]:
    count, channels = len(system.spec.declared), system.rows.channels
    return {
        "state": dict(zip(system.spec.declared, found.point[:count].tolist(), strict=True)),
        "inputs": dict(
            zip(system.spec.measured_inputs, found.point[system.whole : -1].tolist(), strict=True)
        ),
        "outputs": dict(zip(channels, system.outputs(found.point).tolist(), strict=True)),
        "eigenvalues": found.eigenvalues,
        "stable": found.stability == "stable",
        "stability": found.stability,
        "isolated": found.isolated,
    }


def dynamics(stored: StoredFit) -> dict[str, Any]:
    """The entries `linear` and `equilibria` of `fit --json`, with the first run's parameters."""
    return _dynamics(stored.fit, stored.observations)


@lru_cache(maxsize=1)  # the terminal, the JSON and a report each ask
def _dynamics(fit: Fit, rows: Observations) -> dict[str, Any]:
    with np.errstate(all="ignore"):
        system = System(fit.model, rows, fit.trajectory)
        is_sought = system.size <= _MOST_STATES and not system.depends_on_time
        found = (
            [equilibrium_values(system, e) for e in equilibria(system, None)] if is_sought else None
        )
        for each in found or ():
            each["eigenvalues"] = [
                [_finite(root.real), _finite(root.imag)] for root in each["eigenvalues"]
            ]
        return {"linear": _linear(system) if system.is_linear else None, "equilibria": found}


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _linear(system: System) -> dict[str, Any]:
    linear = system.linearised(system.point(None, None))
    a, b, c, d = linear
    roots = eigenvalues(linear)
    still = _STILL * np.abs(roots).max()
    is_real = np.abs(roots.imag) <= _TWINS * np.abs(roots) + still
    # An input has a gain unless it drives a mode that integrates and that the output sees.
    scale = system.ranges[: system.size]
    a, b, c = a * scale / scale[:, None], b / scale[:, None], c * scale
    near, nearer = (
        d + c @ np.linalg.solve(s * (np.abs(roots).max() or 1.0) * np.eye(len(a)) - a, b)
        for s in (1e-2 * _STILL, 1e-4 * _STILL)
    )
    gains = np.where(np.abs(nearer) > 10 * np.abs(near), np.nan, nearer)
    return {
        "gains": {
            output: dict(zip(linear.inputs, map(_finite, row), strict=True))
            for output, row in zip(linear.outputs, gains, strict=True)
        },
        "time_constants": [
            None if abs(rate) <= still else float(-1 / rate) for rate in roots[is_real].real
        ],
        "modes": [
            {"frequency": float(abs(root)), "damping": float(-root.real / abs(root)) + 0.0}
            for root in roots[~is_real & (roots.imag > 0)]
        ],
        "dead_time": {
            name: min(times)
            for j, name in enumerate(linear.inputs)
            if (times := [lag.time for lag in linear.delays if lag.name == name])
            for delayed in [sum(lag.slopes for lag in linear.delays if lag.name == name)]
            if np.allclose(delayed, linear.B[:, j], rtol=1e-9, atol=0.0)
        },
    }


def dynamics_lines(stored: StoredFit) -> list[tuple[str, str]]:
    """As labels and texts. A model that fails has nothing worth saying."""
    fit = stored.fit
    if fit.check is not None and fit.check.verdict == "fails":
        return []
    equations = higher_order_text(fit.model, stored.hidden)
    return [*(("Of higher order", tidy(text)) for text in equations), *_behaviour(stored)]


def _behaviour(stored: StoredFit) -> list[tuple[str, str]]:
    fit, found, unit = stored.fit, dynamics(stored), tidy(stored.time_axis.unit)
    if found["linear"] is not None:
        first = f", in run {tidy(stored.observations.runs[0])}" * bool(fit.model.spec.per_run)
        return [
            (label + first, text) for label, text in _linear_lines(found["linear"], unit) if text
        ]
    # Doses move the state, and where it rests without them is seldom news.
    steady = [] if fit.model.spec.structure.events else found["equilibria"] or []
    isolated = [each for each in steady if each["isolated"]][:_MOST_LISTED]
    return [("Equilibrium", _equilibrium_text(each)) for each in isolated]


def _linear_lines(linear: dict[str, Any], unit: str) -> Iterator[tuple[str, str]]:
    after = f" {unit}" * bool(unit)
    gains = [
        f"{tidy(name)} to {tidy(output)} " + ("integrates" if gain is None else f"{gain:.4g}")
        for output, row in linear["gains"].items()
        for name, gain in row.items()
        if gain != 0
    ]
    yield "Steady-state gain", _some(gains)
    times = [
        "an integrator" if time is None else f"{abs(time):.4g}{after}" + " (growing)" * (time < 0)
        for time in linear["time_constants"]
    ]
    yield "Time constant" + "s" * (len(times) > 1), _some(times)
    for mode in linear["modes"][:_MOST_LISTED]:
        frequency, period = mode["frequency"], 2 * math.pi / mode["frequency"]
        yield (
            "Mode",
            f"natural frequency {frequency:.4g} rad/{unit or 'unit of time'} "
            f"(period {period:.4g}{after}), damping ratio {round(mode['damping'], 9):.3g}",
        )
    dead = [f"{tidy(name)} {time:.4g}{after}" for name, time in linear["dead_time"].items()]
    yield "Dead time", _some(dead)


def _some(entries: list[str]) -> str:
    more = len(entries) - 2 * _MOST_LISTED
    return ", ".join(entries[: 2 * _MOST_LISTED] + [f"and {more} more"] * (more > 0))


def _equilibrium_text(found: dict[str, Any]) -> str:
    state, inputs = (
        ", ".join(f"{tidy(name)} = {value:.4g}" for name, value in found[part].items())
        for part in ("state", "inputs")
    )
    turns = (found["eigenvalues"][0][1] or 0.0) != 0
    kind = {"saddle": "unstable (a saddle)", "marginal": "marginally stable"}.get(
        found["stability"], found["stability"]
    )
    if found["eigenvalues"][0][0] is None:
        kind = "with no finite slopes"
    period = f", period {2 * math.pi / abs(found['eigenvalues'][0][1]):.4g}" if turns else ""
    return f"{state}{f' at {inputs}' * bool(inputs)}: {kind}{period}"
