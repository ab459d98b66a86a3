"""That a feasible point exists: exactly at the centre, or next to it by an interval Newton test.

Let y = centre + D s, with one direction in D for each solved polynomial h, and each s from -1 to 1. If each
h[i] is <= 0 wherever s[i] = -1 and >= 0 wherever s[i] = 1, they have a common zero (Poincare and Miranda).

All bounds come from |p|, which has the absolute values of p's coefficients. For |y - c| <= r, each term of
Taylor's series of p around c is at most that of |p| around |c|, taken at r.
"""

from __future__ import annotations

from flint import fmpq

from .flaws import require, spend
from .format import Domain, Point, Polynomial
from .functions import graph
from .matrices import is_semidefinite
from .polynomials import (
    ZERO,
    check_monomials,
    gradient,
    key_of,
    scaled,
    substituted,
    summed,
    value_at,
    variable,
    words,
)


def _absolute(polynomial: Polynomial) -> Polynomial:
    return {monomial: abs(value) for monomial, value in polynomial.items()}


def _monic(polynomial: Polynomial) -> frozenset[object]:
    return key_of(polynomial and scaled(polynomial, 1 / polynomial[max(polynomial)]))


class ProvedPoint:
    """The point x whose existence is shown: x[i] is its image at the zero y, or y[i] if it has no image."""

    def __init__(self, point: Point, size: int) -> None:
        self._centre, self._images = point.centre, dict(point.images)
        self._directions = dict(point.directions)
        require(len(point.centre) == size, "a point has not one coordinate for each variable")
        check_monomials((m for p in (*self._images.values(), *point.solved) for m in p), size)
        for listed in ([number for number, _ in point.images], [number for number, _ in point.directions]):
            require(
                len(set(listed)) == len(listed) and max(listed, default=-1) < size,
                "a point names a variable twice, or none",
            )
        fits = all(len(row) == len(point.solved) for row in self._directions.values())
        require(fits, "a point has not one direction for each equation")
        self._radii = {number: summed(map(abs, row)) for number, row in self._directions.items()}
        self._near = list(map(abs, point.centre))
        self._far = [value + self._radii.get(number, ZERO) for number, value in enumerate(self._near)]
        for number, polynomial in enumerate(point.solved):
            self._check_sign_change(polynomial, number, len(point.solved))
        self._solved = set(map(_monic, point.solved))

    def _change(self, polynomial: Polynomial) -> fmpq:
        """The most that it differs from its value at the centre."""
        moving = {m: abs(value) for m, value in polynomial.items() if not self._radii.keys().isdisjoint(m)}
        return value_at(moving, self._far) - value_at(moving, self._near)

    def _check_sign_change(self, polynomial: Polynomial, number: int, count: int) -> None:
        spend(count)
        slopes, curvature = [ZERO] * count, self._change(polynomial)
        for own, derivative in gradient(polynomial).items():
            if own in self._directions:
                slope = value_at(derivative, self._centre)
                spend(sum(map(words, slopes)) * words(slope) * words(self._radii[own]))
                slopes = [old + slope * step for old, step in zip(slopes, self._directions[own], strict=True)]
                curvature -= value_at(_absolute(derivative), self._near) * self._radii[own]
        others = abs(value_at(polynomial, self._centre)) + summed(map(abs, slopes)) - abs(slopes[number])
        require(others + curvature <= slopes[number], "the interval Newton test fails at its point")

    def enclosure(self, polynomial: Polynomial) -> tuple[fmpq, fmpq]:
        """Of its value at x."""
        polynomial = substituted(polynomial, self._images)
        if self._solved and _monic(polynomial) in self._solved:
            return ZERO, ZERO
        middle, change = value_at(polynomial, self._centre), self._change(polynomial)
        return middle - change, middle + change

    def is_zero(self, polynomial: Polynomial) -> bool:
        return self.enclosure(polynomial) == (ZERO, ZERO)

    def check_within(self, domain: Domain) -> None:
        graphs = list(map(graph, domain.definitions))
        inequalities = [*domain.inequalities, *(g for own in graphs for g in own.inequalities)]
        require(all(self.enclosure(g)[0] >= 0 for g in inequalities), "its point may violate an inequality")
        require(
            all(self.enclosure(g)[0] > 0 for g in domain.positive),
            "its point may violate a strict inequality",
        )
        require(all(map(self.is_zero, domain.equations)), "its point may violate an equation")
        require(
            all(any(map(self.is_zero, own.zeros)) for own in graphs), "its point may violate a definition"
        )
        for low, high in (self.enclosure(variable(number)) for number in domain.integers):
            require(low == high and low.q == 1, "its point has a fraction for an integer")
        for matrix in domain.matrices:
            # the middle of the enclosures, less a diagonal that dominates any difference from that
            entries = [list(map(self.enclosure, row)) for row in matrix]
            rows = [[(low + high) / 2 for low, high in row] for row in entries]
            for i, row in enumerate(entries):
                rows[i][i] -= summed((high - low) / 2 for low, high in row)
            require(is_semidefinite(rows), "its point may violate a matrix inequality")

    def greatest_quotient(self, numerator: Polynomial, denominator: Polynomial) -> fmpq:
        low, high = self.enclosure(denominator)
        require(low > 0 or high < 0, "a denominator may be 0 at its point")
        return max(above / below for above in self.enclosure(numerator) for below in (low, high))
