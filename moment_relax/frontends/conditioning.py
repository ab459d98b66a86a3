"""New unknowns, or multipliers, whose polynomials are independent and of size 1, by an exact linear change.

On the interval [1000, 1001] the powers of x are nearly parallel, and no rounding would survive them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from flint import fmpq, fmpq_mat, fmpz_mat, nmod_mat
from scipy import linalg, sparse

from moment_relax.algebra.polynomial import Monomial, Polynomial, floats, rational, weight
from moment_relax.runtime.clock import checkpoint, checkpoints
from moment_relax.sdp.tiles import cholesky

_INDEPENDENT = 1e-7
"""Polynomials whose Gram matrix has no smaller eigenvalue lose under four digits, and are left alone."""

_MOST_ENTRIES = 4_000_000
"""An exact change of this size takes some seconds."""

_FEW_COLUMNS = 40
"""So few are brought to echelon form, which keeps simple numbers simple. With more, its numbers explode."""

_DAMPING, _KEPT_BITS, _ROWS_AT_ONCE, _MOST_FACTORS = 2.0**-44, 60, 100, 100
"""A triangular factor in doubles takes out a condition number up to the inverse of the first."""

_CANCELLED, _MOST_CANCELLED = 1e-3, 2**120
"""A constant is moved if it shrinks to the first share. One that shrinks by the second lies in the span."""

_PRIME = 2**61 - 1

_ROUNDS = 3
"""The pivots are chosen in floats, so they are good only once the polynomials nearly are."""


@dataclass(frozen=True, eq=False)
class Column:
    """A direction among the user's unknowns, as a linear polynomial, and what it adds to the forms."""

    direction: Polynomial
    polynomial: Polynomial

    def normalized(self) -> Column:
        return self.scaled(weight(self.polynomial))

    def scaled(self, factor: fmpq) -> Column:
        return Column(self.direction * factor, self.polynomial * factor)


def _eliminated(columns: Sequence[Column], monomials: Sequence[Monomial]) -> list[Column]:
    """The reduced echelon form, with the pivots as early among the monomials as can be."""
    unknowns = sorted({unknown for column in columns for unknown in column.direction.terms})
    rows = [
        [*map(c.polynomial.coefficient, monomials), *map(c.direction.coefficient, unknowns)] for c in columns
    ]
    checkpoint()
    return [
        Column(
            Polynomial(dict(zip(unknowns, row[len(monomials) :], strict=True))),
            Polynomial(dict(zip(monomials, row, strict=False))),
        ).normalized()
        for row in fmpq_mat(rows).rref()[0].tolist()
    ]


def _orthogonalized(columns: Sequence[Column], monomials: Sequence[Monomial]) -> list[Column]:
    """Gram and Schmidt's method in doubles, applied exactly and repeated until it has nothing left to do.

    Each round gains a dozen digits (Rump, 2009). A column that depends on the others becomes zero.
    """

    stated, denominator = fmpq_mat(
        [list(map(c.polynomial.coefficient, monomials)) for c in columns]
    ).numer_denom()
    listed, width = stated.tolist(), len(monomials)
    kept = _pivots(nmod_mat(fmpz_mat(list(zip(*listed, strict=True))), _PRIME))
    rows: list[list[Any]] = [
        [*listed[number], *(int(number == other) for other in range(len(columns)))] for number in kept
    ]
    if others := sorted(set(range(len(columns))) - set(kept)):
        pivots = _pivots(nmod_mat(fmpz_mat([listed[number] for number in kept]), _PRIME))
        square, sides = (fmpz_mat([[listed[n][j] for n in own] for j in pivots]) for own in (kept, others))
        shares: Any = cast("fmpq_mat", square.solve(sides)).transpose().numer_denom()
        dependent = (shares[0] * fmpz_mat(rows)).tolist()
        for row, number in zip(dependent, others, strict=True):
            row[:width] = [entry - shares[1] * own for entry, own in zip(row, listed[number], strict=False)]
            row[width + number] = -shares[1]
    for _ in range(_MOST_FACTORS):
        whole = np.array([list(map(int, row[:width])) for row in rows], dtype=object)
        bits = np.array([size.bit_length() for size in np.abs(whole).max(axis=1)], dtype=object)
        matrix = (whole / (1 << bits)[:, None]).astype(float)
        if np.linalg.eigvalsh(matrix @ matrix.T)[0] > _INDEPENDENT**0.5:
            break
        factor = np.linalg.qr(np.vstack([matrix.T, _DAMPING * np.eye(len(rows))]), mode="r")
        inverse = linalg.solve_triangular(factor, np.eye(len(rows))).T
        inverse = np.ldexp(inverse / np.abs(inverse).max(axis=1)[:, None], _KEPT_BITS)
        np.fill_diagonal(inverse, np.where(np.abs(inverse.diagonal()) < 1, 1, inverse.diagonal()))
        change, before = inverse.astype(np.int64).astype(object) << (bits.max() - bits), fmpz_mat(rows)
        parts = checkpoints(np.array_split(change, 1 + len(rows) // _ROWS_AT_ONCE))
        rows = [row for part in parts for row in (fmpz_mat(part.tolist()) * before).tolist()]
    return [
        Column(
            Polynomial.sum(
                c.direction * fmpq(share * denominator)
                for c, share in zip(columns, row[width:], strict=True)
                if share
            ),
            Polynomial(dict(zip(monomials, map(fmpq, row), strict=False))),
        ).normalized()
        for row in checkpoints(rows + (dependent if others else []))
    ]


def _pivots(matrix: nmod_mat) -> list[int]:
    """Some columns that are independent modulo the prime, and so are independent."""
    checkpoint()
    echelon, rank = matrix.rref()
    found = [-1]
    for row in range(rank):
        found.append(next(j for j in range(found[-1] + 1, matrix.ncols()) if echelon[row, j]))
    return found[1:]


def conditioned(columns: Sequence[Column], *, is_dense: bool) -> list[Column]:
    """The same span. A direction that no condition sees has the polynomial zero.

    With ``is_dense``, the columns have no sparsity that would be worth keeping.
    """
    columns = [column.normalized() for column in columns]
    for _ in range(_ROUNDS):
        seen, numbers = [column for column in columns if column.polynomial], dict[Monomial, int]()
        places = [numbers.setdefault(m, len(numbers)) for column in seen for m in column.polynomial.terms]
        if len(seen) < 2 or len(seen) * (len(seen) + len(numbers)) > _MOST_ENTRIES:
            break
        values = np.concatenate([column.polynomial.coefficients for column in seen])
        starts = np.cumsum([0, *(len(column.polynomial.terms) for column in seen)])
        matrix = sparse.csr_array((values, places, starts), (len(seen), len(numbers))).toarray()
        if cholesky(np.asfortranarray(matrix @ matrix.T - _INDEPENDENT * np.eye(len(seen)))):
            break
        unseen = [column for column in columns if not column.polynomial]
        if len(seen) > _FEW_COLUMNS and is_dense:
            return _orthogonalized(seen, list(numbers)) + unseen
        monomials, order = list(numbers), linalg.qr(matrix, mode="r", pivoting=True)[1]
        columns = _eliminated(seen, [monomials[place] for place in order]) + unseen
    return list(columns)


def recentred(constant: Polynomial, columns: Sequence[Column]) -> Column:
    """The constant plus the multiples of conditioned columns that cancel most of it, if they nearly do.

    The error of a best approximation may be far below the function, and a solver would not see it.
    """
    found, seen = Column(Polynomial(), constant), [column for column in columns if column.polynomial]
    monomials = list({m: None for p in (constant, *(own.polynomial for own in seen)) for m in p.terms})
    if not seen or len(seen) * len(monomials) > _MOST_ENTRIES:
        return found
    matrix = np.array([floats(map(own.polynomial.coefficient, monomials)) for own in seen]).T
    for _ in checkpoints(range(_ROUNDS)):
        factor = weight(found.polynomial)
        rest = floats(found.polynomial.coefficient(m) * factor for m in monomials)
        shares = np.linalg.lstsq(matrix, -rest)[0]
        if not np.abs(rest + matrix @ shares).max() < _CANCELLED * np.abs(rest).max():
            break
        parts = [
            found,
            *(own.scaled(rational(share) / factor) for own, share in zip(seen, shares, strict=True)),
        ]
        found = Column(
            Polynomial.sum(own.direction for own in parts), Polynomial.sum(own.polynomial for own in parts)
        )
    return (
        found
        if found.polynomial.largest * _MOST_CANCELLED > constant.largest
        else Column(Polynomial(), constant)
    )


def slope(objective: Polynomial, column: Column) -> fmpq:
    """How a linear objective changes along a column."""
    return sum((value * objective.coefficient(m) for m, value in column.direction.terms.items()), fmpq(0))
