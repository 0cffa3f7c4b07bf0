from types import SimpleNamespace

import jax
import pytest

import jsindy_cli
from jsindy_cli.compiled import devices, options
from jsindy_cli.runs.sweep import worker

SMALL = {"system": "lotka_volterra", "horizon": 4}
without_a_gpu = pytest.mark.skipif(
    devices.current_device().platform != "cpu", reason="this machine has a GPU"
)


@without_a_gpu
@pytest.mark.parametrize("command", ["fit", "simulate", "sweep"])
def test_a_missing_gpu_is_told_before_any_work(jsindy, tmp_path, command):
    done = jsindy(command, "system=lorenz", "device=gpu")
    assert (done.exit_code, "[cuda]" in done.stderr) == (2, True)
    assert not list(tmp_path.iterdir())


@without_a_gpu
@pytest.mark.parametrize("function", [jsindy_cli.fit, jsindy_cli.simulate])
def test_a_missing_gpu_is_an_input_error(function):
    with pytest.raises(jsindy_cli.InputError, match="finds no GPU"):
        function(**SMALL, device="gpu")


@without_a_gpu
def test_a_job_without_its_gpu_stops_and_leaves_no_failed_row():
    order = SimpleNamespace(manifest=SimpleNamespace(seed=0), config_dir="", shared=SMALL)
    with pytest.raises(jsindy_cli.InputError, match="finds no GPU"):
        worker._fitted(order, {"device": "gpu"})


def test_the_device_holds_for_the_call_alone():
    seen = set()

    def look(_):
        seen.add(jax.config.jax_default_device)

    result = jsindy_cli.fit(**SMALL, device="cpu", progress=look)
    assert seen == {jax.local_devices(backend="cpu")[0]}
    assert result.to_dict()["device"] == "cpu"
    assert jax.config.jax_default_device is None


@pytest.mark.parametrize(("kind", "name"), [("auto", "second"), ("gpu", "second"), ("cpu", "host")])
def test_a_worker_keeps_its_own_card_unless_the_cpu_is_asked_for(monkeypatch, kind, name):
    first, second = (SimpleNamespace(platform="gpu", name=name) for name in ("first", "second"))
    machine = {"gpu": [first, second], "cpu": [SimpleNamespace(platform="cpu", name="host")]}
    monkeypatch.setattr(devices, "current_device", lambda: second)
    monkeypatch.setattr(jax, "local_devices", lambda backend: machine[backend])
    assert devices.device_of_kind(kind).name == name


def test_a_gpu_gets_none_of_the_processors_options():
    assert options.compiler_options("cpu")
    assert not options.compiler_options("gpu")
