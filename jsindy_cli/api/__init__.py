"""The Python API. It takes the command line's keys as keywords, and runs the same code."""

from jsindy_cli.api.functions import fit, load, simulate
from jsindy_cli.api.result import FitResult
from jsindy_cli.api.series import Series

__all__ = ["FitResult", "Series", "fit", "load", "simulate"]
