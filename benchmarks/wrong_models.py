"""Systems that no model on offer can get right, and seeded records of them."""

# One system to a line reads better than lines of the usual length would.
# ruff: noqa: E501

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy import exp, sin, sqrt, tanh

from jsindy_cli.common.arrays import Floats

Random = np.random.Generator
Run = dict[str, Floats]
SAMPLES = 160  # in a record, over all its runs
_STEPS = 10  # of Heun's method between samples
_VARIED = 0.3  # the share by which each run's start differs from the usual one


@dataclass(frozen=True)
class Process:
    """`rates` takes time, the input and the states, of which the first `measured` are read.

    `kicks` is the size of the white noise that drives each state. A `driven` process has one run
    with an input of random steps, and any other has so many `runs`.
    """

    rates: Callable[..., Sequence[float]]
    start: tuple[float, ...]
    horizon: float
    measured: int = 1
    kicks: tuple[float, ...] = (0.0,)
    driven: bool = False
    runs: int = 2

    def run(self, random: Random) -> Run:
        """Free of the sensors' noise."""
        samples = SAMPLES // (1 if self.driven else self.runs)
        time, step = np.linspace(0, self.horizon, samples, retstep=True)
        drive, step = (
            np.repeat(random.uniform(0, 2, 10), -(-samples // 10))[:samples],
            step / _STEPS,
        )
        state = self.start * (1 + _VARIED * random.uniform(-1, 1, len(self.start)))
        kicks = sqrt(step) * random.normal(size=(samples, _STEPS, len(state))) * self.kicks
        states = np.empty((samples, len(state)))
        for k, (now, u) in enumerate(zip(time, drive, strict=True)):
            states[k] = state
            for t, kick in zip(now + step * np.arange(_STEPS), kicks[k], strict=True):
                slope = np.array(self.rates(t, u, *state))
                ahead = self.rates(t + step, u, *(state + step * slope + kick))
                state = state + step * (slope + ahead) / 2 + kick
        columns = dict(zip("xy", states.T[: self.measured], strict=False))
        return {"t": time, **columns} | ({"u": drive} if self.driven else {})


def _play(gap: float, width: float) -> float:
    """The rate of a follower that moves only when it is pushed."""
    return 12 * (gap - min(max(gap, -width), width))


RANDOM_WALKS = {
    "walk": Process(lambda t, u, x: [0], (1,), 16, kicks=(1,), runs=1),
    "walk with drift": Process(lambda t, u, x: [0.5], (5,), 16, kicks=(1,), runs=1),
    "walk with steep drift": Process(lambda t, u, x: [-2], (50,), 16, kicks=(1,), runs=1),
    "two runs of a walk": Process(lambda t, u, x: [0.3], (10,), 8, kicks=(1,)),
    "two walks": Process(lambda t, u, x, y: [0, 0.4], (3, 1), 16, 2, (1, 1), runs=1),
}  # fmt: skip
NOISE_DRIVEN = {
    "Ornstein-Uhlenbeck": Process(lambda t, u, x: [-0.5 * x], (4,), 20, kicks=(0.6,), runs=1),
    "noisy growth": Process(lambda t, u, x: [0.8 * x - 0.08 * x * x], (1.5,), 10, kicks=(0.4,)),
    "double well": Process(lambda t, u, x: [x - x**3], (1,), 30, kicks=(0.5,), runs=1),
    "buffeted spring": Process(lambda t, u, x, y: [y, -2 * x - 0.3 * y], (2, 0), 25, 2, (0, 0.3), runs=1),
    "disturbed lag": Process(lambda t, u, x: [u - 0.7 * x], (1,), 40, kicks=(0.15,), driven=True),
}  # fmt: skip
TOO_FEW_STATES = {
    "two compartments": Process(lambda t, u, x, h: [h - 1.3 * x, 0.32 * x - 0.4 * h], (10, 2), 12),
    "oral dose": Process(lambda t, u, x, h: [h - 0.3 * x, -1.1 * h], (0.1, 8), 12),
    "epidemic": Process(lambda t, u, x, h: [0.5 * h * x - 0.15 * x, -0.5 * h * x], (0.02, 1), 50),
    "prey": Process(lambda t, u, x, h: [x - x * h, 0.5 * x * h - h], (3, 1.5), 14),
    "spring": Process(lambda t, u, x, h: [h, -2 * x - 0.4 * h], (2, 1), 12),
    "competitor": Process(lambda t, u, x, h: [x * (1 - 0.5 * x - 0.8 * h), h * (0.6 - 0.1 * x - 0.4 * h)], (0.2, 0.1), 20),
    "food chain": Process(lambda t, u, x, y, h: [x - x * y, x * y - y - y * h, y * h - h], (2, 0.8, 0.5), 12, 2),
    "heater": Process(lambda t, u, x, h: [(h - x) / 1.5, (20 + 15 * u - h) / 8], (22, 22), 80, driven=True),
    "house": Process(lambda t, u, x, h: [2 * u + 0.8 * (h - x), 0.1 * (x - h) - 0.05 * (h - 10)], (16, 14), 60, driven=True),
    "resonant plant": Process(lambda t, u, x, h: [h, 2 * (u - x) - 1.5 * h], (1, 0), 50, driven=True),
}  # fmt: skip
OTHER_LAWS = {
    "fading growth": Process(lambda t, u, x: [1.5 * x * exp(-0.4 * t) - 0.15 * x], (1,), 15),
    "ageing catalyst": Process(lambda t, u, x: [-x / (1 + t)], (5,), 12),
    "switched feed": Process(lambda t, u, x: [2 * (t < 4) - 0.5 * x], (1,), 12),
    "chirp": Process(lambda t, u, x: [sin(0.08 * t * t) - 0.6 * x], (2,), 15),
    "terraces": Process(lambda t, u, x: [-0.3 - 0.5 * np.floor(x)], (5,), 5),
    "bump": Process(lambda t, u, x: [-0.3 * x - 2 * exp(-4 * (x - 2) ** 2)], (5,), 8),
    "backlash": Process(lambda t, u, x, h: [h - 0.8 * x, _play(u - h, 0.4)], (1, 1), 40, driven=True),
    "one-way valve": Process(lambda t, u, x: [max(2 * u - x, 0) - 0.2 * x], (1,), 50, driven=True),
    "drifting gain": Process(lambda t, u, x: [u * (1 + t / 60) - 0.6 * x], (1,), 50, driven=True),
    "coupled stiffness": Process(lambda t, u, x, y: [y, -x * sqrt(1 + x * x * y * y) - 0.4 * tanh(x * x * y)], (2, 0.5), 10, 2),
}  # fmt: skip
