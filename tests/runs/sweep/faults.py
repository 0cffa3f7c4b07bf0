"""Copied to sitecustomize.py, this makes a sweep's workers meet faults at known fits.

FAULTS maps the name of a data file to what happens when a worker opens it. The product itself is
not patched.
"""

import errno
import json
import os
import signal
import sys
import time
from pathlib import Path

FAULTS = json.loads(os.environ["FAULTS"])
SIGNS = Path(os.environ["FAULT_SIGNS"])


def meet(fault):
    sign = SIGNS / fault
    is_first = not sign.exists()
    sign.write_text(str(os.getpid()))
    if fault == "slow":  # long enough for the rows so far to be saved
        time.sleep(2.1)
    elif fault == "hang":
        time.sleep(300)
    elif fault == "crash" or (fault == "crash_once" and is_first):
        os.kill(os.getpid(), signal.SIGKILL)


def on_event(event, arguments):
    if event != "open":
        return
    name = os.path.basename(str(arguments[0]))
    if name in FAULTS and "JSINDY_LAUNCH" in os.environ:
        meet(FAULTS.pop(name))
    # A file is opened a second time to be flushed, when its first bytes are already there.
    if name.endswith(".partial") and arguments[1] == "r+" and (SIGNS / "full_disk").exists():
        os.truncate(arguments[0], 10)
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


sys.addaudithook(on_event)
