"""1/x, by which a quotient inside a constraint or a function is a product."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from moment_relax.algebra.float_intervals import Intervals
from moment_relax.algebra.intervals import ZERO, Interval
from moment_relax.algebra.polynomial import Floats, Polynomial
from moment_relax.functions.function import WHOLE_LINE
from moment_relax.functions.smooth import Smooth


class Reciprocal(Smooth):
    name, is_callable, is_total, has_pole = "reciprocal", False, False, True

    def text(self, arguments: str) -> str:
        return f"(1/({arguments}))"

    def series(self, x: Intervals) -> Iterator[Intervals]:
        yield (value := x.reciprocal())
        is_signed, square = (value.low > -np.inf) | (value.high < np.inf), value.square()
        yield (-square).where(is_signed)
        yield square * value
        yield (-square.square()).where(is_signed)

    def values(self, x: Floats) -> Floats:
        return 1 / x

    def image(self, box: Sequence[Interval]) -> Interval | None:
        ((low, high),) = box
        if (low is None or low < 0) and (high is None or high > 0):
            return WHOLE_LINE
        if low == 0 and high == 0:
            return None
        at_high, at_low = (ZERO if end is None else 1 / end if end else None for end in (high, low))
        return at_high, at_low

    def settled(self, point: Sequence[float], given: float, noise: float) -> float | None:
        if abs(point[0]) <= noise:
            return None
        return given if abs(given * point[0] - 1) <= abs(given) * noise else 1 / point[0]

    def equation(self, own: Polynomial, arguments: Sequence[Polynomial]) -> Polynomial:
        return own * arguments[0] - 1

    def wants_variable_for(self, argument: Polynomial) -> bool:
        """The range of that variable then gives the range of the reciprocal."""
        return argument.degree > 1 or len(argument.terms) > 1
