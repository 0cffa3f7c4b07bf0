"""What the result files hold beside a fit: simulated curves."""

from dataclasses import dataclass

from jsindy_cli.common.arrays import Floats
from jsindy_cli.equations.model import Model


@dataclass(frozen=True, eq=False)
class Curve:
    """Samples of one solution.

    The columns of `values` are the states, then their first derivatives, and so on for as many
    orders as are known. A solution that diverged stops short, and `diverged_at` says when.
    """

    time: Floats  # (times,)
    values: Floats  # (times, orders * states)
    run: int = 0
    diverged_at: float | None = None


@dataclass(frozen=True, eq=False)
class Simulation:
    """A model, its start and its solution, one curve a run.

    As the truth of a fit, it is sampled densely and goes on through the forecast. The plots show
    each derivative that its curves hold, up to the fourth.
    """

    model: Model
    x0: Floats
    curves: tuple[Curve, ...]


@dataclass(frozen=True, eq=False)
class Forecast:
    """The fitted model, run on from the end of `curve.run`, with its 95 % band where known."""

    curve: Curve
    lower: Floats | None = None  # (times, outputs): the declared states, and then any sensors
    upper: Floats | None = None


@dataclass(frozen=True, eq=False)
class Portrait:
    """Orbits of the fitted model and, from the same starts, of the true one."""

    model: tuple[Curve, ...]
    truth: tuple[Curve, ...] = ()
