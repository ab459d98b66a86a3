"""Semidefinite matrices of rational numbers, and the sums of squares that they give."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import isqrt
from operator import mul

from flint import fmpq, fmpq_mat, fmpz, fmpz_mat

from .flaws import require, spend
from .format import Monomial, Polynomial, Squares
from .polynomials import words

_BITS, _BITS_PER_ROW, _FEW_ROWS = 128, 16, 12
_FEW_BITS = 27
"""Such numbers are one digit for Python, and are usually enough for a matrix of short fractions."""

_ROWS_AT_ONCE = 200
"""Ctrl-C is seen only between two calls of FLINT."""


def is_semidefinite(rows: Sequence[Sequence[fmpq]]) -> bool:
    """For a symmetric matrix."""
    return is_clearly_definite(rows) or _has_no_negative_pivot(rows)


def is_clearly_definite(rows: Sequence[Sequence[fmpq]]) -> bool:
    """A Hankel matrix loses some bits with each row, so a second try has more."""
    more = _BITS + _BITS_PER_ROW * len(rows)
    return _has_cholesky_factor(rows, _BITS) or (len(rows) > _FEW_ROWS and _has_cholesky_factor(rows, more))


def _has_cholesky_factor(rows: Sequence[Sequence[fmpq]], bits: int) -> bool:
    size, diagonal = len(rows), [row[i] for i, row in enumerate(rows)]
    if any(entry <= 0 for entry in diagonal):
        return False
    spend(size**3 * (1 + bits // 1024) ** 2 // 50 + sum(map(_squared_words, rows)))
    is_short = all(entry.height_bits() <= _FEW_BITS for entry in diagonal)
    return (is_short and _cholesky_ends(rows, diagonal, _FEW_BITS)) or _cholesky_ends(rows, diagonal, bits)


def _squared_words(row: Sequence[fmpq]) -> int:
    return len(row) if words(max(row, key=fmpq.height_bits)) == 1 else sum(words(own) ** 2 for own in row)


def _cholesky_ends(rows: Sequence[Sequence[fmpq]], diagonal: Sequence[fmpq], bits: int) -> bool:
    """Cholesky's method in whole numbers, which stay short.

    The matrix is scaled by powers of two to a diagonal near 4^bits, and rounded down to M. If the method
    ends, then M = L L^T + R, where R has a diagonal of at least ``room`` and other entries from 0 to
    ``max(L) - 1``. So R is diagonally dominant, also with what the rounding took.
    """
    scales = [fmpq(2) ** (bits - (entry.p.bit_length() - entry.q.bit_length()) // 2) for entry in diagonal]
    # Each entry of L is below 2^(bits + 2), as the scaled diagonal is below its square.
    room = len(rows) << (bits + 2)
    factor: list[list[int]] = []
    for i, row in enumerate(rows):
        rounded = [int((row[j] * scales[i] * scales[j]).floor()) for j in range(i + 1)]
        new: list[int] = []
        for j, earlier in enumerate(factor):
            new.append((rounded[j] - sum(map(mul, new, earlier))) // earlier[j])
            if abs(new[j]) >> (bits + 2):
                return False
        if (rest := rounded[i] - sum(map(mul, new, new)) - room) <= 0:
            return False
        factor.append([*new, isqrt(rest)])
    return True


def _has_no_negative_pivot(rows: Sequence[Sequence[fmpq]]) -> bool:
    """Gaussian elimination, in which a pivot of 0 must have a row of zeros."""
    rest, size = fmpq_mat(rows), len(rows)
    for pivot in range(size):
        value, column = rest[pivot, pivot], [rest[row, pivot] for row in range(size)]
        if value < 0 or (value == 0 and any(column)):
            return False
        if value:
            spend(size + sum(map(words, column)) ** 2 // 4)
            rest -= fmpq_mat(size, 1, column) * fmpq_mat(1, size, [entry / value for entry in column])
    return True


def _whole(rows: Sequence[Sequence[fmpq]], width: int) -> tuple[list[list[fmpz]], fmpz]:
    """Whole numbers, filled up with zeros to the width, and their common denominator."""
    denominator = fmpz(1)
    for own in (entry.q for row in rows for entry in row if entry):
        if own != 1:
            spend(words(fmpq(denominator)) * words(fmpq(own)))
            denominator = denominator.lcm(own)
    spend(len(rows) * width * words(fmpq(denominator)))
    zero, factor = fmpz(0), fmpq(denominator)
    return [
        [(entry * factor).p if entry else zero for entry in row] + [zero] * (width - len(row)) for row in rows
    ], denominator


def _bits(rows: list[list[fmpz]]) -> int:
    return max(max(max(row), -min(row)) for row in rows).bit_length()


def _gram_rows(squares: Squares, width: int) -> tuple[Iterator[list[fmpz]], fmpq]:
    """Whole numbers and their unit: each row of ``factor middle factor^T``, at least up to its diagonal."""
    right, denominator = _whole(squares.factor, width)
    left, unit = right, fmpq(1, denominator**2)
    if (middle := squares.middle) is not None:
        is_symmetric = len(middle) == width and list(middle) == list(zip(*middle, strict=False))
        require(is_symmetric, "a Gram matrix is not symmetric")
        require(is_semidefinite(middle), "a Gram matrix is not positive semidefinite")
        inner, below = _whole(middle, width)
        spend(len(right) * width * (1 + width // 200) * (1 + (_bits(right) + _bits(inner)) // 1024) ** 2)
        left, unit = (fmpz_mat(right) * fmpz_mat(inner)).tolist(), unit / below
    spend(len(right) ** 2 * (1 + width // 200) * (1 + (_bits(left) + _bits(right)) // 1024) ** 2)

    def rows() -> Iterator[list[fmpz]]:
        for start in range(0, len(right), _ROWS_AT_ONCE):
            end = start + _ROWS_AT_ONCE
            yield from (fmpz_mat(left[start:end]) * fmpz_mat(right[:end]).transpose()).tolist()

    return rows(), unit


def quadratic_forms(squares: Squares, size: int, weight: fmpq) -> dict[tuple[int, int], Polynomial]:
    """The polynomials that multiply the entries (i, j), j <= i, of a matrix G of this size in

        weight * trace(factor middle factor^T (G kron basis basis^T)).

    That is never negative where G is semidefinite and the weight is not negative.
    """
    basis, count = squares.basis, len(squares.basis)
    require(len(squares.factor) == size * count, "a factor does not match its basis")
    if not (width := max(map(len, squares.factor), default=0)):
        return {}
    spend(len(squares.factor) ** 2 * (max(map(len, basis)) // 16))
    rows, unit = _gram_rows(squares, width)
    halves: dict[
        tuple[int, int], dict[Monomial, fmpz]
    ] = {}  # twice the entries below the diagonal, and it once
    for place, row in enumerate(rows):
        i, a = divmod(place, count)
        for j in range(i + 1):
            entries = [2 * entry for entry in row[j * count : min((j + 1) * count, place)]]
            entries += [row[place]] * (i == j)
            if any(entries):
                sums, left = halves.setdefault((i, j), {}), basis[a]
                for right, entry in zip(basis, entries, strict=False):
                    if entry:
                        monomial = tuple(sorted(left + right))
                        sums[monomial] = sums[monomial] + entry if monomial in sums else entry
    unit *= weight
    spend(sum(map(len, halves.values())) * words(unit))
    return {
        key: {m: unit * value for m, value in sums.items() if value and unit} for key, sums in halves.items()
    }
