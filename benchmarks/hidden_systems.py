"""Systems with states that are not measured. Those are named p, q and r, and an input is u."""

from typing import NamedTuple

Start = tuple[float, ...]


class PartlySeen(NamedTuple):
    """`equations` are separated by semicolons, the measured states' first. Two runs are fitted,
    and the third of the `starts` opens the new one."""

    states: str
    equations: str
    starts: tuple[Start, Start, Start]
    horizon: float
    numbers: int  # in the shortest form that is known
    drive: tuple[float, float] | None = None  # the range of the input's steps
    predictable: float = 1.0  # the share of a run over which its chaos can be predicted

    @property
    def measured(self) -> list[str]:
        return [name for name in self.states if name not in "pqr"]


def _system(states: str, equations: str, starts: str, *rest: object) -> PartlySeen:
    rows = [tuple(map(float, row.split())) for row in starts.split(",")]
    return PartlySeen(states, equations, tuple(rows), *rest)


# fmt: off
DEVELOPMENT = {
    "spring": _system("xp", "p; -4*x - 0.3*p", "1 0, -0.5 2, 0.3 -1.5", 15, 3),
    "Van der Pol": _system("xp", "p; -x + 1.5*p - 1.5*x**2*p", "0.3 0, -2.5 2, 1 -2", 20, 4),
    "Duffing": _system("xp", "p; x - x**3 - 0.15*p", "2 0, -1 1.5, 1.5 1", 25, 4),
    "prey": _system("xp", "x - x*p; -p + 0.5*x*p", "4 2, 1.5 0.6, 3 0.5", 20, 4),
    "predator": _system("xp", "-0.8*x + 0.4*x*p; 1.2*p - 0.15*p**2 - 0.6*x*p", "0.5 5, 3 1, 1 1",
                        25, 5),
    "epidemic": _system("xp", "0.9*x*p - 0.25*x; -0.9*x*p", "0.01 0.99, 0.05 0.7, 0.02 0.85", 30,
                        3),
    "Brusselator": _system("xp", "1 - 3.6*x + x**2*p; 2.6*x - x**2*p", "1 1, 2 3, 0.5 2", 20, 5),
    "FitzHugh-Nagumo": _system("xp", "x - x**3/3 - p + 0.5; 0.2*x + 0.14 - 0.16*p",
                               "-1 1, 2 -0.5, 0 0", 50, 6),
    "Selkov": _system("xp", "-x + 0.08*p + x**2*p; 0.6 - 0.08*p - x**2*p", "1 1, 0.2 2.5, 0.5 0.8",
                      35, 6),
    "competition": _system("xp", "x - 0.6*x**2 - 0.7*x*p; 0.5*p - 0.15*x*p - 0.3*p**2",
                           "0.1 0.05, 2 0.3, 0.5 0.1", 20, 6),
    "oral dose": _system("xp", "1.2*p - 0.2*x; -1.2*p", "0 10, 2 5, 1 8", 15, 3),
    "Hopf": _system("xp", "0.3*x - p - x**3 - x*p**2; x + 0.3*p - x**2*p - p**3",
                    "0.05 0, 1.2 0.8, -0.8 0.2", 25, 8),
    "Lorenz from x, y": _system("xyp", "10*y - 10*x; 28*x - y - x*p; x*y - 8*p/3",
                                "-8 8 27, 5 2 15, 1 5 20", 5, 7, None, 0.3),
    "Rossler from x, y": _system("xyp", "-y - p; x + 0.2*y; 0.2 + x*p - 4*p",
                                 "3 -4 0.1, -5 2 0.5, 4 1 1", 30, 7, None, 0.5),
    "food chain from two": _system("xyp", "x - 0.2*x**2 - x*y; -0.3*y + 0.6*x*y - y*p; "
                                   "-0.4*p + 0.7*y*p", "2 1 0.5, 1 0.3 1, 3 0.5 0.3", 30, 8),
    "Lorenz from x": _system("xpq", "10*p - 10*x; 28*x - p - x*q; x*p - 8*q/3",
                             "-8 8 27, 5 2 15, 1 5 20", 5, 7, None, 0.3),
    "Rossler from y": _system("xpq", "p + 0.2*x; -x - q; 0.2 + p*q - 4*q",
                              "-4 3 0.1, 2 -5 0.5, 1 4 1", 30, 7, None, 0.5),
    "jerk": _system("xpq", "p; q; -0.6*q - p - x + x**2*0.6", "0.5 0 0, -0.4 0.3 0, 0 0.5 0.2", 30,
                    6),
    "three compartments": _system("xpq", "-1.5*x + 0.8*p + 0.1*q; 0.9*x - 0.8*p; 0.3*x - 0.1*q",
                                  "10 0 0, 0 10 0, 5 5 0", 15, 7),
    "latent epidemic": _system("xpq", "0.4*p - 0.25*x; 1.2*x*q - 0.4*p; -1.2*x*q",
                               "0.01 0 0.99, 0.02 0.1 0.7, 0.02 0.02 0.85", 40, 5),
    "two masses": _system("xpqr", "p; -3*x + 2*q - 0.1*p; r; 2*x - 2.5*q - 0.05*r",
                          "1 0 0 0, 0 1 -1 0, 0.5 0 0.5 1", 30, 8),
    "coupled springs": _system("xypq", "p; q; -2*x + y - 0.5*x**3; x - 3*y - 0.2*q",
                               "1.5 0 0 0, 0 1 -1 0, 1 1 0 0.5", 20, 8),
    "driven Duffing": _system("xp", "p; u - x - 0.8*x**3 - 0.4*p", "0 0, 1 0, -0.5 0.5", 40, 5,
                              (-2, 2)),
    "chemostat": _system("xp", "0.8*x*p - 0.3*x; 0.3*u - 0.3*p - x*p", "0.3 1, 1 0.2, 0.5 0.5", 60,
                         5, (0.5, 3)),
    "motor": _system("xp", "2*p - 0.3*x - 0.1*x**2; u - 1.5*p - 0.5*x", "0 0, 1 0, 2 1", 30, 6,
                     (0, 4)),
    "receptor": _system("xp", "2*p - 0.5*x; u - u*p - 0.4*p", "0 0, 1 0.5, 2 0", 40, 5, (0, 2)),
    "three lags": _system("xpq", "0.5*p - 0.5*x; q - p; 2*u - 2*q", "0 0 0, 1 1 0, 2 1 1", 50, 6,
                          (0, 3)),
}

# First run after the method was settled. Ten have an input, and twelve two or more hidden states.
HELD_OUT = {
    "Rayleigh": _system("xp", "p; -x + 0.8*p - 0.6*p**3", "0.2 0, 2.5 -1, -1 1.5", 25, 4),
    "escape well": _system("xp", "p; -x + 0.5*x**2 - 0.12*p", "1.7 0, -0.6 0.7, 1.2 0.3", 35, 4),
    "Lienard": _system("xp", "p; -2*x - 0.5*x**3 + 0.6*p - 0.9*x**2*p", "0.1 0, 2.2 1, -1 2", 18,
                       5),
    "crowded prey": _system("xp", "1.5*x - 0.12*x**2 - 0.5*x*p; 0.3*x*p - 0.9*p",
                            "9 0.5, 1 4, 5 1", 22, 5),
    "waning immunity": _system("xp", "1.4*x*p - 0.5*x; 0.08 - 0.08*p - 0.08*x - 1.4*x*p",
                               "0.005 0.99, 0.2 0.4, 0.03 0.8", 50, 6),
    "Gray-Scott": _system("xp", "x**2*p - 0.09*x; 0.04 - 0.04*p - x**2*p",
                          "0.25 0.6, 0.15 1, 0.4 0.4", 200, 5),
    "laser": _system("xp", "2*x*p - 2*x; 0.6 - 0.3*p - 0.3*x*p", "0.05 1.5, 3 0.8, 0.3 1.3", 25, 5),
    "dimer": _system("xp", "0.8*p**2 - 0.3*x; -1.6*p**2", "0 2, 1 1, 0.3 1.5", 10, 3),
    "mutualism": _system("xp", "0.5*x - 0.6*x**2 + 0.4*x*p; 0.3*p - 0.5*p**2 + 0.25*x*p",
                         "0.05 1.5, 2.5 0.05, 0.3 0.2", 22, 6),
    "Chen from x, y": _system("xyp", "7*y - 7*x; -1.4*x + 5.6*y - 0.2*x*p; 0.2*x*y - 0.6*p",
                              "-3 2 20, 8 10 25, 4 3 18", 12, 7, None, 0.25),
    "tumbling body": _system("xyp", "-y*p - 0.1*x; 2*x*p - 0.05*y; -x*y - 0.08*p",
                             "1 0.2 1.2, 0.3 1.5 0.5, 1 1 0.4", 20, 6),
    "Sprott B from x": _system("xpq", "p; -p - x*q; x**2 + x*p - 1",
                               "1 0.2 0.5, -0.5 1 -1, 1.2 -0.3 0.2", 25, 6, None, 0.3),
    "Moore-Spiegel": _system("xpq", "p; q; -q + 5*p - 20*x**2*p - 5*x",
                             "0.1 0 0, 0.8 0.5 -2, -0.5 0 1", 12, 6, None, 0.3),
    "Arneodo": _system("xpq", "p; q; 4*x - 3.5*p - q - x**3", "0.2 0.2 0, -2.5 1 0, 1.5 0 1", 20, 6,
                       None, 0.5),
    "Rucklidge": _system("xpq", "p; -2*p + 6.7*x - x*q; x**2 - q", "1 0 4.5, -3 2 8, 2 1 5", 20, 6,
                         None, 0.3),
    "decay chain": _system("xpq", "0.6*p - 0.15*x; 1.5*q - 0.6*p; -1.5*q",
                           "0 0 10, 4 6 0, 1 2 6", 20, 5),
    "spring with a lag": _system("xpq", "1.2*p - 1.2*x; q; -3*p - 0.2*q", "2 1 0, -1 0 2, 0 -1 1",
                                 18, 5),
    "virus": _system("xpq", "4*p - 2*x; 0.9*x*q - 0.5*p; -0.9*x*q",
                     "0.01 0 1, 0.3 0 0.7, 0.05 0.01 0.9", 18, 5),
    "Henon-Heiles": _system("xypq", "p; q; -x - 2*x*y; -y - x**2 + y**2",
                            "0.3 0.1 0 0.2, -0.1 0.35 0.25 0, 0.2 -0.1 0.1 0.25", 30, 7),
    "beats": _system("xpqr", "p; -4*x + q - 0.08*p; r; 1.5*x - 6*q - 0.1*r",
                     "1 0 0 0, 0 0.5 1.5 0, 0.5 1 -0.5 0", 25, 8),
    "shaken Van der Pol": _system("xp", "p; u - x + 0.7*p - 0.7*x**2*p", "0 0, 2 1, -1 0.5", 35, 5,
                                  (-1.5, 1.5)),
    "sloshing": _system("xp", "p; 1.5*u - 2*x - 0.3*p - 0.6*x**2", "0 0, 0.5 1, -0.3 0", 35, 5,
                        (-0.5, 1.5)),
    "fished prey": _system("xp", "x - x*p - u*x; 0.6*x*p - 0.8*p", "2 0.6, 0.8 1.2, 1.5 0.5", 35, 5,
                           (0, 0.5)),
    "glucose": _system("xp", "0.3 - 0.1*x - x*p; 0.2*u - 0.4*p", "3 0, 1 0.5, 2 0.2", 70, 5,
                       (0, 1.5)),
    "reactor": _system("xp", "0.9*p - 0.4*x - 0.3*x**2; 0.5*u - 1.4*p", "0 0, 2 1, 1 0", 40, 5,
                       (0, 6)),
    "generator": _system("xp", "1.5*p*u - 0.5*x; 0.6 - 0.3*p - 0.4*x", "0 2, 1 0, 0.5 1", 50, 5,
                         (0.1, 1.5)),
    "seasonal epidemic": _system("xp", "1.5*x*p - 0.6*x; 0.1*u - 1.5*x*p", "0.05 0.8, 0.2 0.3, "
                                 "0.1 0.6", 80, 4, (0.2, 1.5)),
    "servo": _system("xpq", "p; 3*q - 2*x - 0.4*p; 1.5*u - 1.5*q", "0 0 0, 1 0 0, 0 1 0", 40, 6,
                     (-1, 1)),
    "hardening servo": _system("xpq", "p; 2*q - x - 0.5*p - 0.7*x**3; u - q",
                               "0 0 0, 1 0 1, -1 0 0", 50, 7, (-1.5, 1.5)),
    "reporter chain": _system("xpq", "0.8*p - 0.2*x; q - 0.5*p; u - q - 0.5*u*q",
                              "0 0 0, 2 1 0, 1 0 0.5", 100, 7, (0, 3)),
}
# fmt: on
