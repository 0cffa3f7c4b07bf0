"""Every kind of start for shooting, in the order in which they are tried."""

from collections.abc import Callable

from jsindy_cli.core.checks.collocation_fit import CollocationFit
from jsindy_cli.core.noise.model import Noise
from jsindy_cli.core.shooting.solution import ShootingSolution
from jsindy_cli.core.shooting.solver import ShootingSolver
from jsindy_cli.core.shooting.windows import Windows
from jsindy_cli.core.starts.collocated_model import collocated_model
from jsindy_cli.core.starts.linear_model import linear_model

# Each fits a model over the given windows, or returns None if it does not apply. The first keeps
# the terms that collocation chose.
SHOOTING_STARTS: tuple[
    Callable[[CollocationFit, ShootingSolver, Windows, Noise], ShootingSolution | None], ...
] = (
    collocated_model,
    linear_model,
)
