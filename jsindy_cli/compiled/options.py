"""The options that XLA compiles the programs with."""

from functools import cache
from typing import Any

CPU_OPTIONS: dict[str, Any] = {
    # XLA's newer code generators take longer over loops of small operations, and run them slower.
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    # More parts than this only add work. A lower level of optimisation would take a third off a
    # compilation, but slow every fit.
    "xla_cpu_parallel_codegen_split_count": 4,
}


@cache
def compiler_options(platform: str) -> dict[str, Any]:
    """Those that this version of XLA knows. One that it has retired must not take the others.

    `platform` is that of the current device.
    """
    if platform != "cpu":
        return {}
    if _accepts(CPU_OPTIONS):
        return CPU_OPTIONS
    return {name: value for name, value in CPU_OPTIONS.items() if _accepts({name: value})}


def _accepts(options: dict[str, Any]) -> bool:
    import jax

    try:
        jax.jit(lambda: ()).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return False
    return True
