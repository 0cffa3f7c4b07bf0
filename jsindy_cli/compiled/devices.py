"""Which device runs the programs, and how much of its memory they may take."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any, Literal

from jsindy_cli.common.errors import InputError

DeviceKind = Literal["auto", "cpu", "gpu"]

# JAX would take three quarters of a card at once. It reads this when it first meets the card.
MEMORY_ON_DEMAND = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}


class MissingDeviceError(InputError):
    """This machine lacks the kind of device that was asked for."""


def take_memory_on_demand() -> None:
    """Unless the user has chosen otherwise."""
    for name, value in MEMORY_ON_DEMAND.items():
        os.environ.setdefault(name, value)


def current_device() -> Any:
    import jax

    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str | None) else chosen


def device_of_kind(kind: DeviceKind) -> Any:
    """The current device if it will do, so that a sweep's worker keeps its own card."""
    import jax

    try:
        current = current_device()
        return current if kind in ("auto", current.platform) else jax.local_devices(backend=kind)[0]
    except RuntimeError as error:
        remedy = 'An NVIDIA card needs its driver and the cuda extra: pip install ".[cuda]". '
        hidden = [name for name in ("JAX_PLATFORMS", "CUDA_VISIBLE_DEVICES") if name in os.environ]
        raise MissingDeviceError(
            f"device={kind}, but JAX finds no {kind.upper()}. {remedy * (kind == 'gpu')}"
            + "".join(f"{name} is set, which may hide it. " for name in hidden)
            + "device=auto takes what there is."
        ) from error


@contextlib.contextmanager
def running_on(kind: DeviceKind) -> Iterator[None]:
    """Within this block, and in this thread alone, programs run on that kind of device."""
    if kind == "auto":  # without importing JAX, so that a mistake in the input is told at once
        yield
        return
    import jax

    with jax.default_device(device_of_kind(kind)):
        yield


def use_device(place: int) -> None:
    """Make one device the default. Places past the last go round again."""
    import jax

    devices = jax.local_devices()
    jax.config.update("jax_default_device", devices[place % len(devices)])
