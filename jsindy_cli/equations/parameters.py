"""What a known file says of its parameters: guesses, bounds, priors and fixed values."""

from dataclasses import replace

from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import quoted, suggestion, tidy
from jsindy_cli.equations.known import Knowledge
from jsindy_cli.equations.model import ModelSpec, parameter, variable
from jsindy_cli.equations.scope import find_name
from jsindy_cli.equations.structure import Range

# The spread of a random effect until it is estimated, as a share of the typical value.
_FIRST_SPREAD = 0.5


def with_parameters(spec: ModelSpec, knowledge: Knowledge) -> ModelSpec:
    """Each name that the file speaks of must be in use."""
    entries = knowledge.sections.parameters
    used = set().union(*(e.free_symbols for e in (*spec.known, *spec.structure.expressions)))
    symbols = {name: parameter(j) for j, name in enumerate(spec.parameters)}
    for name, symbol in symbols.items():
        if symbol not in used:
            raise InputError(
                f"{knowledge.source}: {quoted(name)} cancels or is never used, so it cannot be "
                "estimated."
            )
    per_run = {spec.states[j] for j in spec.per_run if variable(j) in used}
    written = {*knowledge.names_in_equations(spec.variables), *knowledge.names_in_any_event()}
    for entry in entries:
        if entry.name not in (written if entry.value is not None else {*symbols, *per_run}):
            hint = suggestion(entry.name, spec.parameters)
            raise InputError(f"{entry.where}: the model does not use {quoted(entry.name)}.{hint}")

    guess = {entry.name: entry.prior[0] for entry in entries if entry.prior}
    for j, (name, value) in enumerate(knowledge.guess, len(knowledge.equations)):
        if tidy(name) in symbols:
            guess[tidy(name)] = value
        elif (index := find_name(name, [tidy(state) for state in spec.states])) is not None:
            guess[spec.states[index]] = value
        else:
            raise InputError(
                f"{knowledge.place(j)}: the guess {quoted(name)} is neither a parameter nor a "
                "state." + suggestion(name, [*spec.parameters, *spec.states])
            )
    free = [entry for entry in entries if entry.value is None]
    guess |= {entry.name: entry.guess for entry in free if entry.guess is not None}
    guess |= {e.name: min(max(guess[e.name], e.lower), e.upper) for e in free if e.name in guess}

    ranges = {e.name: Range(e.name, e.lower, e.upper, e.prior) for e in free}
    for name, symbol in symbols.items():
        if any(delay.lag == symbol for delay in spec.structure.delays):
            stated = ranges.get(name, Range(name))
            if stated.upper <= 0:
                raise InputError(
                    f"{knowledge.source}: the delay {quoted(name)} needs a positive max."
                )
            ranges[name] = replace(stated, lower=max(stated.lower, 0.0))
    # A level of noise that is a parameter by itself cannot be negative.
    for name in (name for name, symbol in symbols.items() if symbol in spec.structure.sizes):
        stated = ranges.get(name, Range(name))
        ranges[name] = replace(
            stated, lower=max(stated.lower, 0.0) if stated.upper > 0 else stated.lower
        )
    for j, (name, variation) in zip(spec.effects, spec.structure.population, strict=True):
        size = 1.0 if variation == "lognormal" else abs(guess.get(name) or 1.0)
        ranges[spec.states[j]] = Range(spec.states[j], prior=(0.0, _FIRST_SPREAD * size))
        guess[spec.states[j]] = 0.0
    structure = replace(
        spec.structure,
        ranges=tuple(each for each in ranges.values() if each != Range(each.name)),
        constants=tuple((e.name, e.value) for e in entries if e.value is not None),
    )
    return replace(spec, guess=tuple(guess.items()), structure=structure)
