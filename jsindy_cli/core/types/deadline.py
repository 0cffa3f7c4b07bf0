"""The user's `time_limit` or Ctrl-C. Without either, no result depends on the clock."""

import math
import time
from collections.abc import Callable

from jsindy_cli.compiled.program import compile_seconds


def solve_clock() -> float:
    """Seconds since some moment, leaving out those spent on compiling."""
    return time.perf_counter() - compile_seconds()


class Deadline:
    """`reached` says whether any search was stopped by it. `work` is what the runs of the fit have
    cost so far, in seconds as they are counted and not timed."""

    def __init__(
        self, seconds: float | None = None, is_interrupted: Callable[[], bool] = bool
    ) -> None:
        self._is_interrupted = is_interrupted
        self._end = math.inf if seconds is None else solve_clock() + seconds
        self.is_set, self.reached, self.work = seconds is not None, False, 0.0

    def passed(self) -> bool:
        self.reached = self.reached or self._is_interrupted() or solve_clock() > self._end
        return self.reached

    def spend(self, work: float) -> None:
        self.work += work

    def allowing(self, work: float) -> Callable[[], bool]:
        """A test of whether so much more work is spent, or the deadline has passed."""
        end = self.work + work
        return lambda: self.work > end or self.passed()
