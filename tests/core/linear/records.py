"""Records of linear plants, simulated by scipy.signal."""

import numpy as np
from scipy.signal import lsim

from jsindy_cli.core.types.observations import Inputs, Observations


def steps(seed, samples=300, inputs=1):
    """Inputs that hold each level for a few samples."""
    levels = np.random.default_rng(seed).normal(1.0, 1.0, (samples // 6 + 1, inputs))
    return np.repeat(levels, 6, axis=0)[:samples]


def response(system, drive, late=0):
    """(samples, outputs) at a step of 1, from rest. The drive acts `late` quarter steps later."""
    fine = np.repeat(drive, 4, axis=0)
    fine = np.vstack([np.repeat(fine[:1], late, axis=0), fine])[: len(fine)]
    values = lsim(system, fine, np.arange(len(fine)) / 4, interp=False)[1]
    return values.reshape(len(fine), -1)[::4]


def noisy(values, seed, share=0.01):
    return values + share * values.std(axis=0) * np.random.default_rng(seed).normal(
        size=values.shape
    )


def observed(drive, values, time=None):
    time = np.arange(float(len(values))) if time is None else time
    names = tuple(f"u{i}" for i in range(drive.shape[1]))
    inputs = Inputs(names, np.zeros(len(time), int), time, drive, "hold")
    columns = tuple(f"y{c}" for c in range(values.shape[1]))
    return Observations.from_columns(time, values, columns, inputs=inputs)
