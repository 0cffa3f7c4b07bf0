"""What the reader returns."""

from dataclasses import dataclass, field
from typing import TypeAlias

from jsindy_cli.common.arrays import Floats
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.text import counted, listed
from jsindy_cli.core.types.inputs import Inputs
from jsindy_cli.core.types.observations import Observations

_MOST_NOTES = 12


@dataclass(frozen=True)
class TimeAxis:
    """`origin` is the calendar time, in ISO form, of time zero; empty where time is a number."""

    name: str = "t"
    unit: str = ""
    origin: str = ""


@dataclass(frozen=True)
class Summary:
    """What was read. `ignored` gives each unused column's reason; `notes` each assumption made.

    `covariates` are the ignored columns of numbers that describe a run, and could be inputs.
    """

    sources: tuple[str, ...]
    rows: int
    runs: int
    time: TimeAxis
    span: tuple[float, float]
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    ignored: dict[str, str]
    missing_cells: int
    notes: tuple[str, ...]
    run_columns: tuple[str, ...]
    covariates: tuple[str, ...]
    records: tuple[str, ...] = ()
    angles: tuple[str, ...] = ()
    censored_cells: int = 0

    def lines(self, measured: str = "States") -> list[str]:
        """Plain text, to be printed without markup."""
        unit = f"in {self.time.unit}" if self.time.unit else "in the data's own unit"
        origin = self.time.origin.removesuffix("T00:00:00")
        ignored = [f"{name} ({reason})" for name, reason in self.ignored.items()]
        more = len(self.notes) - _MOST_NOTES
        lines = [
            f"Read {listed(self.sources, 3, 200)}: {counted(self.rows, 'row')}, "
            f"{counted(self.runs, 'run')}, {counted(self.missing_cells, 'missing cell')}.",
            f"Time: {self.time.name}, from {self.span[0]:.12g} to {self.span[1]:.12g}, {unit}"
            + (f" since {origin}." if origin else "."),
            f"{measured}: {listed(self.states)}.",
            f"Inputs: {listed(self.inputs)}." if self.inputs else "",
            f"For events and initial values: {listed(self.records)}." if self.records else "",
            f"Ignored: {listed(ignored, 20, 100)}." if ignored else "",
            *self.notes[:_MOST_NOTES],
            f"And {counted(more, 'more note')}." if more > 0 else "",
        ]
        return [line for line in lines if line]


# For each run, the names that it may have had in a fit. None of them is made up by the reader.
Labels: TypeAlias = tuple[tuple[str, ...], ...]


class NoMeasurementsError(InputError):
    """A table of events and inputs alone, which can still drive a fitted model."""

    def __init__(
        self,
        message: str,
        runs: tuple[str, ...],
        labels: Labels,
        records: Inputs,
        inputs: Inputs | None,
    ) -> None:
        super().__init__(message)
        self.runs, self.labels, self.records, self.inputs = runs, labels, records, inputs


@dataclass(frozen=True, eq=False)
class Table:
    observations: Observations
    summary: Summary
    labels: Labels = ()
    covariates: dict[str, Floats] = field(default_factory=dict)  # each run's first value
    # What concerns a model with events: how many readings stand above an event of their time and
    # are taken after it, and the columns that it must use, each with how.
    reordered: int = 0
    unused: dict[str, str] = field(default_factory=dict)

    @property
    def time_axis(self) -> TimeAxis:
        return self.summary.time
