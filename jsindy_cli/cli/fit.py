"""`jsindy fit`."""

import sys
import time
from contextlib import redirect_stdout
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Annotated

import typer

from jsindy_cli.cli.common import (
    Arguments,
    ConfigDir,
    JsonFlag,
    ShowConfig,
    configured,
    print_json,
    progress,
    reported,
    tell,
)
from jsindy_cli.cli.sweep import sweep
from jsindy_cli.compiled.devices import running_on

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

    from jsindy_cli.runs.schema import Config

Multirun = Annotated[
    bool, typer.Option("--multirun", "-m", help="Run `jsindy sweep` with these arguments.")
]


def fit(
    arguments: Arguments = None,
    as_json: JsonFlag = False,
    show_config: ShowConfig = False,
    config_dir: ConfigDir = None,
    multirun: Multirun = False,
) -> None:
    """Find the equations behind a data file or a simulated system.

    The verdict comes first: run on its own, the model explains the data, approximates them, or
    fails.

    \b
      jsindy fit measurements.csv
      jsindy fit pendulum.csv order=2 "library.extra=['sin(theta)']"
      jsindy fit problem.yaml export=sbml                 a PEtab problem
      jsindy fit system=lorenz obs=alternating
      jsindy fit experiment=lorenz_scarce method=paper

    \b
    Common keys (--show-config prints them all):
      time=COLUMN  states=[A,B]  inputs=[U]  run=COLUMN   columns of the file
      order=2  hidden=1  hidden=0                         states, in place of hidden=auto
      library.degree=2  known=FILE.yaml                   terms to search, terms known
                                                          (and sensors, doses, bounds)
      library.forms=none                                  polynomials alone, with no other laws
      library.delays=auto                                 search for a delay too
      test=FILE                                           a record to score on, and not to fit
      terms=3                                             size, in place of the automatic one
      starts=200                                          drawn starts of a known model
      time_limit=60                                       seconds to search
      inputs_between=hold  (linear, smooth, auto)         inputs between their samples
      noise=robust  noise=proportional  noise.sigma=0.1   noise, in place of noise=auto
      device=gpu  (cpu, auto)                             where the solver runs
      forecast=10  plots=false  out=DIR                   output
    """
    if multirun:
        return sweep(arguments, as_json, show_config, config_dir)
    started = time.perf_counter()
    with reported(as_json):
        config = configured(arguments, config_dir, show_config, as_json)
        from jsindy_cli.runs.painters import painters

        with painters(config.plots) as lines, running_on(config.device):
            _run(config, as_json, started, lines)


def _run(config: "Config", as_json: bool, started: float, lines: "list[Connection]") -> None:
    from jsindy_cli.cli.display import show_files, show_fit
    from jsindy_cli.compiled.program import compile_seconds
    from jsindy_cli.runs.fitting import RESULT_NAMES, complete, write_results
    from jsindy_cli.runs.folders import claimed_folder
    from jsindy_cli.runs.interrupt import solve_until_interrupted
    from jsindy_cli.runs.problem import prepare
    from jsindy_cli.runs.summary import fit_summary

    compiled = compile_seconds()

    def clock() -> dict[str, float]:
        return {"total": time.perf_counter() - started, "compile": compile_seconds() - compiled}

    with claimed_folder(config, "fit", RESULT_NAMES) as folder:
        # Whatever a library prints must not get into the JSON.
        with redirect_stdout(sys.stderr if as_json else sys.stdout), progress() as say:
            say("Reading the data" if config.data else "Simulating")
            problem = prepare(config)
            tell(problem.notes, as_json)
            stored = solve_until_interrupted(problem, say, tell=say)
            say("Forecasting")
            stored = complete(problem, stored)
        stored = replace(stored, seconds=stored.seconds | clock())
        if not as_json:
            show_fit(stored)
        with progress() as say:
            say("Writing the results")
            files = write_results(folder, stored, config.plots, config.overwrite, lines)
    seconds = stored.seconds | clock()
    if as_json:
        paths = {"result": str(files[0]), "files": [str(path) for path in files]}
        read = {} if problem.read is None else {"read": asdict(problem.read)}
        print_json(fit_summary(stored) | read | {"seconds": seconds} | paths)
    else:
        show_files(files)
