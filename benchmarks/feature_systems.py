"""Families of systems for features.py, and a draw from one, simulated by SciPy with a feature."""

import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from jsindy_cli.common.arrays import Floats

FEATURES = (
    "none",
    "doses",
    "trigger",
    "delay",
    "sensor",
    "late_sensor",
    "per_run",
    "limit",
    "bounds",
)
SAMPLES = 60  # in each run
_FUNCTIONS = {
    f.__name__: f for f in (np.sin, np.cos, np.exp, np.log, np.sqrt, np.tanh, np.sinh, np.sign, abs)
}


@dataclass(frozen=True)
class Family:
    """Each constant is one number of the model. A draw moves them and the starts by a fifth.

    One term of y' has the constant k, and a state in brackets. That is the term which is delayed
    by about `lag`, or differs between runs, or is bounded. A search is then told of it.
    So that the delay can be told from k, x' holds y.
    """

    equations: dict[str, str]
    constants: dict[str, float]
    starts: tuple[tuple[float, ...], ...]
    horizon: float
    lag: float
    sensor: str = "tanh(y/4)"


POLYNOMIALS = {
    "predators": Family(
        {"x": "a*x - b*x*y - c*x^2", "y": "k*[x]*y - d*y"},
        {"a": 1.2, "b": 0.7, "c": 0.1, "k": 0.4, "d": 0.8}, ((4, 1), (1, 3), (0.7, 0.5)), 12, 0.25,
    ),
    "damper": Family(
        {"x": "q - a*y", "y": "k*[x] - c*y^3"},
        {"q": 0.5, "a": 1.5, "k": 1, "c": 0.25}, ((3, 0), (0, 2.5), (-2, -1)), 8, 0.2,
    ),
    "lorenz": Family(  # in tens
        {"x": "a*y - b*x", "y": "k*[x] - c*y - d*x*z", "z": "e*x*y - f*z"},
        {"a": 10, "b": 10, "k": 28, "c": 2, "d": 10, "e": 10, "f": 2.7},
        ((-0.8, 0.8, 2.7), (1, 1.5, 1), (0.3, -1, 3.5)), 2.4, 0.09,
    ),
    "brusselator": Family(
        {"x": "a - b*x + c*x^2*y", "y": "k*[x] - d*x^2*y"},
        {"a": 1, "b": 3, "c": 1, "k": 1.5, "d": 1.2}, ((0.3, 0.3), (3, 1), (1, 3.5)), 4, 0.3,
    ),
}  # fmt: skip
LAWS = {
    "saturation": Family(
        {"x": "a*x - b*x*y^2", "y": "k*[x] - V*y/(K + y)"},
        {"a": 0.8, "b": 0.4, "k": 1, "V": 2.5, "K": 0.8}, ((5, 0.1), (2, 2.5), (0.3, 0.2)), 9, 0.35,
    ),
    "pendulum": Family(
        {"x": "-a*sin(y) - b*x", "y": "k*[x]"},
        {"a": 2, "b": 0.5, "k": 1}, ((0, 2.4), (1.8, 0), (-0.5, -1.8)), 10, 0.15,
    ),
    "repressor": Family(
        {"x": "a/(1 + (y/K)^n) - b*x", "y": "k*[x] - c*y"},
        {"a": 4, "K": 1.5, "n": 3, "b": 1, "k": 0.8, "c": 0.5},
        ((0.2, 0.2), (4, 1), (0.5, 4.5)), 7, 0.6,
    ),
    "drain": Family(
        {"x": "a*x - c*x*y", "y": "k*[x] - b*sqrt(y)"},
        {"a": 0.6, "c": 0.5, "k": 0.7, "b": 1.2}, ((4, 0.3), (0.8, 4), (3, 3)), 9, 0.4,
    ),
}  # fmt: skip
# Not to be looked at while the method is being changed.
HELD_OUT_POLYNOMIALS = {
    "duffing": Family(
        {"x": "-a*y - b*y^3 - c*x", "y": "k*[x]"},
        {"a": 1, "b": 0.5, "c": 0.5, "k": 1}, ((0, 2), (2, 0), (-1, -1.2)), 9, 0.12, "sinh(y)",
    ),
    "grazers": Family(
        {"x": "a*x - b*x*y", "y": "k*[x]*y - d*y - e*y^2"},
        {"a": 1, "b": 0.6, "d": 0.6, "e": 0.2, "k": 0.5},
        ((1, 4), (4.5, 1), (0.6, 0.7)), 11, 0.3, "sqrt(1 + y)",
    ),
    "epidemic": Family(
        {"x": "c*z - a*x*y", "y": "k*[x]*y - b*y", "z": "d*y - e*z"},
        {"a": 0.5, "c": 0.2, "k": 0.5, "b": 0.6, "d": 0.6, "e": 0.25},
        ((4, 0.1, 0.3), (2, 2, 0.2), (1, 0.4, 4)), 12, 0.5, "sqrt(1 + y)",
    ),
    "neuron": Family(
        {"x": "a*x - b*x^3 - c*y", "y": "k*[x] - d*y"},
        {"a": 1, "b": 0.4, "c": 1, "k": 0.6, "d": 0.3},
        ((2.5, 0), (-0.3, 1.5), (-2, -1)), 12, 0.4, "sinh(y)",
    ),
}  # fmt: skip
HELD_OUT_LAWS = {
    "uptake": Family(
        {"x": "q - V*x*y/(K + x)", "y": "k*[x] - c*y"},
        {"q": 0.4, "V": 1.2, "K": 1.2, "k": 0.4, "c": 0.4},
        ((5, 0.3), (0.3, 3), (4, 3)), 9, 0.7, "sqrt(1 + y)",
    ),
    "drag": Family(
        {"x": "-a*y - b*x*abs(x)", "y": "k*[x]"},
        {"a": 2, "b": 0.4, "k": 1}, ((0, 2), (3, 0), (-1.5, -1)), 9, 0.1, "sinh(y)",
    ),
    "diode": Family(
        {"x": "-a*y", "y": "k*[x] - b*exp(c*y)"},
        {"a": 1, "k": 0.9, "b": 0.6, "c": 0.9},
        ((3, -1), (0.5, 2.2), (-1, 0.5)), 8, 0.15, "sinh(y)",
    ),
    "amplifier": Family(
        {"x": "-a*tanh(b*y) - c*x", "y": "k*[x]"},
        {"a": 2, "b": 1.5, "c": 0.6, "k": 1}, ((0, 2.2), (2, 0), (-1, -1)), 9, 0.15, "sinh(y)",
    ),
}  # fmt: skip
FAMILIES = POLYNOMIALS | LAWS | HELD_OUT_POLYNOMIALS | HELD_OUT_LAWS


def formula(text: str) -> Callable[[dict[str, Any]], Any]:
    """A function of the names' values. The delayed x is named `lagged`."""
    code = compile(re.sub(r"x\(t - tau\)", "lagged", text).replace("^", "**"), text, "eval")
    return lambda values: eval(code, _FUNCTIONS, values)


class Draw:
    """The constants, the starts and the noise depend on the family and the seed alone."""

    def __init__(self, name: str, feature: str, seed: int) -> None:
        family, random = FAMILIES[name], np.random.default_rng([seed, zlib.crc32(name.encode())])
        self.family, self.feature, runs = family, feature, len(family.starts)
        marked = r"\1(t - tau)" if feature == "delay" else r"\1"
        self.equations = {s: re.sub(r"\[(\w)\]", marked, e) for s, e in family.equations.items()}
        self.time = np.linspace(0, family.horizon, SAMPLES)

        def near(value: Any) -> Any:
            return np.multiply(value, random.uniform(0.8, 1.2, np.shape(value)))

        shared = {key: float(near(value)) for key, value in family.constants.items()}
        self.starts, self.lag = near(family.starts), float(near(family.lag))
        own = near([shared["k"]] * runs)
        self.constants = [shared | ({"k": k} if feature == "per_run" else {}) for k in own]
        when = near([[0.3 * family.horizon, 0.65 * family.horizon]] * runs)
        amounts = near(np.full((runs, 2), 0.4 * np.abs(self.starts[:, 0]).max()))
        self.doses = [
            dict(zip(*pair, strict=True)) if feature == "doses" else {}
            for pair in zip(when, amounts, strict=True)
        ]
        # A trigger adds to x whenever y falls under its median.
        self.level, self.kick = -np.inf, round(amounts[0, 0], 3)
        if feature == "trigger":
            self.level = round(np.median([self._solved(run)[:, 1] for run in range(runs)]), 3)
        self.states = np.array([self._solved(run) for run in range(runs)])
        self._noise = random.uniform(0.01, 0.02) * random.normal(size=self.states.shape)

    def _solved(self, run: int, late: float = 0.0) -> Floats:
        """From dose to dose, or by the method of steps from a history that stands still."""
        rates, doses = list(map(formula, self.equations.values())), self.doses[run]
        state, end, is_delayed = self.starts[run], self.time[-1], self.feature == "delay"
        edges = [*(np.arange(0, end, self.lag) if is_delayed else [0, *doses]), end]
        pieces: list[Any] = []

        def slope(t: float, z: Floats) -> list[float]:
            past = pieces[-1](t - self.lag) if pieces and is_delayed else self.starts[run]
            values = dict(zip(self.equations, z, strict=True), lagged=past[0])
            return [rate(values | self.constants[run]) for rate in rates]

        def above(_: float, z: Floats) -> float:
            return min(z[1] - self.level, 1.0)

        above.terminal, above.direction = True, -1
        for now, until in pairwise(edges):
            amount = doses.get(now, 0)
            while now < until:
                state = state + amount * np.eye(len(state))[0]
                solved = solve_ivp(
                    slope, (now, until), state, "DOP853", None, True, above, rtol=1e-9, atol=1e-9
                )
                assert solved.success, solved.message
                pieces.append(solved.sol)
                now, state, amount = solved.t[-1], solved.y[:, -1].copy(), self.kick
                state[1] -= 1e-9  # past the level, so that the same root is not found again
        time = np.maximum(self.time - late, 0.0)
        places = np.searchsorted([piece.t_min for piece in pieces[1:]], time, "right")
        return np.array([pieces[place](t) for place, t in zip(places, time, strict=True)])

    def tables(self) -> list[dict[str, Any]]:
        """A run's columns, with noise of 1 to 2 % of each one's spread."""
        names, exact = list(self.equations), self.states.copy()
        if self.feature == "sensor":
            names[1], exact[..., 1] = "signal", formula(self.family.sensor)({"y": exact[..., 1]})
        if self.feature == "late_sensor":
            names[1] = "signal"
            exact[..., 1] = [self._solved(run, self.lag)[:, 1] for run in range(len(exact))]
        values = exact + self._noise * exact.std(axis=(0, 1))
        limit, tables = np.quantile(values[..., 1], 0.2), []
        for run, start, doses in zip(values, self.starts, self.doses, strict=True):
            table: dict[str, Any] = {"t": self.time, **dict(zip(names, run.T, strict=True))}
            if self.feature == "limit":
                table["y"] = [f"<{limit:.6f}" if y < limit else f"{y:.6f}" for y in table["y"]]
            if self.feature == "bounds":
                table |= {f"{s}0": [x] * SAMPLES for s, x in zip(names, start, strict=True)}
            if doses:
                places = np.searchsorted(self.time, list(doses))
                table["dose"] = np.full(SAMPLES, np.nan)
                rows = {"t": list(doses), "dose": list(doses.values())}
                table = {c: np.insert(v, places, rows.get(c, np.nan)) for c, v in table.items()}
            tables.append(table)
        return tables

    def known(self, is_searched: bool) -> dict[str, Any]:
        """The known file. A search is told no more than the feature needs."""
        known: dict[str, Any] = {} if is_searched else {"equations": self.equations}
        if is_searched and self.feature in ("delay", "per_run", "bounds"):
            term = re.search(r"(- )?k\*x(\(t - tau\))?(\*y)?", self.equations["y"])
            assert term is not None
            known["equations"] = {"y": f"{term[0]} + ..."}
        named = ["k"] if is_searched else self.family.constants
        bounds = {name: {"min": 0, "max": 10 * self.family.constants[name]} for name in named}
        return known | {
            "doses": {"events": [{"add": {"x": "dose"}}]},
            "trigger": {"events": [{"when": f"y < {self.level}", "add": {"x": float(self.kick)}}]},
            "sensor": {"observe": {"signal": self.family.sensor}},
            "late_sensor": {"observe": {"signal": "y(t - tau)"}},
            "per_run": {"parameters": {"k": {"per": "run"}}},
            "bounds": {"parameters": bounds, "initial": {s: f"{s}0" for s in self.equations}},
        }.get(self.feature, {}) | (
            # A state that no column holds needs an equation to name it.
            {"equations": {"y": "..."}} if is_searched and "sensor" in self.feature else {}
        )  # fmt: skip
