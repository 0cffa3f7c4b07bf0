"""Makes oven.csv and oven_next.csv: an oven's temperature under steps of power, every 2 s.

The power acts after 6 s, through lags of 12 s and 60 s in series, with a gain of 1.5 degrees for
each percent. The room is at 21 degrees, and the noise is 0.3 degrees.
"""

from pathlib import Path

import numpy as np
from scipy.signal import lsim

random, time = np.random.default_rng(3), np.arange(0, 900, 2.0)
for name in "oven", "oven_next":
    power = np.repeat(np.append(0, random.choice(np.arange(0, 101, 10), 14)), 30)
    late = np.append(np.zeros(3), power[:-3])
    rise = lsim(([1.5], np.polymul([12, 1], [60, 1])), late, time, interp=False)[1]
    rows = np.column_stack([time, power, 21 + rise + random.normal(0, 0.3, len(time))])
    path, header = Path(__file__).with_name(f"{name}.csv"), "seconds,power,degrees"
    np.savetxt(path, rows, ("%g", "%g", "%.2f"), ",", header=header, comments="")
