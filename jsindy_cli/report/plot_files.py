"""The files of a fit's figures, which need no Matplotlib."""

import contextlib
from pathlib import Path

from jsindy_cli.store.files import write_bytes

_PAGES = tuple(f"subjects_{page}" for page in range(2, 9))
_OF_A_POPULATION = ("subjects", *_PAGES, "predictions", "predictive_check", "effects")
_OCCASIONAL = ("frontier", "profiles", "starts", *_OF_A_POPULATION)
PLOTS = ("states", "phase", "derivatives", "residuals", "convergence", *_OCCASIONAL)


def write_plots(folder: Path, pngs: dict[str, bytes], overwrite: bool = False) -> list[Path]:
    for name in _OCCASIONAL if overwrite else ():
        # This fit may have none, and an earlier fit's would pass for its own.
        with contextlib.suppress(OSError):
            (folder / f"{name}.png").unlink()
    names = sorted(pngs, key=PLOTS.index)
    return [write_bytes(folder / f"{name}.png", pngs[name], overwrite) for name in names]
