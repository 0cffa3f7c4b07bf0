"""The user's `time_limit` or Ctrl-C. Without either, no result depends on the clock."""

import math
import time
from collections.abc import Callable

from jsindy_cli.compiled.program import compile_seconds


def solve_clock() -> float:
    """Seconds since some moment, leaving out those spent on compiling."""
    return time.perf_counter() - compile_seconds()


class Deadline:
    """`reached` says whether any search was stopped by it."""

    def __init__(
        self, seconds: float | None = None, is_interrupted: Callable[[], bool] = bool
    ) -> None:
        self._is_interrupted = is_interrupted
        self._end = math.inf if seconds is None else solve_clock() + seconds
        self.is_set, self.reached = seconds is not None, False

    def passed(self) -> bool:
        self.reached = self.reached or self._is_interrupted() or solve_clock() > self._end
        return self.reached

    def is_late(self) -> bool:
        """By the clock or the user, and not by counted work."""
        return self.passed()


class Allowance(Deadline):
    """Passes with the `outer` one, or once `spent` says so. That is counted, and is no news."""

    def __init__(self, outer: Deadline, spent: Callable[[], bool]) -> None:
        super().__init__()
        self._outer, self._spent, self.is_set = outer, spent, outer.is_set

    def passed(self) -> bool:
        return self._outer.passed() or self._spent()

    def is_late(self) -> bool:
        return self._outer.is_late()
