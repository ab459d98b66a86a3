"""The first half of a splitting step: the moments whose blocks are closest to given matrices.

Each entry of a moment matrix is one moment, so its part of the normal equations is diagonal. Only the
localizing matrices and the equations are factored, by Woodbury's identity (Zheng, Fantuzzi and
Papachristodoulou, 2019).
"""

from __future__ import annotations

from collections.abc import Callable
from time import monotonic

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from moment_relax.algebra.polynomial import Floats
from moment_relax.runtime.clock import checkpoint, seconds_to_abandon
from moment_relax.runtime.stoppable import stoppable
from moment_relax.sdp.fill import ends_in_time
from moment_relax.sdp.program import Sdp
from moment_relax.sdp.subspace import Projection, factored
from moment_relax.sdp.tiles import cholesky

_ANCHOR = 1e-3
"""A moment that is no entry of a block is held to its last value with this weight."""

_SHIFT = 1e-12
"""Makes the system definite where equations are redundant; a step of refinement takes its effect out."""

_DENSE_SHARE = 0.05
"""With more nonzeros than this share, a sparse factorization fills in and is the slower one."""


_USUAL_TRACE = 8.0
"""On a ball, the trace of a moment matrix is at most one more than the order. On a box it can be hundreds."""


def _row_weights(sdp: Sdp) -> Floats:
    """The program's own. But the constant row of the largest block is raised where the guess dwarfs it.

    It holds the moments that the constraints bound. This saves many steps for a dense quartic on a box.
    """
    weights = np.ones(sdp.sizes.sum()) if sdp.weights is None else sdp.weights.copy()
    if sdp.guess is None or np.diff(sdp.shift.indptr).max() <= 1:
        return weights
    size, slots = sdp.sizes[-1], sdp.block(sdp.slots, len(sdp.sizes) - 1).diagonal()  # type: ignore[arg-type]
    if not (sdp.shift[slots[:1]] != sdp.equations[-1:]).nnz:
        trace = (sdp.shift[slots] @ sdp.guess) @ weights[-size:] ** 2
        weights[-size] *= np.sqrt(np.clip(trace / _USUAL_TRACE, 1.0, size))
    return weights


class Packing:
    """The upper triangles of the blocks in one vector, in the basis that the program's weights give."""

    def __init__(self, sdp: Sdp) -> None:
        block, row, column = sdp.positions
        is_upper = row <= column
        self.sdp, self._upper = sdp, np.flatnonzero(is_upper)
        block, row, column = block[self._upper], row[self._upper], column[self._upper]
        self._mirror = np.empty(len(is_upper), dtype=np.intp)
        self._mirror[self._upper] = np.arange(len(self._upper))
        self._mirror[sdp.first_entry[block] + column * sdp.sizes[block] + row] = np.arange(len(self._upper))
        self.row_weights = _row_weights(sdp)
        first_row = (np.cumsum(sdp.sizes) - sdp.sizes)[block]
        self.weights = self.row_weights[first_row + row] * self.row_weights[first_row + column]
        self.slots = sdp.slots[self._upper]
        self.diagonal = np.flatnonzero(row == column)
        self.copies = np.where(row == column, 1.0, 2.0)

    def unpack(self, packed: Floats) -> Floats:
        return packed.take(self._mirror, mode="clip")

    def pack(self, flat: Floats) -> Floats:
        return flat.take(self._upper, mode="clip")

    def inner(self, left: Floats, right: Floats) -> float:
        """The trace inner product."""
        return float(2 * (left @ right) - left[self.diagonal] @ right[self.diagonal])

    def norm(self, packed: Floats) -> float:
        return float(np.sqrt(self.inner(packed, packed)))

    def unweighted(self, factors: Floats) -> Floats:
        """Flat factors of dual blocks, in the program's own basis."""
        return factors * np.repeat(self.row_weights, np.repeat(self.sdp.sizes, self.sdp.sizes))


class AffineSet:
    """The packed blocks ``A y`` of the moments y that satisfy the equations. Raises `Inconsistent`."""

    def __init__(self, packing: Packing) -> None:
        sdp = packing.sdp
        equations = Projection(sdp)
        self.origin, self.dimension, self._row_weights = (
            equations.origin,
            equations.dimension,
            equations.weights,
        )
        self._blocks = sdp.shift[packing.slots]
        self._blocks.data *= np.repeat(packing.weights, np.diff(self._blocks.indptr))
        self._adjoint = (sparse.diags_array(packing.copies) @ self._blocks).T
        checkpoint()
        loads = np.bincount(packing.slots, packing.copies * packing.weights**2, sdp.shift.shape[0])
        is_plain = np.diff(sdp.shift.indptr) <= 1
        diagonal = (loads * is_plain) @ sdp.shift.power(2)
        self._hidden = np.flatnonzero(diagonal == 0)
        self.inverse_diagonal = 1 / np.where(diagonal > 0, diagonal, _ANCHOR)
        localizing = sparse.diags_array(np.sqrt(loads[~is_plain])) @ sdp.shift[~is_plain]
        self._rows = sparse.vstack([localizing, equations.rows], format="csr")
        self._columns, self._first_equation = self._rows.T, localizing.shape[0]
        is_soft = np.arange(self._rows.shape[0]) < self._first_equation
        scaled = self._rows @ sparse.diags_array(self.inverse_diagonal)
        self._coupling = (scaled @ self._rows.T + sparse.diags_array(is_soft.astype(float))).tocsr()
        checkpoint()
        shift = (
            _SHIFT * np.maximum(self._coupling.diagonal(), _SHIFT) * ~is_soft * (len(self._row_weights) > 1)
        )
        self._solve = _factored(self._coupling + sparse.diags_array(shift))

    def blocks(self, moments: Floats) -> Floats:
        return self._blocks @ moments

    def adjoint(self, packed: Floats) -> Floats:
        return self._adjoint @ packed

    def pull(self, change: Floats) -> float:
        """What `nearest` leaves of the dual equations when the moments change so."""
        return _ANCHOR * float(np.linalg.norm(change[self._hidden]))

    def nearest(self, target: Floats, cost: Floats, last: Floats) -> tuple[Floats, Floats]:
        """The y that minimizes ``cost @ y + |A y - target|^2 / 2``, and the multipliers of the equations.

        So ``target - A y`` solves the dual equations for this cost, but for the pull to the ``last`` moments.
        """
        pull = self.adjoint(target) - cost
        pull[self._hidden] += _ANCHOR * last[self._hidden]
        missed = self._rows @ (pull * self.inverse_diagonal)
        missed[-1] -= self._row_weights[-1]
        multipliers = self._solve(missed)
        if len(self._row_weights) > 1:  # a single equation is never redundant
            multipliers += self._solve(missed - self._coupling @ multipliers)
        moments = (pull - self._columns @ multipliers) * self.inverse_diagonal
        return moments, -multipliers[self._first_equation :] * self._row_weights


def _trial(matrix: sparse.csr_array) -> None:
    factored(matrix)


def _is_quick_on_trial(matrix: sparse.csr_array) -> bool:
    """The estimate can be fifty times too long, so a process that can be stopped gets half the time left."""
    try:
        stoppable(_trial, matrix, deadline=monotonic() + seconds_to_abandon() / 2)
    except (TimeoutError, MemoryError):
        return False
    return True


def _factored(matrix: sparse.csr_array) -> Callable[[Floats], Floats]:
    """Solves systems with a definite matrix."""
    if matrix.nnz < _DENSE_SHARE * matrix.shape[0] ** 2:
        if not (ends_in_time(matrix) or _is_quick_on_trial(matrix)):
            raise np.linalg.LinAlgError("the normal equations fill in too much for the time limit")
        return factored(matrix).solve
    root = matrix.toarray(order="F")
    if not cholesky(root):
        raise np.linalg.LinAlgError("the normal equations are not definite")
    return lambda right_side: blas.dtrsv(root, blas.dtrsv(root, right_side, lower=True), lower=True, trans=1)
