"""Roots of any degree, and among them the Euclidean norm."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from flint import fmpq

from moment_relax.algebra.float_intervals import Intervals
from moment_relax.algebra.intervals import ZERO, Interval, radical
from moment_relax.algebra.polynomial import Floats, Polynomial, PolynomialMatrix
from moment_relax.functions.power import power_series
from moment_relax.functions.smooth import Smooth

_LONGEST_NORM = 16
"""The cone of a longer one costs the local solves more than it saves."""


class Root(Smooth):
    """The nonnegative root of its ``degree``. A point with a negative radicand is not feasible."""

    name, is_callable = "root", False
    is_nonnegative, is_total, least_argument, start = True, False, 0, 0.0

    def takes(self, count: int) -> bool:
        return count == 1 and self.degree >= 1

    def text(self, arguments: str) -> str:
        return f"sqrt({arguments})" if self.degree == 2 else f"(({arguments})^(1/{self.degree}))"

    @property
    def exponent(self) -> fmpq:
        return fmpq(1, self.degree)

    def series(self, x: Intervals) -> Iterator[Intervals]:
        return power_series(x, self.exponent)

    def values(self, x: Floats) -> Floats:
        return x ** (1 / self.degree)

    def wants_variable_for(self, argument: Polynomial) -> bool:
        return False

    def image(self, box: Sequence[Interval]) -> Interval | None:
        ((low, high),) = box
        if high is not None and high < 0:
            return None
        least = radical(max(low or ZERO, ZERO), self.degree)[0]
        return least, None if high is None else radical(high, self.degree)[1]

    def settled(self, point: Sequence[float], given: float, noise: float) -> float:
        radicand, given = max(point[0], 0.0), max(given, 0.0)
        return given if abs(given**self.degree - radicand) <= noise else radicand ** (1 / self.degree)

    def equation(self, own: Polynomial, arguments: Sequence[Polynomial]) -> Polynomial:
        return own**self.degree - arguments[0]

    def cone(self, own: Polynomial, arguments: Sequence[Polynomial]) -> PolynomialMatrix | None:
        """The arrow matrix, if the radicand is a short sum of squares of affine forms."""
        if self.degree != 2:
            return None
        rest, written = arguments[0].less_squares(lambda weight, root: weight > 0 and root.degree == 1)
        if len(written) + len(rest.terms) > _LONGEST_NORM:
            return None
        squares = [*written, *((value, Polynomial({m[:1]: 1})) for m, value in rest.terms.items())]
        is_norm = all(value > 0 and m[::2] == m[1::2] and len(m) <= 2 for m, value in rest.terms.items())
        if not is_norm:
            return None
        rows = (
            (root * weight, *(own * weight if i == j else Polynomial() for j in range(len(squares))))
            for i, (weight, root) in enumerate(squares)
        )
        return (own, *(root * weight for weight, root in squares)), *rows

    def is_cone(self, matrix: PolynomialMatrix, own: Polynomial, arguments: Sequence[Polynomial]) -> bool:
        corner, *border = matrix[0]
        if self.degree != 2 or corner != own or len(border) > _LONGEST_NORM:
            return False
        weights = [row[i].coefficient(own.support) for i, row in enumerate(matrix)][1:]
        return (
            all(weight > 0 and p.degree <= 1 for weight, p in zip(weights, border, strict=True))
            and all(
                entry == own * (weight * (i == j))
                for i, (weight, row) in enumerate(zip(weights, matrix[1:], strict=True))
                for j, entry in enumerate(row[1:])
            )
            and Polynomial.sum(p * p * (1 / weight) for weight, p in zip(weights, border, strict=True))
            == arguments[0]
        )
