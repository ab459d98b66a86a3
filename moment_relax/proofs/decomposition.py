"""A sum-of-squares identity in a program's own variables, as it is shown to a reader."""

from __future__ import annotations

from math import prod
from typing import NamedTuple

from flint import fmpq

from moment_relax.algebra.polynomial import ONE, Polynomial, PolynomialMatrix


class Decomposition(NamedTuple):
    """Terms that add up to ``weight * (objective - bound * denominator)``, or to -1 for an infeasibility.

    Attributes:
        weight: A positive polynomial, usually 1.
        squares: Factors that are >= 0, and pairs (w, p), for the terms ``w * factors * p^2``.
        matrices: A semidefinite matrix G, and pairs (w, v), for the terms ``w * v^T G v``.
        multiples: Pairs of a multiplier and an equation.
    """

    weight: Polynomial
    squares: list[tuple[tuple[Polynomial, ...], list[tuple[fmpq, Polynomial]]]]
    matrices: list[tuple[PolynomialMatrix, list[tuple[fmpq, tuple[Polynomial, ...]]]]]
    multiples: list[tuple[Polynomial, Polynomial]]

    def total(self) -> Polynomial:
        """The sum of the terms, exactly."""
        terms = [multiplier * equation for multiplier, equation in self.multiples]
        for factors, squares in self.squares:
            terms.append(prod(factors, start=ONE) * Polynomial.sum(p * p * w for w, p in squares))
        for matrix, vectors in self.matrices:
            terms += [
                entry * Polynomial.sum(v[i] * v[j] * w for w, v in vectors)
                for i, row in enumerate(matrix)
                for j, entry in enumerate(row)
                if entry
            ]
        return Polynomial.sum(terms)
