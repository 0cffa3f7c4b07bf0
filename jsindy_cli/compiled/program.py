"""Compiled JAX programs: float64 for the length of a call, one compilation for each signature."""

import contextlib
import time
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any

from jsindy_cli.compiled import cache
from jsindy_cli.compiled.devices import current_device
from jsindy_cli.compiled.options import compiler_options

_compile_seconds = 0.0
_watchers: list[Callable[[], contextlib.AbstractContextManager[Any]]] = []


def compile_seconds() -> float:
    """Time that this process has spent on tracing, compiling and loading programs."""
    return _compile_seconds


@contextlib.contextmanager
def watching(watcher: Callable[[], contextlib.AbstractContextManager[Any]]) -> Iterator[None]:
    """Within this block, each compilation runs inside `with watcher():`."""
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


@contextlib.contextmanager
def own_settings() -> Iterator[None]:
    """JAX as the programs expect it, whatever the user has set for code of their own.

    Memory that runs out on the device is a `MemoryError`, as on the host.
    """
    import jax

    try:
        with (
            jax.enable_x64(True),
            jax.disable_jit(False),
            jax.numpy_rank_promotion("allow"),
            jax.numpy_dtype_promotion("standard"),
            jax.debug_nans(False),
            jax.debug_infs(False),
            jax.transfer_guard("allow"),
        ):
            yield
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" in str(error) or "out of memory" in str(error).lower():
            raise MemoryError(str(error).splitlines()[0]) from error
        raise


class Program:
    """A decorator for `function(static, *arrays)`.

    `static` is hashable, and its `repr` says all that the trace depends on. The other arguments
    and the result are pytrees of arrays, built from tuples, dicts and named tuples. The executable
    is kept on disk under the hash of the source that the function's module imports.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self._executables: dict[tuple[Any, ...], Any] = {}

    def prepared(self, platform: str) -> tuple[Callable[..., Any], dict[str, Any]]:
        """What is traced for `platform`, and the options that it is compiled with."""
        return self.function, compiler_options(platform)

    def lower(self, static: Hashable, *arguments: Any, platform: str | None = None) -> Any:
        """Trace and lower for `platform`, which need not be present on this machine."""
        import jax

        with own_settings():
            function = self.prepared(platform or current_device().platform)[0]
            traced = jax.jit(function, static_argnums=0).trace(static, *arguments)
            return traced.lower(lowering_platforms=(platform,) if platform else None)

    def __call__(self, static: Hashable, *arguments: Any) -> Any:
        import jax

        leaves, tree = jax.tree.flatten(arguments)
        signature = tuple([(x.shape, x.dtype) if hasattr(x, "dtype") else type(x) for x in leaves])
        key = static, tree, signature, current_device()
        if key in self._executables:
            return _run(self._executables[key], arguments)
        with _timed():
            path = cache.entry_path(self.function, static, f"{tree}{signature}")
            executable = None if path is None else cache.load(path)
        if executable is None or (result := _trial(executable, arguments)) is None:
            with _timed():
                executable = self._compiled(static, arguments, path)
            result = _run(executable, arguments)
        self._executables[key] = executable
        return result

    def _compiled(self, static: Hashable, arguments: tuple[Any, ...], path: Path | None) -> Any:
        import jax

        with contextlib.ExitStack() as stack:
            for watcher in _watchers:
                stack.enter_context(watcher())
            stack.enter_context(own_settings())
            options = self.prepared(current_device().platform)[1]
            executable = self.lower(static, *arguments).compile(options)
        if path is not None:
            cache.drop(path)
            cache.save(path, executable)
            # What JAX has loaded from a cache of its own is saved without its machine code.
            is_doubtful = bool(jax.config.jax_compilation_cache_dir)  # type: ignore[attr-defined]
            if is_doubtful and _trial(cache.load(path), arguments) is None:
                cache.drop(path)
        return executable


@contextlib.contextmanager
def _timed() -> Iterator[None]:
    global _compile_seconds
    started = time.perf_counter()
    try:
        yield
    finally:
        _compile_seconds += time.perf_counter() - started


def _run(executable: Any, arguments: tuple[Any, ...]) -> Any:
    """A fault shows only when the result is waited for, so that is done here."""
    import jax

    with own_settings():
        result = executable(*arguments)
        jax.tree.leaves(result)[0].block_until_ready()
    return result


def _trial(executable: Any, arguments: tuple[Any, ...]) -> Any:
    """The result of an executable from the disk, or None if it fails for any reason."""
    try:
        return _run(executable, arguments)
    except MemoryError:
        raise
    except Exception:
        return None
