"""What each row should read, and the size of any noise that is stated for it.

The integrator gives the entries of the state that these formulas hold, with their tangents. So a
parameter that only a sensor or its noise holds costs no solution.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy

from jsindy_cli.common.arrays import Floats, Indices
from jsindy_cli.core.types.constants import reading_columns
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.sensors import nonlinear_sensors
from jsindy_cli.equations.expansion import index_of, is_variable
from jsindy_cli.equations.field import numpy_function
from jsindy_cli.equations.model import ModelSpec, parameter, variable


class _Formula(NamedTuple):
    """Its `function` takes the probed variables, the parameters, and what is `given` for each row.
    It returns its value, and its derivatives by the first two of those."""

    rows: Indices
    is_size: bool
    probes: Indices  # (variables, rows)
    parameters: list[int]
    given: list[Floats]
    function: Callable[..., Any]


@lru_cache(maxsize=1024)
def _with_slopes(
    expression: sympy.Expr, varied: tuple[sympy.Symbol, ...], given: tuple[sympy.Symbol, ...]
) -> Callable[..., Any]:
    return numpy_function((expression, *map(expression.diff, varied)), (*varied, *given), True)


class Readings:
    """Each probe reads one `output` at the time of one `row`. The outputs are the entries of the
    state, the channels that are sums of those, and the delayed variables."""

    def __init__(self, rows: Observations, spec: ModelSpec) -> None:
        self.count, self.layers = len(rows.value), 1 + spec.structure.has_likelihood
        size, delays = spec.size, len(spec.structure.delays)
        first_delay = len(spec.variables) - 1 - delays
        outputs = {variable(j): j for j in range(size)}
        outputs |= {variable(first_delay + k): size + len(rows.channels) + k for k in range(delays)}
        sensors = nonlinear_sensors(rows, spec)
        stated = [(c, False, sensor) for c, sensor in sensors.items()]
        stated += [
            (rows.channels.index(noise.sensor), True, noise.size)
            for noise in spec.structure.noises
            if noise.size is not None and noise.sensor in rows.channels
        ]
        self._direct = np.flatnonzero(~np.isin(rows.channel, list(sensors)))
        self._formulas: list[_Formula] = []
        self.row, self.output = self._direct, size + rows.channel[self._direct]
        if not stated:
            return
        opens = np.flatnonzero(rows.first_rows)[rows.sample]
        known = dict(
            zip(
                map(variable, range(size, first_delay)),
                rows.drive(rows.time, rows.run).T,
                strict=False,
            )
        )
        known[spec.time] = rows.time
        known |= {
            parameter(j): each for j, each in enumerate(reading_columns(rows), len(spec.parameters))
        }
        keys = [opens[self.row] + 1j * self.output]
        for channel, is_size, expression in stated:
            own = np.flatnonzero(rows.channel == channel)
            symbols = sorted(
                expression.free_symbols, key=lambda s: (not is_variable(s), index_of(s))
            )
            varied = tuple(s for s in symbols if s not in known)
            given = tuple(s for s in symbols if s in known)
            read = np.array([outputs[s] for s in varied if is_variable(s)], int)
            keys.append(opens[own] + 1j * read[:, None])
            named = [index_of(s) for s in varied if not is_variable(s)]
            function = _with_slopes(expression, varied, given)
            values = [known[s][own] for s in given]
            self._formulas.append(_Formula(own, is_size, own, named, values, function))
        probes = np.unique(np.concatenate([each.ravel() for each in keys]))
        probes = np.union1d(probes, np.setdiff1d(opens, probes.real))
        self.row, self.output = probes.real.astype(int), probes.imag.astype(int)
        self._direct_probes, *places = (np.asarray(probes.searchsorted(each)) for each in keys)
        self._formulas = [f._replace(probes=p) for f, p in zip(self._formulas, places, strict=True)]

    def of(self, probed: Floats, numbers: Floats, places: dict[int, int], units: Floats) -> Floats:
        """(batch, layers * rows, 1 + unknowns), from the like for the probes. A second layer has
        the sizes of the noise. `places` says where each free number's derivative stands."""
        if not self._formulas and self.layers == 1:
            return probed
        found = np.zeros((len(probed), self.layers * self.count, probed.shape[-1]))
        found[:, self._direct] = probed[:, self._direct_probes] if self._formulas else probed
        for rows, is_size, probes, named, given, function in self._formulas:
            read = [probed[:, each] for each in probes]
            values = *(each[..., 0] for each in read), *(numbers[:, j, None] for j in named)
            with np.errstate(all="ignore"):
                value, *slopes = function([*values, *given])
                own = np.zeros((len(probed), len(rows), probed.shape[-1]))
                for each, slope in zip(read, slopes, strict=False):
                    # An infinite slope, as of a root at zero, must not spoil what does not move.
                    own += np.where(each != 0, np.asarray(slope)[..., None] * each, 0.0)
                for j, slope in zip(named, slopes[len(read) :], strict=True):
                    if j in places:
                        own[..., places[j]] += slope * units[:, j, None]
            own[..., 0] = value
            found[:, is_size * self.count + rows] = own
        return found
