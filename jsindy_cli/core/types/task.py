"""All that a method is given."""

from collections.abc import Callable
from dataclasses import dataclass

from jsindy_cli.core.types.deadline import Deadline
from jsindy_cli.core.types.observations import Observations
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
