"""A relaxation in SDPA sparse format: minimize c x subject to x_1 F_1 + ... + x_m F_m - F_0 >= 0."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, TextIO

import numpy as np

from moment_relax.algebra.polynomial import Floats, Indices
from moment_relax.runtime.errors import InputError
from moment_relax.runtime.storage import atomic_write

if TYPE_CHECKING:
    from moment_relax.sdp.lmi import Lmi

ENTRIES_PER_WRITE = 100_000
"""Entries that are turned into text at a time, so that a large file never has to fit the memory."""


def save_sdpa(lmi: Lmi, path: str | os.PathLike[str]) -> None:
    """`write_sdpa` to a file, which is replaced only once the new one is whole."""
    with atomic_write(path) as stream:
        write_sdpa(lmi, stream)


def write_sdpa(lmi: Lmi, stream: TextIO) -> None:
    """Write a program whose optimal value is the bound, or minus the bound if the problem maximizes.

    The format has no constant in the objective, so a last unknown t with cost 1 and t >= ``lmi.offset``
    carries it. That constraint and all other blocks of size 1 form the last, diagonal block.
    """
    if not all(np.isfinite(part).all() for part in (lmi.offset, lmi.cost, lmi.constant, lmi.matrix.data)):
        raise InputError("the relaxation has entries that overflow a double; rescale the problem")
    blocks, matrix = _Blocks(lmi.sizes), lmi.matrix
    constrained = np.zeros(len(lmi.cost), dtype=bool)
    constrained[matrix.indices[matrix.data != 0]] = True
    # CSDP refuses an unknown without entries. One without a cost is left out; one with a cost makes
    # the program unbounded, and still does when it is held to the side on which it improves.
    kept = constrained | (lmi.cost != 0)
    numbers, cost = np.cumsum(kept), [*lmi.cost[kept].tolist(), 1.0]
    loose = [(numbers[j], -np.sign(lmi.cost[j])) for j in np.flatnonzero(kept & ~constrained)]
    last = blocks.scalars + len(loose) + 1

    stream.write(f"* Moment relaxation: bound = {lmi.sign} * optimal value\n{len(cost)}\n{blocks.diagonal}\n")
    stream.write(" ".join(map(str, [*lmi.sizes[lmi.sizes > 1].tolist(), -last])) + "\n")
    stream.write(" ".join(map(repr, cost)) + "\n")
    for start in range(0, len(lmi.constant), ENTRIES_PER_WRITE):
        values = -lmi.constant[start : start + ENTRIES_PER_WRITE]
        stream.write(
            blocks.lines(np.zeros(len(values), dtype=np.intp), start + np.arange(len(values)), values)
        )
    for start in range(0, matrix.nnz, ENTRIES_PER_WRITE):
        stored = np.arange(start, min(start + ENTRIES_PER_WRITE, matrix.nnz))
        slots = np.searchsorted(matrix.indptr, stored, side="right") - 1
        stream.write(blocks.lines(numbers[matrix.indices[stored]], slots, matrix.data[stored]))
    for row, (number, value) in enumerate([*loose, (len(cost), 1.0)], blocks.scalars + 1):
        stream.write(f"{number} {blocks.diagonal} {row} {row} {value}\n")
    if lmi.offset:
        stream.write(f"0 {blocks.diagonal} {last} {last} {float(lmi.offset)!r}\n")


class _Blocks:
    """Where the slots of the flat vector lie in the file, which counts from 1."""

    def __init__(self, sizes: Indices) -> None:
        scalar = sizes == 1
        self.scalars = int(scalar.sum())
        self.diagonal = int((sizes > 1).sum()) + 1
        self._sizes, self._starts = sizes, np.cumsum(sizes**2) - sizes**2
        self._numbers = np.where(scalar, self.diagonal, np.cumsum(sizes > 1))
        self._first_rows = np.where(scalar, np.cumsum(scalar), 1)

    def lines(self, matrices: Indices, slots: Indices, values: Floats) -> str:
        """The lines for those entries that are nonzero and in an upper triangle."""
        block = np.searchsorted(self._starts, slots, side="right") - 1
        row, column = np.divmod(slots - self._starts[block], self._sizes[block])
        first, wanted = self._first_rows[block], (row <= column) & (values != 0)
        fields = (matrices, self._numbers[block], row + first, column + first, values)
        return "".join(map("{} {} {} {} {!r}\n".format, *(field[wanted].tolist() for field in fields)))
