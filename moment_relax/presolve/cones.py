"""The squares that the user wrote, as cone constraints.

``r - w1 p1^2 - w2 p2^2 >= 0`` says that the matrix ``[[r, p1, p2], [p1, 1/w1, 0], [p2, 0, 1/w2]]`` is
semidefinite. That has half the degree, so it enters relaxations that are too low for the constraint itself.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from flint import fmpq

from moment_relax.algebra.polynomial import Polynomial, PolynomialMatrix, Squares, weight


def split_squares(polynomial: Polynomial, sign: int = 1, least_degree: int = 2) -> tuple[Polynomial, Squares]:
    """The rest, and pairs (w, p) with w > 0, such that the polynomial is ``rest + sign * sum of w * p^2``."""
    left, taken = polynomial.less_squares(lambda w, p: sign * w > 0 and p.degree >= least_degree)
    rest, squares = left.terms, tuple((sign * w, p) for w, p in taken)
    plain = {
        m: c for m, c in rest.items() if m[::2] == m[1::2] and len(m) >= 2 * least_degree and sign * c > 0
    }
    squares += tuple((sign * c, Polynomial({m[::2]: 1})) for m, c in plain.items())
    return Polynomial({m: c for m, c in rest.items() if m not in plain}), squares


@dataclass(frozen=True, eq=False)
class Cone:
    """Inequality ``source``, of this degree, is ``rest`` less the sum of ``w * p^2`` over the squares."""

    source: int
    degree: int
    rest: Polynomial
    squares: Squares

    @classmethod
    def of(cls, source: int, inequality: Polynomial) -> Cone | None:
        """None unless the cone fits into a lower order than the inequality."""
        if inequality.degree <= 2:
            return None
        rest, squares = split_squares(inequality, -1)
        degree = max([rest.degree, *(p.degree for _, p in squares)])
        is_lower = (degree + 1) // 2 < (inequality.degree + 1) // 2
        return cls(source, inequality.degree, rest, squares) if is_lower else None

    @cached_property
    def scales(self) -> list[fmpq]:
        """Powers of two for the rows and columns of the matrix, which bring its diagonal near 1."""
        diagonal = [self.rest, *(Polynomial.constant(1 / w) for w, _ in self.squares)]
        return [fmpq(2) ** ((w.p.bit_length() - w.q.bit_length()) // 2) for w in map(weight, diagonal)]

    @cached_property
    def matrix(self) -> PolynomialMatrix:
        first, *others = self.scales
        rows = [[Polynomial()] * len(self.scales) for _ in self.scales]
        rows[0][0] = self.rest * first**2
        for i, ((w, p), own) in enumerate(zip(self.squares, others, strict=True), 1):
            rows[0][i] = rows[i][0] = p * (first * own)
            rows[i][i] = Polynomial.constant(own**2 / w)
        return tuple(map(tuple, rows))
