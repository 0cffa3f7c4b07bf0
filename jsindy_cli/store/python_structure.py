"""The part of model.py for sensors, initial values, events, switches, delays and runs."""

from collections.abc import Iterable

import numpy as np
import sympy

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.types.fit import Fit
from jsindy_cli.core.types.inputs import Inputs
from jsindy_cli.core.types.switches import newton_step, switch_arguments, switch_times
from jsindy_cli.equations.conditions import margin
from jsindy_cli.equations.expansion import index_of, is_variable
from jsindy_cli.equations.model import columns_in, columns_of, happens_by_row, variable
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


def observe(t, state, inputs=(), parameters=PARAMETERS, past=None):
    """What each sensor reads. `past` gives the state at an earlier time: by default, the fit's."""
    past = past or (lambda t: solve([max(t, SPAN[0])], None, inputs, TABLE, parameters)[0])
{observe}


def initial(state=X0, table=TABLE, parameters=PARAMETERS, inputs=()):
    """`state`, with the entries that the model fixes at a run's start."""
    state, t = np.array(state, dtype=float), SPAN[0]
    row = _first_values(table)
{initial}
    return state


def events(until, state=X0, table=TABLE, parameters=PARAMETERS):
    """Each change, in order, as (time, place in the state, factor on it, amount to add).

    An amount that depends on the moment is a function of t, the state and the inputs.
    """
    found = []
{events}
    return sorted(found, key=lambda event: event[0])


def conditions(table=TABLE, parameters=PARAMETERS):
    """For each event that waits: a function that turns positive then, and one for the new state."""
    found, row = [], _first_values(table)
{conditions}
    return found


def _first_values(table):
    return {{name: value for _, row in reversed(table) for name, value in row.items()}}


def _at_rest(state, moving, inputs, parameters):
    """By ever longer runs, in which only the `moving` entries change."""
    from scipy.integrate import solve_ivp

    t, moves = SPAN[0] - 1e-9 * (SPAN[1] - SPAN[0]), np.isin(range(len(state)), moving)

    def rates(_, x):
        past = lambda _: x  # noqa: E731
        return moves * rhs(t, x{arguments})

    for length in (SPAN[1] - SPAN[0]) * 10.0 ** np.arange(3, 10):
        before = state
        state = solve_ivp(rates, (0, length), state, "LSODA", rtol=1e-10, atol=1e-14).y[:, -1]
        if np.allclose(state, before, 1e-7, 1e-12):
            return state
    raise ArithmeticError("The model does not come to rest.")


def solve(time, x0=None, inputs=(), table=TABLE, parameters=PARAMETERS, history=HISTORY):
    """The state at each of the rising `time`. This needs SciPy.

    It runs from `initial()` at the start of SPAN, or else from `x0` at the first time. With
    `history=None`, a delayed state begins as that start.
    """
    from scipy.integrate import solve_ivp

    time = np.asarray(time, dtype=float)
    start = initial(X0, table, parameters, inputs) if x0 is None else np.array(x0, dtype=float)
    now = SPAN[0] if x0 is None else time[0]
    length = max(time[-1] - now, 1e-6 * (SPAN[1] - SPAN[0]))
    tiny, watched = 1e-10 * length, conditions(table, parameters)
    if time[0] < (now - tiny if history is None else min(now - tiny, history[0][0])):
        raise ValueError(f"The run starts at t = {{now:g}}. For an earlier time, give x0.")
    waiting = [e for e in events(time[-1], start, table, parameters) if e[0] >= now - tiny]
    state, pieces, result = start.copy(), [], np.empty((len(time), len(start)))
    crossings = [lambda t, x, margin=margin: margin(t, x, inputs) for margin, _ in watched]
    for crossing in crossings:
        crossing.terminal, crossing.direction = True, 1

    def past(t):
        for begin, piece in reversed(pieces):
            if t >= begin:
                return piece(t)
        if history is None:
            return start
        return np.array([np.interp(t, history[0], column) for column in history[1:]])

    for early in np.flatnonzero(time < now - tiny):
        result[early] = past(time[early])
    while True:
        held = [crossing(now, state) > 0 for crossing in crossings]
        while waiting and waiting[0][0] <= now + tiny:
            _, place, factor, amount = waiting.pop(0)
            amount = amount(now + tiny, state, inputs) if callable(amount) else amount
            state[place] = factor * state[place] + amount
        for (margin, changed), was_true in zip(watched, held):
            if not was_true and margin(now, state, inputs) > 0:
                state = changed(now, state, inputs)
        result[time >= now - tiny] = state
        if now >= time[-1] - tiny:
            return result
        reach = max(_shortest_delay(parameters), length / 5000)
        ahead = [at for at in _switches(start, parameters) if at > now + tiny]
        end = min(time[-1], now + reach, waiting[0][0] if waiting else np.inf, *ahead)
        found = solve_ivp(
            lambda t, x: rhs(t, x{arguments}),
            (now, end),
            state,
            "LSODA",
            dense_output=True,
            events=crossings or None,
            rtol=1e-9,
            atol=1e-12,
            max_step=length / 1000,
        )
        if not found.success:
            raise ArithmeticError(f"The solution stops at t = {{found.t[-1]:g}}: {{found.message}}")
        pieces.append((now, found.sol))
        end = found.t[-1]
        inside = (time > now + tiny) & (time < end - tiny)
        if inside.any():
            result[inside] = found.sol(time[inside]).T
        state, now = found.y[:, -1].copy(), end
        for (_, changed), times in zip(watched, found.t_events or ()):
            if len(times):
                state, now = changed(end, state, inputs), end + tiny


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
    firsts = fit.trajectory.coefficients[
        fit.trajectory.run.searchsorted(range(len(structure.runs))), 0
    ]
    by_run = {
        label: {spec.states[j]: float(first[j]) for j in spec.per_run}
        for label, first in zip(structure.runs, firsts, strict=True)
    }
    read = columns_in(spec, *(value for _, value in (*structure.initial, *structure.before)))
    initial = [f"state[{place}] = {names.source(value)}" for place, value in structure.initial]
    initial += _rest_lines(names) if structure.steady else []
    waiting = [event for event in structure.events if event.when is not None]
    return _SOURCE.format(
        run_parameters=_dict_source(
            (label, _numbers_source(values.items())) for label, values in by_run.items()
        ),
        table=_table_source(records),
        history=_history_source(fit, span[0])
        if state_lags and span[0] > fit.trajectory.start[0]
        else None,
        observe=indented(
            [
                *names.state_lines(),
                *names.input_lines(),
                *parameters,
                *(names.delay_lines() if spec.senses_the_past else ()),
                f"return {{{sensors}}}",
            ]
        ),
        initial=indented(
            [*names.state_lines(), *parameters, *_column_lines(names, read), *initial]
        ),
        events=indented(
            [
                *names.state_lines(),
                *parameters,
                *(
                    line
                    for e in structure.events
                    if e.when is None
                    for line in _event_lines(e, names)
                ),
            ]
        ),
        conditions=indented(
            [*parameters, *(line for e in waiting for line in _condition_lines(e, names))]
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
    return [
        f"{names.constants[first + j]} = np.float64(row.get({spec.structure.columns[j]!r}, np.nan))"
        for j in columns
    ]


def _rest_lines(names: Names) -> list[str]:
    structure, given = names.spec.structure, len(names.spec.measured_inputs)
    inputs = "np.atleast_1d(inputs(t) if callable(inputs) else inputs).astype(float)"
    lines = [f"before, parameters = {inputs if given else '()'}, {{**parameters}}"]
    for symbol, value in structure.before:
        index = index_of(symbol)
        target = (
            f"before[{index - names.size}]"
            if is_variable(symbol)
            else f"parameters[{names.spec.parameters[index]!r}]"
        )
        lines.append(f"{target} = {names.source(value)}")
    inputs = "lambda _: before" if given else "()"
    return [*lines, f"state = _at_rest(state, {list(structure.steady)}, {inputs}, parameters)"]


def _function_lines(event: Event, names: Names, name: str, body: list[str]) -> list[str]:
    """A function of the moment, which keeps the columns as they are now."""
    first, spec = len(names.spec.parameters), names.spec
    kept = (names.constants[first + j] for j in columns_in(spec, *event.expressions))
    head = f"def {name}(t, state, inputs{''.join(f', {each}={each}' for each in kept)}):"
    return [head, *(f"    {line}" for line in (*names.state_lines(), *names.input_lines(), *body))]


def _change_lines(event: Event, names: Names) -> list[str]:
    lines = ["state = np.array(state)"]
    lines += [f"state[{place}] = {names.source(amount)}" for place, amount in event.replaced]
    lines += [f"state[{place}] += {names.source(amount)}" for place, amount in event.added]
    return _function_lines(event, names, "_changed", [*lines, "return state"])


def _condition_lines(event: Event, names: Names) -> list[str]:
    test = [f"return float({names.source(margin(event.when))})"]
    return [
        *_column_lines(names, columns_of(event, names.spec)),
        *_function_lines(event, names, "_margin", test),
        *_change_lines(event, names),
        "found.append((_margin, _changed))",
    ]


def _event_lines(event: Event, names: Names) -> list[str]:
    spec, used = names.spec, columns_of(event, names.spec)
    changes = [(*change, 0.0) for change in event.replaced] + [
        (*change, 1.0) for change in event.added
    ]
    body = [
        f"found.append((time, {place}, {factor}, {names.source(amount)}))"
        for place, amount, factor in changes
    ]
    changing = (variable(j) for j in range(len(spec.variables)) if j not in spec.per_run)
    if sympy.Tuple(*event.amounts).has(*changing):
        body = [*_change_lines(event, names), "found.append((time, ..., 0.0, _changed))"]
    at = "t" if event.at is None else names.source(event.at)
    every = "0.0" if event.every is None else names.source(event.every)
    count = event.times or f"int((until - ({at})) / ({every})) + 2"
    body = [
        *_column_lines(names, columns_in(spec, *event.expressions)),
        f"for repeat in range({count}):",
        *(f"    {line}" for line in (f"time = {at} + repeat * ({every})", *body)),
    ]
    if not used:
        return ["row = _first_values(table)", *body]
    wanted = "{" + ", ".join(repr(names.spec.structure.columns[j]) for j in used) + "}"
    rows = "table" if happens_by_row(event, spec) else "[(None, _first_values(table))]"
    return [
        f"for t, row in {rows}:",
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
