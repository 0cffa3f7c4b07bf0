"""Collocation's fit, with its free run."""

from jsindy_cli.core.checks.collocation_fit import CollocationFit
from jsindy_cli.core.shooting.simulator import Simulator
from jsindy_cli.core.starts import collocate as starts
from jsindy_cli.core.types.task import Task


def collocate(task: Task, simulator: Simulator) -> CollocationFit:
    found = starts.collocate(task)
    return CollocationFit(simulator, found.fit, found.noise)
