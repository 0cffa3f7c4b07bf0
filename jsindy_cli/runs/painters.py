"""Processes that load Matplotlib while a fit runs, and then share the drawing of its figures.

Loading and drawing are a quarter of a short command, and threads cannot share them. Painters are
only ever a saving: without them, or if one fails, the command draws the figures itself.
"""

import contextlib
import multiprocessing
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from multiprocessing.connection import Connection
from pathlib import Path

_COUNT = 2  # each loads Matplotlib, and more would take longer over that than the fit does


@contextlib.contextmanager
def painters(wanted: bool) -> Iterator[list[Connection]]:
    """A line to each. There are none on one core, or where a process cannot safely be forked: off
    Linux, and once JAX has started its threads."""
    can_fork = sys.platform == "linux" and "jax" not in sys.modules
    count = _COUNT if wanted and can_fork and len(os.sched_getaffinity(0)) > 1 else 0
    lines: list[Connection] = []
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            for index in range(count):
                context = multiprocessing.get_context("fork")
                ours, theirs = map(stack.enter_context, context.Pipe())
                arguments = theirs, [ours, *lines], slice(index, None, count)
                (process := context.Process(target=_paint, args=arguments, daemon=True)).start()
                stack.callback(process.kill)
                theirs.close()
                lines.append(ours)
        yield lines if len(lines) == count else []


def painted(lines: Sequence[Connection], fit_file: Path) -> dict[str, bytes] | None:
    """The figures of the fit in that file, by name. None if the painters did not draw them all."""
    try:
        for line in lines:
            line.send(fit_file)
        return {name: png for line in lines for name, png in line.recv().items()} or None
    except (OSError, EOFError):
        return None


def _paint(line: Connection, others: list[Connection], share: slice) -> None:
    # Ctrl-C is for the command. If that dies, its end of the line closes, and this one ends too.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for other in others:
        other.close()
    # The command meets the same fault when it draws, and tells of it.
    with contextlib.suppress(Exception):
        from jsindy_cli.report.fit_plots import fit_pngs
        from jsindy_cli.store.fit_file import read_fit

        line.send(fit_pngs(read_fit(line.recv()), share))
