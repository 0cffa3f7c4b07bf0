"""Polynomial systems from textbooks, each as (start, horizon, equations)."""

SYSTEMS: dict[str, tuple[list[float], float, dict[str, str]]] = {
    # Growth and decay
    "exponential growth": ([0.5], 8, {"x": "0.35*x"}),
    "logistic growth": ([0.3], 14, {"x": "0.8*x - 0.08*x^2"}),
    "Newton's cooling": ([90], 40, {"T": "2.2 - 0.11*T"}),
    "falling with drag": ([0], 12, {"v": "9.81 - 0.012*v^2"}),
    "pitchfork": ([0.05], 8, {"x": "x - x^3"}),
    "predator and prey": ([10, 5], 25, {"x": "1.1*x - 0.4*x*y", "y": "0.1*x*y - 0.4*y"}),
    "crowded prey": ([2, 0.5], 25, {"x": "x - 0.2*x^2 - 0.6*x*y", "y": "0.5*x*y - 0.6*y"}),
    "competing species": ([0.05, 0.2], 8, {"x": "3*x - x^2 - 2*x*y", "y": "2*y - x*y - y^2"}),
    "food chain": ([2.5, 0.7, 0.4], 20, {"x": "x - x*y", "y": "x*y - y - y*z", "z": "y*z - z"}),
    # Chemistry
    "dimerisation": ([2], 10, {"a": "-0.5*a^2"}),
    "consecutive reactions": ([1, 0], 12, {"a": "-0.7*a", "b": "0.7*a - 0.3*b"}),
    "Brusselator": ([1, 1], 20, {"x": "1 - 4*x + x^2*y", "y": "3*x - x^2*y"}),
    "Selkov": ([1, 1], 35, {"x": "-x + 0.08*y + x^2*y", "y": "0.6 - 0.08*y - x^2*y"}),
    "Schnakenberg": ([1, 1], 30, {"x": "0.1 - x + x^2*y", "y": "0.6 - x^2*y"}),
    "enzyme": ([2, 0], 10, {"s": "-s + s*c + 0.5*c", "c": "s - s*c - 1.2*c"}),
    # Epidemics
    "SIR": ([0.99, 0.01], 70, {"S": "-0.4*S*I", "I": "0.4*S*I - 0.1*I"}),
    "SIR with births": ([0.9, 0.02], 90, {"S": "0.02 - 0.8*S*I - 0.02*S", "I": "0.8*S*I - 0.2*I"}),
    "SEIR": (
        [0.98, 0.02, 0],
        70,
        {"S": "-0.7*S*I", "E": "0.7*S*I - 0.25*E", "I": "0.25*E - 0.15*I"},
    ),
    # Oscillators
    "harmonic": ([1, 0], 15, {"x": "v", "v": "-2.1*x"}),
    "damped spring": ([1, 0], 20, {"x": "v", "v": "-2.1*x - 0.3*v"}),
    "Van der Pol": ([0.3, 0], 22, {"x": "v", "v": "-x + 1.2*v - 1.2*x^2*v"}),
    "Rayleigh": ([0.2, 0], 22, {"x": "v", "v": "-x + v - 0.33*v^3"}),
    "double well": ([2, 0], 20, {"x": "v", "v": "x - x^3 - 0.2*v"}),
    "FitzHugh-Nagumo": (
        [-1, 1],
        70,
        {"v": "0.5 + v - w - 0.333*v^3", "w": "0.056 + 0.08*v - 0.064*w"},
    ),
    "Hopf": (
        [0.1, 0],
        20,
        {"x": "0.3*x - y - x^3 - x*y^2", "y": "x + 0.3*y - x^2*y - y^3"},
    ),
    "rigid body": ([1, 0.4, 0.9], 25, {"p": "-0.5*q*r", "q": "1.1*p*r", "r": "-0.6*p*q"}),
    "coupled springs": (
        [1, 0, 0, 0],
        25,
        {"x": "u", "u": "-1.6*x + 0.6*y", "y": "v", "v": "0.6*x - 1.6*y"},
    ),
    # Chaos
    "Lorenz": (
        [2.3, 8.1, 12.4],
        5,
        {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 2.667*z"},
    ),
    "Rossler": ([7, 2, 0.5], 22, {"x": "-y - z", "y": "x + 0.2*y", "z": "0.2 + z*(x - 5.7)"}),
    "Chen": (
        [-10, 0, 37],
        3,
        {"x": "35*(y - x)", "y": "-7*x - x*z + 28*y", "z": "x*y - 3*z"},
    ),
    "Sprott B": ([0.5, 1, 1], 30, {"x": "y*z", "y": "x - y", "z": "1 - x*y"}),
    "Rikitake": ([1, 0, 0.6], 15, {"x": "-x + y*z", "y": "-y + (z - 3.75)*x", "z": "1 - x*y"}),
    "Nose-Hoover": ([0, 3, 0], 15, {"x": "y", "y": "-x + y*z", "z": "1 - y^2"}),
    "Henon-Heiles": (
        [0, 0.42, 0.2, 0.15],
        40,
        {"x": "u", "u": "-x - 2*x*y", "y": "v", "v": "-y - x^2 + y^2"},
    ),
    # Held out: none of these was seen when the method's constants were chosen.
    "Gray-Scott": ([0.9, 0.25], 300, {"u": "0.03 - 0.03*u - u*v^2", "v": "u*v^2 - 0.085*v"}),
    "SIRS": ([0.98, 0.02], 120, {"S": "0.03 - 0.6*S*I - 0.03*S - 0.03*I", "I": "0.6*S*I - 0.2*I"}),
    "laser": ([0.01, 1], 60, {"n": "n*N - n", "N": "0.2 - 0.1*N - n*N"}),
    "May-Leonard": (
        [0.6, 0.2, 0.1],
        60,
        {
            "x": "x*(1 - x - 0.6*y - 1.4*z)",
            "y": "y*(1 - y - 0.6*z - 1.4*x)",
            "z": "z*(1 - z - 0.6*x - 1.4*y)",
        },
    ),
    "Halvorsen": (
        [-5, 0, 0],
        8,
        {
            "x": "-1.4*x - 4*y - 4*z - y^2",
            "y": "-1.4*y - 4*z - 4*x - z^2",
            "z": "-1.4*z - 4*x - 4*y - x^2",
        },
    ),
    "Lorenz 84": (
        [1, 1, 0],
        15,
        {"x": "2 - 0.25*x - y^2 - z^2", "y": "1 - y + x*y - 4*x*z", "z": "-z + 4*x*y + x*z"},
    ),
    "Shimizu-Morioka": (
        [0.5, 0.5, 0.2],
        40,
        {"x": "y", "y": "x - 0.8*y - x*z", "z": "x^2 - 0.4*z"},
    ),
    "Lorenz 96": (
        [5, -2, 1, 7],
        5,
        {
            "a": "8 - a + (b - c)*d",
            "b": "8 - b + (c - d)*a",
            "c": "8 - c + (d - a)*b",
            "d": "8 - d + (a - b)*c",
        },
    ),
}
