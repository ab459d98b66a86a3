"""The Newton system by a dense Cholesky factorization of the Schur complement."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from moment_relax.algebra.polynomial import Floats
from moment_relax.runtime.clock import checkpoint
from moment_relax.sdp.interior_point.cost import LOOP_PENALTY
from moment_relax.sdp.interior_point.scaling import NesterovTodd
from moment_relax.sdp.interior_point.schur import (
    BlockSchur,
    SchurByMoments,
    Scratch,
    TinySchur,
    is_by_moments,
)
from moment_relax.sdp.interior_point.system import REGULARIZATIONS, NewtonSystem, largest, regularize
from moment_relax.sdp.program import Sdp
from moment_relax.sdp.subspace import Echelon
from moment_relax.sdp.tiles import cholesky, clear, project

WORTH_COMPILING = 3e6
"""Slots times entries above which the compiled loops repay the half second that loading them takes."""

_TERMS_PER_SLOT, _DENSE_PRODUCT = 3, 1e9
"""So do blocks whose slots are long sums, since NumPy multiplies those out as dense matrices."""

WORTH_SINGLE = 500
"""With fewer moments, the Schur matrix is too cheap for its precision to matter."""

_CORRECTOR_PRODUCTS, _CORRECTOR_OVERHEAD, _CORRECTORS = 500, 2e8, 8
"""Correctors save about a third of the iterations. The third number of them are worth that where a
factorization takes the first times `NesterovTodd.work`, and the second for their calls."""

TRUSTED = 3e-3
"""A factorization in single precision is used while it is this accurate. It takes half the time, and the
conjugate gradients in `solve` make up the digits."""


class DenseSystem(NewtonSystem):
    """The Schur matrix is built on the moments that the blocks hold, and then reduced to the free ones."""

    def __init__(self, sdp: Sdp, echelon: Echelon) -> None:
        super().__init__(sdp, echelon)
        checkpoint()
        moving = np.flatnonzero(echelon.visible[echelon.bound] & echelon.dependence.any(axis=1))
        # The smaller blocks' moments come first, so that their shares of the matrix have short rows.
        early = sdp.shift.indices[: sdp.shift.indptr[sdp.first_slot[-2:][0]]]
        moving = moving[np.argsort(~np.isin(echelon.bound[moving], early), kind="stable")]
        self._echelon, self._moving = echelon, moving
        self._count, self.eliminated = echelon.dimension, len(moving)
        self._used = self._count + self.eliminated
        # Moments that the equations fix all go to one spare last row, which nothing reads.
        place = np.full(len(sdp.cost), self._used)
        place[np.concatenate([echelon.free, echelon.bound[moving]])] = np.arange(self._used)
        places, terms = place[sdp.shift.indices], np.diff(sdp.shift.indptr)
        is_needed = (places < self._used) | np.repeat(terms == 1, terms)  # a plain block keeps its pattern
        shift = sparse.csr_array(
            (sdp.shift.data * is_needed, places, sdp.shift.indptr.copy()), (len(terms), self._used + 1)
        )
        shift.eliminate_zeros()
        self._tiny, work = TinySchur(sdp, shift), np.diff(sdp.first_slot) * sdp.sizes**2.0
        by_moments = {n for n in self._tiny.others if is_by_moments(sdp, n)}
        compiled = work.sum() - work[list(by_moments)].sum() > WORTH_COMPILING
        others = [n for n in self._tiny.others if n not in by_moments]
        has_sums = len(others) > 1 and shift.nnz > _TERMS_PER_SLOT * shift.shape[0]
        compiled |= has_sums and float(np.diff(sdp.first_slot)[others].sum()) * self._used**2 > _DENSE_PRODUCT
        self._blocks: dict[int, BlockSchur | SchurByMoments] = {
            n: SchurByMoments(sdp, shift, n)
            if n in by_moments
            else BlockSchur(sdp, shift, n, compiled=compiled)
            for n in self._tiny.others
        }
        is_costly = (compiled or work.sum() > WORTH_COMPILING) and self._used > WORTH_SINGLE
        self._set_precision(np.float32 if is_costly else np.float64)
        operations = self._count**3 / 3 + 2.0 * self._count * self.eliminated * self._used
        operations += LOOP_PENALTY * float((sdp.sizes**4.0).sum()) / 2
        if operations >= _CORRECTOR_PRODUCTS * self.scaling.work + _CORRECTOR_OVERHEAD:
            self.correctors = _CORRECTORS
        self._scratch = Scratch()
        self._regularizations = list(REGULARIZATIONS)

    def _set_precision(self, dtype: type) -> None:
        self._dependence: Floats = np.ascontiguousarray(self._echelon.dependence[self._moving], dtype)
        self._schur: Floats = np.empty((self._used + 1, self._used + 1), dtype)

    def _build(self, weights: Floats) -> Floats:
        """The Schur complement on the free unknowns, in Fortran order; its lower triangle counts."""
        schur, count, used = self._schur, self._count, self._used
        with self.stage("schur"):
            clear(schur)
            self._tiny.write_to(schur, weights)
            for number, block in self._blocks.items():
                block.add_to(schur, self.sdp.block(weights, number).astype(schur.dtype), self._scratch)
        if used == count:  # factor in place, with the spare row made harmless
            schur[-1], schur[:, -1], schur[-1, -1] = 0.0, 0.0, 1.0
            return schur.T
        with self.stage("projection"):
            return project(schur[:used, :used], self._dependence)

    def factor(self, scaling: NesterovTodd) -> None:
        self.scaling = scaling
        weights = scaling.weights()
        while self._regularizations:
            matrix = self._build(weights)
            with self.stage("factorization"):
                regularize(matrix, self._regularizations[0])
                is_definite, self._root = cholesky(matrix), matrix
            is_single = matrix.dtype == np.float32
            if is_definite and (not is_single or self._error() <= TRUSTED):
                return
            if is_single:
                del matrix, self._root, self._schur
                self._set_precision(np.float64)
            else:
                del self._regularizations[0]
        self._regularizations = [REGULARIZATIONS[-1]]
        raise np.linalg.LinAlgError("the Schur complement is not definite")

    def _error(self) -> float:
        """How far the factorization misses a random vector, in the norm of the Schur complement."""
        scaling = self.scaling
        noise = np.random.default_rng(0).normal(size=self._count)
        wanted = scaling.scale(self.apply(self._half_inverted(noise, transposed=True)))
        found = scaling.scale(self.apply(self._invert(self.adjoint(scaling.unscale(wanted)))))
        return float(np.linalg.norm(found - wanted) / np.linalg.norm(wanted))

    def _half_inverted(self, vector: Floats, *, transposed: bool) -> Floats:
        padded, size = np.zeros(len(self._root), self._root.dtype), largest(vector) or 1.0
        padded[: self._count] = vector / size
        solve = blas.get_blas_funcs("trsv", (padded,))
        return (
            solve(self._root, padded, lower=True, trans=int(transposed))[: self._count].astype(float) * size
        )

    def _invert(self, right_side: Floats) -> Floats:
        with self.stage("substitution"):
            return self._half_inverted(self._half_inverted(right_side, transposed=False), transposed=True)
