"""The part of model.py for sensors, initial values, events, switches, delays and runs."""

from collections.abc import Iterable

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.types.fit import Fit
from jsindy_cli.core.types.inputs import Inputs
from jsindy_cli.core.types.switches import newton_step, switch_arguments, switch_times
from jsindy_cli.equations.model import columns_of, parameter, variable
from jsindy_cli.equations.printing import parameter_estimates
from jsindy_cli.equations.structure import Event
from jsindy_cli.store.python_source import Names, float_source, indented

_HISTORY_POINTS = 201  # lines between these follow a cycle to about 1e-4

SOLVE_EXAMPLE = """\
    import numpy as np
    import model

    time = np.linspace(*model.SPAN, 200)
    states = model.solve(time)  # with inputs: model.solve(time, inputs=model.sampled_inputs(...))
    readings = [model.observe(t, state) for t, state in zip(time, states)]"""

_SOURCE = '''

# For each run, its own parameters. They are the last of STATES, and X0 has the first run's.
RUN_PARAMETERS = {run_parameters}
# The first run's columns for events: a list of rows, each a time and the values that it has.
TABLE = {table}
# The times and states just before SPAN, which a delayed state begins with.
HISTORY = {history}


def observe(t, state, inputs=(), parameters=PARAMETERS):
    """What each sensor reads."""
{observe}


def initial(state=X0, table=TABLE, parameters=PARAMETERS):
    """`state`, with the entries that the model fixes at a run's start."""
    state = np.array(state, dtype=float)
    row = _first_values(table)
{initial}
    return state


def events(until, state=X0, table=TABLE, parameters=PARAMETERS):
    """Each change, in order, as (time, place in the state, factor on it, amount to add)."""
    found = []
{events}
    return sorted(found, key=lambda event: event[0])


def _first_values(table):
    return {{name: value for _, row in reversed(table) for name, value in row.items()}}


def solve(time, x0=None, inputs=(), table=TABLE, parameters=PARAMETERS, history=HISTORY):
    """The state at each of the rising `time`, from `x0` at the first. This needs SciPy.

    By default `x0` is `initial()`. With `history=None`, a delayed state begins as `x0`.
    """
    from scipy.integrate import solve_ivp

    time = np.asarray(time, dtype=float)
    start = initial(X0, table, parameters) if x0 is None else np.array(x0, dtype=float)
    tiny = 1e-10 * (time[-1] - time[0])
    waiting = [e for e in events(time[-1], start, table, parameters) if e[0] >= time[0] - tiny]
    state, now, pieces, result = start.copy(), time[0], [], np.empty((len(time), len(start)))

    def past(t):
        for begin, piece in reversed(pieces):
            if t >= begin:
                return piece(t)
        if history is None:
            return start
        return np.array([np.interp(t, history[0], column) for column in history[1:]])

    while True:
        while waiting and waiting[0][0] <= now + tiny:
            _, place, factor, amount = waiting.pop(0)
            state[place] = factor * state[place] + amount
        result[time >= now - tiny] = state
        if now >= time[-1] - tiny:
            return result
        reach = max(_shortest_delay(parameters), (time[-1] - time[0]) / 5000)
        ahead = [at for at in _switches(start, parameters) if at > now + tiny]
        end = min(time[-1], now + reach, waiting[0][0] if waiting else np.inf, *ahead)
        found = solve_ivp(
            lambda t, x: rhs(t, x{arguments}),
            (now, end),
            state,
            "LSODA",
            dense_output=True,
            rtol=1e-9,
            atol=1e-12,
            max_step=(time[-1] - time[0]) / 1000,
        )
        if not found.success:
            raise ArithmeticError(f"The solution stops at t = {{found.t[-1]:g}}: {{found.message}}")
        pieces.append((now, found.sol))
        inside = (time > now + tiny) & (time < end - tiny)
        if inside.any():
            result[inside] = found.sol(time[inside]).T
        state, now = found.y[:, -1].copy(), end


def _switches(state, parameters):
    """Times that no step may cross. Those given as numbers hold for the fitted parameters."""
{switches}


def _shortest_delay(parameters):
{shortest}
'''


def structure_source(fit: Fit, span: Floats, records: Inputs | None) -> str:
    spec, names = fit.model.spec, Names(fit.model.spec)
    structure, parameters = spec.structure, names.parameter_lines()
    sensors = ", ".join(f"{name!r}: {names.source(sensor)}" for name, sensor in structure.sensors)
    state_lags = [
        names.source(delay.lag) for delay in structure.delays if delay.variable < names.size
    ]
    by_run: dict[str, dict[str, float]] = {}
    for each in parameter_estimates(fit):
        if each.run is not None:
            by_run.setdefault(each.run, {})[each.name] = each.value
    used = set().union(*(expression.free_symbols for _, expression in structure.initial))
    read = [j for j in range(len(structure.columns)) if parameter(len(spec.parameters) + j) in used]
    initial = [f"state[{place}] = {names.source(value)}" for place, value in structure.initial]
    return _SOURCE.format(
        run_parameters=_dict_source(
            (label, _numbers_source(values.items())) for label, values in by_run.items()
        ),
        table=_table_source(records),
        history=_history_source(fit, span[0])
        if state_lags and span[0] > fit.trajectory.start[0]
        else None,
        observe=indented(
            [*names.state_lines(), *names.input_lines(), *parameters, f"return {{{sensors}}}"]
        ),
        initial=indented(
            [*names.state_lines(), *parameters, *_column_lines(names, read), *initial]
        ),
        events=indented(
            [
                *names.state_lines(),
                *parameters,
                *(line for e in structure.events for line in _event_lines(e, names)),
            ]
        ),
        arguments=", inputs" * bool(spec.measured_inputs)
        + ", past" * bool(state_lags)
        + ", parameters" * bool(spec.parameters),
        switches=indented([*names.state_lines(), *parameters, _switches_source(fit, span, names)]),
        shortest=indented([*parameters, f"return np.min([{', '.join(['np.inf', *state_lags])}])"]),
    )


def _switches_source(fit: Fit, span: Floats, names: Names) -> str:
    spec, parameters = fit.model.spec, fit.model.parameters
    time = variable(len(spec.variables) - 1)
    roots = [newton_step(argument, time) for argument in switch_arguments(spec)]
    sources = [names.source(root) for root in roots if not root.has(time)]
    if len(sources) < len(roots):
        state = np.hstack([fit.trajectory(span[:1], k)[0] for k in range(spec.order)])
        sources += map(float_source, switch_times(spec, parameters, span, state))
    return f"return [{', '.join(sources)}]"


def _column_lines(names: Names, columns: list[int]) -> list[str]:
    spec = names.spec
    first = len(spec.parameters)
    return [f"{names.constants[first + j]} = row[{spec.structure.columns[j]!r}]" for j in columns]


def _event_lines(event: Event, names: Names) -> list[str]:
    used = columns_of(event, names.spec)
    changes = [(*change, 0.0) for change in event.replaced] + [
        (*change, 1.0) for change in event.added
    ]
    body = [
        f"found.append((time, {place}, {factor}, {names.source(amount)}))"
        for place, amount, factor in changes
    ]
    if event.at is not None:
        at = names.source(event.at)
        every = "0.0" if event.every is None else names.source(event.every)
        count = event.times or f"int((until - ({at})) / ({every})) + 2"
        body = [
            f"for repeat in range({count}):",
            *(f"    {line}" for line in (f"time = {at} + repeat * ({every})", *body)),
        ]
    body = [*_column_lines(names, used), *body]
    if not used:
        return body
    wanted = "{" + ", ".join(repr(names.spec.structure.columns[j]) for j in used) + "}"
    rows = "table" if event.at is None else "[(None, _first_values(table))]"
    return [
        f"for time, row in {rows}:",
        f"    if {wanted} <= row.keys():",
        *(f"        {line}" for line in body),
    ]


def _dict_source(items: Iterable[tuple[str, str]]) -> str:
    return "{" + ", ".join(f"{name!r}: {source}" for name, source in items) + "}"


def _numbers_source(items: Iterable[tuple[str, float]]) -> str:
    return _dict_source((name, float_source(value)) for name, value in items if not np.isnan(value))


def _table_source(records: Inputs | None) -> str:
    if records is None:
        return "[]"
    rows = zip(records.time[records.run == 0], records.values, strict=False)
    lines = (
        f"    ({float_source(time)}, {_numbers_source(zip(records.names, values, strict=True))}),\n"
        for time, values in rows
    )
    return f"[\n{''.join(lines)}]"


def _history_source(fit: Fit, end: float) -> str:
    time = np.linspace(fit.trajectory.start[0], end, _HISTORY_POINTS)
    columns = [
        time,
        *np.hstack([fit.trajectory(time, k) for k in range(fit.model.spec.order)]).T,
    ]
    lines = (f"    [{', '.join(map(float_source, column))}],\n" for column in columns)
    return f"[\n{''.join(lines)}]"
