"""How often method=auto is right, and how honest its errors are.

    python benchmarks/accuracy.py [table] [nudges] [starts] [coverage] [suite]

`suite` needs PySINDy. The sweeps over noise are experiments of `jsindy sweep`.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from cases import LORENZ, LOTKA_VOLTERRA, OSCILLATOR, VAN_DER_POL, System, noisy, print_row
from textbook import SYSTEMS

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.types.fit import Fit
from jsindy_cli.equations.field import Field
from jsindy_cli.report.published import PAPER_TABLE
from jsindy_cli.runs.compose import Composer
from jsindy_cli.runs.fitting import solve
from jsindy_cli.runs.problem import Problem, prepare

Data = tuple[System, Floats, Floats]
Random = np.random.Generator
STARTS, COVERAGE_FITS, SUITE_SEEDS = 20, 100, 3
# A relative change far below any noise, and large enough to alter the rounding of a whole fit.
NUDGE, NUDGES = 1e-9, 10
THRESHOLDS = np.geomspace(1e-4, 10, 31)


def table() -> None:
    columns = "State error", "Paper", "Coefficient error", "Paper", "Exact", "Warnings"
    print_row("Row", *columns, header=True)
    derivatives = []
    for name, paper in PAPER_TABLE.items():
        result = solve(prepare(Composer().config({"experiment": name})), derivatives=True)
        ours = result.metrics
        errors = ours["state_error"], paper.state_error, ours["coef_error"], paper.coef_error
        cells = ["" if cell is None else cell for cell in (*errors, ours["exact_support"])]
        print_row(f"`{name}`", *cells, " ".join(f"`{w.code}`" for w in result.fit.warnings))
        if name == "duffing":
            derivatives = [ours[f"derivative_error_{order}"] for order in range(1, 5)]
    print("\nDuffing's derivatives, orders 1 to 4:", ", ".join(f"{e:.3g}" for e in derivatives))


def nudged(problem: Problem, seed: int) -> Problem:
    rows = problem.observations
    value = rows.value * np.random.default_rng(seed).normal(1, NUDGE, len(rows.value))
    return replace(problem, observations=replace(rows, value=value))


def nudges() -> None:
    """Whether a row of the table depends on rounding, as it would differ between processors."""
    columns = "Exact", "Sets of terms", "State error", "Coefficient error", "Verdicts"
    print_row(f"{NUDGES} nudges by {NUDGE:g}", *columns, header=True)
    for name in PAPER_TABLE:
        problem = prepare(Composer().config({"experiment": name}))
        results = [solve(nudged(problem, seed)) for seed in range(NUDGES)]
        exact, *errors = (
            np.array([result.metrics[key] for result in results], dtype=float)
            for key in ("exact_support", "state_error", "coef_error")
        )
        print_row(
            f"`{name}`",
            "" if np.isnan(exact).all() else exact.mean(),
            len({(result.fit.model.coefficients != 0).tobytes() for result in results}),
            *("" if np.isnan(e).all() else f"{e.min():.3g} to {e.max():.3g}" for e in errors),
            " ".join(sorted({f"`{r.fit.check.verdict}`" for r in results if r.fit.check})),
        )


def lorenz(random: Random, step: float, samples: int, sigma: float) -> Data:
    """From a random point of the attractor."""
    settling = np.array([0, random.uniform(2, 6)])
    start = LORENZ.solve(random.normal([-8, 8, 27], 3), settling)[-1]
    time = step * np.arange(samples)
    return LORENZ, time, random.normal(LORENZ.solve(start, time), sigma)


def in_turn(random: Random, block: int, states: int) -> Data:
    system, time, values = lorenz(random, 0.025, 404, 0.05**0.5)
    read = np.arange(len(time)) // block % states
    return system, time, np.where(read[:, None] == np.arange(3), values, np.nan)


def sampled(system: System, start: Floats, time: Floats, sigma: float, random: Random) -> Data:
    return system, time, random.normal(system.solve(start, time), sigma)


HARD: dict[str, Callable[[Random], Data]] = {
    "Lorenz, each state in turn": lambda r: in_turn(r, 10, 3),
    "Lorenz, one state hidden": lambda r: in_turn(r, 1, 2),
    "Lotka-Volterra, three samples a cycle": lambda r: sampled(
        LOTKA_VOLTERRA, r.uniform(0.7, 1.3, 2) * [4, 2], 3.0 * np.arange(17), 0.2, r
    ),
    "Van der Pol, position alone": lambda r: sampled(
        VAN_DER_POL, r.uniform(-0.6, 0.6, 2), 2.0 * np.arange(50), 0.1, r
    ),
    "Lorenz, 21 samples": lambda r: lorenz(r, 0.5, 21, 0.0),
}
CLEAN: dict[str, Callable[[Random], Data]] = {
    "Lorenz": lambda r: lorenz(r, 0.02, 300, 1.0),
    "Lotka-Volterra": lambda r: sampled(
        LOTKA_VOLTERRA, r.uniform(0.7, 1.3, 2) * [4, 2], 0.2 * np.arange(150), 0.1, r
    ),
    "Van der Pol": lambda r: sampled(
        VAN_DER_POL, r.uniform(-0.6, 0.6, 2), 0.3 * np.arange(120), 0.05, r
    ),
    "Damped oscillator": lambda r: sampled(OSCILLATOR, [2, 0], 0.05 * np.arange(200), 0.04, r),
}


def fits(draw: Callable[[Random], Data], count: int) -> tuple[System, list[Fit]]:
    cases = [draw(np.random.default_rng(1000 + seed)) for seed in range(count)]
    return cases[0][0], [system.fit(time, values) for system, time, values in cases]


def doubted(fit: Fit) -> bool:
    """Whether it warns of more than a hidden state's scale, of which every such fit warns."""
    return any(notice.code != "hidden_scale" for notice in fit.warnings)


def starts() -> None:
    columns = "Exact", "Median coefficient error", "Wrong and unwarned", "Median seconds"
    print_row(f"{STARTS} other starts and seeds", *columns, header=True)
    for name, draw in HARD.items():
        system, found = fits(draw, STARTS)
        exact = np.array([system.is_exact(fit.model.coefficients) for fit in found])
        error = np.median([system.error(fit.model.coefficients) for fit in found])
        silent = np.count_nonzero(~exact & ~np.array([doubted(fit) for fit in found]))
        print_row(name, exact.mean(), error, silent, np.median([f.solve_seconds for f in found]))


def coverage() -> None:
    """A true term that a fit leaves out counts as a miss."""
    print_row(f"{COVERAGE_FITS} fits each", "Covered by 95 % intervals", "Warned", header=True)
    every = []
    for name, draw in CLEAN.items():
        system, found = fits(draw, COVERAGE_FITS)
        inside = [abs(f.model.coefficients - system.truth) <= 1.96 * f.std_errors for f in found]
        every.append(np.array(inside)[:, system.truth != 0].ravel())
        print_row(name, every[-1].mean(), np.mean([doubted(fit) for fit in found]))
    print_row("All", np.concatenate(every).mean(), "")


def pysindy_exact(system: System, time: Floats, values: Floats) -> Floats:
    """Whether STLSQ finds the terms, as (ways, thresholds).

    The ways: PySINDy's defaults on the same cubic library; smoothed derivatives too; and also told
    the system's degree, or 2 if that is more.
    """
    import pysindy

    degrees = np.array([term.degree for term in system.spec.terms])
    told = max(degrees[system.truth.any(axis=0)].max(), 2)
    features = Field.of(system.spec).features(np.column_stack([values, time]))
    plain = pysindy.FiniteDifference()(values, time)
    smoothed = pysindy.SmoothedFiniteDifference()(values, time)
    exact = []
    for slopes, used in (
        (plain, degrees <= 3),
        (smoothed, degrees <= 3),
        (smoothed, degrees <= told),
    ):
        with warnings.catch_warnings(action="ignore"):
            models = [pysindy.STLSQ(threshold=t).fit(features[:, used], slopes) for t in THRESHOLDS]
        exact.append([np.array_equal(m.coef_ != 0, system.truth[:, used] != 0) for m in models])
    return np.array(exact, dtype=float)


def suite() -> None:
    """150 samples, with noise as a share of each state's spread. jsindy chooses its own degree."""
    columns = "jsindy", "Exact but warned", "Wrong and unwarned", "PySINDy", "smoothed", "and told"
    print_row(f"Noise, {len(SYSTEMS)} systems", *columns, "jsindy missed", header=True)
    for share in 0.0, 0.02, 0.1:
        exact, warned, peer, missed = [], [], [], []
        for name, (start, horizon, equations) in SYSTEMS.items():
            system, time = System(equations, "auto"), np.linspace(0, horizon, 150)
            truth = system.solve(start, time)
            seeds = range(1000, 1000 + (SUITE_SEEDS if share else 1))
            draws = [noisy(truth, share * truth.std(axis=0), seed) for seed in seeds]
            found = [system.fit(time, values) for values in draws]
            exact += [system.is_exact(fit.model.coefficients) for fit in found]
            warned += [doubted(fit) for fit in found]
            peer.append(np.mean([pysindy_exact(system, time, v) for v in draws], axis=0).max(1))
            missed += [name] * (not all(exact[-len(found) :]))
        right, doubt = np.array(exact), np.array(warned)
        shares = right.mean(), (right & doubt).mean(), (~right & ~doubt).mean()
        print_row(f"{share:.0%}", *shares, *np.mean(peer, axis=0), ", ".join(missed))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (table, nudges, starts, coverage, suite)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"No part is named {', '.join(unknown)}. The parts: {', '.join(parts)}.")
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
