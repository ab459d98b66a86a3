"""The solver-neutral semidefinite program."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from moment_relax.algebra.polynomial import Floats, Indices
from moment_relax.sdp.shape import Shape
from moment_relax.sdp.solution import Solution


@dataclass(frozen=True, eq=False)
class Sdp:
    """Minimize ``cost @ y`` with ``equations @ y = (0, ..., 0, 1)`` and every block semidefinite.

    The blocks, smallest first, lie row by row in one flat vector. Entries that are equal by the Hankel
    structure share a slot: the flat vector is ``(shift @ y)[slots]``. Block b owns the slots
    ``first_slot[b]:first_slot[b + 1]``, and belongs to the clique of variables ``cliques[b]``, or if
    that is -1 to several.

    The attributes below are hints, which a back end may ignore.

    Attributes:
        weights: A factor for each row of each block, under which the blocks are better conditioned.
        guess: The moments of a good point.
        tolerance: An error of the optimal value that is small enough.
        shape: The shape that the program was priced by.
        is_proof: Whether a rough ray already proves to the caller that the program is infeasible.
        goal: The value that the caller hopes to reach.
        roughness: An error of this share of the distance from the goal is small enough too.
        sign_only: Whether any two definite solutions will do that agree on the sign of the value.
    """

    cost: Floats
    equations: sparse.csr_array
    sizes: Indices
    slots: Indices
    first_slot: Indices
    shift: sparse.csr_array
    cliques: Indices
    weights: Floats | None = None
    guess: Floats | None = None
    tolerance: float = 1e-8
    shape: Shape | None = None
    is_proof: Callable[[Solution], bool] | None = None
    goal: float = np.inf
    roughness: float = 0.0
    sign_only: bool = False

    @cached_property
    def first_entry(self) -> Indices:
        """Where each block starts in the flat vector, and its length last."""
        return np.concatenate([[0], np.cumsum(self.sizes**2)])

    @cached_property
    def rows(self) -> int:
        """Of all blocks together."""
        return int(self.sizes.sum())

    @cached_property
    def _groups(self) -> list[tuple[int, int, int]]:
        sizes, first, counts = np.unique(self.sizes, return_index=True, return_counts=True)
        return list(
            zip(
                self.first_entry[first].tolist(),
                self.first_entry[first + counts].tolist(),
                sizes.tolist(),
                strict=True,
            )
        )

    @cached_property
    def _shift_transposed(self) -> sparse.csr_array:
        return self.shift.T.tocsr()

    @cached_property
    def positions(self) -> tuple[Indices, Indices, Indices]:
        """The block, the row and the column of each flat entry."""
        block = np.repeat(np.arange(len(self.sizes)), self.sizes**2)
        row, column = np.divmod(np.arange(len(block)) - self.first_entry[block], self.sizes[block])
        return block, row, column

    def stacks(self, flat: Floats) -> list[Floats]:
        """Views of a flat vector as one (count, size, size) array for each block size."""
        return [flat[start:end].reshape(-1, size, size) for start, end, size in self._groups]

    def block(self, flat: Floats, number: int) -> Floats:
        """A view of one block of a flat vector."""
        size = self.sizes[number]
        return flat[self.first_entry[number] : self.first_entry[number + 1]].reshape(size, size)

    def apply(self, moments: Floats) -> Floats:
        """The blocks at these moments, flat."""
        return (self.shift @ moments)[self.slots]

    def slot_sums(self, flat: Floats) -> Floats:
        return np.bincount(self.slots, flat, self.shift.shape[0]).astype(float, copy=False)

    def adjoint(self, flat: Floats) -> Floats:
        """The coefficients of the polynomial whose Gram matrices are these blocks."""
        return self._shift_transposed @ self.slot_sums(flat)

    def symmetric(self, flat: Floats) -> Floats:
        """The symmetric part of each block."""
        return 0.5 * flatten([stack + stack.mT for stack in self.stacks(flat)])

    def gram(self, factors: Floats) -> Floats:
        """The blocks ``F F^T`` of flat factors F."""
        return flatten([stack @ stack.mT for stack in self.stacks(factors)])


def flatten(stacks: list[Floats]) -> Floats:
    return np.concatenate([stack.ravel() for stack in stacks]) if stacks else np.zeros(0)
