"""All that a method is given."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from jsindy_cli.core.types.deadline import Deadline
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
    # The spec with so many more hidden states. None if the states are given.
    with_hidden: Callable[[int], ModelSpec] | None = None

    def over(self, spec: ModelSpec) -> "Task":
        """For a model of the same columns with other states."""
        rows = in_states_of(spec, self.observations)
        assert rows is not None
        return replace(self, observations=rows, spec=spec)
