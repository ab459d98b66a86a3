"""The second half of a splitting step: the positive part of each block.

Near a solution that part is the moment matrix of a few points, so it has low rank. Its eigenvectors are
then followed from step to step in a small Krylov space, at a tenth of the cost of all eigenvalues.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from moment_relax.algebra.polynomial import Floats
from moment_relax.runtime.clock import checkpoint
from moment_relax.sdp.program import Sdp
from moment_relax.sdp.threads import cores
from moment_relax.sdp.tiles import cholesky

_ALONE = 40
"""From this size on, a block is worth calls of its own, which find only the eigenvectors that it needs."""

LARGE_BLOCK = 100
"""From this size on, a block seldom needs all its eigenvalues, and its factorization is worth tiles."""

_SPARE = 6
"""Eigenvectors below zero that are followed too, since they are the next to rise."""

_DEPTH = 4
"""The most products that span one Krylov space. After a space that was enough, the next has one fewer."""

_LARGEST_SPACE, _BUDGET = 0.2, 0.4
"""A Krylov space beyond the first share of the block saves nothing; nor do the spaces of one step, beyond the
second. They are given up as soon as their rate shows that they will not do."""

_FEW = 0.2
"""Up to this share of the eigenvectors are found more quickly than all of them."""

_SINGLE_PRECISION = 1e-6
"""With a relative error above this allowed, a decomposition in single precision is enough."""

_PANEL = 64
"""A product with a few vectors is twice as quick in panels of so many rows, which stay in the cache."""

_CHECK_EVERY = 5
"""So often, a Cholesky factorization shows that no positive eigenvalue was missed."""


def _product(rows: Floats, matrix: Floats) -> Floats:
    """``rows @ matrix`` for a large symmetric matrix, on all cores."""
    out = np.empty((len(rows), len(matrix)))

    def part(number: int, parts: int) -> None:
        for start in range(number * _PANEL, len(matrix), parts * _PANEL):
            np.matmul(rows, matrix[start : start + _PANEL].T, out=out[:, start : start + _PANEL])

    cores.share(part, float(matrix.size) * len(rows))
    return out


def _orthonormal(rows: Floats, basis: Floats) -> Floats:
    """Orthonormal rows that extend the basis to the span of these."""
    for _ in range(2):
        rows = rows - (rows @ basis.T) @ basis
        squares, axes = np.linalg.eigh(rows @ rows.T)
        kept = squares > 1e-12 * squares.max(initial=0.0)
        rows = (axes[:, kept] / np.sqrt(squares[kept])).T @ rows
        if not len(rows):
            break
    return rows


def _is_narrow(count: int, size: int) -> bool:
    """Whether so many eigenvectors are worth following."""
    return count * (_DEPTH + 1) <= _LARGEST_SPACE * size


class _Follower:
    """The leading eigenvectors of one block, as rows, and the count of them that is wanted."""

    def __init__(self, size: int) -> None:
        self._vectors: Floats = np.zeros((0, size))
        self._count, self._steps, self._depth = size + _SPARE, 0, _DEPTH

    def positive_part(self, matrix: Floats, error: float) -> Floats:
        """To about this error in the spectral norm."""
        self._steps += 1
        if (found := self._followed(matrix, error)) is not None:
            positive = self._kept(*found)
            if self._steps % _CHECK_EVERY:
                return positive
            rest = positive - matrix
            rest.flat[:: len(rest) + 1] += 2 * error
            if cholesky(rest.T):
                return positive
        return self._kept(*self._decomposed(matrix, error))

    def _decomposed(self, matrix: Floats, error: float) -> tuple[Floats, Floats]:
        """The positive eigenvalues, descending, and their vectors; more of them if those will be followed."""
        checkpoint()
        size, count = len(matrix), self._count
        if error > _SINGLE_PRECISION * np.linalg.norm(matrix):
            matrix = matrix.astype(np.float32)  # type: ignore[assignment]
        some, every = lapack.get_lapack_funcs(("syevr", "syevd"), (matrix,))
        failed = 1
        if _is_narrow(count, size):
            values, vectors, found, _, failed = some(matrix.T, range="I", il=size + 1 - 2 * count, iu=size)
            failed = failed or values[0] > 0
        elif count - _SPARE < _FEW * size:
            values, vectors, found, _, failed = some(matrix.T, range="V", vl=0.0, vu=np.inf)
        if failed:
            (values, vectors, failed), found = every(matrix.T), size
        if failed:
            raise np.linalg.LinAlgError("the eigenvalues did not converge")
        return values[:found][::-1].astype(float), vectors.T[:found][::-1].astype(float)

    def _kept(self, values: Floats, vectors: Floats) -> Floats:
        rank = int(np.count_nonzero(values > 0))
        self._count, self._vectors = rank + _SPARE, np.ascontiguousarray(vectors[: rank + _SPARE])
        used = self._vectors[: rank + (rank == 1)]  # NumPy takes an outer product without BLAS
        return (used.T * np.maximum(values[: len(used)], 0.0)) @ used

    def _followed(self, matrix: Floats, error: float) -> tuple[Floats, Floats] | None:
        """Ritz values, descending, and their vectors; None if they do not settle."""
        if len(basis := self._vectors) < self._count or not _is_narrow(self._count, len(matrix)):
            return None
        basis, spent, last = _orthonormal(basis, basis[:0]), 0, np.inf
        images = _product(basis, matrix)
        while True:
            latest = images
            for _ in range(self._depth):
                if not len(new := _orthonormal(latest, basis)):
                    break
                latest = _product(new, matrix)
                basis, images = np.vstack([basis, new]), np.vstack([images, latest])
            values, axes = np.linalg.eigh(basis @ images.T)
            rank, spent = int(np.count_nonzero(values > 0)), spent + len(basis)
            values, axes = values[::-1][: rank + _SPARE], axes.T[::-1][: rank + _SPARE]
            basis, images = axes @ basis, axes @ images
            if (missed := np.linalg.norm(images[:rank] - values[:rank, None] * basis[:rank])) <= error:
                self._depth = max(self._depth - 1, 1)
                return values, basis
            self._depth = _DEPTH
            spaces_left = (_BUDGET * len(matrix) - spent) // (len(basis) * (_DEPTH + 1))
            if not (spaces_left > 0 and missed * min(missed / last, 1.0) ** spaces_left <= error):
                return None
            last = float(missed)


class Cones:
    """Projects flat blocks on the semidefinite cones, one step after another."""

    def __init__(self, sdp: Sdp) -> None:
        self._sdp = sdp
        self._followers = {n: _Follower(size) for n, size in enumerate(sdp.sizes.tolist()) if size >= _ALONE}

    def project(self, flat: Floats, error: float) -> Floats:
        """Overwrites the blocks with their positive parts. Those of large blocks may have this error."""
        for stack in self._sdp.stacks(flat):
            if stack.shape[1] == 1:
                np.maximum(stack, 0.0, out=stack)
            elif stack.shape[1] < _ALONE:
                values, vectors = np.linalg.eigh(stack)
                np.matmul(vectors * np.maximum(values, 0.0)[:, None, :], vectors.mT, out=stack)
        for number, follower in self._followers.items():
            block = self._sdp.block(flat, number)
            block[:] = follower.positive_part(block, error)
        return flat


def definite_factors(sdp: Sdp, flat: Floats) -> Floats | None:
    """Overwrites the blocks with their Cholesky factors; None if one is not definite."""
    for stack in sdp.stacks(flat):
        if stack.shape[1] < LARGE_BLOCK:
            try:
                stack[:] = np.linalg.cholesky(stack)
            except np.linalg.LinAlgError:
                return None
        for block in stack if stack.shape[1] >= LARGE_BLOCK else ():
            if not cholesky(block.T):
                return None
            block[:] = np.tril(block.T)
    return flat


def nearest_factors(sdp: Sdp, flat: Floats) -> Floats:
    """Overwrites the blocks with factors of their positive parts."""
    for stack in sdp.stacks(flat):
        values, vectors = np.linalg.eigh(stack)
        stack[:] = vectors * np.sqrt(np.maximum(values, 0.0))[:, None, :]
    return flat
