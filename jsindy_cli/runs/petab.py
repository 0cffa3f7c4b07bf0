"""A PEtab problem as one to fit, its simulation at the nominal values, and the tables it gets."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.common.errors import InputError, NumericalError
from jsindy_cli.common.text import quoted
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.data.petab.problem import PetabProblem, read_problem
from jsindy_cli.data.petab.tables import table_text
from jsindy_cli.data.table import TableSettings
from jsindy_cli.equations.build import build_spec
from jsindy_cli.equations.known import left_side, read_known
from jsindy_cli.equations.model import Model, ModelSpec
from jsindy_cli.equations.yaml_file import read_yaml
from jsindy_cli.runs.conform import conformed, with_run_labels
from jsindy_cli.runs.schema import Config
from jsindy_cli.store.records import Curve

_CURVE_POINTS = 200
# The first solution finds the size of each state, which the second one's errors are held against.
_TOLERANCES = 1e-6, 1e-10


class Posed(NamedTuple):
    problem: PetabProblem
    observations: Observations
    spec: ModelSpec


class Nominal(NamedTuple):
    """`table` is the text of simulations.tsv."""

    model: Model
    curves: tuple[Curve, ...]
    table: str
    likelihood: dict[str, float]


def posed(config: Config) -> Posed:
    for key, is_set in {
        "test": config.test,
        "order": config.stated_order,
        "hidden": config.stated_hidden,
    }.items():
        if is_set:
            raise InputError(f"{key}= has no use with a PEtab problem.")
    if config.table != TableSettings():
        raise InputError(
            "A PEtab problem says what its columns are, so it takes no keys for a table."
        )
    path = Path(config.data[0]).expanduser()
    problem = read_problem(path, config.guess == "nominal")
    rows, content = problem.observations, problem.known
    if config.known is not None:
        more = config.known if isinstance(config.known, Mapping) else read_yaml(config.known, True)
        content = _overlaid(content, more)
    knowledge = read_known(content, name=str(path) + " with known=" * (config.known is not None))
    inputs, records = (
        () if table is None else table.names for table in (rows.inputs, rows.records)
    )
    if tuple(entry.name for entry in knowledge.sections.observe) != rows.channels:
        raise InputError("known= may change a PEtab problem's observables, but cannot add one.")
    states = (*rows.states, *knowledge.hidden_states((*rows.states, *inputs)))
    spec = build_spec(states, inputs, 1, config.library, knowledge, "t", records, rows.channels)
    spec = with_run_labels(spec, rows.runs)
    return Posed(problem, conformed(rows, spec), spec)


def _overlaid(content: dict[str, Any], more: Mapping[str, Any]) -> dict[str, Any]:
    """Entries replace those of their name, and events are added. An equation that is `...`, or
    begins with a plus, adds to the model's."""
    found = dict(content)
    for key, part in more.items():
        own = found.get(key)
        if key == "initial" and own == "steady" and isinstance(part, Mapping):
            own = dict.fromkeys(content["equations"], "steady")
        if isinstance(own, list) and part:
            part = [*own, *(part if isinstance(part, list) else [part])]
        elif isinstance(own, dict) and isinstance(part, Mapping):
            part = own | dict(_entry(key, own, str(name), each) for name, each in part.items())
        found[key] = part
    return found


def _entry(section: str, own: dict[str, Any], name: str, part: Any) -> tuple[str, Any]:
    if section == "equations":
        name, text = left_side(name, list(own))[0], "..." if part is Ellipsis else str(part).strip()
        if name in own and text.startswith(("...", "+")):
            part = f"{own[name]} + {text.removeprefix('+')}"
    elif isinstance(own.get(name), dict) and isinstance(part, Mapping):
        part = part if section == "parameters" and "value" in part else own[name] | dict(part)
    return name, part


def parameter_table(problem: PetabProblem, model: Model) -> str:
    """The problem's own, with the estimates as the nominal values."""
    values = dict(zip(model.spec.parameters, model.parameters.tolist(), strict=True))
    values |= dict(model.spec.structure.constants)
    rows = problem.files.tables["parameter"]
    return table_text(
        [
            row.cells
            | (
                {"nominalValue": repr(values[name])}
                if (name := row["parameterId"]) in values
                else {}
            )
            for row in rows
        ]
    )


def at_nominal(problem: PetabProblem, rows: Observations, spec: ModelSpec) -> Nominal:
    from jsindy_cli.core.integrate.simulator import Simulator
    from jsindy_cli.core.shooting.problem import ShootingProblem, Unknowns
    from jsindy_cli.core.shooting.windows import Windows
    from jsindy_cli.core.types.deadline import Deadline

    stated = {
        row["parameterId"]: row for row in problem.files.tables["parameter"] if row["nominalValue"]
    }
    values = {name: row.number("nominalValue") for name, row in stated.items()} | dict(spec.guess)
    for name in (name for name in spec.parameters if name not in values):
        raise InputError(f"The parameter {quoted(name)} has no nominalValue to simulate with.")
    model = Model(
        spec, np.zeros(spec.candidates.shape), np.array([values[n] for n in spec.parameters])
    )
    simulator, numbers = Simulator(rows, spec), model.numbers
    runs, size = np.arange(len(rows.runs)), simulator.size
    starts = simulator.opened(np.zeros((len(runs), size)), numbers, runs)
    times = np.linspace(rows.spans[:, 0], rows.spans[:, 1], _CURVE_POINTS).T
    probes = simulator.probes(np.repeat(runs, _CURVE_POINTS), times.ravel(), size)
    spread = np.full(size, max(np.abs(starts).max(), np.abs(rows.value).max(), 1.0))
    with np.errstate(all="ignore"):
        for tolerance in _TOLERANCES:
            shooting = ShootingProblem(simulator, Windows.of(rows), tolerance, Deadline())
            point = Unknowns.single(numbers, starts, np.ones(len(numbers)), spread)
            states = shooting.read(probes, np.full(len(runs), _CURVE_POINTS * size), point)
            states = states.reshape(len(runs), _CURVE_POINTS, size)
            peaks = np.nan_to_num(np.fmax.reduce(np.abs(states), axis=(0, 1)))
            spread = np.where(peaks > 0, peaks, spread)
        evaluated = shooting.evaluate(point)[0]
    predicted: Floats = evaluated[: len(rows.value), 0]
    for row in np.flatnonzero(~np.isfinite(predicted))[:1]:
        raise NumericalError(
            f"At the nominal values the run {quoted(rows.runs[rows.run[row]])} diverges, "
            f"is undefined or does not come to rest, by t = {rows.time[row]:.6g}."
        )
    assert simulator.likelihood is not None
    misses, sizes = rows.on_scale(predicted)[0], evaluated[len(predicted) :, 0]
    scores = simulator.likelihood.scores(misses, sizes)
    squares = scores.by_mean[0] * misses**2
    simulated = predicted[np.argsort(problem.order)].tolist()
    table = [
        {
            "simulation" if c == "measurement" else c: repr(value) if c == "measurement" else cell
            for c, cell in row.cells.items()
        }
        for row, value in zip(problem.files.tables["measurement"], simulated, strict=True)
    ]
    curves = tuple(Curve(times[run], states[run], int(run), None) for run in runs)
    likelihood = {"nll": float(scores.loss.sum()), "chi2": float(squares.sum())}
    return Nominal(model, curves, table_text(table), likelihood)
