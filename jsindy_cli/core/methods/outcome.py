"""What a method returns."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from jsindy_cli.core.checks.collocation_fit import CollocationFit
from jsindy_cli.core.checks.free_run import FreeRun
from jsindy_cli.core.shooting.solution import ShootingSolution
from jsindy_cli.core.types.fit import Fit, FrontierModel
from jsindy_cli.core.types.task import Task


@dataclass(frozen=True, eq=False)
class Outcome:
    """`frontier` traces the other sizes when it is called, since that takes longer than a fit."""

    fit: Fit
    free_run: FreeRun
    solution: ShootingSolution  # that run, with its derivatives
    unresolved: bool = False  # whether the model does little better than noise on sparse samples
    frontier: Callable[[], list[FrontierModel]] = list
    task: Task | None = None  # that it took up in place of the one given: with other rows or delays


def of_collocation(source: CollocationFit) -> Outcome:
    noise = source.noise.model(np.zeros(len(source.noise.level)))
    fit = replace(source.fit, noise_model=noise)
    return Outcome(fit, source.free_run, source.linearised(), source.unresolved)
