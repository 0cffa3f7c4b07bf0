"""What each of a user's names stands for."""

import re
from collections.abc import Sequence

import sympy

from jsindy_cli.common import limits
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import listed, matches, quoted, suggestion, tidy
from jsindy_cli.equations.model import parameter, variable
from jsindy_cli.equations.structure import Delay

SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
WORD = re.compile(rf"[^\W\d{SUPERSCRIPTS}](?:[^\W{SUPERSCRIPTS}]|[\u0300-\u036f\u0900-\u0e4e])*")


def time_name(taken: Sequence[str]) -> str:
    """`t`, unless a state or an input has that name: then `time`."""
    name = "time" if "t" in taken else "t"
    while name in taken:
        name += "_"
    return name


def spelled(name: str) -> str:
    """A name as the equation language writes it."""
    name = tidy(name)
    return name if WORD.fullmatch(name) else "`" + name.replace("`", "``") + "`"


def find_name(wanted: str, names: Sequence[str]) -> int | None:
    """The place of a name. Case counts in short ones, where `k` and `K` are different things."""
    found = matches(wanted, names, loose=len(wanted) > 2)
    if len(found) > 1:
        choices = listed([spelled(names[i]) for i in found])
        raise InputError(f"{quoted(wanted)} could be any of {choices}. Write the name in full.")
    return found[0] if found else None


def delay_symbol(index: int) -> sympy.Symbol:
    """It stands in until all delays and parameters are counted, as does `record_symbol`."""
    return sympy.Symbol(f"d{index}", real=True)


def record_symbol(index: int) -> sympy.Symbol:
    return sympy.Symbol(f"c{index}", real=True)


def highest_symbol(state: int) -> sympy.Symbol:
    """It stands in until the equations are solved for their highest derivatives."""
    return sympy.Symbol(f"h{state}", real=True)


class Scope:
    """States, inputs, time and parameters. An `open` scope takes a new name as a parameter.

    `clock` is the name of the data's time column, which means time as `t` and `time` do. A
    `reserved` name is a parameter or a definition, however like another name it is.
    """

    def __init__(
        self,
        states: Sequence[str],
        inputs: Sequence[str],
        order: int,
        parameters: Sequence[str] = (),
        *,
        open: bool = False,
        clock: str = "t",
        reserved: Sequence[str] = (),
    ) -> None:
        self.states = len(states)
        self.columns = [tidy(name) for name in (*states, *inputs)]
        self.order = order
        self.parameters = [tidy(name) for name in parameters]
        self.open = open
        self.reserved = set(reserved)
        self.time = time_name([*self.columns, *self.parameters, *reserved])
        self.highest: dict[int, int] = {}  # the states whose highest derivative may stand, by order
        self.clock = tidy(clock)
        # What a file's other sections add: formulas and fixed numbers by name, each with its length
        # and depth when written out; the data's columns for events; and the delays that were met.
        self.defined: dict[str, tuple[sympy.Expr, int, int]] = {}
        self.undefined: set[str] = set()
        self.records: list[str] = []
        self.delays: list[Delay] | None = None

    @property
    def names(self) -> list[str]:
        others = *self.defined, *self.records, self.time, self.clock
        return list(dict.fromkeys([*self.columns, *self.parameters, *others]))

    @property
    def time_symbol(self) -> sympy.Symbol:
        return variable(self.states * (self.order - 1) + len(self.columns))

    def symbol(self, name: str, primes: int) -> sympy.Symbol | None:
        """The symbol of a declared name, or None."""
        name = tidy(name)
        if name + "'" * primes in self.columns:
            name, primes = name + "'" * primes, 0
        if name in self.reserved and name not in self.parameters and not primes:
            return None
        fixed = name == self.time or name in self.parameters
        column = None if fixed else find_name(name, self.columns)
        if column is not None and column < self.states:
            if primes == self.highest.get(column):
                return highest_symbol(column)
            if primes >= self.order:
                primed = name + "'" * primes
                raise InputError(
                    f"With order={self.order}, a right-hand side cannot hold {primed}."
                    f" It needs order={primes + 1}."
                )
            return variable(primes * self.states + column)
        if primes:
            raise InputError(f"Only a state takes a prime, and {quoted(name)} is none.")
        if column is not None:
            return variable(self.states * (self.order - 1) + column)
        if name in self.parameters:
            return parameter(self.parameters.index(name))
        if fixed or name == "time" or find_name(name, [self.clock]) is not None:
            return self.time_symbol
        record = find_name(name, self.records)
        return None if record is None else record_symbol(record)

    def delayed(self, symbol: sympy.Symbol, moment: sympy.Expr) -> sympy.Symbol | None:
        """A stand-in for a variable at an earlier `moment`, or None if that is no such time."""
        lag = self.time_symbol - moment
        if (
            symbol == self.time_symbol
            or not symbol.name.startswith("z")
            or lag.has(self.time_symbol)
        ):
            return None
        if self.delays is None:
            raise InputError("A delay needs a known file, or library.delays.")
        if not all(other.name.startswith("p") for other in lag.free_symbols):
            raise InputError("A delay may hold only numbers, and parameters that all runs share.")
        if lag.is_number and lag <= 0:
            if lag == 0:
                return symbol
            raise InputError("A delay must be positive: write x(t - 2).")
        delay = Delay(int(symbol.name[1:]), lag)
        if delay not in self.delays:
            limits.DELAYS.check(len(self.delays) + 1, "The model")
            self.delays.append(delay)
        return delay_symbol(self.delays.index(delay))

    def new_parameter(self, name: str) -> sympy.Symbol:
        if name in self.undefined:
            raise InputError(f"{quoted(name)} is used before it is defined. Move its line up.")
        if not self.open:
            hint = suggestion(name, self.names) or f" The names are {listed(self.names)}."
            raise InputError(f"Unknown name {quoted(name)}.{hint}")
        limits.PARAMETERS.check(len(self.parameters) + 1, "The model")
        self.parameters.append(tidy(name))
        return parameter(len(self.parameters) - 1)
