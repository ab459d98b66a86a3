"""Whether a rational matrix is positive semidefinite, and matrix constraints as scalar ones."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from math import comb

from flint import fmpq, fmpq_mat

from moment_relax.algebra.polynomial import Polynomial, PolynomialMatrix
from moment_relax.checker import matrices
from moment_relax.model.program import Program
from moment_relax.runtime.clock import checkpoint

_MOST_TERMS = 500
"""A matrix constraint whose determinant could have more terms stays a matrix."""


def decompose(matrix: fmpq_mat) -> list[tuple[fmpq, list[fmpq]]] | None:
    """An exact ``L D L^T`` as pairs (d, column), or None if the matrix is not positive semidefinite."""
    rest, found, size = fmpq_mat(matrix), [], matrix.nrows()
    for pivot in range(size):
        checkpoint()
        value, column = rest[pivot, pivot], [rest[row, pivot] for row in range(size)]
        if value < 0 or (value == 0 and any(column)):
            return None
        if value:
            found.append((value, [entry / value for entry in column]))
            rest -= fmpq_mat(size, 1, column) * fmpq_mat(1, size, found[-1][1])
    return found


def is_semidefinite(matrix: fmpq_mat) -> bool:
    """For a symmetric matrix."""
    return matrices.is_semidefinite(matrix.tolist())


@lru_cache(maxsize=4)
def with_scalar_constraints(program: Program) -> Program:
    """The same feasible set, with each small matrix constraint replaced by inequalities."""
    small = [matrix for matrix in program.matrices if _is_small(matrix)]
    return replace(
        program,
        inequalities=(*program.inequalities, *(g for matrix in small for g in _minor_sums(matrix))),
        matrices=tuple(matrix for matrix in program.matrices if not _is_small(matrix)),
    )


def _is_small(matrix: PolynomialMatrix) -> bool:
    variables = {variable for row in matrix for g in row for variable in g.support}
    degree = len(matrix) * max(g.degree for row in matrix for g in row)
    return len(matrix) ** 2 <= _MOST_TERMS / 10 and comb(len(variables) + degree, degree) <= _MOST_TERMS


def _minor_sums(matrix: PolynomialMatrix) -> list[Polynomial]:
    """The elementary symmetric functions of the eigenvalues, all >= 0 exactly when the eigenvalues are.

    This is the recurrence of Faddeev and LeVerrier.
    """
    order, power, sums = range(len(matrix)), [list(row) for row in matrix], []
    for k in order:
        sums.append(Polynomial.sum(power[i][i] for i in order) * fmpq(1, k + 1))
        rest = [[(sums[-1] if i == j else Polynomial()) - power[i][j] for j in order] for i in order]
        if k + 1 < len(matrix):
            power = [[Polynomial.sum(matrix[i][m] * rest[m][j] for m in order) for j in order] for i in order]
    return sums
