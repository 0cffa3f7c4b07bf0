"""What a user already knows of the equations."""

import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jsindy_cli.common import limits
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import listed, quoted, suggestion, tidy
from jsindy_cli.equations.scope import find_name
from jsindy_cli.equations.sections import COMPARTMENT, SECTIONS, Entry, Sections, read_sections
from jsindy_cli.equations.tokens import plain, tokenize
from jsindy_cli.equations.yaml_file import finite_number, place, read_yaml

_KEYS = ("equations", "guess", *SECTIONS)
_LEIBNIZ = re.compile(r"d\^?([2-9]) ?(.+?) ?/ ?dt\^?\1")


@dataclass(frozen=True)
class Knowledge:
    """A known file as written. Its names get their meaning once the data's columns are known.

    `places` has the file and line of each equation, and then of each guess.
    """

    equations: tuple[tuple[str, str], ...]
    guess: tuple[tuple[str, float], ...] = ()
    source: str = "known"
    sections: Sections = field(default_factory=Sections)
    places: tuple[str, ...] = ()

    def place(self, index: int) -> str:
        return self.places[index] if self.places else self.source

    def hidden_states(self, columns: Sequence[str]) -> tuple[str, ...]:
        """The states that have an equation but are not among `columns`, in the file's order."""
        columns = [tidy(column) for column in columns]
        names = (left_side(key, columns)[0] for key, _ in self.equations)
        return tuple(dict.fromkeys(name for name in names if find_name(name, columns) is None))

    def names_in_equations(self, columns: Sequence[str]) -> list[str]:
        """Every name that equations, sensors, conditions and reports use, also by `define`."""
        sections = self.sections
        entries = [Entry(k, text, self.place(j)) for j, (k, text) in enumerate(self.equations)]
        conditions = (event.when for event in sections.events if event.when)
        return self._names([*entries, *sections.observe, *conditions, *sections.report], columns)

    def names_in_any_event(self, columns: Sequence[str] = ()) -> list[str]:
        """Every name that `initial`, `before`, `events` and the noise use."""
        sections = self.sections
        entries = [*sections.initial, *(e for event in sections.events for e in event.entries)]
        entries += [*sections.before, *(each.size for each in sections.observe if each.size)]
        chooses_rows = any(each.compartment is not None for each in sections.events)
        chooses_rows |= any(each.compartment is not None for each in sections.observe)
        return [*self._names(entries, columns), *[COMPARTMENT] * chooses_rows]

    def possible_records(self) -> tuple[str, ...]:
        """Those of them that could be columns of the data."""
        taken = {left_side(key)[0] for key, _ in self.equations} | dict(self.guess).keys()
        taken |= {entry.name for entry in self.sections.parameters}
        taken |= {entry.name for entry in self.sections.observe}
        return tuple(name for name in self.names_in_any_event() if name not in taken)

    def _names(self, entries: list[Entry], columns: Sequence[str]) -> list[str]:
        defined = {entry.name: entry for entry in self.sections.define}
        waiting = list(entries)
        found: dict[str, None] = {}
        while waiting:
            entry = waiting.pop(0)
            limits.EXPRESSION_LENGTH.check(len(entry.text), entry.where)
            for token in tokenize(plain(tidy(entry.text)), columns, entry.where):
                if token.kind in ("name", "quoted") and token.text not in found:
                    found[token.text] = None
                    waiting += [defined[token.text]] if token.text in defined else []
        return [name for name in found if name not in defined]


def read_known(
    source: str | Path | Mapping[str, Any], columns: Sequence[str] = (), name: str = "known"
) -> Knowledge:
    """Read a known file, or a mapping of that `name` with the same keys. `columns` settle a file's
    encoding."""
    where = name if isinstance(source, Mapping) else str(source)
    content = source if isinstance(source, Mapping) else read_yaml(source, True, columns)
    for key in content:
        if key not in _KEYS:
            hint = suggestion(str(key), _KEYS) or (
                ' The keys are "equations", with a line for each state below it, '
                f"{listed([quoted(other) for other in _KEYS[1:]])}."
            )
            raise InputError(f"{place(where, content, key)}: unknown key {quoted(str(key))}.{hint}")
    guess = content.get("guess") or {}
    if not isinstance(guess, Mapping):
        raise InputError(
            f"{place(where, content, 'guess')}: guess must give a number for each name, "
            "as in {k: 0.5}."
        )
    values = [
        (str(k), finite_number(v, f"{place(where, guess, k)}: the guess for {quoted(str(k))}"))
        for k, v in guess.items()
    ]
    sections, equations = read_sections(content, where), content.get("equations")
    # Doses or a choice of variables are worth stating even where every equation is searched.
    texts = (
        ()
        if "equations" not in content and sections != Sections()
        else equation_texts(equations, where)
    )
    places = [place(where, part, key) for part in (equations or {}, guess) for key in part]
    return Knowledge(texts, tuple(values), where, sections, tuple(places))


def equation_texts(equations: Any, source: str) -> tuple[tuple[str, str], ...]:
    """Each key of an `equations` mapping with its text. A bare number is an equation too."""
    if not isinstance(equations, Mapping) or not equations:
        raise InputError(
            f'{source}: "equations" must have an indented line for each state, as in "x: -k*x".'
        )
    limits.STATES.check(len(equations), source)
    texts = []
    for key, text in equations.items():
        where = f"{place(source, equations, key)}: the equation of {quoted(str(key))}"
        if not tidy(str(key)):
            raise InputError(f"{source}: an equation has no name.")
        if text is Ellipsis:
            text = "..."
        elif isinstance(text, numbers.Real):
            text = repr(finite_number(text, where))
        elif not isinstance(text, str):
            raise InputError(f"{where} is empty." if text is None else f"{where} must be text.")
        texts.append((tidy(str(key)), text))
    return tuple(texts)


def left_side(key: str, columns: Sequence[str] = ()) -> tuple[str, int | None]:
    """The state that a key such as `x`, `x''` or `d2x/dt2` names, and the order if it gives one."""
    if key in columns:
        return key, None
    order = None
    if leibniz := _LEIBNIZ.fullmatch(key.replace("²", "2").replace("³", "3")):
        key, order = leibniz[2], int(leibniz[1])
    elif leibniz := re.fullmatch(r"d ?(.+?) ?/ ?dt", key):
        key, order = leibniz[1], 1
    elif primes := re.fullmatch(r"(.*[^'])('+)", plain(key)):
        key, order = primes[1], len(primes[2])
    if len(key) > 2 and key[0] == key[-1] == "`":
        key = key[1:-1].replace("``", "`")
    return key, order
