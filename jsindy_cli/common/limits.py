"""The largest inputs that are accepted. Each is checked before the memory for it is taken."""

from dataclasses import dataclass

from jsindy_cli.common.errors import InputError


@dataclass(frozen=True)
class Limit:
    most: int
    counts: str

    def check(self, amount: int, subject: str, remedy: str = "") -> None:
        """Refuse `subject`, such as a file's name, if `amount` is past the limit."""
        if amount > self.most:
            found = f"{amount:,}" if amount < 10**15 else "more than 10^15"
            message = f"{subject} is past the limit of {self.most:,} {self.counts}: it has {found}."
            raise InputError(f"{message} {remedy}".rstrip())


DATA_BYTES = Limit(256 * 2**20, "bytes of data")
FILES = Limit(10_000, "files")
ROWS = Limit(2_000_000, "rows")
COLUMNS = Limit(2_000, "columns")
CELLS = Limit(10_000_000, "cells")
LINE_LENGTH = Limit(100_000, "characters in a line")
SBML_BYTES = Limit(16 * 2**20, "bytes in an SBML file")
PETAB_BYTES = Limit(32 * 2**20, "bytes in a PEtab table")
XML_DEPTH = Limit(100, "levels of nesting in SBML")
SBML_ELEMENTS = Limit(5_000, "species and reactions")
FUNCTION_CALLS = Limit(20_000, "calls of SBML functions, written out")
YAML_BYTES = Limit(2**20, "bytes in a YAML file")
YAML_VALUES = Limit(100_000, "values in a YAML file, aliases written out")
YAML_DEPTH = Limit(20, "levels of nesting in a YAML file")

STATES = Limit(200, "states")
INPUTS = Limit(200, "inputs")
ORDER = Limit(8, "derivatives")
DEGREE = Limit(20, "factors in a monomial")
COEFFICIENTS = Limit(20_000, "candidate coefficients (states times terms)")
PARAMETERS = Limit(2_000, "named parameters")
RUN_PARAMETERS = Limit(20, "parameters for each run")
EVENT_RULES = Limit(200, "entries under events")
EVENTS = Limit(10_000, "events in a run")
SHARED_DERIVATIVES = Limit(6, "highest derivatives on right-hand sides")
DELAYS = Limit(50, "delayed variables")

EXPRESSION_LENGTH = Limit(50_000, "characters in an expression")
FACTORS = Limit(50, "factors in a product")
EXPRESSION_DEPTH = Limit(24, "levels of nesting in an expression")
