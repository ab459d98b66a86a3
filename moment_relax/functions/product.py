"""Products and squares, of which a tree builds every polynomial.

Saved certificates rest on these, so none may ever conclude less than it does.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from flint import fmpq

from moment_relax.algebra import intervals
from moment_relax.algebra.intervals import ZERO, Endpoint, Interval, radical, scale
from moment_relax.algebra.polynomial import Polynomial
from moment_relax.functions.function import Function

_MINUS = fmpq(-1)


def _symmetric(upper_bound: Callable[[fmpq], Endpoint]) -> Interval:
    """The interval of x, from an upper bound of ``sign * x`` for each sign."""
    below = upper_bound(_MINUS)
    return None if below is None else -below, upper_bound(fmpq(1))


class Product(Function):
    """u v, for two factors that vary by themselves."""

    name, is_callable = "product", False

    def image(self, box: Sequence[Interval]) -> Interval:
        return intervals.multiply(*box)

    def preimage(self, values: Interval, box: Sequence[Interval]) -> list[Interval]:
        return [_quotient(values, other) for other in reversed(box)]

    def equation(self, own: Polynomial, arguments: Sequence[Polynomial]) -> Polynomial:
        return own - arguments[0] * arguments[1]


def _quotient(values: Interval, divisor: Interval) -> Interval:
    """Where u can be if u v has one of these values, for some v in the divisor's interval."""

    def upper_bound(sign: fmpq) -> Endpoint:
        found = []
        for turn in (fmpq(1), _MINUS):  # so that the divisor is positive, if it keeps one sign
            (low, high), top = scale(divisor, turn), scale(values, sign * turn)[1]
            if top is not None and low is not None and (low > 0 or (low == 0 and top < 0)):
                found.append(top / low if top >= 0 else top / high if high else ZERO)
        return min(found, default=None)

    return _symmetric(upper_bound)


class Squared(Function):
    """u^2."""

    name, is_callable, is_nonnegative = "square", False, True

    def image(self, box: Sequence[Interval]) -> Interval:
        return intervals.power(box[0], 2)

    def preimage(self, values: Interval, box: Sequence[Interval]) -> list[Interval]:
        low, high = values

        def upper_bound(sign: fmpq) -> Endpoint:
            known = scale(box[0], sign)[1]
            if low is not None and low > 0 and known is not None and (known < 0 or known * known < low):
                return -radical(low)[0]  # the positive roots are out of reach
            return None if high is None else radical(max(high, ZERO))[1]

        return [_symmetric(upper_bound)]

    def equation(self, own: Polynomial, arguments: Sequence[Polynomial]) -> Polynomial:
        return own - arguments[0] * arguments[0]
