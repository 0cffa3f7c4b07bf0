"""Every program in the package lowers for CUDA, with the arguments that real work gives it."""

import gc
import importlib
import pkgutil
import re
from dataclasses import replace

import jax
import numpy as np
import pytest

import jsindy_cli
from jsindy_cli.compiled.program import Program

pytestmark = pytest.mark.slow

TIME = np.linspace(0, 6, 40)
NOISE = np.random.default_rng(0).normal(0, 0.01, (2, len(TIME)))
DECAY = np.exp(-0.5 * TIME) + (TIME > 3) * np.exp(-0.5 * (TIME - 3))
DOSED = {"equations": {"x": "-k*x"}, "events": [{"at": 3, "add": {"x": 1}}]}
DELAYED = {"equations": {"x": "-k*x(t - tau)"}, "guess": {"k": 1.5, "tau": 1}}
PAPER = {"system": "lotka_volterra", "method": "paper", "solver": {"max_steps": 2}, "forecast": 0}


def work():
    """Add to this whatever reaches a new program."""
    jsindy_cli.fit(system="lotka_volterra", forecast=0)
    jsindy_cli.fit(**PAPER, basis={"name": "spline", "points": 30})
    jsindy_cli.fit(**PAPER, basis={"name": "dense", "points": 30}, kernel="rbf")
    jsindy_cli.fit(experiment="lorenz_scarce", forecast=0)
    jsindy_cli.fit({"t": TIME, "x": DECAY + NOISE[0]}, known=DOSED).simulate()
    jsindy_cli.fit({"t": TIME, "x": np.cos(np.pi / 2 * TIME) + NOISE[1]}, known=DELAYED)
    jsindy_cli.fit({"t": TIME, "x": (2 - 0.3 * TIME) ** 2 + NOISE[0]}, forecast=0)


def import_every_module():
    for each in pkgutil.walk_packages(jsindy_cli.__path__, "jsindy_cli."):
        if "__main__" not in each.name:
            importlib.import_module(each.name)


def on_a_gpu(static):
    """Lowered and never run: on a CPU of few cores, its batched LAPACK calls can deadlock."""
    return replace(static, parallel=True) if hasattr(static, "parallel") else static


def name_of(program):
    return f"{program.function.__module__}.{program.function.__qualname__}"


@pytest.fixture(scope="module")
def calls():
    """The first arguments of each program for each of its static values."""
    seen, call = {}, Program.__call__

    def recorded(program, static, *arguments):
        seen.setdefault((program, static), arguments)
        return call(program, static, *arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Program, "__call__", recorded)
        import_every_module()
        work()
    return seen


def test_the_work_reaches_every_program(calls):
    # A proxy among the objects might answer `isinstance` with code of its own.
    programs = {name_of(each) for each in gc.get_objects() if issubclass(type(each), Program)}
    ours = {name for name in programs if name.startswith("jsindy_cli.")}
    assert ours == {name_of(program) for program, _ in calls}


def test_every_program_lowers_for_cuda_in_the_precision_of_its_arguments(calls):
    for (program, static), arguments in calls.items():
        text = program.lower(on_a_gpu(static), *arguments, platform="cuda").as_text()
        assert not re.search("lapack|callback", text), name_of(program)
        is_single = any(np.asarray(x).dtype == np.float32 for x in jax.tree.leaves(arguments))
        assert ("f32>" in text) == is_single, name_of(program)
