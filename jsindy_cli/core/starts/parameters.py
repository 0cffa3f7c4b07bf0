"""First values for named parameters, by matching the smoothed trajectory's derivatives."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np
import sympy

from jsindy_cli.common.arrays import Floats
from jsindy_cli.common.errors import InputError
from jsindy_cli.core.starts.dimensional_analysis import Sizes
from jsindy_cli.core.types.constants import guessed, held_by, value_names, value_symbols
from jsindy_cli.core.types.constraints import Ranges, held_ranges, timings
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.path import SampledPath
from jsindy_cli.core.types.sensors import nonlinear_sensors, unseen_states
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.model import ModelSpec

# For each parameter inside a term, and the points that a draw is matched at: a tenth of a second.
_DRAWS, MATCHED_POINTS = 400, 600


def sized_draws(rows: Observations, spec: ModelSpec, count: int) -> tuple[Floats, Floats]:
    """Values, and the states' sizes, as the units suggest. The first keep any guess."""
    if not ((names := value_names(spec)) or spec.structure.sensors):
        return np.zeros((count, 0)), np.ones((count, len(spec.states)))
    shared, sizes, _ = Sizes(rows, spec, True).draw(max(count, _DRAWS), np.random.default_rng(0))
    # The first draw gives way to the middle of many.
    shared, sizes = (np.vstack([np.median(x, axis=0), x[1:count]]) for x in (shared, sizes))
    given, guess = np.isin(names, list(dict(spec.guess))), guessed(spec, names)
    values = np.hstack([shared, sizes[:, spec.per_run]]) * np.where(guess < 0, -1, 1)
    values[0, given] = guess[given]
    values[:, len(names) - len(spec.effects) :] = 0.0
    return Ranges.stated(spec, names).clipped(values), sizes


def _degree(expression: sympy.Expr, symbols: set[sympy.Symbol]) -> int:
    """In `symbols` together: 0, 1, or more for all else. Derivatives would take far longer."""
    degrees = [_degree(part, symbols) for part in expression.args]
    if expression.is_Add or expression.is_Mul:
        return max(degrees) if expression.is_Add else sum(degrees)
    return 2 if any(degrees) else int(expression in symbols)


class Matching:
    """Least squares in the `linear` values, for given `inner` ones. The others it cannot judge."""

    def __init__(self, observations: Observations, spec: ModelSpec, rate: Floats) -> None:
        self.rows, self.spec, self.field = observations, spec, Field.of(spec)
        # The trajectory was found with the sensors' values, so it says nothing of them.
        self.of_sensors = held_by(spec, *nonlinear_sensors(observations, spec).values())
        own = held_by(spec, *spec.known) & ~held_by(spec, *timings(spec))
        own &= ~self.of_sensors
        chosen: set[sympy.Symbol] = set()
        for symbol in np.array(value_symbols(spec), object)[own]:
            holding = (known for known in spec.known if symbol in known.free_symbols)
            if all(_degree(known, {symbol, *chosen}) <= 1 for known in holding):
                chosen.add(symbol)
        self.linear = held_by(spec, *chosen)
        self.inner, self.searching = own & ~self.linear, np.asarray(spec.candidates.any(axis=1))
        # An unseen state's first shape says nothing of its derivative.
        unseen = unseen_states(observations, spec)
        self.trust, self.is_seen = np.where(unseen, 1e-3, 1.0) / rate, not unseen.any()

    def system(self, path: SampledPath, values: Floats) -> Floats:
        """(points, states, linear + 1), weighted: each linear value's effect, and what is left."""
        field, values = self.field, np.where(self.linear, 0.0, values)
        trials = values + np.vstack([np.eye(len(values))[self.linear], 0 * values])
        variables = np.repeat(path.variables[:, None], len(trials), axis=1)
        variables[..., self.spec.per_run] = trials[:, field.parameters :]
        known = field.evaluate(field.known, variables, trials.T)
        known[:, :-1] -= known[:, -1:]
        known[:, -1] = path.highest - known[:, -1]
        return np.asarray((known * np.sqrt(path.weight)[:, None, None] * self.trust).mT)

    def __call__(self, path: SampledPath, values: Floats) -> tuple[float, Floats]:
        """The misfit and all values. Where the library is searched, it can supply a constant."""
        with np.errstate(all="ignore"):
            system, roots = self.system(path, values), np.sqrt(path.weight)[:, None, None]
            system -= self.searching[:, None] * roots * (roots * system).sum(axis=0)
            system = system.reshape(-1, system.shape[-1])
            size = np.linalg.norm(system, axis=0)
        if not np.isfinite(size).all():
            return np.inf, values
        design, target, size = system[:, :-1], system[:, -1], size[:-1] + (size[:-1] == 0)
        values = values.copy()
        values[self.linear] = np.linalg.lstsq(design / size, target, rcond=1e-8)[0] / size
        return float(np.square(target - design @ values[self.linear]).sum()), values


def first_parameters(match: Matching, path: SampledPath, others: Floats) -> Iterator[Floats]:
    """A few distinct sets of values, the most promising first.

    `others` has the guess, and the values that `match` cannot judge. The guess leads, unless a
    linear regression on measured states gives all.
    """
    ranges, names = held_ranges(match.spec), value_names(match.spec)
    given = (match.linear | match.inner) & np.isin(names, list(dict(match.spec.guess)))
    draws = cache(partial(_best_draws, match, path, others))
    is_led = False
    if given.any() and (match.inner.any() or not match.is_seen):
        rest = draws()[:1] if (match.inner & ~given).any() else []
        misfit, values = match(path, np.where(given, others, rest[0]) if rest else others)
        if is_led := np.isfinite(misfit):
            yield ranges.clipped(np.where(given, others, values))
    if not (draws() or is_led):
        raise InputError(
            "The known equations are undefined on the data for every value of their parameters "
            "that was tried. Give values that work under `guess`."
        )
    yield from map(ranges.clipped, draws())


def _best_draws(match: Matching, path: SampledPath, others: Floats) -> list[Floats]:
    count = _DRAWS * min(match.inner.sum(), 3) or 1
    draws = sized_draws(match.rows, match.spec, count)[0]
    draws = held_ranges(match.spec).clipped(np.where(match.inner, draws, others))
    tried = sorted((match(path, values) for values in draws), key=lambda pair: pair[0])
    found: list[tuple[float, Floats]] = []
    for misfit, values in tried[:12]:
        if np.isfinite(misfit) and not any(np.allclose(values, v, 0.3, 0) for _, v in found):
            found.append((misfit, values))
    # A negative value must earn its place: people write their signs into the equations.
    found.sort(key=lambda pair: pair[0] * 1.2 ** (pair[1] < 0).sum())
    return [values for _, values in found[:3]]
