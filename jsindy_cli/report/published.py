"""Figures that others have published. Nothing here was measured by this program."""

from dataclasses import dataclass

PAPER = "Hsu et al., arXiv:2511.18555"
HEATMAP_SOURCE = f"{PAPER}, and the tables in github.com/AHsu98/jsindy"


@dataclass(frozen=True)
class PaperRow:
    """`exact` is a short description where yes or no would not do."""

    exact: bool | str | None
    state_error: float
    coef_error: float | None


PAPER_TABLE = {
    "lorenz": PaperRow(True, 0.0235, 0.0397),
    "lorenz_scarce": PaperRow(True, 0.00161, 0.00236),
    "lorenz_alternating": PaperRow(False, 0.00569, 0.0196),
    "lorenz_hidden": PaperRow("16 terms", 0.00684, None),
    "lotka_volterra": PaperRow(True, 0.113, 0.0332),
    "van_der_pol": PaperRow(True, 0.0454, 0.186),
    "duffing": PaperRow(True, 0.0355, 0.0363),
    "pendulum_linear": PaperRow(None, 0.125, None),
    "pendulum_cubic": PaperRow(None, 0.0222, None),
    "damped_oscillator": PaperRow(False, 0.0660, 0.247),
}
LOTKA_VOLTERRA_ERRATUM = (
    "The paper's table prints 0.0113 for the state error of lotka_volterra, a misprint of 0.113."
)

# Relative mean squared error, by the order of the derivative.
DUFFING_DERIVATIVES = {1: 2.32e-3, 2: 3.68e-3, 3: 6.57e-3, 4: 1.1e-2}

# Means over 32 seeds at each noise level.
OSCILLATOR_SIGMAS = (0.02, 0.04, 0.08, 0.16, 0.32, 0.64)
OSCILLATOR = {
    "coef_error": {
        "JSINDy": (0.0061, 0.028, 0.065, 0.135, 0.310, 0.845),
        "JSINDy ensemble": (0.0065, 0.0122, 0.0245, 0.0496, 0.099, 0.269),
        "ODR-BINDy": (0.0075, 0.0142, 0.030, 0.064, 0.162, 0.458),
    },
    "state_error": {"JSINDy ensemble": (0.0031, 0.0062, 0.0124, 0.0247, 0.0487, 0.128)},
}
OSCILLATOR_REMARK = (
    "Published figures are means over 32 seeds. The published state error is relative to the "
    "spread of all states together, and ours to each state's own."
)

# Means over all cells, of 128 seeds each.
HEATMAP_CELLS = {
    "noise.ratio": tuple(round(0.025 * step, 3) for step in range(1, 17)),
    "horizon": tuple(range(4, 11)),
}
HEATMAP = {
    "ODR-BINDy": {"exact_support": 0.787, "coef_error": 0.175},
    "Weak ensemble SINDy": {"exact_support": 0.050},
}
HEATMAP_REMARK = (
    "Published figures are means over 112 cells of 128 seeds. ODR-BINDy (Fung et al.) was given "
    "the true noise level."
)
