"""Write hares.csv: the prey of two populations, whose predators nobody counted.

hares' = 0.8 hares - 0.04 hares lynx
lynx'  = -0.6 lynx + 0.015 hares lynx      (a year)
"""

from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp


def rates(_: float, state: np.ndarray) -> list[float]:
    hares, lynx = state
    return [0.8 * hares - 0.04 * hares * lynx, -0.6 * lynx + 0.015 * hares * lynx]


def main() -> None:
    years, random, tables = np.arange(100) / 4, np.random.default_rng(0), []
    for run, start in enumerate(([90, 8], [25, 14]), 1):
        hares = solve_ivp(rates, years[[0, -1]], start, t_eval=years, rtol=1e-10, atol=1e-12).y[0]
        tables.append(np.column_stack([np.full(len(years), run), years, random.normal(hares, 1)]))
    path = Path(__file__).with_name("hares.csv")
    np.savetxt(path, np.vstack(tables), "%.4g", ",", header="run,year,hares", comments="")


if __name__ == "__main__":
    main()
