"""Large dense operations, cut into tiles that free threads take in turn.

A threaded LAPACK waits by spinning, and its Cholesky factorization runs several times slower than on one
thread as soon as another program wants a core. Tiles lose nothing then. Between two tiles, a time limit
or Ctrl-C is noticed, which one long LAPACK call would not allow.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import blas, lapack

from moment_relax.algebra.polynomial import Floats, Indices
from moment_relax.runtime.clock import checkpoint
from moment_relax.sdp import in_place
from moment_relax.sdp.threads import cores

_NARROW, _WIDE = 128, 384
"""The least and the greatest width of a tile: products run at full speed, and there are enough to share."""

_STRIPS, _ALIGNMENT = 16, 16
"""Between those widths, a factorization has this many strips, each a whole number of vector registers."""

LONGEST_TILE = 8e9
"""Operations that take a core about a quarter of a second."""

ONE_CALL = 2e9
"""Up to so many operations, copying panels takes longer than a second thread saves."""

_BLAS_SPEED = 2.0
"""So many BLAS operations take the time of one in a compiled loop."""


def _in_strips(task: Callable[[slice], object], length: int, width: int, operations: float) -> None:
    """Run the task on slices of ``range(length)``, at most this wide; ``operations`` is for all of them."""
    width = max(1, min(width, int(length * LONGEST_TILE / max(operations, 1.0))))
    cores.in_turn(
        lambda start: task(slice(start, start + width)), range(0, length, width), operations / _BLAS_SPEED
    )


def clear(matrix: Floats) -> None:
    """Fill with zeros. Fresh memory takes about a second a gigabyte, so this too is done in strips."""
    _in_strips(lambda own: matrix[own].fill(0.0), len(matrix), _WIDE, matrix.size)


def _subtract_square(rest: Floats, panel: Floats) -> None:
    """``rest -= panel @ panel.T``, in the lower triangle."""

    def strip(own: slice) -> None:
        in_place.subtract_square(rest[own, own], panel[own])
        in_place.add_product(rest[own.stop :, own], -1.0, panel[own.stop :], panel[own])

    _in_strips(strip, len(rest), max(panel.shape[1], _NARROW), rest.size * panel.shape[1])


def subtract_product(out: Floats, left: Floats, right: Floats) -> None:
    """``out -= left @ right``; the first two have contiguous columns."""
    columns = np.asfortranarray(right.T)
    _in_strips(
        lambda own: in_place.add_product(out[:, own], -1.0, left, columns[own]),
        len(columns),
        _WIDE,
        2.0 * out.size * len(right),
    )


def _divide(panel: Floats, root: Floats, own: slice) -> None:
    in_place.divide(panel[own], root)


def cholesky(matrix: Floats, pivots: int | None = None) -> bool:
    """Overwrite the lower triangle of a Fortran-ordered matrix by its factor; False if it is not definite.

    With a number of ``pivots``, stop after them: the rest of the triangle is then their Schur complement.
    """
    pivots = len(matrix) if pivots is None else pivots
    width = min(max(len(matrix) // _STRIPS // _ALIGNMENT * _ALIGNMENT, _NARROW), _WIDE)
    if len(matrix) ** 3 < LONGEST_TILE and cores.count(len(matrix) ** 3 / 3 / _BLAS_SPEED) == 1:
        width = max(pivots, 1)
    for start in range(0, pivots, width):
        end = min(start + width, pivots)
        root, panel = matrix[start:end, start:end], matrix[end:, start:end]
        if not in_place.factor(root):
            return False
        _in_strips(partial(_divide, panel, root), len(panel), 2 * width, 3 * panel.size * width)
        _subtract_square(matrix[end:, end:], panel)
    return True


def cholesky_pivots(gram: Floats, tolerance: float) -> Indices:
    """The pivots above the tolerance, largest first, of a Fortran-ordered Gram matrix, which is spoiled."""
    size, order = len(gram), np.arange(len(gram))
    if size**3 / 2 < LONGEST_TILE and gram.diagonal().max(initial=0.0) > tolerance:
        _, pivots, rank, _ = lapack.dpstrf(gram, tolerance, lower=True, overwrite_a=True)
        return pivots[:rank].astype(np.intp) - 1
    for start in range(0, size, _NARROW):
        end, left = min(start + _NARROW, size), gram.diagonal().copy()
        for k in range(start, end):
            p = k + int(left[k:].argmax())
            if not left[p] > tolerance:
                return order[:k]
            column = np.concatenate([gram[p, k:p], gram[p:, p]])
            # Row and column k move to p, within the lower triangle.
            gram[p, k:p], gram[p:, p], gram[p, p] = gram[k:p, k], gram[p:, k], gram[k, k]
            gram[[k, p], start:k] = gram[[p, k], start:k]
            order[k], order[p], column[p - k] = order[p], order[k], column[0]
            gram[k:, k] = (column - gram[k:, start:k] @ gram[k, start:k]) / np.sqrt(left[p])
            left[p] = left[k]
            left[k:] -= gram[k:, k] ** 2
        _subtract_square(gram[end:, end:], gram[end:, start:end])
    return order


def lu(matrix: Floats) -> Indices:
    """Overwrite a Fortran-ordered matrix by the L and U of ``matrix[order]``, and return that order."""
    order, steps = np.arange(len(matrix)), min(matrix.shape)
    is_one_call = matrix.size * steps < ONE_CALL and matrix.flags.f_contiguous
    for start in range(0, steps, _WIDE):
        checkpoint()
        end = min(start + _WIDE, steps)
        columns = matrix if is_one_call else matrix[start:, start:end]
        panel, swaps, _ = lapack.dgetrf(columns, overwrite_a=is_one_call)
        for place, other in enumerate((start + swaps).tolist(), start):
            order[place], order[other] = order[other], order[place]
        if is_one_call:
            matrix[:] = panel
            break
        lapack.dlaswp(matrix, np.append(np.arange(start), start + swaps), k1=start, overwrite_a=True)
        matrix[start:, start:end] = panel
        upper = matrix[start:end, end:]
        upper[:] = blas.dtrsm(1.0, panel[: end - start], upper, lower=True, diag=True)
        subtract_product(matrix[end:, end:], matrix[end:, start:end], upper)
    return order


def divide_by_unit_triangle(out: Floats, lower: Floats) -> None:
    """``out = out @ inverse(lower)``, for a lower triangle whose diagonal is taken as 1."""
    _in_strips(
        lambda own: in_place.divide_by_unit(out[own], lower), len(out), _WIDE, float(out.size) * len(lower)
    )


def project(schur: Floats, dependence: Floats) -> Floats:
    """``N^T schur N`` for ``N = [I; dependence]``, with both in C order. It may spoil ``schur``.

    With T the triangle of the lower right block that gives it as T + T^T, the result is the upper left
    block plus P + P^T, where ``P = dependence^T (lower left block + T dependence)``.
    """
    rows, count = dependence.shape
    if count * rows <= _NARROW**2 and count + rows <= _WIDE:
        moved = schur[:count] + dependence.T @ schur[count:]
        return (moved[:, :count] + moved[:, count:] @ dependence).T
    free, cross, bound = schur[:count, :count], schur[count:, :count], schur[count:, count:]
    np.fill_diagonal(bound, bound.diagonal() / 2)
    product, whole = np.empty((count, count), schur.dtype), np.empty((count, count), schur.dtype)

    def strip(own: slice) -> None:
        half = dependence[:, own].copy()
        in_place.multiply(half.T, bound.T)
        half += cross[:, own]
        np.multiply(free[own], 0.5, out=product[own])
        in_place.add_product(product[own].T, 1.0, dependence.T, half.T)

    strips = max(2, count // _WIDE // 2 * 2)
    _in_strips(strip, count, -(-count // strips), rows * count * (rows + 2.0 * count))
    _in_strips(lambda own: np.add(product[own], product.T[own], out=whole[own]), count, _WIDE, whole.size)
    return whole.T
