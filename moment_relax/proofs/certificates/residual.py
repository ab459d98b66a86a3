"""Rigorous lower bounds on what is left of an identity."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice, product

from flint import fmpq

from moment_relax.algebra import intervals
from moment_relax.algebra.intervals import Endpoint, Interval
from moment_relax.algebra.polynomial import Monomial, Polynomial, powers, times
from moment_relax.exact.remainders import limit

SPLITS = 300
"""The ways tried of writing a monomial as a product of two: all of them up to degree 8."""


def half(monomial: Monomial) -> Monomial | None:
    """The monomial whose square this is, if there is one."""
    return monomial[::2] if monomial[::2] == monomial[1::2] else None


def lower_bound(residual: Polynomial, ranges: Sequence[Interval]) -> Endpoint:
    """A number below the polynomial over the ranges, from the range of each term; None for no bound."""
    return intervals.polynomial_range(residual, ranges)[0]


def folded(residual: Polynomial, ranges: Sequence[Interval]) -> Iterator[Polynomial]:
    """For each lower even degree, a polynomial of that degree that is nowhere above the residual."""
    reach = [max(-low, high) for low, high in ranges if low is not None and high is not None]
    for degree in range(2, residual.degree, 2)[::-1] if len(reach) == len(ranges) else ():
        yield Polynomial.sum(
            limit(monomial, degree, reach) * -abs(value)
            if len(monomial) > degree
            else Polynomial({monomial: value})
            for monomial, value in residual.terms.items()
        )


def absorbed(residual: Polynomial, ranges: Sequence[Interval]) -> Polynomial:
    """A polynomial that is nowhere above the residual, with its terms absorbed into its positive squares.

    A term ``c * a * b`` is at least ``-|c| / 2 * (t * a^2 + b^2 / t)`` for any t > 0, so it can be dropped
    where the coefficients of a^2 and b^2 have that much room. This proves a diagonally dominant Gram
    matrix positive semidefinite. The terms that would cost most over the ranges go first, and those
    that find no room stay.
    """
    room: dict[Monomial, fmpq] = {}
    others: dict[Monomial, fmpq] = {}
    for monomial, value in residual.terms.items():
        root = half(monomial)
        if root is not None and value > 0:
            room[root] = value
        else:
            others[monomial] = value

    def urgency(monomial: Monomial) -> tuple[bool, fmpq]:
        low = intervals.scale(intervals.monomial_range(monomial, ranges), others[monomial])[0]
        return low is not None, low or fmpq(0)

    for monomial in sorted(others, key=urgency):
        pairs = [(a, b) for a, b in islice(_splits(monomial), SPLITS) if a in room and b in room]
        if pairs:
            a, b = max(pairs, key=lambda pair: room[pair[0]] * room[pair[1]])
            balance = fmpq(2) ** (intervals.binary_exponent(room[a] / room[b]) // 2)
            share = abs(others[monomial]) / 2
            if share * balance < room[a] and share / balance < room[b]:
                room[a] -= share * balance
                room[b] -= share / balance
                del others[monomial]
    return Polynomial(others | {times(root, root): value for root, value in room.items()})


def _splits(monomial: Monomial) -> Iterator[tuple[Monomial, Monomial]]:
    """The pairs of different monomials with this product."""
    choices = [
        [((variable,) * k, (variable,) * (exponent - k)) for k in range(exponent + 1)]
        for variable, exponent in powers(monomial)
    ]
    for choice in product(*choices):
        a, b = sum((left for left, _ in choice), ()), sum((right for _, right in choice), ())
        if a != b:
            yield a, b
