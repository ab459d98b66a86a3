"""Ways to bound the terms that are left of an identity by its squares."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice, product

from flint import fmpq

from moment_relax.algebra import intervals
from moment_relax.algebra.intervals import Interval
from moment_relax.algebra.polynomial import Monomial, Polynomial, powers
from moment_relax.checker.format import Mean

SPLITS = 300
"""The ways tried of writing a monomial as a product of two: all of them up to degree 8."""


def half(monomial: Monomial) -> Monomial | None:
    """The monomial whose square this is, if there is one."""
    return monomial[::2] if monomial[::2] == monomial[1::2] else None


def folding(residual: Polynomial, ranges: Sequence[Interval]) -> Iterator[list[Mean]]:
    """For each lower even degree, the `exact.remainders.limit` of each term above it."""
    is_bounded = all(end is not None for interval in ranges for end in interval)
    for degree in range(2, residual.degree, 2)[::-1] if is_bounded else ():
        yield [
            Mean(((m[:degree:2], fmpq(1), 2), (m[1:degree:2], fmpq(1), 2)), m[degree:])
            for m in residual.terms
            if len(m) > degree
        ]


def absorbing(residual: Polynomial, ranges: Sequence[Interval]) -> list[Mean]:
    """Those that absorb the residual's terms into its positive squares.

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

    means = []
    for monomial in sorted(others, key=urgency):
        pairs = [(a, b) for a, b in islice(_splits(monomial), SPLITS) if a in room and b in room]
        if pairs:
            a, b = max(pairs, key=lambda pair: room[pair[0]] * room[pair[1]])
            balance = fmpq(2) ** (intervals.binary_exponent(room[a] / room[b]) // 2)
            share = abs(others[monomial]) / 2
            if share * balance < room[a] and share / balance < room[b]:
                room[a] -= share * balance
                room[b] -= share / balance
                means.append(Mean(((a, fmpq(1), 2), (b, balance, 2))))
    return means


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
