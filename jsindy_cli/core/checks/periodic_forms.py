"""Whether a sine of time or of an input has support of its own.

Such a form can imitate nearly anything that a model lacks, such as a lag or a fading rate.
"""

import numpy as np
import sympy

from jsindy_cli.common.arrays import Floats, Indices
from jsindy_cli.core.checks.free_run import LEAST_SIGNAL, FreeRun
from jsindy_cli.core.shooting.least_squares import Normal
from jsindy_cli.core.shooting.solution import VAGUE, ShootingSolution
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.equations.model import parameter, variable

FEWEST_PERIODS = 2.0  # in a run. With fewer, nothing has been seen to repeat
_SHARED = 0.25  # of an input's variance: a frequency that holds so much is the input's own
# Times the squares that the model leaves. A form that imitates takes away about as much as it
# leaves, and a true drive nearly all.
_DOMINANT = 10.0


def periodic_forms_hold(law: ShootingSolution) -> bool:
    """Of those that the search found. What the user wrote needs no support."""
    spec, rows, model = law.simulator.spec, law.observations, law.model
    size, time = spec.size, variable(len(spec.variables) - 1)
    inputs = {variable(size + j) for j in range(len(spec.measured_inputs))}
    angles = [
        {wave.args[0] for wave in term.expression.atoms(sympy.sin, sympy.cos)}
        if term.cost is not None
        else set()
        for term in spec.terms
    ]
    is_periodic = np.array([any(each.has(time, *inputs) for each in own) for own in angles], bool)
    if not (used := is_periodic & model.coefficients.any(axis=0)).any():
        return True
    values = {parameter(k): value for k, value in enumerate(model.parameters.tolist())}
    found = set().union(*(angles[f] for f in np.flatnonzero(used)))
    for angle in (each for each in found if each.has(time)):
        if not _is_own_frequency(abs(float(angle.diff(time).subs(values))), rows):
            return False
    needed = law.loss + LEAST_SIGNAL if FreeRun.of(law).white.all() else _DOMINANT * law.loss
    # Powers of the inputs are the plain way to say what a sine of one does.
    plain = spec.candidates & [term.expression.free_symbols <= inputs for term in spec.terms]
    inner = [any(angle.has(symbol) for angle in found) for symbol in values]
    others = np.append(np.logical_not(inner), ((model.coefficients != 0) | plain) & ~is_periodic)
    removed = np.append(np.zeros(len(inner)), model.coefficients * is_periodic)
    return _squares_without(law, removed, np.flatnonzero(others)) > 2 * needed


def _is_own_frequency(frequency: float, rows: Observations) -> bool:
    """Whether it repeats within a run, and no input has it already."""
    if frequency * rows.longest < 2 * np.pi * FEWEST_PERIODS:
        return False
    time, run = rows.time[rows.first_rows], rows.run[rows.first_rows]
    inputs = rows.drive(time, run)[:, :-1]
    inputs = inputs - inputs.mean(axis=0)
    waves = np.linalg.qr(np.column_stack([np.sin(frequency * time), np.cos(frequency * time)]))[0]
    shared = np.square(waves.T @ inputs).sum(axis=0)
    return not (shared > _SHARED * np.square(inputs).sum(axis=0)).any()


def _squares_without(law: ShootingSolution, removed: Floats, others: Indices) -> float:
    """The least weighted squares, to first order, with `removed` taken from the numbers and only
    the `others` free."""
    columns = np.append(others, np.flatnonzero(removed))
    system = law.shooting.system(law.shooting.predict(law.point, columns)[0])
    kept, effect = np.split(system[:, :-1], [law.size + len(others)], axis=1)
    residuals = system[:, -1] + effect @ (removed / law.point.number_units[0])[removed != 0]
    rows = np.column_stack([kept, residuals]) * np.sqrt(law.noise.weights)[:, None]
    normal = Normal(law.shooting, rows[None])
    return float(normal.shared[0, -1, -1] - normal.step(np.array([VAGUE]))[2][0])
