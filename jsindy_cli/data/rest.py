"""A model's steady states for a simulation, by SciPy over ever longer times."""

from collections.abc import Callable

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.types.constants import evaluated
from jsindy_cli.core.types.path import undelayed
from jsindy_cli.equations.expansion import index_of, is_variable
from jsindy_cli.equations.field import Field
from jsindy_cli.equations.model import Model

# Each round is ten times as long as the one before, the first as long as the run.
_LEAST_ROUNDS, _MOST_ROUNDS = 3, 14
_CHANGE = 1e-7  # of a state, in one round
_MOST_CALLS = 200_000  # a cycle never comes to rest, and would take every round in full


def first_rest(model: Model, state: Floats, drive: Floats, columns: Floats, span: float) -> Floats:
    """The state that a run opens with, from its initial `state`. `drive` is the inputs and the time
    at its start. NaN if the model does not come to rest."""
    spec, parameters, drive = model.spec, model.parameters.copy(), drive.copy()
    structure = spec.structure
    present = undelayed(spec, np.append(state, drive))
    values = evaluated(spec, [value for _, value in structure.before], parameters, present, columns)
    for (symbol, _), value in zip(structure.before, values, strict=True):
        if is_variable(symbol):
            drive[index_of(symbol) - len(state)] = value
        else:
            parameters[index_of(symbol)] = value
    drive[-1] -= 1e-9 * span
    rates = _rates(Model(spec, model.coefficients, parameters), drive)
    moves = np.isin(np.arange(len(state)), structure.steady)
    return _settled(lambda _, x: np.where(moves, rates(0.0, x), 0.0), state, span)


def last_rest(model: Model, state: Floats, drive: Floats, span: float) -> Floats:
    """Where a run ends up, if its inputs stay as they are in `drive`."""
    return _settled(_rates(model, drive), state, span)


def _rates(model: Model, drive: Floats) -> Callable[[float, Floats], Floats]:
    field = Field.of(model.spec)

    def rates(since: float, state: Floats) -> Floats:
        variables = undelayed(model.spec, np.r_[state, drive[:-1], drive[-1] + since])
        highest = field.rates(variables, model.coefficients, model.parameters)
        return np.append(state[field.states :], highest)

    return rates


def _settled(rates: Callable[[float, Floats], Floats], state: Floats, span: float) -> Floats:
    from scipy.integrate import LSODA

    least = 1e-12 * (np.abs(state[state != 0]).min() if state.any() else 1.0)
    # From a state that is at rest already, its own first step would be far too long.
    solver = LSODA(
        rates, 0.0, state, span * 10.0**_MOST_ROUNDS, 1e-9 * span, rtol=1e-10, atol=least
    )
    due, peak = span, np.abs(state)
    while solver.status == "running" and solver.nfev < _MOST_CALLS:
        solver.step()
        peak = np.maximum(peak, np.abs(solver.y))
        if solver.t >= due or solver.status == "finished":
            is_still = (
                np.abs(solver.y - state) <= _CHANGE * (np.abs(solver.y) + 1e-4 * peak) + least
            )
            if is_still.all() and solver.t >= span * 10.0**_LEAST_ROUNDS:
                return np.array(solver.y)
            state, due = np.array(solver.y), 10 * solver.t
    return np.full(len(state), np.nan)
