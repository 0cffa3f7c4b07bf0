"""A fitted model as a Python module that needs only NumPy.

A user's name reaches the module in two forms alone: as a string literal, and as an identifier
made of its ASCII letters and digits.
"""

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.core.types.fit import Fit
from jsindy_cli.core.types.inputs import DEGREE, Inputs, Interpolation
from jsindy_cli.core.types.switches import switch_arguments
from jsindy_cli.data.table import TimeAxis
from jsindy_cli.equations.model import Model
from jsindy_cli.store.python_source import (
    Names,
    float_source,
    indented,
    names_source,
    rate_summands,
    statements,
)
from jsindy_cli.store.python_structure import SOLVE_EXAMPLE, structure_source

_MODULE = '''\
"""A model fitted by jsindy, in the units of its data.

{example}
"""

import numpy as np

STATES = {states}
INPUTS = {inputs}
ORDER = {order}
PARAMETERS = {parameters}

# The unit of t, and the calendar time at t = 0. Each is empty where the data did not say.
TIME_UNIT = {unit!r}
TIME_ORIGIN = {origin!r}

# The first and last time of the data's first run, and the estimated state at the first.
SPAN = {span}
X0 = np.array({x0})


def rhs(t, state{signature}):
    """The derivative of `state`, which holds {layout}.{usage}"""
    state = np.asarray(state, dtype=float)
{body}
    return rates
{sampled_inputs}'''
_SOLVE_IVP = """\
    from scipy.integrate import solve_ivp
    import model

    solution = solve_ivp(model.rhs, model.SPAN, model.X0{}, rtol=1e-8, atol=1e-12)"""
_INPUT_USAGE = """

    `inputs` holds the value of each of INPUTS, or is a function of t that returns those.
    `sampled_inputs` makes such a function.
    """
# The curves of `Inputs`, for a module that cannot import them.
_SAMPLED_INPUTS = '''

# How the fit took each of INPUTS to vary between its samples.
INPUTS_BETWEEN = {between}


def sampled_inputs(time, values, between=INPUTS_BETWEEN):
    """The `inputs` of `rhs`, from `values` of shape (samples, inputs) at the rising `time`.

    NaN is a missing value. An input keeps its first and last value beyond its samples.
    """
    time = np.asarray(time, dtype=float)
    columns = np.asarray(values, dtype=float).reshape(len(time), len(INPUTS)).T
    curves = [_curve(time[~np.isnan(u)], u[~np.isnan(u)], k) for u, k in zip(columns, between)]
    return lambda t: np.array([curve(t) for curve in curves])


def _curve(time, values, kind):
    if kind == "hold":
        return lambda t: values[max(np.searchsorted(time, t, "right") - 1, 0)]
    if kind == "linear" or time[0] == time[-1]:
        return lambda t: np.interp(t, time, values)
    from scipy.interpolate import make_interp_spline  # only a smooth input needs SciPy

    latest = np.append(np.diff(time) > 0, True)
    time, values = time[latest], values[latest]
    # A high degree rings where the sampling is uneven.
    even = np.abs(np.diff(np.log(np.diff(time)))).max(initial=0.0) < np.log(1.5)
    spline = make_interp_spline(time, values, min({degree} if even else 3, len(time) // 2 * 2 - 1))
    return lambda t: spline(np.clip(t, time[0], time[-1]))
'''


def python_module(
    fit: Fit,
    span: Floats,
    axis: TimeAxis,
    between: tuple[Interpolation, ...] = (),
    records: Inputs | None = None,
) -> str:
    """`between` has the interpolation of each input. Without it they are linear."""
    model, spec = fit.model, fit.model.spec
    kinds = names_source(between or ["linear"] * len(spec.measured_inputs))
    x0 = np.concatenate([fit.trajectory(span[:1], k)[0] for k in range(spec.order)])
    has_solve = spec.structure.constrains or bool(switch_arguments(spec))
    if spec.structure.constrains and fit.check is not None:
        span, x0 = np.array([fit.check.restarts.first[0], span[1]]), fit.check.restarts.state[0]
    has_past = any(delay.variable < len(x0) for delay in spec.structure.delays)
    usage = _SOLVE_IVP.format(", args=(inputs,)" * bool(spec.measured_inputs))
    values = zip(spec.parameters, model.parameters, strict=True)
    layout = "STATES" if spec.order == 1 else "STATES, then their derivatives below ORDER"
    source = _MODULE.format(
        example=SOLVE_EXAMPLE if has_solve else usage,
        states=names_source(spec.states),
        inputs=names_source(spec.measured_inputs),
        order=spec.order,
        parameters="{" + ", ".join(f"{name!r}: {float_source(v)}" for name, v in values) + "}",
        unit=axis.unit,
        origin=axis.origin,
        span=f"({float_source(span[0])}, {float_source(span[1])})",
        x0="[" + ", ".join(map(float_source, x0)) + "]",
        signature=", inputs" * bool(spec.measured_inputs)
        + ", past" * has_past
        + ", parameters=PARAMETERS" * bool(spec.parameters),
        layout=layout,
        usage=_INPUT_USAGE * bool(spec.measured_inputs),
        body=indented(_body(model)),
        sampled_inputs=_SAMPLED_INPUTS.format(between=kinds, degree=DEGREE)
        * bool(spec.measured_inputs),
    )
    return source + structure_source(fit, span, records) if has_solve else source


def _body(model: Model) -> list[str]:
    spec, names = model.spec, Names(model.spec)
    count, size = len(spec.states), names.size
    lines = [
        *names.state_lines(),
        *names.input_lines(),
        *names.parameter_lines(),
        *names.delay_lines(),
    ]
    lines.append("rates = np.zeros_like(state)")
    if spec.order > 1:
        lines.append(f"rates[:{size - count}] = state[{count}:]")
    for state in range(count):
        summands = rate_summands(model, state, names.variables, names.constants)
        lines += statements(f"rates[{size - count + state}]", summands)
    return lines
