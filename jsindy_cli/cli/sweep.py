"""`jsindy sweep`."""

import contextlib
import shlex
import signal
import time
from collections.abc import Callable, Iterator
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jsindy_cli.cli.common import (
    Arguments,
    ConfigDir,
    JsonFlag,
    ShowConfig,
    err,
    out,
    print_json,
    reported,
)
from jsindy_cli.common.errors import InputError, NumericalError

if TYPE_CHECKING:
    from jsindy_cli.runs.sweep.drive import Outcome
    from jsindy_cli.runs.sweep.launcher import Launcher
    from jsindy_cli.store.sweep_folder import Manifest

DryRun = Annotated[bool, typer.Option("--dry-run", help="Check and count the fits, and stop.")]
Workers = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="Jobs at once. By default, one for each usable core."),
]
ChunkSize = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="The most fits in one job.")
]
KeepFits = Annotated[
    bool | None,
    typer.Option(
        "--keep-fits/--no-keep-fits",
        help="Store each whole fit too. The default for a sweep over experiments.",
        show_default=False,
    ),
]

_MEANS = {"exact_support": "exact terms", "coef_error": "coefficient error"}
_MEANS |= {"state_error": "state error"}
_LINE_SECONDS = 10.0
_QUIET_SECONDS = 120.0


def sweep(
    arguments: Arguments = None,
    as_json: JsonFlag = False,
    show_config: ShowConfig = False,
    config_dir: ConfigDir = None,
    dry_run: DryRun = False,
    workers: Workers = None,
    chunk_size: ChunkSize = None,
    keep_fits: KeepFits = None,
) -> None:
    """Run a fit for every combination of the values given. The same out= resumes.

    jsindy sweep system=lorenz noise.ratio=0.1,0.2 horizon=4,7,10 'seed=range(32)'

    jsindy sweep experiment=paper_table (or lorenz_heatmap, oscillator_noise)

    jsindy sweep experiment=lorenz_heatmap hydra/launcher=submitit_slurm
    """
    started = time.perf_counter()
    with reported(as_json):
        from jsindy_cli.compiled.devices import device_of_kind
        from jsindy_cli.runs.compose import Composer
        from jsindy_cli.runs.folders import output_folder
        from jsindy_cli.runs.sweep.drive import fits_to_run, run_sweep
        from jsindy_cli.runs.sweep.grid import part_arguments, read_grid
        from jsindy_cli.runs.sweep.launcher import choose_launcher
        from jsindy_cli.runs.sweep.plan import plan_sweep, resolved_folder

        for_fits, for_hydra = part_arguments(arguments or [])
        composer = Composer(config_dir)
        grid = read_grid(for_fits, composer)
        plan = plan_sweep(grid, composer, keep_fits)
        named = resolved_folder(grid, composer)
        launcher = choose_launcher(for_hydra, config_dir, workers, chunk_size)
        for note in plan.notes:
            err.print(note)
        if show_config:
            _show_config(plan.manifest, launcher, as_json)
        elif dry_run:
            _show_count(plan.manifest, fits_to_run(plan, named), launcher, as_json)
        else:
            # A cluster's nodes may have the cards that this machine lacks.
            for kind in plan.devices - {"auto"} if launcher.kind != "submitit_slurm" else ():
                device_of_kind(kind)
            folder = output_folder(named, "sweep")
            with _stoppable(plan.how_to_resume(folder)), _progress(folder) as progress:
                outcome = run_sweep(plan, launcher, folder, progress)
            _show_outcome(outcome, launcher, time.perf_counter() - started, as_json)


def _show_config(manifest: "Manifest", launcher: "Launcher", as_json: bool) -> None:
    import yaml

    varied = {key: list(values) for key, values in manifest.varied.items()}
    own = {"varied": varied, "launcher": {"name": launcher.kind, **launcher.settings}}
    if as_json:
        print_json(yaml.safe_load(manifest.config) | own)
    else:
        out.print(f"# The first fit\n{manifest.config}\n# The sweep")
        out.print(yaml.safe_dump(own, default_flow_style=None, sort_keys=False), end="")


def _show_count(manifest: "Manifest", to_run: int, launcher: "Launcher", as_json: bool) -> None:
    from jsindy_cli.common.text import listed
    from jsindy_cli.store.sweep_file import value_text

    workers = launcher.workers(to_run)
    chunks = len(launcher.chunks(to_run, workers))
    if as_json:
        counts = {"fits": manifest.size, "to_run": to_run, "chunks": chunks, "workers": workers}
        print_json(
            {"status": "dry_run", **counts, "launcher": launcher.kind, "varied": manifest.varied}
        )
        return
    for key, values in manifest.varied.items():
        out.print(f"{key}: {listed([value_text(value) for value in values])}")
    done = f", {to_run:,} of them still to run," if to_run < manifest.size else ""
    out.print(
        f"{_count(manifest.size, 'fit')}{done} in {_count(chunks, 'chunk')} on "
        f"{_count(workers, 'worker')} ({launcher.kind}). Nothing was run."
    )


def _show_outcome(outcome: "Outcome", launcher: "Launcher", wall: float, as_json: bool) -> None:
    tally, summary, (result, table) = outcome.tally, outcome.summary, outcome.files
    rows, failed = summary.statuses.total(), summary.statuses["failed"]
    means = {name: summary.mean(name) for name in _MEANS}
    if failed == rows:
        failure = InputError if tally.refused == rows else NumericalError
        raise failure(
            f"Every fit failed. {summary.reasons.most_common(1)[0][0]} {table} has each reason."
        )
    if as_json:
        record: dict[str, Any] = {
            "status": "finished" if rows == outcome.manifest.size else "unfinished",
            "fits": outcome.manifest.size,
            "ran": tally.planned,
            **{name: summary.statuses[name] for name in ("converged", "not_converged", "failed")},
            "varied": outcome.manifest.varied,
            "metrics": means,
            "launcher": launcher.kind,
            "workers": tally.workers,
            "seconds": {"wall": wall, "fitting": tally.fitting, "compiling": tally.compiling},
        }
        print_json(record | {"result": str(result), "table": str(table)})
        return
    statuses = (f"{n:,} {name.replace('_', ' ')}" for name, n in sorted(summary.statuses.items()))
    out.print(f"{rows:,} of {_count(outcome.manifest.size, 'fit')}: {', '.join(statuses)}.")
    if rows > tally.planned:
        out.print(f"{rows - tally.planned:,} of them were already done.")
    if known := [f"{_MEANS[name]} {mean:.3g}" for name, mean in means.items() if mean is not None]:
        out.print(f"Means: {', '.join(known)}.")
    for reason, count in summary.reasons.most_common(3):
        out.print(f"{count:,} failed: {reason}", style="yellow")
    out.print(f"Wrote {result} and {table} in {_duration(wall)}.")
    out.print(f"For tables and figures: jsindy report {shlex.quote(str(result.parent))}")


@contextlib.contextmanager
def _stoppable(how_to_resume: str) -> Iterator[None]:
    """`kill` ends a sweep as tidily as Ctrl-C does."""
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        err.print(f"The finished fits are saved. {how_to_resume}")
        raise
    finally:
        signal.signal(signal.SIGTERM, before)


@contextlib.contextmanager
def _progress(folder: Path) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and elsewhere a line now and then."""
    from rich.progress import BarColumn, Progress, TextColumn

    bar = Progress(
        BarColumn(),
        TextColumn("{task.description}"),
        console=err,
        auto_refresh=False,
        transient=True,
    )
    task, clock, told = bar.add_task("Starting", total=None), Clock(), None

    def show(done: int, total: int) -> None:
        nonlocal told
        now = time.monotonic()
        text = clock.describe(done, total, now)
        if told is None:
            err.print(f"Running {_count(total, 'fit')} into {folder}")
            told = now
        elif err.is_terminal:
            bar.update(task, completed=done, total=total, description=text, refresh=True)
        elif now - told > _LINE_SECONDS:
            err.print(text)
            told = now

    with bar if err.is_terminal else contextlib.nullcontext():
        yield show


class Clock:
    """Time left, from the pace since the first fits ended: those also waited and compiled."""

    def __init__(self) -> None:
        self._first: tuple[int, float] | None = None
        self._last = 0, 0.0

    def describe(self, done: int, total: int, now: float) -> str:
        text = f"{done:,} of {_count(total, 'fit')}"
        if not done:
            return f"{text}; waiting for the first"
        if done != self._last[0]:
            self._last = done, now
        self._first = count, then = self._first or self._last
        if (quiet := now - self._last[1]) > _QUIET_SECONDS:
            return f"{text}; none has ended for {_duration(quiet)}"
        if done <= count or done >= total:
            return text
        return f"{text}; about {_duration((total - done) * (now - then) / (done - count))} left"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _duration(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))
