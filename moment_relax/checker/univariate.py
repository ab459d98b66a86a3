"""The sign of a polynomial in one variable on an interval, by Sturm's theorem."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from math import prod

from flint import fmpq, fmpq_poly

from .flaws import spend
from .intervals import End, Interval
from .polynomials import ZERO


def _words(polynomial: fmpq_poly) -> int:
    return 1 + (polynomial.numer().height_bits() + polynomial.denom().bit_length()) // 1024


def _sign_at(polynomial: fmpq_poly, end: End, side: int) -> int:
    """An infinite end is on the left for the side -1, and on the right for 1."""
    if end is None:
        value = polynomial.leading_coefficient() * side ** max(polynomial.degree(), 0)
    else:
        spend(polynomial.length() * (_words(polynomial) + polynomial.length() * end.height_bits() // 1024))
        value = polynomial(end)
    return (value > 0) - (value < 0)


def roots_up_to(squarefree: fmpq_poly, ends: Sequence[End]) -> list[int]:
    """The number of roots up to each of the ascending ends, plus a constant. The outer two may be None."""
    chain = [squarefree, squarefree.derivative()]
    while chain[-1].degree() > 0:
        spend(chain[-2].length() * (chain[-2].length() - chain[-1].degree()) * _words(chain[-1]) ** 2)
        rest = -(chain[-2] % chain[-1])
        chain.append(rest / abs(rest.leading_coefficient()))

    def changes(end: End, side: int) -> int:
        return sum(a != b for a, b in pairwise(filter(None, [_sign_at(own, end, side) for own in chain])))

    return [-changes(end, 1 if place else -1) for place, end in enumerate(ends)]


def _inner_point(interval: Interval) -> fmpq:
    low, high = interval
    if low is None:
        return ZERO if high is None else high - 1
    return low + 1 if high is None else (low + high) / 2


def is_negative(polynomial: fmpq_poly, interval: Interval, *, or_zero: bool, but_at: End = None) -> bool:
    """Whether it is < 0, or with ``or_zero`` <= 0, on an interval that is not empty.

    At the end ``but_at`` of a longer interval it may be 0 in any case.
    """
    for end, side in zip(interval, (-1, 1), strict=True):
        most = 0 if or_zero or (end is not None and end == but_at) else -1
        if _sign_at(polynomial, end, side) > most:
            return False
    if polynomial.degree() <= 0 or (interval[0] is not None and interval[0] == interval[1]):
        return or_zero or bool(polynomial)
    if polynomial.degree() == 1:
        return True
    spend((polynomial.length() * _words(polynomial)) ** 2)
    content, factors = polynomial.factor_squarefree()
    odd = prod((factor for factor, power in factors if power % 2), start=fmpq_poly([content]))
    tested = odd if or_zero else prod((factor for factor, _ in factors), start=fmpq_poly([1]))
    before, after = roots_up_to(tested, interval)
    has_root_inside = after - before > (_sign_at(tested, interval[1], 1) == 0)
    return not has_root_inside and _sign_at(odd, _inner_point(interval), 1) < 0


def top_of_quadratic(slope: fmpq, curvature: fmpq, interval: Interval) -> End:
    """The greatest value of ``slope * x + curvature * x^2``, whose curvature is not 0."""
    low, high = interval
    if curvature > 0:
        return None if low is None or high is None else max(x * (slope + curvature * x) for x in (low, high))
    x = -slope / (2 * curvature)
    x = low if low is not None and x < low else high if high is not None and x > high else x
    return x * (slope + curvature * x)
