"""Interval arithmetic on exact rationals. None stands for an infinite end."""

from __future__ import annotations

from collections.abc import Sequence

from flint import fmpq

from moment_relax.algebra.polynomial import Monomial, Polynomial, powers

Endpoint = fmpq | None
Interval = tuple[Endpoint, Endpoint]

ZERO = fmpq(0)

SHORT_BITS = 48
"""A derived end whose numerator and denominator have this many bits together is kept exact."""
GRID_BITS = 16
"""Any other is rounded outward by about 2^-16 of the width, or of its size where that is less."""
EXTREME_EXPONENT = 200
"""No end is derived beyond 2^200 or finer than 2^-200: powers can square an end at every step."""
ROOT_BITS = 64
"""Relative accuracy of an irrational root: far finer than the rounding of a box's ends."""

_DEEPEST = 50
"""A longer monomial shares no products, since each takes a level of recursion."""


def add(left: Interval, right: Interval) -> Interval:
    (a, b), (c, d) = left, right
    return None if a is None or c is None else a + c, None if b is None or d is None else b + d


def intersection(left: Interval, right: Interval) -> Interval | None:
    """None if the intervals have no point in common."""
    low = max((end for end in (left[0], right[0]) if end is not None), default=None)
    high = min((end for end in (left[1], right[1]) if end is not None), default=None)
    return None if low is not None and high is not None and low > high else (low, high)


def scale(interval: Interval, factor: fmpq) -> Interval:
    if factor == 0:
        return ZERO, ZERO
    low, high = interval if factor > 0 else interval[::-1]
    return None if low is None else low * factor, None if high is None else high * factor


def multiply(left: Interval, right: Interval) -> Interval:
    (a, b), (c, d) = left, right
    if a is not None and b is not None and c is not None and d is not None:
        corners = (a * c, a * d, b * c, b * d)
        return min(corners), max(corners)
    finite: list[fmpq] = []
    infinite: set[int] = set()
    for x, x_sign in _signed_ends(left):
        for y, y_sign in _signed_ends(right):
            if x is not None and y is not None:
                finite.append(x * y)
            elif x_sign * y_sign == 0:
                finite.append(ZERO)
            else:
                infinite.add(x_sign * y_sign)
    return None if -1 in infinite else min(finite, default=None), (
        None if 1 in infinite else max(finite, default=None)
    )


def _signed_ends(interval: Interval) -> list[tuple[Endpoint, int]]:
    return [
        (end, side if end is None else (end > 0) - (end < 0))
        for end, side in zip(interval, (-1, 1), strict=True)
    ]


def power(interval: Interval, exponent: int) -> Interval:
    """The range of x^exponent, for a positive exponent."""
    if exponent == 1:
        return interval
    low, high = interval
    first, last = None if low is None else low**exponent, None if high is None else high**exponent
    if exponent % 2 or (low is not None and low >= 0):
        return first, last
    if high is not None and high <= 0:
        return last, first
    return ZERO, None if first is None or last is None else max(first, last)


def magnitude(interval: Interval) -> Endpoint:
    """The largest absolute value."""
    low, high = interval
    return None if low is None or high is None else max(-low, high)


def monomial_range(monomial: Monomial, ranges: Sequence[Interval]) -> Interval:
    product: Interval | None = None
    for variable, exponent in powers(monomial):
        factor = power(ranges[variable], exponent)
        product = factor if product is None else multiply(product, factor)
    return product or (fmpq(1), fmpq(1))


class MonomialRanges(dict[Monomial, Interval]):
    """`monomial_range` of many monomials. Those that begin alike share their products."""

    def __init__(self, ranges: Sequence[Interval]) -> None:
        self._ranges = ranges

    def __missing__(self, monomial: Monomial) -> Interval:
        if not 0 < (last := monomial.index(monomial[-1]) if monomial else 0) <= _DEEPEST:
            return self.setdefault(monomial, monomial_range(monomial, self._ranges))
        return self.setdefault(monomial, multiply(self[monomial[:last]], self[monomial[last:]]))


def polynomial_range(polynomial: Polynomial, ranges: Sequence[Interval]) -> Interval:
    """An enclosure of the values, term by term."""
    total: Interval = (ZERO, ZERO)
    for monomial, value in polynomial.terms.items():
        total = add(total, scale(monomial_range(monomial, ranges), value))
    return total


def binary_exponent(number: fmpq) -> int:
    """log2 of the absolute value of a nonzero number, to within one."""
    return int(number.p.bit_length() - number.q.bit_length())


def rounded(interval: Interval) -> Interval:
    """An interval with short ends that holds the given one."""
    flipped = _rounded_upper(scale(interval, fmpq(-1)))
    return None if flipped is None else -flipped, _rounded_upper(interval)


def _rounded_upper(interval: Interval) -> Endpoint:
    """A short number at or above the upper end."""
    low, high = interval
    if high is None or high.p.bit_length() + high.q.bit_length() <= SHORT_BITS:
        return high
    exponent = binary_exponent(high)
    if exponent > EXTREME_EXPONENT:
        return None if high > 0 else -(fmpq(2) ** EXTREME_EXPONENT)
    if low is not None and low == high and high.height_bits() <= EXTREME_EXPONENT:
        return high
    if low is not None and low < high:
        exponent = min(exponent, binary_exponent(high - low))
    step = fmpq(2) ** max(exponent - GRID_BITS, -EXTREME_EXPONENT)
    return (high / step).ceil() * step


def radical(number: fmpq, degree: int = 2) -> tuple[fmpq, fmpq]:
    """An enclosure of the root of a number >= 0; a single point when the root is rational."""
    radicand = number.p * number.q ** (degree - 1)
    shift = max(0, ROOT_BITS - radicand.bit_length() // degree)
    radicand, denominator = radicand << degree * shift, number.q << shift
    root = radicand.root(degree)
    return fmpq(root, denominator), fmpq(root + int(root**degree != radicand), denominator)


def short_below(value: fmpq, slack: fmpq) -> fmpq:
    """A number with few bits, below the value by at least an eighth of the slack and at most all of it."""
    grid = fmpq(2) ** (binary_exponent(slack) - 2)
    return ((value / grid).floor() - 1) * grid


def short_above(value: fmpq, slack: fmpq) -> fmpq:
    return -short_below(-value, slack)
