"""The design equations as SymPy expressions with exact rational coefficients."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import combinations, pairwise
from math import prod

import sympy

from marx_problems.ladder import check_harmonics, check_stages, diagonal, target_eigenvalues

MAX_STAGES = 14


def ladder_matrix(n: int) -> sympy.Matrix:
    """The paper's matrix B: tridiagonal (-1, 2, -1), with (n + 1) / n as its last entry."""
    b = diagonal(check_stages(n, 1000, "the matrix is stored dense"))
    return sympy.Matrix(n, n, lambda i, j: sympy.Rational(b[i]) if i == j else -int(abs(i - j) == 1))


def unknowns(name: str, n: int) -> tuple[sympy.Symbol, ...]:
    """The symbols name1, ..., namen."""
    return tuple(sympy.Symbol(f"{name}{i}") for i in range(1, n + 1))


def p_system(n: int, harmonics: Iterable[int] | None = None) -> list[sympy.Expr]:
    """p_1..p_n in f1..fn: the sum of the i x i principal minors of B F, less the value it must have."""
    eigenvalues = target_eigenvalues(check_harmonics(_check_size(n), harmonics))
    f = unknowns("f", n)
    return [
        sympy.Add(*(_minor(n, rows) * sympy.Mul(*(f[i] for i in rows)) for rows in _subsets(n, degree)))
        - _elementary(eigenvalues, degree)
        for degree in range(1, n + 1)
    ]


def q_system(n: int, harmonics: Iterable[int] | None = None) -> list[sympy.Expr]:
    """q_1..q_n in k1..kn: the sum of the i x i principal minors of K B^-1, less the value it must have."""
    eigenvalues = target_eigenvalues(check_harmonics(_check_size(n), harmonics))
    inverses = [sympy.Rational(1, value) for value in eigenvalues]
    k = unknowns("k", n)

    def term(rows: Sequence[int]) -> sympy.Expr:
        # Jacobi: a principal minor of the inverse is the complementary minor over the determinant.
        others = [i for i in range(n) if i not in rows]
        return _minor(n, others) / _minor(n, range(n)) * sympy.Mul(*(k[i] for i in rows))

    return [
        sympy.Add(*map(term, _subsets(n, degree))) - _elementary(inverses, degree)
        for degree in range(1, n + 1)
    ]


def second_differences(x: Sequence[sympy.Expr]) -> list[sympy.Expr]:
    """The paper's g_j; a design is convex when none is negative."""
    return [x[j] - 2 * x[j + 1] + x[j + 2] for j in range(len(x) - 2)]


def spread(x: Sequence[sympy.Expr]) -> sympy.Expr:
    """The equal-capacitor objective: the sum of (x_i - x_j)^2 over all i and j."""
    return sympy.expand(sympy.Add(*((a - b) ** 2 for a in x for b in x)))


def _check_size(n: int) -> int:
    return check_stages(n, MAX_STAGES, f"the equations have 2^{n} terms")


def _subsets(n: int, size: int) -> Iterable[tuple[int, ...]]:
    return combinations(range(n), size)


def _minor(n: int, rows: Sequence[int]) -> sympy.Rational:
    """The principal minor of B on ascending rows, by the three-term recurrence."""
    b = diagonal(n)
    before, minor = Fraction(0), Fraction(1)
    for previous, row in pairwise([-2, *rows]):
        before, minor = minor, b[row] * minor - (before if row == previous + 1 else 0)
    return sympy.Rational(minor)


def _elementary(values: Sequence[int | sympy.Rational], degree: int) -> sympy.Rational:
    return sympy.Rational(sum(map(prod, combinations(values, degree))))
