"""One side of one_core.py: fit with whichever checkout is on the path.

Each line of standard input is a fit's keys in JSON, and is answered by a line with its result.
"""

import json
import resource
import sys
import time
from contextlib import redirect_stdout
from typing import Any
from unittest.mock import patch

from jsindy_cli import FitResult, InputError, NumericalError
from jsindy_cli.api.arguments import config_and_frame
from jsindy_cli.compiled import program
from jsindy_cli.runs.fitting import solve
from jsindy_cli.runs.problem import prepare


def measured(keys: dict[str, Any]) -> dict[str, Any]:
    """The JSON object, with the `calls` of compiled programs and the process's `peak` in GiB."""
    run, calls = program._run, []

    def timed(*arguments: Any) -> Any:
        started = time.perf_counter()
        result = run(*arguments)
        calls.append(time.perf_counter() - started)
        return result

    try:
        problem = prepare(*config_and_frame(keys.pop("data", None), None, keys))
        with patch.object(program, "_run", timed):
            summary = FitResult(solve(problem)).to_dict()
    except (InputError, NumericalError) as error:
        return {"status": "failed", "error": str(error)}
    summary["seconds"]["compiled"] = sum(calls)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return summary | {"calls": len(calls), "peak": peak}


if __name__ == "__main__":
    for line in sys.stdin:
        with redirect_stdout(sys.stderr):
            answer = measured(json.loads(line))
        print(json.dumps(answer, default=str), flush=True)
