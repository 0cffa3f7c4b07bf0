"""Compiled JAX programs: float64 for the length of a call, one compilation for each signature."""

import time
from collections.abc import Callable, Hashable
from typing import Any

_compile_seconds = 0.0


def compile_seconds() -> float:
    """Time that this process has spent on tracing, compiling and loading programs."""
    return _compile_seconds


class Program:
    """A decorator for `function(static, *arrays)`.

    `static` is hashable, and its `repr` says all that the trace depends on. The other arguments
    and the result are pytrees of arrays, built from tuples, dicts and named tuples.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self._executables: dict[Hashable, Any] = {}

    def lower(self, static: Hashable, *arguments: Any, platform: str | None = None) -> Any:
        """Trace and lower for `platform`, which need not be present on this machine."""
        import jax

        with jax.enable_x64(True):
            traced = jax.jit(self.function, static_argnums=0).trace(static, *arguments)
            return traced.lower(lowering_platforms=(platform,) if platform else None)

    def __call__(self, static: Hashable, *arguments: Any) -> Any:
        global _compile_seconds
        import jax

        leaves, tree = jax.tree.flatten(arguments)
        signature = tuple((getattr(x, "shape", ()), getattr(x, "dtype", type(x))) for x in leaves)
        key = (static, tree, signature)
        with jax.enable_x64(True):
            if key not in self._executables:
                started = time.perf_counter()
                self._executables[key] = self.lower(static, *arguments).compile()
                _compile_seconds += time.perf_counter() - started
            return self._executables[key](*arguments)
