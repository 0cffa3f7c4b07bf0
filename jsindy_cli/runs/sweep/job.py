"""The Hydra application that runs a launch's chunks. A sweep starts it as a process of its own.

That keeps Hydra's global state, and a fit that crashes its process, away from the command that
shows progress and writes the results.
"""

import argparse
import os
import signal
import sys
import threading
from pathlib import Path
from typing import Any

import hydra
from omegaconf import DictConfig

from jsindy_cli.common.collector import collect_rarely
from jsindy_cli.common.errors import InputError
from jsindy_cli.common.resources import CONF
from jsindy_cli.store.sweep_launch import Launch


def main() -> None:
    collect_rarely()
    path = Path(os.environ["JSINDY_LAUNCH"])
    local = bool(os.environ["JSINDY_LOCAL_WORKERS"])
    _drop_lazy_help()

    @hydra.main(config_path=str(CONF), config_name="launch", version_base="1.3")
    def job(config: DictConfig) -> None:
        collect_rarely()  # in the worker's own process
        from jsindy_cli.runs.sweep.worker import run_chunk

        run_chunk(Launch(path), config.chunk)

    threading.Thread(target=_end_with_the_sweep, args=(Launch(path), local), daemon=True).start()
    try:
        job()
    except Exception as error:
        # The sweep takes the last line for the reason.
        print("\n" + " ".join((str(error) or repr(error)).split()), file=sys.stderr, flush=True)
        # At a normal exit joblib would wait for its workers.
        os._exit(InputError.exit_status if isinstance(error, InputError | OSError) else 1)


def _drop_lazy_help() -> None:
    """Hydra 1.3 gives argparse a help that is no string, which Python 3.14 refuses."""
    add = argparse.ArgumentParser.add_argument

    def add_without_help(parser: argparse.ArgumentParser, *names: str, **keys: Any) -> Any:
        keys["help"] = None
        return add(parser, *names, **keys)

    argparse.ArgumentParser.add_argument = add_without_help  # type: ignore[assignment,method-assign]


def _end_with_the_sweep(launch: Launch, local: bool) -> None:
    """Standard input closes when the sweep dies. Jobs that submitit started outlive it."""
    os.read(sys.stdin.fileno(), 1)
    if local:
        launch.clear()
        os.killpg(os.getpid(), signal.SIGTERM)
    os._exit(1)


if __name__ == "__main__":
    main()
