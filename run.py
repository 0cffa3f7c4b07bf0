"""Run jsindy from a checkout, with nothing installed but Python.

    python3 run.py                       the example: jsindy fit system=lorenz obs=alternating
    python3 run.py fit measurements.csv  any jsindy command
    python3 run.py test                  the quick tests; further arguments go to pytest
    python3 run.py test -m long          whole searches

The first use installs the pinned dependencies in .venv, and so does any use after they change.
"""

import hashlib
import os
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
EXAMPLE = ["fit", "system=lorenz", "obs=alternating"]


def install(requirements: str) -> None:
    sources = (ROOT / requirements).read_bytes() + (ROOT / "pyproject.toml").read_bytes()
    digest = hashlib.sha256(sources + os.fsencode(ROOT)).hexdigest()
    stamp = VENV / f"installed-{requirements}"
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == digest:
        return
    print(f"Installing {requirements} in {VENV}. This takes a few minutes, once.", file=sys.stderr)
    pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    for command in (
        [sys.executable, "-m", "venv", str(VENV)],
        [*pip, "--requirement", str(ROOT / requirements)],
        [*pip, "--no-deps", "--editable", str(ROOT)],
        # As pip does for all else. Containers often forbid Python to keep bytecode of its own.
        [str(PYTHON), "-m", "compileall", "-q", str(ROOT / "jsindy_cli")],
    ):
        # Standard output is kept for the command itself, which may be asked for JSON.
        if subprocess.call(command, stdout=sys.stderr):
            sys.exit(f"The set-up failed at: {' '.join(command)}")
    stamp.write_text(digest)


def main(arguments: "list[str]") -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 - this script is what an older Python meets first
        sys.exit("jsindy needs Python 3.11 or later.")
    if arguments[:1] == ["test"]:
        install("requirements-dev.txt")
        workers = ["--numprocesses=auto", "--maxprocesses=4", "--dist=loadfile"]
        command, folder = ["pytest", *workers, "-m", "not (slow or long)", *arguments[1:]], ROOT
    else:
        install("requirements.txt")
        command, folder = ["jsindy_cli", *(arguments or EXAMPLE)], Path.cwd()
    child = subprocess.Popen([str(PYTHON), "-m", *command], cwd=folder)
    # Ctrl-C reaches the child too, which then needs time to end cleanly.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: child.terminate())
    return child.wait()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
