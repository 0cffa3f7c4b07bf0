"""From a config to what the solver is given, with the truth kept apart for scoring."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from jsindy_cli.common.arrays import Floats
from jsindy_cli.common.errors import InputError, NumericalError
from jsindy_cli.common.text import counted, listed, quoted
from jsindy_cli.core.types.fit import Notice
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.settings import Settings
from jsindy_cli.data.petab.problem import PetabProblem
from jsindy_cli.data.petab.tables import is_petab
from jsindy_cli.data.table import Summary, TableSettings, TimeAxis
from jsindy_cli.equations.build import build_spec
from jsindy_cli.equations.known import Knowledge, left_side, read_known
from jsindy_cli.equations.model import LibrarySettings, ModelSpec
from jsindy_cli.equations.sbml.document import libsbml
from jsindy_cli.equations.sbml.known import is_sbml, known_content
from jsindy_cli.equations.sections import Entry
from jsindy_cli.equations.yaml_file import is_in_a_code_page
from jsindy_cli.runs.conform import by_compartment, conformed, with_run_labels, without_sensors
from jsindy_cli.runs.covariates import with_covariates
from jsindy_cli.runs.measurements import Measurements, is_simulation, measurements
from jsindy_cli.runs.petab import posed
from jsindy_cli.runs.schema import Config
from jsindy_cli.runs.testing import read_test
from jsindy_cli.runs.truth import simulate_system
from jsindy_cli.store.records import Simulation

_spec = lru_cache(maxsize=32)(build_spec)


@dataclass(frozen=True, eq=False)
class Problem:
    """`notes` tell the user what was read or simulated."""

    config: Config
    observations: Observations
    spec: ModelSpec
    settings: Settings
    truth: Simulation | None
    time_axis: TimeAxis
    notes: tuple[str, ...]
    read: Summary | None
    undelayed: ModelSpec | None = None  # this and the next are for `discover`
    with_hidden: Callable[[int], ModelSpec] | None = None
    test: Measurements | None = None  # which no solver is given
    notices: tuple[Notice, ...] = ()  # of how the data were read
    covariates: Mapping[str, Floats] = field(default_factory=dict)  # that were set aside, by run
    petab: PetabProblem | None = None


def prepare(config: Config, frame: Any = None, test_frame: Any = None) -> Problem:
    """The frames are data in memory, in place of `config.data` and `config.test`."""
    if config.band:
        raise InputError("band= is for `jsindy simulate model=...`. A fit always has its bands.")
    if config.model:
        raise InputError("model= is for `jsindy simulate`. A fit takes a data file or system=.")
    if config.export == "sbml":
        libsbml()
    if frame is None and is_petab(config.data):
        petab, rows, spec = posed(config)
        notes = (*petab.notes, *config.idle_keys())
        return Problem(
            config, rows, spec, config.settings(False), None, TimeAxis(), notes, None, petab=petab
        )
    if config.guess == "nominal":
        raise InputError("guess=nominal is for a PEtab problem. A known file has its own guesses.")
    is_simulated = frame is None and not config.data
    source = config.data if frame is None else frame
    knowledge = None
    if is_sbml(config.known):
        rows = (
            _simulated(config)
            if is_simulated
            else measurements(source, replace(config.table, single_readings=True))
        ).observations
        path = Path(str(config.known)).expanduser()
        content = known_content(
            path, rows.channels, () if rows.inputs is None else rows.inputs.names
        )
        knowledge = read_known(content, name=str(path))
    elif config.known is not None:
        columns = () if is_simulated else _columns_for(config.known, source, config.table)
        knowledge = read_known(config.known, columns)
    found, table = (
        (_simulated(config), config.table)
        if is_simulated
        else _measured(source, config.table, knowledge)
    )
    observed = () if knowledge is None else knowledge.sections.observe
    coded = {entry.name: entry.compartment for entry in observed if entry.compartment is not None}
    rows, sensors = without_sensors(by_compartment(found.observations, coded), knowledge)
    rows = unconformed = _with_hidden(rows, config.stated_hidden, knowledge)
    hidden = [name for name, unseen in zip(rows.states, rows.hidden, strict=True) if unseen]
    inputs = () if rows.inputs is None else rows.inputs.names
    records = () if rows.records is None else rows.records.names
    order = config.stated_order or _implied_order(found, knowledge)

    def built(settings: LibrarySettings, more: int = 0) -> ModelSpec:
        states = _with_hidden(unconformed, len(hidden) + more, knowledge).states
        known = knowledge and _from_nothing(
            knowledge, unconformed.states, states[len(unconformed.states) :]
        )
        spec = _spec(states, inputs, order, settings, known, found.time_axis.name, records, sensors)
        return with_run_labels(spec, rows.runs)

    spec, undelayed = built(config.library), partial(built, replace(config.library, delays=()))
    rows = conformed(rows, spec)
    read = found.notes if found.read is None or not sensors else found.read.lines("Measured")
    label = "Seen only through `observe`, or hidden" if sensors else "Hidden"
    notes = (*read, *([f"{label}: {listed(hidden)}."] if hidden else ()), *config.idle_keys())
    # A simulation's inputs come with the interpolation that drove it.
    choose_inputs = found.read is not None and config.table.inputs_between == "auto"
    settings = replace(config.settings(is_simulated), choose_inputs=choose_inputs)
    test = None
    if config.test:
        source = config.test if test_frame is None else test_frame
        test = read_test(source, table, found.time_axis, rows, spec)
        notes = (*notes, f"Kept apart for the test: {_size(test.observations)}.")
    return Problem(
        config,
        rows,
        spec,
        settings,
        found.truth,
        found.time_axis,
        notes,
        found.read,
        undelayed(0) if config.library.delays else None,
        undelayed if config.chooses_states else None,
        test,
        reading_notices(found, spec),
        {} if found.table is None else found.table.covariates,
    )


def reading_notices(found: Measurements, spec: ModelSpec) -> tuple[Notice, ...]:
    """Of the rows of events. A column that changes what those mean must be used."""
    if (table := found.table) is None or not spec.structure.events:
        return ()
    for name, remedy in table.unused.items():
        if name not in spec.structure.columns:
            raise InputError(
                f"The data have {quoted(name)}, and the model does not use it. {remedy}"
            )
    message = (
        f"{counted(table.reordered, 'sample')} stood above an event of the same time, and was "
        "taken after it. For a trough before its dose, set same_time=rows; same_time=events keeps "
        "this order."
    )
    return (Notice("same_time", message),) * bool(table.reordered)


def _from_nothing(
    knowledge: Knowledge, stated: tuple[str, ...], added: tuple[str, ...]
) -> Knowledge:
    """A model that is empty until its doses come has nothing in the `added` states either."""
    sections = knowledge.sections
    zeros = [entry for entry in sections.initial if entry.text.strip() in ("0", "0.0")]
    if not sections.events or len(zeros) < len(stated):
        return knowledge
    more = tuple(Entry(name, "0", knowledge.source) for name in added)
    return replace(knowledge, sections=replace(sections, initial=(*sections.initial, *more)))


def _size(rows: Observations) -> str:
    runs = f", in {len(rows.runs)} runs" * (len(rows.runs) > 1)
    return f"{counted(rows.samples, 'sample')} of {listed(rows.channels)}{runs}"


def _columns_for(known: Any, source: Any, settings: TableSettings) -> tuple[str, ...]:
    """The data's names, if the known file is in a code page that its bytes leave open."""
    if not isinstance(known, str) or not is_in_a_code_page(Path(known).expanduser()):
        return ()
    try:
        read = measurements(source, settings).read
    except InputError:  # it is met again, with what the known file says of the columns
        return ()
    return () if read is None else (read.time.name, *read.states, *read.inputs, *read.covariates)


def _measured(
    source: Any, settings: TableSettings, knowledge: Knowledge | None
) -> tuple[Measurements, TableSettings]:
    """And the settings that they were read with."""
    if knowledge is not None and not is_simulation(source):
        settings = replace(settings, records=(*settings.records, *knowledge.possible_records()))
        sections = knowledge.sections
        if sections.initial or sections.steady or sections.all_steady:
            settings = replace(settings, single_readings=True)
        if sections.events and settings.angles is None:
            # Its own events may make a column jump, and a guess must not undo those.
            settings = replace(settings, angles=())
    found = measurements(source, settings)
    if knowledge is None or found.read is None or not (found.read.covariates or found.read.records):
        return found, settings
    needed = with_covariates(settings, found.read, knowledge)
    return found if needed == settings else measurements(source, needed), needed


def _simulated(config: Config) -> Measurements:
    if not config.system.name and config.experiment:
        raise InputError(
            f"experiment={config.experiment} names no system and no data. If it is a set of fits, "
            f"run `jsindy sweep experiment={config.experiment}`."
        )
    if not config.system.name:
        raise InputError("There is nothing to fit. Give a data file, or system=NAME.")
    simulated = simulate_system(config)
    if simulated.failure:
        raise NumericalError(f"{simulated.failure} `jsindy simulate` keeps the part before that.")
    rows = simulated.observed(config)
    return Measurements(
        rows, TimeAxis(), (simulated.described(config, rows),), None, simulated.truth
    )


def _implied_order(found: Measurements, knowledge: Knowledge | None) -> int:
    """That of a known equation such as x'', or of the system that a data.h5 was made from."""
    keys = () if knowledge is None else (key for key, _ in knowledge.equations)
    stated = {left_side(key, found.observations.states)[1] or 0 for key in keys} - {0}
    default = 1 if found.truth is None else found.truth.model.spec.order
    return stated.pop() if len(stated) == 1 else 1 if stated else default


def _with_hidden(rows: Observations, count: int, knowledge: Knowledge | None) -> Observations:
    """With the states that only `knowledge` names, and then h1, h2, ... to make up `count`."""
    taken = (*rows.states, *(() if rows.inputs is None else rows.inputs.names))
    named = () if knowledge is None else knowledge.hidden_states(taken)
    fresh = (name for j in itertools.count(1) if (name := f"h{j}") not in (*taken, *named))
    lacking = max(count - len(named) - int(rows.hidden.sum()), 0)
    added = (*named, *itertools.islice(fresh, lacking))
    if not added:
        return rows
    matrix = np.pad(rows.matrix, ((0, 0), (0, len(added))))
    return replace(rows, states=(*rows.states, *added), matrix=matrix)
