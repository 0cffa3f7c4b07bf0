import json
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import jsindy_cli
from jsindy_cli.cli import common
from jsindy_cli.runs.interrupt import STOPPING

LORENZ = {"system": "lorenz", "obs": "alternating", "forecast": 0, "plots": False}


@pytest.fixture(autouse=True)
def usual_handler():
    """A shell's background job ignores SIGINT."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


class Keyboard:
    """A progress function that presses Ctrl-C at the first phase."""

    def __init__(self, presses):
        self.left = presses

    def __call__(self, _):
        while self.left:
            self.left -= 1
            signal.raise_signal(signal.SIGINT)


def codes(result):
    return {notice.code for notice in result.warnings}


def test_the_first_ctrl_c_ends_the_search_as_a_time_limit_does(capsys):
    stopped = jsindy_cli.fit(**LORENZ, progress=Keyboard(1))
    assert capsys.readouterr().err.count(STOPPING) == 1
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert codes(stopped) & {"interrupted", "time_limit"} == {"interrupted"}

    later = jsindy_cli.fit(**LORENZ)
    assert "interrupted" not in codes(later)
    assert later.metrics["exact_support"]
    assert later.equations != stopped.equations


@pytest.mark.parametrize(("method", "presses"), [("auto", 2), ("paper", 1)])
def test_ctrl_c_aborts_where_there_is_nothing_more_to_keep(method, presses):
    with pytest.raises(KeyboardInterrupt):
        jsindy_cli.fit(**LORENZ, method=method, progress=Keyboard(presses))
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_the_callers_own_handler_stays_in_charge():
    heard = []
    signal.signal(signal.SIGINT, lambda *_: heard.append(1))
    assert "interrupted" not in codes(jsindy_cli.fit(**LORENZ, progress=Keyboard(1)))
    assert heard == [1]


def test_a_fit_runs_in_another_thread():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(jsindy_cli.fit, **LORENZ).result().metrics["exact_support"]


def test_the_command_writes_the_files_of_an_interrupted_search(jsindy, monkeypatch):
    keyboard, say = Keyboard(1), common._Phases.say

    def say_and_press(display, phase):
        say(display, phase)
        if phase != "Simulating":
            keyboard(phase)

    monkeypatch.setattr(common._Phases, "say", say_and_press)
    done = jsindy("fit", *(f"{key}={value}" for key, value in LORENZ.items()), "--json")
    assert (done.exit_code, STOPPING in done.stderr) == (0, True)
    assert "interrupted" in codes(jsindy_cli.load(Path(json.loads(done.stdout)["result"])))
