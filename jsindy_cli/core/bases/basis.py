"""The one interface through which the engine sees a space of trajectories."""

from dataclasses import dataclass

import numpy as np

from jsindy_cli.common.arrays import Floats, Indices, Mask
from jsindy_cli.core.types.trajectory import Pieces, Trajectory, powers


@dataclass(frozen=True, eq=False)
class Basis:
    """Basis functions in blocks of equal size. Element e involves blocks e and e + 1 alone.

    Those two blocks are the element's window, so the normal equations are block tridiagonal. A
    global basis is one element, with half of its functions in each block. A function that is zero
    everywhere is padding.
    """

    pieces: Pieces
    element: Indices  # (pieces,)
    polynomials: Floats  # (pieces, window, powers): the window's functions on each piece
    # Collocation points, as (elements, points). A point of weight zero is padding.
    point_run: Indices
    point_time: Floats
    point_weight: Floats
    collocation: Floats  # (elements, order + 1, points, window): derivatives at the points
    # (elements, rows, window): the squares of these rows sum to the norm of a unit-variance kernel.
    kernel_root: Floats
    # (size,): the coefficients of the function 1, which the kernel's constant may add. All zero
    # if `kernel_root` accounts for that constant itself.
    unit: Floats
    # (elements, points): where points 2k and 2k + 1 are a pair whose defects need only cancel.
    paired: Mask | None = None

    @property
    def elements(self) -> int:
        return len(self.collocation)

    @property
    def block(self) -> int:
        return self.collocation.shape[-1] // 2

    @property
    def size(self) -> int:
        return (self.elements + 1) * self.block

    def rows(
        self, time: Floats, run: Indices, derivative: int = 0, before: bool = False
    ) -> tuple[Indices, Floats]:
        """For each time, or just `before` it, the element and a derivative of its functions."""
        piece, fraction = self.pieces.locate(time, run, before)
        monomials = powers(fraction, self.polynomials.shape[-1], derivative)
        values = (self.polynomials.take(piece, 0) @ np.ascontiguousarray(monomials)[..., None])[
            ..., 0
        ]
        return self.element[piece], values / self.pieces.width[piece, None] ** derivative

    def windows(self, coefficients: Floats) -> Floats:
        """(..., size) as (elements, ..., window)."""
        blocks = np.moveaxis(coefficients.reshape(*coefficients.shape[:-1], -1, self.block), -2, 0)
        return np.concatenate([blocks[:-1], blocks[1:]], axis=-1)

    def overlap_add(self, windows: Floats) -> Floats:
        """The transpose of `windows`."""
        blocks = np.zeros((self.elements + 1, *windows.shape[1:-1], self.block))
        blocks[:-1] += windows[..., : self.block]
        blocks[1:] += windows[..., self.block :]
        return np.moveaxis(blocks, 0, -2).reshape(*windows.shape[1:-1], self.size)

    def evaluate(self, state: Floats, time: Floats, run: Indices, derivative: int = 0) -> Floats:
        """A derivative of the trajectory with coefficients `state`, as (times, states)."""
        return self.trajectory(state)(time, derivative, run)

    def piecewise(self, state: Floats) -> Floats:
        """The trajectory's polynomials, as (pieces, states, powers)."""
        return self.windows(state)[self.element] @ self.polynomials

    def trajectory(self, state: Floats) -> Trajectory:
        """With no variance."""
        pieces, mean = self.pieces, self.piecewise(state).mT
        return Trajectory(pieces.run, pieces.start, pieces.width, mean, np.zeros_like(mean))
