"""Programs that are loops of small operations, compiled as one native function.

XLA's CPU runtime dispatches each operation of a loop on its own, which takes ten times as long as
the arithmetic of a small step. It spares the calls that carry a certain mark, but by itself marks
only loops of under a kilobyte.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from jsindy_cli.compiled.program import Program

_MARK = "xla_cpu_small_call"
# XLA aborts on one mark within another, so it must set none of its own.
_UNMARKED: dict[str, Any] = {"xla_disable_hlo_passes": "small-while-loop-hoisting"}


class Kernel(Program):
    """A `Program` that holds no call to LAPACK, no scatter, no sort and no matrix product."""

    def prepared(self, platform: str) -> tuple[Callable[..., Any], dict[str, Any]]:
        function, options = super().prepared(platform)
        if platform != "cpu" or not _can_mark():
            return function, options

        def marked(static: Any, *arguments: Any) -> Any:
            import jax
            from jax.experimental.xla_metadata import set_xla_metadata

            leaves, tree = jax.tree.flatten(arguments)

            # XLA aborts if a marked call leaves an argument unread, as it must an empty one.
            def call(filled: list[Any]) -> Any:
                parts = zip(filled, leaves, strict=True)
                whole = (jax.numpy.zeros(x.shape, x.dtype) if y is None else y for y, x in parts)
                read = sum(leaf.ravel()[0] for leaf in jax.tree.leaves(filled))
                return function(static, *jax.tree.unflatten(tree, whole)), read

            result = jax.jit(call)([leaf if leaf.size else None for leaf in leaves])
            result = set_xla_metadata(result, **{_MARK: "true"}, inlineable="false")
            return jax.lax.optimization_barrier(result)[0]

        return marked, options | _UNMARKED


@cache
def _can_mark() -> bool:
    """Whether this version of XLA uses that mark, and can be told to set none."""
    import jax

    loop = jax.jit(lambda n: jax.lax.while_loop(lambda i: i < n, lambda i: 2 * i, 1)).lower(3)
    try:
        texts = [loop.compile(options).as_text() or "" for options in ({}, _UNMARKED)]
    except jax.errors.JaxRuntimeError:
        return False
    return _MARK in texts[0] and _MARK not in texts[1]
