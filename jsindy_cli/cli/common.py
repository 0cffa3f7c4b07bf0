"""What the commands share: options, the two consoles, progress, and how a failure is told."""

import contextlib
import json
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console

from jsindy_cli.common.errors import JsindyError

if TYPE_CHECKING:
    from jsindy_cli.runs.schema import Config

Arguments = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[FILE]... [KEY=VALUE]...",
        help="Data files, and Hydra overrides such as system=lorenz.",
        show_default=False,
    ),
]
JsonFlag = Annotated[
    bool, typer.Option("--json", help="Print one JSON object, and nothing else, on stdout.")
]
ShowConfig = Annotated[
    bool, typer.Option("--show-config", help="Print every key with its value, and stop.")
]
ConfigDir = Annotated[
    Path | None,
    typer.Option("--config-dir", metavar="DIR", help="A folder of your own config groups."),
]

INTERRUPTED = 130
QUIET_SECONDS = 15.0  # between two signs of life

# Users' names must never be read as markup, and a path must stay on one line to be copied.
out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def configured(
    arguments: Sequence[str] | None, config_dir: Path | None, show: bool, as_json: bool
) -> "Config":
    """The config that the arguments give. With `show`, it is printed and the command ends."""
    from jsindy_cli.runs.compose import Composer
    from jsindy_cli.runs.groups import hydra_tree, plain_tree
    from jsindy_cli.runs.overrides import split_arguments

    reader = plain_tree if config_dir is None else hydra_tree
    config = Composer(config_dir, reader).config(split_arguments(arguments or ()))
    if not show:
        return config
    if as_json:
        print_json(config.to_tree())
    else:
        sys.stdout.write(config.to_yaml())
    raise typer.Exit


def tell(lines: Sequence[str], as_json: bool) -> None:
    """Lines for a person, kept out of the way of a script's JSON."""
    for line in lines:
        # Only the spinner's own console can print above the spinner.
        (err if as_json or (err.is_terminal and out.is_terminal) else out).print(line)


def print_json(content: Any) -> None:
    """Strict JSON: a number that is not finite becomes null."""
    sys.stdout.write(json.dumps(_finite(content), default=str) + "\n")


def _finite(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextlib.contextmanager
def reported(as_json: bool = False) -> Iterator[None]:
    """Turn a failure into one message and an exit status. A script gets an object too."""
    try:
        yield
    except KeyboardInterrupt:
        raise _failure("Interrupted.", INTERRUPTED, as_json) from None
    except JsindyError as error:
        raise _failure(f"Error: {error}", error.exit_status, as_json) from None
    except MemoryError:
        message = "Error: out of memory. Use fewer samples, or a smaller library."
        raise _failure(message, 3, as_json) from None


def _failure(message: str, status: int, as_json: bool) -> typer.Exit:
    err.print(message, style="red")
    if as_json:
        print_json({"status": "failed", "error": message.removeprefix("Error: ")})
    return typer.Exit(status)


@contextlib.contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A function that tells the current phase on stderr: by a spinner, or a line for each."""
    from jsindy_cli.compiled.program import watching

    display = _Phases()
    ticker = threading.Thread(target=display.tick, daemon=True)
    with display.status or contextlib.nullcontext(), watching(display.compiling):
        ticker.start()
        try:
            yield display.say
        finally:
            display.ended.set()
            ticker.join()


class _Phases:
    def __init__(self) -> None:
        self.status = err.status("Starting") if err.is_terminal else None
        self.phase = "Starting"
        self.told: set[str] = set()
        self.started, self.ended = time.monotonic(), threading.Event()

    def say(self, phase: str) -> None:
        """A whole sentence is no phase, and stays on the screen."""
        if phase.endswith("."):
            err.print(phase)
        else:
            self.phase = phase
            self._show(phase)

    def tick(self) -> None:
        """So that no long phase passes in silence."""
        while not self.ended.wait(QUIET_SECONDS):
            self._show(f"{self.phase}, {time.monotonic() - self.started:.0f} s in all")

    @contextlib.contextmanager
    def compiling(self) -> Iterator[None]:
        self._show(f"{self.phase}: compiling, which later runs skip")
        yield
        self._show(self.phase)

    def _show(self, text: str) -> None:
        if self.status is not None:
            from rich.text import Text

            self.status.update(Text(text))
        elif text not in self.told:
            self.told.add(text)
            err.print(f"{text}...")
