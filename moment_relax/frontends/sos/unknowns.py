"""New unknowns whose polynomials are independent and of size 1, by an exact linear change.

On the interval [1000, 1001] the powers of x are nearly parallel, and no rounding would survive them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from flint import fmpq, fmpq_mat
from scipy import linalg, sparse

from moment_relax.algebra.polynomial import Monomial, Polynomial, weight
from moment_relax.runtime.clock import checkpoint

_INDEPENDENT = 1e-7
"""Polynomials whose Gram matrix has no smaller eigenvalue lose under four digits, and are left alone."""

_MOST_ENTRIES = 2_000_000
"""An exact elimination of this size takes some seconds."""

_ROUNDS = 3
"""The pivots are chosen in floats, so they are good only once the polynomials nearly are."""


@dataclass(frozen=True, eq=False)
class Column:
    """A direction among the user's unknowns, as a linear polynomial, and what it adds to the forms."""

    direction: Polynomial
    polynomial: Polynomial

    def normalized(self) -> Column:
        factor = weight(self.polynomial)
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


def conditioned(columns: Sequence[Column]) -> list[Column]:
    """The same span. A direction that no condition sees has the polynomial zero."""
    columns = [column.normalized() for column in columns]
    for _ in range(_ROUNDS):
        seen, numbers = [column for column in columns if column.polynomial], dict[Monomial, int]()
        places = [numbers.setdefault(m, len(numbers)) for column in seen for m in column.polynomial.terms]
        if len(seen) < 2 or len(seen) * (len(seen) + len(numbers)) > _MOST_ENTRIES:
            break
        values = np.concatenate([column.polynomial.coefficients for column in seen])
        starts = np.cumsum([0, *(len(column.polynomial.terms) for column in seen)])
        matrix = sparse.csr_array((values, places, starts), (len(seen), len(numbers)))
        if np.linalg.eigvalsh((matrix @ matrix.T).toarray())[0] > _INDEPENDENT:
            break
        monomials, order = list(numbers), linalg.qr(matrix.toarray(), mode="r", pivoting=True)[1]
        unseen = [column for column in columns if not column.polynomial]
        columns = _eliminated(seen, [monomials[place] for place in order]) + unseen
    return list(columns)


def slope(objective: Polynomial, column: Column) -> fmpq:
    """How a linear objective changes along a column."""
    return sum((value * objective.coefficient(m) for m, value in column.direction.terms.items()), fmpq(0))
