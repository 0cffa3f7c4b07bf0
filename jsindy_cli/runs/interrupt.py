"""The first Ctrl-C of a search stops it as `time_limit` would, and the second aborts."""

import signal
import sys
import threading
from collections.abc import Callable
from dataclasses import replace

from jsindy_cli.runs.fitting import Progress, solve
from jsindy_cli.runs.problem import Problem
from jsindy_cli.store.fit_file import StoredFit

STOPPING = "Stopping the search, to keep the best model so far. Press Ctrl-C again to abort."


def _on_stderr(sentence: str) -> None:
    print(sentence, file=sys.stderr, flush=True)


def solve_until_interrupted(
    problem: Problem, progress: Progress, tell: Callable[[str], None] = _on_stderr
) -> StoredFit:
    """Ctrl-C is left alone where the caller ignores it or handles it, and in any other thread."""
    if (
        problem.settings.method.name != "auto"  # the others have no best model so far
        or threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        return solve(problem, progress, frontier=True)
    pressed = threading.Event()
    # The handler may run in the midst of a write to stderr, and so must not write itself.
    teller = threading.Thread(target=tell, args=(STOPPING,), daemon=True)

    def on_first_press(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        pressed.set()
        teller.start()

    settings = replace(problem.settings, is_interrupted=pressed.is_set)
    signal.signal(signal.SIGINT, on_first_press)
    try:
        return solve(replace(problem, settings=settings), progress, frontier=True)
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if teller.is_alive():
            teller.join()
