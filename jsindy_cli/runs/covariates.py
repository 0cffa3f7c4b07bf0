"""Columns that the reader sets aside, and that a known file turns out to need."""

from collections.abc import Iterable
from dataclasses import replace

from jsindy_cli.data.table import Summary, TableSettings
from jsindy_cli.equations.known import Knowledge, left_side
from jsindy_cli.equations.scope import find_name


def with_covariates(settings: TableSettings, read: Summary, knowledge: Knowledge) -> TableSettings:
    """A covariate with an equation is a state, and one that an equation uses is an input.

    Left aside, the first would become a hidden state and the second a parameter. A name with a
    guess is meant as a parameter.
    """
    aside = [
        name
        for name in (*read.covariates, *read.records)
        if name not in (*read.states, *read.inputs)
    ]
    columns = (*read.states, *read.inputs, *aside)

    def among(words: Iterable[str]) -> list[str]:
        places = {find_name(word, columns) for word in words}
        return [name for j, name in enumerate(columns) if j in places and name in aside]

    sections = knowledge.sections
    sides = [left_side(key, columns)[0] for key, _ in knowledge.equations]
    states = among([*sides, *(entry.name for entry in sections.observe)])
    parameters = [*dict(knowledge.guess), *(entry.name for entry in sections.parameters)]
    taken = (*states, *among(parameters))
    used = [*knowledge.names_in_equations(columns), *(entry.name for entry in sections.before)]
    inputs = [name for name in among(used) if name not in taken]
    return replace(
        settings,
        states=(*read.states, *states) if states else settings.states,
        inputs=(*settings.inputs, *inputs),
    )
