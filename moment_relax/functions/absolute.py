"""The absolute value."""

from __future__ import annotations

from collections.abc import Sequence

from moment_relax.algebra.intervals import ZERO, Interval, magnitude
from moment_relax.algebra.polynomial import Polynomial
from moment_relax.functions.extremes import Max


class Abs(Max):
    """The larger of x and -x."""

    name, is_nonnegative = "abs", True

    def takes(self, count: int) -> bool:
        return count == self.degree == 1

    def image(self, box: Sequence[Interval]) -> Interval:
        ((low, high),) = box
        return max(ZERO, low or ZERO, -(high or ZERO)), magnitude(box[0])

    def settled(self, point: Sequence[float], given: float, noise: float) -> float:
        return super().settled([abs(point[0])], given, noise)

    def pieces(self, arguments: Sequence[Polynomial]) -> tuple[Polynomial, ...]:
        return arguments[0], -arguments[0]
