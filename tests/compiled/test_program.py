import contextlib
import os
import subprocess
import sys

import jax
import numpy as np
import pytest
import sympy

from jsindy_cli.compiled import cache as program_cache
from jsindy_cli.compiled import options
from jsindy_cli.compiled.program import Program, watching


def scaled(factor, values):
    return float(factor) * values


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("JSINDY_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def compilations(factor=3, values=(1.0, 2.0)):
    """How often a new Program, as in a new process, compiles for one call."""
    seen = []
    with watching(lambda: contextlib.nullcontext(seen.append(1))):
        result = Program(scaled)(factor, np.array(values))
    np.testing.assert_array_equal(result, float(factor) * np.array(values))
    return len(seen)


def test_a_call_is_in_float64_and_leaves_jax_as_it_was(cache):
    assert Program(scaled)(2, np.ones(2)).dtype == np.float64
    assert jax.numpy.ones(1).dtype == np.float32


def test_a_program_is_compiled_once_for_each_static_and_signature(cache):
    assert [compilations(), compilations()] == [1, 0]
    assert compilations(factor=4) == 1
    assert compilations(values=(1.0, 2.0, 3.0)) == 1


def test_numbers_that_print_alike_are_different_programs(cache):
    one, other = sympy.Float(0.1), sympy.Float(np.nextafter(0.1, 1))
    assert repr(one) == repr(other)
    assert [compilations(one), compilations(other), compilations(one)] == [1, 1, 0]


@pytest.mark.parametrize(
    "damage", [lambda b: b[:100], lambda b: b[:-9] + b"x" + b[-8:], lambda b: b""]
)
def test_a_damaged_entry_is_replaced(cache, damage):
    compilations()
    (entry,) = cache.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [compilations(), compilations()] == [1, 0]


def test_a_folder_that_cannot_be_written_does_no_harm(cache):
    cache.write_text("a file is in the way")
    assert [compilations(), compilations()] == [1, 1]


def test_the_cache_can_be_turned_off(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JSINDY_CACHE_DIR", "off")
    assert [compilations(), compilations()] == [1, 1]
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="files have no owner's number here")
def test_another_users_entry_is_not_run(cache, monkeypatch):
    compilations()
    other = os.getuid() + 1
    monkeypatch.setattr(os, "getuid", lambda: other)
    assert compilations() == 1


def test_the_entry_used_longest_ago_makes_room(cache, monkeypatch):
    compilations(5), compilations(2)
    for entry in cache.iterdir():
        os.utime(entry, (0, 0))
    monkeypatch.setattr(program_cache, "MOST_BYTES", 2.5 * entry.stat().st_size)
    compilations(5), compilations(3)
    assert [compilations(5), compilations(3), compilations(2)] == [0, 0, 1]


def test_source_that_was_edited_during_the_run_is_not_trusted(cache, monkeypatch):
    monkeypatch.setattr(program_cache, "_STARTED", 0.0)
    assert [compilations(), compilations()] == [1, 1]


def test_an_option_that_the_compiler_lacks_does_not_take_the_others(monkeypatch):
    known = {"xla_backend_optimization_level": 1}
    monkeypatch.setattr(options, "CPU_OPTIONS", known | {"xla_cpu_no_such_option": True})
    assert options.compiler_options.__wrapped__("cpu") == known


def test_an_entry_that_loads_and_then_fails_is_replaced(cache, monkeypatch):
    def broken(*_):
        raise RuntimeError("Function not found")

    compilations()
    with monkeypatch.context() as patch:
        patch.setattr(program_cache, "load", lambda _: broken)
        assert compilations() == 1
    assert compilations() == 0


def vast(size, values):
    return jax.numpy.cumsum(jax.numpy.arange(size) * values[0])


def test_running_out_of_memory_is_a_memory_error(cache):
    with pytest.raises(MemoryError):
        Program(vast)(2**46, np.ones(1))


def broadcast(_, values):
    return jax.numpy.log(values + jax.numpy.ones((2, 2), int))


def test_the_users_settings_of_jax_do_not_reach_a_program(cache):
    with (
        jax.numpy_rank_promotion("raise"),
        jax.numpy_dtype_promotion("strict"),
        jax.disable_jit(),
        jax.debug_nans(True),
        jax.transfer_guard("disallow"),
    ):
        result = Program(broadcast)(None, np.array([0.0, -2.0]))
    np.testing.assert_array_equal(result, [[0, np.nan]] * 2)


def test_a_programs_key_covers_the_source_that_it_imports_indirectly():
    from jsindy_cli.data import stepper

    names = {path.name for path in program_cache._source_files({stepper.__name__})}
    assert {"stepper.py", "field.py", "model.py"} <= names
    assert "app.py" not in names


SCRIPT = """
import numpy as np
from jsindy_cli.compiled.program import Program

@Program
def root(_, matrix):
    import jax.numpy as jnp
    print("traced")
    return FACTOR * jnp.linalg.cholesky(matrix)

print(float(np.asarray(root(None, 4 * np.eye(2)))[0, 0]))
"""


def test_a_new_process_skips_tracing_until_the_source_changes(cache, tmp_path, python_env):
    def run(factor):
        (tmp_path / "script.py").write_text(SCRIPT.replace("FACTOR", factor))
        command = [sys.executable, tmp_path / "script.py"]
        return subprocess.run(
            command, env=python_env, capture_output=True, text=True
        ).stdout.split()

    # The factorisation is a call into LAPACK, which a loaded program must find as well.
    assert [run("1"), run("1"), run("3")] == [["traced", "2.0"], ["2.0"], ["traced", "6.0"]]


def output_of(script, folder, environment):
    (folder / "script.py").write_text(script)
    command = [sys.executable, folder / "script.py"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.slow
def test_a_program_from_jaxs_own_cache_does_not_spoil_ours(tmp_path, python_env):
    environment = python_env | {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    for ours in "first", "second", "second":
        variables = environment | {"JSINDY_CACHE_DIR": str(tmp_path / ours)}
        assert output_of(SCRIPT.replace("FACTOR", "3"), tmp_path, variables)[-1] == "6.0"


ON_DEVICES = """
import numpy as np
from pathlib import Path
from jsindy_cli.compiled.devices import use_device
from jsindy_cli.compiled.program import Program
from jsindy_cli.store.sweep_launch import Launch

def doubled(_, values):
    return 2 * values

for _ in range(4):
    use_device(Launch(Path(__file__).parent).next_place())
    result = Program(doubled)(None, np.ones(1))
    print(f"{result.device.id}:{np.asarray(result)[0]}")
"""


def test_workers_take_the_devices_in_turn(cache, tmp_path, python_env):
    environment = python_env | {"XLA_FLAGS": "--xla_force_host_platform_device_count=3"}
    environment["JSINDY_CACHE_DIR"] = str(cache)
    assert output_of(ON_DEVICES, tmp_path, environment) == ["0:2.0", "1:2.0", "2:2.0", "0:2.0"]
