"""Write the walk-through's two files: made-up counts, saved as a German spreadsheet would.

algae'   = 0.3 algae - 0.02 algae daphnia
daphnia' = -0.2 daphnia + 0.005 algae daphnia      (a day)
"""

import datetime
import sys
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

REMARKS = {9: "Regen", 23: "Probe trüb", 41: "neues Netz"}


def rates(_time: float, state: np.ndarray) -> list[float]:
    algae, daphnia = state
    return [0.3 * algae - 0.02 * algae * daphnia, -0.2 * daphnia + 0.005 * algae * daphnia]


def season(year: int, start: tuple[float, float]) -> str:
    random = np.random.default_rng(year)
    days = np.cumsum([0, *random.integers(1, 4, 59)])
    exact = solve_ivp(rates, (0, days[-1]), start, t_eval=days, rtol=1e-11, atol=1e-11).y.T
    counts = exact + random.normal(0, (2.0, 0.6), exact.shape)
    lines = [
        f"Teich 3, Saison {year};;;;",
        ";;;;",
        "Nr.;Datum;algae (mg/l);daphnia (1/l);Bemerkung",
    ]
    for row, (day, values) in enumerate(zip(days.tolist(), counts, strict=True)):
        date = datetime.date(year, 4, 15) + datetime.timedelta(day)
        cells = ["NA" if random.random() < 0.1 else f"{v:.1f}".replace(".", ",") for v in values]
        lines.append(";".join([str(row + 1), f"{date:%d.%m.%Y}", *cells, REMARKS.get(row, "")]))
    return "\r\n".join(lines) + "\r\n"


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    (folder / "pond_2023.csv").write_bytes(season(2023, (80, 8)).encode("cp1252"))
    (folder / "pond_2024.csv").write_bytes(season(2024, (20, 12)).encode("cp1252"))
