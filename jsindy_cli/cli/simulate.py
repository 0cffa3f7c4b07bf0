"""`jsindy simulate`."""

from typing import TYPE_CHECKING

import typer

from jsindy_cli.cli.common import (
    Arguments,
    ConfigDir,
    JsonFlag,
    ShowConfig,
    configured,
    err,
    print_json,
    progress,
    reported,
    tell,
)
from jsindy_cli.common.errors import NumericalError
from jsindy_cli.compiled.devices import running_on

if TYPE_CHECKING:
    from jsindy_cli.runs.schema import Config


def simulate(
    arguments: Arguments = None,
    as_json: JsonFlag = False,
    show_config: ShowConfig = False,
    config_dir: ConfigDir = None,
) -> None:
    """Make data from a system, or run a fitted model.

    \b
      jsindy simulate system=lorenz noise.sigma=2 obs=alternating
      jsindy simulate model=outputs/.../fit.h5 horizon=20
      jsindy simulate model=outputs/.../fit.h5 data=new_run.csv
      jsindy simulate problem.yaml                        a PEtab problem, at its nominal values

    \b
    Common keys (--show-config prints them all):
      x0=[1,0]  dt=0.1  horizon=20                        start, step and length
      system.params.rho=35  seed=1                        parameters, noise seed
      noise.sigma=0.1  noise.ratio=0.05  obs=dropout      what is measured
      band=true                                           a fitted model's 95 % band
      plots=false  out=DIR                                output
    """
    with reported(as_json):
        config = configured(arguments, config_dir, show_config, as_json)
        with running_on(config.device):
            _run(config, as_json)


def _run(config: "Config", as_json: bool) -> None:
    from jsindy_cli.cli.display import show_files, show_simulation
    from jsindy_cli.runs.folders import claimed_folder
    from jsindy_cli.runs.simulation import DATA_NAMES, run_simulation, write_simulation
    from jsindy_cli.runs.summary import simulation_summary

    with claimed_folder(config, "simulate", DATA_NAMES) as folder, progress() as say:
        say("Simulating")
        outcome = run_simulation(config)
        tell(outcome.notes, as_json)
        say("Writing the results")
        files = write_simulation(folder, outcome, config.plots, config.overwrite)
    if as_json:
        paths = {"result": str(files[0]), "files": [str(path) for path in files]}
        print_json(simulation_summary(outcome) | paths)
    else:
        show_simulation(outcome.stored)
        show_files(files)
    if outcome.failure:
        err.print(f"Error: {outcome.failure} The part before that is kept.", style="red")
        raise typer.Exit(NumericalError.exit_status)
