"""All that a method is given."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from jsindy_cli.core.types.constants import guessing
from jsindy_cli.core.types.deadline import Deadline
from jsindy_cli.core.types.fit import Fit
from jsindy_cli.core.types.observations import Observations
from jsindy_cli.core.types.sensors import in_states_of
from jsindy_cli.core.types.settings import Settings
from jsindy_cli.equations.model import ModelSpec

Progress = Callable[[str], None]


@dataclass(frozen=True, eq=False)
class Task:
    """`progress` is told of each stage of the work in a phrase, and of any news in a sentence."""

    observations: Observations
    spec: ModelSpec
    settings: Settings
    progress: Progress
    deadline: Deadline
    # The spec with so many more hidden states, in place of any delays that the library offers.
    # None if the states are given.
    with_hidden: Callable[[int], ModelSpec] | None = None
    undelayed: "Task | None" = None  # the same, without the delays that the library offers
    # What turns a fit to these rows into one to the rows that were given, in this order.
    rejoins: tuple[Callable[[Fit], Fit], ...] = ()

    def over(self, spec: ModelSpec) -> "Task":
        """For a model of the same columns with other states."""
        rows = in_states_of(spec, self.observations)
        assert rows is not None
        return replace(self, observations=rows, spec=spec)

    def at_these_delays(self, spec: ModelSpec) -> "Task":
        """As `over`, and with these guesses, which hold any delays that were scanned."""
        guess = {name: value for name, value in self.spec.guess if name in spec.parameters}
        return self.over(guessing(spec, guess))
